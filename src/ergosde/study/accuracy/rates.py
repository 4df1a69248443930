"""Errors against h, and their orders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.estimates.batches import ABOVE_FLOOR
from ergosde.estimates.fits import BOUNDS, as_array, fit_order, local_slopes
from ergosde.schemes import SCHEMES
from ergosde.study.accuracy.bias import add_bias

RESOLVED = 5
"""A value is fitted only if it is this many times its own error."""
MAX_LOST = 0.01
"""The errors of a scheme that loses a larger share of paths are not fitted."""
SATURATED = 0.25
"""Paired paths have parted once their gap has this share of the variance of independent paths'."""
_LAW_VARIABLES = ["law_distance", "law_mean", "law_covariance"]


def _orders(data: xr.Dataset, name: str, error: str, usable: xr.DataArray) -> None:
    """Add ``…_usable`` and ``…_order`` for a variable with dimensions h and one other."""
    value = data[name].transpose(..., "h")
    usable = usable & (value > RESOLVED * data[error]) & np.isfinite(value)
    data[f"{name}_usable"] = usable
    rows = zip(value, *(each.transpose(*value.dims) for each in (data[error], usable)), strict=True)
    fits = [fit_order(data["h"].values, *(each.values for each in row)) for row in rows]
    data[f"{name}_order"] = (value.dims[0], "bound"), [as_array(fit) for fit in fits]


def _saturated(data: xr.Dataset) -> xr.DataArray:
    """Where paths have parted from their reference, so that their distance is the law's spread."""
    variables = xr.DataArray(np.arange(data.sizes["variable"]), dims="diagonal")
    spread = data["covariance"].isel(variable=variables, other=variables).sum("diagonal")
    squared = data["strong"].isel(saved=-1, drop=True) ** 2
    gap = squared - (data["mean_shift"] ** 2).sum("variable")
    independent = spread + spread.sel(scheme="reference", drop=True)
    return gap > SATURATED * independent + 1e-9 * squared


def collect_rates(
    steps: Sequence[xr.Dataset],
    chains: Sequence[xr.Dataset],
    exact: xr.Dataset,
    assumptions: dict[str, Any],
) -> xr.Dataset:
    """Join the results for each h, from the largest down, and fit the orders.

    Args:
        steps: From ``compare_with_reference``.
        chains: From ``record_law``, one for each of the steps. It may be empty.
    """
    # Each h has its own saved times, so they are numbered back from the last.
    numbered = [
        step.assign(t=("time", step["time"].values)).assign_coords(
            time=np.arange(-step.sizes["time"], 0)
        )
        for step in steps
    ]
    data = xr.concat(numbered, "h", join="outer", coords=["reference_h"], compat="equals")
    data = data.rename(time="saved").assign_coords(BOUNDS)
    data["lost"] = (data["failed"] + data["runaway"]) / data["paths"]
    data["lost_se"] = np.sqrt(data["lost"] * (1 - data["lost"]) / data["paths"])
    whole = data["pairs"] >= (1 - MAX_LOST) * data["paths"]
    size = np.sqrt((data["mean"] ** 2).sum("variable"))
    resolved = whole & (data["late"] > np.maximum(1e-9 * size, RESOLVED * data["late_se"]))
    data["saturated"] = _saturated(data)
    _orders(data, "late", "late_se", resolved & ~data["saturated"])
    _orders(data, "lower", "lower_se", resolved & (data["lower"] > ABOVE_FLOOR * data["floor"]))

    add_bias(data)
    if assumptions["multiplicative_noise"]:
        # The reference's own error has order ½, and would hide a higher one.
        higher = [name for name, scheme in SCHEMES.items() if scheme.strong_order > 0.5]
        data["late_order"] = data["late_order"].where(~data["scheme"].isin(higher))

    if "refusal" in exact.attrs:
        return data.assign_attrs(law_refusal=exact.attrs["refusal"], no_law=exact.attrs["no_law"])
    for name in "law_mean", "law_covariance":
        for suffix in "", "_error":
            data[name.replace("law", "exact") + suffix] = exact[name + suffix].variable
    data["exact_tail_index"] = exact["law_tail_index"].variable
    data["sampled_floor"], data["sampled_floor_error"] = exact["floor"], exact["floor_error"]
    solved = {
        h: c for h, c in zip(data["h"].values, chains, strict=False) if "refusal" not in c.attrs
    }
    refusals = [
        c.attrs.get("refusal")
        or (c["law_distance"].isnull().all() and c.attrs.get("law_distance_refusal"))
        for c in chains
    ]
    if reason := next(filter(None, reversed(refusals)), None):
        data.attrs["law_refusal"] = reason
    if solved:
        for name in ["law_leak", *_LAW_VARIABLES, *(f"{name}_error" for name in _LAW_VARIABLES)]:
            joined = xr.concat([chain[name] for chain in solved.values()], "h")
            data[name] = joined.assign_coords(h=list(solved)).reindex(h=data["h"].values)
        data = data.rename(law_distance="distance", law_distance_error="distance_error")
        _orders(data, "distance", "distance_error", data["distance"] > 0)
        value = data["distance"].where(data["distance_usable"]).transpose("r", "h").values
        slopes = local_slopes(
            data["h"].values, value, data["distance_error"].transpose("r", "h").values
        )
        data["local_slope"], data["local_slope_error"] = ((("r", "h"), each) for each in slopes)
    return data
