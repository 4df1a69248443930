"""Labelled results as plain data, for JSON."""

from typing import Any

import numpy as np
import xarray as xr


def plain(value: Any) -> Any:
    """Strict JSON data, in which a number that is not finite is null."""
    if isinstance(value, xr.DataArray | np.ndarray | np.generic):
        return plain(np.asarray(value).tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def interval(slope: xr.DataArray) -> dict[str, float] | None:
    values = slope.values.tolist()
    return (
        dict(zip(slope["bound"].values.tolist(), values, strict=True))
        if np.isfinite(values).all()
        else None
    )
