"""The operations of a step, counted from the formulas, so that every machine plans the same."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from ergosde.model.calculus import elimination_work
from ergosde.model.indexed import averaged
from ergosde.model.loops import Loops
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of
from ergosde.schemes import DEFAULT, SCHEMES, Scheme

UNIT = 80
"""The operations that take as long as a path-step of a polynomial 1-D model. A cubic has fewer."""
DIVISION, ROOT, FUNCTION = 4, 8, 25
"""A division, a square root and a transcendental function, in multiplications."""
ITERATIONS = 3
"""Of Newton's method, in a typical step of a nonlinear drift."""
CHECKS = 4
"""For each variable in each evaluation: the update, and the tests of convergence and the domain."""
EXACT_SOLVE, ITERATIVE_SOLVE = 6, 24
"""For each entry of a large model's matrix."""
LARGE_STEP = 8192
EVENT, STABLE_DRAW = 2, 2
"""In path-steps: watching or firing one site of an event, and a stable increment."""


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


def _loop_work(model: Model, drifts: int, noises: int, solves: int) -> float:
    """The same for a large model, whose loops also fetch and store each operand."""
    from ergosde.simulation.kernel.looping.formulas import pattern_of

    constants, indices = (
        set(model.parameter_symbols),
        [b.indices for b in model.arrays.variables.values()],
    )
    drift, noise = (
        Loops(model.arrays, list(zip(each, indices, strict=True)))
        for each in (model.mu, model.g.diagonal())
    )

    def operations(loops: Loops) -> int:
        return sum(
            loop.turns * _operations((term.expr for term in loop.terms), constants)
            + loop.turns * CHECKS * (len(loop.reads) + len(loop.terms))
            for loop in loops.loops
        )

    count = drifts * operations(drift) + noises * operations(noise)
    if solves:
        pattern = pattern_of(drift)
        per_entry = EXACT_SOLVE if pattern.is_exact else ITERATIVE_SOLVE
        count += solves * (ITERATIONS + 1) * (operations(drift) + per_entry * pattern.slots)
    return count / UNIT


def jump_work(model: Model, h: float, draws: int) -> float:
    """What events and stable noise add to a step. Rates are taken at the model's equilibria."""
    sites = sum(event.sites for event in model.events)
    return STABLE_DRAW * draws * bool(model.stability) + EVENT * (sites + h * _firings(model))


@lru_cache(maxsize=64)
def _firings(model: Model) -> float:
    clocks = (event for event in model.events if event.trigger == "rate")
    if not (rates := [averaged(r) * e.sites / len(e.tests) for e in clocks for r in e.tests]):
        return 0.0
    x = survey_of(model).equilibria
    found = model.numeric(rates)(x, 0.0, x[:, [delay.variable for delay in model.delays]], 0)
    return float(np.nan_to_num(found, posinf=0).clip(min=0).sum(axis=1).min())


def effort(model: Model) -> float:
    """The factor on default budgets. Beyond a thousand sites, they grow with the cost of a step."""
    return max(1.0, extra_work(model, SCHEMES[DEFAULT], True) / LARGE_STEP) if model.is_large else 1


@lru_cache(maxsize=64)
def extra_work(model: Model, scheme: Scheme, implicit: bool) -> float:
    """The cost of a step's arithmetic, beyond that of a cubic in each variable."""
    constants, state = set(model.parameter_symbols), set(model.symbols)
    drift, noise = list(model.mu), list(model.g.todok().values())
    parts = {part for line in scheme.step_lines for part in line.whole.parts}
    drifts = sum(part.kind in ("f", "force") for part in parts)
    noises = sum(part.kind in ("g", "milstein", "levy", "Lg") for part in parts)
    solves = implicit * sum(bool(line.solve) for line in scheme.step_lines)
    if model.is_large:
        return _loop_work(model, max(0, drifts - 2 * solves), noises, solves)
    count, checks = noises * (_operations(noise, constants) + len(noise)), CHECKS * model.dimension
    if solves:
        jacobian = model.drift_jacobian
        pattern = [{j for j, e in enumerate(row) if e != 0} for row in jacobian.tolist()]
        iteration = _operations([*drift, *jacobian], constants) + checks
        iteration += elimination_work(pattern) + DIVISION * model.dimension
        count += solves * iteration * (1 if state.isdisjoint(jacobian.free_symbols) else ITERATIONS)
    # Beside a solve, one more value of the drift hardly counts.
    plain = drifts - 2 * solves if solves else drifts - (scheme.theta is None)
    count += max(0, plain) * (_operations(drift, constants) + checks)
    return max(0.0, count / UNIT - model.dimension)
