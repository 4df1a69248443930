"""What any scheme's step does far from the law: where it is stable, and how heavy its tails are."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line.law import LineLaw
from ergosde.laws.stepping import blows_up, landings, normal_rule
from ergosde.simulation.run import Run

LADDER = np.geomspace(1, 1e12, 481)
"""The distances that are tried, in widths of the law's bulk."""
TAIL_DISTANCES = 1e3, 1e4
"""The tail index is read at the second, and is finite only if the first agrees."""
LIGHTEST = 30.0
"""A larger index rests on increments beyond the quadrature's, and is given as inf."""
ORDERS = {1: 257, 2: 33, 3: 11, 4: 7}
"""Nodes on each axis, for each number of increments that is handled."""


class Far(NamedTuple):
    """Each field has a value for the left side, and one for the right."""

    limits: Array
    """The ends of the domain, of the step's range, or of the region in which it is stable."""
    escapes: np.ndarray
    """Whether paths beyond the limit blow up."""
    indices: Array
    """The orders from which the samples' moments are infinite."""


def far_field(run: Run, exact: LineLaw, bounds: Array) -> Far:
    z, weights = normal_rule(ORDERS[run.draws], run.draws)
    centre, bulk = exact.median, abs(exact.ppf([0.05, 0.95]) - exact.median) + exact.spread
    arms = (bulk * [-1, 1])[:, None] * LADDER
    states = landings(run, centre + arms.reshape(-1, 1), z)[0].reshape(*arms.shape, -1)
    ratios, is_open = (states - centre) / arms[..., None], np.isinf(bounds)
    # A step that fails counts as an escape, unless it may have left by an end of the domain.
    logs = np.nan_to_num(np.log(abs(ratios) + 1e-300), nan=700 * is_open.all())
    grows = (logs @ weights > 1e-9) | np.isnan(ratios).all(axis=-1)
    escapes, limits = is_open & grows[:, -1], bounds.copy()
    for side in np.flatnonzero(escapes):
        if np.isnan(ratios[side, 0]).all():
            raise UnresolvedLawError(
                f"The steps of {run.method.label} fail from {centre + arms[side, 0]:.4g}. If the "
                "model is not defined there, give it a `domain`."
            )
        if grows[side].all():
            raise blows_up(run, "Its steps do not contract even at the edge of the bulk.")
        limits[side] = centre + arms[side, ~grows[side]][-1]
    for side, sign in enumerate((-1, 1)):  # A step that ends by truncating piles paths on a point.
        end = np.fmax.reduce(sign * states, axis=None)
        hits = np.isclose(sign * states, end, rtol=1e-13, atol=0).sum(axis=-1)
        if hits.max() > 1 and sign * centre < end < min(sign * limits[side], 1e6 * bulk[side]):
            limits[side] = sign * end
    indices, is_open = np.full(2, np.inf), np.isinf(limits)
    if is_open.any():
        arms = (bulk.max() * np.outer([-1, 1], TAIL_DISTANCES))[is_open]
        indices[is_open] = _tail_indices(run, centre, arms)
    return Far(limits, escapes, indices)


def _tail_indices(run: Run, centre: float, arms: Array) -> Array:
    z, weights = normal_rule(ORDERS[run.draws], run.draws)

    def offsets(centre: float) -> list[Array]:
        found = landings(run, centre + arms.reshape(-1, 1), z)
        return [np.nan_to_num(each - centre).reshape(*arms.shape, -1) for each in found]

    means = offsets(centre)[0][:, 1] @ weights
    if np.allclose(means, -arms[:, 1], rtol=0.01, atol=0):  # Steps mirror the tails in some point.
        centre += (means + arms[:, 1]).mean() / 2
    states, samples = offsets(centre)
    sizes = abs(samples) @ weights
    power = np.log10(sizes[:, 1] / sizes[:, 0]).clip(min=1e-9)  # That of the output map.
    return np.asarray(_indices(states / arms[..., None], weights) / power)


def _indices(ratios: Array, weights: Array) -> Array:
    """The state's tail indices, from the factors (side, distance, node) by which a step multiplies it.

    Kesten's index α makes E|factor|^α = 1. If the variance of the factor's logarithm falls like
    |x|⁻ᵖ, paths linger far out, and the index is α − p.
    """
    if len(ratios) == 2 and (ratios > 0).all():  # No step goes from one tail to the other.
        return np.concatenate([_indices(each[None], weights) for each in ratios])

    def excess(order: float, factors: Array) -> float:
        stay, cross = ((sign * factors).clip(0, 1e9) ** order @ weights for sign in (1, -1))
        matrix = np.diag(stay) + (len(stay) - 1) * np.diag(cross)[:, ::-1]
        return float(abs(np.linalg.eigvals(matrix)).max() - 1)

    def root(factors: Array) -> float:
        if excess(LIGHTEST, factors) <= 0:
            return np.inf
        return 0.0 if excess(0.01, factors) >= 0 else brentq(excess, 0.01, LIGHTEST, (factors,))

    near, far = root(ratios[:, 0]), root(ratios[:, 1])
    variances = (np.log(abs(ratios) + 1e-300) ** 2 @ weights).min(axis=0)
    index = far - np.log10(variances[0] / variances[1]).clip(min=0) * (variances[1] < 1e-3)
    return np.full(len(ratios), max(index, 0) if far <= 1.2 * near else np.inf)
