"""Errors against h, and their orders."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ergosde.answers.first import Conditions
from ergosde.estimates.fits import BOUNDS, FITTED, as_array, fit_order, local_slopes
from ergosde.schemes import SCHEMES
from ergosde.study.accuracy.bias import add_bias
from ergosde.study.accuracy.coupling import MAX_LOST
from ergosde.study.accuracy.distances import sampling_floor
from ergosde.study.law_records import LawRecord

SATURATED = 0.25
"""Paired paths have parted once their gap has this share of the variance of independent paths'."""


def _orders(data: xr.Dataset, name: str, error: str, usable: xr.DataArray) -> None:
    """Add ``…_usable`` and ``…_order`` for a variable with dimensions h and one other."""
    value = data[name].transpose(..., "h")
    usable = usable & (value > FITTED * data[error]) & np.isfinite(value)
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


def fit_rates(
    steps: Sequence[xr.Dataset],
    distances: Sequence[xr.Dataset],
    exact: LawRecord,
    assumptions: Conditions,
) -> xr.Dataset:
    """Join the errors and the Wasserstein distances at each h, and fit their orders.

    Args:
        steps: From ``compare``, from the largest h down.
        distances: From ``between_laws``, one for each of the steps. It may be empty.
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
    resolved = whole & (data["late"] > np.maximum(1e-9 * size, FITTED * data["late_se"]))
    data["saturated"] = _saturated(data)
    _orders(data, "late", "late_se", resolved & ~data["saturated"])
    _orders(data, "lower", "lower_se", resolved & (data["lower"] > FITTED * data["floor"]))

    add_bias(data)
    if assumptions.multiplicative_noise:
        # The reference's own error has order ½, and would hide a higher one.
        higher = [name for name, scheme in SCHEMES.items() if scheme.strong_order > 0.5]
        data["late_order"] = data["late_order"].where(~data["scheme"].isin(higher))

    if exact.law is None:
        said = exact.data.attrs
        return data.assign_attrs(law_refusal=said["refusal"], no_law=said["no_law"])
    for name in "mean", "mean_error", "covariance", "covariance_error", "tail_index":
        data[f"exact_{name}"] = exact.data[f"law_{name}"].variable
    data.update(sampling_floor(exact.law, data["r"].values.tolist()))
    by_step = dict(zip(data["h"].values, distances, strict=False))
    for each in by_step.values():  # The finest step's reason is the one that is kept.
        if "distance" not in each or each["distance"].isnull().all():
            data.attrs["law_refusal"] = each.attrs.get("refusal") or each.attrs["distance_refusal"]
    if solved := {h: each for h, each in by_step.items() if "distance" in each}:
        joined = xr.concat(solved.values(), "h").assign_coords(h=list(solved))
        data.update(joined.reindex(h=data["h"].values))
        _orders(data, "distance", "distance_error", data["distance"] > 0)
        value = data["distance"].where(data["distance_usable"]).transpose("r", "h").values
        slopes = local_slopes(
            data["h"].values, value, data["distance_error"].transpose("r", "h").values
        )
        data["local_slope"], data["local_slope_error"] = ((("r", "h"), each) for each in slopes)
    return data
