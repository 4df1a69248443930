"""All that a study learns from its ensembles at one step size."""

from collections.abc import Sequence

import xarray as xr

from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.accuracy.law_records import distances_from_ensembles, law_of
from ergosde.study.accuracy.weak import measure_halving


def analyse_step(
    runs: Sequence[Ensemble],
    reference: Sequence[Ensemble],
    exact: xr.Dataset,
    exponents: Sequence[float],
) -> xr.Dataset:
    """Errors against the reference and, where π is known, the baseline's distances from it.

    Args:
        runs: For each scheme, from the baseline on, one ensemble for each seed.
    """
    data = compare_with_reference(runs, reference)
    halving = measure_halving(runs[:: len(reference)], reference[0])
    data.update(halving.reindex(scheme=data["scheme"].values))
    if law := law_of(exact):
        sampled = distances_from_ensembles(runs[: len(reference)], law, exponents)
        data = data.merge(sampled, combine_attrs="no_conflicts")
    return data
