"""The questions of ``study.times``."""

from typing import Any

import numpy as np

from ergosde.answers.base import Cause, Refusal
from ergosde.answers.first import Pilot, RelaxationRate
from ergosde.answers.times import Timing
from ergosde.arrays import Array
from ergosde.errors import (
    ErgosdeError,
    InfiniteTimeError,
    InvalidSetting,
    NoInvariantLawError,
)
from ergosde.estimates.request import Request
from ergosde.estimates.scales import Scales, find_scales
from ergosde.estimates.times import correlations, exponents, passages
from ergosde.estimates.times.choice import Question, resolved
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated, survey_of
from ergosde.model.times_spec import CURVES, TimeSpec
from ergosde.study.law_records import LawRecord

TOLERANCES = {"autocorrelation": 0.01, "spectrum": 0.05, "lyapunov_exponents": 0.01}
RTOL = 0.03
"""For the other kinds. It is looser than the functions' own, so that a study stays quick."""
POINTS = 81
_CAUSES = {InfiniteTimeError: Cause.INFINITE, NoInvariantLawError: Cause.NO_LAW}


def _question(
    model: Model, spec: TimeSpec, points: Array, starts: list[list[float]] | None, request: Request
) -> Question:
    kind, given = spec.kind, getattr(spec, spec.kind)
    tolerance = spec.tolerance or TOLERANCES.get(kind, RTOL)
    if spec.x0:
        texts = [given, spec.before] if spec.before else [given]
        return passages.question(model, spec.x0, texts, None, tolerance, request)
    if kind == "lyapunov_exponents":
        return exponents.question(model, given, tolerance, starts, request)
    return correlations.question(model, given, kind, points, tolerance, starts, request)  # type: ignore[arg-type]


def check_times(model: Model, times: dict[str, TimeSpec]) -> None:
    """Refuse a question that is wrong in itself, before anything is simulated."""
    for name, spec in times.items():
        try:
            _question(model, spec, np.ones(1), None, Request.checked(model, "auto", 0, None, 1))
        except ErgosdeError as error:
            raise InvalidSetting(("study", "times", name), str(error)) from None


def _points(
    model: Model, kind: str, exact: LawRecord, pilot: Pilot | None, starts: list[list[float]] | None
) -> Array:
    """Lags over which the model forgets, or frequencies from below that rate to its fastest."""
    if isinstance(gap := exact.relaxation_rate, RelaxationRate) and gap.value:
        time = 1 / gap.value
    elif pilot:
        time = Scales.from_dict(pilot.scales).mixing_time
    else:
        time = find_scales(as_simulated(model, starts), starts).mixing_time
    if kind == "autocorrelation":
        return np.linspace(0, float(f"{5 * time:.1g}"), POINTS)
    return np.geomspace(0.1 / time, 4 * max(survey_of(model).rate, 2 / time), POINTS)


def measure(
    model: Model,
    name: str,
    question: dict[str, Any],
    exact: LawRecord | None,
    pilot: Pilot | None,
    starts: list[list[float]] | None,
    seed: int,
    budget: float | None,
) -> Timing:
    """Answer one entry of ``study.times``, or say why it has no answer.

    Args:
        exact, pilot: They give the range of a curve whose lags or frequencies are left open.
    """
    spec = TimeSpec.checked(question)
    points, is_curve = np.array(spec.lags or spec.omega or [0.0]), spec.kind in CURVES
    points = _points(model, spec.kind, exact, pilot, starts) if exact else points
    asked = _question(
        model, spec, points, starts, Request.checked(model, "auto", seed, budget, None)
    )
    keys: dict[str, Any] = {"name": name, "kind": spec.kind, "subject": asked.subject}
    try:
        found = resolved(asked)
    except ErgosdeError as error:
        causes = (cause for kind, cause in _CAUSES.items() if isinstance(error, kind))
        return Timing(**keys, value=Refusal(next(causes, Cause.UNRESOLVED), str(error)))
    for key in "value", "error":
        values = [getattr(each, key) for each in found]
        keys[key] = values if is_curve or spec.lyapunov_exponents else values[0]
    keys |= {"formula": getattr(spec, spec.kind), "points": points} if is_curve else {}
    keys["method"] = " and ".join(sorted({each.method for each in found}))
    return Timing(**keys, warning=next((each.warning for each in found if each.warning), None))
