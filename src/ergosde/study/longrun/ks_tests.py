"""Whether ensembles from several starts settle into one law, and when."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import kolmogi, kolmogorov

from ergosde.arrays import Array
from ergosde.distances.samples import ks_distance, survivors
from ergosde.estimate import CENTRAL, Estimate
from ergosde.estimates.batches import directions
from ergosde.estimates.scales.view import column_names, columns
from ergosde.estimates.tails import outer_index
from ergosde.laws.base import Law
from ergosde.schemes.choice import Method
from ergosde.simulation.store import Ensemble
from ergosde.simulation.store.base import ShownSites
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun.collapse import find_collapse
from ergosde.study.longrun.times import Judged

LEVEL = 1e-3
"""The chance that a settled ensemble is called unsettled, over all tests together."""
MIN_STEPS = 8


def halves(shards: Ensemble) -> tuple[range, range]:
    """Two independent sets of paths."""
    middle = len(shards.paths) // 2
    return shards.paths[:middle], shards.paths[middle:]


def ks_on_lines(a: Array, b: Array, lines: Array) -> tuple[float, float]:
    """The largest K-S statistic among projections, and its p-value with Bonferroni's correction."""
    if min(len(a), len(b), len(lines)) == 0:
        return np.nan, np.nan
    with np.errstate(over="ignore", invalid="ignore"):
        x, y = (np.sort(np.nan_to_num(lines @ sample.T)) for sample in (a, b))
    # One p-value serves all lines.
    statistic = max(map(ks_distance, x, y))
    size = len(a) * len(b) / (len(a) + len(b))
    return statistic, min(1.0, len(lines) * float(kolmogorov(statistic * size**0.5)))


def _own_lines(sample: Array) -> tuple[Array, Array]:
    """Directions for the sample in units of each variable's own size, and those sizes."""
    with np.errstate(all="ignore"):
        sizes = abs(sample - sample[:1]).mean(axis=0) if len(sample) else np.ones(sample.shape[1])
        sizes = np.where((sizes > 1e-290) & (sizes < np.inf), sizes, 1)
        return directions(sample / sizes), sizes


def _scale(sample: Array) -> float:
    """The length of the variables' half-widths, each of which holds as much as a normal law's."""
    if not len(sample):
        return np.nan
    with np.errstate(all="ignore"):
        widths = np.diff(np.quantile(sample, CENTRAL, axis=0), axis=0) / 2
        return float(np.linalg.norm(widths) or np.linalg.norm(sample.std(axis=0)))


def _departure_from_law(sample: Array, law: Law) -> tuple[float, float]:
    """A K-S test against the law, joined with a count of its draws beyond the sample's range.

    The count sees a missed well that holds too little mass for the K-S test. Each of the outermost
    points is equally likely to come from either sample, so k of the law's in a row has chance 2⁻ᵏ.
    """
    draws = law.sample(len(sample), seed=1)
    lines = np.divide(*_own_lines(draws))
    statistic, pvalue = ks_on_lines(sample, draws, lines)
    x, y = sample @ lines.T, draws @ lines.T
    beyond = max(np.sum(y > x.max(axis=0), axis=0).max(), np.sum(y < x.min(axis=0), axis=0).max())
    return statistic, min(1.0, 2 * pvalue, 4 * len(lines) * 0.5**beyond)


def _burn_in_by_column(ensembles: Sequence[Judged], level: float) -> Array:
    """For each variable and observable on its own, the time from which every start agrees with the
    first one's end; NaN if that is not so throughout the second half of the run."""
    model, times, first = ensembles[0].run.symbolic, ensembles[0].times, ensembles[0]
    end = columns(model, survivors(first.read(halves(first)[1], -1)))
    agrees = np.ones((len(times), end.shape[1]), dtype=bool)
    for each, i in product(ensembles, range(len(times))):
        sample = columns(model, survivors(each.read(halves(each)[0], i)))
        for k in range(end.shape[1]):
            pvalue = ks_on_lines(sample[:, [k]], end[:, [k]], np.eye(1))[1]
            agrees[i, k] &= pvalue > level / end.shape[1]
    since = np.logical_and.accumulate(agrees[::-1])[::-1]
    return np.where(since[times.searchsorted(times[-1] / 2)], times[since.argmax(axis=0)], np.nan)


