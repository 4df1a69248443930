"""The learned density, as its user sees it."""

from dataclasses import astuple, dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, UnresolvedLawError, quote
from ergosde.learned.chart import Axis, Chart
from ergosde.learned.density import Density, Integrals
from ergosde.learned.error import WORST, LearnedError
from ergosde.learned.mixture import Mixture
from ergosde.learned.network import Network
from ergosde.simulation.arguments import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_ACCEPTANCE = 1e-4
_BATCH = 2**16
_SQUARE = ("variable", "other")


@dataclass(frozen=True, repr=False, eq=False)
class LearnedLaw:
    """An SDE's invariant law, as `learn_law` fitted it."""

    variables: tuple[str, ...]
    error: LearnedError
    tolerance: float
    _density: Density
    _mass: float
    _mean: Array
    _cov: Array
    _nodes: Array
    """(d, nodes), in the chart's y."""
    _marginals: Array

    h = None
    """The step is None, as for π itself: the fit keeps no bias from the samples' step."""

    @classmethod
    def assemble(
        cls,
        variables: tuple[str, ...],
        tolerance: float,
        density: Density,
        integrals: Integrals,
        judgement: tuple[float, Array, str],
    ) -> Self:
        d, (distance, errors, cause) = len(variables), judgement

        def split(moments: Array) -> tuple[Array, Array]:
            second, upper = np.empty((d, d)), np.triu_indices(d)
            second[upper] = second[upper[::-1]] = moments[d + 1 :]
            return moments[1 : d + 1], second

        (shift, squares), (mean_error, cov_error) = split(integrals.moments), split(errors)
        cross = np.outer(mean_error, abs(shift) + mean_error / 2)
        marginals, noise = zip(*map(integrals.marginal, range(d)), strict=True)
        error = LearnedError(
            distance,
            constant=float(integrals.constant_error),
            mean=mean_error,
            cov=cov_error + cross + cross.T,
            marginal=np.minimum(distance + np.array(noise) * (d > 1), WORST),
            cause=cause,
        )
        moments = integrals.origin + shift, squares - np.outer(shift, shift)
        tables = integrals.edges, np.array(marginals)
        return cls(variables, error, tolerance, density, integrals.mass, *moments, *tables)

    @property
    def dimension(self) -> int:
        return len(self.variables)

    @property
    def form(self) -> str:
        """What the logarithm of the density is made of."""
        return str(self._density.network)

    @property
    def poor(self) -> bool:
        return not self.error <= self.tolerance

    @property
    def warning(self) -> str | None:
        if not self.poor:
            return None
        return (
            f"The learned density is poor: its L¹ error may be {self.error:.2g}, against a "
            f"tolerance of {self.tolerance:g}. The main cause is {self.error.cause}."
        )

    def __repr__(self) -> str:
        quality = f"{'POOR, ' if self.poor else ''}L¹ error {self.error:.2g}"
        return f"<LearnedLaw of {', '.join(self.variables)}: {self.form}, {quality}>"

    def mean(self) -> Array:
        """Give the mean, of shape (d,). Its error is ``error.mean``.

        >>> es.learn_law(es.Model("x", "2 - x", 1)).mean().round(2).tolist()
        [2.0]
        """
        return self._mean.copy()

    def cov(self) -> Array:
        """Give the covariance, of shape (d, d). Its error is ``error.cov``.

        >>> es.learn_law(es.Model("x", "2 - x", 1)).cov().round(2).tolist()
        [[0.5]]
        """
        return self._cov.copy()

    def logpdf(self, x: ArrayLike) -> Array:
        """Give the logarithm of ``pdf`` at each point of ``x``. It is −inf outside the domain.

        >>> print(es.learn_law(es.Model("x", "2 - x", 1)).logpdf(2).round(2))  # −log √π
        -0.57
        """
        points, d, density = _reals(x), self.dimension, self._density
        if d > 1 and points.shape[-1:] != (d,):
            raise ErgosdeError(
                f"A law in {d} dimensions needs points of shape (..., {d}), not {points.shape}. "
                "For one variable alone, use marginal_pdf."
            )
        columns = points.reshape(-1, d).T
        with np.errstate(all="ignore"):
            u = density.chart.forward(columns)
            logs = density.log_ratio(u) + density.mixture.logpdf(u) - np.log(self._mass)
            logs += density.chart.log_volume(columns)
        logs[~np.isfinite(logs)] = -np.inf
        logs[np.isnan(columns).any(axis=0)] = np.nan
        return logs.reshape(points.shape[:-1] if d > 1 else points.shape)

    def pdf(self, x: ArrayLike) -> Array:
        """Give the density at each point of ``x``: any shape for d = 1, and otherwise (..., d).

        >>> print(es.learn_law(es.Model("x", "2 - x", 1)).pdf(2).round(2))  # 1 / √π
        0.56
        """
        return np.exp(self.logpdf(x))

    def marginal_pdf(self, i: int | str, x: ArrayLike) -> Array:
        """Give the density of variable ``i``, a number or a name, at each ``x`` of any shape.

        >>> print(es.learn_law(es.Model("x", "2 - x", 1)).marginal_pdf("x", 2).round(2))  # 1 / √π
        0.56
        """
        k, points = self._index(i), _reals(x)
        if self.dimension == 1:
            return self.pdf(points)
        axis = self._density.chart.axes[k]
        with np.errstate(all="ignore"):
            values = np.interp(axis.forward(points), self._nodes[k], self._marginals[k], 0, 0)
            values = np.where(values > 0, values * np.exp(axis.log_slope(points)[0]), 0)
        return np.where(np.isnan(points), np.nan, values)

    def axes(self, n: int, tail: float = 1e-4) -> tuple[Array, ...]:
        """Give ``n`` evenly spaced points per variable, with the mass ``tail`` beyond each end.

        >>> (x,) = es.learn_law(es.Model("x", "2 - x", 1)).axes(100, tail=0.01)
        """
        cdfs, result = self._marginals.cumsum(axis=1), []
        for axis, nodes, cdf in zip(self._density.chart.axes, self._nodes, cdfs, strict=True):
            low, high = axis.back(np.interp([tail, 1 - tail], cdf / cdf[-1], nodes))
            result.append(np.linspace(low, high, whole(n, "n", 2)))
        return tuple(result)

    def _index(self, i: int | str) -> int:
        if isinstance(i, str) and i in self.variables:
            return self.variables.index(i)
        if isinstance(i, Integral) and 0 <= int(i) < self.dimension:
            return int(i)
        raise ErgosdeError(
            f"There is no variable {quote(i)}. Use a number from 0 to {self.dimension - 1}, or "
            f"one of {', '.join(self.variables)}."
        )

    def sample(self, n: int, seed: int = 0) -> Array:
        """Give ``n`` independent draws from ``seed``, of shape (n, d), by rejection sampling.

        A fit that is too poor to draw from raises ``UnresolvedLawError``.

        >>> es.learn_law(es.Model("x", "2 - x", 1)).sample(100, seed=1).shape
        (100, 1)
        """
        n, rng = whole(n, "n", 0), np.random.default_rng(whole(seed, "seed", 0, 64))
        if not self._mass > _LEAST_ACCEPTANCE:
            raise UnresolvedLawError("This fit is too poor to draw from. Use simulate.")
        draws, count = [np.empty((self.dimension, 0))], 0
        with np.errstate(all="ignore"):
            while count < n:
                u = self._density.mixture.draw(_BATCH, rng)
                draws.append(u[:, rng.random(_BATCH) < np.exp(self._density.log_ratio(u))])
                count += draws[-1].shape[1]
        return self._density.chart.back(np.concatenate(draws, axis=1)[:, :n]).T

    def plot(self) -> "Figure":
        """Draw each variable's marginal density, and give the Matplotlib figure.

        >>> es.learn_law(es.Model("x", "2 - x", 1)).plot().savefig("marginals.pdf")
        """
        from ergosde.plots.learned import marginals  # See fingerprint.DRAWS_ITSELF.

        return marginals(self)

    def to_dataset(self) -> xr.Dataset:
        """Give an xarray dataset that NetCDF can store, and that ``from_dataset`` reads back.

        >>> es.learn_law(es.Model("x", "2 - x", 1)).to_dataset().to_netcdf("learned.nc")
        """
        density, error = self._density, self.error
        chart, network, mixture = density.chart, density.network, density.mixture
        data = {
            "mean": ("variable", self._mean),
            "cov": (_SQUARE, self._cov),
            "mean_error": ("variable", error.mean),
            "cov_error": (_SQUARE, error.cov),
            "marginal_error": ("variable", error.marginal),
            "nodes": (("variable", "node"), self._nodes),
            "marginals": (("variable", "node"), self._marginals),
            "axes": (("variable", "axis_field"), np.array([astuple(a) for a in chart.axes])),
            "centre": ("variable", chart.centre),
            "root": (_SQUARE, chart.root),
            "coefficients": ("monomial", network.coefficients),
            "units": (("unit", "unit_field"), np.c_[network.outer, network.inner]),
            "shares": ("component", mixture.shares),
            "means": (("component", "variable"), mixture.means),
            "roots": (("component", *_SQUARE), mixture.roots),
        }
        attrs = {"kind": "learned", "dimension": self.dimension, "tolerance": self.tolerance}
        attrs |= {"error": float(error), "constant_error": error.constant, "cause": error.cause}
        attrs |= {"degree": network.degree, "ceiling": density.ceiling, "mass": self._mass}
        return xr.Dataset(data, {"variable": list(self.variables)}, attrs)

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Self:
        """Give back the law whose ``to_dataset`` made ``ds``, or else raise an ``ErgosdeError``.

        >>> law = es.learn_law(es.Model("x", "2 - x", 1))
        >>> copy = type(law).from_dataset(law.to_dataset())
        """
        remedy = "Pass a dataset made by a learned law's to_dataset()."
        if not isinstance(ds, xr.Dataset) or ds.attrs.get("kind") != "learned":
            raise ErgosdeError(f"This is not a stored learned law. {remedy}")

        def get(*names: str) -> list[Array]:
            return [np.array(ds[name].values, dtype=float) for name in names]

        try:
            attrs, (axes, units, coefficients) = ds.attrs, get("axes", "units", "coefficients")
            density = Density(
                Chart(tuple(Axis(*row) for row in axes), *get("centre", "root")),
                Network(int(attrs["degree"]), coefficients, units[:, 0], units[:, 1:]),
                Mixture(*get("shares", "means", "roots")),
                float(attrs["ceiling"]),
            )
            others = {name: get(f"{name}_error")[0] for name in ("mean", "cov", "marginal")}
            constant, cause = float(attrs["constant_error"]), str(attrs["cause"])
            return cls(
                tuple(str(name) for name in ds["variable"].values),
                LearnedError(attrs["error"], constant=constant, cause=cause, **others),
                float(attrs["tolerance"]),
                density,
                float(attrs["mass"]),
                *get("mean", "cov", "nodes", "marginals"),
            )
        except KeyError as error:
            raise ErgosdeError(f"The stored law is incomplete ({error}). {remedy}") from error


def _reals(x: ArrayLike) -> Array:
    try:
        return np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        raise ErgosdeError(f"Points must be real numbers in an array, not {quote(x)}.") from None
