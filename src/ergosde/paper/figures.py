"""Figures in the manner of the paper's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.estimate import Z95
from ergosde.paper.beyond import LINEAR_LIMIT
from ergosde.plots.rates import COST, guides, scheme_look
from ergosde.plots.style import (
    COLOURS,
    GUIDE,
    caption,
    error_bars,
    failures,
    legend_below,
    log_axis,
    look,
    panels,
    shared_legend,
    step_text,
    styled,
    symbol,
    titles,
)
from ergosde.plots.sweep import draw_sweep

_DASHES = ["-", "--", "-.", ":", (0, (5, 1))]


def _counts(data: xr.Dataset, ensembles: Mapping[str, xr.Dataset] | None = None) -> str:
    """ensembles names whose failed paths each dataset counts, if there are several ensembles."""
    counted = ensembles or {"of them": data}
    failed = failures({whose: each.attrs["failed"] for whose, each in counted.items()})
    paths = f"{data.attrs['paths']:,} paths" + (" in each ensemble" if ensembles else "")
    return f"BEM, {step_text(data.attrs['h'])}; {paths}; {failed}"


@styled
def figure1(by_time: xr.Dataset, by_start: xr.Dataset) -> Figure:
    """Example 5.1. (a) Densities at five times from x₀ = 5. (b) Densities at t = 90 from three
    starts, on independent noise. Gaussian kernel estimates with Scott's bandwidth, in 95%
    intervals.
    """
    figure, axes = panels(1, 2, (3.9, 3.7))
    for axis, data, letter in zip(axes, (by_time, by_start), ("t", "x_0"), strict=True):
        name, x = str(data["density"].dims[0]), data["x"]
        for i, value in enumerate(data[name].values):
            density, error = data["density"][i], Z95 * data["density_se"][i]
            label = f"${letter} = {value:g}$"
            axis.plot(x, density, color=COLOURS[i], linestyle=_DASHES[i], label=label)
            band = density - error, density + error
            axis.fill_between(x, *band, color=COLOURS[i], alpha=0.15, linewidth=0)
        axis.set(xlabel="$x$", ylabel="Empirical density", ylim=(0, None))
        legend_below(axis, columns=3)
    titles(axes, [f"{by_time.attrs['title']}, by time", f"At {by_start.attrs['title']}, by start"])
    caption(figure, _counts(by_time, {"in (a)": by_time, "over the starts of (b)": by_start}))
    return figure


@styled
def figure2(data: xr.Dataset) -> Figure:
    """Example 5.1. (a) The K-S statistic and (b) its p-value between the same paths at consecutive
    times, as published. The two samples are dependent, so these p-values are not valid.
    """
    return _consecutive_tests(data, with_pvalues=True)


@styled
def figure3(data: xr.Dataset) -> Figure:
    """The controlled system of Example 5.2. K-S statistics between the same paths at consecutive
    times, for each coordinate.
    """
    return _consecutive_tests(data, with_pvalues=False)


def _consecutive_tests(tests: xr.Dataset, with_pvalues: bool) -> Figure:
    rows = ["statistic", "pvalue"] if with_pvalues else ["statistic"]
    figure, axes = panels(len(rows), size=(6, 2.4) if with_pvalues else (5, 3.6), sharex=True)
    for axis, name in zip(axes, rows, strict=True):
        for i, variable in enumerate(tests["variable"].values):
            keys = {"linestyle": _DASHES[i], "linewidth": 1, "label": symbol(variable)}
            axis.plot(tests["time"], tests[name][:, i], **keys)
        axis.set(ylabel="K-S statistic" if name == "statistic" else "$p$-value", ylim=(0, 1.03))
    if with_pvalues:
        axes[1].axhline(0.05, color=GUIDE, linestyle=":", label="5% level")
    titles(axes, ["Distance between consecutive times", "Published test"])
    shared_legend(figure)
    axes[-1].set_xlabel("$t = ih$")
    caption(figure, _counts(tests))
    return figure


@styled
def figure4(data: xr.Dataset) -> Figure:
    """The controlled system of Example 5.2. The density at t = 4, as a Gaussian kernel estimate
    with Scott's bandwidth.
    """
    figure, (axis,) = panels(size=(5.6, 4.4), subplot_kw={"projection": "3d"})
    x, y = np.meshgrid(data["x"], data["y"], indexing="ij")
    drawn = axis.plot_surface(
        x,
        y,
        data["density"].values,
        cmap="viridis",
        rcount=61,
        ccount=61,
        linewidth=0,
        antialiased=False,
    )
    axis.set(xlabel="$x_1$", ylabel="$x_2$")
    axis.locator_params(nbins=5)
    axis.view_init(28, -55)
    label = f"Empirical density (95% half-width up to {Z95 * float(data['density_se'].max()):.2g})"
    figure.colorbar(drawn, shrink=0.7, pad=0.08, label=label)
    caption(figure, f"At t = {data.attrs['time']:g}. {_counts(data)}")
    return figure


@styled
def procedures(tests: xr.Dataset) -> Figure:
    """The published K-S procedure beside a test against independent, settled paths: (a) the mean,
    in its 95% interval, (b) the statistics and (c) their p-values. Dashed vertical
    lines show when each test first passes the dotted 5% level. In two dimensions, the published
    procedure is shown for the worse coordinate, and the valid test is Fasano and Franceschini's.
    """
    figure, (means, statistic, pvalue) = panels(3, size=(6.6, 2.2), sharex=True)
    t = tests["time"]
    for i, variable in enumerate(tests["variable"].values):
        mean, error = tests["mean"][:, i], tests["mean_se"][:, i]
        means.plot(t, mean, color="k", linestyle=_DASHES[i], label=f"Mean of {symbol(variable)}")
        means.fill_between(t, mean - Z95 * error, mean + Z95 * error, color="0.8")
        means.axhline(tests["settled_mean"][i], color=GUIDE, linewidth=0.6, label="Long-run value")
    for colour, name, label, values, p in [
        (
            COLOURS[1],
            "published",
            "Published: same paths, one step later",
            tests["statistic"].max("variable"),
            tests["pvalue"].min("variable"),
        ),
        (
            COLOURS[0],
            "valid",
            "Valid: independent settled paths",
            tests["valid_statistic"],
            tests["valid_pvalue"],
        ),
    ]:
        burn_in = float(tests[f"{name}_burn_in"])
        statistic.plot(t, values, color=colour, label=f"{label}; first passes at $t = {burn_in:g}$")
        pvalue.plot(t, p, color=colour, linewidth=0.9)
        for axis in means, statistic, pvalue:
            axis.axvline(burn_in, color=colour, linestyle="--", linewidth=0.8)
    pvalue.axhline(tests.attrs["level"], color=GUIDE, linestyle=":")
    means.set_ylabel("Mean")
    statistic.set_ylabel("K-S statistic")
    pvalue.set(xlabel="$t$", ylabel="$p$-value")
    titles([means, statistic, pvalue], ["Ensemble mean", "Test statistics", "Significance"])
    shared_legend(figure, 2)
    caption(figure, _counts(tests, {"over the tested and the settled ensemble": tests}))
    return figure


@styled
def second_moments(settling: Sequence[xr.Dataset]) -> Figure:
    """The second moment of Example 5.2 without control, with the printed controller, and for the
    printed controlled system: (a) all three, and (b) those that settle. Bars are 95% intervals.
    """
    figure, axes = panels(1, 2, (3.9, 3.6))
    horizon = min(float(data["time"][-1]) for data in settling)
    labels = "Printed system", "No control", "Printed controller"
    for i, (label, data) in enumerate(zip(labels, settling, strict=True)):
        second = data.sel(power=2, time=slice(horizon))
        label = f"{label} ({int(data['failed'][0, -1]):,} of {data.attrs['paths']:,} paths failed)"
        views = [second, second.sel(time=slice(horizon / 6, None))]
        for axis, view in zip(
            axes[: 1 + (data.attrs["verdict"] == "stationary")], views, strict=False
        ):
            error_bars(
                axis, view["time"], view["moment"], Z95 * view["moment_se"], label=label, **look(i)
            )
    log_axis(axes[0])
    for axis in axes:
        axis.set(xlabel="$t$", ylabel=r"$\mathrm{E}\,|X_t|^2$")
    titles(axes, ["All variants", "Variants that settle"])
    shared_legend(figure, 2)
    return figure


@styled
def delay(rows: Sequence[dict[str, Any]]) -> Figure:
    """Example 5.2 with a controller that acts on the state a time τ earlier: its long-run (a) means
    and (b) variances, with 95% intervals. Shaded stripes show where it does not settle.
    """
    return draw_sweep(rows, ["x1", "x2"], (f"Linear theory: {LINEAR_LIMIT:.3f}", LINEAR_LIMIT))


@styled
def schemes(laws: Sequence[xr.Dataset], costs: xr.Dataset) -> Figure:
    """W₁ from each bundled scheme's invariant law to that of Example 5.1, both computed without
    sampling, against (a) h and (b) processor time. A point is missing where too many paths blow up
    for the scheme to have a law. Euler, truncated Euler and projected Euler nearly coincide in (a).
    Bars are numerical errors, and slopes are between the two finest steps.
    """
    figure, axes = panels(1, 2, (4.2, 5.4), sharey=True)
    for i, row in enumerate(laws):
        cost = 1e9 * costs["cost"].sel(scheme=row["scheme"].item(), h=row["h"])
        slope = row["slope"].item()
        label = row["label"].item() + ("" if np.isnan(slope) else f"; slope {slope:.2f}")
        for axis, x in zip(axes, (row["h"], cost), strict=True):
            error_bars(
                axis, x, row["distance"], row["distance_error"], label=label, **scheme_look(i)
            )
    guides(axes[0], laws[0]["distance"] / 3, [1, 2])
    for axis, base, name in zip(axes, (2, 10), ("$h$", COST), strict=True):
        log_axis(axis, "x", base)
        log_axis(axis)
        axis.set_xlabel(name)
    axes[0].set_ylabel(r"$W_1(\hat\pi_h, \pi)$")
    titles(axes, ["Error against step size", "Error against cost"])
    shared_legend(figure, 3)
    return figure
