"""Errors against h, and their orders."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from ergosde.answers.first import Conditions
from ergosde.estimates.fits import BOUNDS, FITTED, as_array, fit_order, local_slopes
from ergosde.study.accuracy.bias import LOWEST_ORDER, add_bias, take_bias_from_laws
from ergosde.study.accuracy.coupling import MAX_LOST
from ergosde.study.accuracy.distances import sampling_floor
from ergosde.study.law_records import LawRecord

SATURATED = 0.25
"""Paired paths have parted once their gap has this share of the variance of independent paths'."""
ABOVE_REFERENCE = 3
"""An error joins a fit only if it is this many times the reference's own. A scheme that is as good
as a baseline of order ½ has √15 times as much."""


def _orders(data: xr.Dataset, name: str, error: str, usable: xr.DataArray) -> None:
    """Add ``…_usable`` and ``…_order`` for a variable that has the dimension h."""
    value = data[name].transpose(..., "h")
    usable = usable & (value > FITTED * data[error]) & np.isfinite(value)
    data[f"{name}_usable"] = usable
    tables = (each.transpose(*value.dims).values for each in (value, data[error], usable))
    rows = zip(*(each.reshape(-1, data.sizes["h"]) for each in tables), strict=True)
    fits = [as_array(fit_order(data["h"].values, *row)) for row in rows]
    data[f"{name}_order"] = (*value.dims[:-1], "bound"), np.reshape(fits, (*value.shape[:-1], 3))


def _against_reference(data: xr.Dataset, name: str, usable: xr.DataArray, usual: float) -> None:
    """Fit the orders of an error that is measured against the reference, where that allows it.

    The reference is the baseline at a finer step, so its own error, ``…_reference``, is read off
    the baseline's curve. Below the grid, that curve goes on at the usual order, or at the measured
    one if that is lower. ``…_limited`` marks the errors of other schemes that are too near it. The
    baseline's own error is a steady multiple of it, and keeps its order.
    """
    _orders(data, name, f"{name}_se", usable)
    measured = data[f"{name}_order"].values[0, 0]
    order = max(LOWEST_ORDER, np.fmin(usual, measured))
    h, fine, own = data["h"].values, data["reference_h"].values, data[name].isel(scheme=0).values
    known, level = np.flatnonzero(own > 0)[::-1], np.zeros(len(h))
    if len(known):
        # Errors of order ½ are independent from step to step, and add in squares.
        power = 2 if order <= 0.5 else 1
        whole = own / (1 - (fine / h) ** (power * order)) ** (1 / power)
        level = np.exp(np.interp(np.log(fine), np.log(h[known]), np.log(whole[known])))
        level *= np.minimum(1, fine / h[known[0]]) ** order
    data[f"{name}_reference"] = "h", level
    is_rival = ~data["scheme"].isin(data["scheme"].values[[0, -1]])
    limited = is_rival & usable & (data[name] < ABOVE_REFERENCE * data[f"{name}_reference"])
    data[f"{name}_limited"] = limited
    _orders(data, name, f"{name}_se", usable & ~limited)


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
    solved: list[str] | None = None,
) -> xr.Dataset:
    """Join the errors and the Wasserstein distances at each h, and fit their orders.

    Args:
        steps: From ``compare``, from the largest h down.
        distances: From ``between_laws``, for each scheme in ``solved`` and each of the steps.
        solved: The names of the schemes whose laws were sought. By default, the baseline's.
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
    data["consistent"] = data["consistent"].all("h")
    data["lost"] = (data["failed"] + data["runaway"]) / data["paths"]
    data["lost_se"] = np.sqrt(data["lost"] * (1 - data["lost"]) / data["paths"])
    whole = data["pairs"] >= (1 - MAX_LOST) * data["paths"]
    size = np.sqrt((data["mean"] ** 2).sum("variable"))
    resolved = whole & (data["late"] > np.maximum(1e-9 * size, FITTED * data["late_se"]))
    data["saturated"] = _saturated(data)
    strong, paired = 0.5 if assumptions.multiplicative_noise else 1, ~data["saturated"]
    _against_reference(data, "late", resolved & paired, strong)
    _against_reference(data, "uniform", whole & paired & (data["uniform"] > 1e-9 * size), strong)
    _against_reference(data, "lower", resolved & (data["lower"] > FITTED * data["floor"]), 1)
    add_bias(data)

    if exact.law is None:
        said = exact.data.attrs
        data = data.assign_coords(r=[1.0])
        data = data.assign_attrs(law_refusal=said["refusal"], no_law=said["no_law"])
    else:
        for name in "mean", "mean_error", "covariance", "covariance_error", "tail_index":
            data[f"exact_{name}"] = exact.data[f"law_{name}"].variable
        data.update(sampling_floor(exact.law, data["r"].values.tolist()))
    keys = product(solved or data["scheme"].values[:1], data["h"].values)
    _add_laws(data, dict(zip(keys, distances, strict=False)) if exact.law else {}, exact)
    return data


def _add_laws(
    data: xr.Dataset, distances: dict[tuple[str, float], xr.Dataset], exact: LawRecord
) -> None:
    """Add what the computed laws give: by scheme as ``scheme_…``, and the baseline's by itself."""
    baseline, refusals, found = data["scheme"].values[0], {}, dict[str, list[xr.Dataset]]()
    for (name, h), each in distances.items():  # The finest step's reason is the one that is kept.
        if "distance" not in each or each["distance"].isnull().all():
            refusals[name] = each.attrs.get("refusal") or each.attrs["distance_refusal"]
        if "distance" in each:
            found.setdefault(name, []).append(each.assign_coords(h=h))
    if baseline in refusals:
        data.attrs["law_refusal"] = refusals[baseline]
    data["scheme_refusal"] = "scheme", [refusals.get(name, "") for name in data["scheme"].values]

    grid = {key: data[key].values for key in ("scheme", "r", "h")}
    blank = xr.DataArray(np.nan, grid, list(grid))
    laws = xr.Dataset(
        {"distance": blank, "distance_error": blank, "law_leak": blank[:, 0].drop_vars("r")}
    )
    if found:
        rows = [xr.concat(each, "h").reindex(h=grid["h"]) for each in found.values()]
        laws = xr.concat(rows, "scheme").assign_coords(scheme=list(found))
        laws = laws.reindex(scheme=grid["scheme"]).transpose("scheme", "r", "h", ...)
    for name in "distance", "distance_error", "law_leak":
        data[f"scheme_{name.removeprefix('law_')}"] = laws[name]
    usable = data["scheme_distance"] > 0
    if any(name != baseline for name, _ in distances) and found:
        if not exact.leak:  # The survivors' law says little of a scheme that loses many paths.
            usable &= (kept := data["scheme_leak"] * data["t"].max() <= MAX_LOST)
        if not data.attrs["has_angles"]:
            take_bias_from_laws(data, laws if exact.leak else laws.where(kept))
    _orders(data, "scheme_distance", "scheme_distance_error", usable)

    if baseline in found:
        data.update(laws.sel(scheme=baseline, drop=True).transpose("h", ...))
        _orders(data, "distance", "distance_error", usable.isel(scheme=0, drop=True))
        value = data["distance"].where(data["distance_usable"]).transpose("r", "h").values
        slopes = local_slopes(grid["h"], value, data["distance_error"].transpose("r", "h").values)
        data["local_slope"], data["local_slope_error"] = ((("r", "h"), each) for each in slopes)
