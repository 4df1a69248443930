"""The first answer of a study: the verdict, the law, the burn-in and the step."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, Literal

from pydantic import ConfigDict

from ergosde.answers.base import Answer, Cause, Matrix, Number, Refusal, Vector
from ergosde.answers.times import Well
from ergosde.estimate import Z95, Estimate

SETTLED = ("stationary", "metastable", "periodic", "point")
"""The verdicts under which a model has long-run means."""


def bracket(low: Number, high: float) -> str:
    """Two times, rounded outwards to two digits. The tests' times are too far apart for a third."""
    ends = [(low, ROUND_FLOOR)] * bool(low) + [(high, ROUND_CEILING)]
    rounded = (Context(2, way).create_decimal(f"{end:.12g}") for end, way in ends)
    return " to ".join(dict.fromkeys(f"{float(end):g}" for end in rounded))


class Conditions(Answer):
    """What a model's formulas alone show. The other keys are those of the assumption check."""

    model_config = ConfigDict(extra="allow")

    holds: bool
    evidence: str | None
    summary: str
    constants: dict[str, Any] | None = None
    safe_step: Number = None
    equations: list[str] = []
    pole: str | None = None
    multiplicative_noise: bool = False


class Pilot(Answer):
    """The settings that a pilot run proposes."""

    starts: list[list[float]]
    steps: list[float]
    t_end: float
    is_short: bool = False
    """Whether the horizon was cut, since the paths cannot be followed until they settle."""
    paths: int | None = None
    model: dict[str, Any] = {}
    scales: dict[str, Any] = {}
    """As ``Scales.to_dict`` gives them."""


class RelaxationRate(Answer):
    value: float
    error: Number
    continuous: bool


class Part(Answer):
    """Some of a model's variables and observables."""

    variables: list[str]
    observables: list[str] = []
    horizon: Number
    """About the least time that the rest, or a free phase, needs to settle; None for never."""


class Verdict(Answer):
    """Whether the paths settle, and how soon."""

    stationary: bool
    verdict: str
    verdict_text: str
    law_evidence: str | None
    simulation_settled: bool = True
    method: str = "BEM"
    verdict_paths: int = 0
    verdict_failed_paths: int = 0
    burn_in: float | Refusal | None = None
    burn_in_low: Number = None
    """The last time before the burn-in at which the paths were tested. The two bracket it."""
    resolution: Number = None
    relaxation_rate: RelaxationRate | Refusal | None = None
    lifetime: Number = None
    lifetime_error: Number = None
    lifetime_is_lower_bound: bool = False
    wells: list[Well] = []
    """Those that the paths pass between too rarely for the ensembles to show it."""
    wells_caveat: str | None = None
    """Why they were not weighed or not looked for, or why an escape has no lifetime."""
    period: Number = None
    regime_shares: list[float] = []
    conserved: list[str] = []
    settled_part: Part | None = None
    """What settles, if the whole state does not. The burn-in is then that part's."""
    free_phase: Part | None = None
    """The variables of a phase along which the starts were spread, since it diffuses slowly."""

    def settles(self, variable: str) -> bool:
        return self.stationary or bool(
            self.settled_part and variable in self.settled_part.variables
        )

    @property
    def has_density(self) -> bool:
        return self.stationary and self.verdict != "point"

    @property
    def burn_in_text(self) -> str:
        """A measured burn-in, as "t = 2.4", or "t = 2 to 2.4" with the last test before it."""
        assert isinstance(self.burn_in, float)
        return f"t = {bracket(self.burn_in_low, self.burn_in)}"

    def as_attributes(self) -> dict[str, str | int]:
        """What settling.nc says of the verdict, for its figures."""
        texts = self.model_dump(include={"verdict", "verdict_text", "method", "law_evidence"})
        flags = {key: int(getattr(self, key)) for key in ("stationary", "simulation_settled")}
        return {key: text for key, text in texts.items() if text} | flags


