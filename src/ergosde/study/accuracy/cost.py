"""The processor time that a scheme takes on this machine."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run
from ergosde.simulation.store import Ensemble

REPEATS = 5


def measure_costs(ensembles: Sequence[Ensemble], settled: Ensemble) -> xr.Dataset:
    """Seconds for one path to cover a unit of time, by scheme and h, from a settled state."""
    x = settled.read(settled.paths[:2048], -1)
    x = np.where(np.isnan(x), settled.attributes["x0"], x)
    model, rows = settled.attributes["model"], []
    for shards in ensembles:
        run: Run = replace(shards.run, steps=max(8, 512 // x.shape[1]), ratio=1)
        seconds = []
        for _ in range(REPEATS + 1):  # The first call loads the kernel.
            before = time.thread_time()
            integrate(run, x, 0, np.array([run.steps]))
            seconds.append((time.thread_time() - before) / (len(x) * run.steps * run.h))
        row = xr.Dataset({"cost": np.median(seconds[1:]), "cost_spread": np.ptp(seconds[1:])})
        rows.append(row.expand_dims(scheme=[run.scheme], h=[run.h]))
    return xr.merge(rows, join="outer", compat="no_conflicts").assign_attrs(model=model)
