"""Kolmogorov–Smirnov tests: two samples in any dimension, or a sample and a law on the line."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ergosde.arrays import Array
from ergosde.distances import dependence
from ergosde.distances.samples import as_sample, ks_distance
from ergosde.errors import ErgosdeError, ErgosdeWarning
from ergosde.laws.base import Law

Counts = NDArray[np.signedinteger[Any]]

MAX_DIMENSION = 64
MAX_WORK_PLANE = 5 * 10**8
"""The limit on N × (permutations + 1,000) for N pooled points in two dimensions."""
MAX_WORK_SPACE = 10**11
"""The limit on N² × (permutations + 100) for N pooled points in three or more."""
_BATCH = 2**23  # points × permutations held in memory at once
_STRIDE = 64  # sorted values between those at which a law's cdf is always evaluated


@dataclass(frozen=True)
class KSResult:
    """The outcome of `ks_test`."""

    statistic: float
    """A difference of probabilities, in [0, 1], not scaled by the sample sizes."""
    pvalue: float
    """NaN if a dependent series is too short for its memory."""
    method: str
    pvalue_se: float | None = None
    """The p-value's Monte Carlo standard error; None where nothing was drawn at random."""
    permutations: int | None = None
    effective_size: float | None = None
    """Roughly how many independent values a dependent series is worth; of two, the smaller."""


