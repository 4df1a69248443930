"""A study's answers, as plain data."""

from typing import Any

import numpy as np
import xarray as xr

from ergosde.simulation.uniqueness import safe_step_text
from ergosde.study.accuracy.step_size import choose_steps
from ergosde.study.plain import interval, plain
from ergosde.study.verdict import judge


def summarise(
    plan: dict[str, Any], assumptions: dict[str, Any], settling: xr.Dataset, rates: xr.Dataset
) -> dict[str, Any]:
    """The content of summary.json. A key that is null has a ``…_reason`` beside it."""
    judged = judge(assumptions, settling, rates)
    verdict, bem = judged["verdict"], rates.sel(scheme=["bem", "reference"])
    summary = {
        "name": plan["name"],
        **judged,
        "failed_paths": int(settling["failed"].isel(time=-1).sum() + bem["failed"].sum()),
        "simulated_paths": int(
            settling.attrs["paths"] * settling.sizes["start"] + bem["paths"].sum()
        ),
    }
    answers = ["burn_in", "mean", "mean_se", "covariance", "covariance_se"]
    answers += ["wasserstein_order", "strong_order", "largest_step"]
    summary |= dict.fromkeys(answers)
    if "exact_mean" in rates:
        names = (f"exact_{name}{end}" for name in ("mean", "covariance") for end in ("", "_error"))
        summary |= {name: rates[name] for name in names}
    if summary["stationary"]:
        summary |= _moments(settling, rates)
    if verdict == "stationary":
        summary |= {"burn_in": settling["burn_in"].max(), "resolution": settling["resolution"]}
        summary |= _orders(settling, rates) | choose_steps(plan, settling, rates)
    for key in answers:
        if summary[key] is None:
            summary.setdefault(f"{key}_reason", judged["verdict_text"])
    summary["notes"] = _notes(plan, assumptions, settling, rates) + _disagreements(summary)
    summary["steps"] = [
        _step_row(rates.sel(h=h), verdict == "stationary") for h in rates["h"].values
    ]
    return dict(plain(summary | {"assumptions": assumptions, "settings": plan}))


def _finite_orders(settling: xr.Dataset, rates: xr.Dataset) -> tuple[int, str]:
    """How many of the first two moments exist, and the evidence."""
    if "exact_mean" in rates:
        finite = [
            np.isfinite(rates[name]).all().item() for name in ("exact_mean", "exact_covariance")
        ]
        return sum(finite), "by the Fokker–Planck solution"
    if "tail_index" not in settling:
        return 2, ""
    index, error = float(settling["tail_index"]), float(settling["tail_index_se"])
    evidence = f"or cannot be told from one (tail index {index:.2g} ± {error:.1g})"
    return sum(not index - 2 * error <= order for order in (1, 2)), evidence


def _moments(settling: xr.Dataset, rates: xr.Dataset) -> dict[str, Any]:
    """From the finest ensemble. With weak order 1, its bias is 1/15 of the coarse run's shift."""
    finest, coarse = (rates.isel(h=-1).sel(scheme=name) for name in ("reference", "bem"))
    share = float(finest["reference_h"] / (finest["h"] - finest["reference_h"]))
    result: dict[str, Any] = {
        "moments_from": {
            "h": finest["reference_h"],
            "paths": finest["pairs"],
            "failed": finest["failed"],
        }
    }
    for name in "mean", "covariance":
        result |= {name: finest[name], f"{name}_se": finest[f"{name}_se"]}
        result[f"{name}_bias"] = share * coarse[f"{name}_shift"]
        result[f"{name}_bias_se"] = share * coarse[f"{name}_shift_se"]
    remaining = settling["remaining"].values  # A collapse that is not quite over is an error too.
    result["mean_se"] = np.maximum(result["mean_se"].values, remaining)
    result["covariance_se"] = np.maximum(result["covariance_se"].values, np.diag(remaining**2))
    finite, evidence = _finite_orders(settling, rates)
    unfounded = {0: ("mean", "covariance"), 1: ("mean_", "covariance"), 2: ()}[finite]
    reason = f"The law has an infinite {'variance' if finite else 'mean'}, {evidence}."
    for key in [key for key in result if key.startswith(unfounded)]:
        result |= {key: None, f"{key}_reason": reason}
    return result


