"""A curvilinear grid on a rectangle of the plane, which may be unbounded.

Four sets of coordinates follow one another:

    x   the model's variables, each in an interval;
    u   free coordinates: x itself on a line, a logarithm on a half-line, a logit on an interval;
    w   u less a centre, sheared so that a correlated law lies along the axes;
    t   asinh(w / scale), in which the nodes are evenly spaced.

The last step gives even cells in the core of a law and geometrically growing ones in its tails.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter, spline_filter1d

from ergosde.arrays import Array
from ergosde.laws.interval import MappedInterval

_HEAVY = 1e3
"""A grid that reaches this many spreads holds a power-law tail."""
_PAD = 4
"""Coefficients beyond each edge that a quintic spline reads."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes at the centres of equal cells in t. An index is t in cells, 0 at the first node."""

    intervals: tuple[MappedInterval, MappedInterval]
    centre: Array
    """The free coordinates at w = 0."""
    shear: float
    """w₂ = u₂ − centre₂ − shear · w₁."""
    scale: Array
    ends: Array
    """ends[axis] holds the least and the greatest w of the grid."""
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def _start(self) -> Array:
        return np.arcsinh(self.ends[:, 0] / self.scale)

    @cached_property
    def spacing(self) -> Array:
        """The width of a cell in t."""
        return (np.arcsinh(self.ends[:, 1] / self.scale) - self._start) / self.shape

    @property
    def has_walls(self) -> bool:
        return any(interval.kinds != ("open", "open") for interval in self.intervals)

    @property
    def has_heavy_tail(self) -> bool:
        return bool((abs(self.ends).max(axis=1) > _HEAVY * self.scale).any())

    def wall(self, axis: int, side: int) -> str:
        """The kind of the domain's end at which the grid ends, or "" if it ends before."""
        interval, ends = self.intervals[axis], self.ends[axis]
        gap = abs(self.centre[axis] + ends[side] - interval.reach[side])
        return interval.kinds[side] * bool(
            interval.kinds[side] != "open" and gap < 1e-9 * np.ptp(ends)
        )

    def along(self, axis: int, index: Array) -> Array:
        """w along one axis, at any indices."""
        return self.scale[axis] * np.sinh(self._start[axis] + (index + 0.5) * self.spacing[axis])

    def offsets_at(self, index: Array) -> Array:
        """w at indices of shape (..., 2)."""
        return np.stack([self.along(axis, index[..., axis]) for axis in range(2)], axis=-1)

    def offsets_of(self, x: Array) -> Array:
        """w at points of shape (..., 2)."""
        first, second = (self.intervals[i].free(x[..., i]) - self.centre[i] for i in range(2))
        return np.stack([first, second - self.shear * first], axis=-1)

    def state(self, w: Array) -> Array:
        """x at w."""
        u = (w[..., 0], w[..., 1] + self.shear * w[..., 0])
        return np.stack([self.intervals[i].state(u[i] + self.centre[i]) for i in range(2)], axis=-1)

    def index_of(self, x: Array) -> Array:
        """The fractional index of x; not finite outside the domain."""
        return (np.arcsinh(self.offsets_of(x) / self.scale) - self._start) / self.spacing - 0.5

    @cached_property
    def indices(self) -> Array:
        return np.moveaxis(np.indices(self.shape, dtype=np.float64), 0, -1).copy()

    @cached_property
    def nodes(self) -> Array:
        """x at the nodes, of shape (*shape, 2)."""
        return self.state(self.offsets_at(self.indices))

    def _slopes(self, x: Array) -> tuple[Array, Array, Array]:
        """du/dx, d²u/dx² and d(index)/dw, per coordinate."""
        first, second = np.stack([self.intervals[i].derivatives(x[..., i]) for i in range(2)], -1)
        stretch = 1 / (np.hypot(self.scale, self.offsets_of(x)) * self.spacing)
        return first, second, stretch

    def cells_per_area(self, x: Array) -> Array:
        """|det d(index)/dx|: a cell's mass times this is a density."""
        slope, _, stretch = self._slopes(x)
        return np.prod(slope * stretch, axis=-1)

    def in_cells(self, x: Array, columns: Array) -> Array:
        """Small displacements at x, given as the columns of a (..., 2, m) array, in cells."""
        slope, _, stretch = self._slopes(x)
        moved = slope[..., None] * columns
        moved[..., 1, :] -= self.shear * moved[..., 0, :]
        return stretch[..., None] * moved

    def coefficients(self, drift: Array, noise: Array) -> tuple[Array, Array]:
        """The drift of the index and half its covariance rate, by Itô's formula, at the nodes."""
        x = self.nodes
        slope, bend, stretch = self._slopes(x)
        velocity = slope * drift + 0.5 * bend * np.sum(noise**2, axis=-1)
        velocity[..., 1] -= self.shear * velocity[..., 0]
        cells = self.in_cells(x, noise)
        diffusivity = 0.5 * np.einsum("...ik,...jk->...ij", cells, cells)
        w = self.offsets_of(x)
        curvature = -self.spacing * w / np.hypot(self.scale, w)
        return stretch * velocity + curvature * np.einsum("...ii->...i", diffusivity), diffusivity


