"""The margins of any model, by numerical search."""

import math
from functools import cache

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.theory.landscape import Landscape, Objective
from ergosde.theory.margins import Extremum

_TREND = 1.4
"""A change by this factor between the radii R^⅔ and R counts as a limit of 0 or inf."""


class SearchedMargins:
    def __init__(self, landscape: Landscape) -> None:
        self._land = landscape
        self.contraction = cache(self._contraction)
        self.dissipation = cache(self._dissipation)

    def _contraction(self, l1: float) -> Extremum:
        land = self._land

        def rate(u: Array) -> Array:
            return _least_eigenvalue(*land.matrices(u), l1)

        if not land.jacobian.free_symbols:
            nearest = land.sample[np.abs(land.sample).max(axis=1).argmin()]
            least = Extremum(float(rate(nearest[None])[0]), nearest)
        else:
            least = land.minimise(rate, costly=True)
        if least.point is None or math.isnan(least.value):
            return Extremum(0.0)
        if least.value <= 0:
            return Extremum(least.value, self._simplest_violation(rate, least.point))
        # An infimum of 0 is only ever approached: at a point, at infinity, or as l₁ uses it up.
        around = np.concatenate([least.point[None], least.point + land.sample[:20]])
        nearby = _least_eigenvalue(*land.matrices(land.inside(around)), 0)
        if least.value < 1e-11 * np.median(np.append(nearby[np.isfinite(nearby)], least.value)):
            return Extremum(0.0, least.point)
        size = np.abs(least.point).max()
        if size <= 10:  # Further out, large terms can cancel and still leave a true margin.
            room = land.matrices(least.point[None])[0][0]
            neutral = np.abs(np.linalg.eigh(room)[1][:, 0])
            if least.value < 1e-12 * neutral @ np.abs(room) @ neutral:
                return Extremum(0.0, least.point)  # a neutral direction, but for rounding
        if size > land.reach ** (2 / 3) and self._limit(rate, costly=True).value == 0:
            return Extremum(0.0, least.point)
        return least

    def _dissipation(self, l2: float) -> Extremum:
        def rate(u: Array) -> Array:
            room, cost = self._land.energies(u)
            return (room - l2 * cost) / np.square(u).sum(axis=1)

        limit = self._limit(rate)
        if limit.point is not None and 0 < limit.value < math.inf:
            u = limit.point[None]
            if limit.value < 1e-13 * self._land.energies(u)[0][0] / np.square(u).sum():
                return Extremum(0.0, limit.point)  # nothing is left but rounding
        return limit

    def offset(self, l2: float, kappa: float) -> float:
        def slack(u: Array) -> Array:
            room, cost = self._land.energies(u)
            return room - l2 * cost - kappa * np.square(u).sum(axis=1)

        return -self._land.minimise(slack).value

    def l1_max(self) -> float:
        land = self._land
        if self.contraction(0).value <= 0:
            return 0.0
        if land.additive:
            return math.inf

        def ratio(u: Array) -> Array:
            return _largest_weight(*land.matrices(u))

        least = land.minimise(ratio, costly=True)
        far = least.point is not None and np.abs(least.point).max() > land.reach ** (2 / 3)
        return 0.0 if far and self._limit(ratio, costly=True).value == 0 else least.value

    def l2_max(self) -> Extremum:
        if self.dissipation(0).value <= 0:
            return Extremum(0.0)
        if self._land.additive:
            return Extremum(math.inf)
        return self._limit(lambda u: np.divide(*self._land.energies(u)))

    def refutes_monotone(self, l1: float, point: Array) -> bool:
        """Whether the witness stands up in exact or 30-digit arithmetic."""
        land, d = self._land, self._land.dimension
        room, cost = land.matrices(point[None])
        nodes = land.jacobian.atoms(sp.Function, sp.Pow)
        inner = land.compile([arg for node in nodes for arg in node.args])(point[None])
        # Arbitrary precision would not return from exp(exp(10¹²)).
        if not (np.isfinite(room - l1 * cost).all() and np.isfinite(inner).all()):
            return False
        # At a kink the formal derivative need not be a slope that the function takes.
        kinks = [f.args[0] for f in land.jacobian.atoms(sp.sign, sp.Heaviside)]
        if np.any(land.compile(kinks)(point[None]) == 0):
            return False
        v = [sp.Rational(x) for x in np.linalg.eigh(room - l1 * cost)[1][0, :, 0]]
        at = {u: sp.Rational(x) for u, x in zip(land.model.symbols, point, strict=True)}
        moved = [sp.S.Zero] * land.jacobian.rows
        for (i, j), slope in land.jacobian.todok().items():
            moved[i] += slope.xreplace(at) * v[j]
        form = 2 * sum(a * b for a, b in zip(v, moved, strict=False))
        form += sp.Rational(l1) * sum(entry**2 for entry in moved[d:])
        try:
            value = form.evalf(30, strict=True)
        except sp.PrecisionExhausted:
            return False
        return bool(value.is_real and value >= 0)

    def _limit(self, objective: Objective, *, costly: bool = False) -> Extremum:
        """The lower limit at infinity, or 0 if it is negative, judged from two far shells."""
        reach = self._land.reach
        far = self._land.minimise(objective, reach, costly=costly)
        if far.value <= 0:
            return Extremum(0.0, far.point)
        near = self._land.minimise(objective, reach ** (2 / 3), costly=costly).value
        if near > 0 and far.value > _TREND * near:
            return Extremum(math.inf)
        if _TREND * far.value < near < math.inf:
            return Extremum(0.0, far.point)
        return far._replace(error=abs(far.value - near) if math.isfinite(near) else 0.0)

    def _simplest_violation(self, rate: Objective, found: Array) -> Array:
        """A witness that is easy to check by hand: small, and in round numbers if possible."""
        shrunk = found * 0.5 ** np.arange(40)[:, None]
        u = self._land.inside(np.concatenate([self._land.sample[:61], shrunk.round(2)]))
        u = u[rate(u) < 0]
        if not len(u):
            return found
        # Near 1 rather than near 0, where kinks tend to be and violations to be slight.
        return u[np.abs(np.log(np.abs(u).max(axis=1) + 0.1)).argmin()]


