"""A computed law on its own."""

import numpy as np
from matplotlib.figure import Figure

from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.law import PlaneLaw
from ergosde.plots.style import label_with, panels, shared_legend, step_text, styled


@styled
def draw_law(law: Law) -> Figure:
    figure, (axis,) = panels(size=(4.8, 3.4))
    if isinstance(law, LineLaw):
        low, high = law.edges[[0, -1]] if law.periods[0] else law.ppf([5e-4, 1 - 5e-4])
        x = np.linspace(low, high, 801)
        axis.plot(x, law.pdf(x), label="All regimes", color="k" if law.by_regime else None)
        for regime, (share, part) in law.by_regime.items():
            axis.plot(x, share * part.pdf(x), label=f"Regime {regime}")
        top = np.quantile(law.pdf(law.ppf(np.linspace(0.01, 0.99, 99))), 0.99)
        axis.set(ylabel="Density", ylim=(0, 1.1 * top))
        if law.by_regime:
            shared_legend(figure)
    else:
        assert isinstance(law, PlaneLaw)
        draws = law.sample(4000)
        low, high = np.quantile(draws, [5e-4, 1 - 5e-4], axis=0)
        x, y = np.linspace(low, high, 121).T
        density = law.pdf(np.stack(np.meshgrid(x, y), axis=-1))
        figure.colorbar(axis.contourf(x, y, density, 12, cmap="Blues"), label="Density")
        label_with(axis.yaxis, law.variables[1])
    label_with(axis.xaxis, law.variables[0])
    axis.set_title("The SDE's law" if law.h is None else f"The scheme's law at {step_text(law.h)}")
    return figure
