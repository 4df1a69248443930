"""Exact transport on the line, for the cost |x − y|^r with 0 < r ≤ 1.

Everything follows from D = F_a − F_b. For r = 1 the distance is ∫ |D| dx. For r < 1 sorting is
not optimal, but the routes of an optimal plan never cross: each spans as much mass of one side
as of the other, so it joins two points at which D has the same height. The problem falls apart
into one small assignment for each height t, between the places where D rises through t and those
where it falls through t, and the distance is the integral of their costs over t.
"""

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, UnresolvedLawError
from ergosde.laws.line.law import SAFETY, LineLaw

MAX_SAMPLE = 20_000
"""The most points in a sample when r < 1."""
MAX_CROSSINGS = 5_000
GRID_POINTS = 12_000
"""For each law, at ``TOLERANCE``. A looser one takes fewer, by its cube root, down to a tenth."""
TOLERANCE = 1e-6
EFFORT = 6e6
"""Heights are added until they have cost this many matrix entries, or met the tolerance."""


def between_samples(a: Array, b: Array, r: float) -> float:
    x = np.union1d(a, b)
    # In units of 1 / (len(a) len(b)), so that equal heights are exactly equal.
    below_a, below_b = (np.searchsorted(np.sort(s), x, side="right") for s in (a, b))
    after = below_a * len(b) - below_b * len(a)
    if r == 1:
        return float(np.abs(after[:-1] / (len(a) * len(b))) @ np.diff(x))
    heights = np.unique(after).astype(float)
    path = np.column_stack([np.append(0, after[:-1]), after]).ravel().astype(float)
    costs, _ = _costs(np.repeat(x, 2), path, (heights[1:] + heights[:-1]) / 2, r)
    return float(costs @ (np.diff(heights) / (len(a) * len(b))))


def from_law(
    law: LineLaw, other: LineLaw | Array, r: float, tolerance: float = TOLERANCE
) -> tuple[float, float]:
    """The distance to another law or to a sample, and its error."""
    laws = [law, other] if isinstance(other, LineLaw) else [law]
    if not all(each.has_moment(r) for each in laws):
        return _infinite(laws, r)
    if law.periods[0] and not isinstance(other, LineLaw):
        other = law.edges[0] + np.mod(other - law.edges[0], law.periods[0])
    count = GRID_POINTS * max((TOLERANCE / tolerance) ** (1 / 3), 0.1)
    grid = np.unique(np.concatenate([_grid(each, r, count) for each in laws]))
    if not isinstance(other, LineLaw):
        grid = np.union1d(grid, other)
    x = np.insert(grid, np.arange(1, len(grid)), grid[:-1] / 2 + grid[1:] / 2)
    centre = law.median
    gap = _cumulative(law, x, centre)
    if isinstance(other, LineLaw):
        size = np.abs(gap)
        gap -= _cumulative(other, x, centre)
        # Rounding noise would cross each small height thousands of times.
        gap[np.abs(gap) < 1e-14 * size] = 0
        points, path, rises = x, gap, np.diff(gap)
    else:
        rises, ordered = np.diff(gap) + np.diff(x > centre), np.sort(other)
        counts = [np.searchsorted(ordered, x, side="left"), np.searchsorted(ordered, x, "right")]
        shares = (np.column_stack(counts) - len(ordered) * (x > centre)[:, None]) / len(ordered)
        points, path = np.repeat(x, 2), (gap[:, None] - shares).ravel()
    if law.periods[0]:
        path = path - _best_turn(points, path, r)
    points, path = np.pad(points, 1, mode="edge"), np.pad(path, 1)
    value, error = (_area(points, path), 0.0) if r == 1 else _integrate(points, path, r, tolerance)

    # D is taken as straight between the points. Mending that moves mass within an interval.
    error += float(np.abs(rises[::2] - rises[1::2]) @ np.diff(grid) ** r) / 2
    return value, error + sum(_law_error(each, grid, r) for each in laws)


