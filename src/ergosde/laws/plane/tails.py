"""What the edges of a solution say: where the next grid should end, and which moments exist."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.plane.grid import Grid, Solution

TAIL_MASS = 1e-12
"""A grid ends where the mass beyond it falls to this."""
_MAX_EXTENT = 1e6
"""Heavier tails are cut at this many spreads, and what lies beyond goes into the error."""
_SLOWEST_DECAY = 0.01
"""A tail integral that falls more slowly than this power of the distance counts as divergent."""
_EVEN = 1e6
"""With a scale this many times its width, a grid's cells are even to rounding."""
_CLEAR = 10
"""A marginal is read only where it is this many times the negative mass near it."""
_LIGHT = 8
"""A marginal that falls faster than this power of the distance is a light tail."""
_PILED = 0.3
"""The two outermost cells are piled up if they hold this share of the fullest cell."""
_CORRELATED = 0.4
"""The grid is sheared once the squared correlation of its coordinates passes this."""
_FLAT = 0.02
"""A marginal that falls more slowly than this power of the distance is not falling."""
_FAINT = 1e-3
"""The share of a peak, or of a moment, that is too little to need a readable tail."""
_LIGHT_GROWTH, _HEAVY_GROWTH = 0.5, 3.0
"""The most that the logarithm of a grid's reach may grow in one round."""
_SECOND_MOMENT_LOSS = 1e-8
"""The share of the second moment that may lie beyond the grid."""
_DISTORTED = 6
"""The outermost cells, in which the reflecting edge shows."""
_POWER_LAW = 1e4
"""A grid that reaches this many spreads has a power-law tail."""
_SAME_POWER = 0.1
"""Two readings of a tail's power that differ by less show a pure power."""
_ONE_SIGMA = [0.16, 0.84]
"""The levels of a normal law's quantiles at one standard deviation."""
_CORE, _NORMAL_REACH = 3, 9
"""In spreads: where cells stay even, and where a normal tail has passed ``TAIL_MASS``."""
_LONG_TAIL = 45
"""In spreads: a reach at which the even core has shrunk to one spread."""
_MARGIN = 1.1
"""The grid reaches this much further than its anchors."""


