"""The worker's program: load what nearly every job needs, once, and then serve jobs."""

import gc
import pkgutil
import socket
import sys
from contextlib import suppress
from io import BytesIO
from tempfile import TemporaryDirectory

import ergosde
from ergosde import ErgosdeError, files, job
from ergosde.fingerprint import dependencies
from ergosde.graph import worker


def preload() -> None:
    """Import the package, and use the libraries that load on first use."""
    for module in pkgutil.walk_packages(ergosde.__path__, "ergosde."):
        if not any(part in module.name for part in (".cli", ".kernel.", "__main__")):
            __import__(module.name)
        dependencies(module.name)  # A job's stamp is then that of the code which was loaded.
    for name in "netCDF4", "ot", "platformdirs", "psutil", "scipy.stats":
        __import__(name)

    import xarray as xr

    from ergosde.answers.base import Answer
    from ergosde.plots.style import note_figure

    kinds = [Answer]
    for kind in kinds:
        kind.model_rebuild()
        kinds += kind.__subclasses__()
    model = ergosde.Model("x", "x - x^3/2", "sqrt(1 + x^2)")
    model.drift_jacobian_at([1.0])
    xr.backends.list_engines()
    with suppress(ErgosdeError):  # Each job will meet the same fault, and report it.
        data = ergosde.simulate(model, 0, 0.125, 1, 1, threads=1)
        with TemporaryDirectory(prefix="ergosde-") as folder:
            files.write_dataset(f"{folder}/first.nc", data)
            files.read_dataset(f"{folder}/first.nc")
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
