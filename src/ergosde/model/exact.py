"""Numbers put into expressions."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy as sp

from ergosde.model.functions import where


def exact(value: float) -> sp.Rational:
    """The shortest decimal that rounds to value, as a fraction."""
    return sp.Rational(repr(float(value)))


def safe_exponent(value: sp.Expr) -> sp.Expr:
    """SymPy can take unbounded time over exact roots of high order, so those become floats."""
    return sp.Float(value, 17) if value.is_Rational and value.q > 100 else value


def substitute(expr: Any, values: Mapping[sp.Symbol, sp.Expr]) -> Any:
    """``xreplace``, which does not enter a branch that the values rule out."""
    if not expr.has(where):
        return expr.xreplace(values)

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if isinstance(node, where) and (condition := visit(node.args[0])).is_number:
            return visit(where(condition, *node.args[1:]))
        return node.func(*map(visit, node.args)) if node.args else values.get(node, node)

    return expr.applyfunc(visit) if expr.is_Matrix else visit(expr)


def bind(expr: Any, values: Mapping[sp.Symbol, float]) -> Any:
    """An expression or matrix with symbols replaced by their exact values."""
    in_exponents = set().union(*(power.exp.free_symbols for power in expr.atoms(sp.Pow)))
    numbers = {symbol: exact(values[symbol]) for symbol in expr.free_symbols if symbol in values}
    numbers |= {symbol: safe_exponent(numbers[symbol]) for symbol in in_exponents & set(numbers)}
    return substitute(expr, numbers)


def real(expr: sp.Expr) -> sp.Expr:
    """Undo SymPy's allowance for complex values: where a formula is not real, it is undefined."""
    if not expr.has(sp.re, sp.im, sp.arg):
        return expr
    return expr.replace(sp.re, lambda z: z).replace(sp.im, lambda z: 0).replace(sp.arg, lambda z: 0)
