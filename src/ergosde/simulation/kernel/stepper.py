"""The code that is generated for one equation: a scheme's steps, and sums of formulas."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import sympy as sp
from llvmlite import ir

from ergosde.schemes import Scheme
from ergosde.schemes.language import Line
from ergosde.schemes.terms import ONE, ZERO
from ergosde.simulation.kernel import levels, newton, sliding, walls
from ergosde.simulation.kernel.dense import DenseSystem
from ergosde.simulation.kernel.equation import Equation
from ergosde.simulation.kernel.events import Events
from ergosde.simulation.kernel.lanes import Function, Lanes
from ergosde.simulation.kernel.layout import (
    ABSORBED,
    GROUP,
    LEFT_DOMAIN,
    NO_ROOT,
    OFF_LEVEL,
    OVERFLOW,
)
from ergosde.simulation.kernel.lines import Lines
from ergosde.simulation.kernel.looping.memory import Data, Memory
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.registers import Registers
from ergosde.simulation.kernel.task import TaskRecord
from ergosde.simulation.kernel.terms import Terms


def generate(
    equation: Equation, scheme: Scheme, draws: int, width: int, data: Data | None = None
) -> str:
    """``layout.GENERATED``, for a scheme that takes so many increments in each step.

    With data, the implicit steps are looped, and it receives their tables.
    """
    module = ir.Module()
    _advance(Function(module, "advance", 4, width), equation, scheme, draws, data)
    _output(Function(module, "output", 2, width), equation, scheme.output_lines, draws, data)
    _redo(Function(module, "redo", 3, 1), equation, scheme.step_lines, draws)
    _redo(Function(module, "redo_output", 3, 1), equation, scheme.output_lines, draws)
    _finish(Function(module, "finish", 3, 1), equation)
    _evaluate(Function(module, "evaluate", 3, 1), equation, data, on_jumps=False)
    _evaluate(Function(module, "slide", 3, 1), equation, data, on_jumps=True)
    return str(module)


def _ends_in_root(lines: Sequence[Line]) -> bool:
    """Whether the result is the last solve's root as it stands."""
    solve = lines[-1].solve
    return solve is not None and (solve.scale, solve.shift) == (ONE, ZERO)


def _on_lanes(
    values: Lines, lines: Sequence[Line], alive: Lanes, data: Data | None, check_last: bool
) -> tuple[list[Lanes], Lanes, list[Lanes]]:
    """The result by Newton's method, whether every root was found, and the first solve's b."""
    solved, targets = [alive], list[list[Lanes]]()
    count = sum(bool(line.solve) for line in lines)

    def solve(point: Point, b: list[Lanes], weight: Lanes, stage: float) -> Point:
        if data:
            memory = Memory(values.terms.task, data, "tables")
            root, found = DenseSystem(memory, point, b, weight).solve(solved[-1])
        else:
            root, found = newton.solve(point, b, weight, solved[-1])
        targets.append(b)
        if check_last or len(targets) < count:
            found &= walls.folded(root).inside(known_finite=True)
        solved.append(found & solved[-1] if targets[1:] else found)
        return root

    result = values.run(lines, solve)
    return result, solved[-1], targets[0] if targets else result


def _advance(
    code: Function, equation: Equation, scheme: Scheme, draws: int, data: Data | None
) -> None:
    """advance(task, lane, step, stop) → the step that it reached.

    If a lane is in trouble, it stops before that step and leaves it to the driver. A call from
    inside the loop would be neater, but would cost every step its registers.
    """
    _, lane, first, stop = code.arguments
    task, d, lines = TaskRecord(code, lane), equation.dimension, scheme.step_lines
    terms, state, is_root = Terms(task, equation), task.rows("state"), _ends_in_root(lines)
    x = Registers(terms, state.read(d))
    alive, events = x.alive(), Events(x)
    events.begin(first)

    def kept_dead(values: list[Lanes]) -> list[Lanes]:
        """A path that has ended is NaN, which a user's lines may not carry on."""
        return values if scheme.is_bundled else [alive.choose(v, math.nan) for v in values]

    with code.repeat(stop - first) as k:
        step = first + k
        if equation.events:
            events.sample(step)
            events.look(step)
            terms.remember(step, x.at(step))
            alive = x.alive()
        start = x.at(step)
        values = Lines(terms, step, start, terms.increments(step, draws))
        y, solved, b = _on_lanes(values, lines, alive, data, check_last=not is_root)
        root = terms.at(step + 1, y)
        end = walls.folded(root)
        good = solved & end.inside(known_finite=is_root)
        stopped = ~good
        if equation.invariants:  # If this fails, ``finish`` repeats it and gives the cause.
            end, kept = levels.projected(start, end)
            stopped |= ~(kept & end.inside())
        gone = walls.absorbed(task, step, start, end)
        with code.rarely((alive & (gone | stopped)).any()):
            # A linear drift has no other root, so a negative cause spares the search for one.
            cause = solved.choose(LEFT_DOMAIN * (-1.0 if equation.is_linear else 1.0), NO_ROOT)
            task.rows("trouble")[0] = (alive & ~good & ~(solved & gone)).choose(cause, 0.0)
            # The driver tells an overflow by the target.
            b = b if is_root else [solved.choose(*pair) for pair in zip(y, b, strict=True)]
            for name, entries in ("state", kept_dead(start.x)), ("target", b), ("root", y):
                task.rows(name).write(entries)
            code.finish(step)
        x.set(kept_dead(end.x) if equation.events else end.x)
        events.finish(step)
        terms.remember(step + 1, x.at(step + 1))
    state.write(x.get() if equation.events else kept_dead(x.get()))
    code.finish(stop)


