"""Invariant laws in two dimensions, without sampling.

A coarse grid is moved, sheared and widened until it fits the law, then refined until two
successive grids agree. docs/laws.md describes the method and its limits.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import (
    ErgosdeError,
    EscapeError,
    LeakWarning,
    NoInvariantLawError,
    UnresolvedLawError,
)
from ergosde.laws.plane.chain import solve_chain
from ergosde.laws.plane.generator import TooLargeError, coefficients_on, solve_generator
from ergosde.laws.plane.grid import Grid, Solution
from ergosde.laws.plane.law import PlaneLaw
from ergosde.laws.plane.pilot import (
    first_grid,
    refuse_invariant_lines,
    refuse_spreading,
    refuse_unstable_scheme,
)
from ergosde.laws.plane.stepped import SteppedSolver, is_unstable
from ergosde.laws.plane.tails import TAIL_MASS, Side, beyond_grid, fit_grid, fit_shear, focus, sides
from ergosde.laws.stepping import MAX_ESCAPE, blows_up
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of
from ergosde.simulation.run import Run

Solver = Callable[[Grid, list[Array]], Solution]

_FIRST_SHAPE = (44, 44)
_GROWTH, _LEAST_GROWTH = 1.35, 1.25
# Refinement stops once successive densities are this close in L¹, and variances this exact.
_TARGET, _MOMENT_TARGET = 5e-6, 1e-4
# At a wall the order falls from 8 to 2, and so does what is asked.
_WALLS, _WALL_TARGET = ("reflect", "absorb"), 3e-4
# A law whose last two densities are further apart than this is refused.
_ACCEPTABLE = 2e-3
# The banded factors take about 100 bytes times the nodes times the shorter side.
_MAX_BAND = 6e6
_MAX_NODES = 60_000


def solve_plane(
    model: Model,
    h: float | None = None,
    theta: float = 1.0,
    quasi: bool = False,
    max_nodes: float = np.inf,
) -> PlaneLaw:
    """The invariant law of a two-dimensional SDE, or of its θ-method with step h.

    Raises NoInvariantLawError if there is no single law with a density, and UnresolvedLawError if
    there may be one but no affordable grid resolves it.
    """
    if model.dimension != 2:
        raise ErgosdeError(
            f"solve_plane needs two variables, and this model has {model.dimension}. "
            "Use stationary_law, which chooses the solver."
        )
    if h is not None and (model.has_boundaries or quasi):
        raise UnresolvedLawError(
            "In two dimensions, a scheme's law is not computed with a boundary or for survivors. "
            "Sample it with simulate."
        )
    if not quasi:
        return _solve(model, h, theta, quasi, max_nodes)
    with suppress(EscapeError):
        return _solve(model, h, theta, False, max_nodes)
    law = _solve(model, h, theta, True, max_nodes)
    # The grid ends where the mass is below TAIL_MASS, and less than that crosses it in a fast time.
    if law.leak < (floor := 1e3 * TAIL_MASS * survey_of(model).rate):
        law.leak, law.leak_is_bound = floor, True
        law.solution = replace(law.solution, lost=floor)
    return law


def _solve(model: Model, h: float | None, theta: float, quasi: bool, max_nodes: float) -> PlaneLaw:
    # Probing far tails overflows by design; every result is checked for being finite.
    with np.errstate(all="ignore"):
        solver: Solver = partial(solve_generator, model)
        solution, anchors = _locate_exact(model, quasi)
        if h is None:
            _refuse_open_boundary(model, solution)
        else:
            refuse_unstable_scheme(model, h, theta)
            solver = partial(solve_chain, model, h, theta)
            solution = _locate(model, solver, replace(solution.grid, shape=_FIRST_SHAPE), anchors)
        return _refine(model, h, theta, solver, solution, anchors, max_nodes)


@np.errstate(all="ignore")
def solve_plane_by_steps(run: Run, max_nodes: float) -> PlaneLaw:
    """The law of any scheme's samples, for a model on the whole plane with light tails."""
    model, solver, label = run.symbolic, SteppedSolver(run), run.method.label
    exact, anchors = _locate_exact(model, False)
    unstable, grid = is_unstable(run, exact.grid), replace(exact.grid, shape=_FIRST_SHAPE)

    def light(solution: Solution) -> Solution:
        if solution.grid.has_heavy_tail:
            raise UnresolvedLawError(
                f"In two dimensions, the law of {label} is not computed where tails are heavy. "
                "Sample it with simulate."
            )
        return solution

    light(exact)
    try:
        solution = light(_locate(model, solver, grid, anchors))
        law = _refine(model, run.h, np.nan, solver, solution, anchors, max_nodes)
    except (NoInvariantLawError, UnresolvedLawError) as error:
        cause = "It is unstable far out, and its paths may blow up. " if unstable else ""
        raise UnresolvedLawError(
            f"The law of {label} at h = {run.h:g} is not resolved. {cause}"
            + (str(error) if isinstance(error, UnresolvedLawError) else "No grid holds its mass.")
        ) from error
    leak = max(solver.passing, TAIL_MASS) / run.h
    share = f"A share of up to {leak:.2g} of its paths per unit time leaves the grid"
    if solver.passing > MAX_ESCAPE * min(1, run.h * survey_of(model).rate):
        raise blows_up(run, f"{share}.") if unstable else UnresolvedLawError(f"{share}.")
    if unstable:
        law.leak, law.leak_is_bound = leak, True
        law.solution = replace(law.solution, lost=leak * run.h)
        warnings.warn(
            f"Far out, {label} is unstable at h = {run.h:g}, so strictly it has no invariant law. "
            f"This is its long-lived law. {share}; see the law's `leak`.",
            LeakWarning,
            stacklevel=4,
        )
    return law


