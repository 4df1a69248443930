"""Continuity and growth of coefficients that are not polynomials."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.bisection import crossing
from ergosde.model.survey.narrow import corners
from ergosde.model.survey.poles import is_pole
from ergosde.model.tables import Lines
from ergosde.theory.landscape import REACH, Landscape
from ergosde.theory.margins import Extremum

_CONTINUOUS = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.Abs, Lines)
_OFFSETS = np.array([1e-7, 1e-10, 1e-13])


@dataclass
class Faults:
    """Points where the coefficients misbehave; None where the probes found none."""

    undefined: Array | None = None
    jump: Array | None = None
    pole: Array | None = None
    steep: Array | None = None
    """The slope is unbounded here."""
    expanding: Array | None = None
    """A jump that breaks monotonicity for every l₁ > 0: in g, or in μ and upwards."""
    l2_cap: float = math.inf
    """The largest l₂ for which 2⟨u, μ⟩ + l₂‖g‖² stays bounded above at the poles."""


def continuous_by_construction(expr: sp.Expr) -> bool:
    """Whether `expr` is composed of functions that are continuous on the whole line."""
    if expr.is_number or expr.is_Symbol:
        return True
    if expr.is_Pow:
        total = expr.base.is_positive or (
            expr.exp.is_number
            and expr.exp.is_positive
            and (expr.exp.is_integer or expr.base.is_nonnegative)
        )
    else:
        total = isinstance(expr, (sp.Add, sp.Mul, sp.Max, sp.Min, *_CONTINUOUS))
    return bool(total) and all(map(continuous_by_construction, expr.args))


def find_faults(land: Landscape) -> Faults:
    """Probe each side of every point where a formula may break, at shrinking distances.

    What the probes cross is added to the landscape's sample, for the searches to start from.
    """
    faults = Faults()
    undefined = land.undefined(land.sample)
    if len(undefined):
        faults.undefined = undefined[0]
    seeds = _extremes_of_tables(land)
    for point, axis in _suspects(land):
        offsets = np.outer(_OFFSETS * max(1, abs(point[axis])), np.eye(land.dimension)[axis])
        sides = [u for u in (point + offsets, point - offsets) if len(land.inside(u)) == len(u)]
        seeds += [point[None], *sides]
        for u in sides:
            if _diverges(land.slopes(u)):
                faults.steep = point
            if _diverges(land.values(u)):
                faults.pole = point
                room, cost = land.energies(u)
                if _diverges(cost[:, None]) or (room[-1] < 0 and _diverges(room[:, None])):
                    ratios = room / cost
                    cap = 0.0 if _diverges(1 / ratios[:, None]) else max(0.0, ratios[-1])
                    if not (cap > 0 and _diverges(ratios[:, None])):
                        faults.l2_cap = min(faults.l2_cap, float(cap))
        if len(sides) == 2:
            _probe_jump(land, point, axis, sides, faults)
    if seeds:
        land.add_starts(np.concatenate(seeds))
    return faults


def growth_exponent(land: Landscape) -> Extremum:
    """q, from how the steepest slope grows between far shells; inf if faster than any power."""

    def steepest(radius: float) -> Extremum:
        found = land.minimise(lambda u: -np.abs(land.slopes(u)).max(axis=1, initial=0), radius)
        return Extremum(max(-found.value, 1e-300), found.point)

    def order(inner: float, outer: float) -> float:
        return math.log(steepest(outer).value / steepest(inner).value) / math.log(outer / inner)

    reach = land.reach
    if not math.isfinite((outermost := steepest(reach)).value):  # It overflows on every shell.
        return Extremum(math.inf, outermost.point)
    if reach >= REACH:
        power = order(reach ** (2 / 3), reach)
    else:
        power = order(reach / 2, reach)
        if power > 1.3 * max(order(reach / 4, reach / 2), 0) + 0.5:
            return Extremum(math.inf, outermost.point)
    q = 1 + max(power, 0)
    simple = float(Fraction(q).limit_denominator(12))
    return Extremum(simple if abs(q - simple) < 0.003 else math.ceil(100 * q) / 100)


def _diverges(values: Array) -> bool:
    """Whether some column keeps growing in size as the probes close in."""
    return bool(is_pole(values[::-1], _OFFSETS[0] / _OFFSETS[1]).any())


def _probe_jump(
    land: Landscape, point: Array, axis: int, sides: list[Array], faults: Faults
) -> None:
    above, below = (land.values(u) for u in sides)
    centre = land.values(point[None])
    centre[np.isinf(centre)] = np.nan
    gap = np.fmax(np.abs(above - below), np.abs(above - centre))
    jumps = (gap[2] > 0.9 * gap[1]) & (gap[2] > 1e-9 * np.abs(above[2]))
    if jumps.any():
        faults.jump = point
        d = land.dimension
        if jumps[d:].any() or (jumps[axis] and above[2, axis] > below[2, axis]):
            faults.expanding = point


def _switches(expr: sp.Expr) -> set[sp.Expr]:
    """Expressions at whose zeros `expr` may have a kink, a jump or a pole."""
    found = {p.base for p in expr.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)}
    found |= {f.args[0] for f in expr.atoms(sp.Abs, sp.sign, sp.Heaviside, sp.log)}
    found |= {sp.cos(f.args[0]) for f in expr.atoms(sp.tan)}
    found |= {a - b for f in expr.atoms(sp.Max, sp.Min) for a in f.args for b in f.args}
    return {switch for switch in found if switch.free_symbols}


def _generic_point(land: Landscape) -> Array:
    """Coordinates of moderate size, none round: a factor that vanished there could hide a fault."""
    size = np.abs(land.sample)
    awkward = np.abs(np.log(size + 1e-300)).max(axis=1) + 1e3 * (size == size.round(3)).any(axis=1)
    return np.asarray(land.sample[awkward.argmin()])


def _grid(land: Landscape) -> Array:
    half = np.geomspace(1e-6, land.reach, 600)
    return np.concatenate([-half[::-1], [0], half])


def _extremes_of_tables(land: Landscape) -> list[Array]:
    """Where each coefficient and slope is least and greatest, among the lines of the tables.

    Scattered points would miss a short line.
    """
    base, found = _generic_point(land), []
    for axis, u in enumerate(land.model.symbols):
        at = corners(land.model, land.entries, u, _grid(land), base[None])
        if len(points := land.inside(_line(base, axis, (at[1:] + at[:-1]) / 2))):
            values = np.nan_to_num(np.hstack([land.values(points), land.slopes(points)]))
            found.append(points[np.union1d(values.argmin(axis=0), values.argmax(axis=0))])
    return found


def _suspects(land: Landscape) -> list[tuple[Array, int]]:
    """Zeros of the switches, and ends of the domain, each with an axis to probe along."""
    generic = _generic_point(land)
    bases = [generic] if land.dimension == 1 else [generic, np.zeros(land.dimension)]
    suspects = []
    for axis, ends in enumerate(zip(land.low, land.high, strict=True)):
        finite = np.array([end for end in ends if math.isfinite(end)])
        suspects += [(point, axis) for point in _line(generic, axis, finite)]

    grid = _grid(land)
    for switch in sorted(set().union(*map(_switches, land.entries)), key=sp.default_sort_key):
        function = land.compile([switch])
        axes = [i for i, u in enumerate(land.model.symbols) if u in switch.free_symbols]
        for axis, base in ((axis, base) for axis in axes[:2] for base in bases):
            sign = _signs(function, base, axis, grid)
            cells = np.flatnonzero(np.abs(np.diff(sign)) > 0)
            low = high = grid[cells := cells[np.argsort(np.abs(grid[cells]))[:6]]]
            if len(cells):
                same = partial(_has_signs, sign[cells], function, base, axis)
                low, high = crossing(same, low, grid[cells + 1])
            zeros = np.unique(np.where(sign[cells] == 0, low, high).round(20)) + 0.0
            suspects += [(point, axis) for point in _line(base, axis, zeros)]
    return suspects


def _signs(function: Callable[[Array], Array], base: Array, axis: int, at: Array) -> Array:
    return np.sign(function(_line(base, axis, at))[:, 0])


def _has_signs(signs: Array, *arguments: Any) -> Any:
    return _signs(*arguments) == signs


def _line(base: Array, axis: int, positions: Array) -> Array:
    points = np.tile(base, (len(positions), 1))
    points[:, axis] = positions
    return points
