"""Errors against the step size."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from ergosde.answers.first import Z95
from ergosde.plots.style import (
    GUIDE,
    caption,
    drawable,
    error_bars,
    failures,
    has_law,
    legend_below,
    log_axis,
    look,
    method_name,
    not_drawn,
    note_figure,
    panels,
    shared_legend,
    slope_text,
    step_text,
    styled,
    titles,
)

T95 = 3.18
"""A 95% half-width, in standard errors of a mean of four samples."""


def _bars(data: xr.Dataset, name: str) -> tuple[Any, Any, Any]:
    """The steps, a quantity at each, and its 95% half-widths."""
    return data["h"], data[name], Z95 * data[f"{name}_se"]


def finish(axis: Any, ylabel: str, legend_axis: Any = None) -> None:
    log_axis(axis, "x", base=2)
    log_axis(axis)
    axis.set(xlabel="$h$", ylabel=ylabel)
    legend_below(legend_axis or axis, axis)


def guides(axis: Any, value: xr.DataArray, slopes: list[float]) -> None:
    """Lines of the given slopes, a little above the coarsest point."""
    h, y = value["h"].values, drawable(value)
    known = np.flatnonzero(np.isfinite(y))
    for slope, dashes in zip(slopes, ["--", "-."] if len(known) else [], strict=False):
        line = 1.4 * y[known[0]] * (h / h[known[0]]) ** slope
        axis.plot(h, line, color=GUIDE, linestyle=dashes, linewidth=0.8, label=f"Slope {slope:g}")


def _counts(data: xr.Dataset, method: str) -> str:
    """The paths of the study's method, and the steps at which they failed."""
    own = data.isel(scheme=0)
    paths = " to ".join(
        f"{int(n):,}" for n in sorted({min(own["paths"].values), max(own["paths"].values)})
    )
    counts = zip(own["h"].values, own["failed"].values, strict=True)
    failed = failures({f"at {step_text(h)}": count for h, count in counts})
    ratio = float(data["h"][0] / data["reference_h"][0])
    return f"{method}: {paths} paths at each h; {failed}. Reference at h/{ratio:g}"


