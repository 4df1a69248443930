"""Poles: the test for one, and the search for those of a drift."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.bisection import crossing
from ergosde.model.sde import Model

POLE_ORDER = 0.02
"""A function has a pole if it grows faster than the distance to the power −0.02. That is slow
enough for a logarithm to count, and a function that has a limit soon grows more slowly still."""
PROBES = 10.0 ** np.arange(-8, -4)
"""Distances from a suspected pole, as shares of a length on which the model changes. Rounding can
imitate one step of growth, but seldom three in a row."""
FIRST_ORDER = 900
"""The least factor by which a size changes over three decades of distance, if it follows the first
power of the distance or a higher one. It leaves 10% for the terms beside the leading one."""


@dataclass(frozen=True)
class Pole:
    """A pole of the drift, found among some points."""

    denominator: sp.Expr
    positive: NDArray[np.bool_]
    """For each of the points, whether the denominator is positive there."""
    is_barrier: bool


def is_pole(values: Array, ratio: float) -> NDArray[np.bool_]:
    """Whether a function keeps growing in size as probes close in on a point.

    Args:
        values: (probe, ...), from the nearest probe to the furthest. The caller places them, since
            only it knows how precisely the point is located.
        ratio: Each probe's distance from the point over that of the one before.

    Returns:
        A flag for each entry of the other axes.
    """
    sizes = abs(values)
    grows = (sizes[:-1] > ratio**POLE_ORDER * sizes[1:]) | np.isinf(sizes[:-1])
    return np.asarray(grows.all(axis=0))


def drift_has_pole(model: Model, x: Array, reach: Array) -> NDArray[np.bool_]:
    """``is_pole`` for each component of the drift, at points (..., d) ± ``PROBES`` × reach."""
    moves = np.multiply.outer(PROBES, reach)
    sizes = np.fmax(abs(model.drift_at(x - moves)), abs(model.drift_at(x + moves)))
    return is_pole(sizes, PROBES[1] / PROBES[0])


def drift_has_barrier(model: Model, x: Array, reach: Array) -> bool:
    """Whether the drift has a pole at a point that is too steep to integrate, seen from one side.

    The SDE has no solution that crosses such a pole, whereas paths do cross that of |x|^(−½).
    """
    near, far = abs(model.drift_at(x + np.outer(PROBES[[0, -1]], reach)))
    return bool(np.any(near > FIRST_ORDER * far))


def denominators(drift: sp.Matrix, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The expressions in any of these symbols at whose zeros the drift may have a pole."""
    found = {power.base for power in drift.atoms(sp.Pow) if power.exp.is_negative}
    found |= {sp.cos(each.args[0]) for each in drift.atoms(sp.tan)}
    return sorted((each for each in found if each.has(*symbols)), key=sp.default_sort_key)


def poles_among(model: Model, points: Array, least_reach: float = 0.0) -> Iterator[Pole]:
    """The poles of the drift whose denominators change sign among the points (n, d).

    A denominator's zero is sought between the first point of each sign. It is probed on the scale
    of their distance, or of least_reach if that is longer.
    """
    for denominator in denominators(model.mu, model.symbols):
        if denominator.is_nonnegative:
            continue
        value = model.numeric([denominator])
        signs = np.sign(value(points)[:, 0, 0])
        if not ((signs > 0).any() and (signs < 0).any()):
            continue
        inner, outer = points[signs > 0][0], points[signs < 0][0]
        reach = (inner - outer) * max(1.0, least_reach / float(np.linalg.norm(inner - outer)))
        zero, _ = crossing(partial(_is_positive, value), inner, outer)
        # Beside a removable 0/0 rounding errors grow too, but stay below the drift further out.
        near, far = abs(model.drift_at(zero + np.outer([PROBES[0], 1e-2], reach)))
        if (drift_has_pole(model, zero, reach) & ~(near <= far)).any():
            yield Pole(denominator, signs > 0, drift_has_barrier(model, zero, reach))


def _is_positive(value: Callable[[Array], Array], point: Array) -> bool:
    return bool(value(point).item() > 0)


@lru_cache(maxsize=32)
def pole_warning(model: Model) -> str | None:
    """A warning if the drift has a pole inside the domain, and else None.

    The kernel does not stop paths at a denominator's zero, which may be removable, as in sin(x)/x.
    """
    model = model.frozen()
    if model.is_large or not denominators(model.mu, model.symbols):
        return None
    points = model.probe_points[model.contains(model.probe_points)]
    for pole in poles_among(model, points[np.argsort(abs(points).sum(axis=1))], 1.0):
        return (
            f"The drift of {model.name} has a pole where {model.display(pole.denominator)} = 0, "
            "and a step can jump across it. If paths keep to one side, give the model that domain."
        )
    return None
