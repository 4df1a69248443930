"""A study's answers, gathered: the first one, and then all of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any

import xarray as xr

from ergosde.answers.base import Cause, Refusal, interval
from ergosde.answers.first import Advice, Conditions, FirstAnswer, Moments, Pilot, Verdict
from ergosde.answers.summary import Limit, Summary, SweepChange, SweepPoint
from ergosde.answers.times import Timing
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.model.study_spec import StudySpec
from ergosde.provenance import provenance
from ergosde.study import notes
from ergosde.study.accuracy.step_errors import TOLERANCE
from ergosde.study.accuracy.tolerance import LAWS, largest_steps
from ergosde.study.law_records import LawRecord
from ergosde.study.plan import inconsistencies, make_plan


def first_answer(
    model: Model,
    verdict: Verdict,
    moments: Moments,
    step: Advice,
    tests: xr.Dataset,
    exact: LawRecord,
    assumptions: Conditions,
) -> FirstAnswer:
    """Gather the verdict, the law, the burn-in and the step, with the cautions on them."""
    cautions = [
        *notes.on_the_long_runs(tests, verdict),
        *notes.on_the_sites(model, verdict, step),
        *notes.on_the_forcing(model, tests),
        *notes.on_the_law(model, verdict, moments, tests, exact, assumptions),
    ]
    keys = verdict.to_keys() | moments.to_keys() | step.to_keys()
    return FirstAnswer(
        **keys, name=model.name, variables=shown_of(model).variables, law_notes=cautions
    )


def summarise(
    model: Model,
    answer: FirstAnswer,
    settling: xr.Dataset,
    rates: xr.Dataset,
    exact: LawRecord,
    assumptions: Conditions,
    pilot: Pilot | None,
    study: dict[str, Any] | None,
    settle_paths: int,
    sweep: Sequence[SweepPoint] = (),
    learned: xr.Dataset | None = None,
    threshold: Limit | None = None,
    times: Sequence[Timing] = (),
) -> Summary:
    """Add to the first answer the orders, the errors at each h, and what was run."""
    spec = StudySpec.checked(study or {})
    plan = make_plan(model, spec, pilot, settle_paths)
    own, missing = rates.isel(scheme=[0, -1]), Refusal(Cause.NO_LAW, answer.verdict_text)
    keys: dict[str, Any] = {
        "failed_paths": answer.verdict_failed_paths + own["failed"].sum(),
        "simulated_paths": answer.verdict_paths + own["paths"].sum(),
        **dict.fromkeys(
            ["wasserstein_order", "strong_order", "uniform_order", "weak_order", "largest_step"],
            missing,
        ),
        "steps": [_step_row(rates.sel(h=h), answer.has_density) for h in rates["h"].values],
        "assumptions": assumptions,
        "settings": plan.to_dict(),
        "notes": [
            *answer.law_notes,
            *inconsistencies(model, spec),
            *notes.on_the_grid(model, plan, answer, rates, exact, assumptions),
        ],
    }
    if answer.has_density:
        tolerance, is_settled = (
            plan.tolerance or TOLERANCE * float(settling["scale"]),
            answer.simulation_settled,
        )
        keys |= _rates_in_time(settling) | largest_steps(
            tolerance, rates, is_settled, plan.compares
        )
        rows = {name: rates.sel(scheme=name) for name in keys["schemes"]}
        orders = {name: _orders(row, assumptions, is_settled) for name, row in rows.items()}
        for name, row in rows.items():
            keys["schemes"][name] |= orders[name] | _errors(row)
        keys |= orders[plan.schemes[0]]
        keys |= {"weak": {name: _biases(row) for name, row in rows.items()}} if is_settled else {}
    keys |= {"sweep": list(sweep), "sweep_changes": list(changes(sweep))} if sweep else {}
    keys |= threshold.to_keys() if threshold else {}
    keys |= {"times": {each.name: each for each in times}} if times else {}
    keys |= {} if learned is None else {"learned": learned.attrs}
    keys["provenance"] = provenance()
    return Summary(**answer.to_keys(), **keys)


def changes(sweep: Sequence[SweepPoint]) -> Iterator[SweepChange]:
    """Along each line of a sweep, the neighbours that differ. Unknown points are passed over."""
    lines = defaultdict(list)
    for row in sweep:
        for (quantity, state), (name, value) in product(row.states.items(), row.point.items()):
            held = tuple(pair for pair in row.point.items() if pair[0] != name)
            lines[quantity, name, held].append((value, state))
    for (quantity, name, held), line in sorted(lines.items()):
        for (low, below), (high, above) in pairwise(sorted(line)):
            if below != above:
                keys: dict[str, Any] = {"low": low, "high": high, "below": below, "above": above}
                yield SweepChange(quantity=quantity, parameter=name, at=dict(held), **keys)


def _too_few_steps(noise: str) -> Refusal:
    return Refusal(
        Cause.UNRESOLVED,
        f"Fewer than three step sizes have an error well above {noise}, with 99% of their paths "
        "intact. Add paths or step sizes.",
    )


def _rates_in_time(settling: xr.Dataset) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, what in ("approach_rate", "the distance"), ("contraction_rate", "the separation"):
        rate = interval(settling[name])
        reason = f"Fewer than three saved times show {what} clearly above its error."
        keys[name] = rate if rate and rate["low"] > 0 else Refusal(Cause.UNRESOLVED, reason)
    if settling.sizes["start"] == 1:
        keys["contraction_rate"] = Refusal(Cause.UNSUPPORTED, "It needs two starts.")
    return keys


def _against_reference(own: xr.Dataset, name: str, noise: str) -> dict[str, float] | Refusal:
    """The order of an error that is measured against the reference, or why there is none."""
    if order := interval(own[f"{name}_order"]):
        return order
    if name == "uniform" and own["uniform"].isnull().all() and own["late"].notnull().any():
        return Refusal(Cause.UNSUPPORTED, "So large an ensemble is not saved at early times.")
    if name != "lower" and own["saturated"][-3:].any():
        return Refusal(
            Cause.UNRESOLVED,
            "Paths on the same noise end nearly as far apart as independent ones, as they do under "
            "chaos or at too large a step.",
        )
    if own[f"{name}_limited"].any():
        return Refusal(
            Cause.UNRESOLVED,
            f"At {int(own[f'{name}_limited'].sum())} of the {own.sizes['h']} step sizes its error "
            "is too near the reference's own, so the reference limits what can be measured.",
        )
    return _too_few_steps(noise)


def _orders(own: xr.Dataset, assumptions: Conditions, is_settled: bool) -> dict[str, Any]:
    """The keys of ``Orders``, from one scheme's rates."""
    keys: dict[str, Any] = {}
    order = _against_reference(own, "lower", "the sampling floor")
    method = "samples" if own.attrs["on_line"] else "samples, lower bound from projections"
    if own["scheme_leak"].notnull().any():
        orders = {
            f"{r:g}": interval(own["scheme_distance_order"].sel(r=r)) for r in own["r"].values
        }
        keys["wasserstein_orders"] = orders
        if orders["1"]:
            order, method = orders["1"], LAWS
    keys |= {"wasserstein_order": order} | ({"wasserstein_order_method": method} if order else {})
    keys["strong_order"] = strong = _against_reference(own, "late", "its standard error")
    keys["uniform_order"] = _against_reference(own, "uniform", "its standard error")
    if isinstance(strong, dict) and own["late_limited"].any():
        keys["strong_order_caveat"] = "It leaves out the steps that the reference limits."
    elif isinstance(strong, dict) and assumptions.multiplicative_noise and strong["low"] > 0.5:
        keys["strong_order_caveat"] = (
            "Under multiplicative noise a term of order ½ takes over on finer grids, unless the "
            "scheme has Milstein's term."
        )
    return keys | _weak_order(own, is_settled)


