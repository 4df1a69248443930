"""A study's answers, gathered: the first one, and then all of them."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ergosde.answers.base import Cause, Refusal, interval
from ergosde.answers.first import Advice, Conditions, FirstAnswer, Moments, Pilot, Verdict
from ergosde.answers.summary import Summary, SweepPoint
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.provenance import provenance
from ergosde.study import notes
from ergosde.study.accuracy.step_errors import TOLERANCE
from ergosde.study.accuracy.tolerance import largest_steps
from ergosde.study.law_records import LawRecord
from ergosde.study.plan import make_plan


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
        *notes.on_the_law(model, verdict, moments, tests, exact, assumptions),
    ]
    keys = verdict.to_keys() | moments.to_keys() | step.to_keys()
    return FirstAnswer(**keys, name=model.name, variables=list(model.variables), law_notes=cautions)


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
) -> Summary:
    """Add to the first answer the orders, the errors at each h, and what was run."""
    plan = make_plan(model, StudySpec.checked(study or {}), pilot, settle_paths)
    own, missing = rates.isel(scheme=[0, -1]), Refusal(Cause.NO_LAW, answer.verdict_text)
    keys: dict[str, Any] = {
        "failed_paths": answer.verdict_failed_paths + own["failed"].sum(),
        "simulated_paths": answer.verdict_paths + own["paths"].sum(),
        **dict.fromkeys(
            ["wasserstein_order", "strong_order", "weak_order", "largest_step"], missing
        ),
        "steps": [_step_row(rates.sel(h=h), answer.has_density) for h in rates["h"].values],
        "assumptions": assumptions,
        "settings": plan.to_dict(),
        "notes": [
            *answer.law_notes,
            *notes.on_the_grid(model, plan, answer, rates, exact, assumptions),
        ],
    }
    if answer.has_density:
        keys |= _rates_in_time(settling) | _orders(rates, assumptions)
        unsettled = Refusal(
            Cause.UNRESOLVED, "The ensembles have not settled, so they show no bias."
        )
        keys |= _weak(rates) if answer.simulation_settled else {"weak_order": unsettled}
        tolerance = plan.tolerance or TOLERANCE * float(settling["scale"])
        keys |= largest_steps(tolerance, rates, answer.simulation_settled)
    keys |= {"sweep": list(sweep)} if sweep else {}
    keys |= {} if learned is None else {"learned": learned.attrs}
    keys["provenance"] = provenance()
    return Summary(**answer.to_keys(), **keys)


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


def _orders(rates: xr.Dataset, assumptions: Conditions) -> dict[str, Any]:
    own, keys = rates.isel(scheme=0), dict[str, Any]()
    strong, order = interval(own["late_order"]), interval(own["lower_order"])
    method = "samples" if rates.attrs["on_line"] else "samples, lower bound from projections"
    if "distance" in rates:
        orders = {f"{r:g}": interval(rates["distance_order"].sel(r=r)) for r in rates["r"].values}
        keys["wasserstein_orders"] = orders
        if orders["1"]:
            order, method = orders["1"], "laws computed without sampling"
    keys["wasserstein_order"] = order or _too_few_steps("the sampling floor")
    keys |= {"wasserstein_order_method": method} if order else {}
    keys["strong_order"] = strong or _too_few_steps("its standard error")
    if not strong and own["saturated"][-3:].any():
        keys["strong_order"] = Refusal(
            Cause.UNRESOLVED,
            "Paths on the same noise end nearly as far apart as independent ones, as they do under "
            "chaos or at too large a step.",
        )
    elif strong and assumptions.multiplicative_noise and strong["low"] > 0.5:
        keys["strong_order_caveat"] = (
            "Under multiplicative noise a term of order ½ takes over on finer grids."
        )
    return keys


def _weak(rates: xr.Dataset) -> dict[str, Any]:
    """Each quantity's bias and order. The headline is the baseline's narrowest interval."""
    table = {
        scheme: {
            name: {key: row[key] for key in ("bias", "bias_se")}
            | {"order": interval(row["weak_order"])}
            for name in rates["quantity"].values.tolist()
            for row in [rates[["bias", "bias_se", "weak_order"]].sel(scheme=scheme, quantity=name)]
        }
        for scheme in rates["scheme"].values[:-1].tolist()
    }
    orders = {
        name: row["order"] for name, row in next(iter(table.values())).items() if row["order"]
    }
    if not orders:
        return {"weak": table, "weak_order": _too_few_steps("its noise in any mean")}
    best = min(orders, key=lambda name: orders[name]["high"] - orders[name]["low"])
    return {"weak": table, "weak_order": orders[best], "weak_order_method": f"the {best}"}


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
