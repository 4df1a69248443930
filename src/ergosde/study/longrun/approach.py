"""How fast the law is approached, beside the bounds of Lemmas 4.1 and 4.2."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimates.batches import BATCHES, LineDistance
from ergosde.estimates.fits import BOUNDS, FITTED, as_array, fit_decay, fit_order
from ergosde.model.domain import embedded, wrapped
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.simulation.store import Ensemble
from ergosde.study.longrun.ks_tests import halves
from ergosde.theory import Constants

POWERS = [2, 4, 10]


def _mean(values: Array) -> tuple[float, float]:
    """The mean over the paths that have a value, and its standard error."""
    values = values[~np.isnan(values)]
    return (values.mean(), values.std() / len(values) ** 0.5) if len(values) > 1 else (np.nan,) * 2


def _rms(difference: Array, periods: Array) -> tuple[float, float]:
    mean, error = _mean(np.sum(wrapped(difference, periods) ** 2, axis=1))
    return mean**0.5, error / (2 * mean**0.5)


def _distance(x: Array, end: Array) -> tuple[float, float, float]:
    x = survivors(x)
    count = min(len(x), len(end))
    if count < BATCHES:
        return np.nan, np.nan, np.nan
    distance, batch = LineDistance(end), np.arange(count) % BATCHES
    distance.add(x[:count], end[:count], batch)
    return distance.result(np.bincount(batch).astype(float))


def measure_approach(
    model: Model, first: Ensemble, twin: Sequence[Ensemble], constants: dict[str, Any] | None
) -> xr.Dataset:
    """From the first start, against time:

    ``distance`` is W₁ (on projections) to an independent ensemble at the end. ``moment`` is E|X|ᵖ.
    ``separation`` is the root-mean-square distance to the twin, which has another start and the
    same noise. ``increment`` is that distance to the same path's end, so ``holder`` is its order.
    """
    times, h = first.times, first.attributes["h"]
    (near, far), periods = halves(first), shown_of(model).periods
    last, end = first.read(first.paths, -1), survivors(first.read(far, -1))
    end = embedded(end, periods)
    rows: dict[str, list[Any]] = {"distance": [], "moment": [], "separation": [], "increment": []}
    with np.errstate(all="ignore"):
        for i in range(len(times)):
            x = first.read(first.paths, i)
            rows["distance"].append(_distance(embedded(x[: len(near)], periods), end))
            rows["moment"].append([_mean(np.linalg.norm(x, axis=1) ** p) for p in POWERS])
            rows["increment"].append(_rms(x - last, periods))
            other = twin[0].read(twin[0].paths, i) if twin else np.nan
            rows["separation"].append(_rms(x - other, periods))
    data = xr.Dataset(coords={"time": times, "power": POWERS} | BOUNDS)
    for name, values in rows.items():
        table = np.moveaxis(np.array(values), -1, 0)
        for suffix, column in zip(("", "_se", "_floor"), table, strict=False):
            data[name + suffix] = ("time", "power")[: column.ndim], column

    def fit(rate: str, name: str, usable: xr.DataArray) -> None:
        # Rare large values can make a late point look usable again, so stop at the first gap.
        run = np.logical_and.accumulate(usable.values | (times == 0)) & (times > 0)
        slope, fitted = fit_decay(times, data[name].values, data[f"{name}_se"].values, run)
        data[rate], data[f"{rate}_fit"] = ("bound", as_array(slope)), ("time", fitted)

    fit("approach_rate", "distance", data["distance"] > FITTED * data["distance_floor"])
    # Paths are solved to 1e-12 at each step, so a smaller separation says nothing.
    resolved = data["separation"] > 1e-10 * np.sqrt(data["moment"].sel(power=2, drop=True))
    # Under multiplicative noise a few paths come to carry the mean. This asks for about 300.
    precise = data["separation_se"] < 0.03 * data["separation"]
    fit("contraction_rate", "separation", resolved & precise)
    lag, increment = times[-1] - times, data["increment"].values
    short = (lag > 0) & (lag < 8.5 * h) & (increment > 0) & np.isfinite(data["increment_se"].values)
    data["holder"] = (
        "bound",
        as_array(fit_order(lag, increment, data["increment_se"].values, short)),
    )
    if constants:
        known = Constants(**{key: constants[key] for key in Constants.__dataclass_fields__})
        data.update(_bounds(model, known, first, twin))
    return data


def _bounds(
    model: Model, known: Constants, first: Ensemble, twin: Sequence[Ensemble]
) -> xr.Dataset:
    times, h, x0 = first.times, first.attributes["h"], first.attributes["x0"]
    data = xr.Dataset({"xi1": known.xi1})
    if h < 1 and h <= known.h_moment:
        data["moment_bound"] = known.second_moment_bound(model, x0)
        data["moment_envelope"] = "time", known.second_moment_envelope(model, x0, h, times)
    if h < 1 and h <= known.h_contraction and twin:
        y0 = twin[0].attributes["x0"]
        data["separation_bound"] = (
            "time",
            known.contraction_bound(model, x0, y0, h, times, as_printed=True),
        )
    return data
