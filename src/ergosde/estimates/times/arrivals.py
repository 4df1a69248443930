"""Passages by simulation: plain paths where enough of them arrive, and splitting where not."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, InfiniteTimeError
from ergosde.estimates import tails
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.scales.steps import allowed_step
from ergosde.estimates.times.ladder import Ladder, Sampler
from ergosde.estimates.times.network import LENGTH, Leg, Network, well_legs
from ergosde.estimates.times.regions import branches, reader
from ergosde.estimates.times.stepping import RUNG, Stepping, resolving_step
from ergosde.estimates.times.wells import Landscape, find_wells
from ergosde.simulation.kernel.layout import ABSORBED, CAUSES
from ergosde.simulation.walk import Walk

PATHS, ROWS = 2048, 32
"""The paths that are followed together, and the rows that they are averaged into."""
PLAIN_STEPS = 4096
"""If the pilot's paths have not all ended after so many steps, splitting is the quicker."""
LEAST_STEPS = 12
"""In a typical passage, at the coarsest level."""
RARE = 0.03
"""Below this chance of the target, splitting is the quicker."""
RETRIES = 3
"""How often the step is cut because paths fail, before the failures count as the SDE's own."""
PILOT_SHARE, FINISHING_SHARE = 0.01, 0.1
"""Of the budget, for which the pilot follows its paths; and the same once most have ended."""
HEAVY, SPREADING = 1.25, 1.2
"""A mean counts as infinite if the survivors fall no faster than this power of the time, while
each doubling of the time takes them this much further from the target."""


