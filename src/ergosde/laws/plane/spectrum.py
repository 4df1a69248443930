"""The generator's spectral gap in two dimensions, by shift and invert on the law's grid."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ergosde.errors import UnresolvedLawError
from ergosde.estimate import Rate
from ergosde.laws.plane.generator import Banded, coefficients_on, generator
from ergosde.laws.plane.grid import Grid, Solution
from ergosde.laws.plane.law import PlaneLaw
from ergosde.model.sde import Model

_MODES = 6
_SIDES = 36, 48, 64, 88, 120
"""Grids are tried in this order, until two agree."""
_TARGET, _ACCEPTABLE = 1e-4, 0.05


def _guesses(model: Model, solution: Solution) -> tuple[float, complex | None]:
    """From Galerkin's method on cubics: the slowest rate, and the slowest mode that turns.

    A weakly damped turn is slow, yet far from 0, where shift and invert would not look for it.
    """
    grid, mass = solution.grid, solution.mass.ravel().clip(min=0)
    matrix = generator(grid, *grid.coefficients(*coefficients_on(model, grid)))
    factors = []
    for x, interval in zip(grid.nodes.reshape(-1, 2).T, grid.intervals, strict=True):
        z = (x - mass @ x) / np.sqrt(mass @ (x - mass @ x) ** 2)
        turn = 2 * np.pi * x / (interval.high - interval.low)
        factors.append([np.cos(turn), np.sin(turn)] if interval.is_periodic else [z, z**2, z**3])
    mixed = [a * b for a in factors[0][:2] for b in factors[1][:2]][:3]
    basis = np.array([*factors[0], *factors[1], *mixed]).T
    basis -= mass @ basis
    weighted = basis.T * mass
    values = np.linalg.eigvals(np.linalg.lstsq(weighted @ basis, -weighted @ (matrix @ basis))[0])
    turning = values[values.imag > abs(values.real)]
    return abs(values.real).min(), min(turning, key=lambda value: value.real, default=None)


def _slowest(model: Model, grid: Grid, rate: float, turn: complex | None) -> float:
    matrix = generator(grid, *grid.coefficients(*coefficients_on(model, grid)))
    start, found = np.cos(np.arange(grid.size)), []
    for shift, count in [(rate / 4, _MODES)] + ([(rate / 4 - 1j * turn.imag, 1)] if turn else []):
        solve = Banded(grid, matrix, np.full(grid.size, shift))
        operator = LinearOperator(matrix.shape, solve, dtype=type(shift))
        values = 1 / eigs(operator, count, v0=start, tol=1e-9, maxiter=30)[0] - shift
        found += sorted(values, key=abs)[count > 1 :]  # The first is π's own 0.
    return float(min(value.real for value in found))


def gap_on_plane(model: Model, law: PlaneLaw) -> Rate:
    solution, previous, change = law.solution, np.nan, np.nan
    grid = solution.grid
    if grid.has_heavy_tail:
        raise UnresolvedLawError(
            "The law has a power-law tail, so the spectrum may be continuous, with no gap."
        )
    rate, turn = _guesses(model, solution)
    for side in _SIDES:
        n, m = np.round(np.array(grid.shape) * side / grid.size**0.5).astype(int).tolist()
        try:
            value = _slowest(model, replace(grid, shape=(n, m)), rate, turn)
        except ArpackNoConvergence:
            continue
        previous, change = value, abs(value - previous)
        if change < _TARGET * value:
            break
    if not change < _ACCEPTABLE * previous:
        raise UnresolvedLawError(
            "The slowest mode does not settle as the grid is refined. The spectrum may be "
            "continuous, or the wells too deep for floating point."
        )
    return Rate(previous, float(4 * change + 1e-8 * previous))
