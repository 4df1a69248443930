"""Any scheme's transition matrix on a grid of the plane, from its compiled step alone."""

from dataclasses import replace
from functools import partial

import numpy as np

from ergosde.arrays import Array
from ergosde.laws.plane.chain import deconvolution, deposit, fixed_point
from ergosde.laws.plane.generator import TooLargeError
from ergosde.laws.plane.grid import Grid, Solution
from ergosde.laws.stepping import FEWEST_EVEN, landings, normal_rule
from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run

MAX_POINTS = 2_500_000
FAR, STEPS, GROWTH = 1e6, 256, 1e3
"""A scheme is unstable if paths from so many scales out fail, or grow so much, in so many steps."""


class SteppedTransition:
    """A step, or the output map, at quadrature points of the increments, shared by splines."""

    def __init__(self, run: Run, grid: Grid, rough: Array, is_output: bool = False) -> None:
        x, self._shape = grid.nodes.reshape(-1, 2), grid.shape

        def index(points: Array, z: Array) -> Array:
            return grid.index_of(landings(run, points, z)[is_output])

        axes, edge = np.eye(run.draws), np.array(grid.shape) - 0.5
        reach = np.nan_to_num(np.linalg.norm(index(x, axes) - index(x, -axes), axis=-1)) / 2
        acting = axes[reach.max(axis=0) > 0]
        # All points share one rule, since a change of rule leaves a ripple. It grows with the
        # grid, so that refinement sees its error.
        side, width = grid.size**0.5, (rough @ reach).max() / rough.sum()
        order = 4 + side / 16 + min(4 * width, side / 24)
        if len(acting) < 2 and width > 0.5:  # Along a curve, the points can be a cell apart.
            order = FEWEST_EVEN + 20 * width
        z, weights = normal_rule(int(order), max(len(acting), 1))
        if grid.size * len(z) > MAX_POINTS:
            raise TooLargeError("A finer grid would take too many steps. Use simulation.")
        z = z[:, : len(acting)] @ acting
        self.lost, self.passing, self._blocks = np.zeros(grid.size), np.zeros(grid.size), []
        for rows in np.array_split(np.arange(grid.size), 1 + grid.size * len(z) // 20_000):
            landed = index(x[rows], z)
            failed = np.isnan(landed).any(axis=-1)
            self.lost[rows] = failed @ weights
            self.passing[rows] = ((landed < -0.5) | (landed > edge)).any(axis=-1) @ weights
            block = deposit(grid, landed.reshape(-1, 2), np.where(failed, 0, weights))
            self._blocks.append((rows, block))
        self._left, self._right = map(deconvolution, grid.shape)

    def __call__(self, mass: Array) -> Array:
        total = np.sum([block @ mass[rows] for rows, block in self._blocks], axis=0)
        return np.ravel(self._left.T @ total.reshape(self._shape) @ self._right)


class SteppedSolver:
    """Gives the law of a run's samples on a grid."""

    def __init__(self, run: Run) -> None:
        self.run, self.passing = run, 0.0
        """The share of paths that one step took beyond the latest grid, where they were stopped."""

    def __call__(self, grid: Grid, starts: list[Array]) -> Solution:
        run = self.run
        found, step = fixed_point(
            run.symbolic, run.h, partial(SteppedTransition, run, grid), grid, starts
        )
        mass = found.mass.ravel()
        self.passing = float(step.passing @ abs(mass))
        if not run.method.output:
            return found
        output = SteppedTransition(run, grid, abs(mass), is_output=True)
        lost, mass = found.lost + abs(output.lost @ mass), output(mass)
        return replace(found, mass=(mass / mass.sum()).reshape(grid.shape), lost=lost)


def is_unstable(run: Run, grid: Grid) -> bool:
    angles = np.arange(32) * np.pi / 16
    starts = grid.state(FAR * grid.scale * np.column_stack([np.cos(angles), np.sin(angles)]))
    paths = integrate(replace(run, steps=STEPS), starts, 0, np.array([0]))
    far = abs(grid.offsets_of(paths.last) / grid.scale).max()
    return bool(paths.cause.any() or not far < GROWTH * FAR)
