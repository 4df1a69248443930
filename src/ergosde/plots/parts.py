"""The law by phase and by regime."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ergosde.model.sde import Model
from ergosde.plots.evolution import UNMIXED, ensembles_text
from ergosde.plots.style import (
    COLOURS,
    caption,
    label_with,
    not_drawn,
    note_figure,
    number,
    panels,
    shared_legend,
    styled,
    symbol,
    titles,
)

MAX_PANELS = 3


@styled
def phases(settling: xr.Dataset) -> Figure:
    """The density at each phase of the last period, for up to three variables, with the mean and
    one standard deviation on each side of it.
    """
    if "phase_density" not in settling:
        return not_drawn(settling.attrs)
    if not settling.attrs["simulation_settled"]:
        return note_figure(f"Not drawn. {UNMIXED}")
    count = min(MAX_PANELS, settling.sizes["variable"])
    figure, axes = panels(1, count, (4.8, 3.9))
    for i, axis in enumerate(axes):
        data = settling.isel(variable=i)
        t, x = data["phase"].values, data["edges"].rolling(edge=2).mean().values[1:]
        mesh = axis.pcolormesh(t, x, data["phase_density"].values.T, cmap="Blues", rasterized=True)
        mean, spread = data["phase_mean"], np.sqrt(data["phase_variance"])
        axis.plot(t, mean, color=COLOURS[1], label="Mean")
        for side, label in (1, "± one standard deviation"), (-1, None):
            axis.plot(t, mean + side * spread, "--", color=COLOURS[1], linewidth=0.9, label=label)
        axis.set_xlabel("Time within the period")
        label_with(axis.yaxis, data["variable"].item())
        figure.colorbar(mesh, label="Density", format=FuncFormatter(number))
    titles(axes, [f"Density of {symbol(name)} by phase" for name in settling["variable"].values])
    shared_legend(figure)
    period = Model(**json.loads(settling.attrs["model"])).period
    caption(figure, f"Period {period:.6g}. {ensembles_text(settling)}")
    return figure


@styled
def regimes(settling: xr.Dataset) -> Figure:
    """The density given each regime, for up to three variables. Steps are simulated, and smooth
    curves solve the coupled Fokker–Planck equations.
    """
    if "regime_density" not in settling:
        return not_drawn(settling.attrs)
    if not settling.attrs["simulation_settled"]:
        return note_figure(f"Not drawn. {UNMIXED}")
    switching = Model(**json.loads(settling.attrs["model"])).regimes
    assert switching is not None
    figure, axes = panels(1, min(MAX_PANELS, settling.sizes["variable"]), (4.8, 3.9))
    for i, axis in enumerate(axes):
        data = settling.isel(variable=i)
        for r, share in enumerate(switching.shares):
            colour, label = COLOURS[r % len(COLOURS)], f"Regime {r}: {100 * share:.3g}% of the time"
            axis.stairs(data["regime_density"][r], data["edges"], color=colour, label=label)
            if "regime_exact" in data:
                axis.plot(data["points"], data["regime_exact"][r], color=colour, linewidth=0.9)
        label_with(axis.xaxis, data["variable"].item())
        top = 1.15 * float(data["regime_density"].max())
        axis.set(ylabel="Density, given the regime", ylim=(0, top))
    titles(axes, [f"Density of {symbol(name)} by regime" for name in settling["variable"].values])
    shared_legend(figure, 6)
    caption(figure, ensembles_text(settling))
    return figure
