"""Small ensembles: how they are run, and when two count as alike."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.distances.samples import ks_distance, survivors
from ergosde.estimates.scales.steps import follows_short_forcing
from ergosde.estimates.scales.view import columns, judged_columns
from ergosde.model.domain import wrapped
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.model.survey import spread_along_rotations
from ergosde.schemes.choice import Method
from ergosde.simulation import streams
from ergosde.simulation.engine import available_threads, integrate
from ergosde.simulation.kernel.layout import ENDLESS, GROUP
from ergosde.simulation.run import Run
from ergosde.simulation.suitability import require_sound_events

PATHS = 2048
AGREEMENT = 0.07
"""The K-S distance at which two samples count as alike. Chance exceeds it once in 10,000 times."""
MEMORY = 0.45
"""A correlation that chance gives 64 paths once in 10,000 times."""
FEWEST_PATHS = 64
"""Of a large model, whose statistics over sites vary little."""
BUDGET = 4e9
"""The work of the whole search, in path-steps of a 1-D model: about ten seconds of one core."""


@dataclass
class Runs:
    """Runs samples on fresh noise, and counts the work."""

    model: Model
    method: Method
    seed: int
    budget: float = BUDGET
    settling: list[int] | None = None
    """The columns that are judged; by default, the variables."""
    rotates: bool = False
    """Whether each run's starts are spread along the model's rotations."""
    work: float = 0.0
    count: int = 0
    causes: NDArray[np.int64] | None = None
    """Why each path of the last run on fresh noise has failed."""

    @property
    def paths(self) -> int:
        fewer = max(FEWEST_PATHS, 2 ** (16 - (self.model.dimension - 1).bit_length()))
        return int(fewer) if self.model.is_large else PATHS

    def _run(self, h: float, steps: int, ratio: int = 1) -> Run:
        scheme, theta = self.method
        run = Run(self.model.dynamics(), scheme, h, steps, self.seed, theta, ratio)
        return replace(run, jitters=follows_short_forcing(self.model))

    def affords(self, path_steps: float, h: float) -> bool:
        return self.work + path_steps * self._run(h, 2).step_work <= self.budget

    def steps_to(self, time: float, h: float) -> int:
        """The steps that cover this time, and end as near as can be to the phase of the start."""
        if period := self.model.period:
            return round(math.ceil(time / period - 1e-9) * period / h)
        return math.ceil(time / h - 1e-9)

    def states(
        self, x0: Array, h: float, saves: list[int], again: bool = False, resumes: bool = False
    ) -> Array:
        """(save, path, variable). again takes the last run's noise, which had half this step."""
        self.count += not again
        x0 = self.model.state_from(x0)
        run = replace(self._run(h, saves[-1], 2 if again else 1), resumes=resumes)
        self.work += len(x0) * run.steps * run.step_work
        first = streams.PILOT + self.count * streams.PILOT_STRIDE
        if self.rotates:
            x0 = spread_along_rotations(self.model, x0, range(first, first + len(x0)))
        if self.model.events and not again:  # A rate that explodes is very slow to follow.
            causes = integrate(run, x0[:GROUP], first, np.array(saves[-1:])).cause
            require_sound_events(self.model, causes * (causes == ENDLESS))
        found = integrate(run, x0, first, np.array(saves), threads=available_threads())
        self.causes = self.causes if again else found.cause
        return found.state

    def agreement(self, a: Array, b: Array, size: Array) -> NDArray[np.bool_]:
        """For each of ``view.columns``, whether two samples have the same law."""
        a, b = (columns(self.model, survivors(each)) for each in (a, b))
        if min(len(a), len(b)) < self.paths / 8:
            return np.zeros(a.shape[1], dtype=bool)
        threshold = AGREEMENT * math.sqrt(PATHS / min(len(a), len(b)))
        distances = np.array(list(map(ks_distance, np.sort(a.T), np.sort(b.T))))
        size = shown_of(self.model).of(size)
        size = np.pad(size, (0, a.shape[1] - len(size)))
        return np.asarray((distances < threshold) | is_point(np.vstack([a, b]), size))

    def remembers(self, before: Array, after: Array, h: float) -> NDArray[np.bool_]:
        """For each of ``view.columns``, whether the later values still follow the earlier ones.

        Under θ = ½ a mode that the step does not resolve flips its sign in each step, and never
        forgets. The middle of a further step leaves such modes out.
        """
        alive = np.isfinite(after).all(axis=1)
        both = np.vstack([before[alive], after[alive]])
        ends = replace(self, rotates=False).states(both, h, [1], resumes=True)[0]
        middles = both + wrapped(ends - both, self.model.periods) / 2
        a, b = np.split(columns(self.model, middles), 2)
        a, b = a - a.mean(axis=0), b - b.mean(axis=0)
        return np.asarray(np.mean(a * b, axis=0) > MEMORY * a.std(axis=0) * b.std(axis=0))

    @property
    def judged(self) -> list[int]:
        return judged_columns(self.model) if self.settling is None else self.settling


def is_point(sample: Array, size: Array) -> NDArray[np.bool_]:
    """For each variable, whether nearly all of the sample has shrunk to a point, beside size."""
    low, high = np.quantile(sample, [0.005, 0.995], axis=0)
    return np.asarray(high - low <= np.maximum(1e-6 * size, 1e-11 * abs(high)))


def step_effect(model: Model, fine: Array, coarse: Array, size: Array) -> tuple[float, float]:
    """Bounds on how far a step moves any variable's centre or width, as a share of the width.

    The states are (save, path, variable), on shared noise.
    """
    kept, shown = np.isfinite(fine[-1] + coarse[-1]).all(axis=1), shown_of(model)
    if kept.mean() < 1 / 8:
        return 0.0, np.inf
    size, periods = shown.of(size), shown.periods
    if model.is_large:
        fine, coarse = columns(model, fine), columns(model, coarse)
        size = np.pad(size, (0, fine.shape[2] - len(size)), constant_values=1e-300)
    pair = np.array([fine[:, kept], coarse[:, kept]])
    for i in np.flatnonzero(periods):
        pair[..., i] = size[i] * np.cos(2 * np.pi * pair[..., i] / periods[i] - 1)
    pair -= np.median(pair[0], axis=(0, 1))
    width = np.maximum(abs(pair[0]).mean(axis=(0, 1)), size / 100)
    width = np.maximum(width, 1e-9 * abs(fine[:, kept]).mean(axis=(0, 1)))
    changes = np.hstack([np.diff(f(pair), axis=0)[0].mean(axis=0) for f in (np.positive, abs)])
    changes /= np.tile(width, 2)
    value, error = abs(changes.mean(axis=0)), changes.std(axis=0) / kept.sum() ** 0.5
    return float(np.max(value - 3 * error)), float(np.max(value + 2 * error))
