"""The operations of a step, counted from the formulas, so that every machine plans the same."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ergosde.model.sde import Model
from ergosde.schemes import Scheme

UNIT = 80
"""The operations that take as long as a path-step of a polynomial 1-D model. A cubic has fewer."""
DIVISION, ROOT, FUNCTION = 4, 8, 25
"""A division, a square root and a transcendental function, in multiplications."""
ITERATIONS = 3
"""Of Newton's method, in a typical step of a nonlinear drift."""
CHECKS = 4
"""For each variable in each evaluation: the update, and the tests of convergence and the domain."""


def _cost(node: sp.Expr) -> int:
    if node.is_Pow and node.exp.is_Rational and node.exp.q in (1, 2, 4):
        power = node.exp
        return abs(power.p).bit_length() - 1 + ROOT * (power.q // 2) + DIVISION * (power.p < 0)
    if node.is_Pow:
        return 2 * FUNCTION
    is_cheap = not node.is_Function or type(node).__name__ in ("Abs", "sign", "where")
    return max(1, len(node.args) - 1) if is_cheap else FUNCTION


def _operations(formulas: Iterable[sp.Expr], constants: set[sp.Symbol]) -> int:
    """Shared subexpressions count once, and those of the parameters alone not at all."""
    varying: dict[sp.Expr, bool] = {}

    def visit(node: sp.Expr) -> bool:
        if node not in varying:
            below = [visit(argument) for argument in node.args]
            varying[node] = any(below) or (node.is_Symbol and node not in constants)
        return varying[node]

    for formula in formulas:
        visit(formula)
    return sum(_cost(node) for node, varies in varying.items() if varies and node.args)


def _elimination(pattern: list[set[int]]) -> int:
    """A linear solve with these non-zeros in each row, which takes the shortest rows first."""
    rows, count = dict(enumerate(pattern)), 0
    while rows:
        pivot = rows.pop(k := min(rows, key=lambda i: len(rows[i]))) - {k}
        users = [i for i, row in rows.items() if k in row]
        rows |= {i: (rows[i] | pivot) - {k} for i in users}
        count += DIVISION + len(pivot) + len(users) * (len(pivot) + 2)
    return count


@lru_cache(maxsize=64)
def extra_work(model: Model, scheme: Scheme, implicit: bool) -> float:
    """The cost of a step's arithmetic, beyond that of a cubic in each variable."""
    constants, state = set(model.parameter_symbols), set(model.symbols)
    drift, noise = list(model.mu), list(model.g.todok().values())
    parts = {part for line in scheme.step_lines for part in line.whole.parts}
    drifts = sum(part.kind in ("f", "force") for part in parts)
    noises = sum(part.kind in ("g", "milstein", "levy", "Lg") for part in parts)
    solves = implicit * sum(bool(line.solve) for line in scheme.step_lines)
    count, checks = noises * (_operations(noise, constants) + len(noise)), CHECKS * model.dimension
    if solves:
        jacobian = model.drift_jacobian
        pattern = [{j for j, e in enumerate(row) if e != 0} for row in jacobian.tolist()]
        iteration = _operations([*drift, *jacobian], constants) + _elimination(pattern) + checks
        count += solves * iteration * (1 if state.isdisjoint(jacobian.free_symbols) else ITERATIONS)
    # Beside a solve, one more value of the drift hardly counts.
    plain = drifts - 2 * solves if solves else drifts - (scheme.theta is None)
    count += max(0, plain) * (_operations(drift, constants) + checks)
    return max(0.0, count / UNIT - model.dimension)
