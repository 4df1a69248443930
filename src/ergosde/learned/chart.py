"""Coordinates without units or ends. Throughout this package, points are columns: (d, n)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError

_HEAVY = 7.0
"""The 99.9% quantile of |x − median| over its median: 4.9 for a normal law, 10 for Laplace's."""
_FLAT = 1e-10
"""A correlation matrix with a smaller eigenvalue belongs to samples in a hyperplane."""


@dataclass(frozen=True)
class Axis:
    """An increasing map y(x) of one variable's interval onto the line."""

    low: float
    high: float
    pivot: float
    width: float
    """Without ends, y = asinh((x − pivot)/width), which shortens heavy tails; if inf, y = x."""

    @classmethod
    def around(cls, x: Array, low: float, high: float) -> Self:
        pivot = float(np.median(x))
        usual, far = np.quantile(abs(x - pivot), [0.5, 0.999])
        return cls(low, high, pivot, 2 * usual if far > _HEAVY * usual > 0 else np.inf)

    @property
    def _ends(self) -> list[tuple[int, float]]:
        return [(sign, end) for sign, end in ((1, self.low), (-1, self.high)) if np.isfinite(end)]

    def forward(self, x: Array) -> Array:
        if self._ends:
            return np.sum([sign * np.log(sign * (x - end)) for sign, end in self._ends], axis=0)
        return np.arcsinh((x - self.pivot) / self.width) if self.width < np.inf else x

    def back(self, y: Array) -> Array:
        if len(self._ends) == 2:
            return self.low + (self.high - self.low) * expit(y)
        for sign, end in self._ends:
            return end + sign * np.exp(sign * y)
        return self.pivot + self.width * np.sinh(y) if self.width < np.inf else y

    def log_slope(self, x: Array) -> Array:
        """ℓ = log y′ and its first two derivatives, stacked."""
        result = np.zeros((3, *x.shape))
        for _, end in self._ends:
            result += [-np.log(abs(x - end)), -1 / (x - end), (x - end) ** -2.0]
        if len(self._ends) == 2:
            result[0] += np.log(self.high - self.low)
        if not self._ends and self.width < np.inf:
            size = np.hypot(x - self.pivot, self.width)
            sine = (x - self.pivot) / size
            result += [-np.log(size), -sine / size, (2 * sine**2 - 1) / size**2]
        return result


@dataclass(frozen=True)
class Chart:
    """u(x), where y(x) = centre + root u. The samples have mean 0 and covariance I in u."""

    axes: tuple[Axis, ...]
    centre: Array
    root: Array
    """Lower triangular."""

    @classmethod
    def around(cls, x: Array, bounds: list[tuple[float, float]]) -> Self:
        axes = tuple(Axis.around(row, *ends) for row, ends in zip(x, bounds, strict=True))
        y = np.array([axis.forward(row) for axis, row in zip(axes, x, strict=True)])
        y = y[:, np.isfinite(y).all(axis=0)]
        correlation = np.atleast_2d(np.corrcoef(y))
        if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < _FLAT:
            raise UnresolvedLawError(
                "The settled paths lie in a point or a hyperplane, so there is no density to "
                "learn. Remove the variables that the others determine."
            )
        return cls(axes, y.mean(axis=1), y.std(axis=1)[:, None] * np.linalg.cholesky(correlation))

    @cached_property
    def whitening(self) -> Array:
        spread = np.diag(self.root)
        return np.linalg.inv(self.root / spread[:, None]) / spread

    def forward(self, x: Array) -> Array:
        """Not finite outside the domain."""
        y = np.array([axis.forward(row) for axis, row in zip(self.axes, x, strict=True)])
        return self.whitening @ (y - self.centre[:, None])

    def unwhitened(self, u: Array) -> Array:
        return self.centre[:, None] + self.root @ u

    def back(self, u: Array) -> Array:
        rows = zip(self.axes, self.unwhitened(u), strict=True)
        return np.array([axis.back(row) for axis, row in rows])

    def log_slopes(self, x: Array) -> Array:
        """`Axis.log_slope` of each variable: (3, d, n)."""
        return np.stack([axis.log_slope(row) for axis, row in zip(self.axes, x, strict=True)], 1)

    def log_volume(self, x: Array) -> Array:
        """log |det ∂u/∂x|."""
        return self.log_slopes(x)[0].sum(axis=0) - np.log(np.diag(self.root)).sum()
