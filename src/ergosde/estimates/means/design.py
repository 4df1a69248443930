"""A long-run mean by simulation, as plain data: what has been run, and what is still to run."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from ergosde.estimates.means.columns import Quantity, sums_of
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.program import Sums
from ergosde.simulation.run import Run

LEAST_PATHS = 128
"""Enough for the spread among paths to give a standard error within about 6%."""
LEAST_TIME = 32
"""The shortest average, in mixing times. A shorter one spends much of its work on burn-in."""
BURN_IN = 4
"""The shortest burn-in, in mixing times. Paths start from a settled sample, so little is needed."""
BURN_SHARE = 1 / 64
"""A long average can afford this share of its length as burn-in."""
COLUMN_WORK, CONTROL_WORK = 0.05, 0.15
"""The measured work of summing a formula once, and of a control variate."""
MEMBER_WORK = 10
"""A survivor's step costs about so many others: each loss takes its group off the vector path."""


@dataclass(frozen=True)
class BatchResult:
    """What a batch found. Each list has an entry for each formula, and then each variable's size.

    A path's result is its time average, less that of its coarse twin if it has one.
    """

    mean: list[float]
    variance: list[float]
    fourth: list[float]
    """The fourth central moment, which says how far the variance can be trusted."""
    early: list[float]
    """The mean over the second half of the burn-in, less ``mean``."""
    fine_mean: list[float]
    fine_variance: list[float]
    """These two leave the twin out."""
    kept: int
    """Paths that survived, with their twins."""
    lost: int
    """Paths that failed at the batch's own step."""
    remembers: bool
    """Whether paths kept a memory of their past for longer than the mixing time allows."""


@dataclass(frozen=True)
class Batch:
    """Independent paths at the step h / 2^level."""

    level: int
    paired: bool
    """Whether each has a twin at twice the step, on the same noise."""
    paths: int
    burn: int
    """Steps in each half of the burn-in."""
    steps: int
    """Steps in each half of the average."""
    stream: int
    found: BatchResult | None = None


@dataclass(frozen=True)
class Controls:
    """Control variates Lψ, for monomials ψ in the model's coordinates."""

    powers: list[list[int]]
    weights: list[list[float]]
    """(control, formula)."""


