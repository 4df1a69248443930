"""Errors against the step size."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from ergosde.errors import listed
from ergosde.estimate import Z95
from ergosde.estimates.fits import local_slopes
from ergosde.plots.style import (
    COLOURS,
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
from ergosde.schemes import SCHEMES

T95 = 3.18
"""A 95% half-width, in standard errors of a mean of four samples."""
COST = "CPU ns per path and unit time"
_DASHES = "-", (0, (4, 1.5)), (0, (1, 1))
_PARTS = "", "_error", "_usable", "_order"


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


def scheme_look(i: int) -> dict[str, Any]:
    """Where the colours repeat, the markers and the dashes differ."""
    turn = i // len(COLOURS)
    return look(i) | {"marker": look(i + turn)["marker"], "linestyle": _DASHES[turn % 3]}


def each_scheme(rates: xr.Dataset) -> list[tuple[str, xr.Dataset, dict[str, Any]]]:
    """The label, the data and the look of each scheme but the reference, which is the last."""
    found = []
    for i, name in enumerate(rates["scheme"].values[:-1]):
        row = rates.isel(scheme=i)
        label = row["label"].item() if "label" in row.coords else SCHEMES[name].label
        # Matplotlib would typeset what stands between two $, and hide what starts with _.
        label = " " * label.startswith("_") + label.replace("$", r"\$")
        found.append((label, row, scheme_look(i)))
    return found


def with_legends(width: float, rates: xr.Dataset, height: float = 3.65) -> tuple[float, float]:
    """The size of a panel that has a line of its legend for each scheme."""
    return width, height + 0.16 * (rates.sizes["scheme"] - 1)


def _counts(data: xr.Dataset) -> str:
    """The paths of each scheme, and those that failed."""
    own, rows = data.isel(scheme=0), each_scheme(data)
    sizes = sorted({min(own["paths"].values), max(own["paths"].values)})
    paths = " to ".join(f"{int(n):,}" for n in sizes) + " paths at each h"
    labels = [label.replace(r"\$", "$") for label, _, _ in rows]
    if len(rows) > 1:
        lost = (data["failed"] + data["runaway"]).sum("h").values
        counted = {f"of {label}": n for label, n in zip(labels, lost, strict=False)}
        return f"{paths}; over all h, {failures(counted)}"
    counts = zip(own["h"].values, own["failed"].values, strict=True)
    return f"{labels[0]}: {paths}; {failures({f'at {step_text(h)}': n for h, n in counts})}"


def _with_reference(data: xr.Dataset, method: str = "the study's method") -> str:
    ratio = float(data["h"][0] / data["reference_h"][0])
    return f"{_counts(data)}. Reference: {method} at h/{ratio:g}"


def _against_step(axis: Any, row: xr.Dataset, name: str, label: str, keys: dict[str, Any]) -> None:
    text = slope_text("order", row[f"{name}_order"])
    if row[f"{name}_order"].isnull().all() and np.any(row.get(f"{name}_limited", False)):
        text = "limited by the reference"
    error_bars(axis, *_bars(row, name), row[f"{name}_usable"], label=f"{label}; {text}", **keys)


def _shade_reference(axis: Any, rates: xr.Dataset, name: str) -> None:
    if np.any(rates.get(f"{name}_limited", False)):
        level, keys = drawable(rates[f"{name}_reference"]), {"color": "0.8", "linewidth": 4}
        axis.plot(rates["h"], level, label="The reference's own error", zorder=0, **keys)


@styled
def strong(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The root-mean-square distance between each scheme and a reference with a 16 times finer step
    on the same Brownian paths. Against h: over the second half of the run, and at its largest from
    the start on, with orders fitted to the finest filled points. Last, against time. Bars are 95%
    intervals.
    """
    if summary["verdict"] == "failed":
        return not_drawn(summary)
    rows, ylabel = each_scheme(rates), "Root-mean-square error"
    measures = {"late": "Second half of the run", "uniform": "Largest over the run"}
    measures = {k: v for k, v in measures.items() if k == "late" or np.any(rates.get(k, 0) > 0)}
    is_alone = len(rows) == 1
    figure, axes = panels(1, 2 if is_alone else len(measures) + 1, with_legends(3.9, rates))
    for k, (name, title) in enumerate(measures.items()):
        axis = axes[0 if is_alone else k]
        for label, row, keys in rows:
            _against_step(axis, row, name, *((title, look(k)) if is_alone else (label, keys)))
        if not (is_alone and k):
            _shade_reference(axis, rates, name)
            guides(axis, rows[0][1][name], [0.5, 1])
        finish(axis, ylabel)

    curves = [(label, row.isel(h=-1), keys) for label, row, keys in rows]
    if is_alone:
        colours = colormaps["viridis"](np.linspace(0, 0.9, rates.sizes["h"]))
        curves = [
            (step_text(h), rows[0][1].sel(h=h), {"color": colour})
            for h, colour in zip(rates["h"].values, colours, strict=True)
        ]
    for label, row, keys in curves:
        value, error = drawable(row["strong"]), Z95 * row["strong_se"].values
        axes[-1].plot(row["t"], value, label=label, **keys | {"marker": "", "linewidth": 1})
        band = np.maximum(value - error, value / 10), value + error
        axes[-1].fill_between(row["t"], *band, color=keys["color"], alpha=0.15, linewidth=0)
    log_axis(axes[-1])
    if "uniform" in measures:
        log_axis(axes[-1], "x")
    axes[-1].set(xlabel="$t$", ylabel=ylabel)
    legend_below(axes[-1], columns=3 if is_alone else 1)
    names = ["Error against step size"] if is_alone else list(measures.values())
    finest = "" if is_alone else f", {step_text(float(rates['h'][-1]))}"
    titles(axes, [*names, f"Error along the run{finest}"])
    caption(figure, _with_reference(rates, method_name(summary)))
    return figure


