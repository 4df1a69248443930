"""The values of parameters that use each other, in each regime, and of numbers that use them."""

import math
from typing import Any

import numpy as np
import sympy as sp

from ergosde.errors import ErgosdeError, InvalidSetting, quote
from ergosde.model.exact import bind
from ergosde.model.formula import parse_formula
from ergosde.model.loops import MAX_TURNS
from ergosde.model.scope import Node, Scope
from ergosde.model.spec import ModelSpec
from ergosde.tokens import declared, in_order_of_use, names_in

Key = tuple[str | int, ...]


class Parameters:
    """``fixed`` has a value for each name, and ``switched`` a list with one for each regime.

    ``arrays`` has those that are NumPy arrays or sparse matrices, and ``counts`` the indices'.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.count = len(spec.regimes.rates) if spec.regimes else 1
        given = spec.regimes.parameters if spec.regimes else {}
        lists = {k: v for k, v in spec.parameters.items() if isinstance(v, list | dict)}
        written = {name: [v] for name, v in spec.parameters.items() if name not in lists} | given
        keys: dict[str, tuple[str, ...]] = {name: ("parameters", name) for name in spec.parameters}
        keys |= {name: ("regimes", "parameters", name) for name in given}
        uses = {
            name: [used for value in values if isinstance(value, str) for used in names_in(value)]
            for name, values in written.items()
        }
        self.sources = {used for names in uses.values() for used in names}
        reasons = [
            (spec.variables, "is a variable, not a number."),
            (spec.definitions, "is a definition. To use it in a number, make it a parameter."),
            (lists, "is an array, which a number cannot use. Make this a definition."),
            (spec.indices, "is an index, not a number. Make its count a parameter."),
        ]
        self._barred = {
            (name := declared(key).name): f"{name} {why}" for keys, why in reasons for key in keys
        }
        self._names = {name: sp.Symbol(f"q{i}", real=True) for i, name in enumerate(written)}
        self._rows: list[dict[str, float]] = [{} for _ in range(self.count)]
        self._switching = set(given)
        for name in in_order_of_use(uses, keys):
            if not self._switching.isdisjoint(uses[name]):
                self._switching.add(name)
            for k, row in enumerate(self._rows):
                if name in given:
                    row[name] = self.number(given[name][k], *keys[name], k, regime=k)
                elif k and name not in self._switching:
                    row[name] = self._rows[0][name]
                else:
                    row[name] = self.number(written[name][0], *keys[name], regime=k)
        self.fixed = {name: self._rows[0][name] for name in written if name not in self._switching}
        self.switched = {
            name: [row[name] for row in self._rows] for name in written if name in self._switching
        }
        self.arrays = {name: self._array(value, name) for name, value in lists.items()}
        self.counts = {name: self._count(value, name) for name, value in spec.indices.items()}

    def _array(self, value: Any, name: str) -> Any:
        if isinstance(value, dict):
            from scipy.sparse import csr_array

            places = value["rows"], value["columns"]
            return csr_array((value["values"], places), tuple(value["shape"]), dtype=float)
        entries = np.array(value, dtype=object)
        for at in zip(*np.nonzero(np.frompyfunc(type, 1, 1)(entries) == str), strict=True):  # noqa: E721
            entries[at] = self.number(entries[at], "parameters", name, *map(int, at))
        return entries.astype(float)

    def _count(self, value: float | str, name: str) -> int:
        count = self.number(value, "indices", name)
        if count % 1 or not 1 <= count <= MAX_TURNS:
            reason = f"expected a whole count from 1 to {MAX_TURNS:,}, not {count:g}."
            raise InvalidSetting(("indices", name), reason)
        return int(count)

    def number(self, value: float | str, *key: str | int, regime: int | None = None) -> float:
        """The value at a key of the file. Only in a regime may it use a switched parameter."""
        try:
            return float(self.evaluate(value, regime)) if isinstance(value, str) else value
        except ErgosdeError as error:
            raise InvalidSetting(key, str(error)) from None

    def evaluate(self, text: str, regime: int | None = None) -> int | float:
        row, barred = self._rows[regime or 0], self._barred
        if regime is None:
            reason = "changes with the regime, and this number cannot."
            barred = barred | {name: f"{name} {reason}" for name in self._switching}
        values = {self._names[name]: row[name] for name in names_in(text) if name in row}
        names = {name: Node(x) for name, x in self._names.items() if name not in barred}
        case = {symbol: sp.Float(value) for symbol, value in values.items()}
        number = bind(parse_formula(text, Scope(names, [case], barred=barred)).expr, values)
        value = number.evalf(20)
        if not (value.is_Number and math.isfinite(value)):
            raise ErgosdeError(f"{quote(text)} is not a finite real number.")
        return int(number) if number.is_Integer else float(number if number.is_Rational else value)
