"""The paper's procedures on small ensembles, and a valid K-S test to set beside its own."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from ergosde.arrays import Array
from ergosde.distances.ks import ks_test
from ergosde.distances.samples import as_sample, survivors
from ergosde.simulation.store import Ensemble

LEVEL = 0.05
"""The level at which a test is said to pass first."""


def sample_at(shards: Ensemble, time: float) -> Array:
    """The surviving paths at a saved time."""
    (index,) = np.flatnonzero(shards.times == time)
    return as_sample(survivors(shards.read(shards.paths, int(index))), f"the state at t = {time}")


def _counts(*ensembles: Ensemble) -> dict[str, float]:
    failed = sum(len(each.paths) - len(sample_at(each, each.times[-1])) for each in ensembles)
    return {"paths": len(ensembles[0].paths), "failed": failed, "h": ensembles[0].attributes["h"]}


def kernel_densities(samples: Mapping[float, tuple[Ensemble, float]], name: str) -> xr.Dataset:
    """Gaussian kernel estimates with Scott's bandwidth, and their pointwise standard errors.

    Args:
        samples: For each value of the coordinate ``name``, a 1-D ensemble and a time.
    """
    kernels = [stats.gaussian_kde(sample_at(*source)[:, 0]) for source in samples.values()]
    pooled = np.concatenate([kernel.dataset[0] for kernel in kernels])
    low, high = np.quantile(pooled, [0.002, 0.998])
    x = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 500)
    density = np.array([kernel(x) for kernel in kernels])
    effective = [[2 * kernel.n * (np.pi * kernel.covariance.item()) ** 0.5] for kernel in kernels]
    variables = {"density": density, "density_se": np.sqrt(density / effective)}
    return xr.Dataset(
        {key: ((name, "x"), value) for key, value in variables.items()},
        {name: list(samples), "x": x},
        _counts(*dict.fromkeys(shards for shards, _ in samples.values())),
    )


def kernel_surface(early: Ensemble, time: float) -> xr.Dataset:
    """Estimate the density in two dimensions at one time, with Scott's bandwidth."""
    sample = sample_at(early, time)
    kernel = stats.gaussian_kde(sample.T)
    x, y = (sample.mean(axis=0) + np.linspace(-4, 4, 61)[:, None] * sample.std(axis=0)).T
    density = kernel(np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1))).reshape(61, 61)
    effective = 4 * np.pi * kernel.n * np.linalg.det(kernel.covariance) ** 0.5
    variables = {"density": density, "density_se": np.sqrt(density / effective)}
    return xr.Dataset(
        {key: (("x", "y"), value) for key, value in variables.items()},
        {"x": x, "y": y},
        _counts(early) | {"time": time},
    )


def consecutive_tests(early: Ensemble, count: int) -> xr.Dataset:
    """K-S tests between t = ih and (i + 1)h for i < count, per variable, on the same paths."""
    states = [survivors(x) for x in early.read(early.paths, slice(count + 1))]
    tests = [
        [ks_test(a, b) for a, b in zip(states[i].T, states[i + 1].T, strict=True)]
        for i in range(count)
    ]
    variables = {
        name: (("time", "variable"), [[getattr(test, name) for test in row] for row in tests])
        for name in ("statistic", "pvalue")
    }
    coordinates = {"time": early.times[:count], "variable": early.variables}
    return xr.Dataset(variables, coordinates, _counts(early))


def _first_pass(pvalue: xr.DataArray) -> float:
    passing = pvalue["time"].values[pvalue.values > LEVEL]
    return float(passing[0]) if len(passing) else np.nan


def compare_procedures(
    published: xr.Dataset, early: Ensemble, long: Sequence[Ensemble]
) -> xr.Dataset:
    """Add to ``consecutive_tests`` a test of each time against an independent, settled ensemble.

    ``…_burn_in`` is the first time at which a procedure passes, and ``mean`` shows how far the
    ensemble then still is from ``settled_mean``.
    """
    end = sample_at(long[0], long[0].times[-1])
    samples = [sample_at(early, time) for time in published["time"].values]
    tests = [ks_test(x, end, permutations=199, seed=i) for i, x in enumerate(samples)]
    data = published.assign(
        valid_statistic=("time", [test.statistic for test in tests]),
        valid_pvalue=("time", [test.pvalue for test in tests]),
        mean=(("time", "variable"), [x.mean(axis=0) for x in samples]),
        mean_se=(("time", "variable"), [stats.sem(x) for x in samples]),
        settled_mean=("variable", end.mean(axis=0)),
        settled_mean_se=("variable", stats.sem(end)),
    )
    data["published_burn_in"] = _first_pass(data["pvalue"].min("variable"))
    data["valid_burn_in"] = _first_pass(data["valid_pvalue"])
    return data.assign_attrs(_counts(early, long[0]), level=LEVEL)


def densities_by_time(early: Ensemble, times: Sequence[float]) -> xr.Dataset:
    """Estimate one ensemble's density at several times."""
    data = kernel_densities({time: (early, time) for time in times}, "time")
    return data.assign_attrs(title=f"From {early.attributes['x0']:g}")


def densities_by_start(long: Sequence[Ensemble]) -> xr.Dataset:
    """Estimate the density at the end of the run from each start."""
    end = long[0].times[-1]
    data = kernel_densities({each.attributes["x0"]: (each, end) for each in long}, "x0")
    return data.assign_attrs(title=f"t = {end:g}")
