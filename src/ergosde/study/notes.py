"""What a reader of a study's answers should watch for."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause
from ergosde.answers.first import Advice, Conditions, FirstAnswer, Moments, StepSize, Verdict
from ergosde.errors import listed
from ergosde.estimate import Z95
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of, stand_ins
from ergosde.model.survey import inside_walls, narrowed, pole_warning, slanted_walls, survey_of
from ergosde.model.survey.narrow import forcing_warning
from ergosde.schemes import SCHEMES
from ergosde.simulation.uniqueness import safe_step_text
from ergosde.study.law_records import LawRecord
from ergosde.study.plan import Plan

HEAVY = 10
"""A computed tail index below this is worth a note."""
HEAVY_IN_SAMPLES, HEAVY_UNDER_SWITCHING = 4, 20 / 3
"""Hill's estimate is low for light tails, so it must be lower. Regimes make power laws likely."""
LEAK = 1e-5
"""A scheme's loss of paths within the horizon is worth a note from this share on."""
MISS = 5
"""Standard errors by which an ensemble must miss the answer, among hundreds of comparisons."""


def on_the_long_runs(tests: xr.Dataset, verdict: Verdict) -> Iterator[str]:
    scheme = SCHEMES[tests.attrs["scheme"]]
    if scheme.conserves:
        yield (
            f"The study's method is {verdict.method}: plain BEM would drift off the level set. In "
            "simulate, it is scheme='conserving'."
        )
    elif scheme.confines:
        yield (
            f"The study's method is {verdict.method}: plain BEM would lose paths at the square "
            "roots. In simulate, it is scheme='confined'."
        )
    if tests.attrs["theta"] == 0.5 and not scheme.conserves:
        yield (
            "The study takes θ = ½, since BEM would damp this model's oscillations or fast "
            "variables unless its steps were far shorter."
        )
    if phase := verdict.free_phase:
        yield (
            f"The phase of {listed(phase.variables)} is free, so the law is uniform along it, and "
            "the study spread its starts that way. From one start, that takes until about "
            f"t = {phase.horizon:.1g}."
        )
    if verdict.wells_caveat:
        yield f"A rare escape, or another well, may change this answer. {verdict.wells_caveat}"
    if verdict.settled_part:
        yield (
            "What settles had the same law from every start, and its errors cover the gaps between "
            "them. It could still change where the rest has not yet been."
        )
    if tests.sizes["start"] == 1 and verdict.verdict != "undecided":
        yield "With one start, the study cannot tell whether other starts settle elsewhere."
    if tests.attrs["role"] != "settle":
        horizon, h = float(tests["time"][-1]), tests.attrs["h"]
        yield f"The long runs failed their tests, and were redone to t = {horizon:g} at h = {h:g}."


def on_the_sites(model: Model, verdict: Verdict, advice: Advice) -> Iterator[str]:
    if not (model.is_large and (verdict.stationary or verdict.settled_part)):
        return
    alike = Counter(stand_ins(model).values())
    if pooled := [f"{name} stands for {count:,}" for name, count in alike.items() if count > 1]:
        yield f"The sites of an array are alike, and their moments are pooled: {listed(pooled)}."
    if alike.total() < model.dimension:
        yield "The sites differ, and only those above were judged. The figure 'profile' has all."
    if isinstance(step := advice.step, StepSize) and step.theta == 0.5:
        time = survey_of(model).rate * step.h**2 / 4
        if isinstance(verdict.burn_in, float) and time > verdict.burn_in / 4:
            yield (
                f"At h = {step.h:g}, θ = ½ leaves the fastest modes undamped for a time of about "
                f"{time:.1g}. Simulate for several such times, or start from a settled state."
            )


def on_the_forcing(model: Model, tests: xr.Dataset) -> Iterator[str]:
    if text := forcing_warning(model, tests.attrs["h"]):
        yield f"{text} The verdict and the figures rest on that step; any moments do not."


