"""Formulas as sums of terms with rational coefficients, and the linear relations between them.

Surds and functions count as independent terms, so a relation may be missed but is never false.
Exact arithmetic needs no tolerance, and so knows no units.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

Terms = dict[Any, Any]
"""The coefficient of each term, in ``sp.QQ``."""
MAX_PRODUCTS = 4000


class TooManyTerms(Exception):
    """An expansion that would take too long."""


def total(parts: Iterable[tuple[Any, Terms]]) -> Terms:
    """The sum of weighted parts."""
    result: Terms = {}
    for weight, part in parts:
        for term, c in part.items():
            result[term] = result.get(term, 0) + weight * c
    return {term: c for term, c in result.items() if c}


def product(a: Terms, b: Terms) -> Terms:
    if len(a) * len(b) > MAX_PRODUCTS:
        raise TooManyTerms
    return total((p * q, expanded(s * t)) for s, p in a.items() for t, q in b.items())


@lru_cache(maxsize=2**14)
def expanded(expr: sp.Expr) -> Terms:
    if expr.is_Add:
        return total((1, expanded(term)) for term in expr.args)
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    sums = [(base, n) for base, n in powers if base.is_Add and n.is_Integer and n > 0]
    if not sums:
        c, term = expr.as_coeff_Mul()
        return {term: sp.QQ.from_sympy(sp.Rational(c))} if c else {}
    if sum(n for _, n in sums) > 24:
        raise TooManyTerms
    rest = expanded(sp.Mul(*(base**n for base, n in powers if (base, n) not in sums)))
    return reduce(product, (expanded(base) for base, n in sums for _ in range(n)), rest)


def covariance(g: Mapping[tuple[int, int], sp.Expr], i: int, j: int) -> Terms:
    """An entry of g gᵀ, from the non-zero entries of g."""
    shared = [k for row, k in g if row == i and (j, k) in g]
    return total((1, expanded(g[i, k] * g[j, k])) for k in shared)


def tagged(tag: Any, terms: Terms) -> Terms:
    """The terms of one equation, kept apart from those of the others."""
    return {(tag, term): c for term, c in terms.items()}


def relations(columns: Sequence[Terms]) -> dict[int, Terms]:
    """For each column that depends on earlier ones: the weights, its own 1, of a sum of 0."""
    rows: dict[Any, Terms] = {}
    for j, column in enumerate(columns):
        for term, c in column.items():
            rows.setdefault(term, {})[j] = c
    matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows), len(columns)), sp.QQ)
    reduced, pivots = matrix.rref(method="GJ")
    found = {j: {j: sp.QQ.one} for j in sorted(set(range(len(columns))) - set(pivots))}
    for (row, j), c in reduced.to_dok().items():
        if j in found:
            found[j][pivots[row]] = -c
    return found
