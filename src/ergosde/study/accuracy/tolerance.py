"""The largest step on the grid at which each scheme meets the tolerance on W₁."""

from typing import Any

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause, Refusal
from ergosde.errors import listed
from ergosde.schemes import SCHEMES
from ergosde.study.accuracy.bias import LOWEST_ORDER

LAWS = "laws computed without sampling"


def _order(rates: xr.Dataset) -> float:
    """The baseline's weak order, or the order of W₁ where that is measured to be lower."""
    estimate, _, high = rates["lower_order"].isel(scheme=0).values
    usual = SCHEMES[rates["scheme"].values[0]].weak_order
    return float(max(estimate, LOWEST_ORDER) if high < usual else usual)


def _judged_by_law(rates: xr.Dataset, alike: bool) -> xr.DataArray:
    """By scheme and h. If alike, only at an h where every scheme that keeps its paths has a law."""
    has_law = rates["scheme_distance"].sel(r=1, drop=True).notnull()
    lacks_one = (_is_intact(rates) & ~has_law).isel(scheme=slice(-1)).any("scheme")
    return (has_law.any("scheme") & ~lacks_one).broadcast_like(has_law) if alike else has_law


def _is_intact(rates: xr.Dataset) -> xr.DataArray:
    return rates["pairs"] >= 0.999 * rates["paths"]


def _measure(by_law: xr.DataArray) -> str:
    if by_law.all() or not by_law.any():
        return LAWS if by_law.all() else "samples"
    return f"{LAWS}, but samples at h = {listed(f'{h:g}' for h in by_law['h'].values[~by_law])}"


def error_range(
    rates: xr.Dataset, sampled: bool = True, by_law: xr.DataArray | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Bounds on W₁ to π, by scheme and h, at two standard errors. NaN where paths were lost.

    The reference is itself off by 1/15 of the baseline's distance to it if the order is 1, and by
    more if it is lower.

    Args:
        sampled: Whether the ensembles have settled. If not, only computed laws count.
        by_law: Where the computed laws stand in place of the samples. By default, nowhere.
    """
    share = 1 / ((rates["h"] / rates["reference_h"]) ** _order(rates) - 1)
    low = rates["lower"] - rates["floor"] - 2 * rates["lower_se"]
    high = rates["upper"] + 2 * rates["upper_se"]
    if rates.attrs["on_line"]:
        high = high.clip(max=rates["lower"] + 2 * rates["lower_se"])
    low, high = (low, high) if sampled else (0 * low, np.inf + high)
    slack = share * high.isel(scheme=0, drop=True)
    is_baseline = rates["scheme"] == rates["scheme"].values[0]
    low, high = low.where(is_baseline, low - slack).clip(min=0), high + slack
    if by_law is not None:
        value, error = (rates[f"scheme_distance{k}"].sel(r=1, drop=True) for k in ("", "_error"))
        low, high = low.where(~by_law, value - error), high.where(~by_law, value + error)
    return low.where(_is_intact(rates)), high.where(_is_intact(rates))


def largest_steps(
    tolerance: float, rates: xr.Dataset, sampled: bool, compares: bool
) -> dict[str, Any]:
    """The keys of a ``Summary`` on the steps that meet the tolerance.

    Args:
        compares: Whether the user compares schemes, so that all must be judged by one measure.
    """
    names = rates["scheme"].values[:-1].tolist()
    steps = rates["h"].values

    def largest(meets: xr.DataArray) -> float | None:
        """The largest h such that it and every finer one qualify."""
        run = np.logical_and.accumulate(meets.values[::-1])[::-1]
        return float(steps[run][0]) if run.any() else None

    by_law = _judged_by_law(rates, compares)
    low, high = error_range(rates, sampled, by_law)
    schemes = {
        name: {
            "largest_step": largest(high.sel(scheme=name) <= tolerance),
            "largest_step_not_ruled_out": largest(low.sel(scheme=name) <= tolerance),
            "largest_step_method": _measure(by_law.sel(scheme=name)),
            "lost_share": rates["lost"].sel(scheme=name),
        }
        for name in names
    }
    result: dict[str, Any] = {
        "tolerance": tolerance,
        "largest_step": schemes[names[0]]["largest_step"],
        "largest_step_method": schemes[names[0]]["largest_step_method"],
        "schemes": schemes,
    }
    if result["largest_step"] is None:
        least, most = (float(each.isel(scheme=0)[-1]) for each in (low, high))
        found = "over 0.1% of the paths are lost"
        if most == np.inf:
            found = "the ensembles have not settled, so they do not bound W₁"
        elif most > 0:
            span = " to ".join(dict.fromkeys([f"{least:.2g}", f"{most:.2g}"]))
            enough = steps[-1] * (tolerance / most) ** (1 / _order(rates))
            advice = f"At order {_order(rates):.2g}, h = {enough:.2g} would do"
            if least < most / 2 and rates["saturated"].isel(scheme=0)[-1]:
                advice = "That upper bound is only the law's spread, so no step follows from it"
            found = f"W₁ is {span}. {advice}"
        reason = f"At the finest step, h = {steps[-1]:g}, {found}."
        result["largest_step"] = Refusal(Cause.UNRESOLVED, reason)
    return result
