"""The errors of schemes at one step size, against a reference on the same Brownian paths."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.estimates.batches import BATCHES, LineDistance, batch_sums, jackknife
from ergosde.model.domain import centre_and_spread, embedded, wrapped
from ergosde.model.sites import shown_of
from ergosde.schemes import DEFAULT
from ergosde.simulation.store import Ensemble
from ergosde.simulation.store.base import ShownSites

CHUNK_VALUES = 2**19
MAX_LOST = 0.01
"""The errors of a scheme that loses a larger share of paths say nothing of its bias."""
RUNAWAY = 1e6
"""A path this many times further out than any of the reference's has blown up, though finite."""


def _chunks(ensembles: Sequence[Ensemble]) -> Iterator[Array]:
    """States (time, path, variable) by ranges of paths that do not depend on the sharding."""
    for shards in ensembles:
        size = max(4096, CHUNK_VALUES // (len(shards.times) * shards.dimension))
        for begin in range(0, len(shards.paths), size):
            yield shards.read(shards.paths[begin : begin + size])


class _Errors:
    """Running sums over the pairs of paths of which both survive."""

    def __init__(self, pilot: Array, reach: float, times: Array, periods: Array) -> None:
        d = pilot.shape[1]
        circular = centre_and_spread(pilot, periods)[0] if periods.any() else 0
        self.centre = np.where(periods > 0, circular, np.median(pilot, axis=0))
        self.reach, self.periods = reach, periods
        self.distance = LineDistance(embedded(pilot, periods))
        self.paths = self.failed = self.runaway = 0
        self.count, self.gap = np.zeros((2, BATCHES))
        self.squared = np.zeros((BATCHES, len(times)))
        self.late = times > times[-1] / 2
        self.first, self.second = np.zeros((2, BATCHES, d)), np.zeros((2, BATCHES, d, d))

    def add(self, x: Array, reference: Array) -> None:
        batch = (self.paths + np.arange(x.shape[1])) % BATCHES
        failed, runaway = np.isnan(x[-1, :, 0]), abs(x[-1]).max(axis=1) > RUNAWAY * self.reach
        self.paths += len(batch)
        self.failed += int(failed.sum())
        self.runaway += int(runaway.sum())
        kept = ~(failed | runaway | np.isnan(reference[-1, :, 0]))
        x, reference, batch = x[:, kept], reference[:, kept], batch[kept]
        squared = np.sum(wrapped(x - reference, self.periods) ** 2, axis=2)
        self.count += np.bincount(batch, minlength=BATCHES)
        self.gap += np.bincount(batch, np.sqrt(squared[-1]), BATCHES)
        self.squared += batch_sums(squared.T, batch)
        self.distance.add(*(embedded(each[-1], self.periods) for each in (x, reference)), batch)  # type: ignore[call-arg, arg-type]
        for side, sample in enumerate(
            wrapped(np.array([x[-1], reference[-1]]) - self.centre, self.periods)
        ):
            self.first[side] += batch_sums(sample, batch)
            for i, column in enumerate(sample.T):
                self.second[side, :, i] += batch_sums(sample * column[:, None], batch)

    def to_dataset(self) -> xr.Dataset:
        def covariance(first: Array, second: Array) -> Array:
            return second - np.outer(first, first)

        def shift(a: Array, aa: Array, b: Array, bb: Array) -> Array:
            return covariance(a, aa) - covariance(b, bb)

        own, other = (self.first[0], self.second[0]), (self.first[1], self.second[1])
        vector, matrix = ("variable",), ("variable", "other")
        estimates = {
            "strong": (("time",), jackknife(np.sqrt, self.count, self.squared)),
            "late": ((), jackknife(np.sqrt, self.count, self.squared[:, self.late].mean(axis=1))),
            "uniform": ((), jackknife(lambda s: np.sqrt(s.max()), self.count, self.squared)),
            "upper": ((), jackknife(np.asarray, self.count, self.gap)),
            "mean": (vector, jackknife(lambda mean: mean + self.centre, self.count, own[0])),
            "covariance": (matrix, jackknife(covariance, self.count, *own)),
            "mean_shift": (vector, jackknife(np.subtract, self.count, own[0], other[0])),
            "covariance_shift": (matrix, jackknife(shift, self.count, *own, *other)),
        }
        lower, lower_se, floor = self.distance.result(self.count)
        data = xr.Dataset({"lower": lower, "lower_se": lower_se, "floor": floor})
        for name, (dimensions, (value, error)) in estimates.items():
            data[name], data[f"{name}_se"] = (dimensions, value), (dimensions, error)
        counts = {"paths": self.paths, "failed": self.failed, "runaway": self.runaway}
        return data.assign(counts | {"pairs": int(self.count.sum())})


def compare_with_reference(runs: Sequence[Ensemble], reference: Sequence[Ensemble]) -> xr.Dataset:
    """Errors and moments along ``scheme``, whose last entry is the reference itself.

    ``strong`` is the root-mean-square distance between paired paths, ``late`` is the same over
    the second half of the run, and ``uniform`` is its largest value, if the saved times begin at
    the first step. At the final time, ``lower`` is W₁ between projections (W₁ itself if d = 1),
    with its sampling ``floor``, and ``upper`` is the mean distance between paired paths.
    ``…_shift`` is a moment less the reference's.

    Args:
        runs: For each scheme, one ensemble for each seed, in the order of the reference's seeds.
    """
    groups: dict[str, list[Ensemble]] = {}
    reference = list(map(ShownSites, reference))
    for shards in map(ShownSites, runs):
        groups.setdefault(shards.attributes["scheme"], []).append(shards)
    groups["reference"] = list(reference)
    first = reference[0]
    pilot = first.read(first.paths[:4096], -1)
    pilot = pilot[~np.isnan(pilot[:, 0])]
    pilot = pilot if len(pilot) else np.atleast_2d(first.attributes["x0"])
    reach = max(abs(pilot).max(), np.max(np.abs(first.attributes["x0"])))
    errors = []
    periods = shown_of(first.run.symbolic).periods
    for ensembles in groups.values():
        # What BEM or the baseline does is what the model does. Any other scheme may run away.
        is_trusted = ensembles[0].run.scheme in (first.run.scheme, DEFAULT)
        errors.append(_Errors(pilot, np.inf if is_trusted else reach, first.times, periods))
        with np.errstate(over="ignore", invalid="ignore"):
            for pair in zip(_chunks(ensembles), _chunks(reference), strict=True):
                errors[-1].add(*pair)
    data = xr.concat([each.to_dataset() for each in errors], "scheme")
    if first.times[0] > 1.5 * runs[0].attributes["h"]:
        data.update(data[["uniform", "uniform_se"]] * np.nan)
    names = first.variables
    coordinates = {"scheme": list(groups), "time": first.times, "variable": names, "other": names}
    steps = {"h": runs[0].attributes["h"], "reference_h": first.attributes["h"]}
    on_line = int(first.run.dimension == 1 and not periods.any())
    return data.assign_coords(coordinates | steps).assign_attrs(
        model=first.attributes["model"], on_line=on_line, has_angles=int(periods.any())
    )
