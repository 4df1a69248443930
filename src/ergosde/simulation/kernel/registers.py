"""The state of a model that is written out, as events see it."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

from ergosde.model import events
from ergosde.simulation.kernel import walls
from ergosde.simulation.kernel.equation import bound_symbols
from ergosde.simulation.kernel.events import State, ending
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import ABSORBED, LEFT_DOMAIN, OVERFLOW
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.task import Rows
from ergosde.simulation.kernel.terms import Terms


class Registers(State):
    def __init__(self, terms: Terms, values: Sequence[Lanes]) -> None:
        super().__init__(terms)
        self._x = list(map(Variable, values))

    def get(self) -> list[Lanes]:
        return [variable.get() for variable in self._x]

    def set(self, values: Sequence[Lanes]) -> None:
        for variable, value in zip(self._x, values, strict=True):
            variable.set(value)

    def at(self, step: Lanes) -> Point:
        return self.terms.at(step, self.get())

    def number(self, value: int) -> Lanes:
        return self.code.word(value)

    def vector(self, length: int) -> Rows:
        return Rows(self.code.on_stack(length), self.code.word(0), self.code.width)

    def alive(self) -> Lanes:
        return (first := self._x[0].get()).equals(first)

    def evaluate(self, event: events.Event, formulas: Sequence[events.Rows], step: Lanes) -> Rows:
        point, results = self.at(step), self.vector(len(formulas) * event.sites)
        results.write([point(expr) for rows in formulas for expr in rows])
        return results

    def change(self, event: events.Event, inputs: Rows, step: Lanes, lanes: Lanes) -> None:
        point = self.at(step)
        point.define(dict(zip(event.inputs, inputs.read(len(event.inputs)), strict=True)))
        new = walls.folded(point.moved_to(list(map(point, event.changes)))).x
        self.set([lanes.choose(*pair) for pair in zip(new, point.x, strict=True)])

    def check(self, cause: Lanes, step: Lanes) -> None:
        point, rows = self.at(step), self.task.rows
        is_infinite = reduce(operator.or_, (abs(x).equals(math.inf) for x in point.x))
        own = point.inside().choose(0, is_infinite.choose(OVERFLOW, LEFT_DOMAIN))
        for i, (x, ends) in enumerate(zip(point.x, point.model.ends, strict=True)):
            low, high = map(point, bound_symbols(i))
            for kind, is_past in zip(ends, (x <= low, x >= high), strict=True):
                own = is_past.choose(ABSORBED, own) if kind == "absorb" else own
        cause = (cause > 0.0).choose(cause, own)
        lanes = (cause > 0.0) & self.task.is_running()
        with ending(self, lanes, cause, step):
            rows("last").write([lanes.choose(x, rows("last")[i]) for i, x in enumerate(point.x)])
            self.set([lanes.choose(math.nan, x) for x in point.x])
