"""Lyapunov exponents by simulation.

Each path has neighbours that share all of its noise, its regimes and its events. Their offsets are
small enough to follow the tangent of the scheme's step, noise included. After each stage they are
made orthonormal again, with their histories (Benettin and others, Meccanica 15, 1980).
"""

import math
from dataclasses import dataclass

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.estimates.times.ladder import LostPaths, Sampler
from ergosde.estimates.times.settled import Settled
from ergosde.estimates.times.stepping import Stepping
from ergosde.model.domain import centre_and_spread, wrapped
from ergosde.model.survey import survey_of
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.program import Program
from ergosde.simulation.walk import Walk

OFFSET = 1e-6
"""In spreads. The curvature of the step, and the rounding of its root, each leave about as much."""
GROWTH = 2, 5
"""A stage is doubled or halved to keep the largest logarithm of a stretch between these."""
MERGED = 1e-9
"""An offset that shrinks by this factor in one stage is lost in rounding."""
STAGE_WORK = 3e4
"""The measured work of a stage, beside its steps."""
UNIT_WORK, MOST_GROUPS = 2e7, 32
"""As many paths are followed together as take about this work, up to so many groups."""


class _Bundle:
    """Paths and their neighbours. If is_linear, each stage starts from the first states again,
    since the tangent does not depend on the path, which may well overflow."""

    def __init__(self, tangents: "Tangents", program: Program, paths: int, first: int) -> None:
        model, x = tangents.stepping.model, tangents.settled.starts(paths, first)
        self.walks = [Walk(program, x, first) for _ in range(1 + tangents.count)]
        variables = [*range(model.dimension), *program.remembered * program.ring]
        centre, spread = centre_and_spread(tangents.settled.sample, model.periods)
        sizes = np.max([spread, 1e-2 * abs(centre), 1e-3 * survey_of(model).unit], axis=0)
        self.sizes, self.periods = OFFSET * sizes[variables], model.periods[variables]
        self.sizes[model.dimension :] *= max(1, program.ring) ** 0.5
        self.low, self.high = np.array(model.bounds)[variables].T
        self.origin = self._points()[0] if tangents.is_linear else None
        random = np.random.default_rng([program.run.seed, first])
        offsets = random.standard_normal((len(x), len(variables), tangents.count))
        self._place(self._points()[0], np.linalg.qr(offsets)[0])

    def _points(self) -> Array:
        """(walk, path, row)."""
        return np.array([np.vstack([w.rows("state"), w.rows("history")]).T for w in self.walks])

    def _place(self, base: Array, offsets: Array) -> None:
        margin = self.sizes * (self.periods == 0)  # The neighbours must stay in the domain.
        base = base if self.origin is None else self.origin
        base = base.clip(self.low + 1.01 * margin, self.high - 1.01 * margin)
        points = [base, *(base + self.sizes * np.moveaxis(offsets, 2, 0))]
        for walk, x in zip(self.walks, points, strict=True):
            state = walk.rows("state")
            state[:], walk.rows("history")[:] = np.split(x.T, [len(state)])

    def stage(self, steps: int) -> Array:
        """(path, exponent): the logarithm of each stretch."""
        if any([walk.advance([steps]).cause.any() for walk in self.walks]):  # noqa: C419
            raise LostPaths
        base, *others = self._points()
        offsets = wrapped(np.array(others) - base, self.periods) / self.sizes
        q, r = np.linalg.qr(np.moveaxis(offsets, 0, 2))
        if (stretches := abs(np.diagonal(r, axis1=1, axis2=2))).min() < MERGED:
            raise ErgosdeError(
                f"Exponent {stretches.min(axis=0).argmin() + 1} is −∞, or cannot be told from it: "
                "neighbouring paths merge, as they do when an event sets a variable."
            )
        self._place(base, q)
        return np.log(stretches)


@dataclass(frozen=True)
class Tangents:
    """A row has a path's rates of growth after the burn-in, and in the second half of that."""

    settled: Settled
    count: int
    burn_in: float
    is_linear: bool
    remainder = 0.5  # What is left if the rates converge like 1 / t, as at a double eigenvalue.

    @property
    def stepping(self) -> Stepping:
        return self.settled.stepping

    def sampler(self, level: int, doublings: int) -> Sampler:
        program = self.stepping.program(level, resumes=True)
        unit = self.stepping.model.period or self.stepping.h
        half = unit * math.ceil(self.burn_in * 2**doublings / 2 / unit)
        edges = np.round(np.array([1, 2, 8]) * half / program.run.h).astype(int)
        each = edges[-1] * program.run.step_work * (1 + self.count)
        paths = GROUP * int(np.clip(UNIT_WORK / GROUP / each, 1, MOST_GROUPS))

        def sample(first: int) -> tuple[Array, float]:
            bundle, steps, stages = _Bundle(self, program, paths, first), 1, 0
            walk, logs = bundle.walks[0], np.zeros((3, paths, self.count))
            for total, edge in zip(logs, edges.tolist(), strict=True):
                while (left := edge - walk.step) > 0:
                    total += (own := bundle.stage(min(steps, left)))
                    largest, stages = abs(own).max(), stages + 1
                    steps *= 2 if largest < GROWTH[0] and steps < left else 1
                    steps //= 2 if largest > GROWTH[1] and steps > 1 else 1
            rates = logs[1:] / (np.diff(edges) * program.run.h)[:, None, None]
            work = walk.path_steps * program.run.step_work + stages * STAGE_WORK
            return np.hstack(rates[::-1]), work * len(bundle.walks)

        return sample

    def read(self, means: Array) -> Array:
        return means.reshape(len(means), 2, self.count)
