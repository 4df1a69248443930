"""The weights of wells that no path crosses, means over them all, and the time to an escape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.times.ladder import Ladder
from ergosde.estimates.times.network import Network, well_legs
from ergosde.estimates.times.splitting import Aim
from ergosde.estimates.times.stepping import Stepping, absorbing_walls
from ergosde.estimates.times.wells import Landscape, Well
from ergosde.simulation.program import Sums

WEIGHT_ERROR, TIME_RTOL = 0.02, 0.15
"""The 95% half-widths that are sought: of a weight, and as a share of a time."""
MOST_WALLS = 3
"""The absorbing walls that a well's paths are led towards, the nearest first."""


@dataclass(frozen=True)
class _Weights(Network):
    escapes: bool = False

    def read(self, means: Array) -> Array:
        """The wells' weights, their mean stays, the lifetime if any, and the formulas' means."""
        spent, chances, stays = self.chain(means)
        total = spent[..., 0].sum(axis=2, keepdims=True)
        lifetime = [total / chances[..., :1]] * self.escapes
        parts = [spent[..., 0] / total, stays, *lifetime, spent[..., 1:].sum(axis=2) / total]
        return np.concatenate(parts, axis=2)


def _walls(well: Well) -> list[Aim]:
    bounds = well.model.bounds

    def aim(i: int, side: int) -> Aim:
        return lambda x, regime: -abs(x[..., i] - bounds[i][side])

    def distance(aim: Aim) -> float:
        return float(-aim(well.sample, 0).mean() / (aim(well.sample, 0).std() + 1e-300))

    return sorted((aim(*each) for each in absorbing_walls(well.model)), key=distance)[:MOST_WALLS]


def weigh(
    stepping: Stepping, landscape: Landscape, sums: Sums | None, escapes: bool, request: Request
) -> tuple[Sequence[Mean], Sequence[Mean], Mean | None, Sequence[Mean]]:
    """The weights, the stays, the lifetime from the first well, and the means of the sums.

    If paths escape, the weights are shares of the time until they do.
    """
    n, legs = len(landscape.wells), well_legs(landscape, [])
    legs = [
        replace(leg, aims=leg.aims + _walls(well))
        for leg, well in zip(legs, landscape.wells, strict=True)
    ]
    counts = [n, n + escapes, sums.count if sums else 0]
    tolerance = np.repeat([WEIGHT_ERROR, TIME_RTOL, np.inf], counts)
    with np.errstate(all="ignore"):
        network = _Weights(stepping, landscape, legs, request.budget, sums, escapes).tuned()
    found = Ladder(network, tolerance, np.repeat([False, True, False], counts), request).climb()
    return found[:n], found[n : 2 * n], found[2 * n] if escapes else None, found[2 * n + escapes :]