def _is_on_line(rates: xr.Dataset) -> bool:
    return bool(rates.attrs.get("on_line", rates.sizes["variable"] == 1))


def _floor(axis: Any, row: xr.Dataset, keys: dict[str, Any]) -> None:
    floor = drawable(row["floor"].where(row["lost"] < 0.01))
    axis.plot(row["h"], floor, color=keys["color"], linestyle=":", linewidth=0.7)


@styled
def sampled(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """W₁ between each scheme and the fine reference at the end of the run, from samples on the same
    Brownian paths. In several dimensions it lies between a lower bound from projections and an
    upper bound from the coupling. No slope is fitted through the hollow points, which are near the
    sampling floor or the reference's own error. Bars are 95% intervals.
    """
    if not has_law(summary):
        return not_drawn(summary)
    rows, upper = each_scheme(rates), "Upper bound (the coupling)"
    lower = "Sample $W_1$" if _is_on_line(rates) else "Lower bound (projections)"
    is_alone = len(rows) == 1
    size = (5.2, 4.8) if is_alone else with_legends(4.2, rates, 3.9)
    figure, axes = panels(1, 1 if is_alone else 2, size, sharey=True)
    for label, row, keys in rows:
        above = {"label": upper} | look(1) if is_alone else {"label": label} | keys
        error_bars(axes[-1], *_bars(row, "upper"), row["lost"] < 0.01, **above)
        _against_step(axes[0], row, "lower", lower if is_alone else label, keys)
        _floor(axes[0], row, keys)
    axes[0].plot([], [], color="k", linestyle=":", linewidth=0.7, label="Sampling floor")
    guides(axes[0], rows[0][1]["lower"], [0.5, 1])
    for axis in axes:
        finish(axis, "$W_1$ to the reference")
    if not is_alone:
        titles(axes, [lower.replace("$W_1$", "W₁"), upper])
    caption(figure, _with_reference(rates, method_name(summary)))
    return figure


def _has_laws(row: xr.Dataset) -> bool:
    return "scheme_distance" in row and bool(row["scheme_distance"].notnull().any())


def _monte_carlo(axis: Any, row: xr.Dataset) -> None:
    text, error = f"Monte Carlo, {row.attrs['sample_size']:,} paths", T95 * row["sampled_error"]
    error_bars(axis, row["h"], row["sampled"], error, label=text, linestyle="", **look(1))
    if np.isfinite(floor := float(row["sampled_floor"])):
        axis.axhline(floor, color="k", linestyle=":", label=r"Floor: exact samples of $\pi$")
        band = floor + np.array([-1, 1]) * T95 * float(row["sampled_floor_error"])
        axis.axhspan(*band, color="0.9")


@styled
def wasserstein(rates: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The distance from each scheme's invariant law to the SDE's, both computed without sampling,
    with local slopes in the lower row. Bars are numerical errors, and no order is fitted through
    hollow points. For BEM, Theorem 4.3 bounds the order from below by r/2. A study of one scheme
    also shows Monte Carlo estimates from 1,000 paths, which flatten at the distance that exact
    samples of the law have from it. Their bars are 95% intervals if there are four samples.
    """
    if not has_law(summary):
        return not_drawn(summary)
    data = rates
    rows = [each for each in each_scheme(data) if _has_laws(each[1])]
    if not rows:
        reason = data.attrs.get("law_refusal", "The method has only samples.")
        return note_figure(f"No distances between laws. {reason}")
    known = data["scheme_distance"].notnull().any(["scheme", "h"]) | (data["r"] == 1)
    exponents, first = data["r"].values[known], rows[0][1]
    is_alone = len(rows) == 1 and first["scheme"].item() == summary["settings"]["schemes"][0]
    count, size = len(exponents), (3.6 if is_alone else 4, 2.92 + 0.08 * len(rows))
    figure, axes = panels(2, count, size, sharex=True, height_ratios=[2.3, 1])
    for r, top, bottom in zip(exponents, axes, axes[count:], strict=False):
        for label, every, keys in rows:
            row = every.sel(r=r)
            h, value, error, usable, order = (
                row[name] for name in ("h", *(f"scheme_distance{end}" for end in _PARTS))
            )
            text = f"{'No sampling' if is_alone else label}; {slope_text('order', order)}"
            error_bars(top, h, value, error, usable, label=text, **keys)
            slopes = local_slopes(h.values, value.where(usable).values, error.values)
            bottom.errorbar(np.sqrt(h * h.shift(h=-1)), *slopes, linewidth=1, **keys)
        if is_alone:
            _monte_carlo(top, first.sel(r=r))
        guides(top, first["scheme_distance"].sel(r=r), [r / 2, 1])
        finish(top, rf"$W_{{{r:g}}}(\hat\pi_h, \pi)$", bottom)
        top.set_xlabel("")
        for slope, dashes in (r / 2, "--"), (1, "-."):
            bottom.axhline(slope, color=GUIDE, linestyle=dashes, linewidth=0.8)
        bottom.set(xlabel="$h$", ylabel="Slope")
    subjects = "Distance between laws", "Local slope"
    titles(axes, [f"{subject}, r = {r:g}" for subject in subjects for r in exponents])
    lines = [_counts(data.sel(scheme=[first["scheme"].item(), "reference"]))] * is_alone
    if missing := [label for label, row, _ in each_scheme(data) if not _has_laws(row)]:
        lines.append(f"No law was computed for {listed(missing)}".replace(r"\$", "$"))
    if lines:
        caption(figure, ". ".join(lines))
    return figure


def _nanoseconds(costs: xr.Dataset, row: xr.Dataset) -> xr.DataArray:
    return 1e9 * costs["cost"].sel(scheme=row["scheme"].item(), h=row["h"])


@styled
def work_precision(rates: xr.Dataset, costs: xr.Dataset) -> Figure:
    """Each scheme's error in the invariant law against its processor time, with a point for each
    h: lower and further left is better. Where its laws were computed, the error is W₁ to π, with
    its numerical error. Otherwise it is the sampled distance to the reference, with a 95% interval.
    Hollow points are not resolved, or have lost over 1% of their paths.
    """
    figure, (axis,) = panels(size=with_legends(5.2, rates, 4))
    kind = "sampled" if _is_on_line(rates) else "sampled lower bound"
    for label, row, keys in each_scheme(rates):
        measured = row["lower"], Z95 * row["lower_se"], row["lower_usable"]
        if _has_laws(row):
            value, error, usable = (row[f"scheme_distance{k}"].sel(r=1) for k in _PARTS[:3])
            measured = value, error, (usable == 1) & (row["lost"] < 0.01)
        text = label if _has_laws(row) else f"{label} ({kind}, to the reference)"
        error_bars(axis, _nanoseconds(costs, row), *measured, label=text, **keys)
    log_axis(axis, "x")
    log_axis(axis)
    axis.set(xlabel=COST, ylabel="Error in the law, $W_1$")
    legend_below(axis)
    titles([axis], ["Work and precision"])
    return figure


@styled
def schemes(rates: xr.Dataset, costs: xr.Dataset) -> Figure:
    """The sampled error of each scheme in the law against (a) h and (b) processor time, and (c)
    the share of its paths that blow up or fail. Errors are those of the surviving paths, against
    the study's method with a 16 times finer step. Dotted lines are sampling floors. Hollow points
    are near their floor or the reference's own error, or have lost over 1% of their paths. Bars
    are 95% intervals.
    """
    rows = each_scheme(rates)
    figure, axes = panels(1, 3, (3.5, 3.5 + 0.03 * len(rows)))
    by_step, by_cost, lost = axes
    name = "$W_1$" if _is_on_line(rates) else "Projected $W_1$"
    for i, (label, row, keys) in enumerate(rows):
        measured = row["lower"], Z95 * row["lower_se"], row["lower_usable"]
        for axis, x in (by_step, row["h"]), (by_cost, _nanoseconds(costs, row)):
            error_bars(axis, x, *measured, label=label, **keys)
        _floor(by_step, row, keys)
        nested = {"markersize": 7 - 4.5 * i / len(rows), "linewidth": 1} | keys
        lost.errorbar(row["h"], 100 * row["lost"], 100 * Z95 * row["lost_se"], **nested)
    for axis in by_step, by_cost:
        log_axis(axis, "x", base=2 if axis is by_step else 10)
        log_axis(axis)
        axis.set_ylabel(f"{name} to the reference")
    by_step.set_xlabel("$h$")
    by_cost.set_xlabel(COST)
    log_axis(lost, "x", base=2)
    lost.set(xlabel="$h$", ylabel="Paths that blow up or fail (%)", ylim=(-4, 104))
    titles(axes, ["Error against step size", "Error against cost", "Lost paths"])
    shared_legend(figure, 6)
    caption(figure, _with_reference(rates))
    return figure
