"""Quotients such as x/(eˣ − 1), rewritten so that they are exact at and near their 0/0."""

from collections.abc import Iterator, Set

import sympy as sp

from ergosde.model.functions import coth, expm1, exprel

_LARGEST = 40
"""The most nodes in a factor that is tested for cancelling, since that expands its products."""


def without_removable_zeros(product: sp.Expr, constants: Set[sp.Symbol]) -> sp.Expr:
    """Cancel z between the factors of a product, where one is z q(z) with a smooth q > 0."""
    if not product.is_Mul or not product.has(sp.exp, expm1, sp.sinh, sp.tanh, coth):
        return product
    factors = [factor.as_base_exp() for factor in product.args]
    for i, (base, n) in enumerate(factors):
        for z, order, rest in _zeros(base) if n.is_Integer else ():
            for j, (other, m) in enumerate(factors):
                if j == i or not m.is_Integer or m * n * order > 0:
                    continue
                if (ratio := _quotient(other, z, constants)) is not None:
                    others = [factor for k, factor in enumerate(product.args) if k not in (i, j)]
                    whole = sp.Mul(z ** (order * n + m), rest**n, ratio**m, *others)
                    return without_removable_zeros(whole, constants)
    return product


def _zeros(f: sp.Expr) -> Iterator[tuple[sp.Expr, int, sp.Expr]]:
    """z, k and q such that f = zᵏ q, if there are any."""
    if isinstance(f, expm1 | sp.sinh | sp.tanh | coth):
        (z,) = f.args
        if isinstance(f, expm1):
            yield z, 1, exprel(z)
        elif isinstance(f, sp.sinh):
            yield z, 1, (exprel(z) + exprel(-z)) / 2
        else:
            order = -1 if isinstance(f, coth) else 1
            yield z, order, ((1 / exprel(2 * z) + 1 / exprel(-2 * z)) / 2) ** -order
    elif f.is_Add and len(f.args) == 2:
        first, second = sorted(f.args, key=lambda term: term.has(sp.exp))
        ratio = sp.Mul.make_args(-second / first)
        if all(isinstance(factor, sp.exp) for factor in ratio):
            z = sp.Add(*(factor.args[0] for factor in ratio))
            yield z, 1, -first * exprel(z)


def _quotient(multiple: sp.Expr, z: sp.Expr, constants: Set[sp.Symbol]) -> sp.Expr | None:
    """multiple/z, if the zero of z cancels in it."""
    if z.free_symbols <= constants or multiple.free_symbols <= constants:
        return None
    for ratio in (multiple / z, -(multiple / -z)):
        if ratio.free_symbols <= constants:
            return ratio
    nodes = [node for side in (multiple, z) for node in sp.preorder_traversal(side)]
    if len(nodes) > _LARGEST or any(_expands_far(node) for node in nodes):
        return None
    ratio = sp.cancel(multiple / z)
    below = sp.denom(ratio)
    # For z = V/T the ratio is T, and for z = V² and a multiple V it is 1/V.
    return ratio if below.free_symbols <= constants else None


def _expands_far(node: sp.Expr) -> bool:
    if node.is_Pow:
        return not (node.exp.is_Integer and abs(node.exp) <= (4 if node.base.is_Symbol else 1))
    return isinstance(node, sp.exp)
