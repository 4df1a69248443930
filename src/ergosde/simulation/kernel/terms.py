"""The values of all that a formula uses beside the state: parameters, time, history and regime."""

from collections.abc import Sequence

import sympy as sp

from ergosde.model.scope import TIME
from ergosde.simulation.kernel import noise
from ergosde.simulation.kernel.equation import Equation, bound_symbols
from ergosde.simulation.kernel.lanes import Lanes
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.task import TaskRecord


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
        self._lags = [
            task.code.load_word(task.word("lags"), i) for i in range(len(equation.delays))
        ]

    def _slot(self, step: Lanes, variable: int) -> Lanes:
        kept = self.equation.remembered
        return (step & self._mask) * len(kept) + kept.index(variable)

    def at(self, step: Lanes, x: Sequence[Lanes], **extra: Lanes) -> Point:
        """The equation at the state x and the time of a step. extra has further symbols' values."""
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
        named = {sp.Symbol(name, real=True): value for name, value in extra.items()}
        return Point(equation, x, self._fixed | named | varying, frozenset(varying))

    def remember(self, step: Lanes, point: Point) -> None:
        equation = self.equation
        for variable in equation.remembered:
            value = point(equation.projection[equation.symbols[variable]])
            self._history[self._slot(step, variable)] = value
