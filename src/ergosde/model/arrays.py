"""A model's arrays of variables and of parameters: their shapes, their ends and their values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.exact import exact, real, safe_exponent
from ergosde.model.functions import where
from ergosde.model.indexed import Earlier, Entry, Index, Same, Total, indices_in

Places = NDArray[np.int64]
Space = Mapping[Index, Places]
"""The value of each index in each turn of a loop."""
End = str | float
MAX_POWER = 1024
"""The limit on an exponent, and on the product of nested ones."""
MAX_TERMS = 20_000
"""In all the sums of a formula that is written out."""


@dataclass(frozen=True, eq=False)
class Block:
    """An array, or a single variable, which has no indices."""

    name: str
    shape: tuple[int, ...]
    ends: tuple[End, End] | None = None
    """What lies below the first entry and above the last: "periodic", "no_flux" or a number."""
    first: int = 0
    """Of variables: the place of the first in the state, and the indices that run over them."""
    indices: tuple[Index, ...] = ()
    values: Any = None
    """Of parameters: a NumPy array, or a SciPy sparse one."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sites(self) -> slice:
        return slice(self.first, self.first + self.size)

    def locate(self, subscripts: Sequence[Array]) -> tuple[Places, Array]:
        """The flat place of each entry, and the number that stands for it past an end, or NaN."""
        places, beyond = [], np.full(len(subscripts[0]), np.nan)
        for axis, (given, n) in enumerate(zip(subscripts, self.shape, strict=True)):
            k = np.round(np.nan_to_num(given).clip(-(2.0**53), 2.0**53)).astype(np.int64)
            if (wrong := ~(abs(given - k) < 1e-9)).any():
                raise ErgosdeError(
                    f"an index of {self.name} is {given[wrong][0]:g}, which is no whole number."
                )
            for side, past in enumerate([k < 0, k >= n]):
                if not past.any():
                    continue
                if self.ends is None:
                    which = ["first ", "second "][axis] * (len(self.shape) > 1)
                    raise ErgosdeError(
                        f"the {which}index of {self.name} reaches {k[past][0]}, and its range is 0 "
                        f"to {n - 1}. Check its shape, or say what lies past its ends, as in "
                        f"ends: {{{self.name}: periodic}}."
                    )
                if (end := self.ends[side]) == "periodic":
                    k[past] %= n
                else:
                    k[past] = np.minimum(k[past] % (2 * n), (-1 - k[past]) % (2 * n))
                    beyond[past] = beyond[past] if isinstance(end, str) else end
            places.append(k)
        return np.asarray(np.ravel_multi_index(places, self.shape)), beyond

    def numbers(self, subscripts: Sequence[Array]) -> Array:
        places, beyond = self.locate(subscripts)
        found = self.values[np.unravel_index(places, self.shape)] if len(places) else beyond
        return np.where(np.isnan(beyond), found, beyond)


