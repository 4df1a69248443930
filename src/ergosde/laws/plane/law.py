"""A law on the plane, held as masses at the nodes of a grid."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.laws.base import Law, LawError, circular_moments
from ergosde.laws.interval import MappedInterval
from ergosde.laws.plane.grid import Grid, Solution
from ergosde.laws.plane.tails import beyond_grid, quantiles

# Grids grow by at least 1.25 a level, so a first-order error is at most 4 times its last change.
_SAFETY = 4.0
_AXES_TAIL = 1e-7
# A function that jumps is summed on cells this many times finer.
_SUBCELLS = 6


class PlaneLaw(Law):
    """An invariant law in two dimensions. Its density is a quintic spline, zero off the grid."""

    def __init__(
        self,
        variables: tuple[str, ...],
        h: float | None,
        theta: float,
        solution: Solution,
        coarse: Self | None = None,
    ) -> None:
        self.variables, self.h, self.theta = tuple(variables), h, theta
        self.leak = solution.lost / (h or 1)
        self.coarse = coarse
        self.solution, self._grid, self._mass = solution, solution.grid, solution.mass
        with np.errstate(all="ignore"):
            self._mean, self._cov, self._cut = self._moments()
            self.error = self._error_against(coarse)
        if self.periods.any():
            lows = np.array([interval.low for interval in self._grid.intervals])
            self._mean, self._cov, *errors = circular_moments(self, lows)
            self.error = LawError(errors[0], errors[1], self.error.distance)
        if coarse is not None:
            coarse.coarse = None
            coarse.error = LawError(
                2 * self.error.mean, 2 * self.error.cov, 2 * self.error.distance
            )

    def __repr__(self) -> str:
        law = "π" if self.h is None else f"π̂_h, h = {self.h:g}"
        law += "" if self.h is None or np.isnan(self.theta) else f", θ = {self.theta:g}"
        n, m = self._grid.shape
        return f"<PlaneLaw {law}, {n} × {m} nodes, W₁ error {self.error.distance:.1e}>"

    @property
    def periods(self) -> Array:
        return np.array([i.high - i.low if i.is_periodic else 0.0 for i in self._grid.intervals])

    def _integral(self, function: Callable[[Array], Array], rough: bool) -> tuple[float, float]:
        grid, solution = self._grid, self.solution
        values = function(grid.nodes)
        cut = beyond_grid(solution, abs(values))
        if not (rough or grid.has_walls):
            return float(np.sum(values * self._mass) + (cut == np.inf and np.inf)), 2 * cut
        index = (
            np.moveaxis(np.indices([n * _SUBCELLS for n in grid.shape]), 0, -1) + 0.5
        ) / _SUBCELLS
        mass = solution.mass_at(index.reshape(-1, 2) - 0.5).reshape(index.shape[:2]) / _SUBCELLS**2
        values = function(grid.state(grid.offsets_at(index - 0.5)))
        # A jump may lie anywhere between two points, which misplaces at most half of a cell.
        bends = sum(abs(np.diff(values, 2, k, 0, 0))[1:-1, 1:-1] for k in (0, 1))
        curvature = np.sum(bends * abs(mass[1:-1, 1:-1])) / 4
        return float(np.sum(values * mass) + (cut == np.inf and np.inf)), float(2 * cut + curvature)

    def mean(self) -> Array:
        return self._mean.copy()

    def cov(self) -> Array:
        return self._cov.copy()

    def pdf(self, x: ArrayLike) -> Array:
        points = np.asarray(x, dtype=np.float64)
        if points.shape[-1:] != (2,):
            raise ErgosdeError(
                f"A law in two dimensions needs points of shape (..., 2), not {points.shape}. "
                "For one variable alone, use marginal_pdf."
            )
        # The spline dips below zero by less than its error; error.distance counts that mass.
        return np.maximum(self.solution.density(points), 0)

    def marginal_pdf(self, i: int, x: ArrayLike) -> Array:
        """Give the density of variable ``i`` (0 or 1) at each ``x``, in an array of any shape.

        >>> law = es.stationary_law(es.Model(["x", "v"], ["v", "-v - x"], {"v": 1}))
        >>> print(law.marginal_pdf(0, 0.0).round(3))  # 1 / √π
        0.564
        """
        if i not in (0, 1):
            raise ErgosdeError(f"There is no variable {i!r}. Use 0 or 1, for {self.variables}.")
        values = np.asarray(x, dtype=np.float64)
        parts = np.array_split(values.ravel(), 1 + values.size // 1000)
        with np.errstate(all="ignore"):
            density = np.concatenate([self._integrate_out(i, part) for part in parts])
        return np.where(np.isnan(values), np.nan, np.maximum(density, 0).reshape(values.shape))

    def axes(self, n: int) -> tuple[Array, Array]:
        """Give ``n`` ≥ 2 increasing points per variable, over all but about 1e-7 of each tail.

        They are evenly spaced unless a tail is long, in which case they thin out along it.

        >>> x, v = es.stationary_law(es.Model(["x", "v"], ["v", "-v - x"], {"v": 1})).axes(100)
        """
        if not isinstance(n, int | np.integer) or n < 2:
            raise ErgosdeError(f"axes needs a whole number of points, at least 2, not {n!r}.")
        first, second = (self._axis(i, n) for i in range(2))
        return first, second

    def sample(self, n: int, seed: int = 0) -> Array:
        if not isinstance(n, int | np.integer) or n < 0:
            raise ErgosdeError(f"The number of draws must be a whole number ≥ 0, not {n!r}.")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ErgosdeError(f"The seed must be a whole number ≥ 0, not {seed!r}.")
        rng, ceiling = np.random.default_rng(seed), self.solution.ceiling
        draws, count = [np.empty((0, 2))], 0
        while count < n:
            cells = rng.choice(ceiling.size, min(2 * n + 16, 10**6), p=ceiling / ceiling.sum())
            index = self._grid.indices.reshape(-1, 2)[cells] + rng.random((len(cells), 2)) - 0.5
            draws.append(
                index[rng.random(len(cells)) * ceiling[cells] < self.solution.mass_at(index)]
            )
            count += len(draws[-1])
        return self._grid.state(self._grid.offsets_at(np.concatenate(draws)[:n]))

    def to_dataset(self) -> xr.Dataset:
        data = self._variables("")
        if self.coarse is not None:
            data |= self.coarse._variables("coarse_")
        attrs: dict[str, Any] = {
            "dimension": 2,
            "theta": self.theta,
            "leak": self.leak,
        } | self._attributes()
        attrs["ends"] = " ".join(kind for each in self._grid.intervals for kind in each.kinds)
        return xr.Dataset(
            data,
            coords={"variable": list(self.variables)},
            attrs=attrs if self.h is None else attrs | {"h": self.h},
        )

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        """Give back the law whose ``to_dataset`` made ``ds``, or else raise an ``ErgosdeError``.

        >>> law = es.stationary_law(es.Model(["x", "v"], ["v", "-v - x"], {"v": 1}))
        >>> copy = type(law).from_dataset(law.to_dataset())
        """
        if ds.attrs.get("dimension") != 2 or "mass" not in ds:
            raise ErgosdeError(
                "This dataset does not hold a law in two dimensions. Pass one that "
                "PlaneLaw.to_dataset wrote."
            )
        coarse = cls._read(ds, "coarse_", None) if "coarse_mass" in ds else None
        return cls._read(ds, "", coarse)

    @classmethod
    def _read(cls, ds: xr.Dataset, prefix: str, coarse: Self | None) -> Self:
        def get(name: str) -> Array:
            return np.array(ds[prefix + name].values, dtype=np.float64)

        kinds = ds.attrs.get("ends", "open " * 4).split()
        first, second = (
            MappedInterval(float(low), float(high), (kinds[2 * i], kinds[2 * i + 1]))
            for i, (low, high) in enumerate(get("domain"))
        )
        n, m = get("mass").shape
        grid = Grid(
            (first, second), get("centre"), float(get("shear")), get("scale"), get("ends"), (n, m)
        )
        law = cls(
            tuple(str(name) for name in ds["variable"].values),
            float(ds.attrs["h"]) if "h" in ds.attrs else None,
            float(ds.attrs["theta"]),
            Solution(grid, get("mass"), float(get("doubt")), float(get("lost"))),
            coarse,
        )
        law.error = LawError(get("mean_error"), get("cov_error"), float(get("distance_error")))
        return law

    def _variables(self, prefix: str) -> dict[str, tuple[tuple[str, ...], ArrayLike]]:
        grid, nodes = self._grid, (prefix + "row", prefix + "column")
        vector, matrix, ends = ("variable",), ("variable", "other_variable"), ("variable", "end")
        data: dict[str, tuple[tuple[str, ...], ArrayLike]] = {
            "mass": (nodes, self._mass),
            "node": ((*nodes, "variable"), grid.nodes),
            "domain": (ends, [[interval.low, interval.high] for interval in grid.intervals]),
            "centre": (vector, grid.centre),
            "shear": ((), grid.shear),
            "scale": (vector, grid.scale),
            "ends": (ends, grid.ends),
            "doubt": ((), self.solution.solver_error),
            "lost": ((), self.solution.lost),
            "mean": (vector, self._mean),
            "cov": (matrix, self._cov),
            "mean_error": (vector, self.error.mean),
            "cov_error": (matrix, self.error.cov),
            "distance_error": ((), self.error.distance),
        }
        return {prefix + name: value for name, value in data.items()}

    def _integrate_out(self, i: int, x: Array) -> Array:
        grid = self._grid
        own = grid.intervals[i].free(x)[:, None] - grid.centre[i]
        # A line of constant x₂ crosses both axes of a sheared grid: step along the faster one.
        steep = i == 1 and abs(grid.shear) * grid.scale[0] > grid.scale[1]
        axis = 1 if i == 0 or steep else 0
        w = grid.along(axis, (np.arange(2 * grid.shape[axis]) - 0.5) / 2)
        step = np.hypot(grid.scale[axis], w) * grid.spacing[axis] / 2
        if steep:
            other, step = (own - w) / grid.shear, step / abs(grid.shear)
        else:
            other = w + (grid.shear * own if i == 0 else np.zeros_like(own))
        points = np.empty((*other.shape, 2))
        points[..., i] = x[:, None]
        points[..., 1 - i] = grid.intervals[1 - i].state(other + grid.centre[1 - i])
        slope, _ = grid.intervals[1 - i].derivatives(points[..., 1 - i])
        return np.nansum(self.solution.density(points) * step / slope, axis=1)

    def _axis(self, i: int, n: int) -> Array:
        x = self._grid.nodes[..., i].ravel()
        order = np.argsort(x)
        cumulative = np.cumsum(np.maximum(self._mass.ravel()[order], 0))
        levels = np.array([_AXES_TAIL, 0.16, 0.84, 1 - _AXES_TAIL]) * cumulative[-1]
        low, left, right, high = x[order][np.searchsorted(cumulative, levels)]
        middle, spread = (left + right) / 2, (right - left) / 2
        if high - low < 30 * spread:
            return np.linspace(low, high, n)
        ends = np.arcsinh((np.array([low, high]) - middle) / (2 * spread))
        return np.clip(middle + 2 * spread * np.sinh(np.linspace(ends[0], ends[1], n)), low, high)

    @cached_property
    def _offsets(self) -> Array:
        """The nodes less a middle point of the law, which exists even where the mean does not."""
        middle = np.array([quantiles(self.solution, axis, [0.5])[0] for axis in range(2)])
        return self._grid.nodes - self._grid.state(middle)

    def _moments(self) -> tuple[Array, Array, LawError]:
        """The mean, the covariance, and what cutting off the tails may have cost them."""
        solution, offsets = self.solution, self._offsets
        shift = np.einsum("ab,abi->i", self._mass, offsets)
        mean = np.einsum("ab,abi->i", self._mass, self._grid.nodes)
        cov = np.einsum("ab,abi,abj->ij", self._mass, offsets - shift, offsets - shift)
        cut_mean, cut_cov = np.zeros(2), np.zeros((2, 2))
        for i in range(2):
            below, above = (
                beyond_grid(solution, np.maximum(sign * offsets[..., i], 0)) for sign in (-1, 1)
            )
            cut_mean[i] = below + above
            if np.isinf(cut_mean[i]):
                mean[i] = above - below
        for i, j in ((0, 0), (0, 1), (1, 1)):
            cut = beyond_grid(solution, np.abs(offsets[..., i] * offsets[..., j]))
            cut += cut_mean[i] * (abs(shift[j]) + 1e-300) + cut_mean[j] * (abs(shift[i]) + 1e-300)
            cut_cov[i, j] = cut_cov[j, i] = cut
            finite = cov[i, j] if np.isfinite(cut) else np.inf if i == j else np.nan
            cov[i, j] = cov[j, i] = finite
        return mean, cov, LawError(cut_mean, cut_cov, float(cut_mean.sum()))

    def _error_against(self, coarse: Self | None) -> LawError:
        """The change from the coarser grid, plus the cut tails, the solver's error and rounding.

        A moment can agree on two grids by accident, so its change is never taken as less than
        the same moment of the absolute difference of the densities.
        """
        if coarse is None:
            return LawError(np.full(2, np.inf), np.full((2, 2), np.inf), np.inf)
        gap = self.solution.gap(coarse.solution) + (self.solution.solver_error + 1e-12) * np.abs(
            self._mass
        )
        size = np.abs(self._offsets)
        rounding = 1e-14 * np.abs(self._grid.nodes - self._offsets)[0, 0]
        mean = np.einsum("ab,abi->i", gap, size) + rounding
        cov = np.einsum("ab,abi,abj->ij", gap, size, size)
        mean = np.fmax(mean, _SAFETY * np.abs(self._mean - coarse._mean)) + 2 * self._cut.mean
        cov = np.fmax(cov, _SAFETY * np.abs(self._cov - coarse._cov)) + 2 * self._cut.cov
        # Moving the difference through one point costs ∫ |x − middle| |p − q|, which bounds W₁.
        distance = float(np.sum(gap * np.linalg.norm(size, axis=-1))) + 2 * self._cut.distance
        return LawError(mean, cov, max(distance, float(np.linalg.norm(mean))))
