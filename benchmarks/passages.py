"""Mean passage times on the line, beside PyDDM at equal error: ``python -m benchmarks.passages``.

PyDDM has no tolerance, so its solver and grid are chosen with the true value in hand, and that
search is not timed. Each timed run builds its model anew.
"""

import itertools
import logging
import math
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyddm
from sympy.core.cache import clear_cache

import ergosde as es
from benchmarks.table import section, spread
from benchmarks.time_cases import integral, wells_passage

TOLERANCES = 1e-2, 1e-3, 1e-4
REPEATS = 5
SOLVERS = {"backward Euler in C": "solve_numerical_c", "Crank–Nicolson": "solve_numerical_cn"}
"""PyDDM's explicit solver is left out: stability would hold its step near dx²."""
SPACINGS = [1 / n for n in (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)]
"""Each puts the start and the bounds on the grid."""
STEPS = [n * 2**k for k in range(1, 15) for n in (2, 3)]
DURATIONS = 4, 6, 8, 10, 12, 14
"""T_dur, in units of the true mean time."""
MOST_SECONDS = 10
"""Of one search. It then gives the most accurate grid so far."""


class Problem(NamedTuple):
    formula: str
    drift: Callable
    noise: float
    x0: float
    target: str
    bounds: tuple[float, float]
    """PyDDM always has two."""
    truth: float


class Grid(NamedTuple):
    dx: float
    dt: float
    duration: float


def _leaky_exit() -> float:
    """From 0 out of (−1, 1), for dx = (1/2 − x) dt + dW, by the scale and speed densities."""

    def scale(low: float, high: float) -> float:
        return integral(lambda x: math.exp(x**2 - x), low, high)

    below = integral(lambda y: scale(-1, y) * 2 * math.exp(y - y**2), -1, 0)
    above = integral(lambda y: scale(y, 1) * 2 * math.exp(y - y**2), 0, 1)
    return (scale(0, 1) * below + scale(-1, 0) * above) / scale(-1, 1)


PROBLEMS = {
    "Leaky accumulator": Problem(
        "0.5 - x", lambda x: 0.5 - x, 1, 0, "abs(x) > 1", (-1, 1), _leaky_exit()
    ),
    # The potential at −2 is 18 times the noise's energy, so that bound is all but never met.
    "Double well": Problem(
        "x - x^3", lambda x: x - x**3, 0.5, -1, "x > 1", (-2, 1), wells_passage(1 / 8)
    ),
}


def by_ergosde(problem: Problem, rtol: float) -> float:
    model = es.Model("x", problem.formula, problem.noise)
    return es.passage_time(model, problem.x0, problem.target, rtol=rtol).value


class _Drift(pyddm.Drift):
    name = "a function of the state"
    required_parameters = ["function"]  # noqa: RUF012

    def get_drift(self, x, **_):
        return self.function(x)


def by_pyddm(problem: Problem, solver: str, grid: Grid) -> float:
    low, high = problem.bounds
    centre = (low + high) / 2  # PyDDM's bounds are symmetric about 0.
    model = pyddm.Model(
        drift=_Drift(function=lambda x: problem.drift(x + centre)),
        noise=pyddm.NoiseConstant(noise=problem.noise),
        bound=pyddm.BoundConstant(B=high - centre),
        IC=pyddm.ICPoint(x0=problem.x0 - centre),
        dx=grid.dx,
        dt=grid.dt,
        T_dur=grid.duration,
    )
    return getattr(model, SOLVERS[solver])().mean_rt()


def coarsest(problem: Problem, solver: str, rtol: float) -> Grid:
    """The grid of fewest nodes within rtol, also once any one of its settings is refined.

    Without that condition, errors of opposite signs that happen to cancel would pass for accuracy.
    """

    @cache
    def error(dx: float, dt: float, duration: float) -> float:
        with np.errstate(all="ignore"):  # The coarsest grids overflow.
            value = by_pyddm(problem, solver, Grid(dx, dt, duration))
        return np.nan_to_num(abs(value / problem.truth - 1), nan=math.inf)

    choices = [(steps / dx, dx, steps) for dx, steps in itertools.product(SPACINGS, STEPS)]
    durations = [times * problem.truth for times in DURATIONS if math.exp(-times) < 10 * rtol]
    grids = [
        Grid(dx, duration / steps, duration)
        for _, dx, steps in sorted(choices)
        for duration in durations
    ]
    began = time.perf_counter()
    for tried, (dx, dt, duration) in enumerate(grids):
        if time.perf_counter() - began > MOST_SECONDS:
            return min(grids[:tried], key=lambda grid: error(*grid))
        refined = (dx / 2, dt, duration), (dx, dt / 2, duration), (dx, dt, 2 * duration)
        if all(error(*grid) <= rtol for grid in [(dx, dt, duration), *refined]):
            return Grid(dx, dt, duration)
    return grids[-1]


def timed(solve: Callable[[], float]) -> tuple[list[float], float]:
    """The seconds of each repeat, and the value. A first run, with its imports, is left out."""
    seconds, value = [], solve()
    for _ in range(REPEATS):
        clear_cache()  # SymPy would remember the formulas of the last run.
        began = time.perf_counter()
        solve()
        seconds.append(time.perf_counter() - began)
    return seconds, value


def rows_of(title: str, problem: Problem, rtol: float) -> list[list[str]]:
    runs = {"ergosde": partial(by_ergosde, problem, rtol)}
    for solver in SOLVERS:
        grid = coarsest(problem, solver, rtol)
        settings = f"dx = 1/{1 / grid.dx:.0f}, dt = {grid.dt:.3g}, T_dur = {grid.duration:.3g}"
        runs[f"PyDDM, {solver}, {settings}"] = partial(by_pyddm, problem, solver, grid)
    rows = []
    for name, solve in runs.items():
        seconds, value = timed(solve)
        error = f"{abs(value / problem.truth - 1):.1e}"
        rows.append([title, f"{rtol:g}", name, error, spread(seconds, 1e3)])
    return rows


def main() -> None:
    logging.getLogger("pyddm").setLevel(logging.ERROR)  # It warns of every coarse grid.
    rows = [
        row
        for (title, problem), rtol in itertools.product(PROBLEMS.items(), TOLERANCES)
        for row in rows_of(title, problem, rtol)
    ]
    note = (
        f"The median of {REPEATS} runs, and their range. PyDDM {pyddm.__version__} has the "
        "coarsest grid that meets the tolerance, and still does with any one setting refined. "
        "It was found by comparing with the true value. An error above the tolerance means that "
        "no grid tried meets it."
    )
    header = ["Problem", "Tolerance", "Solver", "Relative error", "Milliseconds"]
    print(section("Mean passage times", note, header, rows))


if __name__ == "__main__":
    main()
