"""A study's moments and observables: from the law where it was computed, and else by simulation.

A large estimate is three kinds of task: ``prepare``, a ``part`` of its largest round for each job,
and ``finish``. The value does not depend on the number of parts.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause, Refusal, plain
from ergosde.answers.first import Moments, Pilot, Verdict
from ergosde.answers.times import Wells
from ergosde.budgets import MEANS, RESERVE
from ergosde.distances.samples import survivors
from ergosde.errors import ErgosdeError
from ergosde.estimates.means import averages, tuning
from ergosde.estimates.means.averages import RunOptions
from ergosde.estimates.means.by_law import mean_under
from ergosde.estimates.means.columns import Quantity
from ergosde.estimates.means.design import Design
from ergosde.estimates.scales import Scales
from ergosde.laws.gibbs import gibbs_law
from ergosde.model.domain import centre_and_spread, wrapped
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.schemes.choice import Method
from ergosde.simulation.engine import available_threads
from ergosde.simulation.store import Ensemble
from ergosde.simulation.work import effort
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun.densities import by_regime, moments_of_parts
from ergosde.study.longrun.times import Judged
from ergosde.study.moments import from_law, from_means, wanted_moments
from ergosde.study.part import (
    gaps_between_starts,
    of_a_part,
    settled_events,
    settled_observables,
    spread_variables,
)

PRECISION = 5e-3
"""The 95% half-width that is sought for each quantity, as a share of its standard deviation."""
SITE_PRECISION = 0.02
"""That for the moments of a large model's sites, in their own spreads."""
MAX_PAIRED = 12
"""With more variables, covariances between two of them come from the ends of the long runs."""


def settled_scales(
    settled: Ensemble, tests: xr.Dataset, verdict: Verdict, pilot: Pilot | None
) -> Scales:
    """Those that the long runs show, or the pilot's if it alone saw the paths settle."""
    found = Scales.from_dict(pilot.scales) if pilot else None
    if found and (found.settled or verdict.settled_part):
        return found
    run, sample = settled.run, survivors(Judged(settled).read(settled.paths[:2048], -1))
    time = max(np.nan_to_num(tests["burn_in"].max()), 8 * run.h)
    # The step is doubled while it stays far below that time, and divides the delays.
    doublings = (k for k in range(4, -1, -1) if not any(lag % 2**k for lag in run.lags))
    h = run.h * 2 ** next((k for k in doublings if run.h * 2**k < time / 64), 0)
    return Scales(
        "settled",
        Method(run.scheme, run.theta),
        h,
        float(time),
        [],
        sample,
        rotates=bool(verdict.free_phase),
    )


def _known(
    model: Model, starts: Sequence[Ensemble], verdict: Verdict, record: Mapping[Any, Any]
) -> dict[str, Any]:
    """The keys of ``Moments`` that need no further simulation, given a law's record or none."""
    missing = Refusal(Cause.NO_LAW, verdict.verdict_text)
    unknown = {"value": None, "error": None, "reason": verdict.verdict_text}
    keys: dict[str, Any] = dict.fromkeys(
        ["mean", "mean_se", "covariance", "covariance_se"], missing
    )
    keys["observables"] = {} if verdict.stationary else dict.fromkeys(model.observables, unknown)
    if model.events:
        keys["event_rates"] = {event.name: unknown for event in model.events}
    if "law_mean" in record and (verdict.stationary or not record.get("law_leak")):
        for name in "mean", "mean_error", "covariance", "covariance_error":
            keys[f"exact_{name}"] = record[f"law_{name}"]
        keys |= from_law(record) if verdict.stationary else {}
    if model.regimes and verdict.has_density:
        found = moments_of_parts(by_regime(list(map(Judged, starts)), model.regimes.count))
        keys["regimes"] = {name: record.get(f"regime_{name}", found[name]) for name in found}
    return Moments(**keys).to_keys()


