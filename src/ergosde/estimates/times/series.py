"""Covariances by simulation. The kernel reads a formula along each path, and each stretch of those
values is reduced at once to its sums of lagged products."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import fft, sparse

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.estimates import tails
from ergosde.estimates.scales.steps import allowed_step
from ergosde.estimates.times.ladder import LostPaths, Sampler, require_affordable
from ergosde.estimates.times.settled import Settled
from ergosde.estimates.times.stepping import RUNG, Stepping
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.program import Sums
from ergosde.simulation.walk import Walk

Kind = Literal["autocorrelation", "spectrum", "correlation_time"]
WINDOW, SHORTER = 2.8, 2 / 3
"""The longest lag that an integral starts with, in fading times for each factor of e that the
tolerance asks for; and the share of that lag at which the second reading ends."""
LENGTH, STRETCHES = 12, 3
"""The length of a path after its burn-in, in windows, and the parts in which it is read."""
FALLEN = 0.85
"""At the coarsest level, values are read about when the autocorrelation falls to this."""
VALUES = 2**14
"""The values of a path that the kernel gives at a time, with their states."""
VALUE_WORK = 6
"""The measured work of reading a value and transforming it."""
_CUBIC = np.linalg.inv(np.vander(np.arange(4), increasing=True))


def _read(walk: Walk, count: int, stride: int) -> Array:
    """(path, time): the formula after each of so many strides."""
    size = max(1, VALUES // walk.program.run.dimension)
    parts = (min(size, count - first) for first in range(0, count, size))
    return np.vstack([walk.advance(stride * np.arange(1, n + 1)).sums[..., 0] for n in parts]).T


def _products(values: Array, lags: int) -> Array:
    """(path, lag): the sums of products, over each value that has so many before it."""
    size = fft.next_fast_len(values.shape[1], real=True)
    late = fft.rfft(np.where(np.arange(values.shape[1]) < lags, 0, values), size)
    return np.asarray(fft.irfft(late * fft.rfft(values, size).conj(), size)[:, : lags + 1])


def interpolation(points: Array, count: int) -> sparse.csr_array:
    """From values at 0 … count to cubics at these points. None spans 0, where there is a kink."""
    first = (np.floor(points) - 1).clip(0, count - 3).astype(int)
    weights = np.vander(points - first, 4, increasing=True) @ _CUBIC
    rows, columns = np.arange(len(points)).repeat(4), (first[:, None] + np.arange(4)).ravel()
    return sparse.csr_array((weights.ravel(), (rows, columns)), (len(points), count + 1))


def transform(omega: Array, count: int, share: float) -> Array:
    """From covariances at lags 0 … count to their spectrum. The window ends at this share of them,
    and is flat over its first half, so its bias falls as fast as the covariance does."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    lags = (np.arange(math.ceil(share * count))[:, None] + (nodes + 1) / 2).ravel()
    window = np.sin(np.pi * (lags / (share * count)).clip(0.5, 1)) ** 2
    cubics, weights = interpolation(lags, count).T, np.resize(weights, len(lags)) * window
    return np.array([cubics @ (weights * np.cos(each * lags)) for each in omega])


