"""All that a study learns from its ensembles at one step size."""

from collections.abc import Sequence

import xarray as xr

from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.accuracy.distances import from_ensembles
from ergosde.study.law_records import LawRecord


def compare(
    runs: Sequence[Ensemble],
    reference: Sequence[Ensemble],
    halving: xr.Dataset,
    exact: LawRecord,
    exponents: list[float],
) -> xr.Dataset:
    """Measure each scheme's errors against the reference, and Monte Carlo distances from π.

    Args:
        runs: For each scheme, from the study's own on, one ensemble for each seed.
    """
    data = compare_with_reference(runs, reference)
    data.update(halving.reindex(scheme=data["scheme"].values))
    if exact.law:
        sampled = from_ensembles(runs[: len(reference)], exact.law, exponents)
        data = data.merge(sampled, combine_attrs="no_conflicts")
    return data
