"""From independent repeats at steps h, h/4, h/16, … to an estimate at step 0, to a tolerance.

An experiment gives rows, each from paths of its own, and reads its quantities off the mean row. It
reads each twice: as it should, and as it would have with a shorter horizon. So there are three
errors, each measured: the noise, by the jackknife; the step's bias, from the changes between
levels; and what the horizon leaves, from the two readings. The largest is worked on next.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ergosde.arrays import Array
from ergosde.blas import one_blas_thread
from ergosde.errors import ErgosdeError
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.times.stepping import RUNG, Stepping

LEAST_ROWS, BLOCKS = 16, 256
"""The fewest repeats at a level, and the most blocks of them that the jackknife leaves out."""
SIGMAS, FIRST_SIGMAS = 3, 2
"""Standard errors by which a bias must show, since a false alarm costs a level or a restart. After
the first round a restart loses little, unless there are many quantities to raise one."""
STEP_SHARE, HORIZON_SHARE = 0.35, 0.25
"""The shares of the tolerance above which a bias that shows is reduced, rather than put up with."""
UNSETTLED, UNRESOLVED = 0.15, 0.5
"""A relative change with the horizon, or with the step, beyond which nothing bounds the rest."""
GROWTH = 2
"""A round does at most this many times the work so far, on whose variances it is planned."""
COARSEST = 2
"""The level from which paths that fail are the SDE's own."""
ROUNDING = 1e-9

Flags = NDArray[np.bool_]
Sampler = Callable[[int], tuple[Array, float]]
"""From a first path number to some rows, and the work that they took. Threads call it."""


class LostPaths(ErgosdeError):
    """A sampler's paths failed, which a shorter step may cure."""

    def __init__(self) -> None:
        super().__init__(
            "Some paths blow up, die out or leave the domain at every step tried, so there is no "
            "long run to measure. Ask for a passage_time to where they end."
        )


def require_affordable(work: float, budget: float) -> None:
    if work > budget:
        raise ErgosdeError(
            f"The shortest run that could tell takes {work:.1g} path-steps, and the budget is "
            f"{budget:.1g}. The time scales lie too far apart for it. Give a larger budget."
        )


class Experiment(Protocol):
    @property
    def stepping(self) -> Stepping: ...

    @property
    def remainder(self) -> float:
        """The most that the horizon leaves, as a share of the difference of the two readings."""

    def sampler(self, level: int, doublings: int) -> Sampler:
        """At this level, with the horizon doubled so many times."""

    def read(self, means: Array) -> Array:
        """From mean rows (n, column) to (n, reading, quantity); NaN calls for a longer horizon."""


@dataclass
class _Level:
    sampler: Sampler
    units: list[Array] = field(default_factory=list)
    work: float = 0.0

    @property
    def unit_work(self) -> float:
        return self.work / len(self.units)

    def jackknife(self, experiment: Experiment) -> tuple[Array, Array]:
        """The readings, and deviations (block, …) whose squares sum to their variances."""
        rows = np.vstack(self.units)
        edges = np.linspace(0, len(rows), min(len(rows), BLOCKS) + 1).astype(int)
        sums, sizes = np.add.reduceat(rows, edges[:-1]), np.diff(edges)[:, None]
        # Subtracting a block from the total would lose the others, if it is far the largest.
        others = (1 - np.eye(len(sums))) @ sums / (len(rows) - sizes)
        found = experiment.read(np.vstack([rows.mean(axis=0), others]))
        return found[0], (found[1:] - found[1:].mean(axis=0)) * (1 - 1 / len(sums)) ** 0.5


