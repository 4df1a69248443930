"""The autocorrelations and the spectra that a study asks for."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ergosde.model.times_spec import CURVES
from ergosde.plots.style import COLOURS, drawable, log_axis, panels, styled, titles, write_note

ACROSS = 2


@styled
def correlations(summary: dict[str, Any]) -> Figure:
    """The long-run autocorrelation, or the spectrum S(ω) = ∫ cov(s) exp(−iωs) ds, of each formula
    that the study asks for. Bands are 95% intervals, which cover the noise and the step's bias.
    """
    curves = [each for each in summary["times"].values() if each["kind"] in CURVES]
    figure, axes = panels(-(-len(curves) // ACROSS), min(len(curves), ACROSS))
    for axis, curve in zip(axes, curves, strict=False):
        if curve["value"] is None:
            write_note(axis, f"Not drawn. {curve['value_reason']}")
        else:
            _draw(axis, curve)
    for axis in axes[len(curves) :]:
        axis.set_axis_off()
    titles(axes, (each.get("formula", each["name"]) for each in curves))
    return figure


def _draw(axis: Any, curve: dict[str, Any]) -> None:
    order = np.argsort(curve["points"])
    x, y, error = (np.array(curve[key], float)[order] for key in ("points", "value", "error"))
    low, high, marker = y - error, y + error, "o" if len(x) < 16 else ""
    if is_spectrum := curve["kind"] == "spectrum":
        y, low = drawable(y), np.maximum(low, y / 10)
    axis.fill_between(x, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
    axis.plot(x, y, color=COLOURS[0], marker=marker)
    if is_spectrum:
        axis.set(xlabel="Angular frequency ω", ylabel="Spectrum S(ω)")
        for name in "xy" if x[0] > 0 and x[-1] > 20 * x[0] else "y":
            log_axis(axis, name)
    else:
        axis.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        axis.set(xlabel="Lag", ylabel="Autocorrelation")
