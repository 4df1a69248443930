"""A network under a cap, which forces its tails to decay, and the integrals of the two."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from ergosde.arrays import Array
from ergosde.learned.chart import Chart
from ergosde.learned.mixture import Mixture
from ergosde.learned.monomials import count, monomials
from ergosde.learned.network import Network

_HEADROOM, _UNDER = 2.0, 0.999
"""The cap is twice as high as it must be for this share of the samples to lie under it."""
_REPLICATES = 16
_COVER = 3.3
"""Standard errors: Student's quantile for 99.5%, two-sided, with 16 replicates."""
_BATCH, _MOST_BATCHES = 2**13, 16
_DRAWS = 20_000
"""Exact draws that are kept, as the starts of held-out paths."""
_BINS = 2048
_MARGIN = 0.25
"""Marginals reach this share of the samples' range beyond it, at each end."""


@dataclass(frozen=True)
class Density:
    """min(exp(f − ceiling), 1) relative to the mixture; in u, and not normalised."""

    chart: Chart
    network: Network
    mixture: Mixture
    ceiling: float

    @classmethod
    def capped(cls, chart: Chart, network: Network, mixture: Mixture, u: Array) -> Self:
        height = np.quantile(network(u) - mixture.logpdf(u), _UNDER)
        return cls(chart, network, mixture, float(height + np.log(_HEADROOM)))

    def log_ratio(self, u: Array) -> Array:
        """Against the mixture: at most 0, which it is at the cap and wherever f overflows."""
        return np.fmin(self.network(u) - self.mixture.logpdf(u) - self.ceiling, 0)


@dataclass(frozen=True)
class Integrals:
    """Importance sampling from the mixture, on scrambled Sobol points.

    The cap bounds the weights, so independent scramblings give sound errors.
    """

    mass: float
    constant_error: float
    """Relative."""
    origin: Array
    moments: Array
    """Of the monomials of x − origin, up to degree 2."""
    moment_errors: Array
    at_cap: Array
    """The means of those monomials' sizes where the cap binds. The first is the mass there."""
    edges: Array
    """(d, bins + 1), in y."""
    histograms: Array
    """(2, d, bins): each marginal's masses, from each half of the replicates."""
    draws: Array
    """From the density itself, by rejection; in u and in random order."""

    @classmethod
    def of(cls, density: Density, u: Array, aim: float, rng: np.random.Generator) -> Self:
        """Double the points until the constant is within aim. The samples u set the ranges."""
        from scipy.stats.qmc import Sobol

        d, chart = len(u), density.chart
        y, origin = chart.unwhitened(u), chart.back(u).mean(axis=1)
        low, span = y.min(1) - _MARGIN * np.ptp(y, axis=1), (1 + 2 * _MARGIN) * np.ptp(y, axis=1)
        engines = [Sobol(d + 1, rng=rng) for _ in range(_REPLICATES)]
        sums, at_cap = np.zeros((_REPLICATES, count(d, 2))), np.zeros(count(d, 2))
        histograms, draws = np.zeros((2, d, _BINS)), []
        for batches in range(1, _MOST_BATCHES + 1):
            for k, engine in enumerate(engines):
                uniform = engine.random(_BATCH).T + 0.5 ** (engine.bits + 1)  # Never 0.
                points = density.mixture.place(uniform[0], ndtri(uniform[1:]))
                weights = np.exp(density.log_ratio(points))
                table = monomials(chart.back(points) - origin[:, None], 2)
                sums[k] += table @ weights
                at_cap += abs(table[:, weights == 1]).sum(axis=1)
                bins = (chart.unwhitened(points) - low[:, None]) / span[:, None] * _BINS
                for i, row in enumerate(bins.clip(-1, _BINS) + 1):
                    histograms[k % 2, i] += np.bincount(row.astype(int), weights, _BINS + 2)[1:-1]
                draws.append(points[:, rng.random(_BATCH) < weights])
            total = sums[:, 0].sum()
            error = _COVER * sums[:, 0].std(ddof=1) * _REPLICATES**0.5 / total
            if batches.bit_count() == 1 and error <= aim and total >= _DRAWS / 4:
                break
        kept = np.concatenate(draws, axis=1)
        return cls(
            total / (batches * _BATCH * _REPLICATES),
            error,
            origin,
            sums.sum(axis=0) / total,
            _COVER * (sums / sums[:, :1]).std(axis=0, ddof=1) / _REPLICATES**0.5,
            at_cap / total,
            np.linspace(low, low + span, _BINS + 1, axis=1),
            histograms / (total / 2),
            kept[:, rng.permutation(kept.shape[1])[:_DRAWS]],
        )

    def marginal(self, i: int) -> tuple[Array, float]:
        """The density of yᵢ at the edges, and the L¹ error of its smoothing and its noise.

        It is the slope of a spline through the distribution function. The number of knots is
        that at which one half of the points best predicts the other with twice as many.
        """
        from scipy.interpolate import CubicSpline

        edges, cdfs = self.edges[i], np.pad(self.histograms[:, i].cumsum(axis=1), ((0, 0), (1, 0)))
        progress = cdfs.mean(axis=0) + np.linspace(0, 1, len(edges))

        def smooth(cdf: Array, knots: int) -> Array:
            at = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], knots)))
            return np.maximum(CubicSpline(edges[at], cdf[at])(edges, 1), 0)

        error, knots = min(
            (np.trapezoid(abs(smooth(cdfs[0], n) - smooth(cdfs[1], 2 * n)), edges), n)
            for n in (24, 32, 48, 64, 96, 128, 256)
        )
        return smooth(cdfs.mean(axis=0), knots), float(error + abs(1 - cdfs[:, -1].mean()))
