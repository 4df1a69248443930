"""Formulas of arrays as loops, whose number does not depend on the number of sites.

In each turn a loop reads operands from places that a table gives, and adds its terms to other such
places. Neighbours, ends, the links of a network and mean fields differ only in those tables.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.arrays import Arrays, Places, Space, space_of
from ergosde.model.indexed import Entry, Index, Same, Total, indices_in, split_off, total

MAX_TURNS = 2**24
"""Of one loop: the links of a network, or the pairs of a coupling that does not separate."""
_MOST_PRODUCTS = 32
_CHUNK = 2**21


@dataclass(frozen=True, eq=False)
class Term:
    expr: sp.Expr
    is_sum: bool
    """Whether it goes to one of the sums, and not to a result."""
    places: Places


@dataclass(eq=False)
class Loop:
    turns: int
    reads: dict[sp.Symbol, Places] = field(default_factory=dict)
    """Places in the state, which the sums follow."""
    coefficients: dict[sp.Symbol, Array] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)

    def operand(self, table: np.ndarray) -> sp.Symbol:
        """The symbol for a table of places, or of numbers."""
        is_place = table.dtype.kind == "i"
        known: dict[sp.Symbol, Any] = self.reads if is_place else self.coefficients
        same = (symbol for symbol, other in known.items() if np.array_equal(table, other))
        symbol = next(same, sp.Symbol(f"{'read' if is_place else 'given'}{len(known)}", real=True))
        known[symbol] = table
        return symbol


class Loops:
    """The loops for some formulas, each of which has a result for each value of its indices.

    Attributes:
        loops: In the order in which they must run.
        size: The length of the state with the sums.
        results: The number of results.
        sums: The first place of each sum, and the depth of its last loop.
    """

    def __init__(
        self, arrays: Arrays, formulas: Sequence[tuple[sp.Expr, tuple[Index, ...]]]
    ) -> None:
        self._arrays, self.results = arrays, 0
        self.size = self.dimension = sum(block.size for block in arrays.variables.values())
        self._loops: dict[tuple[int, int], Loop] = {}
        self.sums: dict[Total, tuple[int, int]] = {}
        for expr, indices in formulas:
            self._add(_separated(expr), indices, (), self.results, is_sum=False)
            self.results += _turns(indices)
        self.loops = [self._loops[key] for key in sorted(self._loops, key=lambda key: key[0])]

    def _add(
        self,
        expr: sp.Expr,
        free: tuple[Index, ...],
        bound: tuple[Index, ...],
        first: int,
        is_sum: bool,
    ) -> int:
        """Add the sum of expr over the bound indices to the places from first on.

        Returns the depth of the last loop that does so. A loop's operands are ready by its depth.
        """
        depth, plain = 0, []
        for term in _with_links_apart(expr):
            links = [f for f in sp.Mul.make_args(term) if isinstance(f, Total) and indices_in(f)]
            if len(links) == 1 and links[0].args[0] not in bound:
                (index, inner), factor = links[0].args, term / links[0]
                for part in sp.Add.make_args(inner):
                    last = self._add(factor * part, free, (*bound, index), first, is_sum)
                    depth = max(depth, last)
            elif term != 0:
                plain.append(term)
        for term in plain if free and bound else [sp.Add(*plain)] * bool(plain):
            space = self._space(term, (*free, *bound))
            if turns := len(next(iter(space.values()), [0])):
                own = max((self._sum(each)[1] + 1 for each in _outermost_sums(term)), default=0)
                loop = self._loops.setdefault((own, turns), Loop(turns))
                places = first + _flat(free, space, turns)
                loop.terms.append(Term(self._in_operands(term, space, loop), is_sum, places))
                depth = max(depth, own)
        return depth

    def _sum(self, node: Total) -> tuple[int, int]:
        """The first place of a sum, and its depth."""
        if node not in self.sums:
            (index, term), free, first = node.args, indices_in(node), self.size
            self.size += _turns(free)
            self.sums[node] = first, self._add(term, free, (index,), first, is_sum=True)
        return self.sums[node]

    def _space(self, term: sp.Expr, indices: tuple[Index, ...]) -> Space:
        """The values of the indices at which no known factor makes the term 0."""
        known = [f for f in sp.Mul.make_args(term) if self._arrays.is_known(f) and indices_in(f)]
        links = next(filter(None, map(self._links, known)), {})
        rest = [index for index in indices if index not in links]
        count = len(next(iter(links.values()), [0]))
        repeats = _turns(rest, count)
        space = {index: np.repeat(values, repeats) for index, values in links.items()}
        space |= {index: np.tile(values, count) for index, values in space_of(rest).items()}
        for factor in (each for each in known if len(indices_in(each)) > 1):
            kept = self._arrays.evaluate(factor, space) != 0
            space = {index: values[kept] for index, values in space.items()}
        return space

    def _links(self, factor: sp.Expr) -> Space | None:
        """Where a matrix or a ``Same`` is not 0, if that is found without trying every pair."""

        def are_bare(subscripts: Sequence[sp.Expr], shape: tuple[int, ...]) -> bool:
            sizes = tuple(each.size for each in dict.fromkeys(subscripts) if type(each) is Index)
            return sizes == shape

        subscripts = factor.args[1:]
        if isinstance(factor, Entry) and len(subscripts) == 2:
            block = self._arrays[factor.args[0]]
            if are_bare(subscripts, block.shape):
                found = (each.astype(np.int64) for each in block.values.nonzero())
                return dict(zip(subscripts, found, strict=True))
        if isinstance(factor, Same):
            block, half = self._arrays.of_same(factor), len(subscripts) // 2
            own, target = indices_in(sp.Tuple(*subscripts[:half])), subscripts[half:]
            if are_bare(target, block.shape) and {*own}.isdisjoint(target):
                space = space_of(own)
                places, _ = block.locate(
                    [self._arrays.evaluate(e, space) for e in subscripts[:half]]
                )
                return space | dict(zip(target, np.unravel_index(places, block.shape), strict=True))
        return None

    def _in_operands(self, expr: sp.Expr, space: Space, loop: Loop) -> sp.Expr:
        arrays = self._arrays
        if expr.is_number:
            return expr
        if arrays.is_known(expr):
            return loop.operand(arrays.evaluate(expr, space))
        if isinstance(expr, Total):
            return loop.operand(self._sum(expr)[0] + _flat(indices_in(expr), space, loop.turns))
        if isinstance(expr, Entry):
            places, beyond = arrays.locate(expr, space)
            if (inside := np.isnan(beyond)).all():
                return loop.operand(places)
            kept = loop.operand(places) * loop.operand(inside.astype(float))
            return kept + (loop.operand(np.nan_to_num(beyond)) if beyond[~inside].any() else 0)
        if expr in arrays.variables:
            return loop.operand(np.full(loop.turns, arrays[expr].first))
        parts = [self._in_operands(argument, space, loop) for argument in expr.args]
        return expr.func(*parts) if parts else expr

    @cached_property
    def constants(self) -> list[sp.Symbol]:
        """The symbols that are no operands, such as parameters and the time."""
        used = (
            term.expr.free_symbols - {*loop.reads, *loop.coefficients}
            for loop in self.loops
            for term in loop.terms
        )
        return sorted(set().union(*used), key=str)

    @cached_property
    def _functions(self) -> list[Any]:
        return [
            sp.lambdify(
                [*loop.reads, *loop.coefficients, *self.constants],
                [numpy_safe(term.expr) for term in loop.terms],
                "numpy",
                cse=True,
                docstring_limit=0,
            )
            for loop in self.loops
        ]

    def __call__(self, x: Array, constants: Sequence[Array]) -> Array:
        """The results (point, result) at points (point, d), given each constant at each point."""
        results = np.zeros((len(x), self.results))
        size = max(1, _CHUNK // max([self.size, *(loop.turns for loop in self.loops)]))
        for chunk in (slice(begin, begin + size) for begin in range(0, len(x), size)):
            z = np.pad(x[chunk], [(0, 0), (0, self.size - self.dimension)])
            given = [values[chunk, None] for values in constants]
            for loop, function in zip(self.loops, self._functions, strict=True):
                operands = [z[:, places] for places in loop.reads.values()]
                found = function(*operands, *loop.coefficients.values(), *given)
                for term, values in zip(loop.terms, found, strict=True):
                    target = z if term.is_sum else results[chunk]
                    rows = np.broadcast_to(values, (len(z), loop.turns))
                    for row, own in zip(target, rows, strict=True):
                        row += np.bincount(term.places, own, len(row))
        return results


def numpy_safe(expr: sp.Expr) -> sp.Expr:
    """NumPy's functions reject Python integers beyond 64 bits."""
    return expr.xreplace({n: sp.Float(n, 17) for n in expr.atoms(sp.Integer) if abs(n) > 2**53})