def on_the_law(
    model: Model,
    verdict: Verdict,
    moments: Moments,
    tests: xr.Dataset,
    exact: LawRecord,
    assumptions: Conditions,
) -> Iterator[str]:
    for name, mean in moments.observables.items():
        if mean.warning:
            yield f"The long-run mean of {name} needs care. {mean.warning}"
    for name, rate in moments.event_rates.items():
        if rate.warning:
            yield f"The rate of {name} needs care. {rate.warning}"
    region = exact.region
    if assumptions.pole:
        simulated = Model(**json.loads(tests.attrs["model"]), name=model.name)
        if warning := pole_warning(simulated):
            yield warning
        region = region or narrowed(model, simulated)
    if not verdict.stationary:
        return
    walls = [f"{wall.text} > 0" for wall in slanted_walls(model)] if not verdict.conserved else []
    if walls and inside_walls(model, tests["x0"].values).all():
        region = " and ".join(filter(None, [region, *walls]))
    if region:
        yield f"This is the law of paths that start with {region}, as they stay."
    shown = shown_of(model)
    for i, (name, period) in enumerate(zip(shown.variables, shown.periods, strict=True)):
        if period and (moments.entry("mean_se", i) or 0) > period / 4:
            yield f"The angle {name} shows no mean direction: its law may be uniform."
    index, error = float(tests["tail_index"]), float(tests["tail_index_se"])
    heavy = HEAVY_UNDER_SWITCHING if model.regimes else HEAVY_IN_SAMPLES
    if exact.tail_index < HEAVY:
        yield (
            "The law has heavy tails: its moments are finite only below order "
            f"{exact.tail_index:.3g}."
        )
    elif verdict.has_density and np.isnan(exact.tail_index) and index <= heavy:
        yield (
            f"The tails seem heavy: the outermost paths have a tail index of {index:.2g} "
            f"± {Z95 * error:.1g} (95%). Below 4, the error of the covariance is too small."
        )


def on_the_grid(
    model: Model,
    plan: Plan,
    answer: FirstAnswer,
    rates: xr.Dataset,
    exact: LawRecord,
    assumptions: Conditions,
) -> Iterator[str]:
    safe = assumptions.safe_step
    if safe is not None and plan.steps[0] >= safe and "steps" not in plan.chosen:
        yield safe_step_text(safe)
    is_unsupported = exact.refusal is not None and exact.refusal.kind is Cause.UNSUPPORTED
    if "law_refusal" in rates.attrs and not is_unsupported:
        yield f"Not every law could be computed without sampling: {rates.attrs['law_refusal']}"
    leak = float(rates["law_leak"].max()) if "law_leak" in rates else 0
    if leak * plan.t_end > LEAK and answer.verdict != "metastable":
        yield (
            f"The scheme loses up to {leak:.2g} of its paths from the domain in unit time. "
            "Its laws are those of the paths that remain."
        )
    if answer.has_density:
        yield from _on_other_schemes(rates, plan.t_end * (answer.verdict != "metastable"))
    if answer.simulation_settled and answer.covariance and not (model.period or any(model.periods)):
        yield from _disagreements(answer, rates)


def _on_other_schemes(rates: xr.Dataset, horizon: float) -> Iterator[str]:
    rivals = [rates.isel(scheme=k) for k in range(1, rates.sizes["scheme"] - 1)]
    for each in rivals:
        if reason := each["scheme_refusal"].item():
            yield f"Not every law of {each['label'].item()} could be computed: {reason}"
    leaks = {each["label"].item(): float(each["scheme_leak"].fillna(0).max()) for each in rivals}
    if leaky := [f"{label} {leak:.2g}" for label, leak in leaks.items() if leak * horizon > LEAK]:
        yield (
            "These schemes' laws are those of the paths that remain. The largest share that is "
            f"lost in unit time: {listed(leaky)}."
        )
    limited = [e for e in rivals if (e["late_limited"] | e["uniform_limited"]).any()]
    if limited:
        yield (
            f"At some steps the strong errors of {listed(e['label'].item() for e in limited)} are "
            "near the reference's own, so the true ones may be far smaller. No order is fitted "
            "there."
        )


def _disagreements(answer: Moments, rates: xr.Dataset) -> Iterator[str]:
    """Where the finest ensemble misses the answer, with the cause."""
    coarse, fine = (rates.isel(h=-1, scheme=k) for k in (0, -1))
    for name in "mean", "covariance":
        value, own_error = (np.array(getattr(answer, k), dtype=float) for k in (name, f"{name}_se"))
        gap, error = abs(fine[name].values - value), np.hypot(fine[f"{name}_se"].values, own_error)
        if fine["pairs"] < 1000 or not np.any(gap > MISS * error + 1e-9 * abs(value)):
            continue
        if fine["failed"] > fine["paths"] / 1000:
            cause = f"it lost {int(fine['failed']):,} paths"
        elif np.all(gap < MISS * error + 2 * abs(coarse[f"{name}_shift"].values)):
            cause = "its step is still too coarse, as the change from the coarser one shows"
        elif np.any(gap < 3 * MISS * error):
            cause = "it has too few paths in the tails, or its horizon is too short"
        else:
            cause = "its horizon is too short for it to reach all of the law"
        yield f"The finest ensemble's {name} misses the answer given here, since {cause}."
