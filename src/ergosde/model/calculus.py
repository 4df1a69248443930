"""Derivatives of real formulas, and the conversion from Stratonovich to Itô."""

from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from ergosde.model.functions import atan2, mod, where
from ergosde.model.indexed import Earlier, Entry, Same, Total


@lru_cache(maxsize=2**15)
def symbols_in(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """``free_symbols``, which SymPy would find anew each time."""
    return frozenset(expr.free_symbols)


def derivative(expr: sp.Expr, x: sp.Expr, array: int = 0) -> sp.Expr:
    """∂expr/∂x, wherever it exists. x is a symbol, or an entry of the array with that number.

    The chain rule is spelt out because ``sympy.diff`` allows for complex arguments of abs, gives
    a delta for sign, and writes the derivative of x^p as p x^p / x, which is NaN at 0.
    """
    if expr == x:
        return sp.S.One
    symbol = x.args[0] if isinstance(x, Entry) else x
    if symbol not in symbols_in(expr) or isinstance(expr, sp.sign | Earlier):
        return sp.S.Zero
    if isinstance(expr, Entry):
        return Same(array, *expr.args[1:], *x.args[1:])
    if isinstance(expr, Total):
        return expr.mapped(lambda term: derivative(term, x, array))
    if isinstance(expr, where):
        condition, *branches = expr.args
        return where(condition, *(derivative(branch, x, array) for branch in branches))
    terms = []
    for i, argument in enumerate(expr.args):
        if symbol in symbols_in(argument) and (inner := derivative(argument, x, array)) != 0:
            terms.append(_partial(expr, i) * inner)
    return sp.Add(*terms)


@lru_cache(maxsize=256)
def _partial(expr: sp.Expr, i: int) -> sp.Expr:
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*expr.args[:i], *expr.args[i + 1 :])
    if expr.is_Pow:
        base, exponent = expr.args
        return expr * sp.log(base) if i else exponent * base ** (exponent - 1)
    if isinstance(expr, sp.Abs):
        return sp.sign(expr.args[0])
    # Steps become signs, since SymPy would print Heaviside as a nest of conditions.
    return expr.fdiff(i + 1).replace(sp.Heaviside, lambda z, *_: (1 + sp.sign(z)) / 2)


def switches(expr: sp.Expr | sp.Matrix) -> list[sp.Expr]:
    """Expressions z such that expr can jump only where one of them is 0."""
    zeros = {step.args[0] for step in expr.atoms(sp.sign)}
    zeros |= {sp.sin(sp.pi * rest.args[0] / rest.args[1]) for rest in expr.atoms(mod)}
    zeros |= {angle.args[0] for angle in expr.atoms(atan2)}
    zeros |= {c for choice in expr.atoms(where) if not (c := choice.args[0]).has(sp.sign)}
    return sorted(zeros, key=sp.default_sort_key)


def jacobian(column: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[derivative(entry, x) for x in symbols] for entry in column])


def elimination_work(pattern: Sequence[set[int]]) -> int:
    """The products in a linear solve with these non-zeros in each row, shortest rows first."""
    rows, count = dict(enumerate(pattern)), 0
    while rows:
        pivot = rows.pop(k := min(rows, key=lambda i: len(rows[i]))) - {k}
        users = [i for i, row in rows.items() if k in row]
        rows |= {i: (rows[i] | pivot) - {k} for i in users}
        count += len(pivot) + len(users) * (len(pivot) + 2)
    return count


def noise_interaction(g: sp.Matrix, symbols: Sequence[sp.Symbol], j: int, k: int) -> sp.Matrix:
    """Dg_k g_j, the derivative of noise column k along noise column j."""
    moved = [(x, g[i, j]) for i, x in enumerate(symbols) if g[i, j] != 0]
    return sp.Matrix([sp.Add(*(derivative(e, x) * rate for x, rate in moved)) for e in g[:, k]])


def ito_correction(g: sp.Matrix, symbols: Sequence[sp.Symbol]) -> sp.Matrix:
    """½ Σₖ Dgₖ gₖ: what a Stratonovich drift gains in Itô form."""
    terms = (noise_interaction(g, symbols, k, k) for k in range(g.cols))
    return sum(terms, sp.zeros(g.rows, 1)) / 2
