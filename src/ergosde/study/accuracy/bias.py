"""Each long-run mean's bias against h, and its weak order."""

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.estimates.fits import FITTED, Slope, as_array, fit_order
from ergosde.schemes import SCHEMES

LOWEST_ORDER = 0.25
"""Below this, the changes cannot be summed to a bias."""


def _order(h: Array, change: Array, error: Array) -> Slope | None:
    """From the finest steps at which the change is resolved and keeps its sign."""
    usable = abs(change) > FITTED * error
    if usable.any():
        usable &= np.sign(change) == np.sign(change[usable][-1])
    return fit_order(h, abs(change), error, usable)


def _bias(h: Array, change: Array, error: Array, order: Slope) -> tuple[Array, Array]:
    """The sum of the changes over all further halvings: measured, and then geometric."""
    low, middle, high = (
        1 / (1 - 2.0**-p) if p > LOWEST_ORDER else np.nan
        for p in (order.low, order.estimate, order.high)
    )
    bias = change * middle
    bias_se = np.hypot(error * middle, change * max(low - middle, middle - high) / 2)
    for k in range(len(h) - 2, -1, -1):
        if np.isclose(h[k], 2 * h[k + 1], 1e-9, 0) and np.isfinite(bias_se[k + 1]):
            bias[k], bias_se[k] = change[k] + bias[k + 1], np.hypot(error[k], bias_se[k + 1])
    return bias, bias_se


def add_bias(data: xr.Dataset) -> None:
    """Add ``weak_order``, ``bias`` and ``bias_se`` to results whose steps decrease."""
    change, error = (
        data[k].transpose("scheme", "quantity", "h").values for k in ("halving", "halving_se")
    )
    h, orders, biases = data["h"].values, [], []
    for s, name in enumerate(data["scheme"].values):
        usual = SCHEMES[name].weak_order if name in SCHEMES else 1
        for row in zip(change[s], error[s], strict=True):
            order = _order(h, *row)
            orders.append(as_array(order))
            # Where no order shows, the scheme's own is allowed to be off by a half.
            biases.append(_bias(h, *row, order or Slope(usual, usual - 0.5, usual + 0.5)))
    grid, shape = ("scheme", "quantity"), change.shape[:2]
    data["weak_order"] = (*grid, "bound"), np.reshape(orders, (*shape, 3))
    table = np.reshape(biases, (*shape, 2, len(h)))
    data["bias"], data["bias_se"] = ((*grid, "h"), table[:, :, 0]), ((*grid, "h"), table[:, :, 1])
    data["bias"] += data.get("aliasing", 0)
