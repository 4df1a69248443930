"""A scheme's compiled step at quadrature nodes of its increments: all that its law needs of it."""

from functools import lru_cache

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import NoInvariantLawError
from ergosde.simulation.one_step import one_step
from ergosde.simulation.run import Run

MAX_ESCAPE = 1e-6
"""A chain is refused if a larger share of its paths blows up in the time that it takes to mix."""
Z_MAX = 9.0
"""Increments are followed to this many standard deviations: a share of 2e-19."""
FEWEST_EVEN = 32
"""An even rule with fewer nodes than this misses the normal's moments by more than rounding."""


@lru_cache(maxsize=64)
def normal_rule(order: int, draws: int) -> tuple[Array, Array]:
    """Nodes (n, draws) and weights for independent standard normals, with ``order`` on each axis.

    Many nodes are evenly spaced, which suits kinks and narrow integrands. Few are Gauss–Hermite's.
    """
    if order < FEWEST_EVEN:
        z, weights = np.polynomial.hermite_e.hermegauss(order)
    else:
        z = np.linspace(-Z_MAX, Z_MAX, order)
        weights = np.exp(-(z**2) / 2)
    index = np.indices((order,) * draws).reshape(draws, -1).T
    weights = (weights / weights.sum())[index].prod(axis=1)
    kept = weights > 1e-21
    return z[index[kept]], weights[kept]


def landings(run: Run, x: Array, z: Array) -> tuple[Array, Array]:
    """The next states and the samples, (point, node, variable), which are NaN if a step fails."""
    increments = np.tile(z * np.sqrt(run.h), (len(x), 1))
    states, samples = one_step(run, np.repeat(x, len(z), axis=0), increments)
    return states.reshape(len(x), len(z), -1), samples.reshape(len(x), len(z), -1)


def blows_up(run: Run, evidence: str) -> NoInvariantLawError:
    return NoInvariantLawError(
        f"{run.method.label} has no invariant law at h = {run.h:g}: its paths blow up. {evidence} "
        'Use a smaller h, or a scheme such as "bem".'
    )