def _turns(indices: Sequence[Index], each: int = 1) -> int:
    count = math.prod(index.size for index in indices)
    if count * each > MAX_TURNS:
        raise ErgosdeError(
            f"a sum in it has {count * each:,} terms in all, and the limit is {MAX_TURNS:,}. Give "
            "its links as a sparse matrix, as in sum(j, A[i, j]*…)."
        )
    return count


def _flat(indices: Sequence[Index], space: Space, turns: int) -> Places:
    places = np.zeros(turns, dtype=np.int64)
    for index in indices:
        places = places * index.size + space[index]
    return places


def _outermost_sums(expr: sp.Expr) -> list[Total]:
    if isinstance(expr, Total):
        return [expr]
    return [each for argument in expr.args for each in _outermost_sums(argument)]


def _with_links_apart(expr: sp.Expr) -> Iterator[sp.Expr]:
    """The terms, with a product multiplied out if just one factor holds links: a sum for each site,
    or the ``Same`` of a derivative."""
    for term in sp.Add.make_args(expr):
        holders = [
            f
            for f in sp.Mul.make_args(term)
            if f.has(Same) or any(map(indices_in, _outermost_sums(f)))
        ]
        if len(holders) == 1 and holders[0].is_Add:
            rest = sp.Mul(*(f for f in sp.Mul.make_args(term) if f is not holders[0]))
            for part in holders[0].args:
                yield from _with_links_apart(rest * part)
        else:
            yield term