def prepare(
    model: Model,
    starts: Sequence[Ensemble],
    tests: xr.Dataset,
    verdict: Verdict,
    exact: LawRecord,
    pilot: Pilot | None,
    accuracy: float | None,
    budget: float | None,
    wells: Wells | None = None,
    pause: float | None = None,
) -> dict[str, Any]:
    """Take what the law gives, and tune time averages for the rest.

    Args:
        pause: Stop before a round of more work than this, for other jobs to share it.
    """
    gibbs = gibbs_law(model) if verdict.verdict == "stationary" else None
    known = _known(model, starts, verdict, gibbs.moments() if gibbs else exact.data)
    if not (verdict.stationary or verdict.settled_part):
        return {"known": known}
    settled, law, texts = starts[0], exact.law, settled_observables(model, verdict)
    law = law if verdict.stationary else None
    wanted: dict[str, Quantity] = {}
    for name, text in texts.items():
        if gibbs and (found := gibbs.mean(text)) is not None:
            known["observables"][name] = _entry(tuning.Mean(found.value, found.error))
            continue
        if law:
            mean, square = (mean_under(law, model, each) for each in (text, f"({text})^2"))
            known["observables"][name] = _entry(mean)
            usual = PRECISION * abs(square.value - mean.value**2) ** 0.5
            allowed = accuracy or usual + 1e-9 * abs(mean.value)
            if not (mean.warning or allowed < mean.error < math.inf):
                continue
        wanted[f"observable {name}"] = text
    wanted |= {f"event {e.name}": k for k, e in settled_events(model, verdict).items()}
    moving = [] if law or gibbs else spread_variables(model, tests, verdict)
    wanted |= wanted_moments(model, moving, paired=len(moving) <= MAX_PAIRED)
    shown = shown_of(model)
    scales, options = (
        settled_scales(settled, tests, verdict, pilot),
        RunOptions(available_threads()),
    )
    ends = None if law or gibbs else plain(_ends(settled, tests))
    state: dict[str, Any] = {"known": known, "ends": ends, "names": []}
    if verdict.settled_part:
        state["gaps"] = plain(gaps_between_starts(model, starts, verdict.settled_part))
    state["circles"] = {str(i): list(shown.bounds[i]) for i in np.flatnonzero(shown.periods)}
    if not wanted:
        return state
    if verdict.wells and verdict.stationary:
        return state | _over_wells(state["ends"], list(wanted), wells.averages if wells else {})
    simulated, seed = settled.run.symbolic, settled.run.seed
    budget, reserve = (budget, 0.0) if budget else (MEANS * effort(model), RESERVE * effort(model))
    try:
        design, sample = tuning.first_design(
            simulated, list(wanted.values()), scales, seed, options, budget + reserve
        )
    except ErgosdeError as error:
        return state | {"refused": dict.fromkeys(wanted, str(error))}
    reasons = [
        tuning.refusal(design, each, sample[..., k]) for k, each in enumerate(design.formulas)
    ]
    kept = [k for k, reason in enumerate(reasons) if not reason]
    state |= {"refused": {name: r for name, r in zip(wanted, reasons, strict=True) if r}}
    if kept:
        design, names = tuning.without(design, kept), [list(wanted)[k] for k in kept]
        tolerance = PRECISION * np.maximum(design.sizes, 1e-6 * np.array(design.reaches) + 1e-300)
        for k, name in enumerate(names):
            is_observable = name.startswith("observable")
            if name.startswith("event"):
                tolerance[k] = PRECISION * max(
                    sample[..., kept[k]].mean(), 1e-6 / design.mixing_time
                )
                continue
            if model.is_large and not is_observable:
                tolerance[k] = SITE_PRECISION
            tolerance[k] = accuracy if accuracy and is_observable else tolerance[k]
            tolerance[k] = tolerance[k] if design.sizes[k] or accuracy else 1e-3
        design = tuning.refine(design, tolerance, budget, options, pause or math.inf, reserve)
        state |= {"names": names, "tolerance": tolerance.tolist()}
        state |= {"budget": budget, "reserve": reserve}
        state["design"] = _storable(design.to_dict())
    return state


def _over_wells(ends: Any, names: list[str], averages: dict[str, Any]) -> dict[str, Any]:
    """Time averages would stay in one well, so only those that splitting found will do."""
    source = {"moments_from": {"method": "splitting", "h": 0.0, "paths": 0, "failed": 0}}
    if averages:
        return {"ends": ends and ends | source, "averages": averages}
    return {"ends": None, "refused": dict.fromkeys(names, "the weights of the wells are unknown.")}


