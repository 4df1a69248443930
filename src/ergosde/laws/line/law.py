"""A law on the real line: a piecewise polynomial density with power-law tails."""

from collections.abc import Callable
from copy import copy
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from math import comb, inf, isfinite, nan
from numbers import Integral
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, UnresolvedLawError
from ergosde.laws.base import Law, LawError
from ergosde.laws.line import panels
from ergosde.laws.line.quadrature import integral

if TYPE_CHECKING:
    import xarray as xr

MOMENT_TOLERANCE = 1e-3
"""A moment that refinement changes by a larger share than this is refused."""
SAFETY = 2.0
"""Error estimates are this multiple of the change under refinement."""


@dataclass(frozen=True)
class Tail:
    """The law beyond one end of the grid.

    The mass beyond x is exp(log_mass) · ((x − pivot) / (edge − pivot))^exponent. The exponent
    is negative towards infinity, and positive towards a boundary at `pivot`.
    """

    index: float = inf
    """Moments of this order and above are infinite."""
    log_mass: float = -inf
    pivot: float = 0.0
    exponent: float = -1.0


class LineLaw(Law):
    """An invariant law in one dimension. `stationary_law` builds it."""

    def __init__(
        self,
        variable: str,
        edges: Array,
        log_density: Array,
        tails: tuple[Tail, Tail],
        *,
        h: float | None = None,
        leak: float = 0.0,
        roundoff: float = 0.0,
        coarse: Self | None = None,
    ) -> None:
        """`log_density` holds the values at the panels' nodes, up to a constant.

        `roundoff` is the relative error that floating point leaves in the masses.
        """
        self.variables = (variable,)
        self.h, self.leak, self.roundoff, self.coarse = h, leak, roundoff, coarse
        self.edges, self._cuts = edges, edges[:0]
        self._log_shares: dict[int, Array] = {}
        log_masses = log_density + np.log(panels.weights(edges))
        total = logsumexp([logsumexp(log_masses), *(tail.log_mass for tail in tails)])
        self.log_density = log_density - total
        self.tails = [Tail(t.index, t.log_mass - total, t.pivot, t.exponent) for t in tails]
        self._log_masses = log_masses - total
        self._series = np.exp(self.log_density) @ panels.TO_SERIES
        masses = np.exp(self._log_masses).sum(axis=1)
        left, right = (np.exp(tail.log_mass) for tail in self.tails)
        # Summed from each end, so that both tails keep their relative accuracy.
        self._beyond = np.cumsum([left, *masses]), np.cumsum([right, *masses[::-1]])[::-1]
        scaled = self._series * np.diff(edges)[:, None] / 2
        self._integrals = (
            legendre.legint(scaled, lbnd=-1, axis=1),
            -legendre.legint(scaled, lbnd=1, axis=1),
        )
        lower, self.median, upper = map(float, self.ppf([0.1, 0.5, 0.9]))
        self.spread = (upper - lower) / 2
        """Half the distance between the outer deciles: a scale that every law has."""
        self.error = self._estimate_error()

    @property
    def tail_index(self) -> float:
        """Moments of this order and above are infinite; inf if all are finite."""
        return min(tail.index for tail in self.tails)

    def set_regimes(self, log_shares: dict[int, Array]) -> None:
        """Give the logarithm of each regime's share of the density, at the nodes."""
        self._log_shares = log_shares

    @cached_property
    def by_regime(self) -> dict[int, tuple[float, "LineLaw"]]:
        """Each regime that lasts: its share, and the law given that regime."""
        parts = {}
        for regime, log_share in self._log_shares.items():
            left, right = (
                replace(tail, log_mass=tail.log_mass + log_share[-side, -side])
                for side, tail in enumerate(self.tails)
            )
            coarse = self.coarse and self.coarse.by_regime[regime][1]
            log_density, name = self.log_density + log_share, self.variables[0]
            law = type(self)(name, self.edges, log_density, (left, right), h=self.h, coarse=coarse)
            parts[regime] = float(np.exp(self._log_masses + log_share).sum()), law
        return parts

    def _integral(self, function: Callable[[Array], Array], rough: bool) -> tuple[float, float]:
        return integral(self, function, np.union1d(self.edges, self._cuts))

    def cut_at(self, points: Array) -> Self:
        """The same law, whose quadrature starts from panels that are cut at these points too."""
        law = copy(self)
        law._cuts = points[(self.edges[0] < points) & (points < self.edges[-1])]
        law.coarse = self.coarse and self.coarse.cut_at(points)
        return law

    def has_moment(self, order: float) -> bool:
        """Whether E|X|^order is finite."""
        return not any(self._diverges(order))

    def pdf(self, x: ArrayLike) -> Array:
        points, shape = _flat(x, "x")
        panel, t = self._place(points)
        # The interpolant can dip below zero by its own error where the density vanishes.
        values = np.maximum(panels.evaluate(self._series, panel, t), 0)
        for side, outside in enumerate([points < self.edges[0], points > self.edges[-1]]):
            tail, mass = self.tails[side], self._tail_mass(side, points[outside])
            distance = np.where(mass > 0, np.abs(points[outside] - tail.pivot), 1)
            values[outside] = mass * abs(tail.exponent) / distance
        return values.reshape(shape)[()]

    def cdf(self, x: ArrayLike) -> Array:
        """Give P(X ≤ x) at each ``x``, in an array of any shape.

        >>> print(es.stationary_law(es.Model("x", "2 - x", 1)).cdf(2).round(6))
        0.5
        """
        return self._mass_beyond(0, x)

    def sf(self, x: ArrayLike) -> Array:
        """Give P(X > x) at each ``x``. Unlike 1 − ``cdf``, it stays accurate in the right tail.

        >>> print(f"{es.stationary_law(es.Model('x', '-x', 1)).sf(6):.2e}")  # erfc(6) / 2
        1.08e-17
        """
        return self._mass_beyond(1, x)

    def ppf(self, q: ArrayLike) -> Array:
        """Give the quantile of each probability ``q``. One outside [0, 1] raises ``ErgosdeError``.

        The quantiles of 0 and 1 are the ends of the computed support.

        >>> es.stationary_law(es.Model("x", "-x", "sqrt(2)")).ppf([0.025, 0.975]).round(2).tolist()
        [-1.96, 1.96]
        """
        levels, shape = _flat(q, "q")
        if np.any((levels < 0) | (levels > 1)):
            raise ErgosdeError("ppf takes probabilities. Pass values of q between 0 and 1.")
        x = np.full(len(levels), nan)
        x[levels <= 0.5] = self._invert(0, levels[levels <= 0.5])
        x[levels > 0.5] = self._invert(1, 1 - levels[levels > 0.5])
        return x.reshape(shape)[()]

    def sample(self, n: int, seed: int = 0) -> Array:
        count, rng = _whole(n, "n"), np.random.default_rng(_whole(seed, "seed"))
        return self.ppf((rng.integers(2**52, size=(count, 1)) + 0.5) / 2**52)

    def mean(self) -> Array:
        return np.array([self.median + self._checked_moment(1, self.median)])

    def cov(self) -> Array:
        mean = float(self.mean()[0])
        return np.array([[self._checked_moment(2, mean) if isfinite(mean) else nan]])

    def moment(self, k: int) -> float:
        """Give E X^k for a whole number ``k`` ≥ 0. It is inf or NaN, or raises, as ``mean`` does.

        >>> round(es.stationary_law(es.Model("x", "-x", 1)).moment(4), 6)
        0.75
        """
        return self._checked_moment(_whole(k, "k"), 0.0)

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        data = self._stored("") | (self.coarse._stored("coarse_") if self.coarse else {})
        attrs = {"dimension": 1, "variable": self.variables[0]} | self._attributes()
        return xr.Dataset(data, attrs=attrs | ({} if self.h is None else {"h": self.h}))

    @classmethod
    def from_dataset(cls, ds: "xr.Dataset") -> Self:
        def read(prefix: str, coarse: Self | None) -> Self:
            left, right = (Tail(*map(float, row)) for row in ds[prefix + "tails"].values)
            law = cls(
                str(ds.attrs["variable"]),
                ds[prefix + "edges"].values,
                ds[prefix + "log_density"].values,
                (left, right),
                h=float(ds.attrs["h"]) if "h" in ds.attrs else None,
                leak=float(ds[prefix + "leak"]),
                roundoff=float(ds[prefix + "roundoff"]),
                coarse=coarse,
            )
            if "regimes" in ds:
                regimes, shares = ds["regimes"].values.tolist(), ds[prefix + "log_shares"].values
                law.set_regimes(dict(zip(regimes, shares, strict=True)))
            return law

        return read("", read("coarse_", None) if "coarse_edges" in ds else None)

    def __repr__(self) -> str:
        return (
            f"LineLaw({self.variables[0]}, h={self.h}, median={self.median:.6g}, "
            f"tail_index={self.tail_index:.6g}, leak={self.leak:.3g}, "
            f"error={self.error.distance:.1e})"
        )

    def _stored(self, prefix: str) -> dict[str, tuple[tuple[str, ...], ArrayLike]]:
        shares = ("regime", prefix + "panel", "node"), list(self._log_shares.values())
        regimes = {prefix + "log_shares": shares, "regimes": (("regime",), list(self._log_shares))}
        return {
            **(regimes if self._log_shares else {}),
            prefix + "edges": ((prefix + "edge",), self.edges),
            prefix + "log_density": ((prefix + "panel", "node"), self.log_density),
            prefix + "tails": (("side", "tail_field"), np.array([astuple(t) for t in self.tails])),
            prefix + "leak": ((), self.leak),
            prefix + "roundoff": ((), self.roundoff),
        }

    def _place(self, x: Array) -> tuple[np.ndarray, Array]:
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = panels.locate(self.edges, x)
        return panel, 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1

    def _tail_mass(self, side: int, x: Array) -> Array:
        tail = self.tails[side]
        if tail.log_mass == -inf:
            return np.zeros(len(x))
        with np.errstate(divide="ignore", over="ignore"):
            ratio = np.maximum((x - tail.pivot) / (self.edges[-side] - tail.pivot), 0)
            return np.exp(tail.log_mass + tail.exponent * np.log(ratio))

    def _mass_beyond(self, side: int, x: ArrayLike) -> Array:
        points, shape = _flat(x, "x")
        panel, t = self._place(points)
        values = self._beyond[side][panel + side] + panels.evaluate(self._integrals[side], panel, t)
        for end, outside in enumerate([points <= self.edges[0], points >= self.edges[-1]]):
            mass = self._tail_mass(end, points[outside])
            values[outside] = mass if end == side else 1 - mass
        return np.clip(values, 0, 1).reshape(shape)[()]

    def _invert(self, side: int, mass: Array) -> Array:
        """The points with this much mass beyond them, by Newton's method in a bracket."""
        sign, beyond, width = 1 - 2 * side, self._beyond[side], np.diff(self.edges)
        panel = panels.locate(sign * beyond, sign * mass)
        rest = mass - beyond[panel + side]
        share = rest / np.maximum(np.abs(np.diff(beyond))[panel], 1e-300)
        t = sign * (2 * np.clip(share, 0, 1) - 1)
        low, high, todo = -np.ones(len(t)), np.ones(len(t)), np.flatnonzero(rest > 0)
        for iteration in range(70):
            if not len(todo):
                break
            now, where = t[todo], panel[todo]
            excess = sign * (panels.evaluate(self._integrals[side], where, now) - rest[todo])
            low[todo[excess <= 0]], high[todo[excess >= 0]] = now[excess <= 0], now[excess >= 0]
            with np.errstate(all="ignore"):
                new = now - 2 * excess / (panels.evaluate(self._series, where, now) * width[where])
            trusted = (low[todo] <= new) & (new <= high[todo]) & (iteration < 20)
            t[todo] = np.where(trusted, new, (low[todo] + high[todo]) / 2)
            todo = todo[np.abs(t[todo] - now) > np.where(trusted, 1e-9, 1e-14)]
        x = self.edges[panel] + width[panel] * (t + 1) / 2
        tail = self.tails[side]
        if tail.log_mass > -inf:
            with np.errstate(divide="ignore", over="ignore"):
                log_share = np.log(mass) - tail.log_mass
                far = (self.edges[-side] - tail.pivot) * np.exp(log_share / tail.exponent)
            x = np.where(log_share < 0, tail.pivot + far, x)
        return x

    def _diverges(self, order: float) -> list[bool]:
        # The index is computed, so an exact integer may come out a hair too large.
        return [order >= tail.index * (1 - 1e-9) for tail in self.tails]

    def _moment(self, k: int, origin: float) -> tuple[float, float]:
        """E (X − origin)^k and the sum of the sizes of its terms, if the moment is finite."""
        u = panels.nodes(self.edges, origin).ravel()
        with np.errstate(all="ignore"):
            terms = [np.sign(u) ** k * np.exp(self._log_masses.ravel() + k * np.log(np.abs(u)))]
            for side, tail in enumerate(self.tails):
                if tail.log_mass == -inf:
                    continue
                if -k <= tail.exponent < 0:
                    return nan, nan
                j = np.arange(k + 1)
                arm, shift = self.edges[-side] - tail.pivot, np.float64(tail.pivot - origin)
                binomial = np.array([float(comb(k, i)) for i in range(k + 1)]) * shift ** (k - j)
                powers = np.sign(arm) ** j * np.exp(tail.log_mass + j * np.log(abs(arm)))
                terms.append(binomial * powers * tail.exponent / (tail.exponent + j))
            flat = np.concatenate(terms)
            return float(flat.sum()), float(np.abs(flat).sum())

    def _moment_error(self, k: int, origin: float) -> float:
        if self.coarse is None or not self.has_moment(k):
            return inf
        value, size = self._moment(k, origin)
        change = abs(value - self.coarse._moment(k, origin)[0])
        return SAFETY * change + k * self.rounding * size if isfinite(change) else inf

    def _checked_moment(self, k: int, origin: float) -> float:
        if k == 0:
            return 1.0
        left, right = self._diverges(k)
        if left or right:
            return inf if k % 2 == 0 or not left else nan if right else -inf
        value, size = self._moment(k, origin) if k <= 1000 else (nan, nan)
        unsettled = self.coarse and self._moment_error(k, origin) > MOMENT_TOLERANCE * size
        if not isfinite(value) or unsettled:
            raise UnresolvedLawError(
                f"The moment of order {k} overflows, or rests on a part of the tail that the grid "
                "does not resolve. Use a lower moment, or quantiles (ppf)."
            )
        return value

    @cached_property
    def rounding(self) -> float:
        """The relative error that refinement cannot see."""
        return 1e-13 + self.roundoff + 2 * panels.EPS * abs(self.median) / max(self.spread, 1e-300)

    def _estimate_error(self) -> LawError:
        mean = variance = distance = inf
        if self.coarse is not None and self.has_moment(1):
            mean = self._moment_error(1, self.median)
            variance = self._moment_error(2, self.median + self._moment(1, self.median)[0])
            edges = np.union1d(self.edges, self.coarse.edges)
            x = panels.nodes(edges).ravel()
            left, right = x[x <= self.median], x[x > self.median]
            gaps = [self.cdf(left) - self.coarse.cdf(left), self.sf(right) - self.coarse.sf(right)]
            area = float(np.abs(np.concatenate(gaps)) @ panels.weights(edges).ravel())
            # W₁ bounds the error of the mean. The converse keeps a chance cancellation between
            # the two grids from passing for accuracy.
            mean = distance = SAFETY * area + mean
            variance += distance * self.spread
        return LawError(np.array([mean]), np.array([[variance]]), distance)


def _flat(values: ArrayLike, name: str) -> tuple[Array, tuple[int, ...]]:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ErgosdeError(f"{name} must be a real number or an array of them.") from error
    return array.ravel(), array.shape


def _whole(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ErgosdeError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    return int(value)
