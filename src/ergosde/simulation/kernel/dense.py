"""The implicit step of many single variables that all depend on each other.

Written out, its elimination would take minutes to compile. Here the drift is rolled up into loops,
and so is the elimination. Each long sum in the drift is a further unknown.
"""

import math

from ergosde.model.arrays import Places
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import ROUNDING, TINY, TOLERANCE
from ergosde.simulation.kernel.looping.formulas import evaluate
from ergosde.simulation.kernel.looping.memory import Largest, Memory
from ergosde.simulation.kernel.newton import EXTRA_ITERATIONS
from ergosde.simulation.kernel.point import Point

CONTRACTION = 0.5
"""Fixed-point iteration goes on while each round leaves at most this share of the residual."""
_ROUNDS = 40
"""Enough to reach the tolerance at that rate."""


class DenseSystem:
    """y − w μ(y) = b, from the guess that a point holds."""

    def __init__(self, memory: Memory, point: Point, b: list[Lanes], weight: Lanes) -> None:
        self.memory, self.code, self.point, self.weight = memory, memory.code, point, weight
        self.drift, self.d = point.model.rolled, point.model.dimension
        self.n = self.drift.size
        self.y, self.b, self.residual, self.limits = (memory.vector(self.n) for _ in range(4))
        self.matrix = memory.vector(self.n**2)
        self.y.write(point.x)
        self.b.write(b)

    def slot(self, rows: Places, columns: Places) -> Places:
        return rows * self.n + columns

    def reset(self) -> None:
        self.memory.fill(self.matrix, self.n**2, lambda i: 0.0)
        with self.memory.each(self.n) as i:
            self.matrix[i * (self.n + 1)] = self.code.real(1)

    def _evaluate(self, with_slopes: bool) -> Lanes:
        """Set the residuals and their limits at y, and return the largest ratio of the two."""
        memory, y, r, worst = self.memory, self.y, self.residual, Largest(self.memory)
        evaluate(memory, self.drift, self.point, y, r, (self, self.weight) if with_slopes else None)
        with memory.each(self.d) as i:
            r[i] = (-self.weight).times_plus(r[i], y[i] - self.b[i])
            limit = Variable((abs(y[i]) + abs(self.b[i])).times_plus(TOLERANCE, TINY))
            if with_slopes:  # They tell what rounding in a stiff drift can explain.
                with memory.each(self.n) as j:
                    size = abs(self.matrix[i * self.n + j] * y[j])
                    limit.set((size < math.inf).choose(size, 0.0).times_plus(ROUNDING, limit.get()))
            self.limits[i] = limit.get()
            worst.add(r[i] / limit.get())
        return worst.get()

    def _eliminate(self, first: int, stop: int) -> None:
        """Take these unknowns out of the rows above, last first. Their pivots are left inverted."""
        code, r = self.code, self.residual
        with self.memory.each(stop - first) as back:
            pivots = self.matrix.after((k := code.word(stop - 1) - back) * self.n)
            pivots[k] = inverse = 1.0 / pivots[k]
            with code.repeat(k) as i:
                row = self.matrix.after(i * self.n)
                with code.when((~row[k].equals(0)).any()):
                    factor = -row[k] * inverse
                    r[i] = factor.times_plus(r[k], r[i])
                    with code.repeat(k) as j:
                        row[j] = factor.times_plus(pivots[j], row[j])

    def solve(self, alive: Lanes) -> tuple[Point, Lanes]:
        """As ``newton.solve``. Where the step is not stiff, no matrix is needed."""
        code, memory, y, r = self.code, self.memory, self.y, self.residual
        going, solved, bound = Variable(alive), Variable(~alive), Variable(code.real(math.inf))
        with code.repeat(_ROUNDS, unrolled=False) as k:
            worst = self._evaluate(with_slopes=False)
            solved.set(solved.get() | (going.get() & (worst < 1.0)))
            going.set(going.get() & ~solved.get() & (worst <= bound.get()))
            code.break_unless(going.get().any())
            bound.set(k.as_real().equals(0).choose(math.inf, CONTRACTION * worst))
            memory.fill(y, self.d, lambda i: going.get().choose(y[i] - r[i], y[i]))
        memory.fill(y, self.d, lambda i: solved.get().choose(y[i], self.b[i]))
        before_fold = Variable(alive)
        with code.repeat(EXTRA_ITERATIONS, unrolled=False):
            code.break_unless((~solved.get()).any())
            is_root = self._evaluate(with_slopes=True) < 1.0
            solved.set(solved.get() | (is_root & before_fold.get()))
            code.break_unless((~solved.get()).any())
            before_fold.set(self._correct(~solved.get()))
        return self.point.moved_to(y.read(self.d)), alive & solved.get()

    def _correct(self, wanted: Lanes) -> Lanes:
        """One Newton step on these lanes, and whether every pivot was positive."""
        r, positive = self.residual, Variable(wanted)
        self.memory.fill(r, slice(self.d, self.n), lambda i: 0.0)
        self._eliminate(0, self.n)
        with self.memory.each(self.d) as k:
            row, total = self.matrix.after(k * self.n), Variable(r[k])
            with self.code.repeat(k) as j:
                total.set((-row[j]).times_plus(r[j], total.get()))
            r[k] = total.get() * row[k]
            self.y[k] = wanted.choose(self.y[k] - r[k], self.y[k])
            positive.set(positive.get() & (row[k] >= 0.0))
        return positive.get()

    def export(self) -> None:
        """Write one lane's residual, limits and Jacobian for the safeguarded solver."""
        code, word = self.code, self.memory.task.word
        self._evaluate(with_slopes=True)
        with self.memory.each(self.d) as i:
            code.store(word("residual"), i, self.residual[i])
            code.store(word("tolerance"), i, self.limits[i])
        self._eliminate(self.d, self.n)
        with self.memory.each(self.d) as i, self.memory.each(self.d) as j:
            code.store(word("jacobian"), i * self.d + j, self.matrix[i * self.n + j])
