"""The bias of long-run means against the step size."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.estimate import Z95
from ergosde.plots.rates import each_scheme, finish, guides, with_legends
from ergosde.plots.style import (
    error_bars,
    note_figure,
    panels,
    slope_text,
    styled,
    symbol,
    titles,
)

MAX_PANELS = 3


def _quantity(name: str) -> str:
    """An observable's name, or a moment's such as "mean of x1", with its symbols typeset."""
    text = name[0].upper() + name[1:] if " " in name else name
    return re.sub(r"\w+", lambda word: symbol(word[0]), text)


@styled
def weak(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The size of each scheme's bias in the observables, and in the moments whose bias is best
    resolved, from time averages at h and h/2 on the same noise. Where schemes are compared, the
    moments are those of their computed laws, if there are any. Bars are 95% intervals or numerical
    errors, and points are hollow where those hold 0.
    """
    if "weak" not in summary:
        return note_figure(f"Not drawn. {summary['weak_order_reason']}")
    clarity = (abs(rates["bias"]) / rates["bias_se"]).isel(scheme=0).fillna(0).median("h")
    ranked = rates["quantity"].values[np.argsort(-clarity.values)].tolist()
    names = list(dict.fromkeys([*(k for k in summary["observables"] if k in ranked), *ranked]))[
        :MAX_PANELS
    ]
    figure, axes = panels(1, len(names), with_legends(3.9, rates, 3.75))
    for axis, name in zip(axes, names, strict=True):
        for label, row, keys in each_scheme(rates.sel(quantity=name)):
            text = f"{label}; {slope_text('order', row['weak_order'])}"
            size, error = abs(row["bias"]), Z95 * row["bias_se"]
            error_bars(axis, row["h"], size, error, size > error, label=text, **keys)
        guides(axis, abs(rates["bias"].isel(scheme=0).sel(quantity=name)), [1])
        finish(axis, "Size of the bias")
    titles(axes, map(_quantity, names))
    return figure
