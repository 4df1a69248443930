"""Explicit Euler for the Allen–Cahn ring, in a plain JAX scan with tuned noise."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import Solver
from benchmarks.peers.jax_noise import normal_pairs


def prepare(sites: int, dx: float, h: float, stride: int, samples: int, paths: int) -> Solver:
    """From a seed to the mean square after every ``stride`` steps, of shape (samples, paths)."""

    def step(u: jax.Array, normals: jax.Array) -> tuple[jax.Array, None]:
        beside = jnp.roll(u, 1, axis=0) + jnp.roll(u, -1, axis=0)
        own = u * (1 + h - 2 * h / dx**2 - h * u * u)
        return own + h / dx**2 * beside + math.sqrt(h / dx) * normals, None

    @jax.jit
    def run(seed: int) -> jax.Array:
        key = jax.random.key(seed)

        def two_steps(u: jax.Array, pair: jax.Array) -> tuple[jax.Array, None]:
            return jax.lax.scan(step, u, normal_pairs(key, pair, u.size).reshape(2, *u.shape))

        def sample(u: jax.Array, pairs: jax.Array) -> tuple[jax.Array, jax.Array]:
            u, _ = jax.lax.scan(two_steps, u, pairs)
            return u, (u * u).mean(axis=0)

        pairs = jnp.arange(samples * stride // 2).reshape(samples, stride // 2)
        return jax.lax.scan(sample, jnp.zeros((sites, paths)), pairs)[1]

    return lambda seed: np.asarray(run(seed))
