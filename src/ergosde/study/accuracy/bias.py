"""Each long-run mean's bias against h, and its weak order."""

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.estimate import Z95
from ergosde.estimates.fits import FITTED, Slope, as_array, fit_order
from ergosde.schemes import SCHEMES

LOWEST_ORDER = 0.25
"""Below this, the changes cannot be summed to a bias."""
ANY_ORDER = Slope(1, LOWEST_ORDER, np.inf)
"""What is assumed of a user's scheme whose changes show no order."""


def _order(h: Array, change: Array, error: Array) -> Slope | None:
    """From the finest steps at which the change is resolved and keeps its sign."""
    usable = abs(change) > FITTED * error
    if usable.any():
        usable &= np.sign(change) == np.sign(change[usable][-1])
    return fit_order(h, abs(change), error, usable)


def _bias(h: Array, change: Array, error: Array, order: Slope) -> tuple[Array, Array]:
    """The sum of the changes over all further halvings: measured, and then geometric."""
    low, middle, high = (
        1 / (1 - 2.0**-p) if p >= LOWEST_ORDER else np.nan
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
    # The changes sum to the distance from the scheme's own limit, which must be the SDE.
    halving = data[["halving", "halving_se"]].where(data["consistent"])
    change, error = (each.transpose("scheme", "quantity", "h").values for each in halving.values())
    h, orders, biases = data["h"].values, [], []
    for s, name in enumerate(data["scheme"].values):
        # Where no order shows, a bundled scheme's is allowed to be off by a half.
        usual = SCHEMES[name].weak_order if name in SCHEMES else None
        assumed = Slope(usual, usual - 0.5, usual + 0.5) if usual else ANY_ORDER
        for row in zip(change[s], error[s], strict=True):
            order = _order(h, *row)
            orders.append(as_array(order))
            biases.append(_bias(h, *row, order or assumed))
    grid, shape = ("scheme", "quantity"), change.shape[:2]
    data["weak_order"] = (*grid, "bound"), np.reshape(orders, (*shape, 3))
    table = np.reshape(biases, (*shape, 2, len(h)))
    data["bias"], data["bias_se"] = ((*grid, "h"), table[:, :, 0]), ((*grid, "h"), table[:, :, 1])
    data["bias"] += data.get("aliasing", 0)


def take_bias_from_laws(data: xr.Dataset, laws: xr.Dataset) -> None:
    """Put the gaps between π̂_h's and π's means and variances in place of the sampled biases.

    Those gaps are far more precise, which a scheme of order 2 needs.

    Args:
        laws: ``law_mean`` and ``law_covariance`` with their errors, by scheme and h.
    """

    def moments(source: xr.Dataset, form: str) -> xr.DataArray:
        i = xr.DataArray(np.arange(data.sizes["variable"]), dims="quantity")
        means = source[form.format("mean")].isel(variable=i, drop=True)
        variances = source[form.format("covariance")].isel(variable=i, other=i, drop=True)
        both = xr.concat([each.reset_coords(drop=True) for each in (means, variances)], "quantity")
        names = data["quantity"].values
        return both.assign_coords(quantity=names[: 2 * i.size]).reindex(quantity=names)

    gap = (moments(laws, "law_{}") - moments(data, "exact_{}")).transpose(*data["bias"].dims)
    error = moments(laws, "law_{}_error") + moments(data, "exact_{}_error")
    error = error.transpose(*gap.dims)
    # A numerical error is a bound, so it stands for a 95% half-width.
    is_better = np.isfinite(gap) & np.isfinite(error) & ~(data["bias_se"] < error / Z95)
    data["bias_from_law"] = is_better
    data["bias"] = gap.where(is_better, data["bias"])
    data["bias_se"] = (error / Z95).where(is_better, data["bias_se"])
    for at in np.ndindex(gap.shape[:2]):
        if order := _order(data["h"].values, gap.values[at], error.values[at]):
            data["weak_order"][at] = as_array(order)
