"""The projection of a step onto the level set of the conserved quantities."""

import operator
from collections.abc import Iterable
from functools import reduce

import sympy as sp

from ergosde.model.survey.invariants import SAME_LEVEL, Invariant
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import ROUNDING, TINY
from ergosde.simulation.kernel.point import Point

SWEEPS = 12
"""The most that are made. Each about squares the error, and one is exact for a single quadric."""
Vector = dict[int, Lanes]


def _sum(terms: Iterable[Lanes]) -> Lanes:
    return reduce(operator.add, terms)


def _dot(a: Vector, b: Vector) -> Lanes:
    return _sum(a[i] * b[i] for i in a if i in b)


def _gradient(invariant: Invariant, point: Point) -> Vector:
    return {i: point(slope) for i, slope in invariant.gradient.items()}


def _excess(invariant: Invariant, start: Point, end: Point) -> tuple[Lanes, Lanes]:
    """I(end) less its level, or 0 where it is not conserved; and what rounding can explain.

    The trapezoidal rule is exact for a quadric, and cancels no large terms.
    """
    before, after = _gradient(invariant, start), _gradient(invariant, end)
    excess = 0.5 * _sum((before[i] + after[i]) * (end.x[i] - start.x[i]) for i in after)
    size = _sum(abs(before[i] * start.x[i]) for i in before)
    if invariant.level is not None:
        offset = start(invariant.expr) - invariant.level
        excess = (abs(offset) <= SAME_LEVEL * size).choose(excess + offset, 0.0)
    return excess, ROUNDING * (size + _sum(abs(after[i] * end.x[i]) for i in after))


def _metric(point: Point) -> Vector:
    """D: from the quadrics' diagonals, each over its squared radius; elsewhere xᵢ²."""
    weights: dict[int, list[Lanes]] = {}
    for invariant in point.model.invariants:
        slopes = invariant.gradient
        diagonal = {i: abs(q) for i, e in slopes.items() if (q := e.diff(invariant.symbols[i]))}
        radius = point(sp.Add(*(slopes[i] ** 2 / q for i, q in diagonal.items())))
        for i, q in diagonal.items():
            weights.setdefault(i, []).append(point(q) / (radius + TINY))
    return {i: 1.0 / _sum(weights[i]) if i in weights else x * x for i, x in enumerate(point.x)}


def _sweep(start: Point, end: Point) -> Point:
    """Restore each quantity in turn, along a direction that is tangent to the earlier ones."""
    metric = _metric(end)
    earlier: list[tuple[Vector, Vector]] = []
    for invariant in start.model.invariants:
        normal = _gradient(invariant, end)
        way = {i: metric[i] * slope for i, slope in normal.items()}
        for other, along in earlier:
            if other.keys() & way.keys():
                share = _dot(other, way) / (_dot(other, along) + TINY)
                way |= {i: way[i] - share * v if i in way else -share * v for i, v in along.items()}
        earlier.append((normal, way))
        (c, rounding), b = _excess(invariant, start, end), _dot(normal, way)
        # The nearer root of a t² + b t + c, in which b is not negative.
        symbols, tip = invariant.symbols, end.moved_to([way.get(i, c) for i in range(len(end.x))])
        bend = {
            i: tip(e.as_independent(*symbols, as_Add=True)[1])
            for i, e in invariant.gradient.items()
        }
        ratio = c / b
        t = -2.0 * ratio / (1.0 + abs(1.0 - 2.0 * ratio * _dot(bend, way) / b).sqrt())
        t = ((abs(c) > rounding / 64.0) & (b > 0.0)).choose(t, 0.0)
        end = end.moved_to([x + t * way[i] if i in way else x for i, x in enumerate(end.x)])
    return end


def projected(start: Point, end: Point) -> tuple[Point, Lanes]:
    """The end of a step, on the level set of its start; and whether it got there.

    A lane that has got there is left alone, so that it does not depend on its neighbours.
    """
    code, y = end.x[0].code, [Variable(x) for x in end.x]
    kept = Variable(code.real(0) > 0.0)
    with code.repeat(SWEEPS):
        # New points, since values that are computed in the loop do not outlive it.
        origin, old = start.moved_to(start.x), [variable.get() for variable in y]
        moved = _sweep(origin, end.moved_to(old))
        for variable, before, after in zip(y, old, moved.x, strict=True):
            variable.set(kept.get().choose(before, after))
        errors = (_excess(invariant, origin, moved) for invariant in start.model.invariants)
        kept.set(kept.get() | reduce(operator.and_, (abs(e) <= limit for e, limit in errors)))
        code.break_unless((~kept.get() & start.x[0].equals(start.x[0])).any())
    return end.moved_to([variable.get() for variable in y]), kept.get()