def _locate_exact(model: Model, quasi: bool) -> tuple[Solution, Array]:
    """π on a coarse grid that fits it, and the points that every grid must hold."""
    refuse_spreading(model)
    refuse_invariant_lines(model)
    grid, anchors = first_grid(model, _FIRST_SHAPE, quasi)
    if not quasi and any("absorb" in interval.kinds for interval in grid.intervals):
        raise EscapeError(
            "Paths are absorbed at a boundary, so there is no invariant law with a density. "
            "For the law of the survivors and their lifetime, pass quasi=True."
        )
    return _locate(model, partial(solve_generator, model), grid, anchors), anchors


def _starts(grid: Grid) -> list[Array]:
    """Two unlike initial laws. A unique invariant law is reached from both."""
    t = np.arcsinh(grid.offsets_at(grid.indices) / grid.scale)
    core = np.exp(-np.sum(t**2, axis=-1))
    return [core, core * np.exp(2 * t[..., 0] + 1.3 * t[..., 1])]


def _locate(model: Model, solver: Solver, grid: Grid, anchors: Array) -> Solution:
    """Refit the grid to its own solution until it stops moving."""
    widenings = 0
    piled: list[Side] = []
    for attempt in range(36):
        _refuse_collapse(model, grid)
        solution = solver(grid, _starts(grid))
        if piled and widenings >= 3 and solution.solver_error > _ACCEPTABLE:
            # The grid is now too wide for mass to cross it within the reach of floating point.
            raise _runaway(model, piled[0])
        fitted, piled = fit_grid(solution, anchors)
        widenings += bool(piled)
        for side in piled:
            end = (side.axis, int(side.sign > 0))
            stuck = np.isclose(fitted.ends[end], grid.ends[end], rtol=1e-9, atol=0)
            if stuck or widenings > 16:
                raise _runaway(model, side)
        sheared = None if piled else fit_shear(solution, anchors)
        clean = np.abs(solution.mass).sum() < 1.02 or attempt > 5
        if clean and not piled and sheared is None and _is_close(grid, fitted):
            return solution
        grid = sheared or fitted
        # A grid too coarse to show the law can wander for ever.
        if not piled and attempt % 6 == 5 and grid.size < 8000:
            grid = replace(grid, shape=_finer(grid.shape, np.ones(2)))
    raise UnresolvedLawError(
        "No grid settles on the law: each one points to another. The law may lie on a curve, or "
        "have features far narrower than its spread. Use simulation."
    )


def _is_close(grid: Grid, fitted: Grid) -> bool:
    corners = grid.index_of(fitted.state(np.diag(fitted.ends[:, 0]))).diagonal()
    opposite = grid.index_of(fitted.state(np.diag(fitted.ends[:, 1]))).diagonal()
    moved = np.abs([corners + 0.5, opposite + 0.5 - grid.shape]) / grid.shape
    return bool((moved < 0.08).all() and (np.abs(np.log(fitted.scale / grid.scale)) < 0.35).all())


def _finer(shape: tuple[int, int], roughness: Array) -> tuple[int, int]:
    """The next shape, or the same one if the next is too large. The rougher axis grows more."""
    lead = (roughness / roughness[::-1]) ** (1 / 6)
    for least, most in ((_GROWTH, 1.5), (_GROWTH, 1.0), (_LEAST_GROWTH, 1.0)):
        growth = np.where(lead < 0.5, 1.1, least * np.clip(lead, 1, most))
        n, m = (int(size) for size in np.ceil(np.nan_to_num(growth, nan=least) * shape))
        if n * m <= min(_MAX_NODES, _MAX_BAND / min(n, m)):
            return n, m
    return shape