def _output(
    code: Function, equation: Equation, lines: Sequence[Line], draws: int, data: Data | None
) -> None:
    """output(task, step): write the group's samples, and mark the lanes that are in trouble."""
    step = code.arguments[1]
    with code.repeat(GROUP // code.width) as part:
        if lines:
            task = TaskRecord(code, part * code.width)
            terms, x = Terms(task, equation), task.rows("state").read(equation.dimension)
            values = Lines(terms, step, terms.at(step, x), terms.increments(step, draws))
            alive = x[0].equals(x[0])
            y, solved, _ = _on_lanes(values, lines, alive, data, check_last=True)
            y = walls.folded(terms.at(step, y)).x
            cause = solved.choose(OVERFLOW, NO_ROOT)
            task.rows("sample").write([alive.choose(value, math.nan) for value in y])
            task.rows("trouble")[0] = (alive & ~(solved & _finite(y))).choose(cause, 0.0)
    code.finish()


def _finite(values: Sequence[Lanes]) -> Lanes:
    return reduce(operator.and_, (abs(value) < math.inf for value in values))


def _redo(code: Function, equation: Equation, lines: Sequence[Line], draws: int) -> None:
    """redo(task, lane, step): one lane's lines again, with the safeguarded solver.

    It writes the result as the root or the sample, and returns whether there is one.
    """
    if not any(line.solve for line in lines):
        return code.finish()
    (_, lane, step), d = code.arguments, equation.dimension
    task = TaskRecord(code, lane)
    terms = Terms(task, equation)

    def solve(point: Point, b: list[Lanes], weight: Lanes, stage: float) -> Point:
        task.rows("target").write(b)
        task.set_real("weight", weight)
        task.set_real("stage", code.real(stage))
        with code.when(code.call(task.word("rescue"), *code.arguments).equals(0)):
            code.finish()
        return point.moved_to(task.rows("root").read(d))

    start = terms.at(step, task.rows("state").read(d))
    y = Lines(terms, step, start, terms.increments(step, draws)).run(lines, solve)
    end, is_step = walls.folded(terms.at(step + 1, y)), lines[-1].name == "next"
    task.rows("root" if is_step else "sample").write(y if is_step else end.x)
    with code.when((end.inside() if is_step else _finite(y)).any()):
        code.finish(1)
    return code.finish()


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
    events = Events(x := Registers(terms, start.x))
    events.look(step)
    x.set(end.x)
    events.finish(step)
    terms.remember(step + 1, x.at(step + 1))
    state.write(x.get())
    code.finish()


def _evaluate(code: Function, equation: Equation, data: Data | None, on_jumps: bool) -> None:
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
    point, weight = terms.within(step, task.real("stage"), y[:d]), task.real("weight")
    if data:
        DenseSystem(Memory(task, data, "tables"), point, b, weight).export()
    elif on_jumps:
        _export(task, *sliding.system(point, y[d:], b, weight))
    else:
        residuals, limits = newton.residual(point, b, weight), newton.tolerance(point, b, weight)
        _export(task, residuals, limits, newton.jacobian_rows(point, weight))
    with code.when(walls.folded(point).inside().any()):
        code.finish(1)
    return code.finish()


def _export(
    task: TaskRecord, residuals: list[Lanes], limits: list[Lanes], rows: list[dict[int, Lanes]]
) -> None:
    for i, row in enumerate(rows):
        task.code.store(task.word("residual"), i, residuals[i])
        task.code.store(task.word("tolerance"), i, limits[i])
        for j, value in row.items():
            task.code.store(task.word("jacobian"), i * len(rows) + j, value)


def generate_sums(
    equation: Equation, formulas: Sequence[sp.Expr], coefficients: Sequence[str], width: int
) -> str:
    """observe(task, step): add each formula to the group's totals."""
    module = ir.Module()
    code = Function(module, "observe", 2, width)
    with code.repeat(TaskRecord(code).parts()) as part:
        task = TaskRecord(code, part * width)
        values = dict(zip(coefficients, task.reals("coefficients", len(coefficients)), strict=True))
        state, totals = task.rows("shown").read(equation.dimension), task.rows("total")
        terms = Terms(task, equation)
        point = terms.at(code.arguments[1], state, **values, **terms.take_tallies())
        point = point.moved_to([point(x) for x in equation.projection.values()])
        for i, formula in enumerate(formulas):
            totals[i] += point(formula)
    code.finish()
    return str(module)
