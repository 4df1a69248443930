"""Computed laws as a study stores them: with moments and distances, or a reason for having none."""

import json
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances import transport_line
from ergosde.distances.samples import as_sample, survivors
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.errors import ErgosdeError, ErgosdeWarning, EscapeError, NoInvariantLawError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.relaxation import rate_towards
from ergosde.laws.stationary import is_solvable, law_from_dataset, stationary_law
from ergosde.model.frame import inhabited, narrowed
from ergosde.model.sde import Model
from ergosde.schemes import DEFAULT
from ergosde.simulation.store import Ensemble

SAMPLE_SIZE = 1000
SAMPLES = 4
"""A Monte Carlo distance is the mean over this many samples."""
SAMPLE_TOLERANCE = 0.01
"""Each distance varies by tens of per cent between samples, so more digits would be wasted."""


def law_of(record: xr.Dataset) -> Law | None:
    return None if "refusal" in record.attrs else law_from_dataset(record)


def record_law(
    model: Model,
    h: float | None,
    exponents: Sequence[float],
    starts: list[list[float]] | None = None,
    exact: xr.Dataset | None = None,
    method: Sequence[Any] = (DEFAULT, 0.5),
    brief: bool = False,
) -> xr.Dataset:
    """π, or a scheme's π̂_h with its ``law_distance`` to π. A refusal is stored, not raised.

    If paths escape, these are the survivors' laws. Unless brief, π comes with its relaxation rate
    and the ``floor``: the distance at which its own samples lie from it.
    """
    described: dict[str, Any] = {"model": json.dumps(model.to_dict())}
    try:
        if exact is not None and "refusal" in exact.attrs:
            raise ErgosdeError(exact.attrs["refusal"])
        region = inhabited(model, starts) if is_solvable(model) else model
        keys = {"scheme": method[0], "theta": method[1]}
        with warnings.catch_warnings(action="ignore", category=ErgosdeWarning):  # Of the leak.
            if exact is not None:
                law = stationary_law(region, h, quasi=bool(exact["law_leak"]), **keys)
            else:
                law = _exact_law(region, described)
        record = law.to_dataset()
        moments = {"mean": (law.mean(), law.error.mean), "covariance": (law.cov(), law.error.cov)}
    except ErgosdeError as error:
        refusal = {"refusal": str(error), "no_law": int(isinstance(error, NoInvariantLawError))}
        return xr.Dataset(attrs=refusal | described | {"unsolvable": int(not is_solvable(model))})
    if sides := narrowed(model, region):
        described["region"] = sides
    for name, (value, uncertainty) in moments.items():
        dimensions = ("variable", "other")[: value.ndim]
        record[f"law_{name}"] = dimensions, value
        record[f"law_{name}_error"] = dimensions, uncertainty
    record["law_leak"] = law.leak
    record["law_tail_index"] = getattr(law, "tail_index", np.nan)
    record["lifetime_error"] = law.lifetime_error
    record.attrs |= described
    if model.regimes and h is None and isinstance(law, LineLaw) and np.isfinite(law.cov()).all():
        with suppress(ErgosdeError):  # The summary then gives each regime's simulated moments.
            record.update(_by_regime(law, model.regimes.count))
    if brief:
        return record
    if exact is not None:
        target = law_from_dataset(exact)
        extra = _for_each_exponent(
            "law_distance", lambda r: wasserstein_estimate(law, target, r), exponents
        )
    else:
        extra = sample_distances(law.sample(SAMPLES * SAMPLE_SIZE), law, exponents)
        extra = extra.rename(sampled="floor", sampled_error="floor_error")
        extra = extra.merge(_relaxation(region, law), combine_attrs="no_conflicts")
    return record.merge(extra, combine_attrs="no_conflicts")


def _by_regime(law: LineLaw, count: int) -> xr.Dataset:
    table = np.full((4, count, 1), np.nan)
    for r, (_, part) in law.by_regime.items():
        table[:, r] = part.mean(), part.error.mean, part.cov()[0], part.error.cov[0]
    names = "mean", "mean_se", "variance", "variance_se"
    rows = zip(names, table, strict=True)
    return xr.Dataset({f"regime_{name}": (("given", "variable"), row) for name, row in rows})


def _exact_law(model: Model, described: dict[str, Any]) -> Law:
    """π or, if paths escape, the survivors' law. That they do is noted, even if it is not found."""
    try:
        return stationary_law(model)
    except EscapeError as escape:
        described["escapes"] = 1
        try:
            return stationary_law(model, quasi=True)
        except ErgosdeError:
            raise escape from None


def _relaxation(model: Model, law: Law) -> xr.Dataset:
    try:
        model.require_plain("the relaxation rate")
        if law.leak:
            raise ErgosdeError("Paths escape, so the slowest rate is 1 / lifetime.")
        rate = rate_towards(model, law)
    except ErgosdeError as error:
        return xr.Dataset(attrs={"relaxation_refusal": str(error)})
    values = {"relaxation_rate": rate.value, "relaxation_rate_error": rate.error}
    return xr.Dataset(values, attrs={"continuous": 1} if rate.continuous else {})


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
        if law.periods.any():
            raise ErgosdeError("With an angle, W_r is computed only in one dimension.")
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
