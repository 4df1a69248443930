"""Ensembles against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.answers.first import bracket
from ergosde.estimate import Z95
from ergosde.plots.style import (
    COLOURS,
    GUIDE,
    caption,
    drawable,
    error_bars,
    failures,
    has_law,
    label_with,
    legend_below,
    log_axis,
    look,
    not_drawn,
    number,
    panels,
    shared_legend,
    slope_text,
    step_text,
    styled,
    titles,
    write_note,
)

UNMIXED = "The paths have not mixed by the end of the run, so they do not show the law."


def _starts(data: xr.Dataset) -> list[str]:
    points = [", ".join([*map(number, x0[:3]), *"…" * (len(x0) > 3)]) for x0 in data["x0"].values]
    if len(set(points)) < len(points):
        return [f"start {s + 1}" for s in range(len(points))]
    return points if data["x0"].shape[1] == 1 else [f"({point})" for point in points]


def ensembles_text(data: xr.Dataset) -> str:
    """The method, step and paths of a settling dataset, and the starts whose paths failed."""
    counts = zip(_starts(data), data["failed"].values[:, -1], strict=True)
    failed = failures({f"from {start}": count for start, count in counts})
    method = f"{data.attrs['method']}, {step_text(data.attrs['h'])}"
    return f"{method}; {data.attrs['paths']:,} paths from each start; {failed}"


@styled
def settling(settling: xr.Dataset) -> Figure:
    """(a) The median of the first variable from each start, in a band from the 10% to the 90%
    quantile. (b) The K-S distance from each start to independent paths at the end of the run, the
    largest over projections. The burn-in is the time from which every start stays below the
    critical value.
    """
    figure, (spread, tests) = panels(1, 2, (3.9, 3.5))
    data = settling.isel(time=slice(1, None))
    t = data["time"]
    for s, start in enumerate(_starts(data)):
        low, middle, high = data["quantiles"][s, :, :, 0].values.T.clip(-1e150, 1e150)
        spread.plot(t, middle, label=f"From {start}", markevery=6, **look(s))
        spread.fill_between(t, low, high, color=look(s)["color"], alpha=0.2, linewidth=0)
        tests.plot(t, drawable(data["statistic"][s]), **look(s))
    spread.set_xlabel("$t$")
    label_with(spread.yaxis, data["variable"].values[0])
    log_axis(spread, "x")
    if data["statistic"].notnull().any():
        tests.axhline(data["resolution"], color=GUIDE, linestyle=":", label="Critical value")
        if has_law(data.attrs) and data["burn_in"].notnull().all():
            burn_in = float(data["burn_in"].max())
            label = f"Burn-in, $t$ = {bracket(max(t.values[t < burn_in], default=None), burn_in)}"
            tests.axvline(burn_in, color="k", linestyle="--", linewidth=0.8, label=label)
        tests.set(xlabel="$t$", ylabel="K-S distance")
        log_axis(tests, "x")
        log_axis(tests)
    else:
        write_note(tests, "No test: the paths collapse to a point, or none survives.")
    titles([spread, tests], ["Median and 10% to 90% range", "Distance to the end of the run"])
    shared_legend(figure, 6)
    caption(figure, f"Verdict: {data.attrs['verdict'].replace('_', ' ')}. {ensembles_text(data)}")
    return figure


def _decay(axis: Any, data: xr.Dataset, name: str, rate: str, label: str) -> None:
    t, value = data["time"].values, data[name].values
    text = f"Measured;\n{slope_text('rate', data[rate])}"
    error_bars(axis, t, value, Z95 * data[f"{name}_se"], label=text, linestyle="", **look(0))
    if (used := data[f"{rate}_fit"]).notnull().any():
        axis.plot(t, used, color="k", linewidth=1, zorder=4, label="Fit")
    axis.set(xlabel="$t$", ylabel=label)


def _distance_to_law(axis: Any, data: xr.Dataset) -> None:
    if data["burn_in"].max() > 0:
        data = data.sel(time=slice(3 * float(data["burn_in"].max())))
    t, name = data["time"], "$W_1$" if data.sizes["variable"] == 1 else "Projected $W_1$"
    _decay(axis, data, "distance", "approach_rate", f"{name} to the end of the run")
    floor = drawable(data["distance_floor"])
    axis.plot(t, floor, color=GUIDE, linestyle=":", label="Sampling floor")
    if "xi1" in data:
        guide = data["distance"][0] * np.exp(-data["xi1"] * t)
        label = rf"Rate $\xi_1$ = {number(float(data['xi1']), digits=3)}"
        axis.plot(t, guide, color=COLOURS[1], linestyle="--", label=label)


@styled
def approach(settling: xr.Dataset) -> Figure:
    """(a) The distance from the first start's paths to the settled law. (b) The distance between
    paths from two starts on the same noise. (c) The second moment from the first start. Bars are
    95% intervals. The bounds of Lemmas 4.1 and 4.2 are drawn where the model and the step meet
    their conditions.
    """
    data = settling
    if data.attrs["verdict"] == "failed":
        return not_drawn(data.attrs)
    figure, axes = panels(1, 3, (3.6, 3.9))
    law, pair, moment = axes
    if data.attrs["simulation_settled"]:
        _distance_to_law(law, data)
    else:
        write_note(law, "The paths have not settled, so the run shows no approach.")

    apart = data.sel(time=data["separation"] > 1e-11 * data["separation"][0])
    if apart.sizes["time"]:
        label = r"$(\mathrm{E}\,|X_t - Y_t|^2)^{1/2}$, same noise"
        _decay(pair, apart, "separation", "contraction_rate", label)
        if "separation_bound" in data:
            label = rf"Bound, at rate $\xi_1$ = {number(float(data['xi1']), digits=3)}"
            bound = apart["separation_bound"]
            pair.plot(apart["time"], bound, color=COLOURS[1], linestyle="--", label=label)
    else:
        write_note(pair, "Contraction needs a second start.")

    second = data.sel(power=2).isel(time=slice(1, None))
    t, value, error = (second[name] for name in ("time", "moment", "moment_se"))
    error_bars(moment, t, value, Z95 * error, label="Measured", linestyle="", **look(0))
    if "moment_bound" in data:
        moment.axhline(data["moment_bound"], color=COLOURS[1], linestyle="--", label="Bound")
        label = "Sharper bound, from its proof"
        moment.plot(t, second["moment_envelope"], color=COLOURS[2], linestyle="-.", label=label)
    moment.set(xlabel="$t$", ylabel=r"$\mathrm{E}\,|X_t|^2$")
    log_axis(moment, "x")
    for axis in axes:
        if axis.axison:
            log_axis(axis)
            legend_below(axis)
    if "xi1" in data:  # The paper is cited only where its bounds apply.
        titles(axes, ["Approach (Theorem 4.1)", "Contraction (Lemma 4.2)", "Moment (Lemma 4.1)"])
    else:
        titles(axes, ["Approach to the law", "Separation of two starts", "Second moment"])
    caption(figure, ensembles_text(data))
    return figure
