"""diffrax's explicit Euler, with each block of paths as one system."""

import math

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from benchmarks.peers import Solver
from benchmarks.peers.jax_noise import normal_pairs
from benchmarks.workloads import State, Workload


def prepare(workload: Workload, tuned_noise: bool = False, averaged=None, starts=None) -> Solver:
    """With a function to be averaged and each path's start, a last column holds its integral."""
    h, d, block = workload.h, workload.dimension, 8192 if workload.dimension <= 2 else 2048
    shape = 2, block // 2  # Of each variable. It is that of the normals, so XLA can fuse the two.
    extra = [jnp.zeros(shape)] if averaged else []
    first_states = np.broadcast_to(workload.x0 if starts is None else starts[:block], (block, d))

    def drift(t: float, x: State, args: None) -> State:
        return [*workload.drift(x[:d], jnp), *([averaged(x)] if averaged else [])]

    def diffusion(t: float, x: State, args: None) -> lineax.DiagonalLinearOperator:
        diagonal = [jnp.broadcast_to(g, shape) for g in workload.diffusion(x[:d], jnp)]
        return lineax.DiagonalLinearOperator(diagonal + extra)

    def run_block(key: jax.Array) -> jax.Array:
        def increment(start: float, stop: float) -> State:
            first = d * jnp.round(start / h)
            return [
                math.sqrt(h) * normal_pairs(key, first + i, block // 2) for i in range(d)
            ] + extra

        shapes = [jax.ShapeDtypeStruct(shape, jnp.float64)] * d
        control = increment if tuned_noise else diffrax.UnsafeBrownianPath(shapes, key)
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(diffusion, control))
        solution = diffrax.diffeqsolve(
            terms,
            diffrax.Euler(),
            t0=0.0,
            t1=h * workload.steps,
            dt0=h,
            y0=[jnp.reshape(x, shape) for x in first_states.T] + extra,
            adjoint=diffrax.ForwardMode(),
            max_steps=workload.steps,
        )
        return jnp.stack(solution.ys, axis=-1)

    @jax.jit
    def run(seed: int) -> jax.Array:
        keys = jax.random.split(jax.random.key(seed), workload.paths // block)
        return jax.lax.map(run_block, keys)

    return lambda seed: np.asarray(run(seed)).reshape(workload.paths, -1)
