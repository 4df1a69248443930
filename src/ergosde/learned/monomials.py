"""All monomials up to a degree, and their derivatives."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from ergosde.arrays import Array


def count(d: int, degree: int) -> int:
    return comb(d + degree, d) if degree >= 0 else 0


def monomials(u: Array, degree: int) -> Array:
    """(monomial, n), by degree and then in lexicographic order: 1, x, y, x², xy, y², …"""
    d = len(u)
    values = np.empty((count(d, degree), u.shape[1]))
    values[:1] = 1
    for k in range(degree):
        end = row = count(d, k)
        for i in range(d):
            # Those of degree k in the variables from i on are the last of their degree.
            size = count(d - i - 1, k)
            np.multiply(values[end - size : end], u[i], out=values[row : row + size])
            row += size
    return values


@cache
def raised(d: int, degree: int) -> tuple[np.ndarray, Array]:
    """rows and powers, (d, monomials of lower degree): ∂ᵢ of monomial rows[i, k] is powers[i, k]
    times monomial k."""
    names = [m for k in range(degree + 1) for m in combinations_with_replacement(range(d), k)]
    row = {name: k for k, name in enumerate(names)}
    lower = names[: count(d, degree - 1)]
    rows = np.array([[row[tuple(sorted((*m, i)))] for m in lower] for i in range(d)])
    return rows, np.array([[m.count(i) + 1.0 for m in lower] for i in range(d)])


def gradient(coefficients: Array, d: int, degree: int) -> Array:
    """The coefficients (..., d, lower monomials) of the derivatives of polynomials."""
    rows, powers = raised(d, degree)
    return coefficients[..., rows] * powers