def assess_settling(
    starts: Sequence[Ensemble], checks: xr.Dataset, chain: LawRecord | None = None
) -> xr.Dataset:
    """Test each start at each time against the end of the run, by Kolmogorov and Smirnov.

    ``statistic`` and ``pvalue`` compare with the first start's end, and ``own_pvalue`` with the
    start's own end, always on independent paths. The attribute ``finding``, which is about the
    surviving paths, is "stationary", "point", "unsettled", "starts_differ" or "trapped".

    Args:
        checks: From ``run_checks``.
        chain: The scheme's invariant law. Ensembles that agree with each other can still be
            trapped away from it.
    """
    ensembles, run, law = [Judged(each) for each in starts], starts[0].run, chain and chain.law
    shown = list(map(ShownSites, ensembles))
    model, times, d = run.symbolic, ensembles[0].times, shown[0].dimension
    ends = [survivors(each.extended(halves(each)[1], -1)) for each in ensembles]
    lines, sizes = _own_lines(ends[0][:, :d])
    collapse = find_collapse(model, ensembles, checks["later"].values, lines / sizes)
    # A law with a density rules a collapse out.
    collapsed = collapse.collapsed & (law is None)
    collapsed[d:] |= np.linalg.norm(lines[d:, collapsed[:d]], axis=1) > 0.5  # Those axes again.
    lines = np.pad(lines[~collapsed] * ~collapsed[:d] / sizes, ((0, 0), (0, ends[0].shape[1] - d)))
    if ends[0].shape[1] > d and not collapsed.any():
        lines = np.divide(*_own_lines(ends[0]))
    tests = np.full((2, len(ensembles), len(times), 2), np.nan)
    quantiles = np.full((len(ensembles), len(times), 3, d), np.nan)
    failed = np.zeros((len(ensembles), len(times)), dtype=int)
    for s, shards in enumerate(ensembles):
        for i in range(len(times)):
            state = shards.extended(shards.paths, i)
            failed[s, i] = np.isnan(state[:, 0]).sum()
            sample = survivors(state[: len(halves(shards)[0])])
            tests[:, s, i] = ks_on_lines(sample, ends[0], lines)
            if s and times[i] >= times[-1] / 2:
                tests[1, s, i] = ks_on_lines(sample, ends[s], lines)
            if len(sample):
                quantiles[s, i] = np.quantile(sample[:, :d], [0.1, 0.5, 0.9], axis=0)

    level, late = LEVEL / (tests[0, ..., 1].size + 1), times >= times[-1] / 2
    passed = tests[..., 1] > level
    settled_from = np.logical_and.accumulate(passed[0, :, ::-1], axis=1)[:, ::-1]
    burn_in = np.where(settled_from[:, -1], times[settled_from.argmax(axis=1)], np.nan)
    burn_in = np.maximum(burn_in, collapse.time * collapsed.any())
    paths = len(ensembles[0].paths)
    law_test = (
        _departure_from_law(ends[0][:, :d], law) if law and len(ends[0]) else (np.nan, np.nan)
    )
    if ensembles[0].attributes["steps"] < MIN_STEPS or min(map(len, ends)) < paths / 8:
        finding = "unsettled"
    elif collapsed[:d].all():
        finding = "point"
    elif not passed[1][:, late].all():
        finding = "unsettled"
    elif not passed[0][:, late].all():
        finding = "starts_differ"
    else:
        finding = "trapped" if law_test[1] < level else "stationary"

    last = survivors(np.vstack([each.read(each.paths, -1) for each in shown]))
    indices = (outer_index(x) for x in last.T[~collapsed[:d]] if len(x))
    index = min(indices, key=float, default=Estimate(np.inf, np.inf))
    grid = ("start", "time")
    resolution = kolmogi(level / max(1, len(lines))) * (4 / paths) ** 0.5
    data = xr.Dataset(
        {
            "x0": (("start", "variable"), [np.ravel(each.attributes["x0"]) for each in shown]),
            "statistic": (grid, tests[0, ..., 0]),
            "pvalue": (grid, tests[0, ..., 1]),
            "own_pvalue": (grid, np.where(late, tests[1, ..., 1], np.nan)),
            "failed": (grid, failed),
            "quantiles": ((*grid, "level", "variable"), quantiles),
            "burn_in": ("start", burn_in),
            "collapsed": ("variable", collapsed[:d]),
            "remaining": ("variable", (collapse.remaining * collapsed)[:d] * sizes),
            "degenerate": collapsed.any(),
            "resolution": resolution,
            "scale": _scale(ends[0][:, :d]),
            "law_statistic": law_test[0],
            "law_pvalue": law_test[1],
            "tail_index": index.value,
            "tail_index_se": index.error,
        },
        {"time": times, "variable": shown[0].variables, "level": [0.1, 0.5, 0.9]},
        {"finding": finding, "paths": paths, "test_level": level}
        | {key: starts[0].attributes[key] for key in ("model", "role", "scheme", "theta", "h")}
        | {"method": str(Method(run.scheme, run.theta))},
    )
    if finding in ("unsettled", "starts_differ") and run.dimension > 1 and run.steps >= MIN_STEPS:
        data["own_burn_in"] = "column", _burn_in_by_column(ensembles, level)
        data = data.assign_coords(column=column_names(model))
    return data
