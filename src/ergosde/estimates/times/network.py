"""Rare passages, leg by leg: from a start or a well, to the next well or exit.

Splitting gives each leg's mean time and the chance of each end. Once the law of its survivors has
settled, they leave at a constant rate, so a few relaxation times of simulation give the rest. A
path forgets its past in each well, so the legs join into a Markov chain.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.scales.steps import allowed_step
from ergosde.estimates.times.ladder import Sampler, require_affordable
from ergosde.estimates.times.splitting import REPEATS, SIZE, Aim, Ensembles, best_aims
from ergosde.estimates.times.stepping import RUNG, Stepping
from ergosde.estimates.times.wells import Landscape, Well
from ergosde.model.domain import centre_and_spread, wrapped
from ergosde.simulation.engine import Paths
from ergosde.simulation.program import Program, Sums
from ergosde.simulation.uniqueness import slopes_at
from ergosde.simulation.walk import Walk

STRIDE = 2.0
"""The mean square change of a path's depth in a stage. Longer stages lose what splitting gains, and
shorter ones spend their time on resampling."""
STAGE_WORK = 40
"""The measured work of resampling a path, and as much again for each aim."""
BURN_IN, LENGTH = 4, 10
"""A leg runs for so many spans. The last span of its burn-in gives the second reading."""
MOST_GROWTH = 100
"""Of a flux between the windows. It stands in where the first has seen none."""
DOUBLINGS = 4
"""Of a pilot's length, in search of the time at which its flux has settled."""
_TURNS = threading.Lock()
"""Threads that make many short NumPy calls at once lose more than they gain, so they take turns at
resampling, and only their steps run side by side."""


@dataclass(frozen=True)
class Leg:
    start: Array
    home: int | None
    """The well that it leaves."""
    aims: list[Aim]
    span: float
    stage: float = 0.0


def _towards(well: Well, saddle: Array) -> list[Aim]:
    """The plane that touches the edge of the basin at the saddle. Where that edge is curved, paths
    may meet the plane far from any exit, so a ball around the saddle is an aim too."""
    model, (centre, spread) = well.model, centre_and_spread(well.sample, well.model.periods)
    rates, vectors = np.linalg.eig(slopes_at(model.frozen(), saddle[None])[0].T)
    normal, way = vectors[:, rates.real.argmax()].real, wrapped(saddle - centre, model.periods)
    normal, radius = normal * np.sign(normal @ way), 1 + model.dimension**0.5

    def plane(x: Array, regime: object) -> Array:
        return np.asarray((wrapped(x - centre, model.periods) - way) @ normal)

    def ball(x: Array, regime: object) -> Array:
        z = wrapped(x - saddle, model.periods) / np.maximum(spread, 1e-3 * abs(way))
        return radius - np.sqrt(np.einsum("...i,...i", z, z))

    return [plane, ball]


def well_legs(landscape: Landscape, aims: Sequence[Aim]) -> list[Leg]:
    """One for each well. It aims at its saddles too, and at the wells that no saddle leads to."""
    legs, wells = [], landscape.wells
    for k, well in enumerate(wells):
        near = [(x, sides) for x, sides in landscape.saddles if k in sides]
        joined = {k}
        for _ in wells:
            joined = joined.union(
                *(sides for _, sides in landscape.saddles if sides & joined - {-1})
            )
        own = [aim for x, _ in near for aim in _towards(well, x)]
        own += [other.gap for j, other in enumerate(wells) if j not in joined]
        legs.append(Leg(well.sample[well.holds(well.sample)], k, [*aims, *own], well.time))
    return legs


