"""What every computed invariant law offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.estimate import Estimate
from ergosde.model.domain import mean_direction, wrapped

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class LawError:
    """Estimates of absolute error, from refining the grid and widening the support."""

    mean: Array
    cov: Array
    distance: float
    """An estimate of W₁ between the computed law and the true one."""


class Law(ABC):
    """A probability law on the state space, computed without sampling."""

    variables: tuple[str, ...]
    h: float | None
    """The scheme's step, or None for the law of the SDE itself."""
    error: LawError
    coarse: Self | None
    """The same law one refinement earlier: recompute a quantity on it to estimate its error."""
    leak: float
    """The share of paths per unit time that is lost. If it is positive, the law is the rest's."""
    leak_is_bound = False
    """Whether the true leak is too small to compute, so that ``lifetime`` is a lower bound."""

    @property
    def dimension(self) -> int:
        return len(self.variables)

    @property
    def periods(self) -> Array:
        """The length of each variable's circle, or 0."""
        return np.zeros(self.dimension)

    @property
    def lifetime(self) -> float:
        """The mean time to escape from this law; inf if no path does."""
        return 1 / self.leak if self.leak else np.inf

    @property
    def lifetime_error(self) -> float:
        if not self.leak or self.coarse is None:
            return 0.0
        # A grid may grow by as little as a tenth, and the order at a wall is 2.
        return 6 * abs(self.lifetime - self.coarse.lifetime) + 1e-8 * self.lifetime

    def expect(self, function: Callable[[Array], Array], rough: bool = False) -> Estimate:
        """Give the mean of a ``function``, from points (..., d) to values (...), as an estimate.

        Its ``value`` is inf or NaN if the mean does not exist, and its ``error`` is from refining
        the grid. Set ``rough`` if the function jumps.

        >>> law = es.stationary_law(es.Model("x", "2 - x", 1))
        >>> round(law.expect(lambda x: x[..., 0] ** 2).value, 6)
        4.5
        """
        with np.errstate(all="ignore"):
            value, error = self._integral(function, rough)
            before = self.coarse._integral(function, rough)[0] if self.coarse else np.inf
        return Estimate(value, error + 4 * abs(value - before) if np.isfinite(before) else np.inf)

    def plot(self, data: ArrayLike | None = None) -> "Figure":
        """Draw the density, and give the figure. Matplotlib's global settings stay as they are.

        Args:
            data: Points to compare with the law, of shape (n,) or (n, d). They are drawn as a
                histogram under the curve, or as at most 2,000 evenly spaced rows over the
                contours. Angles are wrapped onto the law's circle.

        Raises:
            ErgosdeError: If ``data`` has the wrong shape, or holds NaN or inf.

        Example:
            >>> law = es.stationary_law(es.Model("x", "2 - x", 1))
            >>> law.plot().savefig("law.pdf")
            >>> law.plot(law.sample(500)).savefig("law_and_data.pdf")
        """
        from ergosde.plots.laws import draw_law  # See fingerprint.DRAWS_ITSELF.

        return draw_law(self, data)

    def _attributes(self) -> dict[str, Any]:
        flags = {"leak_is_bound": self.leak_is_bound, "periodic": self.periods.any()}
        return {name: 1 for name, is_set in flags.items() if is_set}

    @abstractmethod
    def _integral(self, function: Callable[[Array], Array], rough: bool) -> tuple[float, float]:
        """The mean on this grid, and the error of the quadrature."""

    @abstractmethod
    def mean(self) -> Array:
        """Give the mean, of shape (d,): ±inf if it is infinite, and NaN if it is undefined.

        An angle's mean is circular. On the line, a moment that the grid does not resolve raises
        ``UnresolvedLawError``.

        >>> es.stationary_law(es.Model("x", "2 - x", 1)).mean().round(6).tolist()
        [2.0]
        """

    @abstractmethod
    def cov(self) -> Array:
        """Give the covariance, of shape (d, d). It is inf or NaN, or raises, as ``mean`` does.

        >>> es.stationary_law(es.Model("x", "2 - x", 1)).cov().round(6).tolist()
        [[0.5]]
        """

    @abstractmethod
    def pdf(self, x: ArrayLike) -> Array:
        """Give the density at each point of ``x``: any shape for d = 1, and (..., 2) for d = 2.

        >>> print(es.stationary_law(es.Model("x", "2 - x", 1)).pdf(2).round(4))  # 1 / √π
        0.5642
        """

    @abstractmethod
    def sample(self, n: int, seed: int = 0) -> Array:
        """Give ``n`` independent draws, of shape (n, d). The same ``seed`` gives the same draws.

        >>> es.stationary_law(es.Model("x", "2 - x", 1)).sample(100, seed=1).shape
        (100, 1)
        """

    @abstractmethod
    def to_dataset(self) -> "xr.Dataset":
        """Give an xarray dataset that NetCDF can store, and that ``law_from_dataset`` reads back.

        >>> es.stationary_law(es.Model("x", "2 - x", 1)).to_dataset().to_netcdf("law.nc")
        """


def circular_moments(law: Law, lows: Array) -> tuple[Array, Array, Array, Array]:
    """The mean and the covariance about it, where angles count by their arcs; and their errors."""
    d = law.dimension
    mean, mean_error, cov, cov_error = np.zeros(d), np.zeros(d), np.zeros((d, d)), np.zeros((d, d))
    for i, period in enumerate(law.periods):
        if not period:
            mean[i], mean_error[i] = astuple(law.expect(lambda x, i=i: x[..., i]))  # type: ignore[misc]
            continue
        turn = 2 * np.pi / period
        sine, cosine = (
            law.expect(lambda x, f=f, i=i, turn=turn: f(turn * (x[..., i] - lows[i])))  # type: ignore[misc]
            for f in (np.sin, np.cos)
        )
        direction = mean_direction(cosine, sine)
        mean[i] = lows[i] + direction.value % (2 * np.pi) / turn
        mean_error[i] = direction.error / turn
    for i, j in np.ndindex(d, d):
        product = law.expect(lambda x, k=[i, j]: wrapped(x - mean, law.periods)[..., k].prod(-1))  # type: ignore[misc]
        cov[i, j], cov_error[i, j] = astuple(product)
    return mean, cov, mean_error, cov_error
