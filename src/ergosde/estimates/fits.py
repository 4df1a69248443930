"""Slopes with intervals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ergosde.arrays import Array
from ergosde.estimate import Z95

FITTED = 4
"""A value joins a fit only if it is this many times its own error, and its sampling floor."""
MIN_POINTS = 3
ORDER_POINTS = 4
"""An order is fitted to this many of the finest usable steps, and more while they stay in line."""


@dataclass(frozen=True)
class Slope:
    estimate: float
    low: float
    high: float


def _weighted_slope(columns: list[Array], y: Array, error: Array) -> tuple[float, float]:
    """The coefficient of the first column, and its standard error, widened by any misfit."""
    design = np.column_stack([*columns, np.ones_like(y)]) / error[:, None]
    solver = np.linalg.pinv(design)
    coefficients = solver @ (y / error)
    freedom = len(y) - design.shape[1]
    misfit = np.sum((design @ coefficients - y / error) ** 2) / freedom if freedom else 1
    return float(coefficients[0]), float(np.linalg.norm(solver[0]) * max(1, misfit) ** 0.5)


def _relative(value: Array, error: Array) -> Array:
    """Relative errors, kept within a factor of ten so that no point decides a fit alone."""
    relative = error / value
    return np.maximum(relative, max(relative.max() / 10, 1e-12))


def _is_straight(h: Array, value: Array, error: Array) -> bool:
    """Whether a power law passes a χ² test at 5%."""
    misfit = np.polyfit(np.log(h), np.log(value), 1, w=1 / _relative(value, error), full=True)[1]
    return bool(misfit.sum() < chdtri(len(h) - 2, 0.05))


def fit_order(h: Array, value: Array, error: Array, usable: ArrayLike) -> Slope | None:
    """The p in value ≈ C hᵖ as h → 0, or None with too few usable points.

    The estimate is from a straight line. That alone is too sure of itself at finite h, so the
    interval also holds the 95% interval of a fit that may bend, as log C + p log h + c h.
    """
    chosen = np.flatnonzero(usable)
    chosen = chosen[np.argsort(h[chosen])]
    if len(chosen) < MIN_POINTS:
        return None
    count = ORDER_POINTS
    while count < len(chosen) and _is_straight(
        *(x[chosen[: count + 1]] for x in (h, value, error))
    ):
        count += 1
    chosen = chosen[:count]
    h, y, error = h[chosen], np.log(value[chosen]), _relative(value[chosen], error[chosen])
    order, spread = _weighted_slope([np.log(h)], y, error)
    bent, bent_spread = _weighted_slope([np.log(h), h / h.max()], y, error)
    width = Z95 * max(spread, bent_spread) + abs(bent - order)
    return Slope(order, order - width, order + width)


def fit_decay(
    t: Array, value: Array, error: Array, usable: ArrayLike
) -> tuple[Slope | None, Array]:
    """The λ in value ≈ C e^(−λt) over the later half of the usable times, and the fitted values.

    The points come from the same paths, so their errors may all lean one way. The interval allows
    for the worst such case, and for the misfit.
    """
    chosen, fitted = np.flatnonzero(usable), np.full(len(t), np.nan)
    if len(chosen) < MIN_POINTS:
        return None, fitted
    late = chosen[t[chosen] >= t[chosen[-1]] / 2]
    chosen = late if len(late) >= MIN_POINTS else chosen[-MIN_POINTS:]
    t, y, error = t[chosen], np.log(value[chosen]), _relative(value[chosen], error[chosen])
    rate, spread = _weighted_slope([-t], y, error)
    width = Z95 * max(spread, (error[0] + error[-1]) / (t[-1] - t[0]))
    fitted[chosen] = np.exp(np.average(y + rate * t, weights=error**-2) - rate * t)
    return Slope(rate, rate - width, rate + width), fitted


def as_array(slope: Slope | None) -> list[float]:
    """For a dataset, along the dimension ``bound``."""
    return [np.nan] * 3 if slope is None else [slope.estimate, slope.low, slope.high]


BOUNDS = {"bound": ["estimate", "low", "high"]}


def local_slopes(h: Array, value: Array, error: Array) -> tuple[Array, Array]:
    """The slope from each step to the next along the last axis, and its error. The last is NaN."""
    with np.errstate(all="ignore"):
        run, relative = np.diff(np.log(h), append=np.nan), error / value
        slope = np.diff(np.log(value), append=np.nan) / run
        return slope, np.hypot(relative, np.roll(relative, -1, axis=-1)) / abs(run)
