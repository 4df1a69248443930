"""What a reader of a study's answers should watch for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ergosde.model.frame import narrowed
from ergosde.model.sde import Model
from ergosde.schemes import SCHEMES
from ergosde.simulation.uniqueness import pole_warning, safe_step_text

HEAVY = 10
"""A tail index below this is worth a note."""


def notes_on(
    model: Model,
    summary: dict[str, Any],
    exact: xr.Dataset,
    settling: xr.Dataset,
    rates: xr.Dataset,
) -> list[str]:
    return [*_on_the_run(summary, settling), *_on_the_law(model, summary, exact, settling, rates)]


def _on_the_run(summary: dict[str, Any], settling: xr.Dataset) -> Iterator[str]:
    plan, assumptions = summary["settings"], summary["assumptions"]
    baseline = SCHEMES[plan["schemes"][0]]
    if baseline.confines:
        yield (
            f"The study's method is {summary['method']}: plain BEM would lose paths at the square "
            "roots. In simulate, it is scheme='confined'."
        )
    if baseline.theta is None and plan["baseline_theta"] == 0.5:
        yield (
            "The study takes θ = ½, since BEM would damp this model's oscillations or fast "
            "variables unless its steps were far shorter."
        )
    if len(plan["starts"]) == 1:
        yield "With one start, the study cannot tell whether other starts settle elsewhere."
    horizon, h = float(settling["time"][-1]), settling.attrs["h"]
    if horizon > 2 * plan["t_end"] or h != plan["settle_step"]:
        yield f"The long runs failed their tests, and were redone to t = {horizon:g} at h = {h:g}."
    safe = assumptions["safe_step"]
    if safe is not None and plan["steps"][0] >= safe and "steps" not in plan["chosen"]:
        yield safe_step_text(safe)
    for name, mean in summary["observables"].items():
        if "warning" in mean:
            yield f"The long-run mean of {name} needs care. {mean['warning']}"


def _on_the_region(model: Model, summary: dict[str, Any], exact: xr.Dataset) -> Iterator[str]:
    """Where the study keeps to less than the model's domain."""
    region = exact.attrs.get("region")
    if summary["assumptions"]["pole"]:
        simulated = Model(**summary["settings"]["model"], name=model.name)
        if warning := pole_warning(simulated):
            yield warning
        region = region or narrowed(model, simulated)
    if region and summary["stationary"]:
        yield f"This is the law of paths that start with {region}, as they stay."


def _on_the_law(
    model: Model,
    summary: dict[str, Any],
    exact: xr.Dataset,
    settling: xr.Dataset,
    rates: xr.Dataset,
) -> Iterator[str]:
    yield from _on_the_region(model, summary, exact)
    if "law_refusal" in rates.attrs and not exact.attrs.get("unsolvable"):
        yield f"Not every law could be computed without sampling: {rates.attrs['law_refusal']}"
    leak = float(rates["law_leak"].max()) if "law_leak" in rates else 0
    if leak * summary["settings"]["t_end"] > 1e-5 and summary["verdict"] != "metastable":
        yield (
            f"The scheme loses up to {leak:.2g} of its paths from the domain in unit time. "
            "Its laws are those of the paths that remain."
        )
    if not summary["stationary"]:
        return
    for name, period, error in zip(
        model.variables, model.periods, summary["mean_se"] or [], strict=False
    ):
        if period and error > period / 4:
            yield f"The angle {name} shows no mean direction: its law may be uniform."
    if (index := float(exact.get("law_tail_index", np.nan))) < HEAVY:
        yield f"The law has heavy tails: its moments are finite only below order {index:.3g}."
    elif np.isnan(index) and "tail_index" in settling:
        index, error = float(settling["tail_index"]), float(settling["tail_index_se"])
        if index <= 4 or (model.regimes and index < HEAVY / 1.5):
            yield (
                f"The tails seem heavy: the outer 1% of the paths has a tail index of {index:.2g} "
                f"± {error:.1g}. Below 4, the error of the covariance is too small."
            )
    if summary["simulation_settled"] and not (model.period or model.periods.any()):
        yield from _disagreements(summary, rates)


def _disagreements(summary: dict[str, Any], rates: xr.Dataset) -> Iterator[str]:
    """Where the finest ensemble misses the answer, with the cause."""
    coarse, fine = (rates.isel(h=-1, scheme=k) for k in (0, -1))
    for name in (name for name in ("mean", "covariance") if summary["covariance"] is not None):
        gap = abs(fine[name].values - summary[name])
        error = 5 * np.hypot(fine[f"{name}_se"].values, summary[f"{name}_se"])
        if fine["pairs"] < 1000 or not np.any(gap > error + 1e-9 * np.abs(summary[name])):
            continue
        if fine["failed"] > fine["paths"] / 1000:
            cause = f"it lost {int(fine['failed']):,} paths"
        elif np.all(gap < error + 2 * abs(coarse[f"{name}_shift"].values)):
            cause = "its step is still too coarse, as the change from the coarser one shows"
        elif np.any(gap < 3 * error):
            cause = "it has too few paths in the tails, or its horizon is too short"
        else:
            cause = "its horizon is too short for it to reach all of the law"
        yield f"The finest ensemble's {name} misses the answer given here, since {cause}."
