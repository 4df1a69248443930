"""The modes in which a formula φ relaxes, on ever finer grids.

On each grid, L is projected on a rational Krylov space of φ − Eφ. That leaves a short sum of
exponentials, cov(s) = Σ wₖ exp(λₖ s), which gives every lag and every frequency at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line import panels, volumes
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.generator import Banded, Resolvent, coefficients_on
from ergosde.laws.plane.grid import Grid
from ergosde.laws.plane.law import PlaneLaw
from ergosde.model.sde import Model

CELLS = 256, 512, 1024, 2048, 4096, 8192
SIDES = 36, 48, 64, 88
"""The grids of one variable and of two, which are tried in order."""
SHIFTS = 1, 1e-4, 30
"""The poles of the Krylov space, as multiples of the rate at which φ starts to change."""
MODES = 9, 15, 24, 39, 63, 102, 165
"""The dimensions of the Krylov space, which grows until the answer stops changing."""
NARROWEST = 0.01
"""Cells are merged up to this share of the law's spread, divided by the number of cells."""

Solver = Callable[[Array], Array]
Allowed = Callable[[Array], Array]
"""The error that is asked for, given the values."""
Statistic = Callable[[np.ndarray, np.ndarray], Array]
"""An answer, from the exponents λ and the weights w as shares of the variance."""


@dataclass(frozen=True)
class Discretised:
    """L, the invariant masses and φ on one grid."""

    generator: sparse.csr_array
    mass: Array
    values: Array
    """The mean of φ in each cell."""
    variance: float
    """That of φ, which includes any part within the cells."""
    resolvent: Callable[[float], Solver]
    """For a shift, the function that applies (shift − L)⁻¹."""

    def answer(self, statistic: Statistic, allowed: Allowed) -> tuple[Array, Array]:
        """The statistic, and its error from the size of the Krylov space and from rounding."""
        mass, first = self.mass, self.values - self.mass @ self.values
        variance, moved = mass @ first**2, self.generator @ first
        rate = float(np.sqrt(mass @ moved**2 / variance))
        solvers = cycle([self.resolvent(rate * shift) for shift in SHIFTS])
        basis = np.ones((MODES[-1] + 1, len(mass)))
        basis[1], size, value = first / np.sqrt(variance), 2, np.array(np.inf)
        for modes in MODES:
            while size <= modes:
                vector, known = next(solvers)(basis[size - 1]), basis[:size]
                for _ in range(3):
                    vector = vector - (known @ (mass * vector)) @ known
                    vector /= np.sqrt(mass @ vector**2)
                basis[size], size = vector, size + 1
            reduced = (basis[1:size] * mass) @ (self.generator @ basis[1:size].T)
            exponents, vectors = np.linalg.eig(reduced)
            weights = variance / self.variance * vectors[0] * np.linalg.inv(vectors)[:, 0]
            exponents = -abs(exponents.real) + 1j * exponents.imag
            value, previous = statistic(exponents, weights), value
            if (abs(value - previous) <= allowed(value) / 16).all():
                break
        rounding = 4 * panels.EPS * (mass @ abs(self.generator.diagonal()) + abs(exponents).max())
        blurs = rounding, -np.minimum(rounding, -exponents.real)
        blurred = [abs(statistic(exponents - blur, weights) - value) for blur in blurs]
        return value, 2 * abs(value - previous) + np.max(blurred, axis=0)


def _variance(mass: Array, values: Array) -> float:
    """From the values (cell, point) within each cell."""
    return float(mass @ np.mean((values - mass @ values.mean(axis=1)) ** 2, axis=1))


def _sparse_resolvent(generator: sparse.csr_array, shift: float) -> Solver:
    solve: Solver = splu((shift * sparse.eye_array(generator.shape[0]) - generator).tocsc()).solve
    return solve


def _banded_resolvent(grid: Grid, generator: sparse.csr_array, shift: float) -> Solver:
    return Banded(grid, generator.T, np.full(grid.size, shift))


def on_line(
    model: Model, law: LineLaw, formula: Callable[..., Array], points: int
) -> Iterator[Discretised]:
    """Chains of cells. The first has the cells of the second, but ends elsewhere."""
    regimes = model.regimes.closed_classes[0] if model.regimes else [0]
    fitted = volumes.fitted_axis(model, regimes)
    t, extra = fitted.even(1), (np.array(fitted.interval.kinds) == "open") * (CELLS[0] // 16)
    wider, shorter = (
        fitted.centre + fitted.scale * np.sinh(t + np.ptp(t) / CELLS[0] * extra * [-sign, sign])
        for sign in (1, -1)
    )
    fits = wider == wider.clip(*fitted.interval.reach)
    other = replace(fitted, ends=tuple(np.where(fits, wider, shorter)))
    for axis, n in (other, CELLS[0] + extra @ (2 * fits - 1)), *((fitted, n) for n in CELLS):
        x = axis.x(axis.even(2 * n * points)[1::2]).reshape(n, 1, points, 1)
        values = formula(x, np.array(regimes)[:, None]) + np.zeros((len(regimes), 1))
        values = values.reshape(-1, points)
        mass = np.exp(volumes.log_masses(model, axis, n, regimes)).ravel() + 1e-300
        # The tiny cells beside a boundary are merged, since their rates would swamp all others.
        steps = np.diff(np.floor(x[:, 0, 0, 0] / (NARROWEST * law.spread / n)), prepend=-np.inf)
        group = np.add.outer((np.cumsum(steps > 0) - 1) * len(regimes), range(len(regimes)))
        merge = sparse.csr_array((np.ones(len(mass)), (np.arange(len(mass)), group.ravel())))
        mean = merge.T.multiply(mass / (merge @ (mass @ merge))).tocsr()
        rates = mean @ volumes.cell_rates(model, axis, n, regimes) @ merge
        rates -= sparse.diags_array(rates.diagonal())
        matrix = rates - sparse.diags_array(rates.sum(axis=1))
        resolvent, variance = partial(_sparse_resolvent, matrix), _variance(mass, values)
        yield Discretised(matrix, mass @ merge, mean @ values.mean(axis=1), variance, resolvent)


def on_plane(
    model: Model, law: PlaneLaw, formula: Callable[..., Array], points: int
) -> Iterator[Discretised]:
    """The law's own grid, with ever more cells."""
    fitted = law.solution.grid
    if fitted.has_heavy_tail:
        raise UnresolvedLawError("The law has a power-law tail, so correlations may decay slowly.")
    within = (np.indices((points, points)).reshape(2, -1).T + 0.5) / points - 0.5
    for side in SIDES:
        n, m = np.round(np.array(fitted.shape) * side / fitted.size**0.5).astype(int).tolist()
        grid = replace(fitted, shape=(n, m))
        null = Resolvent(grid, *grid.coefficients(*coefficients_on(model, grid)))
        mass = null.settle(law.pdf(grid.nodes) / grid.cells_per_area(grid.nodes)).clip(min=0)
        x = grid.state(grid.offsets_at(grid.indices.reshape(-1, 1, 2) + within))
        mass, values = mass / mass.sum(), formula(x, 0)
        resolvent = partial(_banded_resolvent, grid, null.generator)
        yield Discretised(
            null.generator, mass, values.mean(axis=1), _variance(mass, values), resolvent
        )
