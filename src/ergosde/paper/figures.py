"""Figures in the manner of the paper's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergosde.paper.beyond import LINEAR_LIMIT
from ergosde.plots.style import (
    COLOURS,
    GUIDE,
    caption,
    error_bars,
    log_axis,
    look,
    panels,
    styled,
)
from ergosde.plots.sweep import draw_sweep

_DASHES = ["-", "--", "-.", ":", (0, (5, 1))]


def _counts(data: xr.Dataset) -> str:
    return f"{data.attrs['paths']:,} paths ({data.attrs['failed']} failed), h = {data.attrs['h']:g}"


@styled
def densities(by_time: xr.Dataset, by_start: xr.Dataset) -> Figure:
    """Example 5.1. Left: densities at five times from x₀ = 5. Right: densities at t = 90 from three
    starts, on independent noise. Gaussian kernel estimates with Scott's bandwidth.
    """
    figure, axes = panels(1, 2)
    for axis, data, symbol in zip(axes, (by_time, by_start), ("t", "x_0"), strict=True):
        name = str(data["density"].dims[0])
        for i, value in enumerate(data[name].values):
            density, error = data["density"][i], data["density_se"][i]
            label = f"${symbol} = {value:g}$"
            axis.plot(data["x"], density, color=COLOURS[i], linestyle=_DASHES[i], label=label)
            axis.fill_between(
                data["x"],
                density - error,
                density + error,
                color=COLOURS[i],
                alpha=0.15,
                linewidth=0,
            )
        axis.set(xlabel="$x$", ylabel="Empirical density", ylim=(0, None))
        axis.set_title(f"{data.attrs['title']}; {_counts(data)}", fontsize=8)
        axis.legend(title="± 1 standard error", title_fontsize=7.5)
    return figure


@styled
def figure2(tests: xr.Dataset) -> Figure:
    """Example 5.1. The K-S statistic and p-value between the same paths at consecutive times, as
    published. The two samples are dependent, so these p-values are not valid.
    """
    return _consecutive_tests(tests, with_pvalues=True)


@styled
def figure3(tests: xr.Dataset) -> Figure:
    """The controlled system of Example 5.2. K-S statistics between the same paths at consecutive
    times, for each coordinate.
    """
    return _consecutive_tests(tests, with_pvalues=False)


def _consecutive_tests(tests: xr.Dataset, with_pvalues: bool) -> Figure:
    rows = ["statistic", "pvalue"] if with_pvalues else ["statistic"]
    figure, axes = panels(len(rows), size=(6, 2.2) if with_pvalues else (5, 3.2), sharex=True)
    for axis, name in zip(axes, rows, strict=True):
        for i, variable in enumerate(tests["variable"].values):
            axis.plot(
                tests["time"], tests[name][:, i], linestyle=_DASHES[i], linewidth=1, label=variable
            )
        axis.set(ylabel="K-S statistic" if name == "statistic" else "$p$-value", ylim=(0, 1.03))
    if with_pvalues:
        axes[1].axhline(0.05, color=GUIDE, linestyle=":", label="5% level")
        axes[1].legend(loc="center right")
    axes[0].legend(title="$t = ih$ against $(i + 1)h$", title_fontsize=7.5)
    axes[-1].set_xlabel("$t = ih$")
    caption(figure, _counts(tests))
    return figure


@styled
def surface(data: xr.Dataset) -> Figure:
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
    label = f"Empirical density (standard error up to {float(data['density_se'].max()):.2g})"
    figure.colorbar(drawn, shrink=0.7, pad=0.08, label=label)
    caption(figure, f"t = {data.attrs['time']:g}; {_counts(data)}")
    return figure


@styled
def procedures(tests: xr.Dataset) -> Figure:
    """The published K-S procedure beside a test against independent, settled paths, with the time
    at which each first passes at 5%. In two dimensions, the published procedure is shown for the
    worse coordinate, and the valid test is Fasano and Franceschini's.
    """
    figure, (means, statistic, pvalue) = panels(3, size=(6.4, 1.9), sharex=True)
    t = tests["time"]
    for i, variable in enumerate(tests["variable"].values):
        mean, error = tests["mean"][:, i], tests["mean_se"][:, i]
        means.plot(t, mean, color="k", linestyle=_DASHES[i], label=f"Mean of {variable}")
        means.fill_between(t, mean - 2 * error, mean + 2 * error, color="0.8")
        means.axhline(
            tests["settled_mean"][i],
            color=GUIDE,
            linewidth=0.6,
            label=None if i else "Long-run value",
        )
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
    pvalue.axhline(tests.attrs["level"], color=GUIDE, linestyle=":", label="5% level")
    means.set_ylabel("Mean")
    statistic.set_ylabel("K-S statistic")
    pvalue.set(xlabel="$t$", ylabel="$p$-value")
    for axis in means, statistic:
        axis.legend(loc="upper right")
    pvalue.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
    caption(figure, _counts(tests))
    return figure


@styled
def second_moments(studies: Mapping[str, xr.Dataset]) -> Figure:
    """The second moment of Example 5.2 without control, with the printed controller, and for the
    printed controlled system.
    """
    figure, axes = panels(1, 2)
    horizon = min(float(data["time"][-1]) for data in studies.values())
    for i, (label, data) in enumerate(studies.items()):
        second = data.sel(power=2, time=slice(horizon))
        label = f"{label} ({int(data['failed'][0, -1])} of {data.attrs['paths']:,} failed)"
        views = [second, second.sel(time=slice(horizon / 6, None))]
        for axis, view in zip(
            axes[: 1 + (data.attrs["verdict"] == "stationary")], views, strict=False
        ):
            error_bars(
                axis, view["time"], view["moment"], view["moment_se"], label=label, **look(i)
            )
    log_axis(axes[0])
    for axis, title in zip(axes, ("All variants", "Those that settle, close up"), strict=True):
        axis.set(xlabel="$t$", ylabel=r"$\mathrm{E}\,|X_t|^2$", title=title)
    axes[0].legend()
    return figure


@styled
def delay(rows: Sequence[dict[str, Any]]) -> Figure:
    """Example 5.2 with a controller that acts on the state a time τ earlier: its long-run means and
    variances, with 95% intervals. Marks at the top show where it does not settle.
    """
    figure = draw_sweep(rows, ["$x_1$", "$x_2$"])
    for axis in figure.axes:
        label = f"Linear theory: {LINEAR_LIMIT:.3f}"
        axis.axvline(LINEAR_LIMIT, color=GUIDE, linestyle="--", linewidth=0.9, label=label)
        axis.set_xlabel(r"$\tau$")
        axis.legend()
    return figure
