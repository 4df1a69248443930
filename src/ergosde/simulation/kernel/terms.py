"""The values of all that a formula uses beside the state: parameters, time, history and regime."""

from collections.abc import Callable, Sequence

import sympy as sp

from ergosde.model.scope import TIME
from ergosde.simulation.kernel import noise
from ergosde.simulation.kernel.equation import Equation, bound_symbols, tally_symbol
from ergosde.simulation.kernel.lanes import Lanes, Operand
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.task import Rows, TaskRecord


class Terms:
    """Whatever does not change is loaded here, once, and so stays out of the loop over steps."""

    def __init__(self, task: TaskRecord, equation: Equation) -> None:
        self.task, self.equation, self.h = task, equation, task.real("h")
        count, d = len(equation.parameter_symbols), equation.dimension
        self._table = [
            task.reals("parameters", count, r * count) for r in range(equation.regimes or 1)
        ]
        self._fixed = dict(zip(equation.parameter_symbols, self._table[0], strict=True))
        bounds = [symbol for i in range(d) for symbol in bound_symbols(i)]
        self._fixed |= dict(zip(bounds, task.reals("bounds", 2 * d), strict=True))
        self._history, self._regimes = task.rows("history"), task.rows("regimes")
        self._mask, self._filled = task.word("ring_mask"), task.word("filled")
        self._increments = Rows(task.word("increments"), task.lane)
        self.settings = {name: task.real(name) for name in ("theta", "radius")}
        self._lags = [
            task.code.load_word(task.word("lags"), i) for i in range(len(equation.delays))
        ]

    def _slot(self, step: Lanes, variable: int) -> Lanes:
        kept = self.equation.remembered
        return (step & self._mask) * len(kept) + kept.index(variable)

    def increment(self, step: Lanes, draws: Operand) -> Callable[[Operand], Lanes]:
        """The step's increments, by their numbers."""
        return lambda j: self._increments[(step - self._filled) * draws + j]

    def increments(self, step: Lanes, draws: int) -> list[Lanes]:
        return list(map(self.increment(step, draws), range(draws)))

    def at(self, step: Lanes, x: Sequence[Lanes], **extra: Lanes) -> Point:
        """The equation at the state x and the time of a step. extra has further symbols' values."""
        named = {sp.Symbol(name, real=True): value for name, value in extra.items()}
        varying = self._varying(step)
        return Point(self.equation, x, self._fixed | named | varying, frozenset(varying))

    def within(self, step: Lanes, stage: float | Lanes, x: Sequence[Lanes]) -> Point:
        """The equation at a share of the way through a step.

        A delayed value is interpolated, and the regime is that of the start until the very end.
        """
        if not isinstance(stage, Lanes) and stage in (0, 1):
            return self.at(step + 1 if stage else step, x)
        share, first, last = self.task.code.real(stage), *map(self._varying, (step, step + 1))
        rises = {symbol: last[symbol] - first[symbol] for symbol, _ in self.equation.delays}
        between = {
            k: rise.times_plus(share, first[k]) for k, rise in (rises | {TIME: self.h}).items()
        }
        varying = {k: (share < 1.0).choose(between.get(k, first[k]), last[k]) for k in first}
        return Point(self.equation, x, self._fixed | varying, frozenset(varying))

    def _varying(self, step: Lanes) -> dict[sp.Symbol, Lanes]:
        equation = self.equation
        steps, task = step.as_real(), self.task
        if equation.jitters:
            word, _ = noise.random_words(
                task.word("seed"), noise.TIMES, step.spread(), task.paths()
            )
            steps += noise.uniform(word) - 0.5
        varying = {TIME: steps * self.h}
        for (symbol, variable), lag in zip(equation.delays, self._lags, strict=True):
            varying[symbol] = self._history[self._slot(step - lag, variable)]
        for i in equation.switched:
            value, regime = self._table[0][i], self._regimes[step - self._filled]
            for r in range(1, equation.regimes):
                value = regime.equals(r).choose(self._table[r][i], value)
            varying[equation.parameter_symbols[i]] = value
        return varying

    def take_tallies(self) -> dict[str, Lanes]:
        """The values of ``tally_symbol``, by name. The tallies start again from 0."""
        rows, found = self.task.rows("tally"), {}
        for k in range(len(self.equation.events)):
            found[str(tally_symbol(k))] = rows[k] / (self.task.word("sum_every").as_real() * self.h)
            rows[k] = self.task.code.real(0)
        return found

    def remember(self, step: Lanes, point: Point) -> None:
        equation = self.equation
        for variable in equation.remembered:
            value = point(equation.projection[equation.symbols[variable]])
            self._history[self._slot(step, variable)] = value
