"""What halving a step changes in each long-run mean, from time averages on shared noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimates.means.columns import Quantity, sums_of
from ergosde.model.domain import centre_and_spread
from ergosde.model.sde import Model
from ergosde.simulation.engine import available_threads, integrate
from ergosde.simulation.store import Ensemble

WORK = 2**24
"""For one scheme and step, in steps of all variables together, and at most 8 times this."""
FEWEST_PATHS, MOST_PATHS = 32, 2048
SAMPLES = 256
"""Each path is sampled about this often in a horizon."""
SPREADING = 100
"""Growth of the spread in the second half of a run, beyond any that a rare well could cause."""
_FIRST_PATH = 2**58


def quantity_names(model: Model) -> list[str]:
    moments = [f"{kind} of {name}" for kind in ("mean", "variance") for name in model.variables]
    return [*moments, *model.observables]


def _is_spreading(reference: Ensemble, cloud: Array) -> bool:
    """Whether the paths are still flying apart, so that they have no long-run means to compare."""
    before = survivors(
        reference.read(reference.paths[:MOST_PATHS], (len(reference.times) - 1) // 2)
    )
    now, then = (np.ptp(np.quantile(x, [0.1, 0.9], axis=0), axis=0) for x in (cloud, before))
    return bool(np.any((now > SPREADING * then) & ~reference.run.symbolic.periods.astype(bool)))


def measure_halving(runs: Sequence[Ensemble], reference: Sequence[Ensemble]) -> xr.Dataset:
    """``halving`` is each quantity at h less the same at h/2, by scheme.

    Paths go on from the reference's last states. They get a quarter of its horizon to adapt, and
    are then averaged over at least one.

    Args:
        runs: One for each scheme.
    """
    runs, reference = runs[:: len(reference)], reference[0]
    model, d = reference.run.symbolic, reference.dimension
    texts = list(model.source().get("observables", {}).values())
    quantities: list[Quantity] = [*([i] for i in range(d)), *([i, i] for i in range(d)), *texts]
    table = np.full((2, len(runs), len(quantities)), np.nan)
    cloud = survivors(reference.read(reference.paths[:MOST_PATHS], -1))
    is_usable = len(cloud) > FEWEST_PATHS and not _is_spreading(reference, cloud)
    for k, run in enumerate(each.run for each in runs if is_usable):
        with np.errstate(all="ignore"):
            centre, spread = centre_and_spread(cloud, model.periods)
        work = WORK * min(8, d) / (3 * run.steps * replace(run, ratio=1).step_work)
        paths = int(np.clip(work // 4, FEWEST_PATHS, MOST_PATHS))
        burn, length = run.steps // 4 + 1, int(max(1, work / paths) * run.steps)
        if model.period:
            length = round(np.ceil(length * run.h / model.period) * model.period / run.h)
        every, means = 1 if model.period else max(1, run.steps // SAMPLES), []
        for split in 1, 2:
            saves = split * np.array([burn, burn + length])
            part = replace(run, h=run.h / split, steps=int(saves[1]), ratio=2 // split, radius=None)
            # A forced model is summed at every step, since the sum over its phase has an error too.
            stride = every * (1 if model.period else split)
            sums = sums_of(model, quantities, centre.tolist(), spread.tolist(), stride)
            x0, threads = np.resize(cloud, (paths, d)), available_threads()
            found = integrate(part.prepared(), x0, _FIRST_PATH, saves, sums=sums, threads=threads)
            means.append(found.sums[1, :, : len(quantities)] / np.diff(saves // stride))
        pairs = np.array(means)[:, np.isfinite(np.add(*means)).all(axis=1)]
        if pairs.shape[1] >= 0.99 * paths:
            with np.errstate(all="ignore"):
                # The variance is E z² − (E z)², which is linearised for its error.
                first = pairs[..., :d].mean(axis=1, keepdims=True)
                pairs[..., d : 2 * d] -= first * (2 * pairs[..., :d] - first)
                changes = (pairs[0] - pairs[1]) * [*spread, *spread**2, *[1] * len(texts)]
                floor = 1e-10 * np.array([*spread, *spread**2, *abs(pairs[0, :, 2 * d :]).mean(0)])
                table[:, k] = changes.mean(axis=0), changes.std(axis=0, ddof=1) / paths**0.5 + floor
    grid, schemes = ("scheme", "quantity"), [each.attributes["scheme"] for each in runs]
    return xr.Dataset(
        {"halving": (grid, table[0]), "halving_se": (grid, table[1])},
        {"scheme": schemes, "quantity": quantity_names(model)},
        {"model": reference.attributes["model"]},
    )
