"""The mean and the variance at every site of a model's arrays."""

import numpy as np
import xarray as xr

from ergosde.model.domain import centre_and_spread, wrapped
from ergosde.simulation.store import Ensemble

PATHS = 1024


def measure_profiles(run: Ensemble) -> xr.Dataset:
    """From the second half of a long run, at its step. The errors are those of sampling alone.

    An angle's are those of its arc from its mean direction.
    """
    model, paths = run.run.symbolic, run.paths[:PATHS]
    last = run.read(paths, -1)
    alive, late = ~np.isnan(last[:, 0]), np.flatnonzero(run.times >= run.times[-1] / 2).tolist()
    centre, by_path = (
        centre_and_spread(last[alive], model.periods)[0],
        np.zeros((2, *last[alive].shape)),
    )
    for i in late:
        z = wrapped(run.read(paths, i)[alive] - centre, model.periods)
        by_path += np.array([z, z**2]) / len(late)
    shift = by_path[0].mean(axis=0)
    by_path[1] -= 2 * shift * by_path[0] - shift**2
    values, errors = by_path.mean(axis=1), by_path.std(axis=1) / alive.sum() ** 0.5
    found = {"mean": centre + shift, "variance": values[1]}
    found |= {"mean_se": errors[0], "variance_se": errors[1]}
    data = {f"profile_{key}": ("site", value) for key, value in found.items()}
    return xr.Dataset(data, {"site": list(model.variables)})
