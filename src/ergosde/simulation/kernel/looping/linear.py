"""The linear systems of Newton's method. Every path has the same pattern, so one table serves all.

The unknowns are ordered into a narrow band, with the few that touch many others, such as a mean
field, at its end. If elimination within that envelope is cheap, it is exact: this covers chains,
rings and low-rank couplings. Otherwise elimination changes only the diagonal, and preconditions
BiCGSTAB, whose work and memory follow the non-zeros.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ergosde.model.arrays import Places
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.looping.memory import Memory, Table, Vector

FILL = 16
"""Elimination is exact if it takes at most so many operations for each non-zero."""
REDUCTION, ITERATIONS = 1e-5, 2000
"""What BiCGSTAB must do to the residual, and in how many rounds. Newton's method does the rest."""
_NEARLY_ZERO = 1e-140
"""Entries start from this. Fill-in decays along a ring, and subnormal numbers are slow."""


def _runs(starts: Places, counts: Places) -> Places:
    """So many consecutive numbers from each start."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


class Pattern:
    """The order of the pivots, and the slots of a matrix with these non-zeros.

    Pivot k has slot k. Entry e below the diagonal has slot n + 2e, and its mirror image the next.
    """

    def __init__(self, rows: Places, columns: Places, n: int) -> None:
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
        graph = graph + graph.T + sparse.eye_array(n, format="csr")
        degrees = np.diff(graph.indptr)
        is_hub = degrees > 8 * np.median(degrees)
        rest = np.flatnonzero(~is_hub)
        band = rest[reverse_cuthill_mckee(graph[rest][:, rest], symmetric_mode=True)]
        self.n, self.order = n, np.concatenate([band, np.flatnonzero(is_hub)])
        self._position = np.argsort(self.order)
        i, k = (self._position[each] for each in graph.nonzero())
        first, own = np.arange(n), np.arange(n)
        np.minimum.at(first, i, k)
        heights = np.cumsum(np.bincount(first, minlength=n)) - own - 1
        self.is_exact = bool(np.sum(heights**2.0) <= FILL * graph.nnz)
        if self.is_exact:
            i, k = np.repeat(own, own - first), _runs(first, own - first)
        self._keys = np.sort((k * n + i)[i > k])
        pivots, below = np.divmod(self._keys, n)
        self.starts, self.below = np.searchsorted(pivots, np.arange(n + 1)), self.order[below]
        self.slots = n + 2 * len(below)
        lower = upper = np.arange(len(below))
        if self.is_exact:
            counts = np.diff(self.starts)[pivots]
            lower, upper = np.repeat(lower, counts), _runs(self.starts[pivots], counts)
        targets = self.slot(self.below[lower], self.below[upper])
        self.updates = targets, n + 2 * lower, n + 2 * upper + 1
        self.update_starts = np.searchsorted(pivots[lower], np.arange(n + 1))

    def slot(self, rows: Places, columns: Places) -> Places:
        i, j = self._position[rows], self._position[columns]
        entry = np.searchsorted(self._keys, np.minimum(i, j) * self.n + np.maximum(i, j))
        return np.where(i == j, i, self.n + 2 * entry + (i < j))


class System:
    """A matrix on lanes, which the caller fills after ``reset``."""

    def __init__(self, memory: Memory, pattern: Pattern) -> None:
        self.memory, self.code, self.pattern, self.n = memory, memory.code, pattern, pattern.n
        self.matrix = memory.vector(pattern.slots)
        self._factors = self.matrix if pattern.is_exact else memory.vector(pattern.slots)
        self._order, self._below = memory.table(pattern.order), memory.table(pattern.below)
        self._starts, self._count = memory.table(pattern.starts), memory.number(self.n)

    def slot(self, rows: Places, columns: Places) -> Places:
        return self.pattern.slot(rows, columns)

    def reset(self) -> None:
        self.memory.fill(self.matrix, self.n, lambda i: 1.0)
        self.memory.fill(self.matrix, slice(self.n, self.pattern.slots), lambda i: _NEARLY_ZERO)

    def solve(self, r: Vector, wanted: Lanes) -> tuple[Lanes, Lanes]:
        """Replace r by the solution. Returns whether all pivots are positive, and it converged."""
        if self.pattern.is_exact:
            positive = self._factor(r)
            self._backward(r)
            return positive, wanted
        self.memory.fill(self._factors, self.pattern.slots, self.matrix.__getitem__)
        return self._factor(None), self._iterate(r, wanted)

    @contextmanager
    def _between(self, starts: Table, k: Lanes) -> Iterator[Lanes]:
        first = starts[k]
        with self.code.repeat(starts[k + 1] - first, unrolled=False) as j:
            yield first + j

    @contextmanager
    def _entries(self, k: Lanes) -> Iterator[tuple[Lanes, Lanes]]:
        """The unknown and the slot of each entry below a pivot."""
        with self._between(self._starts, k) as e:
            yield self._below[e], self._count + e * 2

    def _factor(self, r: Vector | None) -> Lanes:
        """Eliminate, in r too if it is given. The pivots are left inverted."""
        a, memory = self._factors, self.memory
        updates, starts = (
            memory.table(*self.pattern.updates),
            memory.table(self.pattern.update_starts),
        )
        least = Variable(self.code.real(1))
        with memory.each(self.n) as k:
            a[k] = inverse = 1.0 / a[k]
            least.set((inverse < 0.0).choose(inverse, least.get()))
            own = r and r[self._order[k]]
            with self._entries(k) as (i, slot):
                a[slot] = factor = -a[slot] * inverse
                if r:
                    r[i] = factor.times_plus(own, r[i])
            with self._between(starts, k) as u:
                a[updates[u, 0]] = a[updates[u, 1]].times_plus(a[updates[u, 2]], a[updates[u, 0]])
        return least.get() > 0.0

    def _backward(self, r: Vector) -> None:
        with self.memory.each(self.n) as back:
            k = self._count - 1 - back
            total = Variable(r[own := self._order[k]])
            with self._entries(k) as (j, slot):
                total.set((-self._factors[slot + 1]).times_plus(r[j], total.get()))
            r[own] = total.get() * self._factors[k]

    def _precondition(self, source: Vector, y: Vector, product: Vector) -> None:
        """y = M⁻¹ source, and product = A y."""
        memory, a = self.memory, self.matrix
        with memory.each(self.n) as i:
            y[i], product[i] = source[i], self.code.real(0)
        with memory.each(self.n) as k:
            own = y[self._order[k]]
            with self._entries(k) as (i, slot):
                y[i] = self._factors[slot].times_plus(own, y[i])
        self._backward(y)
        with memory.each(self.n) as k:
            own = y[place := self._order[k]]
            total = Variable(a[k].times_plus(own, product[place]))
            with self._entries(k) as (i, slot):
                total.set(a[slot + 1].times_plus(y[i], total.get()))
                product[i] = a[slot].times_plus(own, product[i])
            product[place] = total.get()

    def _iterate(self, x: Vector, wanted: Lanes) -> Lanes:
        """Van der Vorst's BiCGSTAB. A lane that has converged is left alone."""
        memory, code, n = self.memory, self.code, self.n
        r, shadow, p, v, t, y = (memory.vector(n) for _ in range(6))
        with memory.each(n) as i:
            r[i] = shadow[i] = p[i] = x[i]
            x[i] = code.real(0)
        rho = Variable(memory.dot(r, r, n))
        size, goal = Variable(rho.get()), rho.get() * REDUCTION**2

        def advance(active: Lanes, length: Lanes, image: Vector) -> None:
            with memory.each(n) as i:
                x[i] = active.choose(length.times_plus(y[i], x[i]), x[i])
                r[i] = (-length).times_plus(image[i], r[i])
            size.set(active.choose(memory.dot(r, r, n), size.get()))
            code.break_unless((wanted & (size.get() > goal)).any())

        with code.repeat(ITERATIONS):
            self._precondition(p, y, v)
            alpha = rho.get() / memory.dot(shadow, v, n)
            advance(size.get() > goal, alpha, v)
            self._precondition(r, y, t)
            omega = memory.dot(t, r, n) / memory.dot(t, t, n)
            advance(size.get() > goal, omega, t)
            later = memory.dot(shadow, r, n)
            beta = later / rho.get() * (alpha / omega)
            rho.set(later)
            memory.fill(p, n, lambda i: beta.times_plus((-omega).times_plus(v[i], p[i]), r[i]))
        return size.get() <= goal
