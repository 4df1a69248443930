"""Directions in which ensembles shrink to a point.

A test of distributions would see such a direction change for ever, on ever smaller scales.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.simulation.store import Ensemble

SHRUNK = 0.01
"""A collapse is complete once the spread is this share of its largest value."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Collapse:
    collapsed: NDArray[np.bool_]
    """For each direction."""
    remaining: Array
    """For each collapsed direction, how far paths still are from the point at the end; else 0."""
    time: float
    """From when every collapse is complete."""


def paths_of(model: Model) -> int:
    """Those that are followed from each start."""
    return 16 if model.is_large else 256


def find_collapse(
    model: Model, ensembles: Sequence[Ensemble], later: Array, lines: Array
) -> Collapse:
    """A direction collapses if its spread has shrunk by mid-run, and its noise dies out.

    Args:
        later: The states of a few paths that have run on. The noise is judged there, since on the
            way in from a far start multiplicative noise falls too, but then levels off.
    """
    # A frozen model's sites may be alike where the model's own are not.
    times, shown, model = ensembles[0].times, shown_of(model), model.frozen()
    states = np.concatenate(
        [each.read(each.paths[: paths_of(model)]) for each in ensembles], axis=1
    )
    samples, later = list(map(survivors, states)), survivors(later)
    g_end, g_later = (
        shown.of(model.noise_at(x))[..., None] * np.eye(len(shown))
        if model.is_large
        else model.diffusion_at(x)
        for x in (samples[-1], later)
    )
    samples, later = list(map(shown.of, samples)), shown.of(later)
    if len(later) == 0:
        return Collapse(np.zeros(len(lines), dtype=bool), np.zeros(len(lines)), 0.0)

    with np.errstate(all="ignore"):
        point = np.median(later @ lines.T, axis=0)
        spread = np.array([np.quantile(abs(x @ lines.T - point), 0.95, axis=0) for x in samples])
        rounding = np.maximum(
            _ROUNDING * np.median(abs(later - np.median(later, axis=0)), axis=0) @ abs(lines.T),
            1e-12 * np.median(abs(later), axis=0) @ abs(lines.T),
        )
        # Paths that fly apart are lost in the rounding of their later values, but do not collapse.
        furthest = np.max([abs(x).max(axis=0, initial=0) for x in samples], axis=0) @ abs(lines.T)
        is_bounded = SHRUNK * np.median(abs(later), axis=0) @ abs(lines.T) <= furthest
        resolved = np.where(spread > rounding, spread, 0)
        noise_end, noise_later = (
            np.median(abs(lines @ g).sum(2), axis=0) for g in (g_end, g_later)
        )
        cancelled = _ROUNDING * np.median((abs(lines) @ abs(g_later)).sum(2), axis=0)
    middle = times.searchsorted(times[-1] / 2)
    complete = resolved <= SHRUNK * resolved.max(axis=0)
    quiet = noise_later <= np.maximum(noise_end / 10, cancelled + rounding / times[-1] ** 0.5)
    collapsed = complete[middle:].all(axis=0) & (resolved[-1] <= resolved[middle] / 2) & quiet
    collapsed &= is_bounded
    open_times = np.flatnonzero(~complete[:, collapsed].all(axis=1))
    time = times[open_times[-1] + 1] if len(open_times) else 0
    return Collapse(collapsed, np.where(collapsed, spread[-1], 0), float(time))
