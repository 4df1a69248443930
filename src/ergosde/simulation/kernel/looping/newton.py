"""Newton's method with backtracking, on lanes, for y − w μ(y) = b."""

import math

from ergosde.model.loops import Loops
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import TINY, TOLERANCE
from ergosde.simulation.kernel.looping.formulas import evaluate, pattern_of
from ergosde.simulation.kernel.looping.linear import System
from ergosde.simulation.kernel.looping.memory import Largest, Memory, Vector
from ergosde.simulation.kernel.point import Point

ITERATIONS = 200
LAST_CORRECTION = 1e-8
"""After a correction of this relative size, what remains is below the tolerance. On a stiff field
rounding keeps the residual itself above that."""
NEAR = 1e-6
"""From this relative residual on, a correction is taken even if the residual does not fall."""
_NEGLIGIBLE = 1e-100
"""An array that is this far below another counts as 0, which no solve gives exactly."""


def solve(
    memory: Memory,
    drift: Loops,
    blocks: list[slice],
    point: Point,
    equation: tuple[Vector, Lanes],
    y: Vector,
    alive: Lanes,
) -> Lanes:
    """Take y from a guess to the root for b and w, and return whether each lane has got there.

    Each array is judged in its own units, by its largest entry. A lane that has converged is
    frozen, so its result does not depend on its neighbours.
    """
    code, d, (b, weight) = memory.code, drift.dimension, equation
    system, r, step = System(memory, pattern_of(drift)), memory.vector(drift.size), memory.vector(d)
    memory.fill(step, d, lambda i: -y[i])  # Where the drift overflows at the guess, towards 0.
    done, before_fold = Variable(~alive), Variable(alive)
    best, units = Variable(code.real(math.inf)), [Variable(code.real(math.inf)) for _ in blocks]
    with code.repeat(ITERATIONS):
        evaluate(memory, drift, point, y, r, (system, weight))
        memory.fill(r, slice(d, drift.size), lambda i: 0.0)
        found = [(Largest(memory), Largest(memory)) for _ in blocks]
        for sites, (residual, size) in zip(blocks, found, strict=True):
            with memory.each(sites) as i:
                r[i] = (-weight).times_plus(r[i], y[i] - b[i])
                residual.add(r[i])
                size.add(abs(y[i]) + abs(b[i]))
        merit, is_root = code.real(0), alive
        floor = sum((_NEGLIGIBLE * (a.get() + c.get()) for a, c in found), code.real(TINY))
        for (residual, size), unit in zip(found, units, strict=True):
            is_root &= residual.get() < size.get().times_plus(TOLERANCE, floor)
            unit.set(
                (unit.get() < math.inf).choose(unit.get(), size.get() + residual.get() + floor)
            )
            merit += residual.get() / unit.get()
        done.set(frozen := done.get() | is_root)
        code.break_unless((~frozen).any())
        is_better = (merit < best.get()) | (merit < NEAR)
        best.set(is_better.choose(merit, best.get()))
        moves = is_better & ~frozen
        positive, is_last = system.solve(r, moves)
        before_fold.set((moves & positive) | (~moves & before_fold.get()))
        for sites in blocks:
            correction, size = Largest(memory), Largest(memory)
            with memory.each(sites) as i:
                step[i] = change = is_better.choose(r[i], 0.5 * step[i])
                y[i] = later = frozen.choose(y[i], y[i] + is_better.choose(-change, change))
                correction.add(change)
                size.add(later)
            is_last &= correction.get() < size.get().times_plus(LAST_CORRECTION, floor)
        done.set(frozen | (moves & is_last))
        code.break_unless((~done.get()).any())
    return done.get() & before_fold.get()
