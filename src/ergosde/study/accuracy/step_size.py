"""The largest step at which each scheme meets a tolerance."""

from typing import Any

import numpy as np
import xarray as xr


def error_range(rates: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Bounds on W₁ to π, by scheme and h, at two standard errors. NaN where paths were lost.

    The reference is itself off by 1/15 of BEM's distance to it, if the order is 1.
    """
    share = rates["reference_h"] / (rates["h"] - rates["reference_h"])
    low = rates["lower"] - rates["floor"] - 2 * rates["lower_se"]
    high = rates["upper"] + 2 * rates["upper_se"]
    if rates.sizes["variable"] == 1:
        high = high.clip(max=rates["lower"] + 2 * rates["lower_se"])
    slack = share * high.sel(scheme="bem", drop=True)
    is_bem = rates["scheme"] == "bem"
    low, high = low.where(is_bem, low - slack).clip(min=0), high + slack
    if "distance" in rates:
        value, error = (rates[k].sel(r=1, drop=True) for k in ("distance", "distance_error"))
        from_samples = ~(is_bem & value.notnull())
        low, high = low.where(from_samples, value - error), high.where(from_samples, value + error)
    intact = rates["pairs"] >= 0.999 * rates["paths"]
    return low.where(intact), high.where(intact)


def choose_steps(plan: dict[str, Any], settling: xr.Dataset, rates: xr.Dataset) -> dict[str, Any]:
    """The summary's keys on step sizes."""
    tolerance = plan["tolerance"] or 0.01 * float(settling["scale"])
    steps = rates["h"].values

    def largest(meets: xr.DataArray) -> float | None:
        """The largest h such that it and every finer one qualify."""
        run = np.logical_and.accumulate(meets.values[::-1])[::-1]
        return float(steps[run][0]) if run.any() else None

    low, high = error_range(rates)
    schemes = {
        name: {
            "largest_step": largest(high.sel(scheme=name) <= tolerance),
            "largest_step_not_ruled_out": largest(low.sel(scheme=name) <= tolerance),
            "lost_share": rates["lost"].sel(scheme=name),
        }
        for name in plan["schemes"]
    }
    result = {
        "tolerance": tolerance,
        "largest_step": schemes["bem"]["largest_step"],
        "schemes": schemes,
    }
    if result["largest_step"] is None:
        least, most = (float(each.sel(scheme="bem")[-1]) for each in (low, high))
        found = "over 0.1% of the paths are lost"
        if most > 0:
            span = " to ".join(dict.fromkeys([f"{least:.2g}", f"{most:.2g}"]))
            advice = f"At order 1, h = {steps[-1] * tolerance / most:.2g} would do"
            if least < most / 2 and rates["saturated"].sel(scheme="bem")[-1]:
                advice = "That upper bound is only the law's spread, so no step follows from it"
            found = f"W₁ is {span}. {advice}"
        result["largest_step_reason"] = f"For BEM at the finest step, h = {steps[-1]:g}, {found}."
    return result
