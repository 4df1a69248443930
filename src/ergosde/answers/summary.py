"""The complete answer of a study: the content of summary.json."""

from typing import Any, Literal

from pydantic import ConfigDict, model_validator

from ergosde.answers.base import Answer, Matrix, Number, Refusal, Vector
from ergosde.answers.first import Conditions, FirstAnswer, Moments, Verdict
from ergosde.answers.times import Timing


class Order(Answer):
    """A fitted slope, with the ends of its 95% interval."""

    estimate: float
    low: float
    high: float


class Bias(Answer):
    """One quantity's bias at each h."""

    bias: Vector
    bias_se: Vector
    order: Order | None


class Orders(Answer):
    """One scheme's orders of convergence, and the measure by which its steps are judged."""

    wasserstein_order: Order | Refusal | None = None
    wasserstein_order_method: str | None = None
    wasserstein_orders: dict[str, Order | None] = {}
    strong_order: Order | Refusal | None = None
    strong_order_caveat: str | None = None
    uniform_order: Order | Refusal | None = None
    weak_order: Order | Refusal | None = None
    weak_order_method: str | None = None
    largest_step_method: str | None = None


class SchemeSteps(Orders):
    """The lists have an entry for each h."""

    label: str | None = None
    largest_step: Number
    largest_step_not_ruled_out: Number
    lost_share: Vector
    w1: Vector = []
    w1_error: Vector = []
    strong_error: Vector = []
    strong_error_se: Vector = []
    uniform_error: Vector = []
    uniform_error_se: Vector = []


class StepErrors(Answer):
    """The study's own method at one h."""

    h: float
    paths: int
    failed_paths: int
    strong_error: Number = None
    strong_error_se: Number = None
    w1_lower_bound: Number = None
    w1_lower_bound_se: Number = None
    w1_upper_bound: Number = None
    w1_upper_bound_se: Number = None
    w1_floor: Number = None
    w1: Number = None
    w1_error: Number = None
    mean_bias: Vector | None = None
    mean_bias_error: Vector | None = None
    covariance_bias: Matrix | None = None
    covariance_bias_error: Matrix | None = None


class SweepPoint(Moments, Verdict):
    parameter: str
    value: float
    second: dict[str, float] = {}
    """In a grid, the other parameter's name and value."""
    peaks: dict[str, int] = {}
    """Those of each variable's density; empty if they could not be counted."""
    peaks_from: Literal["law", "samples"] | None = None
    """Samples give a lower bound."""

    @property
    def point(self) -> dict[str, float]:
        return {self.parameter: self.value} | self.second

    @property
    def states(self) -> dict[str, str]:
        """Each quantity whose changes a sweep reports, if it is known here."""
        found = {} if self.verdict == "undecided" else {"verdict": self.verdict}
        if self.covariance or self.is_infinite("covariance"):
            found["variance"] = "finite" if self.covariance else "infinite"
        return found | {f"peaks of {name}": str(count) for name, count in self.peaks.items()}


class Change(Answer):
    """Two values of a parameter, and what holds at each."""

    parameter: str
    low: float
    high: float
    below: str
    above: str


class SweepChange(Change):
    quantity: str
    """A key of ``SweepPoint.states``."""
    at: dict[str, float]
    """In a grid, the parameter that is held."""


class Threshold(Change):
    """The verdict changes between low and high. below and above are those of the given ends."""

    method: Literal["growth", "verdicts"]


class Limit(Answer):
    """The content of threshold.json."""

    threshold: Threshold | Refusal


class Learned(Answer):
    error: Number = None
    tolerance: Number = None
    cause: str | None = None
    refusal: str | None = None


class WhatWasRun(Answer):
    """The other keys are those of ``Plan``."""

    model_config = ConfigDict(extra="allow")

    model: dict[str, Any]
    starts: list[list[float]]
    steps: list[float]
    t_end: float
    seeds: list[int]
    schemes: list[str]
    settle_paths: int
    chosen: list[str]


class Provenance(Answer):
    """What made a result."""

    version: str
    commit: str | None
    uncommitted_changes: bool | None
    dependencies: dict[str, str | None]
    cpu: str
    python: str

    def __str__(self) -> str:
        commit = f"commit {self.commit}" if self.commit else "commit unknown"
        commit += ", with uncommitted changes" if self.uncommitted_changes else ""
        libraries = ", ".join(f"{name} {at}" for name, at in self.dependencies.items() if at)
        return (
            f"ergosde {self.version} ({commit}) on {self.cpu}, with Python {self.python}, "
            f"{libraries}"
        )


class Summary(Orders, FirstAnswer):
    """The first answer, and all that the grid of steps, a sweep and learning add to it."""

    failed_paths: int
    simulated_paths: int
    approach_rate: Order | Refusal | None = None
    contraction_rate: Order | Refusal | None = None
    weak: dict[str, dict[str, Bias]] = {}
    tolerance: Number = None
    largest_step: float | Refusal | None
    schemes: dict[str, SchemeSteps] = {}
    steps: list[StepErrors]
    sweep: list[SweepPoint] = []
    sweep_changes: list[SweepChange] = []
    threshold: Threshold | Refusal | None = None
    times: dict[str, Timing] = {}
    learned: Learned | None = None
    assumptions: Conditions
    settings: WhatWasRun
    notes: list[str]
    provenance: Provenance | None = None
    """Version 0.1.0 stored none."""

    @model_validator(mode="before")
    @classmethod
    def _complete_older(cls, keys: Any) -> Any:
        """Earlier releases did not keep the first answer apart."""
        if not isinstance(keys, dict) or "variables" in keys:
            return keys
        return {
            "variables": keys["settings"]["model"]["variables"],
            "law_notes": keys["notes"],
            "simulation_settled": keys["stationary"],
            "verdict_paths": keys["simulated_paths"],
            "verdict_failed_paths": keys["failed_paths"],
        } | keys