@dataclass(frozen=True, eq=False)
class Solution:
    """The mass that each node of a grid carries. Truncation error can make some negative."""

    grid: Grid
    mass: Array
    solver_error: float = 0.0
    """How far, in total mass, the linear solver may be from a unique answer."""
    lost: float = 0.0
    """The share of paths that one step of the scheme loses, or that the SDE does in unit time."""

    @cached_property
    def spline(self) -> Array:
        """The coefficients of the quintic spline through the masses."""
        values = self.mass
        for axis, interval in enumerate(self.grid.intervals):
            modes = ("grid-wrap", "wrap") if interval.is_periodic else ("reflect", "symmetric")
            values = spline_filter1d(values, 5, axis, mode=modes[0])
            values = np.pad(values, [(_PAD * (axis == k),) * 2 for k in (0, 1)], modes[1])  # type: ignore[call-overload]
        return values

    @cached_property
    def ceiling(self) -> Array:
        """A bound on the spline over each cell: it is an average of the nearby coefficients."""
        return maximum_filter(self.spline, 7)[_PAD:-_PAD, _PAD:-_PAD].clip(min=0).ravel()

    def mass_at(self, index: Array) -> Array:
        """The mass per cell at fractional indices of shape (n, 2)."""
        return map_coordinates(
            self.spline, index.T + _PAD, order=5, mode="nearest", prefilter=False
        )

    def density(self, x: Array) -> Array:
        """The density at x, of shape (..., 2); zero off the grid."""
        grid, density = self.grid, np.where(np.isnan(x).any(axis=-1), np.nan, 0.0)
        with np.errstate(all="ignore"):
            index, shape = grid.index_of(x), np.array(grid.shape)
            turns = [interval.is_periodic for interval in grid.intervals]
            index = np.where(turns, (index + 0.5) % shape - 0.5, index)
            inside = (abs(index + 0.5 - shape / 2) <= shape / 2 + 1e-9).all(axis=-1)
            density[inside] = self.mass_at(index[inside]) * grid.cells_per_area(x[inside])
        return density

    def gap(self, other: "Solution") -> Array:
        """|this solution − other| as a mass at each node, plus any negative mass."""
        theirs = other.density(self.grid.nodes) / self.grid.cells_per_area(self.grid.nodes)
        return np.abs(self.mass - theirs) + np.maximum(-self.mass, 0)


def mirror(index: np.ndarray, n: int) -> np.ndarray:
    """Fold integer indices that overshoot 0 … n − 1 back inside, as a reflecting wall would."""
    return np.where(index < 0, -1 - index, np.where(index >= n, 2 * n - 1 - index, index))
