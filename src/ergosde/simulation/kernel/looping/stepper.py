"""The code that is generated for a large model: a scheme's steps, and sums of formulas."""

import math
from collections.abc import Sequence

import sympy as sp
from llvmlite import ir

from ergosde.model.arrays import Arrays
from ergosde.model.indexed import on_sites
from ergosde.model.loops import Loops
from ergosde.schemes import Scheme
from ergosde.simulation.kernel import walls
from ergosde.simulation.kernel.equation import Equation, bound_symbols
from ergosde.simulation.kernel.lanes import Function, Lanes, Variable
from ergosde.simulation.kernel.layout import GENERATED, LEFT_DOMAIN, NO_ROOT, OVERFLOW
from ergosde.simulation.kernel.looping.formulas import evaluate
from ergosde.simulation.kernel.looping.lines import ArrayLines
from ergosde.simulation.kernel.looping.memory import Data, Largest, Memory, Vector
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


def _state(memory: Memory, arrays: Arrays, name: str, length: int = 0) -> tuple[Vector, int]:
    """A copy of the lanes' rows, which lie too far apart for the cache."""
    d = sum(block.size for block in arrays.variables.values())
    x = memory.vector(max(d, length))
    memory.fill(x, d, memory.task.rows(name).__getitem__)
    return x, d


def _fold(lines: ArrayLines, y: Vector) -> tuple[Lanes, Lanes]:
    """Apply the walls. Returns whether y is finite, and whether it is within the open ends."""
    memory, point = lines.memory, lines.terms.at(lines.step, [])
    inside, largest = Variable(lines.solved), Largest(memory)
    for k, (sites, ends) in enumerate(zip(lines.blocks, point.model.ends, strict=True)):
        low, high = map(point, bound_symbols(k))
        with memory.each(sites) as i:
            y[i] = value = walls.fold(y[i], ends, low, high)
            largest.add(value)
            for kind, is_within in zip(ends, (value > low, value < high), strict=True):
                inside.set(inside.get() & is_within if kind == "open" else inside.get())
    return largest.get(), inside.get()


def _advance(
    code: Function, equation: Equation, arrays: Arrays, scheme: Scheme, draws: int, data: Data
) -> None:
    _, lane, first, stop = code.arguments
    task = TaskRecord(code, lane)
    memory, terms = Memory(task, data, "tables"), Terms(task, equation)
    x, d = _state(memory, arrays, "state")
    with code.repeat(stop - first) as k:
        alive = x[0].equals(x[0])
        code.break_unless(alive.any())
        lines = ArrayLines(memory, terms, arrays, first + k, x, draws)
        largest, inside = _fold(lines, y := lines.run(scheme.step_lines))
        goes_on = alive & inside & (largest < math.inf)
        with code.rarely((ends := alive & ~goes_on).any()):
            last, before = task.rows("last"), Largest(memory)
            with memory.each(d) as i:
                last[i] = ends.choose(x[i], last[i])
                before.add(x[i])
            is_vast = largest.equals(math.inf) | (before.get() > _VAST)
            overflow, outside, no_root, step = (
                code.word(n).spread().bits() for n in (OVERFLOW, LEFT_DOMAIN, NO_ROOT, first + k)
            )
            cause = is_vast.choose(overflow, lines.solved.choose(outside, no_root))
            for name, value in ("cause", cause), ("failed_step", step):
                task.rows(name)[0] = ends.choose(value, task.rows(name)[0])
        memory.fill(x, d, lambda i: goes_on.choose(y[i], math.nan))
    memory.fill(task.rows("state"), d, x.__getitem__)
    code.finish(stop)


def _output(
    code: Function, equation: Equation, arrays: Arrays, scheme: Scheme, draws: int, data: Data
) -> None:
    if scheme.output_lines:
        with code.repeat(TaskRecord(code).parts()) as part:
            task = TaskRecord(code, part * code.width)
            memory = Memory(task, data, "tables")
            x, d = _state(memory, arrays, "state")
            lines = ArrayLines(memory, Terms(task, equation), arrays, code.arguments[1], x, draws)
            largest, _ = _fold(lines, y := lines.run(scheme.output_lines))
            alive, is_sound = x[0].equals(x[0]), lines.solved & (largest < math.inf)
            memory.fill(task.rows("sample"), d, lambda i: alive.choose(y[i], math.nan))
            cause = lines.solved.choose(OVERFLOW, NO_ROOT)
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
        point = Terms(task, equation).at(code.arguments[1], [], **values)
        z, _ = _state(memory, arrays, "shown", loops.size)
        evaluate(memory, loops, point, z, results := memory.vector(loops.results))
        memory.fill(totals, loops.results, lambda i: totals[i] + results[i])
    code.finish()
    return str(module), data
