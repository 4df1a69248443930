"""The state of a large model: its walls, the ends of its paths, and what events do to it."""

import math
from collections.abc import Sequence

from ergosde.model import events
from ergosde.model.arrays import Arrays
from ergosde.model.loops import Loops
from ergosde.simulation.kernel import walls
from ergosde.simulation.kernel.equation import bound_symbols
from ergosde.simulation.kernel.events import State, ending
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import LEFT_DOMAIN, OVERFLOW
from ergosde.simulation.kernel.looping.formulas import evaluate
from ergosde.simulation.kernel.looping.memory import Largest, Memory, Vector
from ergosde.simulation.kernel.task import Rows
from ergosde.simulation.kernel.terms import Terms


class Sites(State):
    """``x`` is a copy of the lanes' rows, which lie too far apart for the cache."""

    def __init__(self, memory: Memory, terms: Terms, arrays: Arrays, name: str = "state") -> None:
        super().__init__(terms)
        self.memory, self.arrays = memory, arrays
        self.blocks = [block.sites for block in arrays.variables.values()]
        self.d = self.blocks[-1].stop
        self.x = self.copy_of(self.task.rows(name), self.d)

    def copy_of(self, x: Rows, length: int) -> Vector:
        self.memory.fill(copy := self.memory.vector(length), self.d, x.__getitem__)
        return copy

    def number(self, value: int) -> Lanes:
        return self.memory.number(value)

    def vector(self, length: int) -> Vector:
        return self.memory.vector(length)

    def alive(self) -> Lanes:
        return self.x[0].equals(self.x[0])

    def fold(self, y: Vector, step: Lanes) -> tuple[Lanes, Lanes]:
        """Apply the walls. Returns the size of y, and whether it is finite and within open ends."""
        point, largest = self.terms.at(step, []), Largest(self.memory)
        inside = Variable(largest.get().equals(0))
        for k, (sites, ends) in enumerate(zip(self.blocks, point.model.ends, strict=True)):
            low, high = map(point, bound_symbols(k))
            with self.memory.each(sites) as i:
                y[i] = value = walls.fold(y[i], ends, low, high)
                largest.add(value)
                for kind, is_within in zip(ends, (value > low, value < high), strict=True):
                    inside.set(inside.get() & is_within if kind == "open" else inside.get())
        return largest.get(), inside.get() & (largest.get() < math.inf)

    def results(self, loops: Loops, step: Lanes, z: Vector | None = None, **extra: Lanes) -> Vector:
        z = z or (self.x if loops.size == self.d else self.copy_of(self.x, loops.size))
        results = self.memory.vector(loops.results)
        evaluate(self.memory, loops, self.terms.at(step, [], **extra), z, results)
        return results

    def evaluate(self, event: events.Event, formulas: Sequence[events.Rows], step: Lanes) -> Vector:
        return self.results(Loops(self.arrays, [(e, event.indices) for (e,) in formulas]), step)

    def change(self, event: events.Event, inputs: Rows, step: Lanes, lanes: Lanes) -> None:
        indices = (block.indices for block in self.arrays.variables.values())
        loops = Loops(event.arrays, list(zip(event.changes, indices, strict=True)))
        z, d = self.copy_of(self.x, loops.size), self.number(self.d)
        self.memory.fill(z, slice(self.d, loops.dimension), lambda i: inputs[i - d])
        self.fold(y := self.results(loops, step, z), step)
        self.memory.fill(self.x, self.d, lambda i: lanes.choose(y[i], self.x[i]))

    def check(self, cause: Lanes, step: Lanes) -> None:
        size, inside = self.fold(self.x, step)
        own = inside.choose(0, size.equals(math.inf).choose(OVERFLOW, LEFT_DOMAIN))
        self.end((cause > 0.0).choose(cause, own), step)

    def end(self, cause: Lanes, step: Lanes) -> None:
        """End the paths that have a cause, at their present state."""
        lanes, last, x = (cause > 0.0) & self.task.is_running(), self.task.rows("last"), self.x
        with ending(self, lanes, cause, step), self.memory.each(self.d) as i:
            last[i], x[i] = lanes.choose(x[i], last[i]), lanes.choose(math.nan, x[i])