@dataclass(frozen=True)
class Design:
    """Everything that decides an estimate. Its last batches may be yet to run."""

    model: dict[str, Any]
    formulas: list[Quantity]
    scheme: str
    h: float
    """The step of level 0."""
    seed: int
    mixing_time: float
    starts: list[list[float]]
    """Settled states, which the paths take in turn."""
    centre: list[float]
    spread: list[float]
    rough: bool
    """Whether the bias may have a term of order as low as ½."""
    period: float | None = None
    theta: float = 0.5
    wandering: list[int] = field(default_factory=list)
    """The variables that do not settle, whose memory and size do not count."""
    rotates: bool = False
    """Whether the formulas are averaged along the model's rotations, as time goes on."""
    sizes: list[float] = field(default_factory=list)
    """Each formula's standard deviation."""
    reaches: list[float] = field(default_factory=list)
    """How far each formula ranges, out to where paths seldom go."""
    controls: Controls | None = None
    batches: list[Batch] = field(default_factory=list)
    base: int = 0
    """The estimate is the mean at this level, plus the differences of all finer pairs."""
    streams: int = 0
    """Streams of noise used so far."""
    tuning: float = 0.0
    """Work spent other than on ``batches``."""
    least_time: float = 0.0
    """For all the paths of a batch together, so that they meet what is rare."""
    blind_spot: str | None = None
    """What the runs miss, if the budget cannot pay for meeting it."""
    jitters: bool = True
    """Whether a forcing is read at a random time within each step, so that no phase is favoured."""
    order: int = 1
    """The scheme's weak order on this model."""
    population: int = 0
    """If not 0, each "path" is a population of so many survivors."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        batches = [
            Batch(**each | {"found": each["found"] and BatchResult(**each["found"])})
            for each in data["batches"]
        ]
        controls = data["controls"] and Controls(**data["controls"])
        typed: dict[str, Any] = {"batches": batches, "controls": controls}
        return cls(**data | typed)

    @property
    def pending(self) -> list[Batch]:
        return [batch for batch in self.batches if batch.found is None]

    @property
    def top(self) -> int:
        """The finest level."""
        return max(batch.level for batch in self.batches)

    @property
    def work(self) -> float:
        """The work in path-steps of a 1-D model, pending batches included."""
        return self.tuning + sum(map(self.work_of, self.batches))

    def step(self, level: int) -> float:
        return float(self.h / 2**level)

    def run(self, level: int, ratio: int = 1) -> Run:
        run = Run(self.model, self.scheme, self.step(level), 0, self.seed, self.theta, ratio)
        return replace(run, jitters=bool(self.period and self.jitters), resumes=True)

    def sums(self, formulas: Sequence[Quantity], every: int) -> Sums:
        """The formulas, each variable's size, and the controls."""
        model, powers = self.run(0).symbolic, self.controls.powers if self.controls else []
        scales, turn = (self.centre, self.spread), self.rotates / self.h
        return sums_of(model, formulas, *scales, every, powers, self.wandering, turn)

    def stride(self, level: int) -> int:
        """Steps between evaluations. Costly formulas are summed as seldom as at level 0."""
        if self.period:  # Every phase must be met.
            return 1
        affordable = max(1.0, 2 * self._sum_work / self._step_work(1))
        return int(2 ** min(level, math.floor(math.log2(affordable))))

    @property
    def _sum_work(self) -> float:
        controls = len(self.controls.powers) if self.controls else 0
        columns = (len(self.formulas) + len(self.centre)) * len(self.starts[0]) / len(self.centre)
        return COLUMN_WORK * columns + CONTROL_WORK * controls

    def _step_work(self, ratio: int) -> float:
        return self._runs[ratio - 1].step_work

    @cached_property
    def _runs(self) -> tuple[Run, Run]:
        return self.run(0), self.run(0, 2)

    def rate(self, level: int, paired: bool) -> float:
        """The work of following one path, and its twin, for unit time."""
        work = self._step_work(1) + self._sum_work / self.stride(level)
        if paired:
            work += (self._step_work(2) + self._sum_work / self.stride(level - 1)) / 2
        return work * (MEMBER_WORK * self.population or 1) / self.step(level)

    def duration(self, batch: Batch) -> float:
        """The duration of one path, burn-in included."""
        return 2 * (batch.burn + batch.steps) * self.step(batch.level)

    def work_of(self, batch: Batch) -> float:
        return batch.paths * self.duration(batch) * self.rate(batch.level, batch.paired)

    def steps_in(self, time: float, level: int) -> int:
        """The steps that cover this time, in whole periods and whole steps of level 0."""
        if not self.period:
            return int(max(1, math.ceil(time / self.h)) * 2**level)
        # Steps that divide a delay may not divide the period, so the nearest fit is taken.
        least = math.ceil(time / self.period)
        counts = [n * self.period / self.h for n in range(least, least + min(least, 256) + 1)]
        return int(round(min(counts, key=lambda n: round(abs(n - round(n)), 6))) * 2**level)

    def with_batch(
        self, level: int, paired: bool, time: float = 0.0, lifetime: float = math.inf
    ) -> Self:
        """This design with one more batch, whose paths average over at least this time in all.

        Their number grows as their length does. The start's bias, which falls as 1 / length, then
        keeps its proportion to the noise.
        """
        tau, time, least = self.mixing_time, max(time, self.least_time), self.least_paths
        wanted = max(least, math.sqrt(time / tau), 8 * time / lifetime)
        paths = GROUP * math.ceil(min(wanted, max(least, time / (LEAST_TIME * tau))) / GROUP)
        length = max(LEAST_TIME * tau, time / paths)
        burn = max(BURN_IN * tau, BURN_SHARE * length)
        halves = (self.steps_in(each / 2, level) for each in (burn, length))
        batch = Batch(level, paired, paths, *halves, self.streams)  # type: ignore[call-arg, arg-type]
        return replace(self, batches=[*self.batches, batch], streams=self.streams + 1)

    @property
    def least_paths(self) -> int:
        return GROUP if self.population or self._runs[0].is_large else LEAST_PATHS

    def opened(self) -> Self:
        """This design, with the batches of its first round."""
        return self.with_batch(0, False).with_batch(1, True).with_batch(2, True)

    def restarted(self, **changes: Any) -> Self:
        """This design, with changes that void the batches so far."""
        cleared: dict[str, Any] = {"batches": [], "base": 0, "tuning": self.work}
        return replace(self, **cleared | changes)
