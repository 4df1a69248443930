"""Importing this loads what nearly every job needs, for ``graph.worker`` to do it once."""

from importlib import import_module
from io import BytesIO

import xarray as xr

from ergosde.model.sde import Model
from ergosde.plots.catalogue import FIGURES
from ergosde.plots.style import note_figure

_TASKS = "pilot conditions ensembles means summary sweep"
_TASKS += " longrun.long_run accuracy.one_step accuracy.rates"

for name in _TASKS.split():
    import_module(f"ergosde.study.{name}")
for plot in FIGURES.values():
    import_module(f"ergosde.{plot.function.partition(':')[0]}")
for name in "graph.jobs", "model.reader", "report.page", "report.front_page":
    import_module(f"ergosde.{name}")
for name in "netCDF4", "platformdirs":
    import_module(name)

# SymPy, xarray and Matplotlib load much of themselves on first use.
Model("x", "x - x^3/2", "sqrt(1 + x^2)").drift_jacobian_at([1.0])
xr.backends.list_engines()
xr.Dataset({"y": ("x", [1.0])}, {"x": [0.0]}).astype(float)
_figure = note_figure("")
_figure.text(0, 0, r"$W_1 = 10^{-1}$")
for kind in "png", "pdf":
    _figure.savefig(BytesIO(), format=kind)
