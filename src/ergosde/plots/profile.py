"""The law along a model's arrays."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ergosde.estimate import Z95
from ergosde.plots.evolution import UNMIXED, ensembles_text
from ergosde.plots.style import (
    COLOURS,
    caption,
    label_with,
    not_drawn,
    note_figure,
    number,
    panels,
    styled,
    symbol,
    titles,
)
from ergosde.tokens import declared

MAX_ARRAYS = 3


@styled
def profile(settling: xr.Dataset) -> Figure:
    """The mean and the variance at each site, for up to three arrays, over the second half of the
    first start's run. Bands are 95% intervals for sampling, and leave out the bias of the step.
    """
    if "profile_mean" not in settling:
        return not_drawn(settling.attrs)
    if not settling.attrs["simulation_settled"]:
        return note_figure(f"Not drawn. {UNMIXED}")
    keys, texts = json.loads(settling.attrs["model"]), []
    arrays = [each for each in map(declared, keys["variables"]) if each.arguments][:MAX_ARRAYS]
    figure, axes = panels(len(arrays), 2, (4.8, 3.2))
    for array, row in zip(arrays, axes.reshape(-1, 2), strict=True):
        data = settling.isel(site=settling["site"].str.startswith(f"{array.name}["))
        shape = [keys["indices"][index] for index in array.arguments]
        for name, axis in zip(("mean", "variance"), row, strict=True):
            values, error = data[f"profile_{name}"].values, Z95 * data[f"profile_{name}_se"].values
            if shape[1:]:
                image = axis.imshow(values.reshape(shape).T, origin="lower", aspect="auto")
                label = f"{name.capitalize()}, ± {number(np.median(error), digits=1)}"
                figure.colorbar(image, label=label, format=FuncFormatter(number))
                label_with(axis.yaxis, array.arguments[1])
            else:
                sites, colour = np.arange(shape[0]), COLOURS[0]
                axis.fill_between(sites, values - error, values + error, fc=colour, alpha=0.25)
                axis.plot(sites, values, color=colour, linewidth=0.9)
                axis.set_ylabel(name.capitalize())
            label_with(axis.xaxis, array.arguments[0])
            texts.append(f"{name.capitalize()} of {symbol(array.name)}")
    titles(axes, texts)
    caption(figure, ensembles_text(settling))
    return figure
