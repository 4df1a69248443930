"""Events on lanes, for a kernel that is written out and for one that loops.

A sampled event acts at the start of its step, and the others at the end. A Poisson clock runs down
a unit exponential at its rate. Firing k of a site takes the k-th random numbers of a stream of its
own, so runs with different steps share their events.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ergosde.model import events
from ergosde.model.events import Event
from ergosde.simulation.kernel import elementary, noise
from ergosde.simulation.kernel.lanes import Lanes, Operand, Variable
from ergosde.simulation.kernel.layout import ARRIVED, ENDLESS, MAX_FIRINGS, NEGATIVE_RATE
from ergosde.simulation.kernel.task import Rows
from ergosde.simulation.kernel.terms import Terms
from ergosde.simulation.kernel.walls import NEVER, crossing_number

Values = Callable[[int, Lanes], Lanes]
"""The value of one of several formulas, at a site."""


class State(ABC):
    """The lanes' state, as a kernel holds it."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.task, self.code = terms, terms.task, terms.task.code

    @abstractmethod
    def number(self, value: int) -> Lanes:
        """A count that depends on the size of the model."""

    @abstractmethod
    def vector(self, length: int) -> Rows: ...

    @abstractmethod
    def alive(self) -> Lanes: ...

    @abstractmethod
    def evaluate(self, event: Event, formulas: Sequence[events.Rows], step: Lanes) -> Rows:
        """Each formula at each of the event's sites, in that order."""

    @abstractmethod
    def change(self, event: Event, inputs: Rows, step: Lanes, lanes: Lanes) -> None:
        """Apply an event and then the walls to some lanes, given its flags and its variates."""

    @abstractmethod
    def check(self, cause: Lanes, step: Lanes) -> None:
        """End the paths that have a cause, and those that an event has taken out of the domain."""


@dataclass
class _Own:
    """One event's memory. Each entry has a row for each site."""

    number: int
    event: Event
    sites: Lanes
    marks: Rows
    """Carried: what is left on the clock, or whether the condition holds."""
    counts: Rows
    """Carried: the firings so far, as words."""
    pending: Rows
    """Within a step: the time for which the clock has yet to run, or whether a gap was crossed.
    It is 0 between steps."""
    before: Rows
    """Within a step: the marks at its start."""
    inputs: Rows
    at_start: Values | None = None


