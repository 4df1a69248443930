"""The settled ensemble's density."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ergosde.estimate import Z95
from ergosde.learned.law import LearnedLaw
from ergosde.plots.evolution import UNMIXED, ensembles_text
from ergosde.plots.learned import marginal_panels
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


@styled
def density(settling: xr.Dataset) -> Figure:
    """The density of the settled paths, pooled over the starts, at a fine step. Bands are 95%
    intervals. In one and two dimensions, the solution of the stationary Fokker–Planck
    equation is drawn over it, and the colour bar marks the levels of its contours. In more
    dimensions, marginals are on the diagonal and pairs below it, darker where denser. Paths that
    have not mixed are left out.
    """
    if "density" not in settling or not settling.attrs["stationary"]:
        return not_drawn(settling.attrs)
    if not settling.attrs["simulation_settled"]:
        return _computed(settling) if "exact" in settling else note_figure(f"Not drawn. {UNMIXED}")
    data = settling
    d = data.sizes["variable"]
    figure = _side_by_side(data) if d <= 2 and data["collapsed"].sum() == 0 else _corner(data)
    when = "Over the last period, to" if json.loads(data.attrs["model"]).get("period") else "At"
    caption(
        figure,
        f"{when} t = {number(float(data['time'][-1]), digits=4)}. {ensembles_text(data)}",
    )
    return figure


@styled
def learned(settling: xr.Dataset, learned: xr.Dataset) -> Figure:
    """The marginals of the learned density, over those of the settled paths. The paths keep the
    bias of their step, and the learned density does not.
    """
    if "refusal" in learned.attrs:
        return note_figure(learned.attrs["refusal"])
    if "density" not in settling:
        return not_drawn(settling.attrs)
    if not settling.attrs["simulation_settled"]:
        return note_figure(f"Not drawn. {UNMIXED}")
    law = LearnedLaw.from_dataset(learned)
    figure, axes = marginal_panels(names := settling["variable"].values.tolist())
    for name, axis in zip(names, axes, strict=True):
        data = settling.sel(variable=name).drop_vars("exact", errors="ignore")
        _marginal(axis, data)
        x = np.linspace(data["edges"].values[0], data["edges"].values[-1], 201)
        y = law.marginal_pdf(law.variables.index(name), x)
        axis.plot(x, y, color=COLOURS[1], linewidth=1.1, label="Learned")
    shared_legend(figure)
    caption(figure, f"{law.form.capitalize()}; L¹ error at most about {law.error:.2g}")
    return figure


def _computed(data: xr.Dataset) -> Figure:
    """The solution of the Fokker–Planck equation alone."""
    names = data["variable"].values
    figure, axes = panels(1, 1, (5, 3.7)) if len(names) == 1 else panels(1, 2, (3.4, 3.3))
    for axis, name, x, y in zip(axes, names, data["points"], data["exact"], strict=True):
        axis.plot(x, y, color=COLOURS[1], linewidth=1.1)
        label_with(axis.xaxis, name)
        axis.set(ylabel="Density", ylim=(0, None))
    if len(names) == 2:
        titles(axes, [f"Marginal of {symbol(name)}" for name in names])
    caption(figure, f"From the Fokker–Planck equation. {UNMIXED}")
    return figure


def _marginal(axis: Any, data: xr.Dataset) -> None:
    value, error, edges = (data[name].values for name in ("density", "density_se", "edges"))
    if data["collapsed"]:
        axis.text(0.5, 0.5, "A point", ha="center", transform=axis.transAxes)
        return
    band = {"baseline": value - Z95 * error, "fill": True, "alpha": 0.3}
    axis.stairs(value + Z95 * error, edges, color=COLOURS[0], **band)
    axis.stairs(value, edges, color=COLOURS[0], label="Simulated, with 95% intervals")
    if "exact" in data:
        axis.plot(
            data["points"], data["exact"], color=COLOURS[1], linewidth=1.1, label="Fokker–Planck"
        )
    axis.set_ylim(0, 1.15 * (value + Z95 * error).max())


def _pair(axis: Any, data: xr.Dataset, pair: int) -> Any:
    x, y = data["pair_edges"].values[data["pair_variables"].values[pair]]
    if data["pair_density"][pair].isnull().all():  # Only the first variables have their pairs.
        axis.text(0.5, 0.5, "Not stored", ha="center", transform=axis.transAxes)
    return axis.pcolormesh(x, y, data["pair_density"].values[pair].T, cmap="Blues", rasterized=True)


def _side_by_side(data: xr.Dataset) -> Figure:
    names = data["variable"].values
    figure, axes = panels(1, 1, (5, 3.7)) if len(names) == 1 else panels(1, 3, (3.4, 3.3))
    for i, name in enumerate(names):
        _marginal(axes[i], data.isel(variable=i))
        label_with(axes[i].xaxis, name)
        axes[i].set_ylabel("Density")
    if len(names) == 2:
        bar = figure.colorbar(
            _pair(axes[2], data, 0), label="Simulated density", format=FuncFormatter(number)
        )
        label_with(axes[2].xaxis, names[0])
        label_with(axes[2].yaxis, names[1])
        if "exact_pair" in data:
            grid, exact = data["points"].values, data["exact_pair"].values.T
            bar.add_lines(axes[2].contour(*grid, exact, 5, colors=COLOURS[1], linewidths=0.9))
        titles(axes, [*(f"Marginal of {symbol(name)}" for name in names), "Joint density"])
    shared_legend(figure)
    return figure


def _corner(data: xr.Dataset) -> Figure:
    """Marginals on the diagonal and pairs below it, darker where denser."""
    d = int(data["pair_variables"].values.max(initial=0)) + 1
    side = max(1.05, 6 / d)
    figure, (frame,) = panels(size=(side * d, side * d))
    frame.remove()
    figure.set_layout_engine("none")  # Solving for the layout of 55 panels takes seconds.
    margin = 0.9 / (side * d)
    grid = figure.add_gridspec(
        d,
        d,
        left=margin,
        bottom=margin,
        right=0.98,
        top=1 - 0.75 * margin,
        wspace=0.08,
        hspace=0.08,
    )
    pairs = {(int(j), int(i)): k for k, (i, j) in enumerate(data["pair_variables"].values)}
    names, edges = data["variable"].values, data["edges"].values
    for row, column in [*pairs, *((i, i) for i in range(d))]:
        axis = figure.add_subplot(grid[row, column])
        if row == column:
            _marginal(axis, data.isel(variable=row))
        else:
            _pair(axis, data, pairs[row, column])
        axis.set_xlim(edges[column, 0], edges[column, -1])
        for ruler, shown, name in (
            (axis.xaxis, row == d - 1, names[column]),
            (axis.yaxis, column == 0, names[row] if row else "Density"),
        ):
            if shown:
                # A tick at the end of a panel would collide with the next panel's.
                low, high = ruler.get_view_interval()
                inset = 0.08 * (high - low)
                ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
                ruler.set_ticks([x for x in ticks if low + inset <= x <= high - inset])
                ruler.set_major_formatter(number)
                label_with(ruler, name)
            else:
                ruler.set_ticks([])
        axis.tick_params("x", labelrotation=45, labelsize="small")
        axis.tick_params("y", labelsize="small")
    symbols = [symbol(name) for name in names]
    has_room = max(map(len, symbols)) <= 6 * side
    titles(figure.axes[-d:], symbols if has_room else [""] * d)
    shared_legend(figure, 1, loc="upper right", bbox_to_anchor=(0.98, 1 - 0.75 * margin))
    return figure