@dataclass(frozen=True)
class Network:
    """The ends of a leg are, in order: each well, an escape or a failure, and each stop.

    For each leg, a row has what ``_follow`` finds: in all, after the burn-in, and in its last span.
    Then comes the weight that is left.
    """

    stepping: Stepping
    landscape: Landscape
    legs: list[Leg]
    """The chain starts with the first."""
    budget: float
    sums: Sums | None = None
    """Formulas to integrate along the way."""
    remainder = 1 / (LENGTH - BURN_IN)

    @property
    def _ends(self) -> int:
        return len(self.landscape.wells) + 1 + len(self.stepping.stops)

    def tuned(self) -> Self:
        """With each leg's aims, stage and span. The step is no longer than any stage."""
        legs = list(map(self._tuned, self.legs))
        h = self._step_within(min(leg.stage for leg in legs))
        return replace(self, stepping=replace(self.stepping, h=h), legs=legs)

    def _step_within(self, stage: float) -> float:
        return allowed_step(self.stepping.model, min(self.stepping.h, 1.4 * stage))

    def _tuned(self, leg: Leg) -> Leg:
        def pilot() -> tuple[Array, float]:
            stepping = replace(self.stepping, h=self._step_within(leg.stage))
            return self._follow(leg, stepping.program(), stepping.fresh_paths(), leg.span, 2)[:2]

        aims = best_aims(self.stepping, leg.start, 2 * leg.span, leg.aims)
        leg = replace(leg, aims=aims, stage=max(self.stepping.h, leg.span / 16))
        for _ in range(DOUBLINGS):
            found, stride = pilot()
            leg = replace(leg, stage=leg.stage * np.clip(STRIDE / (stride + 1e-9), 1 / 8, 1))
            if stride < 1.5 * STRIDE:
                break
        # From a start that is no well, little weight lasts long enough for its flux to matter.
        for _ in range(DOUBLINGS if leg.home is not None else 0):
            rates = found[..., -self._ends :].sum(axis=0) / found[..., :1].sum(axis=0)
            late = np.median(rates[BURN_IN:], axis=0)
            is_low = (rates < late / 2).any(axis=1) if late.any() else np.ones(LENGTH, bool)
            if not (found[:, -1, 0].any() and is_low[: BURN_IN + 2].all()):
                # The second reading should start well after the flux has come up.
                return replace(leg, span=leg.span * max(0.75, (np.argmin(is_low) + 1) / 2.5))
            leg = replace(leg, span=2 * leg.span)
            found, _ = pilot()
        return leg

    def _follow(
        self, leg: Leg, program: Program, first: int, span: float, repeats: int, level: int = 0
    ) -> tuple[Array, float, Array, Walk]:
        """(repeat, span, column): the time spent, the formulas' integrals and the weight that met
        each end. Then the typical stride, the weight that is left, and the walk."""
        h, period = program.run.h, self.stepping.model.period
        steps = max(1, round(leg.stage / h / RUNG**level)) * RUNG**level
        span = period * math.ceil(span / period) if period else span
        work = program.run.step_work + STAGE_WORK * (1 + len(leg.aims)) / steps
        require_affordable(REPEATS * SIZE * LENGTH * span / h * work, self.budget)
        walk = Walk(program, np.resize(leg.start, (repeats * SIZE, leg.start.shape[-1])), first)
        paths, count = Ensembles(walk, leg.aims, program.run.seed), program.fields["sums"]
        found, strides = np.zeros((repeats, LENGTH, 1 + count + self._ends)), []
        for k in range(LENGTH):
            while (left := round((k + 1) * span / h) - walk.step) > 0 and paths.weights.any():
                began, result = walk.step, walk.advance([min(steps, left)])
                with _TURNS:
                    found[:, k] += self._tally(leg, paths, result, began)
                    paths.resample()
                strides.append(paths.stride)
        return found, float(np.median(strides)), paths.weights.sum(axis=1, keepdims=True), walk

    def _tally(self, leg: Leg, paths: Ensembles, result: Paths, began: int) -> Array:
        """What a stage adds to each repeat's row. The paths that met an end lose their weight."""
        walk, weights = paths.walk, paths.weights.ravel()
        ends, lost = self.landscape.exits(walk.states, leg.home), np.flatnonzero(result.cause)
        values = np.c_[np.full(len(walk), float(walk.step - began)), result.sums[0]]
        values[:, 1:] *= walk.program.fields.get("sum_every", 0)
        if len(lost):
            ends[lost] = len(self.landscape.wells) + self.stepping.ends(result, result.cause > 0)
            values[lost, 0], values[lost, 1:] = result.failed_step[lost] + 0.5 - began, 0
        spent = paths.weights[:, None] @ values.reshape(*paths.weights.shape, -1)
        gone, size = np.flatnonzero(ends >= 0), len(spent) * self._ends
        met = np.bincount(gone // SIZE * self._ends + ends[gone], weights[gone], size)
        weights[gone] = 0
        return np.hstack([walk.program.run.h * spent[:, 0], met.reshape(len(spent), -1)])

    def sampler(self, level: int, doublings: int) -> Sampler:
        sums = self.sums and replace(self.sums, every=RUNG**level)
        programs = [self.stepping.program(level, sums, leg.home is not None) for leg in self.legs]

        def sample(first: int) -> tuple[Array, float]:
            rows, work = [], 0.0
            for leg, program in zip(self.legs, programs, strict=True):
                span = self.stepping.h * math.ceil(leg.span * 2**doublings / self.stepping.h)
                with np.errstate(all="ignore"):
                    own, _, left, walk = self._follow(leg, program, first, span, REPEATS, level)
                resampled = (walk.next_path - first) * STAGE_WORK * (1 + len(leg.aims))
                work += walk.path_steps * program.run.step_work + resampled
                rows += [own.sum(axis=1), own[:, BURN_IN:].sum(axis=1), own[:, BURN_IN - 1], left]
                first = walk.next_path
            return np.hstack(rows), work

        return sample

    @np.errstate(all="ignore")
    def chain(self, means: Array) -> tuple[Array, Array, Array]:
        """For mean rows, from the first leg's start until a path ends or comes back there:

        Returns:
            (n, reading, leg, 1 + formula), the mean time and integrals within each leg;
            (n, reading, 1 + stop), the chances of an escape and of each stop; and
            (n, reading, leg), the mean time of each leg by itself.
        """
        n, count, wells = len(means), len(self.legs), len(self.landscape.wells)
        rows = means.reshape(n, count, -1)
        parts, left = np.moveaxis(rows[..., :-1].reshape(n, count, 3, -1), 2, 1), rows[..., -1:]
        whole, windows = parts[:, :1], parts[:, 1:]
        flux = windows[..., -self._ends :].sum(axis=-1, keepdims=True)
        # Where so little is left, a window may have seen none of it leave.
        is_over = left < 1e-12 * whole[:, 0, :, -self._ends :].max(axis=-1, keepdims=True)
        rest = np.where(is_over[:, None] & (flux == 0), 0, left[:, None] * windows / flux)
        # The second reading lets the change between the two windows go on. A leg that is no well
        # may end with its flux still rising, so there the whole of that change counts.
        growth = np.nan_to_num(rest[:, 0] / rest[:, 1], nan=1).clip(0, MOST_GROWTH) - 1
        share = np.array([[self.remainder if leg.home is None else 1] for leg in self.legs])
        rest[:, 1] = rest[:, 0] * (1 + growth / share).clip(1 / MOST_GROWTH)
        own, chances = np.split(whole + rest, [-self._ends], axis=-1)
        rewards = np.where(np.eye(count, dtype=bool)[:, :, None], own[:, :, :, None], 0)
        # Legs are removed one by one, without a subtraction (Grassmann, Taksar and Heyman).
        for k in range(count - 1, 0, -1):
            home = self.legs[k].home
            chances[:, :, k, home] = 0
            shares = chances[:, :, :k, home] / chances[:, :, [k]].sum(axis=-1)
            shares[chances[:, :, :k, home] == 0] = 0
            chances[:, :, :k] += _scaled(shares, chances[:, :, [k]])
            rewards[:, :, :k] += _scaled(shares, rewards[:, :, [k]])
            chances[:, :, :k, home] = 0
        return rewards[:, :, 0], chances[:, :, 0, wells:], own[..., 0]


def _scaled(shares: Array, values: Array) -> Array:
    """Their product, in which a leg that is never reached counts for nothing."""
    shares = shares.reshape(shares.shape + (1,) * (values.ndim - shares.ndim))
    return np.where(shares == 0, 0, shares * values)
