"""The stationary vector of a banded Markov chain, by elimination without subtraction.

A general linear solver loses the weights of wells that paths rarely cross between, since those
rest on probabilities far below the rounding error of the diagonal. The elimination of Grassmann,
Taksar and Heyman takes each pivot as a sum of exit probabilities instead, and so keeps the
relative accuracy of every entry.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError

BLOCK = 48
MAX_ENTRIES = 100_000_000
MAX_ITERATIONS = 300


def banded_zeros(n: int, band: int) -> Array:
    """An n × n matrix of which only the entries within band + BLOCK of the diagonal may be used."""
    stride = min(n, 2 * (band + BLOCK) + 1)
    if n * stride > MAX_ENTRIES:
        raise UnresolvedLawError(
            f"The scheme's transition matrix needs {n * stride:.1e} entries, and the limit is "
            f"{MAX_ENTRIES:.0e}. Use a larger h, or simulate the model."
        )
    store = np.zeros(n * stride + n)
    return as_strided(store, (n, n), (stride * store.itemsize, store.itemsize))


@np.errstate(divide="ignore")
def log_stationary(matrix: Array, band: int, loss: Array) -> Array:
    """The logarithm of the law that the chain keeps, given that it survives.

    Row i of `matrix` sums to 1 − loss[i]. The matrix is overwritten.
    """
    blocks = _eliminate(matrix, band, loss.copy())
    mass = np.full(len(loss), 1 / len(loss))
    for _ in range(MAX_ITERATIONS):
        # Inverse iteration, whose error shrinks by (loss per step) / (spectral gap) each time.
        log_mass = _solve(matrix, blocks, mass.copy())
        log_mass -= logsumexp(log_mass)
        mass, previous = np.exp(log_mass), mass
        if not loss.any() or np.abs(mass - previous).sum() < 1e-12:
            return log_mass
    raise UnresolvedLawError(
        "The scheme loses paths from the domain about as fast as they mix, so the survivors "
        "have no clear law. Use a smaller h."
    )


def folded_order(n: int) -> NDArray[np.intp]:
    """0, n − 1, 1, n − 2, …: neighbours on a circle are near each other in it."""
    return np.column_stack([np.arange(n), np.arange(n)[::-1]]).ravel()[:n]


def log_stationary_sparse(matrix: sparse.sparray, loss: Array, on_circle: bool) -> Array:
    """``log_stationary``, for states that are in order along a line or around a circle."""
    order = folded_order(len(loss)) if on_circle else np.arange(len(loss))
    position, entries = np.argsort(order), matrix.tocoo()
    rows, columns = position[entries.row], position[entries.col]
    band = int(abs(rows - columns).max()) + 1
    packed = banded_zeros(len(loss), band)
    packed[rows, columns] = entries.data
    return log_stationary(packed, band, loss[order])[position]


Block = tuple[slice, slice, Array]
"""A run of states, the lower states within its reach, and its packed triangular factors."""


def _eliminate(matrix: Array, band: int, loss: Array) -> list[Block]:
    """Censor the chain to ever fewer states, from the last to the first."""
    blocks = []
    size = 2 * BLOCK if 2 * band >= len(loss) else BLOCK  # A full matrix allows longer products.
    for stop in range(len(loss), 0, -size):
        start = max(stop - size, 0)
        own, rest = slice(start, stop), slice(max(start - band, 0), start)
        exits = np.column_stack([matrix[own, rest], loss[own]])
        work = np.column_stack([exits.sum(axis=1), matrix[own, own]])
        pivots = np.empty(stop - start)
        for k in reversed(range(stop - start)):
            row = work[k, : k + 1]
            # A state that cannot reach the lower ones leaves them with no mass to speak of.
            pivots[k] = max(row.sum(), 1e-300)
            row /= pivots[k]
            work[:k, : k + 1] += work[:k, k + 1, None] * row
        factors = -work[:, 1:]
        np.fill_diagonal(factors, pivots)
        if start:
            leaving = solve_triangular(factors, exits, check_finite=False)
            lost, leaving = leaving[:, -1], _flushed(leaving[:, :-1])
            matrix[own, rest] = leaving
            # Heavy tails make the band wide, but few rows use all of it.
            # Short gaps between those, as where regimes alternate, are not worth skipping.
            used = matrix[rest, own].any(axis=1)
            used = np.convolve(used, np.ones(BLOCK // 4, bool))[BLOCK // 8 :][: start - rest.start]
            used = np.diff(used, prepend=False, append=False)
            for first, last in rest.start + np.flatnonzero(used).reshape(-1, 2):
                rows = slice(first, last)
                matrix[rows, own] = entering = _flushed(
                    _lower_solve(factors, matrix[rows, own].T).T
                )
                matrix[rows, rest] += entering @ leaving
                loss[rows] += entering @ lost
        blocks.append((own, rest, factors))
    return blocks


def _flushed(probabilities: Array) -> Array:
    """Zero what is too small to count beside a step's own kernel: subnormal products are slow."""
    return np.where(probabilities < 1e-152, 0, probabilities)


def _lower_solve(factors: Array, values: Array) -> Array:
    return solve_triangular(
        factors, values, lower=True, trans="T", unit_diagonal=True, check_finite=False
    )


def _solve(matrix: Array, blocks: list[Block], source: Array) -> Array:
    """The logarithm of source · (I − P)⁻¹, whose entries can differ by more than floats hold."""
    for own, rest, factors in blocks:
        source[own] = _lower_solve(factors, source[own])
        source[rest] += source[own] @ matrix[own, rest]
    result = np.log(source)
    for own, rest, factors in reversed(blocks):
        inflow = result[own]
        if own.start:
            inflow = np.logaddexp(inflow, _log_product(result[rest], matrix[rest, own]))
        top = inflow.max()
        mass = solve_triangular(factors, np.exp(inflow - top), trans="T", check_finite=False)
        if np.all((mass > 1e-250) & (mass < 1e250)):
            result[own] = top + np.log(mass)
            continue
        logs = np.log(np.abs(factors))
        for k in range(len(inflow)):
            inflow[k] -= logs[k, k]
            inflow[k + 1 :] = np.logaddexp(inflow[k + 1 :], inflow[k] + logs[k, k + 1 :])
        result[own] = inflow
    return result


def _log_product(log_vector: Array, matrix: Array) -> Array:
    top = max(log_vector.max(), -1e300)
    product = np.exp(log_vector - top) @ matrix
    result, faint = top + np.log(product), product < 1e-250
    if faint.any():
        result[faint] = logsumexp(log_vector[:, None] + np.log(matrix[:, faint]), axis=0)
    return result
