"""The law by phase and by regime."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.plots.style import COLOURS, caption, not_drawn, panels, styled

MAX_PANELS = 3


@styled
def phases(settling: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The density at each phase of the last period, for up to three variables, with the mean and
    one standard deviation on each side of it.
    """
    if "phase_density" not in settling:
        return not_drawn(summary)
    count = min(MAX_PANELS, settling.sizes["variable"])
    figure, axes = panels(1, count, (4.8, 3.4))
    for i, axis in enumerate(axes):
        data = settling.isel(variable=i)
        t, x = data["phase"].values, data["edges"].rolling(edge=2).mean().values[1:]
        mesh = axis.pcolormesh(t, x, data["phase_density"].values.T, cmap="Blues", rasterized=True)
        mean, spread = data["phase_mean"], np.sqrt(data["phase_variance"])
        axis.plot(t, mean, color=COLOURS[1], label="Mean")
        for side, label in (1, "± one standard deviation"), (-1, None):
            axis.plot(
                t,
                mean + side * spread,
                color=COLOURS[1],
                linestyle="--",
                linewidth=0.9,
                label=label,
            )
        axis.set(xlabel="Time within the period", ylabel=str(data["variable"].item()))
        figure.colorbar(mesh, label="Density")
    axes[0].legend(loc="upper right", ncols=2)
    caption(figure, f"Period {summary['period']:.6g}; h = {settling.attrs['h']:.3g}")
    return figure


@styled
def regimes(settling: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The density given each regime, for up to three variables. Steps are simulated, and smooth
    curves solve the coupled Fokker–Planck equations.
    """
    if "regime_density" not in settling:
        return not_drawn(summary)
    figure, axes = panels(1, min(MAX_PANELS, settling.sizes["variable"]), (4.8, 3.4))
    for i, axis in enumerate(axes):
        data = settling.isel(variable=i)
        for r, share in enumerate(summary["regime_shares"]):
            colour, label = COLOURS[r % len(COLOURS)], f"Regime {r}: {100 * share:.3g}% of the time"
            axis.stairs(data["regime_density"][r], data["edges"], color=colour, label=label)
            if "regime_exact" in data:
                axis.plot(data["points"], data["regime_exact"][r], color=colour, linewidth=0.9)
        axis.set(xlabel=str(data["variable"].item()), ylabel="Density, given the regime")
        axis.set_ylim(0, 1.3 * float(data["regime_density"].max()))
    axes[0].legend(loc="upper right")
    return figure