@dataclass(eq=False)
class Arrays:
    """The blocks, by the symbol with which formulas name each."""

    variables: dict[sp.Symbol, Block] = field(default_factory=dict)
    parameters: dict[sp.Symbol, Block] = field(default_factory=dict)

    def __contains__(self, symbol: sp.Symbol) -> bool:
        return symbol in self.variables or symbol in self.parameters

    def __getitem__(self, symbol: sp.Symbol) -> Block:
        return self.variables.get(symbol) or self.parameters[symbol]

    def is_known(self, expr: sp.Expr) -> bool:
        """Whether it depends on indices and arrays of parameters alone, and has no sum."""
        others = expr.free_symbols - self.parameters.keys()
        return all(isinstance(symbol, Index) for symbol in others) and not expr.has(Total)

    def evaluate(self, expr: sp.Expr, space: Space) -> Array:
        """The values of an expression that ``is_known``."""
        turns = len(next(iter(space.values()), [0]))
        if expr.is_number or isinstance(expr, Index):
            return np.broadcast_to(float(expr) if expr.is_number else space[expr], turns) + 0.0
        if isinstance(expr, Entry):
            return self[expr.args[0]].numbers(self._subscripts(expr.args[1:], space))
        if isinstance(expr, Same):
            block, both = self.of_same(expr), self._subscripts(expr.args[1:], space)
            (a, past), (b, _) = map(block.locate, [both[: len(both) // 2], both[len(both) // 2 :]])
            return np.asarray((a == b) & np.isnan(past), dtype=float)
        values = [self.evaluate(argument, space) for argument in expr.args]
        with np.errstate(all="ignore"):
            return np.asarray(_function(expr.func, len(values))(*values), dtype=float)

    def of_same(self, same: Same) -> Block:
        return list(self.variables.values())[int(same.args[0])]

    def _subscripts(self, exprs: Sequence[sp.Expr], space: Space) -> list[Array]:
        return [self.evaluate(expr, space) for expr in exprs]

    def locate(self, entry: Entry, space: Space) -> tuple[Places, Array]:
        """``Block.locate``, with places in the whole state."""
        block = self[entry.args[0]]
        places, beyond = block.locate(self._subscripts(entry.args[1:], space))
        return places + block.first, beyond

    def written_out(
        self,
        expr: sp.Expr,
        indices: Sequence[Index],
        symbols: Sequence[sp.Symbol],
        delayed: Callable[[sp.Symbol, sp.Expr], sp.Expr],
    ) -> list[sp.Expr]:
        """The expression at each value of the indices, in the symbols of the single sites."""
        terms, symbols_of = 0, {*self.variables} - {*symbols} | {*self.parameters}

        def visit(node: sp.Expr, at: dict[Index, Places]) -> sp.Expr:
            nonlocal terms
            if not (indices_in(node) or node.has(Total, Same, *symbols_of)):
                return node
            if isinstance(node, Total):
                index, term = node.args
                if (terms := terms + index.size) > MAX_TERMS:
                    raise ErgosdeError(f"its sums have more than {MAX_TERMS:,} terms.")
                return sp.Add(
                    *(visit(term, at | {index: k}) for k in np.arange(index.size)[:, None])
                )
            if isinstance(node, Entry) and node.args[0] in self.variables:
                (place,), (beyond,) = self.locate(node, at)
                return symbols[place] if np.isnan(beyond) else exact(beyond)
            if isinstance(node, Entry | Same | Index):
                return exact(self.evaluate(node, at)[0])
            first = visit(node.args[0], at)
            if isinstance(node, where) and first.is_number:
                return visit(where(first, *node.args[1:]), at)
            parts = [first, *(visit(argument, at) for argument in node.args[1:])]
            if isinstance(node, Earlier):
                return first if first.is_number else delayed(*parts)
            if node.is_Pow or (isinstance(node, sp.exp) and parts[0].has(sp.log)):
                if any(abs(n) > MAX_POWER for n in parts[-1].atoms(sp.Rational)):
                    raise ErgosdeError(f"an exponent is over {MAX_POWER}.")
                parts[-1] = safe_exponent(parts[-1])
            # A link of weight 0 is no link, even where its term is undefined.
            return sp.S.Zero if node.is_Mul and 0 in parts else real(node.func(*parts))

        found = []
        for site in np.ndindex(*(index.size for index in indices)):
            try:
                value = visit(expr, dict(zip(indices, np.array(site)[:, None], strict=True)))
            except (ArithmeticError, TypeError, ValueError) as error:
                if isinstance(error, ErgosdeError):
                    raise
                value = sp.nan
            if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
                at = f" at {list(site)}" if site else ""
                raise ErgosdeError(f"it divides by zero or is not real{at}.")
            found.append(value)
        return found


@cache
def _function(kind: type[sp.Expr], count: int) -> Callable[..., Any]:
    arguments = sp.symbols(f"a:{count}", real=True)
    return sp.lambdify(arguments, kind(*arguments), "numpy")


def space_of(indices: Sequence[Index]) -> dict[Index, Places]:
    """Every combination of the indices, with the last running fastest."""
    shape = [index.size for index in indices]
    return dict(zip(indices, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True))
