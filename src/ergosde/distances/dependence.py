"""How far the distribution function of one stationary path may stray from its law's.

For a threshold q, the share of values at or below q is the mean of the series 1{x ≤ q}. The
variance of that mean is the series' spectrum near frequency 0, which its slowest cosine
coefficients reveal: they are nearly independent and normal, whatever the dynamics. Their
variances are fitted by a Lorentzian peak on a flat floor. A short series fixes the peak's width
poorly, so the tail probability of each gap is averaged over all shapes, by their posterior
weights. The largest gap, as a normal score, is then referred to the largest of correlated
normals, drawn by multiplying the coefficients at random.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array

QUANTILES = 40
"""The thresholds cut a series into this many equal shares, which reaches well into both tails."""
COSINES = 48
"""Enough to fit a spectrum's peak. More would let fast motion outvote a weak, slow mode."""
BLOCKS = 512
"""A series is summed in this many blocks, each far shorter than the fastest cosine's period."""
STRETCHES, LEAST_CROSSED = 32, 8
"""A threshold must be crossed in 8 of 32 stretches of time: rarer visits are far from normal."""
SLOWEST, MOST_SLOW_SHARE = 16, 0.77
"""A series is too short if its 16 slowest cosines hold more of its ranks' variance than this.
A random walk has about 0.93 there, and the choice between two equal wells at most 0.75."""
LEAST_WIDTH = 3.0
"""A series is also too short if its spread's spectral peak is narrower than this many cosines.
It then spans under 3π correlation times of its amplitude, however often it oscillates."""
PRIOR_POWER, FLOOR_WEIGHT = 0.75, 0.3
"""A shape's prior weight is width^0.75, times 0.3 if it has a floor. Calibrated by simulation:
less power or more weight wastes the test's power, and the reverse exceeds its level."""
LARGE_CORRELATION = 0.3
"""This lag-1 correlation already inflates the variance of a mean by a factor of nearly 2."""
SIGNIFICANT_SCORE = 6.0
"""In standard errors: 10⁻⁹ of independent samples, or 10⁻⁷ for two with 64 variables each."""
SCREENED = 10_000
"""The screen for dependence reads this many values, which fix a correlation to within 0.01."""

# The shapes. A width is counted in cosines, and a floor is a share of the spectrum at 0.
_WIDTHS = np.geomspace(0.5, 128, 11)[:, None]
_FLOORS = np.array([0, 0.02, 0.07, 0.25])
_FLOOR_PRIOR = np.where(_FLOORS > 0, FLOOR_WEIGHT, 1)
_ROUNDOFF = 1e-30  # A variance that stands for 0, as of a series that repeats exactly.
_UNIFORM_KURTOSIS = 1.8


@dataclass(frozen=True)
class Series:
    """The slow fluctuations of a series' distribution function, at thresholds it often crosses."""

    thresholds: Array
    shares: Array
    """The share of values at or below each threshold."""
    cosines: Array
    """(cosine, threshold), scaled as the error of a share, and divided by √(share (1 − share))."""
    summaries: Array
    """(cosine, 2): the same for the series' level and for its spread, up to a factor."""