def _best_turn(x: Array, path: Array, r: float) -> float:
    """On a circle any amount of mass may go all the way round. The best is the median of D."""
    if r != 1:
        raise ErgosdeError("On a circle, W_r is computed only for r = 1.")
    middles = (path[1:] + path[:-1]) / 2
    return float(np.quantile(middles, 0.5, weights=np.diff(x), method="inverted_cdf"))


def _infinite(laws: list[LineLaw], r: float) -> tuple[float, float]:
    """A tail without a moment of order r is infinitely far from every lighter one."""
    for tails in zip(*(law.tails for law in laws), strict=True):
        indices = [tail.index for tail in tails]
        alike = len(laws) == 2 and np.isclose(indices[0], indices[1], rtol=1e-6)
        if min(indices) <= r * (1 + 1e-9) and not alike:
            return np.inf, 0.0
    raise UnresolvedLawError(
        f"Neither law has a moment of order {r:g} and their tails are alike, so it cannot be "
        f"decided whether W_r is finite. Use r below {min(law.tail_index for law in laws):.4g}."
    )


def _cumulative(law: LineLaw, x: Array, centre: float) -> Array:
    """F, less 1 beyond the centre, where F itself would lose the tail to rounding."""
    return np.concatenate([law.cdf(x[x <= centre]), -law.sf(x[x > centre])])


def _grid(law: LineLaw, r: float, count: float) -> Array:
    """Points between which the law's distribution function is nearly straight."""
    edges = law.edges
    mass = np.diff(_cumulative(law, edges, law.median)) + np.diff(edges > law.median)
    need = np.cbrt(np.maximum(mass, 0) * np.diff(edges) ** r)
    place = np.append(0, np.cumsum(np.ceil(count * need / need.sum() + 1e-9)))
    parts = [np.interp(np.arange(place[-1] + 1), place, edges)]
    for edge, tail in zip(edges[[0, -1]], law.tails, strict=True):
        arm = edge - tail.pivot
        if tail.log_mass > -np.inf and tail.exponent < 0:
            span = min(30 / max(-tail.exponent - r, 1e-9), 690 - max(np.log(abs(arm)), 0))
            steps = np.linspace(0, 1, 2000 + int(60 * span)) ** 2
            parts.append(tail.pivot + arm * np.exp(span * steps))
        elif tail.log_mass > -np.inf:
            parts.append(tail.pivot + arm * np.append(np.geomspace(1e-12, 1, 100), 0))
    return np.concatenate(parts)


def _law_error(law: LineLaw, grid: Array, r: float) -> float:
    """A bound on W_r from the law to the true one, plus what lies beyond the grid."""
    if law.coarse is None:
        return np.inf
    distance = np.abs(grid - law.median) ** r
    outside = np.array([law.cdf(grid[0]), law.sf(grid[-1])])
    error = float(outside @ distance[[0, -1]]) * SAFETY / (1 - r / law.tail_index)
    if r == 1:
        return error + law.error.distance
    # The cost is a metric, so sending the whole difference through the median bounds it.
    gap = _cumulative(law, grid, law.median) - _cumulative(law.coarse, grid, law.median)
    error += SAFETY * float(np.abs(np.diff(gap)) @ np.maximum(distance[1:], distance[:-1]))
    return error + law.rounding * law.spread**r


def _area(x: Array, path: Array) -> float:
    """∫ |D| dx along the polygon."""
    left, right = np.abs(path[:-1]), np.abs(path[1:])
    height = (left + right) / 2
    crosses = np.sign(path[:-1]) * np.sign(path[1:]) < 0
    height[crosses] -= left[crosses] * (right[crosses] / (left + right)[crosses])
    return float(height @ np.diff(x))