class _Figures:
    """What the levels so far say. Each attribute has an entry for each quantity."""

    def __init__(self, experiment: Experiment, levels: list[_Level]) -> None:
        readings, deviations = zip(*(each.jackknife(experiment) for each in levels), strict=True)
        values, n, stepping = np.array(readings)[:, 0], len(levels), experiment.stepping
        self.variances = np.array([(each[:, 0] ** 2).sum(axis=0) for each in deviations])
        fourth = np.array([(each[:, 0] ** 4).sum(axis=0) for each in deviations])

        def combined(weights: Array) -> tuple[Array, Array]:
            return weights @ values, np.sqrt(weights**2 @ self.variances)

        # A term of order q leaves at most k times the last change, or the last change of the limit.
        changes = np.diff(np.eye(n), axis=0)
        limits = np.eye(n)[1:] + changes / (RUNG**stepping.order - 1)
        k = 1 / (RUNG ** (0.5 if stepping.is_rough else 1) - 1)
        self.weights, (self.value, deviation) = limits[-1], combined(limits[-1])
        freedom = np.nan_to_num(2 * deviation**4 / (limits[-1] ** 4 @ fourth), nan=1e9)
        self.noise = stdtrit(freedom.clip(2, 1e9), 0.975) * deviation + ROUNDING * abs(self.value)
        self.change, self.change_noise = combined(changes[-1])
        bend, bend_noise = combined(limits[-1] - limits[-2] if n > 2 else changes[-1])
        self.step_bias = k * np.minimum(abs(bend), abs(self.change))
        self.step_noise = k * bend_noise

        shares = np.array([len(each.units) * len(each.units[0]) for each in levels], float)
        shares /= shares.sum()
        self.lag = abs(shares @ -np.diff(readings, axis=1)[:, 0])
        spreads = [(np.diff(each, axis=1)[:, 0] ** 2).sum(axis=0) for each in deviations]
        self.lag_noise = np.sqrt(shares**2 @ spreads)
        self.burn_in = experiment.remainder * self.lag
        self.burn_noise = experiment.remainder * self.lag_noise
        self.error = self.noise + self.step_bias + self.burn_in

    def unbounded(self, is_relative: Flags) -> tuple[Flags, Flags]:
        """Where the step, and where the horizon, changes too much for the rest to be bounded."""
        size = np.where(is_relative, abs(self.value), np.inf)
        unresolved = abs(self.change) - SIGMAS * self.change_noise > UNRESOLVED * size
        unsettled = self.lag - SIGMAS * self.lag_noise > UNSETTLED * size
        return unresolved, unsettled | ~np.isfinite(self.error) | (size == 0)


