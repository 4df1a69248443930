"""The settled ensemble's density."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ergosde.learned.law import LearnedLaw
from ergosde.plots.style import COLOURS, caption, not_drawn, note_figure, panels, styled


@styled
def density(settling: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The density of the settled paths, pooled over the starts, at a fine step. Bands are two
    standard errors. In one and two dimensions, the solution of the stationary Fokker–Planck
    equation is drawn over it.
    """
    if "density" not in settling or not summary["stationary"]:
        return not_drawn(summary)
    data = settling
    d = data.sizes["variable"]
    figure = _side_by_side(data) if d <= 2 and data["collapsed"].sum() == 0 else _corner(data)
    failed, paths = int(data["failed"][:, -1].sum()), data.attrs["paths"] * data.sizes["start"]
    when = (
        "Over the last period, to " * ("period" in summary)
        + f"t = {float(data['time'][-1]):g}, h = {data.attrs['h']:g}"
    )
    mixed = "" if summary.get("simulation_settled", True) else ", which have not mixed"
    caption(figure, f"{when}; {paths:,} paths ({failed:,} failed){mixed}")
    return figure


@styled
def learned(settling: xr.Dataset, learned: xr.Dataset, summary: dict[str, Any]) -> Figure:
    """The marginals of the learned density, over those of the settled paths. The paths keep the
    bias of their step, and the learned density does not.
    """
    if "refusal" in learned.attrs:
        return note_figure(learned.attrs["refusal"])
    if "density" not in settling:
        return not_drawn(summary)
    law = LearnedLaw.from_dataset(learned)
    columns = min(4, law.dimension)
    figure, axes = panels(-(-law.dimension // columns), columns, (2.7, 2.4))
    for i, name in enumerate(law.variables):
        data = settling.isel(variable=i).drop_vars("exact", errors="ignore")
        _marginal(axes[i], data)
        x = np.linspace(data["edges"].values[0], data["edges"].values[-1], 201)
        axes[i].plot(x, law.marginal_pdf(i, x), color=COLOURS[1], linewidth=1.1, label="Learned")
        axes[i].set(xlabel=name, ylabel="" if i % columns else "Density")
    for axis in axes[law.dimension :]:
        axis.remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    caption(figure, f"{law.form.capitalize()}; L¹ error at most about {law.error:.2g}")
    return figure


def _marginal(axis: Any, data: xr.Dataset) -> None:
    value, error, edges = (data[name].values for name in ("density", "density_se", "edges"))
    if data["collapsed"]:
        axis.text(0.5, 0.5, "A point", ha="center", transform=axis.transAxes)
        return
    band = {"baseline": value - 2 * error, "fill": True, "alpha": 0.3}
    axis.stairs(value + 2 * error, edges, color=COLOURS[0], **band)
    axis.stairs(value, edges, color=COLOURS[0], label="Simulated ± 2 standard errors")
    if "exact" in data:
        axis.plot(
            data["points"], data["exact"], color=COLOURS[1], linewidth=1.1, label="Fokker–Planck"
        )
    axis.set_ylim(0, 1.3 * (value + 2 * error).max())


def _pair(axis: Any, data: xr.Dataset, pair: int) -> Any:
    x, y = data["pair_edges"].values[data["pair_variables"].values[pair]]
    return axis.pcolormesh(x, y, data["pair_density"].values[pair].T, cmap="Blues", rasterized=True)


def _side_by_side(data: xr.Dataset) -> Figure:
    names = data["variable"].values
    figure, axes = panels(1, 1, (5, 3.4)) if len(names) == 1 else panels(1, 3, (3.4, 3))
    for i, name in enumerate(names):
        _marginal(axes[i], data.isel(variable=i))
        axes[i].set(xlabel=name, ylabel="Density")
    axes[0].legend(loc="upper right")
    if len(names) == 2:
        figure.colorbar(_pair(axes[2], data, 0), label="Simulated density")
        axes[2].set(xlabel=names[0], ylabel=names[1])
        if "exact_pair" in data:
            lines = axes[2].contour(
                *data["points"].values,
                data["exact_pair"].values.T,
                5,
                colors=COLOURS[1],
                linewidths=0.9,
            )
            axes[2].clabel(lines, fontsize=6)
            axes[2].legend([Line2D([], [], color=COLOURS[1])], ["Fokker–Planck"], loc="upper right")
    return figure


def _corner(data: xr.Dataset) -> Figure:
    """Marginals on the diagonal and pairs below it, darker where denser."""
    d = int(data["pair_variables"].max()) + 1
    side = max(1.05, 5 / d)
    figure, (frame,) = panels(size=(side * d, side * d))
    frame.remove()
    figure.set_layout_engine("none")  # Solving for the layout of 55 panels takes seconds.
    margin = 0.7 / (side * d)
    grid = figure.add_gridspec(
        d, d, left=margin, bottom=margin, right=0.98, top=1 - 0.6 * margin, wspace=0.08, hspace=0.08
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
            ruler.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            ruler.set_label_text(name) if shown else ruler.set_ticks([])
    handles, labels = axis.get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="upper right",
        bbox_to_anchor=(0.95, 0.9),
        title="Diagonal: marginals\nBelow: pairs, darker where denser",
    )
    return figure
