"""Explicit Euler in a plain JAX scan, on blocks of paths that stay in the cache."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import Solver
from benchmarks.peers.jax_noise import normal_pairs
from benchmarks.workloads import State, Workload

BLOCK = 2048


def prepare(workload: Workload, tuned_noise: bool) -> Solver:
    """Each variable has the shape of its normals, so that XLA can fuse the two."""
    h, d, shape = workload.h, workload.dimension, (2, BLOCK // 2)

    def normals(key: jax.Array, number: jax.Array) -> jax.Array:
        if tuned_noise:
            return normal_pairs(key, number, BLOCK // 2)
        return jax.random.normal(jax.random.fold_in(key, number), shape)

    def run_block(key: jax.Array) -> jax.Array:
        def step(x: State, k: jax.Array) -> tuple[State, None]:
            dw = (math.sqrt(h) * normals(key, k * d + i) for i in range(d))
            terms = zip(x, workload.drift(x, jnp), workload.diffusion(x, jnp), dw, strict=True)
            return [u + h * f + g * z for u, f, g, z in terms], None

        start = [jnp.full(shape, x) for x in workload.x0]
        return jnp.stack(jax.lax.scan(step, start, jnp.arange(workload.steps))[0], axis=-1)

    @jax.jit
    def run(seed: int) -> jax.Array:
        keys = jax.random.split(jax.random.key(seed), workload.paths // BLOCK)
        return jax.lax.map(run_block, keys)

    return lambda seed: np.asarray(run(seed)).reshape(workload.paths, d)
