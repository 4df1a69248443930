"""The code that is generated for one equation: a scheme's steps, and sums of formulas."""

from collections.abc import Sequence

import sympy as sp
from llvmlite import ir

from ergosde.schemes.base import Scheme, Step
from ergosde.simulation.kernel import levels, newton, sliding, walls
from ergosde.simulation.kernel.equation import Equation
from ergosde.simulation.kernel.lanes import Function, Variable
from ergosde.simulation.kernel.layout import ABSORBED, GROUP, LEFT_DOMAIN, NO_ROOT, OFF_LEVEL
from ergosde.simulation.kernel.task import Rows, TaskRecord
from ergosde.simulation.kernel.terms import Terms


def generate(equation: Equation, scheme: Scheme, width: int) -> str:
    module = ir.Module()
    _advance(Function(module, "advance", 4, width), equation, scheme)
    _finish(Function(module, "finish", 3, 1), equation)
    _evaluate(Function(module, "evaluate", 3, 1), equation, on_jumps=False)
    _evaluate(Function(module, "slide", 3, 1), equation, on_jumps=True)
    return str(module)


def _advance(code: Function, equation: Equation, scheme: Scheme) -> None:
    """advance(task, lane, step, stop) → the step that it reached.

    If a lane is in trouble, it stops before that step and leaves it to the driver. A call from
    inside the loop would be neater, but would cost every step its registers.
    """
    _, lane, first, stop = code.arguments
    task, d, m = TaskRecord(code, lane), equation.dimension, equation.noises
    terms, theta, radius = Terms(task, equation), task.real("theta"), task.real("radius")
    state, filled = task.rows("state"), task.word("filled")
    increments = Rows(task.word("increments"), lane)
    x = [Variable(value) for value in state.read(d)]
    alive = x[0].get().equals(x[0].get())
    with code.repeat(stop - first) as k:
        step = first + k
        start = terms.at(step, [variable.get() for variable in x])
        dw = [increments[(step - filled) * m + j] for j in range(m)]
        b = scheme.explicit_part(Step(start, dw, terms.h, theta, radius))
        root, solved = terms.at(step + 1, b), alive
        if scheme.implicit:
            root, solved = newton.solve(root, b, theta * terms.h, alive)
        end = walls.folded(root)
        good = solved & end.inside(known_finite=scheme.implicit)
        stopped = ~good
        if equation.invariants:  # If this fails, ``finish`` repeats it and gives the cause.
            end, kept = levels.projected(start, end)
            stopped |= ~(kept & end.inside())
        gone = walls.absorbed(task, step, start, end)
        with code.rarely((alive & (gone | stopped)).any()):
            # A linear drift has no other root, so a negative cause spares the search for one.
            cause = solved.choose(LEFT_DOMAIN * (-1.0 if equation.is_linear else 1.0), NO_ROOT)
            task.rows("trouble")[0] = (alive & ~good & ~(solved & gone)).choose(cause, 0.0)
            for name, values in ("state", start.x), ("target", b), ("root", root.x):
                task.rows(name).write(values)
            code.finish(step)
        terms.remember(step + 1, end)
        for variable, value in zip(x, end.x, strict=True):
            variable.set(value)
    state.write([variable.get() for variable in x])
    code.finish(stop)


def _finish(code: Function, equation: Equation) -> None:
    """finish(task, lane, step): take one lane to its root. Returns why the path ends, or 0."""
    _, lane, step = code.arguments
    task, d = TaskRecord(code, lane), equation.dimension
    terms, state = Terms(task, equation), task.rows("state")
    start = terms.at(step, state.read(d))
    end = walls.folded(terms.at(step + 1, task.rows("root").read(d)))
    if equation.invariants:
        end, kept = levels.projected(start, end)
        with code.when((~kept).any()):
            code.finish(OFF_LEVEL)
    with code.when(walls.absorbed(task, step, start, end).any()):
        code.finish(ABSORBED)
    if equation.invariants:
        with code.when((~end.inside()).any()):
            code.finish(LEFT_DOMAIN)
    terms.remember(step + 1, end)
    state.write(end.x)
    code.finish()


def _evaluate(code: Function, equation: Equation, on_jumps: bool) -> None:
    """evaluate(task, lane, step): one lane's implicit equation at the task's iterate.

    It writes the residual, its tolerance and the non-zero entries of its Jacobian, and returns
    whether the iterate is inside the domain.
    """
    _, lane, step = code.arguments
    task, d = TaskRecord(code, lane), equation.dimension
    if on_jumps and not equation.jumps:
        return code.finish()
    terms, size = Terms(task, equation), d + on_jumps * len(equation.jumps)
    y, b = task.reals("iterate", size), task.rows("target").read(d)
    point, weight = terms.at(step + 1, y[:d]), task.real("theta") * terms.h
    if on_jumps:
        residuals, limits, rows = sliding.system(point, y[d:], b, weight)
    else:
        residuals, limits = newton.residual(point, b, weight), newton.tolerance(point, b, weight)
        rows = newton.jacobian_rows(point, weight)
    for i in range(size):
        code.store(task.word("residual"), i, residuals[i])
        code.store(task.word("tolerance"), i, limits[i])
        for j, value in rows[i].items():
            code.store(task.word("jacobian"), i * size + j, value)
    with code.when(walls.folded(point).inside().any()):
        code.finish(1)
    return code.finish()


def generate_sums(
    equation: Equation, formulas: Sequence[sp.Expr], coefficients: Sequence[str], width: int
) -> str:
    """observe(task, step): add each formula to the group's totals."""
    module = ir.Module()
    code = Function(module, "observe", 2, width)
    with code.repeat(GROUP // width) as part:
        task = TaskRecord(code, part * width)
        values = dict(zip(coefficients, task.reals("coefficients", len(coefficients)), strict=True))
        state, totals = task.rows("state").read(equation.dimension), task.rows("total")
        point = Terms(task, equation).at(code.arguments[1], state, **values)
        point = point.moved_to([point(x) for x in equation.projection.values()])
        for i, formula in enumerate(formulas):
            totals[i] += point(formula)
    code.finish()
    return str(module)