class _Paths:
    """Plain paths, each followed until it ends."""

    def __init__(self, stepping: Stepping, walk: Walk) -> None:
        self.stepping, self.walk, self.numbers = stepping, walk, np.arange(len(walk))
        self.times, self.ends = np.full(len(walk), np.inf), np.full(len(walk), -1)
        self.causes = np.zeros(len(walk), int)
        self.history: list[tuple[int, float]] = []
        """After each doubling of the time: the survivors, and their distance from the target."""

    def advance(self, steps: int) -> None:
        found = self.walk.advance([steps])
        ended = found.cause > 0
        numbers, self.numbers = self.numbers[ended], self.numbers[~ended]
        self.times[numbers] = (found.failed_step[ended] + 0.5) * self.walk.program.run.h
        self.ends[numbers] = self.stepping.ends(found, ended)
        self.causes[numbers] = found.cause[ended]
        self.walk.keep(np.flatnonzero(~ended))

    def double(self) -> None:
        steps = max(4, self.walk.step)
        for _ in range(4):
            if len(self.walk):
                self.advance(steps // 4)
        if len(self.walk):
            gaps = self.stepping.gaps[0](self.walk.states, self.stepping.regime0)
            self.history.append((len(gaps), float(np.median(abs(gaps)))))

    @property
    def wander(self) -> bool:
        """Whether the survivors drift away, and are too many for a finite mean."""
        if len(late := [each for each in self.history if each[0] >= 24][-4:]) < 4:
            return False
        (many, near), *_, (few, far) = late
        return many < few * 8**HEAVY and far > near * SPREADING**3


def _pilot(stepping: Stepping, x0: Array) -> _Paths:
    """Paths at a step that follows the states they visit, and the passage itself."""
    model, retries, longest = stepping.model, RETRIES, math.inf
    for _ in range(64):
        paths, wanted = _Paths(stepping, stepping.walk(x0, PATHS)), stepping.h
        while len(paths.walk) and paths.walk.step < PLAIN_STEPS and wanted == stepping.h:
            paths.double()
            if len(paths.walk) > PATHS / 16:
                step = resolving_step(model, paths.walk.states)
                is_idle = paths.walk.step >= PLAIN_STEPS and len(paths.walk) > 0.9 * PATHS
                if step < stepping.h / 2 or (is_idle and step > 16 * stepping.h):
                    wanted = allowed_step(model, min(step, paths.walk.time / 16, longest))
        if wanted == stepping.h and (mean := paths.times.mean()) < LEAST_STEPS * stepping.h:
            wanted = allowed_step(model, mean / LEAST_STEPS)
        elif retries and ((paths.ends == 0) & (paths.causes != ABSORBED)).any():
            wanted, retries = min(wanted, stepping.h / RUNG), retries - 1
        if wanted == stepping.h:
            break
        longest = wanted if wanted < stepping.h else longest
        stepping = replace(stepping, h=wanted)
    return paths


@dataclass(frozen=True)
class _Plain:
    """A row has the mean time, and the share of the paths that met each end."""

    stepping: Stepping
    x0: Array
    typical: float
    longest: float
    is_time: bool
    remainder = 0.0

    def sampler(self, level: int, doublings: int) -> Sampler:
        program, starts = self.stepping.program(level), np.tile(self.x0, (PATHS, 1))
        steps = max(4, int(self.typical / 4 / program.run.h))

        def sample(first: int) -> tuple[Array, float]:
            paths = _Paths(self.stepping, walk := Walk(program, starts, first))
            while len(walk) and walk.time < 64 * self.longest * 2**doublings:
                paths.advance(max(steps, walk.step // 8))
            ends = paths.ends[:, None] == np.arange(1 + len(self.stepping.stops))
            rows = np.column_stack([paths.times, ends]).reshape(ROWS, PATHS // ROWS, -1)
            return rows.mean(axis=1), walk.path_steps * program.run.step_work

        return sample

    def read(self, means: Array) -> Array:
        value = means[:, 0] if self.is_time else means[:, 2] + 0 * means[:, 0]
        return np.tile(value[:, None, None], (1, 2, 1))

    def lost(self, mean: Array) -> float:
        return float(mean[1])


@dataclass(frozen=True)
class _Split(Network):
    is_time: bool = True

    def read(self, means: Array) -> Array:
        spent, chances, _ = self.chain(means)
        return spent[..., 0].sum(axis=2, keepdims=True) if self.is_time else chances[..., [1]]

    def lost(self, mean: Array) -> float:
        return float(self.chain(mean[None])[1][0, 0, 0])


def _split(paths: _Paths, x0: Array, landscape: Landscape, is_time: bool, budget: float) -> _Split:
    stepping, wells = paths.stepping, landscape.wells
    stops = stepping.stops if wells else stepping.stops[:1]
    aims = [reader(stepping.model, part) for stop in stops for part in branches(stop.gap)]
    legs = well_legs(landscape, aims)
    if len(wells) == 1:  # With no other well to go to, the first leg can run through to the end.
        legs = [replace(legs[0], start=x0[None], home=0)]
    else:
        ended = np.quantile(paths.times.clip(max=paths.walk.time), 0.98) / LENGTH
        span = max((well.time for well in wells), default=ended)
        legs.insert(0, Leg(x0[None], None, aims, span))
    return _Split(stepping, landscape, legs, budget, None, is_time).tuned()


def _never(share: float, how: str) -> InfiniteTimeError:
    return InfiniteTimeError(
        f"The mean time is infinite: about {share:.2g} of the paths never arrive, since {how}. Ask "
        "for a hitting_probability, or add that end to the target."
    )


def simulated(stepping: Stepping, x0: Array, is_time: bool, rtol: float, request: Request) -> Mean:
    """The mean time to the first stop, or else the chance that a path meets that one."""
    with np.errstate(all="ignore"):
        paths = _pilot(stepping, x0)
        stepping, walk, model = paths.stepping, paths.walk, stepping.model
        if is_time and (lost := paths.ends == 0).any():
            raise _never(float(lost.mean()), CAUSES[paths.causes[lost][0]])
        landscape = Landscape()
        if len(walk) and not paths.wander and (model.period or not model.depends_on_time):
            landscape = find_wells(stepping, walk.states[:2])
        while len(walk) and not landscape.wells:
            share = FINISHING_SHARE if len(walk) < PATHS / 2 and not paths.wander else PILOT_SHARE
            if walk.path_steps * walk.program.run.step_work > share * request.budget:
                break
            paths.double()
        if not landscape.wells and is_time and paths.wander:
            raise InfiniteTimeError(
                "The mean time is infinite, or cannot be told from one that is: the paths that "
                "have not arrived wander ever further off, and their number falls too slowly."
            )
        if not landscape.wells and len(walk):
            raise ErgosdeError(
                f"After a time of {walk.time:.3g}, {len(walk):,} of {PATHS:,} paths had neither "
                f"ended nor settled, so the answer cannot be told. They need steps of "
                f"{stepping.h:.2g}. If the model is stiff, give a larger budget."
            )
        experiment: _Plain | _Split
        if landscape.wells or (not is_time and (paths.ends == 1).mean() < RARE):
            experiment = _split(paths, x0, landscape, is_time, request.budget)
        else:
            stepping = replace(stepping, most_order=1)  # The bridge at the target is of order 1.
            experiment = _Plain(stepping, x0, paths.times.mean(), paths.times.max(), is_time)
        ladder = Ladder(experiment, rtol, True, request)
        (found,) = ladder.climb()
        if is_time and (share := experiment.lost(ladder.finest)) > 0:
            raise _never(share, "they blow up, or are absorbed elsewhere")
    if is_time and isinstance(experiment, _Plain):
        # Paths that arrive within one step all round their times in the same direction.
        step = stepping.h / RUNG ** max(ladder.levels)
        rounding = float(step / 2 * (paths.times.std() < stepping.h))
        found = replace(found, error=found.error + rounding, step_bias=found.step_bias + rounding)
        if paths.history and not tails.has_mean(paths.times**2, lenient=True):
            text = "The variance of the times seems infinite, so the error may be too small."
            found = replace(found, warning=found.warning or text)
    return found