def ks_test(
    a: ArrayLike | Law,
    b: ArrayLike | Law,
    *,
    permutations: int = 999,
    seed: int = 0,
    dependent: bool = False,
) -> KSResult:
    """Test whether two samples share a law, or whether a sample follows a given 1-D law.

    Unless `dependent` is set, the p-value is valid only if all points are independent, within and
    between the samples. The same paths at two nearby times are not, and give p-values near 1.
    Values along one path are not either, and give p-values near 0. A sample whose neighbouring
    values are strongly correlated gets a warning.

    **One dimension.** The statistic is sup |F − G| for the two distribution functions, and the
    p-value is SciPy's: exact for up to 10,000 points a sample, asymptotic beyond. Ties make it
    conservative. A law may stand on either side, and is taken as exact and continuous.

    **Two or more dimensions** (Fasano and Franceschini, MNRAS 225, 1987). Each point splits
    space into 2^d orthants. Let D_a be the largest difference between the two samples' shares
    of an orthant about a point of `a`, and D_b the same about a point of `b`. The statistic is
    (D_a + D_b) / 2. A coordinate equal to the centre's counts as below it, so every point lies
    in exactly one orthant, and ties or a constant coordinate do no harm.

    The statistic's null law depends on the samples' law, so the pooled points are relabelled at
    random `permutations` times, from `seed`. If k relabellings score at least as high as the
    data, p = (k + 1) / (permutations + 1). This holds its level at any sample size, and is never
    below 1 / (permutations + 1). Once 2^d nears the sample size most orthants hold one point or
    none, and the test, still valid, loses power: test the marginals too.

    **Along a path** (`dependent=True`, in one dimension). Each sample is a stationary series, in
    time order and at even intervals. The statistic is still sup |F − G|, but the p-value is that
    of the largest *studentised* gap: at up to 39 quantiles of the series, |F − G| is measured
    against its own long-run standard error, from the series' slowest fluctuations. So a slow
    mode, such as the choice of a well, does not hide a misfit elsewhere. The null law of the
    largest gap comes from `permutations` draws of a multiplier bootstrap. The p-value is
    approximate, and mostly conservative. A series that is too short for its memory, at about ten
    correlation times or fewer, gets a warning and a p-value of NaN. Memory that leaves no trace
    cannot be allowed for: a path that never left one of two wells rejects the law of both.

    **Limits.** With N pooled points, N × (permutations + 1,000) may reach 5e8 in two dimensions,
    and N² × (permutations + 100) may reach 1e11 in 3 to 64. Larger problems are refused.

    Args:
        a, b: Samples of shape (n,) or (n, d). In one dimension, one of them may be a law.
        permutations: The number of relabellings, in two or more dimensions, or of bootstrap draws.
        seed: The seed of the relabellings or draws.
        dependent: Whether each sample holds the values along one stationary path.

    Returns:
        The ``statistic``, ``pvalue`` and ``method``; after random draws, also ``pvalue_se``; and
        for dependent values, ``effective_size``.

    Raises:
        ErgosdeError: If the dimensions differ, a sample has NaN or inf, a limit is exceeded, or
            dependent values have more than one dimension.

    Example:
        >>> result = es.ks_test([1, 2, 3], [4, 5, 6])
        >>> result.statistic, round(result.pvalue, 6)  # 2 of the 20 orderings are this far apart.
        (1.0, 0.1)
        >>> model = es.Model("x", "-x", 1)
        >>> path = es.simulate(model, 0, 0.05, 500, paths=1, save_every=2)["state"]
        >>> es.ks_test(path, es.stationary_law(model), dependent=True).pvalue > 0.05
        True
        >>> es.ks_test(path + 0.5, es.stationary_law(model), dependent=True).pvalue
        0.001
    """
    for name, value, least in (("permutations", permutations, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise ErgosdeError(f"{name} must be an integer of at least {least}, not {value!r}.")
    if not isinstance(dependent, bool | np.bool_):
        raise ErgosdeError(f"dependent must be True or False, not {dependent!r}.")
    if _is_law(a) and _is_law(b):
        raise ErgosdeError("ks_test needs a sample. To compare two laws, use wasserstein.")
    law: Any = a if _is_law(a) else b if _is_law(b) else None
    read: Callable[[Any, str], Array] = _as_series if dependent else as_sample
    samples = {name: read(x, name) for name, x in (("a", a), ("b", b)) if not _is_law(x)}
    _check_dimensions(samples, law, dependent)
    if dependent:
        return _along_paths(samples, law, int(permutations), int(seed))

    x, *others = samples.values()
    if law is not None:
        result = _against_law(x[:, 0], next(iter(samples)), law)
    elif x.shape[1] == 1:
        result = _on_line(x[:, 0], others[0][:, 0])
    else:
        result = _fasano_franceschini(x, others[0], int(permutations), int(seed))
    _warn_of_dependence(samples)
    return result


def _is_law(x: object) -> bool:
    return hasattr(x, "dimension") and (isinstance(x, Law) or hasattr(x, "cdf"))


def _as_series(x: Any, name: str) -> Array:
    """The values along one path, of shape (n, 1). An ensemble of one path is read by its axes."""
    if "path" in getattr(x, "dims", ()) and hasattr(x, "shape"):
        if x.sizes["path"] != 1:
            raise ErgosdeError(
                f"{name} holds {x.sizes['path']} paths, and dependent=True takes the values along "
                "one. Select it, as in .isel(path=0)."
            )
        x = x.squeeze("path")
    series = as_sample(x, name)
    if series.shape[1] != 1:
        raise ErgosdeError(
            f"dependent=True takes one variable along one path, but {name} has shape "
            f"{series.shape}. Test each variable on its own."
        )
    return series


def _check_dimensions(samples: dict[str, Array], law: Any, dependent: bool) -> None:
    if law is None:
        x, y = samples.values()
        if x.shape[1] != y.shape[1]:
            raise ErgosdeError(
                f"a has shape {x.shape} and b has shape {y.shape}. "
                "Pass samples of shape (n, d) with the same d."
            )
        return
    if law.dimension != 1:
        raise ErgosdeError(
            f"ks_test takes a law in one dimension only, and this one has {law.dimension}. "
            f"Compare with {'one column of ' * bool(dependent)}law.sample(n) instead."
        )
    ((name, x),) = samples.items()
    if x.shape[1] != 1:
        raise ErgosdeError(
            f"The law has one dimension, but {name} has shape {x.shape}. Pass one variable."
        )


def _warn_of_dependence(samples: dict[str, Array]) -> None:
    for name, x in samples.items():
        if correlation := next(filter(None, map(dependence.strong_correlation, x.T)), None):
            remedy = "pass" if x.shape[1] == 1 else "test each variable on its own with"
            warnings.warn(
                f"Neighbouring values of {name} have a rank correlation of {correlation:.2f}, but "
                "this p-value assumes independent values, and may be far too small. If they lie "
                f"along one path, {remedy} dependent=True.",
                ErgosdeWarning,
                stacklevel=3,
            )
            return


def _cdf(law: Any, x: Array, name: str) -> Array:
    values = np.asarray(law.cdf(x), dtype=float)
    if not np.isfinite(values).all():
        raise ErgosdeError(
            f"The law's cdf is not finite at every point of {name}. Define it on the whole line."
        )
    return values


def _against_law(x: Array, name: str, law: Any) -> KSResult:
    from scipy import stats

    result = stats.ks_1samp(x, lambda points: _cdf(law, points, name))
    return KSResult(float(result.statistic), float(result.pvalue), "one-sample")


def _distance_to_law(ordered: Array, name: str, law: Any) -> float:
    """sup |F_n − F|. F is monotone, so a few of its values rule out most of a long sample."""
    n = len(ordered)

    def largest(index: NDArray[np.intp], cdf: Array) -> float:
        return float(np.maximum((index + 1) / n - cdf, cdf - index / n).max(initial=0))

    knots = np.append(np.arange(0, n - 1, _STRIDE), n - 1)
    cdf = _cdf(law, ordered[knots], name)
    bounds = np.maximum(knots[1:] / n - cdf[:-1], cdf[1:] - knots[:-1] / n)
    starts = knots[:-1][bounds >= largest(knots, cdf)]
    inside = np.append(np.minimum(starts[:, None] + np.arange(_STRIDE), n - 1), 0)
    return max(largest(knots, cdf), largest(inside, _cdf(law, ordered[inside], name)))


def _along_paths(samples: dict[str, Array], law: Any, draws: int, seed: int) -> KSResult:
    names, ordered = list(samples), [np.sort(x[:, 0]) for x in samples.values()]
    if law is None:
        kind, statistic = "two-sample", ks_distance(*ordered)
    else:
        kind, statistic = "one-sample", _distance_to_law(ordered[0], names[0], law)
    method = f"{kind}, dependent: largest studentised gap, multiplier bootstrap"

    series = []
    for (name, x), in_order in zip(samples.items(), ordered, strict=True):
        if (summary := dependence.summarise(x[:, 0], in_order)) is None:
            warnings.warn(
                f"The series {name}, of length {len(x):,}, is too short for its own memory, or is "
                "not stationary, so the p-value is NaN. Pass a path that spans 30 correlation "
                "times or more, in time order and without its burn-in.",
                ErgosdeWarning,
                stacklevel=3,
            )
            return KSResult(statistic, math.nan, method)
        series.append(summary)

    first = series[0]
    if law is None:
        gaps, cosines, summaries = dependence.difference(first, series[1], ordered)
    else:
        gaps = dependence.gaps_from_law(first, _cdf(law, first.thresholds, names[0]))
        cosines, summaries = first.cosines, first.summaries
    pvalue = (dependence.exceedances(gaps, cosines, summaries, draws, seed) + 1) / (draws + 1)
    size = min(*map(dependence.effective_size, series), *map(len, ordered))
    return KSResult(statistic, pvalue, method, _standard_error(pvalue, draws), draws, float(size))


def _standard_error(pvalue: float, draws: int) -> float:
    # Shrunk towards ½, so that the error is not zero when every draw scores as high as the data.
    share = pvalue * (draws + 1) / (draws + 2)
    return math.sqrt(share * (1 - share) / draws)


def _on_line(x: Array, y: Array) -> KSResult:
    from scipy import stats

    if max(len(x), len(y)) <= 10_000:
        with warnings.catch_warnings():
            # SciPy only warns when it abandons the exact formula; the result must say so.
            warnings.simplefilter("error", RuntimeWarning)
            try:
                result = stats.ks_2samp(x, y, method="exact")
            except RuntimeWarning:
                pass
            else:
                return KSResult(float(result.statistic), float(result.pvalue), "two-sample, exact")
    result = stats.ks_2samp(x, y, method="asymp")
    return KSResult(float(result.statistic), float(result.pvalue), "two-sample, asymptotic")


def _fasano_franceschini(x: Array, y: Array, permutations: int, seed: int) -> KSResult:
    n, m = len(x), len(y)
    points = np.concatenate([x, y])
    _check_size(n + m, points.shape[1], permutations)
    gaps_about = _gaps_in_plane if points.shape[1] == 2 else _gaps_in_space

    # Summed over a set, these weights give n·m times the difference of the samples' shares.
    # Integers keep the comparison of a relabelling with the data free of rounding.
    labels = np.repeat([m, -n], [n, m])
    rng = np.random.default_rng(seed)
    batch = max(1, _BATCH // (n + m))
    parts = []
    for start in range(0, permutations + 1, batch):
        rows = np.tile(labels, (min(batch, permutations + 1 - start), 1))
        rng.permuted(rows, axis=1, out=rows)
        if start == 0:
            rows[0] = labels
        weights: Counts = rows.T.astype(np.int32 if 4 * n * m < 2**31 else np.int64, order="C")
        gaps = gaps_about(points, weights)
        parts.append((gaps * (weights > 0)).max(axis=0) + (gaps * (weights < 0)).max(axis=0))
    scores = np.concatenate(parts)

    pvalue = int(np.count_nonzero(scores >= scores[0])) / (permutations + 1)
    return KSResult(
        statistic=int(scores[0]) / (2 * n * m),
        pvalue=pvalue,
        method="Fasano–Franceschini, permutation",
        pvalue_se=_standard_error(pvalue, permutations),
        permutations=permutations,
    )


def _check_size(size: int, dimension: int, permutations: int) -> None:
    if dimension > MAX_DIMENSION:
        raise ErgosdeError(
            f"ks_test takes at most {MAX_DIMENSION} dimensions, and these samples have "
            f"{dimension}. Check that points are rows, or test fewer variables."
        )
    if dimension == 2:
        work, limit = size * (permutations + 1000), MAX_WORK_PLANE
    else:
        work, limit = size**2 * (permutations + 100), MAX_WORK_SPACE
    if work > limit:
        raise ErgosdeError(
            f"A test of {size:,} points in {dimension} dimensions with {permutations:,} "
            f"permutations is {work / limit:.3g} times the size limit of ks_test. "
            "Use fewer points or fewer permutations."
        )


def _gaps_in_plane(points: Array, weights: Counts) -> Counts:
    """The largest |total weight| of a quadrant about each point, for each column of weights.

    The plane is cut both ways into strips of √N points. A sweep from left to right keeps a total
    for the cells passed, and only points that share a strip are compared directly. That costs
    N√N a column, in matrix products, where direct counting costs N².
    """
    size, (x, y) = len(points), points.T
    # With ties broken by the other coordinate, a point below and left of another precedes it twice.
    by_x, by_y = np.lexsort((y, x)), np.lexsort((x, y))
    left, below = (
        weights[order].cumsum(axis=0, dtype=weights.dtype)[
            np.searchsorted(z[order], z, "right") - 1
        ]
        for z, order in ((x, by_x), (y, by_y))
    )
    width, height = math.isqrt(size) + 1, np.argsort(by_y)
    column, row, earlier = np.argsort(by_x) // width, height // width, np.tri(width, dtype=bool)
    corner, passed = np.zeros_like(weights), np.zeros((width, weights.shape[1]))
    for start in range(0, size, width):
        i, j = by_x[start : start + width], by_y[start : start + width]
        before, own = earlier[: len(i), : len(i)], weights[i].astype(float)  # Whole, so exact.
        near = (before & (height[i, None] >= height[i])) @ own
        corner[i] += (near + passed[row[i]]).astype(weights.dtype)
        passed += (np.arange(width)[:, None] > row[i]) @ own
        near = (before & (column[j, None] > column[j])) @ weights[j].astype(float)
        corner[j] += near.astype(weights.dtype)
    # Of several equal points, only the last has counted them all.
    places = x + 1j * y
    corner = corner[by_x[np.searchsorted(places[by_x], places, "right") - 1]]

    gaps = np.abs(corner)
    # The weights sum to zero, which gives the fourth quadrant.
    for quadrant in (left - corner, below - corner, corner - left - below):
        np.maximum(gaps, np.abs(quadrant), out=gaps)
    return gaps


def _gaps_in_space(points: Array, weights: Counts) -> Counts:
    """The gaps in any dimension. Only occupied orthants are visited: at most N, not 2^d."""
    from scipy import sparse

    size, dimension = points.shape
    bits = np.uint64(1) << np.arange(dimension, dtype=np.uint64)
    ones = np.ones(size, weights.dtype)
    gaps = np.empty_like(weights)
    for i, centre in enumerate(points):
        orthant = (points > centre) @ bits
        order = np.argsort(orthant)
        edges = np.concatenate([[0], np.flatnonzero(np.diff(orthant[order])) + 1, [size]])
        members = sparse.csr_array((ones, order, edges), shape=(len(edges) - 1, size))
        gaps[i] = np.abs(members @ weights).max(axis=0)
    return gaps