def _orders(settling: xr.Dataset, rates: xr.Dataset) -> dict[str, Any]:
    bem = rates.sel(scheme="bem")
    result: dict[str, Any] = {
        name: interval(settling[name]) for name in ("approach_rate", "contraction_rate")
    }
    result["strong_order"] = interval(bem["late_order"])
    result["wasserstein_order"] = interval(bem["lower_order"])
    method = "samples" if rates.sizes["variable"] == 1 else "samples, lower bound from projections"
    if "distance" in rates:
        orders = {f"{r:g}": interval(rates["distance_order"].sel(r=r)) for r in rates["r"].values}
        result["wasserstein_orders"] = orders
        if orders["1"]:
            result["wasserstein_order"], method = orders["1"], "laws computed without sampling"
    for key, noise in (
        ("strong_order", "its standard error"),
        ("wasserstein_order", "the sampling floor"),
    ):
        if result[key] is None:
            result[f"{key}_reason"] = (
                f"Fewer than three step sizes have an error well above {noise}, with 99% of their "
                "paths intact. Add paths or step sizes."
            )
    if result["strong_order"] is None and bem["saturated"][-3:].any():
        result["strong_order_reason"] = (
            "Paths on the same noise end nearly as far apart as independent ones, as they do under "
            "chaos or at too large a step."
        )
    return result | ({"wasserstein_order_method": method} if result["wasserstein_order"] else {})


def _notes(
    plan: dict[str, Any], assumptions: dict[str, Any], settling: xr.Dataset, rates: xr.Dataset
) -> list[str]:
    notes = []
    if len(plan["starts"]) == 1:
        notes.append("With one start, the study cannot tell whether other starts settle elsewhere.")
    if (safe := assumptions["safe_step"]) is not None and plan["steps"][0] >= safe:
        notes.append(safe_step_text(safe))
    if assumptions["pole"]:
        notes.append(assumptions["pole"])
    if "law_refusal" in rates.attrs and rates.sizes["variable"] <= 2:
        notes.append(
            f"Not every law could be computed without sampling: {rates.attrs['law_refusal']}"
        )
    if "law_leak" in rates and (leak := float(rates["law_leak"].max())) > 1e-6:
        notes.append(
            f"BEM loses up to {leak:.2g} of its paths from the domain in unit time. "
            "Its laws are those of the paths that remain."
        )
    index = rates.get("exact_tail_index", xr.DataArray(np.nan)).fillna(
        settling.get("tail_index", np.inf)
    )
    if 2 < index <= 4:
        notes.append("The fourth moment seems infinite, so covariance_se is too small.")
    return notes


def _disagreements(summary: dict[str, Any]) -> list[str]:
    notes = []
    for name in "mean", "covariance":
        keys = [name, f"exact_{name}", f"{name}_se", f"{name}_bias", f"exact_{name}_error"]
        if all(summary.get(key) is not None for key in keys):
            value, exact, error, bias, slack = (np.asarray(summary[key]) for key in keys)
            if np.any(abs(value - exact) > 5 * error + 2 * abs(bias) + slack):
                notes.append(
                    f"The simulated {name} is far from the Fokker–Planck value, which is the one "
                    "to trust: the paths have missed a rare state, or need a longer t_end."
                )
    return notes


def _step_row(row: xr.Dataset, stationary: bool) -> dict[str, Any]:
    """BEM at one h."""
    bem = row.sel(scheme="bem")
    result = {"h": row["h"], "paths": bem["paths"], "failed_paths": bem["failed"]}
    if not stationary:
        return result
    names = {"late": "strong_error", "lower": "w1_lower_bound", "upper": "w1_upper_bound"}
    for name, key in names.items():
        result |= {key: bem[name], f"{key}_se": bem[f"{name}_se"]}
    result["w1_floor"] = bem["floor"]
    if "distance" in row:
        result |= {"w1": row["distance"].sel(r=1), "w1_error": row["distance_error"].sel(r=1)}
        for name in "mean", "covariance":
            result[f"{name}_bias"] = row[f"law_{name}"] - row[f"exact_{name}"]
            result[f"{name}_bias_error"] = row[f"law_{name}_error"] + row[f"exact_{name}_error"]
    return result
