"""Computed laws as a study stores them: with moments and distances, or a reason for having none."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances import transport_line
from ergosde.distances.samples import as_sample, survivors
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.errors import ErgosdeError, NoInvariantLawError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.stationary import law_from_dataset, stationary_law
from ergosde.model.sde import Model
from ergosde.simulation.store import Ensemble

SAMPLE_SIZE = 1000
SAMPLES = 4
"""A Monte Carlo distance is the mean over this many samples."""
SAMPLE_TOLERANCE = 0.01
"""Each distance varies by tens of per cent between samples, so more digits would be wasted."""


def law_of(record: xr.Dataset) -> Law | None:
    return None if "refusal" in record.attrs else law_from_dataset(record)


def record_law(
    model: Model, h: float | None, exponents: Sequence[float], exact: xr.Dataset | None = None
) -> xr.Dataset:
    """π, or BEM's π̂_h with its ``law_distance`` to the exact law. A refusal is stored, not raised.

    π comes with the ``floor``: the distance at which its own samples lie from it.
    """
    try:
        if exact is not None and "refusal" in exact.attrs:
            raise ErgosdeError(exact.attrs["refusal"])
        law = stationary_law(model, h)
        record = law.to_dataset()
        moments = {"mean": (law.mean(), law.error.mean), "covariance": (law.cov(), law.error.cov)}
    except ErgosdeError as error:
        refusal = {"refusal": str(error), "no_law": int(isinstance(error, NoInvariantLawError))}
        return xr.Dataset(attrs=refusal | {"model": json.dumps(model.to_dict())})
    for name, (value, uncertainty) in moments.items():
        dimensions = ("variable", "other")[: value.ndim]
        record[f"law_{name}"] = dimensions, value
        record[f"law_{name}_error"] = dimensions, uncertainty
    record["law_leak"] = law.leak
    record["law_tail_index"] = getattr(law, "tail_index", np.nan)
    record.attrs["model"] = json.dumps(model.to_dict())
    target = law if exact is None else law_from_dataset(exact)
    if exact is None:
        draws = law.sample(SAMPLES * SAMPLE_SIZE)
        extra = sample_distances(draws, law, exponents).rename(
            sampled="floor", sampled_error="floor_error"
        )
    else:

        def distance(r: float) -> tuple[float, float]:
            found = wasserstein_estimate(law, target, r)
            return found.value, found.error

        extra = _for_each_exponent("law_distance", distance, exponents)
    return record.merge(extra, combine_attrs="no_conflicts")


def distances_from_ensembles(
    ensembles: Sequence[Ensemble], law: Law, exponents: Sequence[float]
) -> xr.Dataset:
    """``sample_distances`` for the first surviving paths at the final time."""
    ends = [
        each.read(each.paths[: 2 * SAMPLES * SAMPLE_SIZE], -1) for each in ensembles[: SAMPLES * 16]
    ]
    distances = sample_distances(survivors(np.vstack(ends)), law, exponents)
    return distances.assign_attrs(sample_size=SAMPLE_SIZE)


def sample_distances(sample: Array, law: Law, exponents: Sequence[float]) -> xr.Dataset:
    """W_r from samples of ``SAMPLE_SIZE`` paths to the law: the mean and its error.

    That is the standard error plus the numerical one.
    In two dimensions the law is itself sampled, since transport to its density takes seconds.
    """
    count = min(SAMPLES, len(sample) // SAMPLE_SIZE)

    def of_part(part: Array, seed: int, r: float) -> tuple[float, float]:
        if isinstance(law, LineLaw):
            points = as_sample(part, "sample")[:, 0]
            return transport_line.from_law(law, points, r, SAMPLE_TOLERANCE)
        return wasserstein_estimate(part, law.sample(SAMPLE_SIZE, seed), r)

    def distance(r: float) -> tuple[float, float]:
        if count < 2:
            raise ErgosdeError(f"A Monte Carlo distance needs {2 * SAMPLE_SIZE:,} paths.")
        parts = enumerate(np.split(sample[: count * SAMPLE_SIZE], count), 1)
        values, errors = np.transpose([of_part(part, seed, r) for seed, part in parts])
        return float(values.mean()), float(values.std(ddof=1) / count**0.5 + errors.mean())

    return _for_each_exponent("sampled", distance, exponents)


def _for_each_exponent(
    name: str, compute: Callable[[float], tuple[float, float]], exponents: Sequence[float]
) -> xr.Dataset:
    rows: list[Any] = []
    attributes = {}
    for r in exponents:
        try:
            with np.errstate(invalid="ignore"):
                rows.append(compute(r))
        except ErgosdeError as error:
            rows.append((np.nan, np.nan))
            attributes[f"{name}_refusal"] = str(error)
    value, uncertainty = np.transpose(rows)
    variables = {name: ("r", value), f"{name}_error": ("r", uncertainty)}
    return xr.Dataset(variables, {"r": np.array(exponents, dtype=float)}, attributes)
