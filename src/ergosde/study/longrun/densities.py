"""Histograms of a settled ensemble, beside the exact density where it is known."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.model.sites import shown_of
from ergosde.simulation.store import Ensemble
from ergosde.simulation.store.base import ShownSites
from ergosde.study.longrun.times import Judged, phase_steps

BINS, PAIR_BINS = 60, 30
MAX_PAIRED = 10
"""Pairs are formed among the first ten variables."""


def moments_of_parts(samples: Sequence[Array]) -> dict[str, Array]:
    """The mean and the variance, with standard errors, in each phase or regime: (part, d)."""
    rows = []
    for x in (x if len(x) > 1 else np.full((2, x.shape[1]), np.nan) for x in samples):
        terms = np.array([x, (x - x.mean(axis=0)) ** 2])
        rows.append([*terms.mean(axis=1), *terms.std(axis=1) / len(x) ** 0.5])
    names = "mean", "variance", "mean_se", "variance_se"
    return dict(zip(names, np.swapaxes(rows, 0, 1), strict=True))


def by_regime(ensembles: Sequence[Ensemble], count: int) -> list[Array]:
    """The last states of the surviving paths in each regime."""
    last = np.vstack([ShownSites(each).read(each.paths, -1) for each in ensembles])
    which = np.concatenate([each.field("regime", each.paths, -1) for each in ensembles])
    return [survivors(last[which == r]) for r in range(count)]


def _parts(kind: str, samples: Sequence[Array], edges: Array) -> xr.Dataset:
    """The density and the moments in each phase, or in each regime."""
    counts = [[np.histogram(*each)[0] for each in zip(x.T, edges, strict=True)] for x in samples]
    sizes = np.array([len(x) if len(x) > 1 else np.nan for x in samples])
    found = moments_of_parts(samples) | {
        "density": counts / np.multiply.outer(sizes, np.diff(edges))
    }
    dimensions = kind, "variable", "bin"
    return xr.Dataset({f"{kind}_{key}": (dimensions[: v.ndim], v) for key, v in found.items()})


def _phases(ensembles: Sequence[Judged]) -> list[Array]:
    """The surviving paths' states at each phase of the last period, if there is one."""
    return [
        survivors(np.vstack([each.at_step("state", each.paths, step) for each in ensembles]))
        for step in phase_steps(ensembles[0].run)
    ]


def settled_sample(ensembles: Sequence[Judged]) -> Array:
    """The surviving paths' last states. Over a period, each counts once, at a phase of its own."""
    phases = _phases(ensembles)
    parts = [x[k :: len(phases)] for k, x in enumerate(phases)]
    return np.vstack(parts or [survivors(each.read(each.paths, -1)) for each in ensembles])


def _range(sample: Array, bounds: Any) -> Array:
    """The lower and the upper ends of the central 99.8% of each variable, with a margin."""
    low, high = np.quantile(sample, [0.001, 0.999], axis=0)
    pad = np.maximum(0.05 * (high - low), 1e-12 * abs(high) + 1e-100)
    low, high = np.maximum(low, sample.min(axis=0) + pad) - pad, high + pad
    return np.asarray(np.clip([low, high], *np.transpose(bounds)))


def estimate_densities(
    ensembles: Sequence[Judged], exact: Any = None, settled: bool = True
) -> xr.Dataset:
    """Marginal and pair histograms over the central 99.8% of each variable.

    They are normalised by the whole sample, so they stand beside a density without rescaling. If
    the paths have not settled, the exact density has a range of its own.
    """
    run, phases, sample = ensembles[0].run, _phases(ensembles), settled_sample(ensembles)
    shown = shown_of(run.symbolic)
    phases, sample = list(map(shown.of, phases)), shown.of(sample)
    n, d = sample.shape
    low, high = _range(sample, shown.bounds)
    edges, coarse = (np.linspace(low, high, bins + 1).T for bins in (BINS, PAIR_BINS))
    counts = np.array([np.histogram(x, e)[0] for x, e in zip(sample.T, edges, strict=True)])
    scale = n * np.diff(edges)
    data = xr.Dataset(
        {
            "edges": (("variable", "edge"), edges),
            "density": (("variable", "bin"), counts / scale),
            "density_se": (("variable", "bin"), np.sqrt(counts * (1 - counts / n)) / scale),
        },
        {"variable": shown.variables},
    )
    if phases:
        times = np.array(phase_steps(run)) * run.h
        data.update(_parts("phase", phases, edges).assign_coords(phase=times - times[0]))
    if regimes := run.symbolic.regimes:
        data.update(_parts("regime", by_regime(ensembles, regimes.count), edges))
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
        if not settled:
            low, high = _range(exact.sample(2**14, seed=1).reshape(-1, d), run.symbolic.bounds)
        x = np.linspace(low, high, 161).T
        marginals = [exact.pdf(x[0])] if d == 1 else [exact.marginal_pdf(i, x[i]) for i in (0, 1)]
        data["points"] = ("variable", "point"), x
        data["exact"] = ("variable", "point"), np.array(marginals)
        if regimes:
            laws = [exact.by_regime.get(r, (0, None))[1] for r in range(regimes.count)]
            data["regime_exact"] = (
                ("regime", "variable", "point"),
                [law.pdf(x) if law else np.nan * x for law in laws],
            )
        if d == 2:
            plane = np.stack(np.meshgrid(*x, indexing="ij"), axis=-1)
            data["exact_pair"] = ("first_point", "second_point"), exact.pdf(plane)
    return data
