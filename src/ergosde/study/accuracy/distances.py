"""W_r to the SDE's law π: from a scheme's computed law, and from samples."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances import transport_line
from ergosde.distances.samples import as_sample, survivors
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.errors import ErgosdeError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.simulation.store import Ensemble
from ergosde.study.law_records import LawRecord

SAMPLE_SIZE = 1000
SAMPLES = 4
"""A Monte Carlo distance is the mean over this many samples."""
SAMPLE_TOLERANCE = 0.01
"""Each distance varies by tens of per cent between samples, so more digits would be wasted."""
LAW_TOLERANCE = 1e-4
"""For r < 1 between laws on the line, where each further digit doubles the work."""


def between_laws(chain: LawRecord, exact: LawRecord, exponents: list[float]) -> xr.Dataset:
    """Compute W_r(π̂_h, π) for each exponent r, by exact transport between the two laws."""
    law, target = chain.law, exact.law
    if law is None or target is None:
        return xr.Dataset(attrs=chain.data.attrs)

    def distance(r: float) -> tuple[float, float]:
        if 0 < r < 1 and isinstance(law, LineLaw) and isinstance(target, LineLaw):
            return transport_line.from_law(law, target, r, LAW_TOLERANCE)
        return wasserstein_estimate(law, target, r)

    found = _for_each_exponent("distance", distance, exponents)
    moments = [f"law_{name}{end}" for name in ("mean", "covariance") for end in ("", "_error")]
    found.update({name: chain.data[name].variable for name in ["law_leak", *moments]})
    return found.assign_attrs(model=chain.data.attrs["model"])


def from_ensembles(
    ensembles: Sequence[Ensemble], law: Law, exponents: Sequence[float]
) -> xr.Dataset:
    """``sample_distances`` for the first surviving paths at the final time."""
    ends = [
        each.read(each.paths[: 2 * SAMPLES * SAMPLE_SIZE], -1) for each in ensembles[: SAMPLES * 16]
    ]
    distances = sample_distances(survivors(np.vstack(ends)), law, exponents)
    return distances.assign_attrs(sample_size=SAMPLE_SIZE)


def sampling_floor(law: Law, exponents: Sequence[float]) -> xr.Dataset:
    """The distance at which a law's own samples lie from it."""
    floor = sample_distances(law.sample(SAMPLES * SAMPLE_SIZE), law, exponents)
    return floor.rename(sampled="sampled_floor", sampled_error="sampled_floor_error")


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
    rows, attributes = [], {}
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
