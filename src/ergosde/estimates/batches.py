"""Statistics of sums over batches of paths, which take the same memory for any number of paths."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array

BATCHES = 64
"""Path n belongs to batch n mod 64."""
ABOVE_FLOOR = 4
"""A sampled distance is fitted only if it is this many times its floor."""


def batch_sums(values: Array, batch: NDArray[np.int64]) -> Array:
    """Sums of values (path, k) within each batch: (batch, k)."""
    return np.column_stack([np.bincount(batch, column, BATCHES) for column in values.T])


def jackknife(statistic: Callable[..., Array], count: Array, *sums: Array) -> tuple[Array, Array]:
    """A function of means, and its standard error from leaving out each batch in turn."""

    def at(n: float, *totals: Array) -> Array:
        return statistic(*(total / n for total in totals))

    n, totals = count.sum(), [each.sum(axis=0) for each in sums]
    with np.errstate(all="ignore"):
        others = [
            at(n - count[b], *(total - each[b] for total, each in zip(totals, sums, strict=True)))
            for b in range(BATCHES)
        ]
        return at(n, *totals), np.std(others, axis=0) * (BATCHES - 1) ** 0.5


def directions(sample: Array) -> Array:
    """Unit vectors (k, d) to project on: the axes and, if d > 1, the sample's principal axes."""
    d = sample.shape[1]
    if d == 1 or len(sample) <= d:
        return np.eye(d)
    centred = sample - np.mean(sample, axis=0)
    centred /= abs(centred).max() or 1
    return np.vstack([np.eye(d), np.linalg.eigh(centred.T @ centred)[1].T])


class LineDistance:
    """W₁ between the projections of two paired samples, the largest over the directions.

    W₁ on a line is ∫|F − G|. This sums |∫(F − G)| over cells between quantiles, and each of those
    integrals is an exact mean over paths. So it falls short of W₁ only in a cell where F and G
    cross.
    """

    CELLS = 256

    def __init__(self, pilot: Array) -> None:
        self.directions = directions(pilot)
        levels = np.sin(np.linspace(0, np.pi / 2, self.CELLS + 1)) ** 2  # Dense in the tails.
        self.edges = np.quantile(pilot @ self.directions.T, levels, axis=0).T
        self.sums = np.zeros((BATCHES, len(self.directions), self.CELLS + 2))

    def add(self, x: Array, y: Array, batch: NDArray[np.int64]) -> None:
        size = self.CELLS + 2
        for k, (direction, edges) in enumerate(zip(self.directions, self.edges, strict=True)):
            starts, widths = (
                np.append(edges[0], edges),
                np.append(np.diff(edges, prepend=edges[0]), 0),
            )
            counts, parts = np.zeros((2, BATCHES * size))
            for sign, sample in (1, x), (-1, y):
                line = sample @ direction
                cell = np.searchsorted(edges, line)
                counts += sign * np.bincount(batch * size + cell, minlength=len(counts))
                parts += sign * np.bincount(batch * size + cell, line - starts[cell], len(counts))
            beyond = -np.cumsum(counts.reshape(BATCHES, size), axis=1)
            self.sums[:, k] += parts.reshape(BATCHES, size) + beyond * widths

    def result(self, count: Array) -> tuple[float, float, float]:
        """The distance, its standard error, and the floor that sampling noise alone would give."""

        def distance(means: Array) -> Array:
            return np.max(abs(means).sum(axis=-1), axis=-1)

        value, error = jackknife(distance, count, self.sums)
        with np.errstate(all="ignore"):
            noise = self.sums - np.multiply.outer(count, self.sums.sum(axis=0)) / count.sum()
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (64, BATCHES))
            floor = distance(np.tensordot(signs, noise, 1) / count.sum()).mean()
        return float(value), float(error), float(floor)
