"""Whether ensembles from several starts settle into one law, and when."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import kolmogi, kolmogorov

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimates.batches import directions
from ergosde.laws.base import Law
from ergosde.model.sde import Model
from ergosde.simulation.store import Ensemble
from ergosde.study.longrun.collapse import find_collapse

LEVEL = 1e-3
"""The chance that a settled ensemble is called unsettled, over all tests together."""
MAX_FAILED = 0.01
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
    # One p-value serves all lines. SciPy's would cost a millisecond for each.
    statistic = max(
        abs(u.searchsorted(v, side) / len(u) - v.searchsorted(v, side) / len(v)).max()
        for u, v in zip(x, y, strict=True)
        for side in ("left", "right")
    )
    size = len(a) * len(b) / (len(a) + len(b))
    return statistic, min(1.0, len(lines) * float(kolmogorov(statistic * size**0.5)))


def _departure_from_law(sample: Array, law: Law) -> tuple[float, float]:
    """A K-S test against the law, joined with a count of its draws beyond the sample's range.

    The count sees a missed well that holds too little mass for the K-S test. Each of the outermost
    points is equally likely to come from either sample, so k of the law's in a row has chance 2⁻ᵏ.
    """
    draws = law.sample(len(sample), seed=1)
    lines = directions(draws)
    statistic, pvalue = ks_on_lines(sample, draws, lines)
    x, y = sample @ lines.T, draws @ lines.T
    beyond = max(np.sum(y > x.max(axis=0), axis=0).max(), np.sum(y < x.min(axis=0), axis=0).max())
    return statistic, min(1.0, 2 * pvalue, 4 * len(lines) * 0.5**beyond)


def assess_settling(model: Model, ensembles: Sequence[Ensemble], law: Law | None) -> xr.Dataset:
    """Test each start at each time against the end of the run, on independent paths.

    ``statistic`` and ``pvalue`` compare with the first start's end, and ``own_pvalue`` with the
    start's own end. ``law`` is the scheme's invariant law, if it is known: ensembles that agree
    with each other can still be trapped away from it. The attribute ``verdict`` is "stationary",
    "point", "failed", "unsettled", "starts_differ" or "trapped".
    """
    times, d = ensembles[0].times, model.dimension
    ends = [survivors(each.read(halves(each)[1], -1)) for each in ensembles]
    lines = directions(ends[0])
    collapse = find_collapse(model, ensembles, lines)
    # A law with a density rules a collapse out.
    collapsed = collapse.collapsed & (law is None)
    collapsed[d:] |= np.linalg.norm(lines[d:, collapsed[:d]], axis=1) > 0.5  # Those axes again.
    lines = lines[~collapsed]
    tests = np.full((2, len(ensembles), len(times), 2), np.nan)
    quantiles = np.full((len(ensembles), len(times), 3, d), np.nan)
    failed = np.zeros((len(ensembles), len(times)), dtype=int)
    for s, shards in enumerate(ensembles):
        for i in range(len(times)):
            state = shards.read(shards.paths, i)
            failed[s, i] = np.isnan(state[:, 0]).sum()
            sample = survivors(state[: len(halves(shards)[0])])
            tests[:, s, i] = ks_on_lines(sample, ends[0], lines)
            if s and times[i] >= times[-1] / 2:
                tests[1, s, i] = ks_on_lines(sample, ends[s], lines)
            if len(sample):
                quantiles[s, i] = np.quantile(sample, [0.1, 0.5, 0.9], axis=0)

    level, late = LEVEL / (tests[0, ..., 1].size + 1), times >= times[-1] / 2
    passed = tests[..., 1] > level
    settled_from = np.logical_and.accumulate(passed[0, :, ::-1], axis=1)[:, ::-1]
    burn_in = np.where(settled_from[:, -1], times[settled_from.argmax(axis=1)], np.nan)
    burn_in = np.maximum(burn_in, collapse.time * collapsed.any())
    paths = len(ensembles[0].paths)
    law_test = _departure_from_law(ends[0], law) if law and len(ends[0]) else (np.nan, np.nan)
    if failed[:, -1].max() > MAX_FAILED * paths:
        verdict = "failed"
    elif ensembles[0].attributes["steps"] < MIN_STEPS:
        verdict = "unsettled"
    elif collapsed[:d].all():
        verdict = "point"
    elif not passed[1][:, late].all():
        verdict = "unsettled"
    elif not passed[0][:, late].all():
        verdict = "starts_differ"
    else:
        verdict = "trapped" if law_test[1] < level else "stationary"

    grid = ("start", "time")
    resolution = kolmogi(level / max(1, len(lines))) * (4 / paths) ** 0.5
    return xr.Dataset(
        {
            "x0": (("start", "variable"), [np.ravel(each.attributes["x0"]) for each in ensembles]),
            "statistic": (grid, tests[0, ..., 0]),
            "pvalue": (grid, tests[0, ..., 1]),
            "own_pvalue": (grid, np.where(late, tests[1, ..., 1], np.nan)),
            "failed": (grid, failed),
            "quantiles": ((*grid, "level", "variable"), quantiles),
            "burn_in": ("start", burn_in),
            "collapsed": ("variable", collapsed[:d]),
            "remaining": ("variable", (collapse.remaining * collapsed)[:d]),
            "degenerate": collapsed.any(),
            "resolution": resolution,
            "law_statistic": law_test[0],
            "law_pvalue": law_test[1],
        },
        {"time": times, "variable": list(model.variables), "level": [0.1, 0.5, 0.9]},
        {"verdict": verdict, "paths": paths, "test_level": level}
        | {key: ensembles[0].attributes[key] for key in ("model", "h")},
    )