def _refine(
    model: Model,
    h: float | None,
    theta: float,
    solver: Solver,
    solution: Solution,
    anchors: Array,
    max_nodes: float,
) -> PlaneLaw:
    """Solve on finer and slightly wider grids until two agree or the next is too large."""

    def build(previous: Solution, solution: Solution) -> PlaneLaw:
        coarse = PlaneLaw(model.variables, h, theta, previous)
        return PlaneLaw(model.variables, h, theta, solution, coarse)

    previous, change = None, np.inf
    obstacle = "The law has features too narrow for its spread, or lies on a curve. Use simulation."
    while True:
        fitted, piled = fit_grid(solution, anchors)
        grid, roughness = focus(solution, solution.grid if piled else fitted)
        grid = replace(grid, shape=_finer(grid.shape, roughness))
        if grid.shape == solution.grid.shape:
            break
        if grid.size > max_nodes:
            raise UnresolvedLawError(f"The law needs more than max_nodes = {max_nodes:g} nodes.")
        try:
            previous, solution = solution, solver(grid, _starts(grid))
        except TooLargeError as error:
            if previous is None:
                raise
            obstacle = str(error)
            break
        change = float(solution.gap(previous).sum())
        resolved = np.abs(solution.mass).sum() < 1 + _TARGET
        if resolved and min(previous.solver_error, solution.solver_error) > _ACCEPTABLE:
            break
        # Moments weigh the tails, which may need more cells than the density does.
        with suppress(UnresolvedLawError):
            if change < _WALL_TARGET and any(
                grid.wall(*edge) in _WALLS for edge in np.ndindex(2, 2)
            ):
                break
            if change < _TARGET and _moments_settled(build(previous, solution)):
                break

    if solution.solver_error > _ACCEPTABLE:
        raise UnresolvedLawError(
            "Different starts lead to different laws. Either there is more than one invariant law, "
            "or paths cross between wells too rarely for floating point to weigh them. Restrict "
            "the `domain`, raise the noise, or simulate from each start."
        )
    if previous is None or not change <= _ACCEPTABLE:
        n, m = solution.grid.shape
        raise UnresolvedLawError(
            f"The density has not converged on the largest affordable grid, {n} × {m}: the last "
            f"refinement changed it by {change:.1e} in L¹. {obstacle}"
        )
    _refuse_lost_mass(model, h, solution)
    return build(previous, solution)


def _moments_settled(law: PlaneLaw) -> bool:
    variance = law.cov().diagonal()
    return not (law.error.cov.diagonal() > _MOMENT_TARGET * variance).any()


def _runaway(model: Model, side: Side) -> NoInvariantLawError:
    name, (low, high) = model.variables[side.axis], model.bounds[side.axis]
    return EscapeError(
        f"The process has no invariant law with a density: however far the grid reaches, mass "
        f"piles up towards {name} = {high if side.sign > 0 else low:g}. If {name} is an angle, "
        "give it a periodic `boundary`. If it escapes or dies out only rarely, pass quasi=True."
    )


def _refuse_collapse(model: Model, grid: Grid) -> None:
    size = np.abs(grid.centre) + np.array([0, abs(grid.shear) * grid.scale[0]])
    if (grid.scale < 1e-10 * size + 1e-24).any():
        raise NoInvariantLawError(
            "The process has no invariant law with a density, as far as floating point can tell: "
            "its mass collapses onto a point or a line. Check that noise reaches both "
            "variables; if the law is only very narrow, shift its centre to 0."
        )


def _refuse_open_boundary(model: Model, solution: Solution) -> None:
    """Refuse an end of the domain that paths reach: the grid would silently reflect them.

    This is Feller's test on the marginal: an end is out of reach unless the variance rate times
    the density, both in the free coordinate, grows towards it.
    """
    grid = solution.grid
    _, noise = coefficients_on(model, grid)
    for side in sides(solution):
        if side.is_finite:
            slope, _ = grid.intervals[side.axis].derivatives(grid.nodes[..., side.axis])
            power, _, _ = side.growth(slope**2 * np.sum(noise[..., side.axis, :] ** 2, axis=-1))
            name = model.variables[side.axis]
            end = grid.intervals[side.axis].open_ends[side.sign > 0]
            if power > 0.02 and not _returns(model, solution, side, end):
                raise EscapeError(
                    f"Paths reach the end of the domain at {name} = {end:g}, and the SDE does not "
                    "say what happens there. If it is a wall, give it a `boundary`, such as "
                    "reflect. For the law of the paths that never reach it, pass quasi=True."
                )


def _returns(model: Model, solution: Solution, side: Side, end: float) -> bool:
    """Whether the noise dies at this end and the drift points inwards, as in the CIR model."""
    points = solution.grid.nodes[solution.mass > 1e-6].copy()
    noise = abs(model.diffusion_at(points)[:, side.axis]).max()
    points[:, side.axis] = end
    silent = np.nan_to_num(abs(model.diffusion_at(points)[:, side.axis])).max() < 1e-6 * noise
    return bool(silent and (model.drift_at(points)[:, side.axis] * side.sign < 0).all())


def _refuse_lost_mass(model: Model, h: float | None, solution: Solution) -> None:
    if h is None:
        _refuse_open_boundary(model, solution)
    if not beyond_grid(solution, np.ones(solution.grid.shape)) < _ACCEPTABLE:
        raise UnresolvedLawError(
            "The widest grid still leaves out part of the law: its tails are too heavy, or it has "
            "no finite mass. Change variables so that the tails are lighter, or use simulation."
        )
    if (
        h
        and solution.lost > 1e-10
        and all(interval.is_line for interval in solution.grid.intervals)
    ):
        raise UnresolvedLawError(
            f"At h = {h:g} the implicit equation has no solution that Newton's method can find in "
            f"a share {solution.lost:.1e} of steps. Use a smaller h."
        )
