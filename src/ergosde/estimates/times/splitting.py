"""A weighted ensemble (Huber and Kim, Biophys. J. 70, 1996), which makes rare exits common.

After each stage the paths are put into bins by how rare their position is: the share of the weight
that has come further towards an aim. Each bin then gets as many paths as any other, which share its
weight exactly. Whatever the aims, weighted means stay unbiased. Good ones make them precise.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.estimates.times.stepping import Stepping
from ergosde.estimates.times.wells import embedded
from ergosde.simulation.walk import Walk

Aim = Callable[[Array, Any], Array]
"""A function of states and regimes that rises to 0 at an exit."""
REPEATS, SIZE = 16, 512
"""The independent ensembles that are stepped together, and the paths of each."""
BINS, LEAST_BINS, MOST_AIMS = 96, 16, 16
"""The most bins for all aims together, so that each holds several paths, and the fewest for one."""
DEEPEST = 1e-100
"""The least share of the weight that is followed further."""
AHEAD = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
"""How far an aim is forecast, in 64ths of the time that paths take to settle."""
MOST_FEATURES = 64
ALIKE = 0.95
"""Two aims with this correlation of ranks are one."""
BEYOND = 20
"""An aim is followed until paths are this much rarer than those that have reached it."""


def regimes_of(walk: Walk) -> Any:
    return walk.rows("regime")[0].astype(int) if len(walk.rows("regime")) else 0


def best_aims(stepping: Stepping, start: Array, time: float, aims: Sequence[Aim]) -> list[Aim]:
    """The aims and their forecasts, without any that ranks the paths as an earlier one does.

    A forecast says how few standard deviations a linear fit leaves an aim short of 0, at best. For
    a linear model that is the best aim. It sees a velocity, a slow variable that drives the aim,
    and a regime, none of which the aim itself sees.
    """
    model = stepping.model
    count = model.regimes.count if model.regimes else 1
    if model.dimension + count > MOST_FEATURES:
        return list(aims)[:MOST_AIMS]
    stride = max(1, round(time / stepping.h / 64))
    paths = stepping.walk(start, 2 * SIZE).advance(stride * np.arange(1, 3 * AHEAD[-1] + 1))
    regimes = np.zeros(paths.state.shape[:2], int) if paths.regime is None else paths.regime

    flags = np.eye(count)

    def forecast(aim: Aim) -> Aim | None:
        def features(x: Array, regime: Any) -> Array:
            which = np.broadcast_to(flags[regime], (*x.shape[:-1], count))
            return np.concatenate([aim(x, regime)[..., None], embedded(model, x), which], axis=-1)

        z, fits = features(paths.state, regimes), []
        for lag in AHEAD:
            now, later = z[:-lag:8].reshape(-1, z.shape[2]), z[lag::8, :, 0].ravel()
            kept = np.isfinite(now).all(axis=1) & np.isfinite(later)
            if kept.sum() > 16 * z.shape[2]:
                sizes = abs(now[kept]).max(axis=0) + 1e-300
                fit = np.linalg.lstsq(now[kept] / sizes, later[kept], rcond=1e-9)[0] / sizes
                fits.append(fit / (np.std(later[kept] - now[kept] @ fit) + 1e-150))
        matrix = np.array(fits)
        return (lambda x, regime: (matrix @ features(x, regime).T).max(axis=0)) if fits else None

    kept, ranks = list[Aim](), list[Array]()
    x, regime = paths.state[::8], regimes[::8]
    alive = np.isfinite(x).all(axis=2)
    for aim in [*aims, *filter(None, map(forecast, aims))]:
        own = aim(x[alive], regime[alive]).argsort().argsort().astype(float)
        if not any(np.corrcoef(own, other)[0, 1] > ALIKE for other in ranks):
            kept, ranks = [*kept, aim], [*ranks, own]
    return kept[:MOST_AIMS]


class Ensembles:
    """Independent weighted ensembles, side by side in one walk."""

    def __init__(self, walk: Walk, aims: Sequence[Aim], seed: int) -> None:
        self.walk, self.aims = walk, aims
        self.weights = np.full((len(walk) // SIZE, SIZE), 1 / SIZE)
        self.depths = np.zeros(self.weights.shape)
        """−log of the share of the weight that is further on than each path."""
        self.stride = 0.0
        """The mean square change of the depths in the last stage."""
        self._bins_of_each = max(LEAST_BINS, BINS // len(aims))
        self._random = np.random.default_rng([seed, walk.next_path])
        self._offsets = SIZE * np.arange(len(self.weights))[:, None]

    def _bins(self) -> NDArray[np.intp]:
        """Each path's bin, which belongs to the aim by which it is rarest."""
        x, regime, weights = self.walk.states, regimes_of(self.walk), self.weights.ravel()
        totals, count = self.weights.sum(axis=1, keepdims=True) + 1e-300, self._bins_of_each
        depths, bins = np.zeros(self.weights.shape), np.zeros(self.weights.shape, np.intp)
        for k, aim in enumerate(self.aims):
            behind = np.where(weights > 0, -aim(x, regime), np.inf).reshape(self.weights.shape)
            order, tails = behind.argsort(axis=1) + self._offsets, np.empty(len(x))
            tails[order] = weights[order].cumsum(axis=1)
            least = (self.weights * (behind < 0)).sum(axis=1, keepdims=True) / BEYOND
            own = -np.log((np.maximum(tails.reshape(-1, SIZE), least) / totals).clip(DEEPEST, 1))
            own[self.weights == 0] = 0
            width = max(0.7, 1.001 * own.max() / count)
            bins = np.where(own > depths, k * count + (own / width).astype(np.intp), bins)
            depths = np.maximum(depths, own)
        self.stride = float(np.mean((depths - self.depths) ** 2 * (self.weights > 0)))
        self.depths = depths
        return bins

    def resample(self) -> None:
        """Give each bin an equal share of the paths. One with no weight has ended."""
        repeats, count = len(self.weights), self._bins_of_each * len(self.aims)
        bins = (self._bins() + count * np.arange(repeats)[:, None]).ravel()
        lives = self.weights.any(axis=1, keepdims=True)
        weights = np.where(lives, self.weights, 1).ravel()  # An ended ensemble keeps its places.
        held = np.bincount(bins, weights, repeats * count)
        ranks = (held > 0).reshape(repeats, count).cumsum(axis=1)
        sizes = np.diff(ranks * SIZE // ranks[:, -1:], prepend=0).ravel()
        # Systematic sampling in each bin, from one running sum that is whole at each bin's end.
        order = bins.astype(np.int16).argsort(kind="stable")
        bins, shifts = bins[order], self._random.uniform(1e-6, 1 - 1e-6, len(held))
        marks = (weights[order] / np.where(held > 0, held, 1)[bins] * sizes[bins]).cumsum()
        chosen = order.repeat(np.diff((marks + shifts[bins]).astype(np.intp), prepend=0))
        self.walk.keep(chosen)
        self.weights = (held / sizes.clip(min=1)).repeat(sizes).reshape(repeats, SIZE) * lives
        self.depths = self.depths.ravel()[chosen].reshape(repeats, SIZE)