def _separated(expr: sp.Expr) -> sp.Expr:
    """With couplings such as Σⱼ sin(θⱼ − θᵢ) made of sums that are the same for every site."""
    if not expr.has(Total):
        return expr
    if not isinstance(expr, Total):
        return expr.func(*map(_separated, expr.args))
    index, terms, kept = expr.args[0], [], []
    for term in sp.Add.make_args(_separated(expr.args[1])):
        pairs, used = _products(term, index), len(indices_in(term))
        if all(len(indices_in(inner)) < used for _, inner in pairs):
            terms += [outer * total(index, inner) for outer, inner in pairs]
        else:
            kept.append(term)
    return sp.Add(*terms, total(index, sp.Add(*kept)))


def _products(expr: sp.Expr, index: Index) -> list[tuple[sp.Expr, sp.Expr]]:
    """Pairs whose products add up to expr, and of which only the second uses the index."""
    if index not in expr.free_symbols or len(indices_in(expr)) == 1:
        return [split_off(expr, index)]
    if expr.is_Add:
        return [pair for term in expr.args for pair in _products(term, index)]
    is_power = expr.is_Pow and expr.exp in (2, 3, 4)
    if expr.is_Mul or is_power:
        factors = [_products(f, index) for f in ([expr.base] * expr.exp if is_power else expr.args)]
        if math.prod(map(len, factors)) <= _MOST_PRODUCTS:
            return [
                (sp.Mul(*(a for a, _ in pairs)), sp.Mul(*(b for _, b in pairs)))
                for pairs in product(*factors)
            ]
    if isinstance(expr, sp.sin | sp.cos):
        parts = _products(expr.args[0], index)
        a = sp.Add(*(outer for outer, inner in parts if inner == 1))
        b = sp.Add(*(outer * inner for outer, inner in parts if inner != 1))
        if isinstance(expr, sp.sin):
            return [(sp.sin(a), sp.cos(b)), (sp.cos(a), sp.sin(b))]
        return [(sp.cos(a), sp.cos(b)), (-sp.sin(a), sp.sin(b))]
    return [split_off(expr, index)]
