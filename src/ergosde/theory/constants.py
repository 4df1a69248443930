"""Feasible constants for the assumptions, and the bounds that Lemmas 4.1 and 4.2 draw from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.sde import Model
from ergosde.theory.margins import Evidence, Margins
from ergosde.theory.polynomial import Polynomials

_SLACK = 0.01
"""The share by which constants stand back from the extremes, which a search only approaches."""


@dataclass(frozen=True)
class Constants:
    """Constants for Assumptions 2.1, 2.3 and 2.4, with A = λ₁I and f(u) = μ(u) + λ₁u.

    Where a model is only contractive, l₁ and l₂ exceed 1 but not both meet Assumption 2.3.
    """

    l1: float
    l2: float
    lambda1: float
    c: float
    c1: float
    c2: float
    evidence: Evidence

    @property
    def xi1(self) -> float:
        """The rate of Lemma 4.2. It is below ½ for every model, however fast that contracts."""
        rate = self.lambda1 - self.c
        return rate / (1 + 2 * rate)

    @property
    def h_moment(self) -> float:
        """The step limit of Lemma 4.1. Like every limit here, it applies along with h < 1."""
        return (self.l2 - 1) / (2 * (self.lambda1 - self.c2))

    @property
    def h_contraction(self) -> float:
        """The step limit of Lemma 4.2."""
        return (self.l1 - 1) / (2 * (self.lambda1 - self.c))

    @property
    def h_star(self) -> float:
        """The step limit of Theorem 4.1."""
        return min(self.h_moment, self.h_contraction)

    @property
    def h_star_star(self) -> float | None:
        """The step limit of Theorem 4.2, which also needs l₂ ≥ 4q − 3; None unless l₁ > 2."""
        if self.l1 <= 2:
            return None
        return min(self.h_moment, (self.l1 - 2) / (4 * (self.lambda1 - self.c)))

    def second_moment_bound(self, model: Model, x0: ArrayLike) -> float:
        """Give Lemma 4.1's bound on E|X̂|² at every step, for the checked ``model`` from ``x0``.

        It is |x₀|² + ‖g(x₀)‖² + c₁/(λ₁ − c₂), and holds if h ≤ ``h_moment``.

        >>> model = es.Model("x", "-x", 1)
        >>> es.check_assumptions(model).constants.second_moment_bound(model, 5) > 5**2 + 1
        True
        """
        x, g = _start(model, x0)
        return float(x @ x + np.sum(g**2) + self.c1 / (self.lambda1 - self.c2))

    def second_moment_envelope(self, model: Model, x0: ArrayLike, h: float, t: ArrayLike) -> Array:
        """Give the sharper bound on E|X̂ₜ|² from Lemma 4.1's proof, at times ``t`` on the step grid.

        For the checked ``model`` from ``x0``, it is α + (|x₀|² + h‖g(x₀)‖² − α) (1 + 2hρ)^(−t/h),
        with ρ = λ₁ − c₂ and α = c₁/ρ. A step ``h`` above ``h_moment`` raises an ``ErgosdeError``.

        >>> model = es.Model("x", "-x", 1)
        >>> k = es.check_assumptions(model).constants
        >>> print(k.second_moment_envelope(model, 5, h=0.1, t=0).round(6))
        25.1
        """
        _check_step(h, self.h_moment, "Lemma 4.1")
        x, g = _start(model, x0)
        rate = self.lambda1 - self.c2
        alpha = self.c1 / rate
        decay = np.exp(-_times(t) / h * math.log1p(2 * h * rate))
        return alpha + (x @ x + h * np.sum(g**2) - alpha) * decay

    def contraction_bound(
        self,
        model: Model,
        x0: ArrayLike,
        y0: ArrayLike,
        h: float,
        t: ArrayLike,
        *,
        as_printed: bool = False,
    ) -> Array:
        """Give Lemma 4.2's bound on √E|X̂ₜ − Ŷₜ|² for two paths driven by the same noise.

        Args:
            model: The model that was checked.
            x0, y0: The two starts.
            h: The step size. One above ``h_contraction`` raises an ``ErgosdeError``.
            t: Times on the step grid.
            as_printed: Whether to use the published prefactor √(1 + c) |x₀ − y₀|. It follows only
                if h‖g(x₀) − g(y₀)‖² ≤ c|x₀ − y₀|², and some models exceed it.

        Returns:
            √(|x₀ − y₀|² + h‖g(x₀) − g(y₀)‖²) e^(−ξ₁t), which the lemma's proof establishes.

        Example:
            >>> model = es.Model("x", "-x", 1)
            >>> print(es.check_assumptions(model).constants.contraction_bound(model, 5, -5, 0.1, 0))
            10.0
        """
        _check_step(h, self.h_contraction, "Lemma 4.2")
        (x, gx), (y, gy) = _start(model, x0), _start(model, y0)
        gap = np.sum((x - y) ** 2)
        extra = self.c * gap if as_printed else h * np.sum((gx - gy) ** 2)
        return np.sqrt(gap + extra) * np.exp(-self.xi1 * _times(t))

    def to_dict(self) -> dict[str, float | str | None]:
        derived = ("xi1", "h_moment", "h_contraction", "h_star", "h_star_star")
        return vars(self) | {name: getattr(self, name) for name in derived}


def choose_constants(
    margins: Margins,
    forms: Polynomials | None,
    l1_range: tuple[float, float],
    l2_range: tuple[float, float],
    h: float,
) -> Constants | None:
    """Constants with l₁ and l₂ in the given ranges, and step limits beyond h where that is cheap.

    With A = λ₁I, c = 2λ₁ − κ₁ and c₂ = 2λ₁ − κ₂ must be positive, so the rate λ₁ − c = κ₁ − λ₁ is
    best with λ₁ just above κ₁/2. Then κ₂ is chosen to make Lemma 4.1's c₁/(λ₁ − c₂) small.
    """
    fastest = margins.contraction(l1_range[0]).value
    if not 0 < fastest < math.inf:
        return None
    l1 = _raise_weight(lambda w: margins.contraction(w).value, *l1_range, 2 + 2 * fastest * h)
    kappa = margins.contraction(l1).value
    l2 = _raise_weight(lambda w: min(margins.dissipation(w).value, kappa), *l2_range, 1 + kappa * h)
    kappa = (1 - _SLACK) * min(kappa, margins.dissipation(l2).value)
    if not kappa > 0:
        return None
    lambda1 = (1 + _SLACK) * kappa / 2

    def offset(kappa2: float) -> float:
        least = margins.offset(l2, kappa2)
        # Where every coefficient vanishes at 0 the least c₁ is 0, but c₁ must be positive.
        return max((1 + _SLACK) * least, 1e-12 * kappa)

    offsets = {share * kappa: offset(share * kappa) for share in (1, 0.9, 0.8, 0.7)}
    kappa2 = min(offsets, key=lambda k: offsets[k] / (k - lambda1))
    c1 = offsets[kappa2]
    if not math.isfinite(c1):
        return None
    proved = forms and forms.proves_monotone(l1, kappa) and forms.proves_offset(l2, kappa2, c1)
    c, c2 = 2 * lambda1 - kappa, 2 * lambda1 - kappa2
    return Constants(l1, l2, lambda1, c, c1, c2, "proved" if proved else "searched")


def _raise_weight(rate: Callable[[float], float], least: float, sup: float, wish: float) -> float:
    """The l nearest to `wish`, from `least` up, that keeps four fifths of the rate at `least`."""
    span = max(0.0, min(wish - least, 0.9 * (sup - least)))
    for share in (1, 0.6, 0.3):
        if rate(least + share * span) >= 0.8 * rate(least):
            return float(least + share * span)
    return float(least + 0.15 * span)  # the rate is concave in l, so this keeps enough


def _start(model: Model, x0: ArrayLike) -> tuple[Array, Array]:
    message = f"A start must be {model.dimension} finite number(s), one per variable, not {x0!r}."
    try:
        x = np.asarray(x0, dtype=float).reshape(model.dimension)
    except (TypeError, ValueError) as error:
        raise ErgosdeError(message) from error
    if not np.isfinite(x).all():
        raise ErgosdeError(message)
    return x, model.diffusion_at(x)


def _times(t: ArrayLike) -> Array:
    times = np.asarray(t)
    if times.dtype.kind not in "iuf" or not np.all(times >= 0):
        raise ErgosdeError("t must hold times, none of them negative or NaN.")
    return times.astype(float)


def _check_step(h: float, limit: float, lemma: str) -> None:
    if not (0 < h < 1 and h <= limit):
        raise ErgosdeError(
            f"With these constants {lemma} needs 0 < h < 1 and h ≤ {limit:.4g}, but h = {h}. "
            "Use a smaller step."
        )
