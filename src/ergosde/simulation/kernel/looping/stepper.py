"""The code that is generated for a large model: a scheme's steps, and sums of formulas."""

import math
from collections.abc import Sequence

import sympy as sp
from llvmlite import ir

from ergosde.model.arrays import Arrays
from ergosde.model.indexed import on_sites
from ergosde.model.loops import Loops
from ergosde.schemes import Scheme
from ergosde.simulation.kernel.equation import Equation
from ergosde.simulation.kernel.events import Events
from ergosde.simulation.kernel.lanes import Function
from ergosde.simulation.kernel.layout import GENERATED, LEFT_DOMAIN, NO_ROOT, OVERFLOW
from ergosde.simulation.kernel.looping.lines import ArrayLines
from ergosde.simulation.kernel.looping.memory import Data, Largest, Memory
from ergosde.simulation.kernel.looping.state import Sites
from ergosde.simulation.kernel.task import TaskRecord
from ergosde.simulation.kernel.terms import Terms

_VAST = 1e30
"""A step from beyond this that gives no number has overflowed, and not left a formula's domain."""


def generate(
    equation: Equation, arrays: Arrays, scheme: Scheme, draws: int, width: int
) -> tuple[str, Data]:
    """``layout.GENERATED``. No step is left to the driver, whose solver is dense."""
    module, data = ir.Module(), Data()
    _advance(Function(module, "advance", 4, width), equation, arrays, scheme, draws, data)
    _output(Function(module, "output", 2, width), equation, arrays, scheme, draws, data)
    for name in (name for name in GENERATED if name not in ("advance", "output")):
        Function(module, name, 3, 1).finish()
    return str(module), data


def _sites(task: TaskRecord, equation: Equation, arrays: Arrays, data: Data) -> Sites:
    return Sites(Memory(task, data, "tables"), Terms(task, equation), arrays)


def _advance(
    code: Function, equation: Equation, arrays: Arrays, scheme: Scheme, draws: int, data: Data
) -> None:
    _, lane, first, stop = code.arguments
    state = _sites(task := TaskRecord(code, lane), equation, arrays, data)
    memory, x, events = state.memory, state.x, Events(state)
    events.begin(first)
    with code.repeat(stop - first) as k:
        code.break_unless(state.alive().any())
        events.sample(step := first + k)
        events.look(step)
        lines = ArrayLines(state, step, draws)
        size, inside = state.fold(y := lines.run(scheme.step_lines), step)
        goes_on = inside & lines.solved
        with code.rarely((state.alive() & ~goes_on).any()):
            before = Largest(memory)
            with memory.each(state.d) as i:
                before.add(x[i])
            is_vast = size.equals(math.inf) | (before.get() > _VAST)
            cause = is_vast.choose(OVERFLOW, lines.solved.choose(LEFT_DOMAIN, NO_ROOT))
            state.end(goes_on.choose(0, cause), step)
        memory.fill(x, state.d, lambda i: goes_on.choose(y[i], math.nan))
        events.finish(step)
    memory.fill(task.rows("state"), state.d, x.__getitem__)
    code.finish(stop)


def _output(
    code: Function, equation: Equation, arrays: Arrays, scheme: Scheme, draws: int, data: Data
) -> None:
    if scheme.output_lines:
        with code.repeat(TaskRecord(code).parts()) as part:
            state = _sites(task := TaskRecord(code, part * code.width), equation, arrays, data)
            lines, alive = ArrayLines(state, step := code.arguments[1], draws), state.alive()
            size, _ = state.fold(y := lines.run(scheme.output_lines), step)
            state.memory.fill(task.rows("sample"), state.d, lambda i: alive.choose(y[i], math.nan))
            cause, is_sound = (
                lines.solved.choose(OVERFLOW, NO_ROOT),
                lines.solved & (size < math.inf),
            )
            task.rows("trouble")[0] = (alive & ~is_sound).choose(cause, 0.0)
    code.finish()


def generate_sums(
    equation: Equation,
    arrays: Arrays,
    formulas: Sequence[sp.Expr],
    coefficients: Sequence[str],
    width: int,
) -> tuple[str, Data]:
    """observe(task, step): add each formula to the group's totals."""
    module, data = ir.Module(), Data()
    code = Function(module, "observe", 2, width)
    loops = Loops(arrays, [(on_sites(sp.S(each), equation.projection), ()) for each in formulas])
    with code.repeat(TaskRecord(code).parts()) as part:
        task = TaskRecord(code, part * width)
        memory, totals = Memory(task, data, "sum_tables"), task.rows("total")
        values = dict(zip(coefficients, task.reals("coefficients", len(coefficients)), strict=True))
        state = Sites(memory, terms := Terms(task, equation), arrays, "shown")
        results = state.results(loops, code.arguments[1], None, **values, **terms.take_tallies())
        memory.fill(totals, loops.results, lambda i: totals[i] + results[i])
    code.finish()
    return str(module), data