@dataclass(frozen=True)
class Series:
    """A row has, for each reading, a path's mean, its mean square, and what the lags or the
    frequencies make of its mean products, and of a constant."""

    settled: Settled
    sums: Sums
    kind: Kind
    points: Array
    """The lags or the frequencies."""
    tolerance: float
    budget: float
    centre: float = 0.0
    stride: int = 1
    fading: float = 0.0
    """About the lag from which the covariance is small."""
    is_heavy: bool = False
    remainder = 0.5

    @property
    def stepping(self) -> Stepping:
        return self.settled.stepping

    def tuned(self, name: str) -> Self:
        """With the spacing of the values and the window, from a pilot's autocorrelation."""
        stepping, time, model = self.stepping, self.settled.mixing_time, self.stepping.model
        lags = max(8, math.ceil(4 * time / stepping.h))
        stride = 1 + lags // 2**12
        program = stepping.program(0, replace(self.sums, every=stride), resumes=True)
        walk = Walk(program, self.settled.starts(8 * GROUP), stepping.fresh_paths())
        values = _read(walk, 6 * (lags := lags // stride), stride)[:, lags:]
        values = values[np.isfinite(walk.states).all(axis=1)]
        if not (values.size and np.isfinite(values).all()):
            raise ErgosdeError(f"{name} is undefined where the paths go, or they do not last.")
        if (centre := values.mean()) + values.std() * 1e-3 == centre or not values.std():
            raise ErgosdeError(f"{name} does not vary in the long run, so it has no correlation.")
        squares = ((values[:, :: max(1, lags // 8)] - centre) ** 2).ravel()
        if not tails.has_mean(squares):
            raise ErgosdeError(
                f"The variance of {name} is infinite, or cannot be told from one that is."
            )
        shown = _products(values - centre, lags).mean(axis=0)
        shown /= shown[0]
        spacing = stride * stepping.h * max(1, int(np.argmax(np.append(shown, 0) < FALLEN)))
        fading = stride * stepping.h * (1 + np.flatnonzero(abs(shown) > 1 / math.e)[-1])
        if len(positive := self.points[self.points > 0]):
            needed = RUNG * positive.min() if self.kind == "autocorrelation" else 1 / positive.max()
            spacing = min(spacing, needed if self.kind == "spectrum" else max(needed, stepping.h))
        stepping = replace(stepping, h=allowed_step(model, min(stepping.h, 1.4 * spacing)))
        # A longer stride could meet a forcing or a sampled event at one phase only.
        stride = 1 if model.period or model.lags else max(1, int(spacing / stepping.h))
        found = {"centre": centre, "stride": stride, "fading": max(fading, time / 2)}
        is_heavy = not tails.has_mean(squares**2, lenient=True)
        return replace(
            self, settled=replace(self.settled, stepping=stepping), is_heavy=is_heavy, **found
        )

    def sampler(self, level: int, doublings: int) -> Sampler:
        program = self.stepping.program(level, replace(self.sums, every=self.stride), resumes=True)
        spacing, depth = self.stride * program.run.h, max(2, -math.log(self.tolerance))
        window = WINDOW * depth * self.fading * 2**doublings
        coarse = spacing * RUNG**level  # Every level has the same window.
        burn = math.ceil(max(window / 2, 4 * self.settled.mixing_time) / 2 / spacing)
        if self.kind == "autocorrelation":
            lags = 3 + math.ceil(self.points.max() / spacing)
            matrices = [interpolation(self.points / spacing, lags)] * 2
        else:
            lags = max(8, math.ceil(window / coarse)) * RUNG**level
            matrices = [spacing * transform(self.points * spacing, lags, k) for k in (1, SHORTER)]
        length = max(lags, 2 * burn) * LENGTH // STRETCHES
        work = GROUP * (self.stride * program.run.step_work + VALUE_WORK)
        require_affordable(work := work * (2 * burn + lags + STRETCHES * length), self.budget)

        def sample(first: int) -> tuple[Array, float]:
            walk = Walk(program, self.settled.starts(GROUP, first), first)
            walk.advance([burn * self.stride])
            values, sums = _read(walk, lags, self.stride) - self.centre, []
            for count in burn, *[length] * STRETCHES:
                more = _read(walk, count, self.stride) - self.centre
                values = np.hstack([values[:, -lags:], more])
                products = _products(values, lags)
                own = [np.c_[more.sum(axis=1), products[:, 0], products @ m.T] for m in matrices]
                sums.append(own)
            if not np.isfinite(walk.states).all():
                raise LostPaths
            late, whole = np.sum(sums[1:], axis=0)[0], np.sum(sums, axis=0)[1]
            means = late / (STRETCHES * length), whole / (STRETCHES * length + burn)
            ones = (np.tile(matrix @ np.ones(lags + 1), (GROUP, 1)) for matrix in matrices)
            return np.hstack(
                [part for pair in zip(means, ones, strict=True) for part in pair]
            ), work

        return sample

    def read(self, means: Array) -> Array:
        cuts = [1, 2, 2 + len(self.points)]
        mean, square, products, ones = np.split(means.reshape(len(means), 2, -1), cuts, axis=2)
        variance = (square - mean**2) * (2 if self.kind == "correlation_time" else 1)
        return np.asarray(
            (products - ones * mean**2) / (1 if self.kind == "spectrum" else variance)
        )