def _whiten(matrix: Array, magnitude: Array) -> tuple[Array, Array]:
    """W with WᵀMW = I where M is positive definite; and M's scaled least eigenvalue, or NaN.

    Far out, M's diagonal spans many orders of magnitude, and its least eigenvalue drowns in the
    rounding of its largest unless it is scaled first. What rounding remains counts in M's favour.
    """
    d = matrix.shape[-1]
    scale = np.sqrt(np.diagonal(magnitude, axis1=1, axis2=2))
    zero = scale == 0
    scale = np.where(zero, 1, scale)
    scaled = matrix / scale[:, :, None] / scale[:, None, :]
    finite = np.asarray(np.isfinite(scaled).all(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], scaled, np.eye(d)))
    values += 2e-15 * d
    least = np.where(zero.any(axis=1), np.minimum(values[:, 0], -1e-300), values[:, 0])
    usable = (finite & (least > 0))[:, None, None]
    white = np.where(usable, vectors / scale[:, :, None] / np.sqrt(values)[:, None, :], 0)
    return white, np.where(finite, least, np.nan)


def _largest_eigenvalue(matrix: Array) -> Array:
    finite = np.asarray(np.isfinite(matrix).all(axis=(1, 2)))
    top = np.linalg.eigvalsh(np.where(finite[:, None, None], matrix, 0))[:, -1]
    return np.where(finite, np.maximum(top, 0), np.nan)


def _least_eigenvalue(room: Array, cost: Array, l1: float) -> Array:
    """λ_min(room − l₁ cost) where that is positive, and a negative number where it is not."""
    white, least = _whiten(room - l1 * cost, np.abs(room) + l1 * cost)
    return np.where(least > 0, 1 / _largest_eigenvalue(white.mT @ white), least)


def _largest_weight(room: Array, cost: Array) -> Array:
    """The supremum of l₁ for which room − l₁ cost is positive definite."""
    white, least = _whiten(room, np.abs(room))
    return np.where(least > 0, 1 / _largest_eigenvalue(white.mT @ cost @ white), 0 * np.abs(least))
