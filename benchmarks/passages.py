"""Mean passage times on the line, beside PyDDM: ``python -m benchmarks.passages``.

PyDDM has no tolerance, so it runs on a ladder of grids. The first is about the coarsest that is
within 1% of the true values. Each timed run builds its model anew.
"""

import itertools
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pyddm
from sympy.core.cache import clear_cache

import ergosde as es
from benchmarks.table import section, spread
from benchmarks.time_cases import integral, wells_passage

REPEATS, RUNGS = 5, 6
SOLVERS = {
    "backward Euler in C": ("solve_numerical_c", 24, 768),
    "Crank–Nicolson": ("solve_numerical_cn", 24, 96),
}
"""The method, and its first grid's cells in unit length and steps. PyDDM's explicit solver is left
out: stability would hold its step near dx²."""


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


def by_ergosde(problem: Problem) -> float:
    model = es.Model("x", problem.formula, problem.noise)
    return es.passage_time(model, problem.x0, problem.target).value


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
    return getattr(model, solver)().mean_rt()


def timed(solve: Callable[[], float]) -> tuple[list[float], float]:
    """The seconds of each repeat, and the value. A first run, with its imports, is left out."""
    seconds, value = [], solve()
    for _ in range(REPEATS):
        clear_cache()  # SymPy would remember the formulas of the last run.
        began = time.perf_counter()
        solve()
        seconds.append(time.perf_counter() - began)
    return seconds, value


def rows_of(title: str, problem: Problem) -> list[list[str]]:
    runs = {"ergosde": partial(by_ergosde, problem)}
    for (name, (solver, cells, steps)), k in itertools.product(SOLVERS.items(), range(RUNGS)):
        duration = (6 + 2 * k) * problem.truth
        grid = Grid(1 / cells / 2**k, duration / steps / 2**k, duration)
        settings = f"dx = 1/{cells * 2**k}, dt = {grid.dt:.3g}, T_dur = {duration:.3g}"
        runs[f"PyDDM, {name}, {settings}"] = partial(by_pyddm, problem, solver, grid)
    rows = []
    for name, solve in runs.items():
        seconds, value = timed(solve)
        rows.append([title, name, f"{abs(value / problem.truth - 1):.1e}", spread(seconds, 1e3)])
    return rows


def main() -> None:
    logging.getLogger("pyddm").setLevel(logging.ERROR)  # It warns of every coarse grid.
    rows = [row for title, problem in PROBLEMS.items() for row in rows_of(title, problem)]
    note = f"The median of {REPEATS} runs, and their range, with PyDDM {pyddm.__version__}."
    header = ["Problem", "Solver", "Relative error", "Milliseconds"]
    print(section("Mean passage times", note, header, rows))


if __name__ == "__main__":
    main()