class Attempt(Verdict):
    """The verdict on one set of long runs."""

    correction: Literal["longer", "finer"] | None = None
    """How to redo the runs, if they show that the pilot's horizon or step was wrong."""


class Observable(Answer):
    value: Number
    error: Number
    method: str | None = None
    warning: str | None = None
    reason: str | None = None


class MomentsSource(Answer):
    """Where the moments come from."""

    method: str = "ensemble"
    h: float
    paths: int
    failed: int


class ByRegime(Answer):
    """Each is (regime, variable)."""

    mean: Matrix
    mean_se: Matrix
    variance: Matrix
    variance_se: Matrix


class Marginal(Answer):
    mean: Number
    mean_se: Number
    variance: Number
    variance_se: Number


class Moments(Answer):
    """The law's mean and covariance, and the observables' long-run means."""

    mean: Vector | Refusal | None
    mean_se: Vector | Refusal | None
    covariance: Matrix | Refusal | None
    covariance_se: Matrix | Refusal | None
    mean_bias: Vector | Refusal | None = None
    mean_bias_se: Vector | Refusal | None = None
    covariance_bias: Matrix | Refusal | None = None
    covariance_bias_se: Matrix | Refusal | None = None
    moments_from: MomentsSource | None = None
    exact_mean: Vector | None = None
    exact_mean_error: Vector | None = None
    exact_covariance: Matrix | None = None
    exact_covariance_error: Matrix | None = None
    marginals: dict[str, Marginal] = {}
    """For each variable that settles, if the whole state does not."""
    regimes: ByRegime | None = None
    observables: dict[str, Observable] = {}
    event_rates: dict[str, Observable] = {}
    """The firings of each event in unit time; for one with indices, at one site."""

    def entry(self, key: str, i: int) -> Number:
        """One variable's entry in a vector, or on the diagonal of a matrix."""
        values = getattr(self, key)
        found: Number = (values[i][i] if "covariance" in key else values[i]) if values else None
        return found

    def is_infinite(self, key: str) -> bool:
        """Whether the "mean" or the "covariance" is withheld as infinite."""
        found = getattr(self, key)
        return isinstance(found, Refusal) and found.kind is Cause.INFINITE


@dataclass(frozen=True)
class VariableMoments:
    """One variable's long-run mean and variance, with errors that are 95% half-widths.

    Attributes:
        mean: An estimate, or None if it is infinite or does not converge.
        variance: Likewise.
    """

    mean: Estimate | None
    variance: Estimate | None

    @classmethod
    def of(cls, moments: Moments, i: int, name: str) -> "VariableMoments":
        def estimate(value: Number, error: Number) -> Estimate | None:
            return (
                None
                if value is None
                else Estimate(value, math.inf if error is None else Z95 * error)
            )

        own = moments.marginals.get(name)
        keys = "mean", "mean_se", "covariance", "covariance_se"
        found = list(dict(own).values()) if own else [moments.entry(key, i) for key in keys]
        return cls(estimate(*found[:2]), estimate(*found[2:]))


class StepSize(Answer):
    """A step to pass to ``simulate``, and how wrong the long run then is.

    Attributes:
        scheme: The scheme's name.
        theta: The implicit weight of its drift.
        h: The largest step found at which each variable's marginal law is within 1% of its own
            spread in W₁, and each observable within its accuracy.
        error: An upper estimate of the largest of those distances, as a share of the spread.
        method: "laws" or "simulation" if it was checked at this step, and else "extrapolation".
    """

    scheme: str
    theta: float
    h: float
    error: float
    method: Literal["laws", "simulation", "extrapolation"]


class Advice(Answer):
    step: StepSize | Refusal | None = None


class FirstAnswer(Advice, Moments, Verdict):
    """All that needs no grid of steps."""

    name: str
    variables: list[str] = []
    law_notes: list[str] = []
    """The cautions that bear on this answer."""
