"""All that a study learns from its ensembles at one step size."""

from collections.abc import Sequence

import xarray as xr

from ergosde.schemes.choice import Method
from ergosde.simulation.one_step import inconsistency
from ergosde.simulation.run import Run
from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.accuracy.distances import from_ensembles
from ergosde.study.law_records import LawRecord


def _labels(runs: Sequence[Run]) -> list[str]:
    """Where two schemes share a label, their names tell them apart."""
    labels = [str(Method(run.scheme, run.theta)) for run in runs]
    return [
        label if labels.count(label) == 1 else f"{label} ({run.method.name})"
        for label, run in zip(labels, runs, strict=True)
    ]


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
    schemes = [each.run for each in runs[:: len(reference)]]
    data["consistent"] = "scheme", [*(not inconsistency(run) for run in schemes), True]
    data.coords["label"] = "scheme", [*_labels(schemes), "reference"]
    if exact.law:
        sampled = from_ensembles(runs[: len(reference)], exact.law, exponents)
        data = data.merge(sampled, combine_attrs="no_conflicts")
    return data
