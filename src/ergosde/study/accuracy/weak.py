"""What halving each scheme's step changes in each long-run mean."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimates.means.columns import Quantity
from ergosde.estimates.means.halving import halve
from ergosde.estimates.means.tuning import bare_design
from ergosde.estimates.scales import Scales
from ergosde.model.sites import shown_of
from ergosde.schemes.choice import Method
from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.coupling import MAX_LOST

WORK = 2**24
"""For one scheme and step, in steps of all variables together, and at most 8 times this."""
FULL_PATHS, LEAST_SHARE = 2048, 1 / 8
"""A study that asks for fewer paths gets less of that work in proportion, down to this share."""
FEWEST_STATES, MOST_STATES = 32, 2048
"""Of the reference's last states, from which the paths go on."""
SPREADING = 100
"""Growth of the spread in the second half of a run, beyond any that a rare well could cause."""


def _is_spreading(reference: Ensemble, last: Array) -> bool:
    """Whether the paths are still flying apart, so that they have no long-run means to compare."""
    middle = int(reference.times.searchsorted(reference.times[-1] / 2))
    before = survivors(reference.read(reference.paths[:MOST_STATES], middle))
    now, then = (np.ptp(np.quantile(x, [0.1, 0.9], axis=0), axis=0) for x in (last, before))
    return bool(np.any((now > SPREADING * then) & ~reference.run.symbolic.periods.astype(bool)))


def measure_halving(
    runs: Sequence[Ensemble], reference: Sequence[Ensemble], paths: int | None = None
) -> xr.Dataset:
    """Find each quantity's long-run mean at h less the same at h/2, as ``halving``, by scheme.

    Paths go on from the first reference's last states. They get a quarter of its horizon to adapt,
    and are then averaged over at least two.

    Args:
        runs: For each scheme, one ensemble for each seed.
        paths: The study's own number of paths, if it gives one.
    """
    first, schemes = reference[0], [each.run for each in runs[:: len(reference)]]
    model = first.run.symbolic
    d = len(shown := shown_of(model))
    texts = list(model.source().get("observables", {}).values())
    quantities: list[Quantity] = [*([i] for i in range(d)), *([i, i] for i in range(d)), *texts]
    rates = {f"rate of {e.name}": k for k, e in enumerate(model.events) if e.trigger == "when"}
    quantities += rates.values()
    table = np.full((3, len(schemes), len(quantities)), np.nan)
    # Where no law gives an order, this one gets more work.
    share = 32 if model.events else d if model.dimension <= 2 else min(32, 3 * model.dimension)
    work = WORK * share * max(LEAST_SHARE, min(1, (paths or FULL_PATHS) / FULL_PATHS))
    last = survivors(first.read(first.paths[:MOST_STATES], -1))
    is_usable = len(last) >= FEWEST_STATES and not _is_spreading(first, last)
    for k, run in enumerate(schemes if is_usable else []):
        method, forgetting_time = Method(run.scheme, run.theta), 3 / 16 * first.times[-1]
        with np.errstate(all="ignore"):
            scales = Scales("settled", method, run.h, forgetting_time, [], last)
            design = bare_design(model, quantities, scales, run.seed)
            found = halve(design, work)
            # The variance is E z² − (E z)², where z is the standardised variable.
            rows, means = np.array([found.change, found.aliasing, found.error]), found.fine[:d]
            rows[:2, d : 2 * d] -= rows[:2, :d] * (2 * means + rows[:2, :d])
            rows[2, d : 2 * d] += 2 * abs(means) * rows[2, :d]
            units = [*design.spread, *np.square(design.spread), *[1] * (len(texts) + len(rates))]
            if found.lost <= MAX_LOST:
                table[:, k] = np.where(np.isfinite(rows[2]), rows * units, np.nan)
    names = [f"{kind} of {name}" for kind in ("mean", "variance") for name in shown.variables]
    grid = "scheme", "quantity"
    return xr.Dataset(
        {"halving": (grid, table[0]), "aliasing": (grid, table[1]), "halving_se": (grid, table[2])},
        {
            "scheme": [run.method.name for run in schemes],
            "quantity": [*names, *model.observables, *rates],
        },
        {"model": first.attributes["model"]},
    )
