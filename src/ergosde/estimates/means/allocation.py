"""Which levels to run, and for how long, to reach a tolerance with the least work."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.means import levels
from ergosde.estimates.means.design import LEAST_TIME, Design

AIM = 0.9
"""Plans aim at this share of the tolerance, since their variances are themselves estimates."""
LEAST_NOISE = 0.25
"""The share of the tolerance that is always left to noise."""
LEVELS_AHEAD = 24
Z = 2.0


class Forecast:
    """The variances and biases that a design has measured, carried on to finer levels."""

    def __init__(self, design: Design) -> None:
        self.design, count = design, len(design.formulas)
        self.terms = {
            key: term
            for key in {(batch.level, batch.paired) for batch in design.batches}
            if (term := levels.pooled(design, *key))
        }
        before, last = levels.pairs(design, design.top - 1)
        self.k = levels.largest_k(design, before, last)
        self.stalled = np.isinf(self.k)
        self.k[self.stalled] = levels.least_k(design)
        r = 2.0**-design.order
        bend = abs(last.mean - r * before.mean) - np.sqrt(last.variance + r**2 * before.variance)
        self.bias = self.k / 2 * bend[:count].clip(min=0) / (1 - r)
        self.floor = levels.floor(design, last)
        with np.errstate(all="ignore"):
            ratio = last.variance * last.time / (before.variance * before.time)
        self.decay = np.nan_to_num(ratio[:count], nan=1).clip(1 / 4, 1)
        self.losses = [levels.loss_rate(design, k) for k in range(design.top + 1)]

    def density(self, level: int, paired: bool) -> Array:
        """A term's variance, times the time that it averages over."""
        count, known = len(self.k), min(level, self.design.top)
        if paired:
            term = self.terms[known, True]
            return term.variance[:count] * term.time * self.decay ** (level - known)
        term = self.terms.get((level, False)) or self.terms[known, True]
        return term.fine_variance[:count] * term.time

    def options(
        self, tolerance: Array
    ) -> Iterator[tuple[float, int, dict[tuple[int, bool], float]]]:
        """Further work, the base level, and the further time for each term."""
        design, feasible = self.design, 0
        least = max(design.least_paths * LEAST_TIME * design.mixing_time, design.least_time)
        for top in range(design.top + self.stalled.any(), design.top + LEVELS_AHEAD):
            bias = (
                self.bias / (2 if design.rough else 2 ** (design.order + 1)) ** (top - design.top)
                + self.floor
            )
            options = 0
            for base in range(design.base, top - 1):
                lost = max(self.losses[min(base, design.top) :]) * design.mixing_time
                room = AIM * tolerance - bias - min(lost, 1e100) * np.array(design.reaches)
                if np.any(room < LEAST_NOISE * tolerance):
                    continue
                keys = [(base, False), *((level, True) for level in range(base + 1, top + 1))]
                weights = abs(levels.weights(design, len(keys), self.k)).clip(min=1)
                shares = weights**2 * [self.density(*key) for key in keys] * (Z / room) ** 2
                rates = np.array([design.rate(*key) for key in keys])
                # The least work for the most demanding formula of each term, then just enough.
                times = np.sqrt(shares.max(axis=1) / rates) + 1e-150
                times *= (shares / times[:, None]).sum(axis=0).max()
                had = [self.terms[key].time if key in self.terms else 0 for key in keys]
                more = np.where(had, times - had, times.clip(min=least))
                more = np.where(more > 0, more.clip(min=least), 0)
                options = 1
                yield float(more @ rates), base, dict(zip(keys, more.tolist(), strict=True))
            feasible += options
            if feasible == 3:  # Finer levels than these only cost more.
                return

    def work(self, tolerance: Array) -> float:
        """What it would take to reach the tolerance."""
        return min((option[0] for option in self.options(tolerance)), default=math.inf)

    def plan(self, tolerance: Array) -> Design | None:
        best = min(self.options(tolerance), key=lambda option: option[0], default=None)
        if best is None:
            return None
        _, base, times = best
        design, rate = (
            replace(self.design, base=base),
            max(self.losses[min(base, self.design.top) :]),
        )
        for (level, paired), time in times.items():
            if time:
                design = design.with_batch(level, paired, time, 1 / rate if rate else math.inf)
        return design


def extend(design: Design, tolerance: Array, work: float) -> Design:
    """The design with the batches that come nearest to the tolerance for at most this much further
    work."""
    forecast = Forecast(design)

    def plan(slack: float) -> Design | None:
        found = forecast.plan(tolerance * 2**slack)
        return found if found and found.work - design.work <= work else None

    if found := plan(0):
        return found
    low, high = 0.0, 1.0
    while not (found := plan(high)):
        low, high = high, 2 * high
        if high > 256:
            return design
    while high - low > 0.05:
        if nearer := plan(middle := (low + high) / 2):
            found, high = nearer, middle
        else:
            low = middle
    return found
