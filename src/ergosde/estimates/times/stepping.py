"""How a model is stepped, at each rung of a ladder of steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.estimates.means.second_order import suits_second_order
from ergosde.estimates.means.tuning import ROUGH
from ergosde.estimates.scales.steps import Rates, allowed_step
from ergosde.estimates.times.regions import Region, reader
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of
from ergosde.schemes.choice import Method, method_for
from ergosde.simulation import streams
from ergosde.simulation.engine import Paths
from ergosde.simulation.kernel.layout import ABSORBED, ARRIVED
from ergosde.simulation.program import Program, Sums
from ergosde.simulation.run import Run
from ergosde.simulation.walk import Walk, program_for

RUNG = 4
"""Each level's step is this much shorter than the last. The levels do not share their noise, so
with halvings the noise would swamp their differences."""


@dataclass(frozen=True)
class Stepping:
    model: Model
    method: Method
    h: float
    """The step of level 0."""
    seed: int
    stops: tuple[Region, ...] = ()
    regime0: int = 0
    most_order: int = 2
    _walks: "count[int]" = field(default_factory=count, repr=False)
    """Shared with every copy, so that no two walks share their noise."""

    @classmethod
    def around(
        cls, model: Model, x: Array, seed: int, stops: tuple[Region, ...] = (), regime0: int = 0
    ) -> Self:
        """The scheme of highest order that suits the model, and a step for states like these."""
        method = method_for(model, starts=x[:1].tolist())
        method = Method("weak2") if suits_second_order(model, method.scheme) else method
        h = resolving_step(model, x)
        return cls(model, method, allowed_step(model, h if h < np.inf else 1), seed, stops, regime0)

    @property
    def order(self) -> int:
        return self.most_order if self.method.scheme == "weak2" else 1

    @property
    def is_rough(self) -> bool:
        return bool(self.model.has_roots or self.model.features & ROUGH)

    def program(self, level: int = 0, sums: Sums | None = None, resumes: bool = False) -> Program:
        (scheme, theta), h = self.method, self.h / RUNG**level
        run = Run(
            self.model.dynamics(),
            scheme,
            h,
            0,
            self.seed,
            theta,
            regime0=self.regime0,
            resumes=resumes,
            stops=tuple(each.text for each in self.stops),
        )
        return program_for(run, sums)

    def fresh_paths(self) -> int:
        """The first of a range of path numbers that nothing has used."""
        return streams.WALKS + next(self._walks) * streams.WALK_STRIDE

    def walk(self, x0: Array, paths: int) -> Walk:
        """A pilot at level 0, whose paths take the starts in turn."""
        return Walk(self.program(), np.resize(x0, (paths, x0.shape[-1])), self.fresh_paths())

    def ends(self, paths: Paths, ended: NDArray[np.bool_]) -> NDArray[np.int64]:
        """For the paths that have ended: 1 + the number of the stop that each met, or else 0.

        A path that is absorbed has met a stop if that reaches the wall where it was.
        """
        causes, x, bounds = paths.cause[ended], paths.last[ended], np.array(self.model.bounds)
        found = np.where(causes >= ARRIVED, causes - ARRIVED + 1, 0)
        if self.stops and (absorbed := causes == ABSORBED).any():
            x, walls = x[absorbed], absorbing_walls(self.model)
            unit = survey_of(self.model).unit
            nearest = np.argmin([abs(x[:, i] - bounds[i, k]) / unit[i] for i, k in walls], axis=0)
            variables, sides = np.array(walls)[nearest].T
            x[np.arange(len(x)), variables] = bounds[variables, sides]
            met = np.array([gap(x, self.regime0) >= 0 for gap in self.gaps])
            found[absorbed] = np.where(met.any(axis=0), 1 + met.argmax(axis=0), 0)
        return found

    @cached_property
    def gaps(self) -> list[Callable[[Array, Any], Array]]:
        return [reader(self.model, each.gap) for each in self.stops]


def absorbing_walls(model: Model) -> list[tuple[int, int]]:
    """The variable and the side of each."""
    sides = ((i, (box.below, box.above)) for i, box in enumerate(model.intervals))
    return [(i, k) for i, kinds in sides for k in (0, 1) if kinds[k] == "absorb"]


def resolving_step(model: Model, x: Array) -> float:
    """The longest step that follows every mode among these states; inf if they show no rate."""
    with np.errstate(all="ignore"):
        rates = Rates(model, x, x[:0])
        return min(rates.resolving_step(), rates.step_limit(False, np.inf))
