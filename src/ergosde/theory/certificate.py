"""Proofs that a polynomial in several variables is positive, as a sum of squares.

If p = zᵀGz for a vector z of monomials and a positive definite G, then p ≥ ε|z|². Finding no such
G proves nothing.
"""

import math
from collections.abc import Iterable

import numpy as np

from ergosde.arrays import Array

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]

MAX_BASIS = 200
_MARGIN = 1e-9  # on G scaled to entries near 1, where rounding moves eigenvalues by under 1e-11


def is_positive(terms: Polynomial, floor: Iterable[Monomial]) -> bool:
    """Whether p ≥ ε Σ m² over the monomials m of `floor`, for some ε > 0, can be proved."""
    return _has_definite_gram(terms, sorted(_halves(terms) | set(floor)))


def grows_quadratically(terms: Polynomial, variables: int) -> bool:
    """Whether p ≥ ε|u|² − C, for some ε > 0 and C, can be proved."""
    basis = _halves(terms)
    if not all(any(0 < m[i] == sum(m) for m in basis) for i in range(variables)):
        return False
    # A fractional power of a basis monomial is small beside it, far out. So is its product with
    # any basis monomial beside |z|², and C absorbs such terms.
    small = {(0,) * variables}
    for m in basis:
        order = math.gcd(*m)
        small |= {tuple(e * k // order for e in m) for k in range(1, order)}
    leading = sorted(basis - small)
    if len(leading) > MAX_BASIS:
        return False
    codes, lesser = [_code(m) for m in leading], [_code(m) for m in small]
    negligible = {a + b for a in lesser for b in lesser + codes}
    negligible -= {a + b for a in codes for b in codes}
    kept = {m: value for m, value in terms.items() if _code(m) not in negligible}
    return _has_definite_gram(kept, leading)


def _halves(terms: Polynomial) -> set[Monomial]:
    return {tuple(e // 2 for e in m) for m in terms if not any(e % 2 for e in m)}


def _code(m: Monomial) -> int:
    """An integer that adds as monomials multiply, while exponents stay below 256."""
    return int.from_bytes(bytes(m), "little")


def _has_definite_gram(terms: Polynomial, basis: list[Monomial]) -> bool:
    from scipy import optimize

    if len(basis) > MAX_BASIS:
        return False
    codes = [_code(m) for m in basis]
    coefficients = {_code(m): value for m, value in terms.items()}
    products: dict[int, int] = {}
    index = np.array([[products.setdefault(a + b, len(products)) for b in codes] for a in codes])
    if not coefficients.keys() <= products.keys():
        return False
    target = np.array([coefficients.get(product, 0.0) for product in products])
    squares = np.abs(target[np.diag(index)])
    if not (np.all(np.abs(target) < 1e100) and np.all(squares > 1e-100)):
        return False
    weight = np.sqrt(np.outer(squares, squares))
    norm = np.bincount(index.ravel(), weight.ravel() ** 2)

    def project(gram: Array, onto: Array | float) -> Array:
        """The nearest scaled Gram matrix of the polynomial with coefficients `onto`."""
        excess = np.bincount(index.ravel(), (weight * gram).ravel()) - onto
        return gram - weight * (excess / norm)[index]

    def gram_of(flat: Array) -> Array:
        square = flat.reshape(index.shape)
        return project((square + square.T) / 2, target)

    def is_definite(flat: Array) -> bool:
        gram = gram_of(flat)
        return bool(np.linalg.eigvalsh(gram)[0] > _MARGIN * max(1, np.abs(gram).max()))

    def shortfall(flat: Array) -> tuple[float, Array]:
        values, vectors = np.linalg.eigh(gram_of(flat))
        lack = np.minimum(values - 1e-5, 0)
        return lack @ lack / 2, project((vectors * lack) @ vectors.T, 0.0).ravel()

    start = np.eye(len(basis)).ravel()
    if is_definite(start):
        return True
    # G is not unique. The shortfall is convex in the free entries, so descent finds a definite G
    # without a semidefinite solver; whatever it returns is checked afresh.
    options = {"maxfun": 60 if len(basis) > 50 else 300, "ftol": 0, "gtol": 1e-12}
    return is_definite(
        optimize.minimize(shortfall, start, jac=True, method="L-BFGS-B", options=options).x
    )
