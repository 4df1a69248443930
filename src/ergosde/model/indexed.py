"""Indices, entries of arrays and sums, as parts of SymPy expressions."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count

import sympy as sp

from ergosde.model.functions import RealFunction

_fresh = count()


class Index(sp.Symbol):
    """It runs from 0 to its count less 1. Its name holds its number in the model, and its count."""

    @classmethod
    def of(cls, number: int, size: int, tag: str = "") -> "Index":
        return cls(f"i{number}_{size}_{tag}", real=True)

    @property
    def number(self) -> int:
        return int(self.name[1:].split("_")[0])

    @property
    def size(self) -> int:
        return int(self.name.split("_")[1])


class _Unevaluated(RealFunction):
    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None


class Entry(_Unevaluated):
    """Entry(array, *subscripts), of variables or of parameters."""


class Same(_Unevaluated):
    """Same(number of an array, *subscripts, *subscripts): 1 if both name one site, and else 0."""

    @classmethod
    def eval(cls, number: sp.Expr, *both: sp.Expr) -> sp.Expr | None:
        return sp.S.One if both[: len(both) // 2] == both[len(both) // 2 :] else None

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return self if exponent.is_positive else None


class Earlier(_Unevaluated):
    """Earlier(entry, lag): a site's delayed value."""


class Total(_Unevaluated):
    """Total(index, term): the sum over the index. ``total`` makes one."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.args[1].free_symbols - {self.args[0]})

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """The sum of the changed terms. Its index is kept apart from any that the change brings."""
        index, term = self.args
        own = Index.of(index.number, index.size, f"new{next(_fresh)}")
        return total(own, change(term.xreplace({index: own})))


def total(index: Index, term: sp.Expr) -> sp.Expr:
    """The sum. Its index is renamed by its depth, so equal sums are equal and none is captured."""
    factor, rest = split_off(term, index)
    if rest == 1:
        return factor * index.size
    depth = max((int(each.args[0].name.split("_")[2]) for each in rest.atoms(Total)), default=0)
    own = Index.of(index.number, index.size, str(depth + 1))
    return factor * Total(own, rest.xreplace({index: own}))


def split_off(term: sp.Expr, index: Index) -> tuple[sp.Expr, sp.Expr]:
    """The factors that do not use the index, and those that do."""
    factors = sp.Mul.make_args(term)
    inner = [factor for factor in factors if index in factor.free_symbols]
    return sp.Mul(*(factor for factor in factors if factor not in inner)), sp.Mul(*inner)


def indices_in(expr: sp.Expr) -> tuple[Index, ...]:
    """Those that no sum binds."""
    return tuple(sorted((s for s in expr.free_symbols if isinstance(s, Index)), key=str))


def averaged(expr: sp.Expr) -> sp.Expr:
    """The mean over all free indices."""
    for index in indices_in(expr):
        expr = total(index, expr) / index.size
    return expr


def on_sites(expr: sp.Expr, changes: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """``xreplace``, in which an array's symbol stands for each of its entries in turn."""
    entries = {
        entry: changes[entry.args[0]].xreplace(
            {x: Entry(x, *entry.args[1:]) for x in changes[entry.args[0]].free_symbols & {*changes}}
        )
        for entry in expr.atoms(Entry)
        if entry.args[0] in changes
    }
    return expr.xreplace(dict(changes) | entries)


def tree_size(exprs: Iterable[sp.Expr], sizes: dict[sp.Expr, int] | None = None) -> int:
    """The nodes of the expressions, with each repeat counted. sizes has any that are known."""
    known = {} if sizes is None else sizes
    for expr in (exprs := list(exprs)):
        if expr not in known:
            known[expr] = 1 + tree_size(expr.args, known)
    return sum(known[expr] for expr in exprs)
