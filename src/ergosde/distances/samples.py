"""The one gate through which samples enter an analysis."""

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError


def as_sample(x: ArrayLike, name: str) -> Array:
    """Return `x` as n finite points in d dimensions: a float64 array of shape (n, d).

    Shape (n,) means n points in one dimension. A labelled array is read by the names of its
    axes, whatever their order. `name` is what the error messages call `x`.
    """
    if not isinstance(x, np.ndarray):
        x = _points_first(x, name)
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise ErgosdeError(
            f"{name} has {np.ma.count_masked(x)} masked values. "
            "Remove those points first, and report how many were removed."
        )
    try:
        values = np.asarray(x)
    except (TypeError, ValueError) as error:
        raise ErgosdeError(
            f"{name} is ragged. Give every point the same number of coordinates."
        ) from error
    if values.dtype.kind not in "iuf":
        raise ErgosdeError(
            f"{name} must hold real numbers, but is a {type(x).__name__} of {values.dtype}. "
            "Pass a numeric array of shape (n,) or (n, d)."
        )
    if values.ndim not in (1, 2):
        raise ErgosdeError(
            f"{name} has shape {values.shape}. Pass a sample of shape (n,) or (n, d); "
            "from an ensemble, select one time."
        )
    if values.size == 0:
        raise ErgosdeError(f"{name} is empty (shape {values.shape}). Pass at least one point.")
    points = np.ascontiguousarray(values.reshape(len(values), -1), dtype=np.float64)
    bad = np.count_nonzero(~np.isfinite(points).all(axis=1))
    if bad:
        raise ErgosdeError(
            f"{name} has NaN or inf in {bad} of its {len(points)} points. If they are failed "
            "paths, remove them first, and report their count beside the result."
        )
    return points


def _points_first(x: ArrayLike, name: str) -> ArrayLike:
    """Order an ensemble's axes as (path, variable), so that no other axis is taken for either."""
    import xarray as xr

    if isinstance(x, xr.Dataset):
        raise ErgosdeError(
            f"{name} is a whole dataset. Pass the states at one time, "
            'such as ensemble["state"].isel(time=-1).'
        )
    if not isinstance(x, xr.DataArray):
        return x
    if "path" in x.dims and "time" in x.dims:
        if x.sizes["time"] != 1:
            raise ErgosdeError(
                f"{name} holds {x.sizes['time']} times. Select one, as in .isel(time=-1)."
            )
        x = x.squeeze("time")
    if "variable" in x.dims:
        if x.ndim == 1:
            x = x.expand_dims("point")
        return x.transpose(..., "variable")
    return x.transpose("path", ...) if "path" in x.dims else x


def survivors(state: Array) -> Array:
    """The rows of an ensemble's state (path, variable) that have not failed."""
    return state[~np.isnan(state[:, 0])]


def ks_distance(a: Array, b: Array) -> float:
    """Between two sorted samples on a line. SciPy's test would spend longer on its p-value."""
    pooled = np.concatenate([a, b])
    order = pooled.argsort(kind="stable")  # This only merges the two runs.
    gaps, pooled = np.where(order < len(a), len(b), -len(a)).cumsum(), pooled[order]
    return float(abs(gaps[:-1][pooled[:-1] != pooled[1:]]).max(initial=0) / (len(a) * len(b)))
