"""Histograms of a settled ensemble, beside the exact density where it is known."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.simulation.store import Ensemble

BINS, PAIR_BINS = 60, 30
MAX_PAIRED = 10
"""Pairs are formed among the first ten variables."""


def tail_index(sample: Array) -> tuple[float, float]:
    """Hill's estimate of the order at which moments become infinite, from the outer 1%."""
    count = len(sample) // 100
    largest = np.sort(abs(sample - np.median(sample, axis=0)), axis=0)[-count - 1 :]
    with np.errstate(all="ignore"):
        index = np.fmin.reduce(1 / np.log(largest[1:] / largest[0]).mean(axis=0), initial=np.inf)
    return float(index), float(index / count**0.5)


def estimate_densities(
    ensembles: Sequence[Ensemble], collapsed: Any, exact: Any = None
) -> xr.Dataset:
    """Marginal and pair histograms over the central 99.8% of each variable.

    They are normalised by the whole sample, so they stand beside a density without rescaling.
    """
    sample = survivors(np.vstack([each.read(each.paths, -1) for each in ensembles]))
    n, d = sample.shape
    low, high = np.quantile(sample, [0.001, 0.999], axis=0)
    pad = np.maximum(0.05 * (high - low), 1e-12 * abs(high) + 1e-100)
    low, high = np.maximum(low, sample.min(axis=0) + pad) - pad, high + pad
    edges, coarse = (np.linspace(low, high, bins + 1).T for bins in (BINS, PAIR_BINS))
    counts = np.array([np.histogram(x, e)[0] for x, e in zip(sample.T, edges, strict=True)])
    scale = n * np.diff(edges)
    index, index_se = tail_index(sample[:, ~np.asarray(collapsed)])
    data = xr.Dataset(
        {
            "edges": (("variable", "edge"), edges),
            "density": (("variable", "bin"), counts / scale),
            "density_se": (("variable", "bin"), np.sqrt(counts * (1 - counts / n)) / scale),
            "scale": np.linalg.norm(np.diff(np.quantile(sample, [0.1587, 0.8413], axis=0), axis=0))
            / 2,
            "tail_index": index,
            "tail_index_se": index_se,
        },
        {"variable": ensembles[0].variables},
    )
    if pairs := list(combinations(range(min(d, MAX_PAIRED)), 2)):
        tables = [
            np.histogram2d(sample[:, i], sample[:, j], (coarse[i], coarse[j]))[0]
            / (n * np.outer(np.diff(coarse[i]), np.diff(coarse[j])))
            for i, j in pairs
        ]
        data["pair_edges"] = ("variable", "pair_edge"), coarse
        data["pair_density"] = ("pair", "first_bin", "second_bin"), np.array(tables)
        data["pair_variables"] = ("pair", "side"), np.array(pairs)
    if exact is not None:
        x = np.linspace(low, high, 161).T
        marginals = [exact.pdf(x[0])] if d == 1 else [exact.marginal_pdf(i, x[i]) for i in (0, 1)]
        data["points"] = ("variable", "point"), x
        data["exact"] = ("variable", "point"), np.array(marginals)
        if d == 2:
            plane = np.stack(np.meshgrid(*x, indexing="ij"), axis=-1)
            data["exact_pair"] = ("first_point", "second_point"), exact.pdf(plane)
    return data
