"""Newton's method on lanes, for y − w μ(y) = b."""

import math
import operator
from collections import defaultdict
from functools import lru_cache, reduce

import sympy as sp

from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import ROUNDING, TINY, TOLERANCE
from ergosde.simulation.kernel.point import Point

EXTRA_ITERATIONS = 20
"""The further iterations after which a lane goes to the safeguarded solver."""
MANY = 5
"""From this many variables on, a correction on the diagonal alone comes first."""
SERIES_DEGREES = 8, 5, 3
"""The terms with which ``nearby`` follows each correction, as those get shorter."""
_WEIGHT = sp.Symbol("w")


def solve(start: Point, b: list[Lanes], weight: Lanes, alive: Lanes) -> tuple[Point, Lanes]:
    """The root, and whether each lane has converged to it.

    A lane that has converged is frozen, so its result does not depend on its neighbours.
    """
    model, code = start.model, weight.code
    point = start.moved_to(b)
    # Nearly every nonlinear step needs a second correction, so it goes untested. Reusing the
    # factors for it is no faster, since a third is then needed more often.
    is_linear = model.is_linear
    degrees = list(SERIES_DEGREES[::2])
    if not is_linear and model.dimension >= MANY and not model.drift_jacobian.is_diagonal():
        # Among so many components some lane would need a third. A diagonal one first is cheaper.
        terms = zip(point.x, residual(point, b, weight), jacobian_rows(point, weight), strict=True)
        first, *degrees = SERIES_DEGREES
        point = point.corrected_to([y - r / row[i] for i, (y, r, row) in enumerate(terms)], first)
    for degree in degrees[: 1 if is_linear else 2]:
        corrected, inverse = _correct(point, residual(point, b, weight), weight)
        point = point.corrected_to(corrected, degree)
    if model.dimension == 1 and not is_linear and model.mu[0].is_polynomial(*model.symbols):
        # Here a third, with the last slope, costs less than the test that would call for it.
        point = point.moved_to([(-residual(point, b, weight)[0]).times_plus(*inverse, *point.x)])

    r = residual(point, b, weight)
    y, residuals = [Variable(value) for value in point.x], [Variable(value) for value in r]
    solved = Variable(_pivots_positive(inverse) & _within(r, tolerance(point, b)))
    # Estimating the rounding error is left to the few steps that get past the first loop.
    # On a jump, Newton's method would go back and forth for all of them.
    for count, rounding in (2, None), (1 if model.jumps else EXTRA_ITERATIONS, weight):
        with code.repeat(count):
            done = solved.get()
            code.break_unless((alive & ~done).any())
            old = start.moved_to([variable.get() for variable in y])
            new, inverse = _correct(old, [variable.get() for variable in residuals], weight)
            new = [done.choose(*pair) for pair in zip(old.x, new, strict=True)]
            point = old.corrected_to(new, SERIES_DEGREES[1])
            r = residual(point, b, weight)
            for variable, value in zip(y + residuals, point.x + r, strict=True):
                variable.set(value)
            solved.set(
                done | (_pivots_positive(inverse) & _within(r, tolerance(point, b, rounding)))
            )
    return start.moved_to([variable.get() for variable in y]), solved.get()


@lru_cache(maxsize=4096)
def _implicit_form(
    own: sp.Expr, term: sp.Expr, y: sp.Symbol, symbols: tuple[sp.Symbol, ...]
) -> sp.Expr:
    """own − w term, with w moved into the coefficients and y factored out where it can be.

    Coefficients are computed once, outside the loop, and y − w(1 − y − y³) takes three operations.
    """
    coefficients: dict[sp.Expr, sp.Expr] = defaultdict(int)
    pending = [(sp.S.One, own), (-_WEIGHT, term)]
    while pending:
        factor, expr = pending.pop()
        constant, rest = expr.as_independent(*symbols, as_Add=False)
        if rest.is_Add:
            pending += [(factor * constant, part) for part in rest.args]
        elif constant != 0:
            coefficients[rest] += factor * constant
    inner, outer = [], []
    for rest, coefficient in coefficients.items():
        power = sp.sympify(rest.as_powers_dict().get(y, 0))
        if power.is_Integer and power > 0:
            inner.append(coefficient * (rest / y))
        else:
            outer.append(coefficient * rest)
    return sp.Add(*outer) + y * sp.Add(*inner)