def _integrate(x: Array, path: Array, r: float, tolerance: float) -> tuple[float, float]:
    """The integral of the cost over all heights, by adaptive Simpson's rule, and its error."""
    if not path.any():
        return 0.0, 0.0
    # The tails meet the heights near 0, where the cost grows without bound.
    widest = np.ptp(x) ** r
    typical = np.abs(np.diff(path)) @ np.abs(x[1:] - x[np.argmax(np.abs(path))]) ** r
    halvings = np.arange(7, np.log2(np.abs(path).max() * widest / typical) + 30)
    shares = np.concatenate([2.0 ** -halvings[::-1], np.linspace(1 / 64, 1 - 1e-12, 64)])
    knots = [np.sort(top * shares) for top in (path.min(), path.max()) if top]
    low, high = np.concatenate([k[:-1] for k in knots]), np.concatenate([k[1:] for k in knots])
    costs, effort = _costs(x, path, np.concatenate([low, (low + high) / 2, high]), r)
    bands = np.vstack([low, high, costs.reshape(3, -1)])
    while True:
        low, high, first, middle, last = bands
        value = float((high - low) @ (first + 4 * middle + last)) / 6
        errors = (high - low) * np.abs(first - 2 * middle + last) / 3
        if errors.sum() <= tolerance * value or effort > EFFORT:
            return value, float(errors.sum() + 1e-8 * typical)
        worst = errors >= max(errors.mean(), np.quantile(errors, 0.7))
        low, high, first, middle, last = bands[:, worst]
        centre = (low + high) / 2
        costs, more = _costs(x, path, np.concatenate([low + centre, centre + high]) / 2, r)
        lower, upper = costs.reshape(2, -1)
        halves = [[low, centre, first, lower, middle], [centre, high, middle, upper, last]]
        bands, effort = np.hstack([bands[:, ~worst], *map(np.array, halves)]), effort + more


def _costs(x: Array, path: Array, heights: Array, r: float) -> tuple[Array, float]:
    """The least cost of pairing the polygon's rises and falls through each height; the effort."""
    from scipy.optimize import linear_sum_assignment

    levels, order = np.unique(heights, return_inverse=True)
    costs, effort = np.zeros(len(levels)), 0.0
    moving = np.flatnonzero(np.diff(path))
    start, rise, place, run = path[moving], np.diff(path)[moving], x[moving], np.diff(x)[moving]
    # Half-open, so that a height that meets a corner still rises as often as it falls.
    first, last = np.sort(np.searchsorted(levels, [start, path[moving + 1]]), axis=0)
    for batch in range(0, len(levels), 512):
        low = np.clip(first, batch, batch + 512)
        count = np.clip(last, batch, batch + 512) - low
        side = np.repeat(np.arange(len(moving)), count)
        level = np.arange(len(side)) + np.repeat(low - np.cumsum(count) + count, count)
        by_level = np.argsort(level, kind="stable")
        side, level = side[by_level], level[by_level]
        crossings = place[side] + run[side] * ((levels[level] - start[side]) / rise[side])
        # Along one height, rises and falls alternate.
        ones, others, level = crossings[::2], crossings[1::2], level[::2]
        found, begin, size = np.unique(level, return_index=True, return_counts=True)
        if np.any(size > MAX_CROSSINGS):
            raise ErgosdeError(
                f"The two sides interleave {size.max():,} times, and exact transport with r < 1 "
                f"allows {MAX_CROSSINGS:,}. Use fewer points, or r = 1."
            )
        costs[found] = np.abs(ones[begin] - others[begin]) ** r
        for i in np.flatnonzero(size > 1):
            part = slice(begin[i], begin[i] + size[i])
            matrix = np.abs(ones[part, None] - others[part]) ** r
            costs[found[i]] = matrix[linear_sum_assignment(matrix)].sum()
        effort += float(np.sum(size**2 + 400))
    return costs[order], effort + 400.0 * (len(levels) - np.count_nonzero(costs))
