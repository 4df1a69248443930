"""The search for the largest step at which the long run is accurate enough."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause, Refusal
from ergosde.answers.first import Advice, Pilot, StepSize, Verdict
from ergosde.errors import ErgosdeError
from ergosde.estimates.means.blind_spots import longest_steps
from ergosde.estimates.scales import Scales
from ergosde.estimates.scales.steps import PHASES, longest_step
from ergosde.laws.base import Law
from ergosde.model.features import SMOOTH
from ergosde.model.sde import Model
from ergosde.schemes.choice import Method
from ergosde.simulation.store import Ensemble
from ergosde.simulation.uniqueness import expansion_among
from ergosde.simulation.work import effort
from ergosde.study.accuracy.step_errors import (
    FAILS,
    TOLERANCE,
    ByHalving,
    StepError,
    between_laws,
    keeps_off_walls,
)
from ergosde.study.law_records import LawRecord, chain_law
from ergosde.study.longrun.densities import settled_sample
from ergosde.study.longrun.times import Judged
from ergosde.study.means import settled_scales
from ergosde.study.part import settled_observables, spread_variables

AIM, NEAR = 0.85, 0.45
"""The search aims at this share of the tolerance, and stops at a step that uses over the second."""
MOST_TRIALS = 7
BUDGET = 2e9
"""No further step is simulated after this work, in path-steps of a 1-D model."""
BEYOND_PILOT = 8
"""The step stays within this multiple of the pilot's coarsest, which still follows the paths."""

Measure = Callable[[float, float], StepError | None]
"""The error at a step, given the order with which it falls; None if that costs too much."""


def find_step(
    model: Model,
    settled: Ensemble,
    tests: xr.Dataset,
    verdict: Verdict,
    exact: LawRecord,
    chain: LawRecord | None,
    pilot: Pilot | None,
    starts: list[list[float]] | None,
    accuracy: float | None,
) -> Advice:
    """Find the largest step that keeps each marginal law within 1% of its spread in W₁.

    Each observable must be within its accuracy too. The errors come from computed laws on the line,
    or where paths mix too slowly, and otherwise from time averages at h and h/2.

    Args:
        settled: The first start's long run.
        chain: The law of that run's scheme at its step, if such laws can be computed.
    """
    if not (verdict.stationary or verdict.settled_part):
        return Advice(step=Refusal(Cause.NO_LAW, verdict.verdict_text))
    if verdict.wells:
        reason = "No step was checked, since plain paths do not show the weights of the wells."
        return Advice(step=Refusal(Cause.UNSUPPORTED, reason))
    run, scales = settled.run, settled_scales(settled, tests, verdict, pilot)
    method = Method(run.scheme, run.theta)
    if verdict.verdict == "point":  # There is no spread, and the long runs reach the point.
        return _advice(method, run.h, 0.0, "simulation")
    law = exact.law if verdict.stationary else None
    if law and not verdict.simulation_settled:
        scales = replace(scales, sample=law.sample(2048))
    fit = _fitting(run.symbolic, scales, method)

    # Paths that stay in one well cannot show how a step shifts mass between wells.
    if law and ((chain and model.dimension == 1) or not verdict.simulation_settled):

        @cache
        def law_at(h: float) -> Law | None:
            if chain and h == run.h:
                return chain.law
            return LawRecord(chain_law(model, exact, starts, "theta", method.weight, h)).law

        def by_laws(h: float, order: float) -> StepError:
            try:
                own = law_at(h)
                return between_laws(model, own, law, accuracy) if own else FAILS
            except ErgosdeError:  # W₁ may be infinite.
                return FAILS

        usable = (own := law_at(run.h)) and (chain or keeps_off_walls(own, law, run.h))
        if usable and (found := _search(by_laws, run.h, 1, fit)):
            return _advice(method, *found[:2], "laws" if found[2] else "extrapolation")

    sample = settled_sample([Judged(settled)]) if model.period else scales.sample
    judged, texts = spread_variables(model, tests, verdict), settled_observables(model, verdict)
    try:
        halving = ByHalving(
            run.symbolic, scales, sample, judged, [*texts.values()], run.seed, accuracy
        )
    except ErgosdeError as error:
        return Advice(step=Refusal(Cause.UNRESOLVED, str(error)))

    def by_halving(h: float, order: float) -> StepError | None:
        is_dear = halving.work and halving.work + halving.least_work(h) > BUDGET * effort(model)
        return None if is_dear else halving.at(h, order, may_lose=bool(verdict.lifetime))

    what, ceiling = min(longest_steps(run.symbolic, halving.design).items(), key=lambda k: k[1])
    fit = _fitting(run.symbolic, scales, scales.method, ceiling)
    if ceiling < scales.h and halving.least_work(fit(ceiling)) > BUDGET * effort(model):
        reason = f"{what}, so h must be below {ceiling:.1g}. Such steps cost too much to check."
        return Advice(step=Refusal(Cause.UNRESOLVED, reason))
    order = 0.5 if halving.design.rough else _smooth_order(model, scales.method)
    if found := _search(by_halving, fit(scales.h), order, fit):
        return _advice(scales.method, *found[:2], "simulation" if found[2] else "extrapolation")
    reason = "At every step that was tried, over 1% of the paths failed."
    return Advice(step=Refusal(Cause.UNRESOLVED, reason))