def _storable(data: Any) -> Any:
    """JSON has no infinity, so a value that is not finite becomes one that surely overflows."""
    if isinstance(data, dict):
        return {key: _storable(item) for key, item in data.items()}
    if isinstance(data, list):
        return [_storable(item) for item in data]
    return 1e308 if isinstance(data, float) and not math.isfinite(data) else data


def _ends(settled: Ensemble, tests: xr.Dataset) -> dict[str, Any]:
    """Moments at the end of the first start's run, for what is not averaged over time."""
    shown = shown_of(settled.run.symbolic)
    x, periods = shown.of(survivors(Judged(settled).read(settled.paths, -1))), shown.periods
    centre = centre_and_spread(x, periods)[0]
    centred = wrapped(x - centre, periods)
    covariance = centred.T @ centred / len(x)
    error = np.sqrt(abs((centred**2).T @ centred**2 / len(x) - covariance**2) / len(x))
    remaining = tests["remaining"].values  # A collapse that is not quite over is an error too.
    return {
        "mean": centre,
        "mean_se": np.maximum(centred.std(axis=0) / len(x) ** 0.5, remaining),
        "covariance": covariance,
        "covariance_se": np.maximum(error, np.diag(remaining**2)),
        "moments_from": {"method": "ensemble", "h": settled.run.h, "paths": len(x), "failed": 0},
    }


def _entry(mean: tuning.Mean) -> dict[str, Any]:
    if not math.isfinite(mean.value):
        return {"value": None, "error": None, "reason": "It is infinite, or undefined."}
    entry = {"value": mean.value, "error": mean.error, "method": mean.method}
    return dict(plain(entry | ({"warning": mean.warning} if mean.warning else {})))


def part(state: dict[str, Any], number: int, count: int) -> xr.Dataset:
    """Run one job's share of the round at which ``prepare`` paused. They count from 1."""
    rows = np.empty((0, 1))
    if "design" in state:
        design = Design.from_dict(state["design"])
        rows = averages.run_part(design, number - 1, count, RunOptions(available_threads()))
    return xr.Dataset({"rows": (("path", "column"), rows)})


def finish(state: dict[str, Any], parts: Sequence[xr.Dataset] = ()) -> Moments:
    """Join the parts, and add what the moments and observables still need."""
    result, pooled = dict(state["known"]), state.get("averages")
    found = {name: tuning.Mean(**keys) for name, keys in pooled["means"].items()} if pooled else {}
    if "design" in state:
        design, tolerance = Design.from_dict(state["design"]), np.array(state["tolerance"])
        if design.pending:
            design = averages.combine(design, [each["rows"].values for each in parts])
            options, reserve = RunOptions(available_threads()), state["reserve"]
            design = tuning.refine(design, tolerance, state["budget"], options, reserve=reserve)
        found = dict(zip(state["names"], tuning.results(design, tolerance), strict=True))
    for kind, group in ("observable ", "observables"), ("event ", "event_rates"):
        for key, mean in found.items():
            if (name := key.removeprefix(kind)) != key:
                by_law = result[group].get(name, {}).get("error") or math.inf
                result[group] |= {name: _entry(mean)} if mean.error <= by_law else {}
        for key, reason in state.get("refused", {}).items():
            name = key.removeprefix(kind)
            if name != key and result[group].get(name, {}).get("value") is None:
                refusal = {"value": None, "error": None, "reason": reason[:1].upper() + reason[1:]}
                result[group][name] = refusal
    if state.get("ends"):
        refused, circles = state.get("refused", {}), state["circles"]
        moments = from_means(state["ends"], state.get("design", pooled), found, refused, circles)
        result |= of_a_part(moments, result, state["gaps"]) if "gaps" in state else moments
    return Moments(**result)


def estimate(
    model: Model,
    starts: Sequence[Ensemble],
    tests: xr.Dataset,
    verdict: Verdict,
    exact: LawRecord,
    pilot: Pilot | None,
    accuracy: float | None,
    budget: float | None,
    wells: Wells | None = None,
) -> Moments:
    """Find the moments and observables: from the law if it is known, or else by time averages."""
    return finish(prepare(model, starts, tests, verdict, exact, pilot, accuracy, budget, wells))
