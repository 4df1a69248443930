"""Correlated noises, as mixtures of independent ones."""

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import InvalidSetting
from ergosde.model.exact import exact
from ergosde.model.parameters import Parameters

_ROUNDING = 1e-12
"""What rounding may do to the entries and eigenvalues of a correlation matrix."""


def mixture(
    written: list[list[float | str]], parameters: Parameters, first: int
) -> tuple[sp.Matrix, dict[sp.Symbol, list[float]]]:
    """A triangular L with L Lᵀ the correlation, and the values in each regime of its symbols.

    Where the correlation uses a parameter, the entries of L are further parameters, numbered from
    first. So one kernel serves every value, singular or not.
    """
    factors = []
    for k in range(parameters.count):
        rows = [
            [parameters.number(entry, "correlation", i, j, regime=k) for j, entry in enumerate(row)]
            for i, row in enumerate(written)
        ]
        factors.append(_cholesky(_checked(np.array(rows))))
    factor = sp.Matrix(factors[0]).applyfunc(exact)
    extra: dict[sp.Symbol, list[float]] = {}
    free = np.zeros(factor.shape, dtype=bool)  # Whether an entry can change with a parameter.
    for i, j in zip(*np.tril_indices(len(written)), strict=True):
        filled = [[free[r, c] or factors[0][r, c] != 0 for c in range(j)] for r in (i, j)]
        both = np.all(filled, axis=0).astype(bool)
        through = both & (free[i, :j] | free[j, :j])
        scaled = i != j and free[j, j] and (written[i][j] != 0 or both.any())
        if (i != j and isinstance(written[i][j], str)) or through.any() or scaled:
            free[i, j] = True
            factor[i, j] = symbol = sp.Symbol(f"p{first + len(extra)}", real=True)
            extra[symbol] = [float(each[i, j]) for each in factors]
    return factor, extra


def _checked(matrix: Array) -> Array:
    for i, j in np.ndindex(matrix.shape):
        key, value = ("correlation", i, j), matrix[i, j]
        if i == j and abs(value - 1) > _ROUNDING:
            reason = f"the diagonal must be 1, not {value:g}. Put each noise's size in diffusion."
            raise InvalidSetting(key, reason)
        if abs(value) > 1 + _ROUNDING:
            reason = f"{value:g} is not between -1 and 1: the matrix is not positive semi-definite."
            raise InvalidSetting(key, reason)
        if abs(value - matrix[j, i]) > _ROUNDING:
            reason = f"the matrix must be symmetric, but {value:g} faces {matrix[j, i]:g}."
            raise InvalidSetting(key, reason)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InvalidSetting(
            ("correlation",),
            f"the matrix is not positive semi-definite: it has the eigenvalue {least:.3g}. "
            "No noises have these correlations.",
        )
    return matrix


def _cholesky(matrix: Array) -> Array:
    """LAPACK's refuses a singular matrix, or permutes the noises. Here a column is left at 0."""
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > _ROUNDING:
            factor[j:, j] = column / np.sqrt(column[0])
    return factor