def _weak_order(own: xr.Dataset, is_settled: bool) -> dict[str, Any]:
    """The narrowest interval among the quantities."""
    if not is_settled:
        reason = "The ensembles have not settled, so they show no bias."
        return {"weak_order": Refusal(Cause.UNRESOLVED, reason)}
    fits = zip(own["quantity"].values.tolist(), map(interval, own["weak_order"]), strict=True)
    if orders := {name: order for name, order in fits if order}:
        best = min(orders, key=lambda name: orders[name]["high"] - orders[name]["low"])
        return {"weak_order": orders[best], "weak_order_method": f"the {best}"}
    if not own["consistent"]:
        return {"weak_order": Refusal(Cause.UNSUPPORTED, "It is not consistent with the SDE.")}
    return {"weak_order": _too_few_steps("its noise in any mean")}


def _biases(own: xr.Dataset) -> dict[str, Any]:
    """The keys of ``Bias`` for each quantity."""
    return {
        name: {"bias": row["bias"], "bias_se": row["bias_se"], "order": interval(row["weak_order"])}
        for name in own["quantity"].values.tolist()
        for row in [own[["bias", "bias_se", "weak_order"]].sel(quantity=name)]
    }


def _errors(own: xr.Dataset) -> dict[str, Any]:
    """The label and the errors in ``SchemeSteps``."""
    return {
        "label": own["label"].item(),
        "w1": own["scheme_distance"].sel(r=1),
        "w1_error": own["scheme_distance_error"].sel(r=1),
        **{f"strong_error{end}": own[f"late{end}"] for end in ("", "_se")},
        **{f"uniform_error{end}": own[f"uniform{end}"] for end in ("", "_se")},
    }


def _step_row(row: xr.Dataset, has_density: bool) -> dict[str, Any]:
    """The keys of ``StepErrors``."""
    own = row.isel(scheme=0)
    result = {"h": row["h"], "paths": own["paths"], "failed_paths": own["failed"]}
    if not has_density:
        return result
    names = {"late": "strong_error", "lower": "w1_lower_bound", "upper": "w1_upper_bound"}
    for name, key in names.items():
        result |= {key: own[name], f"{key}_se": own[f"{name}_se"]}
    result["w1_floor"] = own["floor"]
    if "distance" in row:
        result |= {"w1": row["distance"].sel(r=1), "w1_error": row["distance_error"].sel(r=1)}
        for name in "mean", "covariance":
            result[f"{name}_bias"] = row[f"law_{name}"] - row[f"exact_{name}"]
            result[f"{name}_bias_error"] = row[f"law_{name}_error"] + row[f"exact_{name}_error"]
    return result
