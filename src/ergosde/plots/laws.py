"""A computed law, on its own or against data."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.distances.samples import as_sample
from ergosde.errors import ErgosdeError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.law import PlaneLaw
from ergosde.plots.style import COLOURS, label_with, panels, shared_legend, step_text, styled

TAIL = 5e-4
"""The share of a law, or of data, that may lie beyond each end of an axis."""
MOST_POINTS = 2000
"""More points than this would hide the contours."""
BINS = 10, 200
"""The fewest and the most bins: fewer show no shape, and more are too thin to see."""


@styled
def draw_law(law: Law, data: ArrayLike | None = None) -> Figure:
    points = None if data is None else _points(law, data)
    figure, (axis,) = panels(size=(4.8, 3.4))
    if isinstance(law, LineLaw):
        _draw_line(axis, law, None if points is None else points[:, 0])
    else:
        assert isinstance(law, PlaneLaw)
        _draw_plane(axis, law, points)
    if points is not None or (isinstance(law, LineLaw) and law.by_regime):
        shared_legend(figure)
    label_with(axis.xaxis, law.variables[0])
    axis.set_title("The SDE's law" if law.h is None else f"The scheme's law at {step_text(law.h)}")
    return figure


def _points(law: Law, data: ArrayLike) -> Array:
    """The data as points (n, d), with each angle on the law's own turn of its circle."""
    points = as_sample(data, "data").copy()
    if points.shape[1] != law.dimension:
        wanted = "(n,) or (n, 1)" if law.dimension == 1 else f"(n, {law.dimension})"
        raise ErgosdeError(
            f"data has shape {np.shape(data)}, but the law is that of "
            f"{' and '.join(law.variables)}. Pass points of shape {wanted}."
        )
    for i in np.flatnonzero(law.periods).tolist():
        start = _start_of_circle(law, i)
        points[:, i] = start + (points[:, i] - start) % law.periods[i]
    return points


def _start_of_circle(law: Law, i: int) -> float:
    if isinstance(law, LineLaw):
        return float(law.edges[0])
    assert isinstance(law, PlaneLaw)
    return law.solution.grid.intervals[i].low


def _span(values: Array) -> tuple[Array, Array]:
    """The range of data, but for its far tails. Of 2,000 values or fewer, none is left out."""
    return (
        np.quantile(values, TAIL, axis=0, method="lower"),
        np.quantile(values, 1 - TAIL, axis=0, method="higher"),
    )


def _draw_line(axis: Any, law: LineLaw, values: Array | None) -> None:
    low, high = law.edges[[0, -1]] if law.periods[0] else law.ppf([TAIL, 1 - TAIL])
    x = np.linspace(low, high, 801)
    top = np.quantile(law.pdf(law.ppf(np.linspace(0.01, 0.99, 99))), 0.99)
    if values is not None:
        first, last = (low, high) if law.periods[0] else _span(values)
        edges = _bin_edges(values, first, last, law.spread)
        heights = np.histogram(values, edges)[0] / (len(values) * np.diff(edges))
        axis.stairs(heights, edges, fill=True, color="0.8", label=f"Data, n = {len(values):,}")
        x = np.union1d(x, np.linspace(min(low, first), max(high, last), 801))
        top = max(top, heights.max())
    label, colour = ("All regimes", "k") if law.by_regime else ("Law", None)
    axis.plot(x, law.pdf(x), label=label, color=colour)
    for regime, (share, part) in law.by_regime.items():
        axis.plot(x, share * part.pdf(x), label=f"Regime {regime}")
    axis.set(ylabel="Density", ylim=(0, 1.1 * top))


def _bin_edges(values: Array, low: Any, high: Any, scale: float) -> Array:
    """Equal bins, by the finer of Rice's rule and Freedman and Diaconis's, which suits tails."""
    if high - low <= 1e-9 * max(abs(low), scale):
        return np.array([low - scale / BINS[0], high + scale / BINS[0]])
    quartiles = np.ptp(np.quantile(values, [0.25, 0.75]))
    count = len(values) ** (1 / 3) * max(2, (high - low) / (2 * quartiles) if quartiles else 0)
    return np.linspace(low, high, int(np.clip(count, *BINS)) + 1)


def _draw_plane(axis: Any, law: PlaneLaw, points: Array | None) -> None:
    low, high = np.quantile(law.sample(4000), [TAIL, 1 - TAIL], axis=0)
    x, y = np.linspace(low, high, 121).T
    if points is not None:
        shown = points[:: math.ceil(len(points) / MOST_POINTS)]
        label = f"Data, n = {len(points):,}"
        if len(shown) < len(points):
            label = f"Data, thinned evenly to {len(shown):,} of {len(points):,} points"
        axis.scatter(*shown.T, s=3, color=COLOURS[1], linewidths=0, label=label, zorder=2)
        # The law keeps its own fine grid, however far away the data are.
        first, last = np.minimum(low, shown.min(axis=0)), np.maximum(high, shown.max(axis=0))
        x, y = map(np.union1d, (x, y), np.linspace(first, last, 41).T)
    density = law.pdf(np.stack(np.meshgrid(x, y), axis=-1))
    axis.figure.colorbar(axis.contourf(x, y, density, 12, cmap="Blues"), label="Density")
    label_with(axis.yaxis, law.variables[1])