def summarise(x: Array, ordered: Array) -> Series | None:
    """Reduce values in time order, also given sorted. None if they are too few for their memory."""
    from scipy import fft

    n, blocks = len(x), min(len(x), BLOCKS)
    thresholds = np.unique(ordered[np.arange(1, QUANTILES) * n // QUANTILES])
    thresholds = thresholds[thresholds < ordered[-1]]
    if n <= SLOWEST or not len(thresholds):
        return None
    ranks = np.searchsorted(thresholds, x).astype(np.uint8)
    counts = np.array(
        [
            np.bincount(block, minlength=len(thresholds) + 1)
            for block in np.split(ranks, np.arange(1, blocks) * n // blocks)
        ]
    ).cumsum(axis=1)
    shares = counts[:, :-1].sum(axis=0) / n
    centred = counts[:, :-1] - counts[:, -1:] * shares
    cosines = fft.dct(centred, axis=0, norm="ortho")[1 : COSINES + 1] * np.sqrt(blocks) / n
    level, spread = cosines.sum(axis=1), cosines @ (shares - 0.5)

    usable = _stretches_crossing(ranks, len(thresholds)) >= LEAST_CROSSED
    if not usable.any() or np.sum(level[:SLOWEST] ** 2) > MOST_SLOW_SHARE * ranks.var():
        return None
    summaries = np.column_stack([level, spread])
    if np.log(_WIDTHS[:, 0]) @ _width_weights(summaries)[:, 1] < np.log(LEAST_WIDTH):
        return None
    cosines = cosines / _deviation(shares)
    return Series(thresholds[usable], shares[usable], cosines[:, usable], summaries)


def _stretches_crossing(ranks: NDArray[np.uint8], count: int) -> NDArray[np.intp]:
    """For each threshold, the number of stretches of time with values on both sides of it."""
    starts = np.unique(np.arange(STRETCHES) * (len(ranks) - 1) // STRETCHES)
    low, high = (f.reduceat(f(ranks[1:], ranks[:-1]), starts) for f in (np.minimum, np.maximum))
    index = np.arange(count)[:, None]
    return ((low <= index) & (index < high)).sum(axis=1)


def _deviation(share: Array) -> Array:
    return np.sqrt(share * (1 - share))


def gaps_from_law(series: Series, expected: Array) -> Array:
    """Each share's distance from the ``expected`` one, on the scale of ``series.cosines``.

    A series that happens to make few visits beyond a threshold also shows too little variance
    there. The log-odds allow for that, and the likelihood ratio for a surplus of rare visits.
    """
    from scipy.special import logit, rel_entr

    seen, expected = series.shares, np.clip(expected, 0, 1)
    by_odds = abs(logit(seen) - logit(expected)) * _deviation(seen)
    divergence = rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected)
    return np.minimum(by_odds, np.sqrt(2 * abs(divergence)))


def difference(a: Series, b: Series, ordered: list[Array]) -> tuple[Array, Array, Array]:
    """The gaps between two series, with the cosines and summaries of their difference.

    At a threshold that a series seldom crosses, its nearest usable one stands in.
    """
    thresholds, count = np.union1d(a.thresholds, b.thresholds), min(len(a.cosines), len(b.cosines))
    shares = np.array([np.searchsorted(x, thresholds, "right") / len(x) for x in ordered])
    first, second = (
        series.cosines[:count, abs(series.shares - share[:, None]).argmin(axis=1)]
        for series, share in zip((a, b), shares, strict=True)
    )
    # The common share is unknown, so take the one between the two that has the largest variance.
    common = np.clip(0.5, shares.min(axis=0), shares.max(axis=0))
    gaps = abs(shares[0] - shares[1]) / _deviation(common)
    return gaps, first - second, a.summaries[:count] - b.summaries[:count]


def _shapes(count: int) -> Array:
    """(width, floor, cosine): each shape's spectrum, as a share of its value at frequency 0."""
    peaks = 1 / (1 + (np.arange(1, count + 1) / _WIDTHS[..., None]) ** 2)
    return _FLOORS[:, None] + (1 - _FLOORS[:, None]) * peaks


def _posterior(cosines: Array, prior: Array) -> tuple[Array, Array]:
    """(width, floor, column): each shape's weight, and its estimate of the spectrum at 0."""
    count, shapes = len(cosines), _shapes(len(cosines))
    heights = (1 / shapes) @ (cosines**2 + _ROUNDOFF) / count
    likelihood = -(np.log(shapes).sum(axis=2, keepdims=True) + count * np.log(heights)) / 2
    weights = np.exp(likelihood - likelihood.max(axis=(0, 1))) * prior[..., None]
    return weights / weights.sum(axis=(0, 1)), heights


def _width_weights(summaries: Array) -> Array:
    """(width, summary): the posterior of the width of each summary's peak."""
    return _posterior(summaries, _WIDTHS**PRIOR_POWER * _FLOOR_PRIOR)[0].sum(axis=1)


def _variances(cosines: Array, summaries: Array) -> tuple[Array, Array]:
    """(width, floor, threshold): each shape's weight, and the variance that it gives a share.

    A slow mode that one threshold barely shows is plain in the level or the spread of the whole
    series, so the slower of those two gives every threshold its prior for the width.
    """
    widths = _width_weights(summaries)
    slower = widths[:, [np.argmin(np.log(_WIDTHS.T) @ widths)]]
    weights, heights = _posterior(cosines, slower * _FLOOR_PRIOR)
    length = np.pi * _WIDTHS  # The series' length, in correlation times.
    finite_length = 1 + (1 - _FLOORS) * np.expm1(-length) / length
    return weights, heights * finite_length[..., None]


def effective_size(series: Series) -> float:
    """The number of independent values whose shares would be as precise, over all thresholds."""
    weights, variances = _variances(series.cosines, series.summaries)
    typical = np.exp((weights * np.log(variances)).sum(axis=(0, 1)))
    return float(1 / np.average(typical, weights=_deviation(series.shares) ** 2))


def exceedances(gaps: Array, cosines: Array, summaries: Array, draws: int, seed: int) -> int:
    """How many of ``draws`` series that follow the law have a gap as significant as the largest."""
    from scipy.special import ndtri, stdtr

    if not gaps.any():
        return draws
    weights, variances = _variances(cosines, summaries)
    tails = (weights * stdtr(len(cosines), -gaps / np.sqrt(variances))).sum(axis=(0, 1))
    score = -ndtri(tails.min())

    white = cosines / np.sqrt(np.einsum("wfk,wfj->kj", _shapes(len(cosines)), weights))
    white /= np.sqrt((white**2).sum(axis=0) + _ROUNDOFF)
    rng, batch = np.random.default_rng(seed), 2**14
    sizes = (min(batch, draws - start) for start in range(0, draws, batch))
    largest = (abs(rng.normal(size=(size, len(white))) @ white).max(axis=1) for size in sizes)
    return sum(int(np.count_nonzero(each >= score)) for each in largest)


def strong_correlation(x: Array) -> float | None:
    """The lag-1 rank correlation of values, if large and beyond chance. Sorted ones have none."""
    from scipy.stats import rankdata

    x = x[:SCREENED]
    if np.all(x[1:] >= x[:-1]) or np.all(x[1:] <= x[:-1]):
        return None
    ranks = rankdata(x) - (len(x) + 1) / 2
    squares = ranks**2
    correlation = float(ranks[1:] @ ranks[:-1] / squares.sum())
    # If nearly all values are tied, only the few others count: two may be neighbours by chance.
    size = min(len(x), _UNIFORM_KURTOSIS * squares.sum() ** 2 / (squares @ squares))
    least = max(LARGE_CORRELATION, SIGNIFICANT_SCORE / np.sqrt(size))
    return correlation if correlation > least else None
