"""The worker's program: load what nearly every job needs, once, and then serve jobs."""

import gc
import pkgutil
import socket
import sys
from io import BytesIO

import ergosde
from ergosde import job
from ergosde.graph import worker


def preload() -> None:
    """Import the package but for its compiler, and use the libraries that load on first use."""
    for module in pkgutil.walk_packages(ergosde.__path__, "ergosde."):
        if not any(part in module.name for part in (".cli", ".kernel.", "__main__")):
            __import__(module.name)
    for name in "netCDF4", "ot", "platformdirs", "psutil", "scipy.stats":
        __import__(name)

    import xarray as xr

    from ergosde.answers.base import Answer
    from ergosde.plots.style import note_figure

    kinds = [Answer]
    for kind in kinds:
        kind.model_rebuild()
        kinds += kind.__subclasses__()
    ergosde.Model("x", "x - x^3/2", "sqrt(1 + x^2)").drift_jacobian_at([1.0])
    xr.backends.list_engines()
    xr.Dataset({"y": ("x", [1.0])}, {"x": [0.0]}).astype(float)
    figure = note_figure("")
    figure.text(0, 0, r"$W_1 = 10^{-1}$")
    for suffix in "png", "pdf":
        figure.savefig(BytesIO(), format=suffix)


if __name__ == "__main__":
    gc.disable()  # As in worker.import_for_good.
    preload()
    gc.freeze()
    gc.enable()
    worker.serve(socket.socket(fileno=int(sys.argv[1])), job.main)
