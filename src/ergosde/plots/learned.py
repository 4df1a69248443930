"""A learned density on its own."""

from matplotlib.figure import Figure

from ergosde.learned.law import LearnedLaw
from ergosde.plots.style import caption, panels, styled


@styled
def marginals(law: LearnedLaw) -> Figure:
    columns = min(4, law.dimension)
    figure, axes = panels(-(-law.dimension // columns), columns, (2.6, 2.2))
    for i, x in enumerate(law.axes(201)):
        axes[i].plot(x, law.marginal_pdf(i, x))
        axes[i].set(xlabel=law.variables[i], ylabel="" if i % columns else "Density", ylim=0)
    for axis in axes[law.dimension :]:
        axis.remove()
    caption(figure, f"Learned marginals; L¹ error at most about {law.error:.2g}")
    return figure
