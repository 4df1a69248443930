"""Ensembles against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.plots.style import (
    COLOURS,
    GUIDE,
    caption,
    drawable,
    error_bars,
    has_law,
    legend_below,
    log_axis,
    look,
    not_drawn,
    panels,
    slope_text,
    styled,
    write_note,
)


def _counts(data: xr.Dataset) -> str:
    failed, paths = int(data["failed"][:, -1].sum()), data.attrs["paths"]
    return f"h = {data.attrs['h']:g}; {paths:,} paths from each start ({failed:,} failed)"


@styled
def settling(settling: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """Left: quantiles of the first variable from each start. Right: the K-S distance from each
    start to independent paths at the end of the run, the largest over projections. The burn-in is
    the time from which every start stays below the critical value.
    """
    data = settling
    figure, (spread, tests) = panels(1, 2)
    data = data.isel(time=slice(1, None))
    t = data["time"]
    for s, x0 in enumerate(data["x0"].values):
        label = "From " + ", ".join(f"{x:.6g}" for x in x0[:3]) + (", …" if len(x0) > 3 else "")
        low, middle, high = data["quantiles"][s, :, :, 0].values.T.clip(-1e150, 1e150)
        spread.plot(t, middle, label=label, markevery=6, **look(s))
        spread.fill_between(t, low, high, color=look(s)["color"], alpha=0.2, linewidth=0)
        tests.plot(t, drawable(data["statistic"][s]), label=label, **look(s))
    name = data["variable"].values[0]
    spread.set(xscale="log", xlabel="$t$", ylabel=f"{name}: median, 10% and 90%")
    spread.legend()
    if data["statistic"].notnull().any():
        tests.axhline(data["resolution"], color=GUIDE, linestyle=":", label="Critical value")
        if has_law(summary) and data["burn_in"].notnull().all():
            burn_in = float(data["burn_in"].max())
            tests.axvline(
                burn_in,
                color="k",
                linestyle="--",
                linewidth=0.8,
                label=f"Burn-in, $t = {burn_in:.3g}$",
            )
        tests.set(
            xscale="log", yscale="log", xlabel="$t$", ylabel="K-S distance to the end of the run"
        )
        tests.legend()
    else:
        write_note(tests, "No test: the paths collapse to a point, or none survives.")
    caption(figure, f"Verdict: {summary['verdict'].replace('_', ' ')}. {_counts(data)}")
    return figure


def _decay(axis: Any, data: xr.Dataset, name: str, rate: str, label: str) -> None:
    t, value = data["time"].values, data[name].values
    text = f"Measured; {slope_text('rate', data[rate])}"
    error_bars(axis, t, value, data[f"{name}_se"], label=text, linestyle="", **look(0))
    if (used := data[f"{rate}_fit"]).notnull().any():
        axis.plot(t, used, color="k", linewidth=1, zorder=4, label="Fit")
    axis.set(xlabel="$t$", ylabel=label)


def _title(subject: str, statement: str, data: xr.Dataset) -> str:
    """The paper is cited only where its bounds apply."""
    return f"{subject} ({statement})" if "xi1" in data else subject


def _distance_to_law(axis: Any, data: xr.Dataset) -> None:
    if data["burn_in"].max() > 0:
        data = data.sel(time=slice(3 * float(data["burn_in"].max())))
    t, name = data["time"], "$W_1$" if data.sizes["variable"] == 1 else "Projected $W_1$"
    _decay(axis, data, "distance", "approach_rate", f"{name} to the end of the run")
    floor = drawable(data["distance_floor"])
    axis.plot(t, floor, color=GUIDE, linestyle=":", label="Sampling floor")
    axis.set_title(_title("Approach", "Theorem 4.1", data))
    if "xi1" in data:
        guide = data["distance"][0] * np.exp(-data["xi1"] * t)
        label = rf"Rate $\xi_1 = {float(data['xi1']):.3g}$"
        axis.plot(t, guide, color=COLOURS[1], linestyle="--", label=label)


@styled
def approach(settling: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """Left: the distance to the settled law. Middle: the distance between paths from two starts on
    the same noise. Right: the second moment. The bounds of Lemmas 4.1 and 4.2 are drawn where the
    model and the step meet their conditions.
    """
    if summary["verdict"] == "failed":
        return not_drawn(summary)
    data = settling
    figure, (law, pair, moment) = panels(1, 3, (3.6, 3.9))
    if summary.get("simulation_settled", summary["stationary"]):
        _distance_to_law(law, data)
    else:
        write_note(law, "The paths have not settled, so the run shows no approach.")

    apart = data.sel(time=data["separation"] > 1e-11 * data["separation"][0])
    if apart.sizes["time"]:
        _decay(
            pair,
            apart,
            "separation",
            "contraction_rate",
            r"$(\mathrm{E}\,|X_t - Y_t|^2)^{1/2}$, same noise",
        )
        pair.set_title(_title("Contraction", "Lemma 4.2", data))
        if "separation_bound" in data:
            label = rf"Bound, at rate $\xi_1 = {float(data['xi1']):.3g}$"
            pair.plot(
                apart["time"],
                apart["separation_bound"],
                color=COLOURS[1],
                linestyle="--",
                label=label,
            )
    else:
        write_note(pair, "Contraction needs a second start.")

    second = data.sel(power=2).isel(time=slice(1, None))
    error_bars(
        moment,
        second["time"],
        second["moment"],
        second["moment_se"],
        label="Measured",
        linestyle="",
        **look(0),
    )
    if "moment_bound" in data:
        moment.axhline(data["moment_bound"], color=COLOURS[1], linestyle="--", label="Bound")
        moment.plot(
            second["time"],
            second["moment_envelope"],
            color=COLOURS[2],
            linestyle="-.",
            label="Sharper bound, from its proof",
        )
    moment.set(
        xlabel="$t$",
        ylabel=r"$\mathrm{E}\,|X_t|^2$",
        title=_title("Second moment", "Lemma 4.1", data),
    )
    log_axis(moment, "x")
    for axis in law, pair, moment:
        if axis.axison:
            log_axis(axis)
            legend_below(axis)
    caption(figure, _counts(data))
    return figure