@dataclass(frozen=True, eq=False)
class Side:
    """One of the four edges. Its profiles are sums along the edge, ordered towards it."""

    solution: Solution
    axis: int
    sign: int

    def profile(self, values: Array) -> Array:
        return values.sum(axis=1 - self.axis)[:: self.sign]

    def outward(self, index: Array) -> Array:
        """w, positive towards this edge, at positions in a profile."""
        grid = self.solution.grid
        own = index if self.sign > 0 else grid.shape[self.axis] - 1 - index
        return self.sign * grid.along(self.axis, own)

    @property
    def is_finite(self) -> bool:
        """Whether this edge faces an open end of the domain rather than infinity."""
        interval = self.solution.grid.intervals[self.axis]
        return bool(np.isfinite(interval.open_ends[self.sign > 0]))

    @property
    def wall(self) -> str:
        return self.solution.grid.wall(self.axis, int(self.sign > 0))

    def trusted(self) -> np.ndarray:
        """Where the marginal stands clear of truncation error, which shows as negative mass."""
        mass = self.solution.mass
        noise = maximum_filter1d(self.profile(np.maximum(-mass, 0)), 3)
        return minimum_filter1d(self.profile(mass) > _CLEAR * noise, 3)

    def reach(self) -> float:
        """The outward w at which the grid should end; inf if the marginal is not falling."""
        grid = self.solution.grid
        marginal = np.abs(self.profile(self.solution.mass))
        n, spacing = len(marginal), grid.spacing[self.axis]
        if self.wall and marginal[-3:].max() > TAIL_MASS:
            return float(self.outward(np.array(n - 0.5)))
        weighted = marginal * self._emphasis(np.arange(n, dtype=np.float64))
        solid = np.flatnonzero(self.trusted() & (weighted > TAIL_MASS))
        bulk = int(np.searchsorted(np.cumsum(marginal), 0.99 * marginal.sum()))
        if len(solid) == 0 or solid[-1] < min(bulk, n - 2):
            # Too coarse to read a tail: keep whatever holds mass.
            if marginal[-2:].sum() > _PILED * marginal.max():
                return np.inf
            smooth = gaussian_filter1d(self.profile(self.solution.mass), 1.0)
            last = np.flatnonzero(np.abs(smooth) >= _FAINT * np.abs(smooth).max())[-1]
            return float(self.outward(np.array(min(last + n / 10, n - 0.5))))
        last, at_edge = max(min(solid[-1], n - 3), 2), solid[-1] >= n - 3
        fall = np.log(marginal[last - 2] / marginal[last]) / 2
        if not fall > _FLAT * spacing:
            piled = at_edge and marginal[last] > TAIL_MASS
            return np.inf if piled else float(self.outward(np.array(n - 0.5)))

        # Extrapolation overshoots a light tail, so only a power law may grow by much at once.
        heavy = grid.intervals[self.axis].is_line and fall < _LIGHT * spacing
        most = n + (_HEAVY_GROWTH if heavy else _LIGHT_GROWTH) / spacing if at_edge else n - 0.5
        ahead = np.linspace(last + 1, most, 200)
        left = marginal[last] * np.exp(-fall * (ahead - last)) / np.expm1(fall)
        enough = left * self._emphasis(ahead) < TAIL_MASS
        return float(self.outward(ahead[enough.argmax() if enough.any() else -1]))

    def _emphasis(self, index: Array) -> Array:
        """Extra weight for far mass, for the sake of the second moment."""
        grid, w = self.solution.grid, np.maximum(self.outward(index), 0)
        if self.is_finite:
            return np.ones_like(w)
        distance = w / grid.scale[self.axis] if grid.intervals[self.axis].is_line else np.exp(w)
        return 1 + TAIL_MASS / _SECOND_MOMENT_LOSS * np.minimum(distance, _MAX_EXTENT) ** 2

    def growth(self, values: Array) -> tuple[float, float, float]:
        """How Σ values · mass grows towards the edge, as a power of distance.

        Returns the power near the edge, the power further in, and the sum beyond the grid if the
        first power persists. All are NaN where the tail cannot be read.
        """
        grid, mass = self.solution.grid, self.solution.mass
        profile, n = self.profile(values * mass), grid.shape[self.axis]
        at = n - 1 - max(_DISTORTED, n // 16) - max(3, n // 16) * np.arange(3)
        end = float(self.outward(np.array(n - 0.5)))
        spread = np.ptp(quantiles(self.solution, self.axis, _ONE_SIGMA))
        if grid.intervals[self.axis].is_line and end > _POWER_LAW * spread:
            # In a power-law tail the distortion fades only as a power, so read further in.
            first = np.searchsorted(self.outward(np.arange(n, dtype=np.float64)), end / 100)
            at = first - int(np.ceil(1 / grid.spacing[self.axis])) * np.arange(3)
        w = self.outward(np.concatenate([at, at + 0.5, at - 0.5, [n - 0.5]]))
        if not (self.trusted()[at].all() and (profile[at] > 0).all() and (w > 0).all()):
            return np.nan, np.nan, np.nan
        logs = np.log(w) if grid.intervals[self.axis].is_line else w
        density = profile[at] / (logs[3:6] - logs[6:9])
        outer, inner = np.diff(np.log(density)) / np.diff(logs[:3])
        beyond = density[0] * np.exp(outer * (logs[-1] - logs[0])) / abs(outer)
        return float(outer), float(inner), float(beyond)


def sides(solution: Solution) -> list[Side]:
    """The sides of the grid beyond which the law goes on."""
    edges = [Side(solution, axis, sign) for axis in range(2) for sign in (-1, 1)]
    return [side for side in edges if not side.wall]


def beyond_grid(solution: Solution, values: Array) -> float:
    """An estimate of the part of E[values] that the grid cuts off, for values ≥ 0; may be inf."""
    total, whole = 0.0, np.abs(values * solution.mass).sum()
    for side in sides(solution):
        outer, inner, beyond = side.growth(values)
        share = side.profile(np.abs(values * solution.mass))
        if outer <= -_SLOWEST_DECAY:
            total += beyond + share[-4:].sum()
        elif abs(outer - inner) < _SAME_POWER and not side.is_finite:
            return np.inf
        elif (rim := share[-_DISTORTED:].sum()) <= _FAINT * whole:
            total += rim
        else:
            raise UnresolvedLawError(
                "The edge of the grid holds a noticeable part of a moment, yet the tail is not a "
                "clear power law that would show whether the moment is finite. Change variables so "
                "that the tail is lighter, for example to a logarithm, or use simulation."
            )
    return total


def quantiles(solution: Solution, axis: int, levels: list[float]) -> Array:
    """Quantiles of w along one axis, to the accuracy of a histogram."""
    marginal = np.abs(solution.mass.sum(axis=1 - axis))
    cumulative = np.concatenate([[0], np.cumsum(marginal)]) / marginal.sum()
    index = np.interp(levels, cumulative, np.arange(len(cumulative)) - 0.5)
    return solution.grid.along(axis, index)


def fit_shear(solution: Solution, anchors: Array) -> Grid | None:
    """A grid along the law's ridge, if the present one lies well across it."""
    grid = solution.grid
    w = grid.offsets_at(grid.indices)
    low, high = np.array([quantiles(solution, axis, [0.01, 0.99]) for axis in range(2)]).T
    weights = np.maximum(solution.mass, 0) * ((w >= low) & (w <= high)).all(axis=-1)
    if np.count_nonzero(weights) < 9 or grid.has_walls:
        return None
    cov = np.cov(w.reshape(-1, 2).T, aweights=weights.ravel(), bias=True)
    if not cov[0, 1] ** 2 > _CORRELATED * cov[0, 0] * cov[1, 1]:
        return None
    slope = cov[0, 1] / cov[0, 0]
    middle = np.average(w[..., 1] - slope * w[..., 0], weights=weights)
    spread = np.sqrt(max(cov[1, 1] - slope * cov[0, 1], 1e-3 * cov[1, 1]))
    return hold(
        replace(
            grid,
            centre=grid.centre + np.array([0, middle]),
            shear=grid.shear + float(slope),
            scale=np.array([grid.scale[0], _CORE * spread]),
            ends=np.array([grid.ends[0], _NORMAL_REACH * spread * np.array([-1, 1])]),
        ),
        anchors,
    )


def fit_grid(solution: Solution, anchors: Array) -> tuple[Grid, list[Side]]:
    """A grid fitted to the solution, and the sides against which mass still piles up."""
    grid = solution.grid
    middle, scale, ends = np.zeros(2), grid.scale.copy(), grid.ends.copy()
    piled = []
    for axis, interval in enumerate(grid.intervals):
        pair = [Side(solution, axis, sign) for sign in (-1, 1)]
        reach = np.array([side.reach() for side in pair])
        if np.isinf(reach).any():
            piled += [side for side, end in zip(pair, reach, strict=True) if np.isinf(end)]
            width = np.ptp(ends[axis]) * (4 if interval.is_line else 0.7)
            ends[axis] += np.where(np.isinf(reach), [-width, width], 0)
            scale[axis] = max(scale[axis], np.ptp(ends[axis]) / 100)
            continue
        low, high = quantiles(solution, axis, _ONE_SIGMA)
        middle[axis], spread = (low + high) / 2, (high - low) / 2
        reach = np.clip(reach - [-middle[axis], middle[axis]], 1.5 * spread, _MAX_EXTENT * spread)
        ends[axis] = reach * [-1, 1]
        # Long tails take cells from the core, which a smaller scale gives back.
        scale[axis] = spread * np.clip(_LONG_TAIL * spread / reach.max(), 1, _CORE)
    centre = grid.centre + middle + np.array([0, grid.shear * middle[0]])
    return hold(replace(grid, centre=centre, scale=scale, ends=ends), anchors), piled


def focus(solution: Solution, grid: Grid) -> tuple[Grid, Array]:
    """The grid with its cells moved to where the solution needs them, and each axis's roughness.

    Sixth differences scale as the sixth power of the cell, which predicts their sum under any
    other centre and scale. The pair with the least sum wins.
    """
    old, moves, scale, roughness = solution.grid, np.zeros(2), np.zeros(2), np.zeros(2)
    for axis, n in enumerate(old.shape):
        origin = grid.centre[axis] - old.centre[axis]
        origin -= axis * old.shear * (grid.centre[0] - old.centre[0])
        w = old.along(axis, np.arange(3.0, n - 3))
        rough = np.abs(np.diff(solution.mass, 6, axis=axis)).sum(axis=1 - axis)
        # Near the edge the differences show the reflection, not the law.
        rough[:3] = rough[-3:] = 0
        low, high = quantiles(solution, axis, [0.05, 0.95])
        centres = np.linspace(low, high, 41)[:, None, None] - origin
        scales = grid.scale[axis] * np.geomspace(0.05, 8, 23)[:, None]
        span = np.ptp(np.arcsinh((grid.ends[axis] - centres) / scales), axis=-1, keepdims=True)
        cells = np.hypot(scales, w - origin - centres) * span / n
        cost = (cells / (np.hypot(old.scale[axis], w) * old.spacing[axis])) ** 6 @ rough
        best = np.unravel_index(np.argmin(cost), cost.shape)
        moves[axis], scale[axis] = centres.ravel()[best[0]], scales.ravel()[best[1]]
        roughness[axis] = cost[best]
    centre = grid.centre + moves + np.array([0, grid.shear * moves[0]])
    moved = replace(grid, centre=centre, scale=scale, ends=grid.ends - moves[:, None])
    return hold(moved, np.empty((0, 2))) if grid.has_walls else moved, roughness


def hold(grid: Grid, anchors: Array) -> Grid:
    """The grid, widened to hold the anchors and cut back to what floating point can represent."""
    ends, centre, scale = grid.ends.copy(), grid.centre.copy(), grid.scale.copy()
    if len(anchors):
        w = grid.offsets_of(anchors)
        ends[:, 0] = np.minimum(ends[:, 0], _MARGIN * w.min(axis=0))
        ends[:, 1] = np.maximum(ends[:, 1], _MARGIN * w.max(axis=0))
    for axis, interval in enumerate(grid.intervals):
        if interval.is_periodic:  # Even cells, all the way round.
            centre[axis], scale[axis] = np.mean(interval.reach), _EVEN * np.ptp(interval.reach)
            ends[axis] = -np.inf, np.inf
        ends[axis] = np.clip(ends[axis], *(np.array(interval.reach) - centre[axis]))
    return replace(grid, ends=ends, centre=centre, scale=scale)