def _smooth_order(model: Model, method: Method) -> int:
    """The weak order. That of θ = ½ is 2 if the noise is additive."""
    is_additive = model.g.free_symbols.isdisjoint(model.symbols)
    return 2 if method.weight == 0.5 and is_additive and model.features <= SMOOTH else 1


def _advice(method: Method, h: float, error: float, source: str) -> Advice:
    keys = {"scheme": method.scheme, "theta": method.weight, "h": h, "method": source}
    return Advice(step=StepSize.from_stored(keys | {"error": error * TOLERANCE}))


def _fitting(
    model: Model, scales: Scales, method: Method, ceiling: float = math.inf
) -> Callable[[float], float]:
    """A function that rounds a step down to one that can be used.

    That divides the delays and the period, or else has two digits. It is shorter than the mixing
    time, and leaves the implicit equation one root where the paths go.
    """
    expansion = method.weight * expansion_among(model, scales.sample)
    limits = BEYOND_PILOT * scales.h, scales.mixing_time, (model.period or math.inf) / PHASES
    most, whole = min(max(min(limits), scales.h), 0.9 / (expansion or 1e-300)), longest_step(model)

    def fit(h: float) -> float:
        h = min(h, most, ceiling)
        if whole:
            return whole / math.ceil(whole / h - 1e-9)
        power = math.floor(math.log10(h)) - 1
        return float(f"{math.floor(h / 10.0**power + 1e-9)}e{power}")

    return fit


def _search(
    measure: Measure, h: float, order: float, fit: Callable[[float], float]
) -> tuple[float, float, bool] | None:
    """The step, its error in the marginal laws, and whether it was checked; None if all fail.

    Args:
        order: The least with which the error may fall, until two steps show more.
    """
    errors: dict[float, StepError] = {}
    least = order
    while len(errors) < MOST_TRIALS and h not in errors and (error := measure(h, order)):
        errors[h] = error
        clear = sorted(k for k, e in errors.items() if e.is_resolved and 0.3 < e.value < math.inf)
        if least < 1 and order == least and clear and clear[-1] >= 2 * clear[0]:
            ratio = errors[clear[-1]].value / errors[clear[0]].value
            order = float(np.clip(math.log(ratio) / math.log(clear[-1] / clear[0]), least, 1))
            factor = (1 - 2**-least) / (1 - 2**-order)
            errors = {
                k: StepError(*(factor * x for x in vars(e).values())) for k, e in errors.items()
            }
            error = errors[h]
        if NEAR <= error.high <= 1 and error.is_resolved:
            break
        if error is not FAILS and not error.is_resolved:  # A coarser step shows its bias better.
            if any(k > h for k in errors) or 2 * error.value - error.high > 1:
                break
            h = fit(3 * h)
            continue
        # Between a step that passes and one that does not, the search keeps away from both.
        low = max((k for k, e in errors.items() if e.high <= 1), default=0)
        high = min((k for k, e in errors.items() if e.high > 1 and k > low), default=math.inf)
        if high <= 2 * low:
            break
        share = AIM / max(error.high, 1e-9)
        factor = 1 / 4 if error.high == math.inf else share ** (1 / order if share < 1 else 1)
        aim = h * float(np.clip(factor, 1 / 64, 8))
        h = fit(aim if low < aim < high or not low else math.sqrt(low * high))

    checked = max((k for k, e in errors.items() if e.high <= 1), default=0)
    # An error that was resolved at a finer step overrules a guess from a coarser one.
    too_large = min(
        (k for k, e in errors.items() if e.is_resolved and e.high > 1), default=math.inf
    )
    guesses = [
        (fit(k * (AIM / e.high) ** (1 / order)), k)
        for k, e in errors.items()
        if 1 < e.high < math.inf and k <= too_large
    ]
    guess, origin = max(guesses, default=(0, 0))
    if guess > 2 * checked:
        return guess, errors[origin].of_laws * (guess / origin) ** order, False
    return (checked, errors[checked].of_laws, True) if checked else None
