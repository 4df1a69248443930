"""A study's answers, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.model.sde import Model
from ergosde.schemes.choice import Method
from ergosde.study.accuracy.step_size import choose_steps
from ergosde.study.longrun.verdict import SETTLED
from ergosde.study.notes import notes_on
from ergosde.study.plain import interval, plain

ANSWERS = (
    "burn_in mean mean_se covariance covariance_se wasserstein_order strong_order weak_order "
    "largest_step"
)
"""Each of these is in every summary: with a value, or as null beside its reason."""
_FEW_STEPS = (
    "Fewer than three step sizes have an error well above {}, with 99% of their paths intact. Add "
    "paths or step sizes."
)
_FEW_TIMES = "Fewer than three saved times show {} clearly above its error."


def outcome(
    model: Model, settling: xr.Dataset, exact: xr.Dataset, means: dict[str, Any]
) -> dict[str, Any]:
    """The verdict and the law: all that does not need a grid of steps."""
    verdict = settling.attrs["verdict"]
    result = {
        "stationary": verdict in SETTLED,
        "verdict": verdict,
        "verdict_text": settling.attrs["verdict_text"],
        "law_evidence": settling.attrs.get("law_evidence"),
        "simulation_settled": settling.attrs["finding"] in SETTLED and verdict in SETTLED,
        **dict.fromkeys(["mean", "mean_se", "covariance", "covariance_se"]),
    }
    if "law_mean" in exact and (verdict in SETTLED or not exact["law_leak"]):
        for name in (f"{name}{end}" for name in ("mean", "covariance") for end in ("", "_error")):
            result[f"exact_{name}"] = exact[f"law_{name}"]
    if "lifetime" in settling:
        result |= {key: settling[key] for key in ("lifetime", "lifetime_error")}
        result["lifetime_is_lower_bound"] = bool(settling["lifetime_error"].isnull())
    if "relaxation_rate" in exact:
        rate = {"value": exact["relaxation_rate"], "error": exact["relaxation_rate_error"]}
        result["relaxation_rate"] = rate | {"continuous": "continuous" in exact.attrs}
    elif reason := exact.attrs.get("relaxation_refusal"):
        result |= {"relaxation_rate": None, "relaxation_rate_reason": reason}
    result |= {"period": model.period} if model.period else {}
    result |= {"regime_shares": model.regimes.shares} if model.regimes else {}
    if "regime_mean" in settling:
        names = [f"{name}{end}" for name in ("mean", "variance") for end in ("", "_se")]
        result["regimes"] = {name: settling[f"regime_{name}"] for name in names}
    if "regime_mean" in exact and "regimes" in result:
        result["regimes"] = {name: exact[f"regime_{name}"] for name in result["regimes"]}
    unknown = {"value": None, "error": None, "reason": result["verdict_text"]}
    result |= means | {
        "observables": dict.fromkeys(model.observables, unknown) | means.get("observables", {})
    }
    return dict(plain(result))


def summarise(
    model: Model,
    plan: dict[str, Any],
    assumptions: dict[str, Any],
    exact: xr.Dataset,
    settling: xr.Dataset,
    means: dict[str, Any],
    rates: xr.Dataset,
    sweep: Sequence[dict[str, Any]] = (),
    learned: xr.Dataset | None = None,
) -> dict[str, Any]:
    """The content of summary.json. A key that is null has a ``…_reason`` beside it."""
    summary = {"name": plan["name"], **outcome(model, settling, exact, means)}
    own = rates.isel(scheme=[0, -1])
    summary |= {
        "method": str(Method(plan["schemes"][0], plan["baseline_theta"])),
        "failed_paths": int(settling["failed"].isel(time=-1).sum() + own["failed"].sum()),
        "simulated_paths": int(
            settling.attrs["paths"] * settling.sizes["start"] + own["paths"].sum()
        ),
    }
    has_law = summary["stationary"] and summary["verdict"] != "point"
    if has_law:
        summary |= _horizon(summary, settling) | _orders(rates, assumptions)
        unsettled = {"weak_order_reason": "The ensembles have not settled, so they show no bias."}
        summary |= _weak(rates) if summary["simulation_settled"] else unsettled
        summary |= choose_steps(plan, settling, rates, summary["simulation_settled"])
    for key in ANSWERS.split():
        if summary.setdefault(key, None) is None:
            summary.setdefault(f"{key}_reason", summary["verdict_text"])
    summary["steps"] = [_step_row(rates.sel(h=h), has_law) for h in rates["h"].values]
    summary |= {"sweep": list(sweep)} if sweep else {}
    if learned is not None:
        keys = {"error", "tolerance", "cause", "refusal"} & set(learned.attrs)
        summary["learned"] = {key: learned.attrs[key] for key in sorted(keys)}
    summary = plain(summary | {"assumptions": assumptions, "settings": plan})
    return summary | {"notes": notes_on(model, summary, exact, settling, rates)}


def _horizon(summary: dict[str, Any], settling: xr.Dataset) -> dict[str, Any]:
    result: dict[str, Any] = {"resolution": settling["resolution"]}
    for name, what in ("approach_rate", "the distance"), ("contraction_rate", "the separation"):
        result[name] = interval(settling[name])
        if result[name] is None or result[name]["low"] <= 0:
            result[name] = None
            lone = name == "contraction_rate" and settling.sizes["start"] == 1
            result[f"{name}_reason"] = "It needs two starts." if lone else _FEW_TIMES.format(what)
    if summary["simulation_settled"]:
        return result | {"burn_in": settling["burn_in"].max()}
    if rate := (summary.get("relaxation_rate") or {}).get("value"):
        return result | {"burn_in": -np.log(float(settling["resolution"])) / rate}
    return result | {"burn_in_reason": f"It is over t = {float(settling['time'][-1]) / 2:.3g}."}


def _orders(rates: xr.Dataset, assumptions: dict[str, Any]) -> dict[str, Any]:
    own = rates.isel(scheme=0)
    result: dict[str, Any] = {
        "strong_order": interval(own["late_order"]),
        "wasserstein_order": interval(own["lower_order"]),
    }
    method = "samples" if rates.attrs["on_line"] else "samples, lower bound from projections"
    if "distance" in rates:
        orders = {f"{r:g}": interval(rates["distance_order"].sel(r=r)) for r in rates["r"].values}
        result["wasserstein_orders"] = orders
        if orders["1"]:
            result["wasserstein_order"], method = orders["1"], "laws computed without sampling"
    if result["wasserstein_order"]:
        result["wasserstein_order_method"] = method
    else:
        result["wasserstein_order_reason"] = _FEW_STEPS.format("the sampling floor")
    if not result["strong_order"]:
        result["strong_order_reason"] = (
            "Paths on the same noise end nearly as far apart as independent ones, as they do under "
            "chaos or at too large a step."
            if own["saturated"][-3:].any()
            else _FEW_STEPS.format("its standard error")
        )
    elif assumptions["multiplicative_noise"] and result["strong_order"]["low"] > 0.5:
        result["strong_order_caveat"] = (
            "Under multiplicative noise a term of order ½ takes over on finer grids."
        )
    return result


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
        return {"weak": table, "weak_order_reason": _FEW_STEPS.format("its noise in any mean")}
    best = min(orders, key=lambda name: orders[name]["high"] - orders[name]["low"])
    return {"weak": table, "weak_order": orders[best], "weak_order_method": f"the {best}"}


def _step_row(row: xr.Dataset, has_law: bool) -> dict[str, Any]:
    """The baseline at one h."""
    own = row.isel(scheme=0)
    result = {"h": row["h"], "paths": own["paths"], "failed_paths": own["failed"]}
    if not has_law:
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
