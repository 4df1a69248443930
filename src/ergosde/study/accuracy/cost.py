"""The processor time that a scheme takes on this machine."""

import time
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from ergosde.simulation.engine import integrate
from ergosde.simulation.store import Ensemble

REPEATS = 5


def measure_costs(
    settled: Ensemble, schemes: list[str], thetas: list[float], steps: list[float]
) -> xr.Dataset:
    """Time each scheme at each h: the seconds for one settled path to cover a unit of time."""
    x = settled.read(settled.paths[: 32 if settled.run.is_large else 2048], -1)
    x = np.where(np.isnan(x), settled.run.symbolic.state_from(settled.attributes["x0"]), x)
    model, rows, count = settled.attributes["model"], [], max(8, 512 // x.shape[1])
    for h, (scheme, theta) in product(map(float, steps), zip(schemes, thetas, strict=True)):
        run = replace(settled.run, scheme=scheme, theta=theta, h=h, steps=count).prepared()
        seconds = []
        for _ in range(REPEATS + 1):  # The first call loads the kernel.
            before = time.thread_time()
            integrate(run, x, 0, np.array([run.steps]))
            seconds.append((time.thread_time() - before) / (len(x) * run.steps * run.h))
        row = xr.Dataset({"cost": np.median(seconds[1:]), "cost_spread": np.ptp(seconds[1:])})
        row = row.expand_dims(scheme=[run.method.name], h=[run.h])
        rows.append(row.assign(implicit=("scheme", [float(run.implicit_weight > 0)])))
    return xr.merge(rows, join="outer", compat="no_conflicts").assign_attrs(model=model)