@styled
def strong(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The root-mean-square distance between the study's method and a reference with a 16 times
    finer step on the same Brownian paths. (a) Over the second half of the run against h, with the
    order fitted to the finest steps. (b) Against time. Bars are 95% intervals.
    """
    if summary["verdict"] == "failed":
        return not_drawn(summary)
    data = rates
    figure, (by_step, by_time) = panels(1, 2, (3.9, 3.8))
    own, label = data.isel(scheme=0), "Root-mean-square error"
    text = f"{method_name(summary)}; {slope_text('order', own['late_order'])}"
    error_bars(by_step, *_bars(own, "late"), own["late_usable"], label=text, **look(0))
    guides(by_step, own["late"], [0.5, 1])
    finish(by_step, label)
    for h, colour in zip(
        own["h"].values, colormaps["viridis"](np.linspace(0, 0.9, own.sizes["h"])), strict=True
    ):
        row = own.sel(h=h)
        keys = {"label": step_text(h), "color": colour, "marker": "."}
        error_bars(by_time, row["t"], row["strong"], Z95 * row["strong_se"], **keys)
    log_axis(by_time)
    by_time.set(xlabel="$t$", ylabel=label)
    legend_below(by_time, columns=3)
    titles([by_step, by_time], ["Error in the second half of the run", "Error along the run"])
    caption(figure, _counts(data, method_name(summary)))
    return figure


@styled
def sampled(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """W₁ between the study's method and its fine reference at the end of the run, from samples on
    the same Brownian paths. In several dimensions it lies between a lower bound from projections
    and an upper bound from the coupling. No slope is fitted through the hollow points, which are
    within four times the sampling floor. Bars are 95% intervals.
    """
    if not has_law(summary):
        return not_drawn(summary)
    data = rates
    figure, (axis,) = panels(size=(5.2, 4.8))
    own, on_line = data.isel(scheme=0), data.attrs.get("on_line", data.sizes["variable"] == 1)
    name = "Sample $W_1$" if on_line else "Lower bound (projections)"
    error_bars(axis, *_bars(own, "upper"), label="Upper bound (the coupling)", **look(1))
    text = f"{name}; {slope_text('order', own['lower_order'])}"
    error_bars(axis, *_bars(own, "lower"), own["lower_usable"], label=text, **look(0))
    axis.plot(own["h"], drawable(own["floor"]), color="k", linestyle=":", label="Sampling floor")
    guides(axis, own["lower"], [0.5, 1])
    finish(axis, "$W_1$ to the reference")
    caption(figure, _counts(data, method_name(summary)))
    return figure


@styled
def wasserstein(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The distance from the scheme's invariant law to the SDE's, both computed without sampling,
    with local slopes in the lower row. Theorem 4.3 bounds the order from below by r/2. Monte Carlo
    estimates from 1,000 paths flatten at the distance that exact samples of the law have from it.
    Their bars are 95% intervals if there are paths for four samples, and
    the others are numerical errors.
    """
    if not has_law(summary):
        return not_drawn(summary)
    data = rates
    if "distance" not in data:
        reason = data.attrs.get("law_refusal", "The method has only samples.")
        return note_figure(f"No distances between laws. {reason}")
    data = data.isel(r=data["distance"].notnull().any("h").values | (data["r"].values == 1))
    count = data.sizes["r"]
    figure, axes = panels(2, count, (3.6, 3), sharex=True, height_ratios=[2.3, 1])
    for i, r in enumerate(data["r"].values):
        row, top, bottom = data.sel(r=r), axes[i], axes[count + i]
        text = f"No sampling; {slope_text('order', row['distance_order'])}"
        measured = (row[name] for name in ("h", "distance", "distance_error", "distance_usable"))
        error_bars(top, *measured, label=text, **look(0))
        text = f"Monte Carlo, {data.attrs['sample_size']:,} paths"
        error_bars(
            top,
            row["h"],
            row["sampled"],
            T95 * row["sampled_error"],
            label=text,
            linestyle="",
            **look(1),
        )
        if np.isfinite(floor := float(row["sampled_floor"])):
            top.axhline(floor, color="k", linestyle=":", label=r"Floor: exact samples of $\pi$")
            top.axhspan(
                *(floor + np.array([-1, 1]) * T95 * float(row["sampled_floor_error"])), color="0.9"
            )
        guides(top, row["distance"], [r / 2, 1])
        finish(top, rf"$W_{{{r:g}}}(\hat\pi_h, \pi)$", bottom)
        top.set_xlabel("")
        between = np.sqrt(row["h"] * row["h"].shift(h=-1))
        bottom.errorbar(between, row["local_slope"], row["local_slope_error"], **look(0))
        for slope, dashes in (r / 2, "--"), (1, "-."):
            bottom.axhline(slope, color=GUIDE, linestyle=dashes, linewidth=0.8)
        bottom.set(xlabel="$h$", ylabel="Slope")
    subjects = "Distance between laws", "Local slope"
    titles(axes, [f"{subject}, r = {r:g}" for subject in subjects for r in data["r"].values])
    caption(figure, _counts(data, method_name(summary)).rpartition(". ")[0])
    return figure


@styled
def schemes(rates: xr.Dataset, costs: xr.Dataset) -> Figure:
    """The error of each scheme in the invariant law against (a) h and (b) processor time, and (c)
    the share of its paths that blow up or fail. Errors are those of the surviving paths, against
    the study's method with a 16 times finer step. Dotted lines are sampling floors. Hollow points
    are near their floor, or have lost over 1% of their paths. Bars are 95% intervals.
    """
    data = rates
    figure, axes = panels(1, 3, (3.5, 3.5))
    by_step, by_cost, lost = axes
    name = "$W_1$" if data.attrs.get("on_line", data.sizes["variable"] == 1) else "Projected $W_1$"
    for i, scheme in enumerate(data["scheme"].values[:-1]):
        row = data.sel(scheme=scheme)
        cost = 1e9 * costs["cost"].sel(scheme=scheme, h=row["h"])
        measured = row["lower"], Z95 * row["lower_se"], row["lower_usable"]
        for axis, x in (by_step, row["h"]), (by_cost, cost):
            error_bars(axis, x, *measured, label=row["label"].item(), **look(i))
        floor = drawable(row["floor"].where(row["lost"] < 0.01))
        by_step.plot(row["h"], floor, color=look(i)["color"], linestyle=":", linewidth=0.7)
        keys = {"markersize": 7 - 0.7 * i, "linewidth": 1} | look(i)
        lost.errorbar(row["h"], 100 * row["lost"], 100 * Z95 * row["lost_se"], **keys)
    for axis in by_step, by_cost:
        log_axis(axis, "x", base=2 if axis is by_step else 10)
        log_axis(axis)
        axis.set_ylabel(f"{name} to the reference")
    by_step.set_xlabel("$h$")
    by_cost.set_xlabel("CPU ns per path and unit time")
    log_axis(lost, "x", base=2)
    lost.set(xlabel="$h$", ylabel="Paths that blow up or fail (%)", ylim=(-4, 104))
    titles(axes, ["Error against step size", "Error against cost", "Lost paths"])
    shared_legend(figure, 6)
    caption(figure, _counts(data, data["label"].values[0]))
    return figure