class Ladder:
    """tolerance is relative where is_relative says so. An infinite one is never worked for."""

    def __init__(
        self,
        experiment: Experiment,
        tolerance: Array | float,
        is_relative: Flags | bool,
        request: Request,
    ) -> None:
        self.experiment, self.request = experiment, request
        self.tolerance, self.is_relative = np.asarray(tolerance), np.asarray(is_relative)
        self.levels: dict[int, _Level] = {}
        self.doublings, self.work = 0, 0.0

    @property
    def finest(self) -> Array:
        """The mean row at the shortest step."""
        return np.asarray(np.vstack(self.levels[max(self.levels)].units).mean(axis=0))

    def _add(self, counts: dict[int, int]) -> None:
        levels = [self.levels[k] for k in sorted(counts, reverse=True) for _ in range(counts[k])]
        jobs = [(level, self.experiment.stepping.fresh_paths()) for level in levels]
        pool = ThreadPoolExecutor(self.request.threads)
        try:
            found = pool.map(lambda job: job[0].sampler(job[1]), jobs)
            for (level, _), (rows, work) in zip(jobs, found, strict=True):
                level.units.append(rows)
                level.work, self.work = level.work + work, self.work + work
        finally:
            pool.shutdown(cancel_futures=True)

    def _open(self, *levels: int) -> None:
        self.levels |= {k: _Level(self.experiment.sampler(k, self.doublings)) for k in levels}
        self.levels = dict(sorted(self.levels.items())[-3:])
        self._add(dict.fromkeys(levels, 1))
        self._add({k: (LEAST_ROWS - 1) // len(self.levels[k].units[0]) for k in levels})

    def _more(self, found: _Figures, wanted: Array) -> dict[int, int]:
        """The units that meet the tolerance with the least work, or as many as can be afforded."""
        biases = found.step_bias - 1.5 * found.step_noise, found.burn_in - 1.5 * found.burn_noise
        shown = np.clip(biases, 0, None).sum(axis=0)
        room = np.maximum(0.95 * wanted - shown, 0.3 * wanted)
        factors = ((found.noise + 0.8 * (found.step_noise + found.burn_noise)) / room) ** 2
        worst = int(np.argmax(np.nan_to_num(factors)))
        had, costs = np.array([(len(e.units), e.unit_work) for e in self.levels.values()]).T
        # The coarser levels count for little in the value, but they measure its bias.
        weights = np.maximum(abs(found.weights), np.array([0.1, 0.3, 1])[-len(had) :])
        spreads = weights**2 * (found.variances[:, worst] + 1e-300) * had
        counts = np.sqrt(spreads / spreads.max() / costs)
        counts *= max(factors[worst], 1.2) * (spreads / counts).sum() / (spreads / had).sum()
        more = (counts - had).clip(0)
        more *= min(1, min(GROWTH * had @ costs, self.request.budget - self.work) / (more @ costs))
        return dict(zip(self.levels, np.ceil(more).astype(int).tolist(), strict=True))

    def climb(self) -> list[Mean]:
        with one_blas_thread(), np.errstate(all="ignore"):
            for first in range(COARSEST):
                with suppress(LostPaths):
                    return self._climb(first)
            return self._climb(COARSEST)

    def _climb(self, first: int) -> list[Mean]:
        self.levels = {}
        self._open(first, first + 1)
        while True:
            found, top = _Figures(self.experiment, [*self.levels.values()]), max(self.levels)
            wanted = self.tolerance * np.where(self.is_relative, abs(found.value), 1)
            coarse, short = found.unbounded(self.is_relative)
            if np.all(found.error <= wanted) and not (coarse | short).any():
                break
            is_first = len(wanted) < 8 and all(len(e.units) < 2 for e in self.levels.values())
            sigmas = FIRST_SIGMAS if is_first else SIGMAS
            short |= found.burn_in - sigmas * found.burn_noise > HORIZON_SHARE * wanted
            coarse |= found.step_bias - SIGMAS * found.step_noise > STEP_SHARE * wanted
            finest, left = self.levels[top], self.request.budget - self.work
            least = finest.unit_work * math.ceil(LEAST_ROWS / len(finest.units[0]))
            if left < max(least * (RUNG if (coarse | short).any() else 1), self.work / 8):
                break
            if short.any():
                self.doublings, self.levels = self.doublings + 1, {}
                self._open(top - 1, top)
            elif coarse.any():
                self._open(top + 1)
            else:
                self._add(self._more(found, wanted))
        return self._results(found, wanted)

    def _results(self, found: _Figures, wanted: Array) -> list[Mean]:
        coarse, short = found.unbounded(self.is_relative)
        means = []
        for k, value in enumerate(found.value.tolist()):
            parts = [float(each[k]) for each in (found.noise, found.step_bias, found.burn_in)]
            warning, spent = None, f"after {self.work:.1g} path-steps"
            if short[k] or coarse[k]:
                parts = [part if part < math.inf else math.inf for part in parts]
                parts[2 if short[k] else 1] = math.inf
                what = "the length of the runs" if short[k] else "the step"
                warning = f"It still changes with {what} {spent}, so its error is unknown."
            elif sum(parts) > wanted[k]:
                warning = (
                    f"Its error is {sum(parts):.2g} {spent}, and the tolerance is "
                    f"{wanted[k]:.2g}. Give a larger budget."
                )
            means.append(Mean(value, sum(parts), "simulation", *parts, self.work, warning))  # type: ignore[call-arg, arg-type]
        return means
