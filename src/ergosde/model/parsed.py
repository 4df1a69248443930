"""A model's keys, read into symbols and numbers."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ergosde.errors import ErgosdeError, InvalidSetting, quote
from ergosde.model.blocks import arrays_of, check_shapes, needs_loops
from ergosde.model.calculus import switches
from ergosde.model.coefficients import read_coefficients
from ergosde.model.correlation import mixture
from ergosde.model.definitions import Formulas
from ergosde.model.domain import interval_of
from ergosde.model.events import read_event
from ergosde.model.exact import bind
from ergosde.model.features import Feature
from ergosde.model.parameters import Parameters
from ergosde.model.regimes import Regimes, generator
from ergosde.model.scope import TIME, Node, Scope
from ergosde.model.spec import ModelSpec
from ergosde.tokens import arguments_of, site_names

_FEATURE_OF_END = {
    "reflect": Feature.REFLECTION,
    "absorb": Feature.ABSORPTION,
    "periodic": Feature.ANGLES,
}


class ParsedModel:
    """The part of ``Model`` that evaluates nothing. Its attributes are described there."""

    time = TIME

    def __init__(self, spec: ModelSpec, name: str, is_large: bool | None = None) -> None:
        self._spec = spec
        self.name = str(name)
        self.calculus = spec.calculus
        self._numbers = numbers = Parameters(spec)
        self.indices = MappingProxyType(numbers.counts)
        self.is_large = needs_loops(spec, numbers) if is_large is None else is_large
        self.variables = tuple(site_names(spec.variables, numbers.counts))
        self.dimension = len(self.variables)
        rows = len(spec.variables) if self.is_large else self.dimension
        self.symbols = sp.symbols(f"x:{rows}", real=True)
        self.arrays, self._names = arrays_of(spec, numbers, self.symbols, self.is_large)
        blocks = self.arrays.variables.values()
        self.row_names = tuple(b.name for b in blocks) if self.is_large else self.variables
        self.row_intervals = tuple(interval_of(name, spec, numbers) for name in self.row_names)
        self.intervals = tuple(self.on_sites(np.array(self.row_intervals)))
        self.bounds = tuple((interval.low, interval.high) for interval in self.intervals)
        self._read_coefficients(self._read_parameters())
        self.observables: Mapping[str, sp.Expr] = MappingProxyType(
            {name: self.parse(text, "observables", name) for name, text in spec.observables.items()}
        )
        check_shapes(self.arrays, self._formulas.seen)

    def _read_parameters(self) -> sp.Matrix | None:
        """Set the parameters and the regimes, and return the matrix that correlates the noises."""
        spec, numbers = self._spec, self._numbers
        named = {name: [value] * numbers.count for name, value in numbers.fixed.items()}
        named |= numbers.switched
        columns = {sp.Symbol(f"p{i}", real=True): v for i, v in enumerate(named.values())}
        names = (*self.row_names, *named)
        self.symbol_names = dict(zip((*self.symbols, *columns), names, strict=True))
        factor = None
        if spec.correlation is not None:
            factor, weights = mixture(spec.correlation, numbers, len(columns))
            columns |= weights
        self.parameter_symbols = tuple(columns)
        table = np.array(list(columns.values()), dtype=float).reshape(-1, numbers.count)
        self.parameter_table = np.ascontiguousarray(table.T)
        self.parameter_table.flags.writeable = False
        switched = range(len(numbers.fixed), len(columns)) if spec.regimes else ()
        self._values = {p: v[0] for i, (p, v) in enumerate(columns.items()) if i not in switched}
        self.regimes = None
        if spec.regimes:
            rates = [
                [numbers.number(rate, "regimes", "rates", i, j) for j, rate in enumerate(row)]
                for i, row in enumerate(spec.regimes.rates)
            ]
            self.regimes = Regimes(generator(rates), tuple(switched))
        return factor

    def _read_coefficients(self, factor: sp.Matrix | None) -> None:
        spec = self._spec
        names = {name: Node(symbol) for symbol, name in self.symbol_names.items()} | self._names
        cases = [
            dict(zip(self.parameter_symbols, map(sp.Float, row), strict=True))
            for row in self.parameter_table
        ]
        scope = Scope({"t": Node(TIME)} | names, cases, self.symbols, fixed=self._values)
        scope.arrays = self.arrays
        scope.sources = {names[name].expr for name in self._numbers.sources & names.keys()}
        self._formulas = Formulas(spec, scope, self.is_large)
        self.mu, self.g = read_coefficients(spec, self._formulas, self.variables, factor)
        self.noises = self.dimension if self.is_large else self.g.cols
        if self.is_large and scope.delays:
            reason = (
                "a model with a delay may have at most 64 variables, and no sum over more than 16."
            )
            raise InvalidSetting(("indices",), reason)
        self.stability = _read_noise(spec, self._numbers)
        diffusion = self.g * int(self.stability is None)
        self.events = tuple(
            read_event(head, event, self._formulas, self._numbers, diffusion)
            for head, event in spec.events.items()
        )
        used = sp.Tuple(self.mu, self.g, *(e for v in self.events for e in v.tests + v.changes))
        used = used.free_symbols
        self.depends_on_time = TIME in used
        self.delays = tuple(delay for delay in scope.delays.values() if delay.symbol in used)
        self.delay_formulas = {delay.symbol: key for key, delay in scope.delays.items()}

    @property
    def lags(self) -> list[float]:
        """The delays, and the intervals of the sampled events. A step must divide each."""
        intervals = (event.interval for event in self.events if event.interval)
        return sorted({*(delay.lag for delay in self.delays), *intervals})

    def on_sites(self, values: np.ndarray) -> np.ndarray:
        """Values (..., row) for the rows of ``mu``, with each repeated for all its sites."""
        return self.state_from(values) if self.is_large else values

    def state_from(self, values: ArrayLike) -> np.ndarray:
        """States (..., d), from those or from one value for all the sites of each array."""
        given, sizes = np.asarray(values), [b.size for b in self.arrays.variables.values()]
        return np.repeat(given, sizes, axis=-1) if given.shape[-1:] == (len(sizes),) else given

    def parse(self, text: str, *key: str) -> sp.Expr:
        """A formula in this model's names, as an expression. key names it in an error."""
        if not isinstance(text, str):
            raise ErgosdeError(f"Expected a formula as text, such as 'x^2', not {quote(text)}.")
        (expr,) = self._formulas.read(text, key)
        kept = {(delay.variable, delay.lag): delay.symbol for delay in self.delays}
        for delay in self._formulas.scope.delays.values():
            if expr.has(delay.symbol):
                if (delay.variable, delay.lag) not in kept:
                    term = f"{self.variables[delay.variable]}(t - {delay.lag:g})"
                    reason = f"{term} is not kept: only delayed terms of the drift or noise are."
                    raise InvalidSetting(key, reason)
                expr = expr.xreplace({delay.symbol: kept[delay.variable, delay.lag]})
        return expr

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the parameters that do not switch, derived ones among them."""
        return MappingProxyType(self._numbers.fixed)

    @cached_property
    def features(self) -> frozenset[Feature]:
        """All that the model has beyond smooth coefficients of its present state."""
        ends = {end for box in self.row_intervals for end in (box.below, box.above)} - {"open"}
        has = {
            Feature.DELAYS: self.delays,
            Feature.REGIMES: self.regimes,
            Feature.TIME: self.depends_on_time,
            Feature.DISCONTINUOUS_DRIFT: switches(self.mu),
            Feature.DISCONTINUOUS_NOISE: switches(self.g),
            Feature.CORRELATION: self._spec.correlation,
            Feature.LARGE: self.is_large,
            Feature.EVENTS: self.events,
            Feature.STABLE_NOISE: self.stability,
        }
        return frozenset([*filter(has.get, has), *(_FEATURE_OF_END[end] for end in ends)])

    def bind(self, expr: Any) -> Any:
        """An expression or matrix with exact values for the parameters that do not switch."""
        return bind(expr, self._values)


def _read_noise(spec: ModelSpec, numbers: Parameters) -> float | None:
    """The index α of a stable noise."""
    if spec.noise is None or spec.noise.strip().lower() in ("brownian", "wiener", "normal"):
        return None
    name, arguments = arguments_of(spec.noise)
    if name != "stable" or len(arguments) != 1:
        raise InvalidSetting(("noise",), f"expected stable(α), not {quote(spec.noise)}.")
    if not 0 < (alpha := numbers.number(arguments[0], "noise")) <= 2:
        raise InvalidSetting(("noise",), f"α must be above 0 and at most 2, not {alpha:g}.")
    if spec.calculus != "ito" or spec.correlation or spec.reactions:
        reason = "a stable noise is in Itô's sense, and takes no correlation and no reactions."
        raise InvalidSetting(("noise",), reason)
    return alpha