class Events:
    def __init__(self, state: State) -> None:
        self.state, self.task, self.code, self.h = state, state.task, state.code, state.terms.h
        self.own, first, rows = list[_Own](), 0, state.task.rows("events")
        for number, event in enumerate(state.terms.equation.events):
            n = event.sites
            marks, counts = (rows.after(state.number(first + k * n)) for k in range(2))
            pending, before, inputs = map(state.vector, (n, n, n * (1 + len(event.variates))))
            self.own.append(
                _Own(number, event, state.number(n), marks, counts, pending, before, inputs)
            )
            first += 2 * n

    def _of(self, *triggers: str) -> list[_Own]:
        return [own for own in self.own if own.event.trigger in triggers]

    def _values(self, own: _Own, formulas: Sequence[events.Rows], step: Lanes) -> Values:
        rows = self.state.evaluate(own.event, formulas, step)
        return lambda k, site: rows[own.sites * k + site]

    def _words(self, own: _Own, site: Lanes, stream: int, slot: int, count: Lanes) -> list[Lanes]:
        seed = self.task.word("seed") + (site + (own.number << 32)) * noise.NEXT_KEY
        return noise.random_words(seed, stream | slot << 24, count, self.task.paths())

    def _wait(self, own: _Own, site: Lanes) -> Lanes:
        word, _ = self._words(own, site, noise.FIRINGS, 0, own.counts[site].bits())
        return -elementary.log_of_normal(noise.uniform(word))

    def begin(self, step: Lanes) -> None:
        """At step 0, wind the clocks. A condition counts as false before a fresh start."""
        if not self.own:
            return
        for own in self._of("when"):
            with self.code.repeat(own.sites) as i:
                own.pending[i] = self.code.real(0)
        with self.code.rarely(step.equals(0)):
            for own in self._of("rate"):
                with self.code.repeat(own.sites) as i:
                    own.marks[i] = self._wait(own, i)
            with self.code.when(self.task.word("resumes") > 0):
                for own in self._of("when"):
                    holds = self._values(own, [own.event.tests], step)
                    with self.code.repeat(own.sites) as i:
                        own.marks[i] = holds(0, i)

    def sample(self, step: Lanes) -> None:
        """Fire the events that are due at the start of this step."""
        for own in self._of("every"):
            steps = self.code.load_word(self.task.word("intervals"), own.number)
            with self.code.rarely((step / steps * steps).equals(step)):
                self._fire(own, step, lambda i: self.state.alive())
                self.state.check(self.code.real(0), step)

    def look(self, step: Lanes) -> None:
        """Note each threshold's gaps at the start of the step."""
        for own in (each for each in self.own if each.event.crossings):
            formulas = [rows for crossing in own.event.crossings for rows in crossing[:2]]
            own.at_start = self._values(own, formulas, step)

    def finish(self, step: Lanes) -> None:
        """Fire the clocks that ran out and the conditions that came true, until none is left."""
        code, alive = self.code, self.state.alive()
        if not (due := self._of("when", "rate")):
            return
        found = Variable(alive & ~alive)
        for own in due:
            (self._run_clock if own.event.trigger == "rate" else self._watch)(own, step, found)
        with code.rarely((alive & found.get()).any()):
            for own in due:
                with code.repeat(own.sites) as i:
                    own.marks[i] = own.before[i]
                    if own.event.trigger == "rate":
                        own.pending[i] = self.h
            self._rearm(step + 1)
            cause = Variable(code.real(0))
            with code.repeat(MAX_FIRINGS):
                found.set(alive & ~alive)
                for own in sorted(due, key=_precedence):
                    found.set(self._round(own, step + 1, alive, cause) | found.get())
                code.break_unless(found.get().any())
            self.state.check(found.get().choose(ENDLESS, cause.get()), step)

    def _run_clock(self, own: _Own, step: Lanes, found: Variable) -> None:
        rates = self._values(own, [own.event.tests], step + 1)
        with self.code.repeat(own.sites) as i:
            own.before[i] = own.marks[i]
            own.marks[i] = left = own.marks[i] - self.h * rates(0, i)
            found.set(found.get() | ~((left > 0.0) & (rates(0, i) >= 0.0)))

    def _watch(self, own: _Own, step: Lanes, found: Variable) -> None:
        """Between two steps a gap is a Brownian bridge, as in ``walls.absorbed``."""
        code, crossings = self.code, own.event.crossings
        at_end = self._values(own, [own.event.tests, *(gap for gap, _, _ in crossings)], step + 1)

        def bridge(k: int, i: Lanes) -> tuple[Lanes, Lanes, Lanes]:
            """Whether a crossing is possible, and the two parts of its exponent."""
            assert own.at_start
            twice = 2.0 * own.at_start(2 * k, i) * at_end(k + 1, i)
            variance = own.at_start(2 * k + 1, i) * self.h
            return own.before[i].equals(0) & (twice < NEVER * variance), twice, variance

        near = Variable(code.real(0) > 0.0)
        with code.repeat(own.sites) as i:
            own.before[i] = held = own.marks[i]
            own.marks[i] = holds = at_end(0, i)
            found.set(found.get() | (held.equals(0) & (abs(holds) > 0.0)))
            for k in range(len(crossings)):
                near.set(near.get() | bridge(k, i)[0])
        if not crossings:
            return
        with code.rarely(near.get().any()):
            otherwise = self._values(own, [other for _, _, other in crossings], step + 1)
            with code.repeat(own.sites) as i:
                for k in range(len(crossings)):
                    is_near, twice, variance = bridge(k, i)
                    with code.when((is_near := is_near & (abs(otherwise(k, i)) > 0.0)).any()):
                        chance = elementary.exp(-twice / variance)
                        crossed = is_near & (self._uniform(own, i, k, step) < chance)
                        own.pending[i] = crossed.choose(1.0, own.pending[i])
                        found.set(found.get() | crossed)

    def _uniform(self, own: _Own, site: Lanes, k: int, step: Lanes) -> Lanes:
        """The number that decides a crossing. A stop shares that of an event with the same gap, or
        else that of the absorbing walls, since one level must not be crossed by two chances."""
        if own.event.stop is not None:
            gap = own.event.crossings[k][0][0]
            for other in (each for each in self.own if each.event.stop is None):
                for slot, (gaps, _, _) in enumerate(other.event.crossings):
                    if gaps in ((gap,), (-gap,)):
                        return self._uniform(other, site, slot, step)
            if any("absorb" in kinds for kinds in self.state.terms.equation.ends):
                return 1.0 - crossing_number(self.task, step)
        return noise.uniform(self._words(own, site, noise.THRESHOLDS, k, step.spread())[0])

    def _round(self, own: _Own, step: Lanes, alive: Lanes, cause: Variable) -> Lanes:
        """Fire each site that is due, once. Returns the lanes in which any was."""
        values = self._values(own, [own.event.tests], step)

        def condition(i: Lanes) -> Lanes:
            is_due = own.marks[i].equals(0) & ((abs(values(0, i)) > 0.0) | (own.pending[i] > 0.0))
            own.marks[i], own.pending[i] = values(0, i), self.code.real(0)
            return is_due & alive & cause.get().equals(0)

        def clock(i: Lanes) -> Lanes:
            rate, time, mark = values(0, i), own.pending[i], own.marks[i]
            fault = (rate >= 0.0).choose(
                (time * rate > MAX_FIRINGS).choose(ENDLESS, 0), NEGATIVE_RATE
            )
            cause.set((alive & (time > 0.0) & cause.get().equals(0)).choose(fault, cause.get()))
            own.marks[i] = left = (time > 0.0).choose(mark - time * rate, mark)
            is_due = (left <= 0.0) & alive & cause.get().equals(0)
            own.pending[i] = is_due.choose(time - mark / rate, 0.0)
            return is_due

        if (stop := own.event.stop) is not None:
            arrives = condition(self.state.number(0))
            cause.set(arrives.choose(ARRIVED + stop, cause.get()))
            return arrives
        return self._fire(own, step, clock if own.event.trigger == "rate" else condition)

    def _fire(self, own: _Own, step: Lanes, is_due: Callable[[Lanes], Lanes]) -> Lanes:
        code, total = self.code, Variable(self.code.real(0))
        with code.repeat(own.sites) as i:
            own.inputs[i] = flag = (fires := is_due(i)).choose(1.0, 0.0)
            total.set(total.get() + flag)
            with code.when(fires.any()):
                count = own.counts[i].bits()
                for k, symbol in enumerate(own.event.variates, 1):
                    words = self._words(own, i, noise.FIRINGS, k, count)
                    own.inputs[own.sites * k + i] = _variate(str(symbol), *words)
                own.counts[i] = fires.choose((count + 1).bits(), count.bits())
                if own.event.trigger == "rate":
                    own.marks[i] = fires.choose(self._wait(own, i), own.marks[i])
        with code.when((lanes := total.get() > 0.0).any()):
            self.task.rows("tally")[own.number] += total.get()
            self.state.change(own.event, own.inputs, step, lanes)
            self._rearm(step)
        return lanes

    def _rearm(self, step: Lanes) -> None:
        """Note each condition that is false now, however briefly."""
        for own in self._of("when"):
            holds = self._values(own, [own.event.tests], step)
            with self.code.repeat(own.sites) as i:
                own.marks[i] = holds(0, i).equals(0).choose(0.0, own.marks[i])


def _precedence(own: _Own) -> tuple[bool, bool]:
    """Within a step: the stops, then the conditions, then the clocks."""
    return own.event.stop is None, own.event.trigger == "rate"


def _variate(name: str, first: Lanes, second: Lanes) -> Lanes:
    if name.startswith("normal"):
        return noise.box_muller(first, second, first.code.real(1))[0]
    uniform = noise.uniform(first)
    return uniform if name.startswith("uniform") else -elementary.log_of_normal(uniform)


@contextmanager
def ending(state: State, lanes: Lanes, cause: Operand, step: Lanes) -> Iterator[None]:
    """A block that runs if any of the lanes end, after their cause and their step are noted."""
    with state.code.rarely(lanes.any()):
        # The low bits of 2⁵² + n are those of n.
        number = ((state.code.real(cause) + 2.0**52).bits() & 0xFF).bits()
        for name, value in ("cause", number), ("failed_step", step.spread().bits()):
            state.task.rows(name)[0] = lanes.choose(value, state.task.rows(name)[0])
        yield
