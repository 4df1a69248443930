"""A learned density on its own."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from ergosde.learned.law import LearnedLaw
from ergosde.plots.style import caption, label_with, panels, styled, symbol, titles


def marginal_panels(variables: Sequence[str]) -> tuple[Figure, Any]:
    """A labelled panel for the density of each variable, four to a row."""
    count, columns = len(variables), min(4, len(variables))
    figure, axes = panels(-(-count // columns), columns, (2.7, 2.6) if count > 1 else (5, 3.7))
    for i, name in enumerate(variables):
        label_with(axes[i].xaxis, name)
        axes[i].set_ylabel("" if i % columns else "Density")
    for axis in axes[count:]:
        axis.remove()
    if count > 1:
        titles(axes, [f"Marginal of {symbol(name)}" for name in variables])
    return figure, axes[:count]


@styled
def marginals(law: LearnedLaw) -> Figure:
    figure, axes = marginal_panels(law.variables)
    for i, x in enumerate(law.axes(201)):
        axes[i].plot(x, law.marginal_pdf(i, x))
        axes[i].set_ylim(0)
    caption(figure, f"Learned marginals; L¹ error at most about {law.error:.2g}")
    return figure