def residual(point: Point, b: list[Lanes], weight: Lanes) -> list[Lanes]:
    symbols = point.model.symbols
    targets = sp.symbols(f"b:{len(b)}")
    point.define({_WEIGHT: weight, **dict(zip(targets, b, strict=True))})
    terms = zip(symbols, point.model.mu, targets, strict=True)
    return [point(_implicit_form(y, mu, y, symbols) - target) for y, mu, target in terms]


def tolerance(point: Point, b: list[Lanes], weight: Lanes | None = None) -> list[Lanes]:
    """The residual to accept. Given the weight, it allows for rounding in the drift too."""
    terms = zip(point.x, b, strict=True)
    limits = [(abs(y) + abs(target)).times_plus(TOLERANCE, TINY) for y, target in terms]
    if weight is None:
        return limits
    sizes = zip(map(point.magnitude, point.model.mu), limits, strict=True)
    limits = [size.times_plus(weight * ROUNDING, limit) for size, limit in sizes]
    return [(limit < math.inf).choose(limit, 0.0) for limit in limits]


def _within(r: list[Lanes], limits: list[Lanes]) -> Lanes:
    return reduce(operator.and_, (abs(a) < limit for a, limit in zip(r, limits, strict=True)))


def jacobian_rows(point: Point, weight: Lanes) -> list[dict[int, Lanes]]:
    """The non-zero entries of I − w Dμ."""
    symbols = point.model.symbols
    point.define({_WEIGHT: weight})
    return [
        {
            j: point(_implicit_form(sp.Integer(i == j), entry, symbols[j], symbols))
            for j, entry in enumerate(row)
            if i == j or entry != 0
        }
        for i, row in enumerate(point.model.drift_jacobian.tolist())
    ]


def _correct(
    point: Point, residuals: list[Lanes], weight: Lanes
) -> tuple[list[Lanes], list[Lanes]]:
    """One Newton step, by elimination on the Jacobian's non-zero entries; and the inverse pivots.

    No pivoting is needed while w Dμ has its symmetric part below I. Elsewhere a lane with a bad
    pivot goes to the safeguarded solver.
    """
    rows, r = jacobian_rows(point, weight), list(residuals)
    order, inverse = _elimination_order(tuple(map(frozenset, rows))), {}
    for place, k in enumerate(order):
        inverse[k] = 1.0 / rows[k].pop(k)
        for i in (i for i in order[place + 1 :] if k in rows[i]):
            factor = -rows[i].pop(k) * inverse[k]
            r[i] = factor.times_plus(r[k], r[i])
            for j, entry in rows[k].items():
                rows[i][j] = (
                    factor.times_plus(entry, rows[i][j]) if j in rows[i] else factor * entry
                )
    for k in reversed(order):
        for j, entry in rows[k].items():
            r[k] = (-entry).times_plus(r[j] * inverse[j], r[k])
    corrected = [(-r[k]).times_plus(inverse[k], y) for k, y in enumerate(point.x)]
    return corrected, list(inverse.values())


@lru_cache(maxsize=64)
def _elimination_order(pattern: tuple[frozenset[int], ...]) -> list[int]:
    """Markowitz's order, which fills in least. Among equals, the pivot that is ready soonest goes
    first, so that a chain is eliminated from both ends and its divisions overlap."""
    rows, ready, order = dict(enumerate(map(set, pattern))), [0] * len(pattern), []
    while rows:
        users = {k: [i for i, row in rows.items() if k in row and i != k] for k in rows}
        order.append(k := min(rows, key=lambda k: ((len(rows[k]) - 1) * len(users[k]), ready[k])))
        for i in users[k]:
            rows[i], ready[i] = (rows[i] | rows[k]) - {k}, max(ready[i], ready[k] + 1)
        del rows[k]
    return order


def _pivots_positive(inverse: list[Lanes]) -> Lanes:
    """Whether every pivot is positive.

    Past a fold of y − w μ(y), a root belongs to a spurious branch, on which an exploding path would
    bounce for ever.
    """
    return reduce(operator.and_, (pivot >= 0.0 for pivot in inverse))
