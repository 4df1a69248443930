"""Simulated paths, for training and for judging, within a fixed amount of work."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.scales import Scales
from ergosde.model.sde import Model
from ergosde.schemes.choice import Method
from ergosde.simulation.engine import available_threads, integrate
from ergosde.simulation.run import Run

_WORK = 2e8
"""Steps × paths × variables in one run: a second or two."""
_FEWEST_PATHS = 500
_REFINEMENT = 4
"""The step is this much finer than the coarsest sensible one, if the work allows."""
_MIXING_TIMES = 2
"""The length of a path. A longer one forgets more of its start, but sums more residual."""
_FEWEST_STEPS = 64


@dataclass(frozen=True)
class Simulator:
    model: Model
    method: Method
    h: float
    steps: int
    """Even."""

    @classmethod
    def at(cls, model: Model, scales: Scales) -> "Simulator":
        horizon, most = _MIXING_TIMES * scales.mixing_time, _WORK / model.dimension / _FEWEST_PATHS
        h = min(max(scales.h / _REFINEMENT, horizon / most), scales.h, horizon / _FEWEST_STEPS)
        return cls(model, scales.method, h, 2 * ceil(min(horizon / h, most) / 2))

    @property
    def most_paths(self) -> int:
        return int(_WORK / self.model.dimension / self.steps)

    def run(self, x0: Array, saves: np.ndarray, seed: int, ratio: int = 1) -> Array:
        """States (d, saves, paths); NaN once a path fails. ratio makes the step coarser."""
        steps = saves // ratio
        keys = self.model.dynamics(), self.method.scheme, self.h * ratio, int(steps[-1]), seed
        run = Run(*keys, self.method.theta, ratio)
        return np.moveaxis(integrate(run, x0.T, 0, steps, threads=available_threads()).state, -1, 0)
