"""Formulas that are written out, rolled up into loops.

If many variables all depend on each other, their formulas have thousands of terms of a few shapes.
Terms of one shape differ only in their variables and numbers, so one loop can take them all.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
import sympy as sp

from ergosde.model.calculus import symbols_in
from ergosde.model.exact import real
from ergosde.model.loops import Loop, Loops, Term

LONG_SUM = 8
"""A sum of more terms than this gets a loop of its own, even inside another term."""
MANY_TURNS, TURNS_EACH = 64, 8
"""Loops pay from so many turns in all, if each shape takes so many on average."""


class Rolled(Loops):
    """The loops for formulas of single variables, with a result for each formula."""

    def __init__(self, symbols: Sequence[sp.Symbol], formulas: Sequence[sp.Expr]) -> None:
        self.size = self.dimension = len(symbols)
        self.results, self._state = len(formulas), set(symbols)
        self._known = {symbol: (place, -1) for place, symbol in enumerate(symbols)}
        """The place of each variable and long sum, and the depth by which it is ready."""
        self._alike: dict[tuple[int, bool, Hashable], list[Any]] = defaultdict(list)
        for place, expr in enumerate(formulas):
            self._sort_terms(expr, place, is_sum=False)
        loops: dict[tuple[int, int], Loop] = {}
        for (depth, is_sum, shape), turns in self._alike.items():
            loop = loops.setdefault((depth, len(turns)), Loop(len(turns)))
            places, reads, numbers = zip(*_interleaved(turns), strict=True)
            expr = real(self._formula(shape, loop, reads, numbers))
            loop.terms.append(Term(expr, is_sum, np.array(places)))
        self.loops = [loops[key] for key in sorted(loops)]

    @property
    def pays(self) -> bool:
        turns = sum(map(len, self._alike.values()))
        return turns >= max(MANY_TURNS, TURNS_EACH * len(self._alike))

    def _sort_terms(self, expr: sp.Expr, place: int, is_sum: bool) -> int:
        """File each term under its shape, and return the depth of the last of their loops."""
        deepest = 0
        for term in self._joined(expr):
            reads, numbers = list[sp.Expr](), list[sp.Expr]()
            shape = self._shape(term, reads, numbers)
            depth = 1 + max((self._known[each][1] for each in reads), default=-1)
            self._alike[depth, is_sum, shape].append((place, reads, numbers))
            deepest = max(deepest, depth)
        return deepest

    def _joined(self, expr: sp.Expr) -> Iterator[sp.Expr]:
        """The terms of expr. Many of one shape go several to a turn, to save loads and stores."""
        terms = sp.Add.make_args(expr) if expr != 0 else ()
        for alike in sp.sift(terms, lambda term: self._shape(term, [], [])).values():
            whole = len(alike) - len(alike) % LONG_SUM
            yield from (
                sp.Add(*alike[k : k + LONG_SUM], evaluate=False) for k in range(0, whole, LONG_SUM)
            )
            yield from alike[whole:]

    def _shape(self, expr: sp.Expr, reads: list[sp.Expr], numbers: list[sp.Expr]) -> Hashable:
        """expr as nested tuples, with its operands and its numbers moved to the two lists."""
        if expr.is_Number:
            numbers.append(expr)
            return "number", len(numbers) - 1
        is_long = expr.is_Add and len(expr.args) > LONG_SUM
        if is_long and expr not in self._known and not self._state.isdisjoint(symbols_in(expr)):
            place, self.size = self.size, self.size + 1
            self._known[expr] = place, self._sort_terms(expr, place, is_sum=True)
        if expr in self._known:
            reads += [] if expr in reads else [expr]
            return "read", reads.index(expr)
        if expr.is_Pow and expr.exp.is_Number:  # The code for a power depends on its exponent.
            return sp.Pow, self._shape(expr.base, reads, numbers), expr.exp
        parts = (self._shape(part, reads, numbers) for part in expr.args)
        return (expr.func, *parts) if expr.args else expr

    def _formula(self, shape: Any, loop: Loop, reads: Sequence[Any], numbers: Any) -> sp.Expr:
        """A shape in the operands of a loop, given the two lists of each of its turns."""
        if not isinstance(shape, tuple):
            return shape
        head, *parts = shape
        if head == "read":
            return loop.operand(np.array([self._known[each[parts[0]]][0] for each in reads]))
        if head == "number":
            column = [each[parts[0]] for each in numbers]
            return loop.operand(np.array(column, dtype=float)) if len({*column}) > 1 else column[0]
        return head(*(self._formula(part, loop, reads, numbers) for part in parts))


def _interleaved(turns: list[Any]) -> list[Any]:
    """With each place's first term before any second, so that no addition waits for the last."""
    counters: dict[int, Iterator[int]] = defaultdict(count)
    return sorted(turns, key=lambda turn: next(counters[turn[0]]))
