"""One step of the θ-method on the line, G(Y) = H(x) + s(x) Z, and what it does far out.

Here G(y) = y − θhμ(y), H(x) = x + (1 − θ)hμ(x), s = √h |g| and Z is standard normal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line.field import End, LineField


@dataclass(frozen=True)
class ThetaStep:
    field: LineField
    h: float
    theta: float

    def implicit(self, y: ArrayLike, shifted: ArrayLike | None = None) -> Array:
        """G(y); or G(y) − c, without rounding, given y − c."""
        base = np.asarray(y if shifted is None else shifted, dtype=float)
        return base - self.theta * self.h * self.field.drift(y) if self.theta else base

    def explicit(self, x: ArrayLike, shifted: ArrayLike | None = None) -> Array:
        """H(x); or H(x) − c, without rounding, given x − c."""
        base = np.asarray(x if shifted is None else shifted, dtype=float)
        return base + (1 - self.theta) * self.h * self.field.drift(x) if self.theta < 1 else base

    def slope(self, y: Array) -> Array:
        """G′(y)."""
        if not self.theta:
            return np.ones_like(y)
        return 1 - self.theta * self.h * self.field.drift_slope(y)

    def noise(self, x: ArrayLike) -> Array:
        return np.sqrt(self.h) * self.field.noise(x)

    def require_increasing(self, y: Array) -> None:
        """Refuse a step whose equation has several roots among these increasing points."""
        slope, values = self.slope(y), self.implicit(y)
        falls = np.diff(values) < -1e-9 * (np.abs(values[1:]) + np.abs(y[1:]))
        if np.any(slope < 0):
            at = np.nanargmin(slope)
            place, remedy = y[at], f"Use h below {self.h / (1 - slope[at]):.4g}."
            if slope[at] < -1e9:
                remedy = "No h avoids that, since μ′ is unbounded above; change the drift."
        elif falls.any():
            place, remedy = y[np.argmax(falls)], "The drift jumps upwards there; smooth it."
        else:
            return
        raise UnresolvedLawError(
            f"With h = {self.h:g}, G(y) = y − θhμ(y) decreases near {self.field.name} = "
            f"{place:.6g}, so a step does not have a unique solution. {remedy}"
        )


@dataclass(frozen=True)
class _Far:
    """The limit of a step at one infinite end: G(Y) = (factor + noise · Z) G(x)."""

    factor: float
    noise: float
    power: float
    """G grows like |x| to this power."""
    diffusive_index: float | None
    """The tail index where steps become small beside |G|, so that the chain acts as a diffusion."""

    @property
    def explodes(self) -> bool:
        if self.diffusive_index is not None:
            return self.diffusive_index <= 0
        return self.noise == np.inf or (self.noise == 0 and abs(self.factor) >= 1)


def tail_indices(step: ThetaStep, ends: tuple[End, End], survival: float = 1.0) -> list[float]:
    """The order from which the moments of each tail are infinite; 0 where the chain escapes.

    The chain's tails are not those of the SDE. An implicit step through a super-linear drift
    makes every moment finite, and linear growth gives a power law whose index depends on h.
    `survival` is the probability that a step stays in the domain.
    """
    far = {side: _far(step, end) for side, end in enumerate(ends) if np.isinf(end.limit)}
    indices = [np.inf, np.inf]
    for side in [side for side in far if far[side].explodes]:
        indices[side] = 0.0
        del far[side]
    slow = {side: f for side, f in far.items() if f.diffusive_index is not None}
    jumping = any(f.noise > 0 for f in far.values())
    flipping = [f.diffusive_index or 0.0 for f in slow.values() if f.factor < 0]
    if len(far) == 2 and (
        (slow and jumping)
        or (len(flipping) == 2 and not np.isclose(flipping[0], flipping[1], rtol=1e-6))
    ):
        raise UnresolvedLawError(
            "The scheme's two tails feed each other but grow differently, so it cannot be decided "
            "which of its moments are finite. Simulate the model instead."
        )
    for side, f in slow.items():
        if f.factor > 0 or len(flipping) == 2:
            indices[side] = f.diffusive_index or 0.0
    if jumping:
        index = _kesten_index(far, np.log(survival))
        for side, f in far.items():
            indices[side] = index * f.power
    return indices


def _far(step: ThetaStep, end: End) -> _Far:
    x = end.reach * np.array([1e-4 if abs(end.reach) > 1e20 else 0.5, 1.0])

    def growth(values: Array) -> float:
        power = np.log(abs(values[1] / values[0])) / np.log(x[1] / x[0])
        return float(power) if values[1] else -np.inf

    drift, noise, implicit = step.field.drift(x), step.field.noise(x), step.implicit(x)
    power = growth(implicit)
    linear = abs(growth(drift) - 1) < 1e-3
    if linear:
        factor = float(step.explicit(x)[1] / implicit[1])
    elif growth(drift) < 1:
        factor = 1.0
    else:
        factor = 1 - 1 / step.theta if step.theta else -np.inf
    excess = growth(noise) - power
    if excess > 1e-3 or np.isinf(factor):
        return _Far(factor, np.inf, power, None)
    if excess > -1e-3:
        return _Far(factor, float(step.noise(x)[1] / abs(implicit[1])), power, None)
    if linear or abs(factor) != 1:
        return _Far(factor, 0.0, power, None)
    # |G| moves like a Bessel process, whose dimension the ratio of drift to variance sets.
    ratio = -step.field.pull(x) * x
    index = power * (ratio[1] - 1) + 2 * growth(noise)
    light = ratio[1] > 1e6 or (ratio[1] > 1.05 * ratio[0] > 0 and index > 0)
    return _Far(factor, 0.0, power, np.inf if light else float(np.nan_to_num(index)))


def _kesten_index(far: dict[int, _Far], log_survival: float) -> float:
    """The order α at which a step multiplies E|G|^α far out by the survival probability."""
    from scipy.optimize import brentq, minimize_scalar

    def excess(order: float) -> float:
        logs = np.array(
            [
                [_log_moment(f.factor if to == side else -f.factor, f.noise, order) for to in far]
                for side, f in far.items()
            ]
        )
        radius = np.abs(np.linalg.eigvals(np.exp(logs - logs.max()))).max()
        return float(logs.max() + np.log(max(radius, 1e-300)) - log_survival)

    high = 1.0
    while excess(high) <= 0:
        high *= 2
        if high > 1e6:
            return np.inf
    lowest = minimize_scalar(excess, bounds=(0, high), method="bounded")
    return float(brentq(excess, lowest.x, high, xtol=1e-13)) if lowest.fun < 0 else 0.0


def _log_moment(mean: float, sd: float, order: float) -> float:
    """log E max(mean + sd · Z, 0)^order, by the trapezoid rule in the logarithm of the value."""
    if sd == 0:
        return order * np.log(mean) if mean > 0 else -np.inf
    centre, power = mean / sd, order + 1
    root = np.hypot(centre, 2 * np.sqrt(power))
    peak = (centre + root) / 2 if centre > 0 else 2 * power / (root - centre)
    width = 1 / np.hypot(peak, np.sqrt(power))
    v, dv = np.linspace(-5, 4, 901, retstep=True)
    t = width * np.sinh(v)
    logs = power * t - (peak * np.expm1(t) + power / peak) ** 2 / 2 + np.log(np.cosh(v))
    scale = order * np.log(peak * sd) + np.log(peak * width * dv / np.sqrt(2 * np.pi))
    return float(logsumexp(logs) + scale)
