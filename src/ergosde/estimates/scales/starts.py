"""Starts that put a law to the test, and the time in which they are forgotten."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimates.scales.result import Scales
from ergosde.estimates.scales.samples import FEWEST_PATHS, Runs, is_point
from ergosde.estimates.scales.steps import memory_of
from ergosde.model.sde import Model
from ergosde.model.survey import inside_walls, rotations_of, survey_of, uniform_of
from ergosde.simulation.uniqueness import slopes_at

MAX_WELLS = 6
STIFFER = 2
FAR = 1e2, 1e4
"""Distances of far starts, in spreads."""
FAR_DELAYS = 200
"""A far start is followed for at least this many delays."""
FAR_REFINEMENT = 32
"""Near a delay's stability limit, BEM's own damping hides the growth unless the step is short."""


def spread_starts(
    model: Model,
    sample: Array,
    size: Array,
    keep_inside: bool,
    whole: NDArray[np.bool_] | bool = False,
) -> list[list[float]]:
    """Starts beyond the sample's two extreme corners and, if d > 1, in it but far from both.

    keep_inside holds them well within the sample, for when paths are lost not far beyond it.
    The variables that are whole numbers stay among the values that the sample has.
    """
    low, middle, high = np.quantile(
        sample, [0.1, 0.5, 0.9] if keep_inside else [0.01, 0.5, 0.99], axis=0
    )
    point = is_point(sample, size)  # Such a variable starts away from where it ends.
    low, high = np.where(point, middle - size, low), np.where(point, middle + size, high)
    width = high - low
    # The ends of a circle are one place, so its starts go half a turn apart.
    low, high = (
        np.where(model.periods > 0, middle + k * model.periods, x)
        for k, x in ((-0.25, low), (0.25, high))
    )
    digits = 1 - np.floor(np.log10(width)).astype(int)
    digits = np.where(whole, 0, digits)
    margin = np.where((model.periods > 0) | whole, 0, width / 4 * (not keep_inside))

    def rates(x: Array) -> Array:
        return np.asarray(abs(np.linalg.eigvals(slopes_at(model, np.atleast_2d(x)))).max(axis=1))

    # A corner can be far stiffer than the sample, and so defeat the step that suits the sample.
    steepest = np.inf if point.any() or model.dimension == 1 else STIFFER * rates(sample[::4]).max()

    def inside(x: Array) -> NDArray[np.bool_]:
        return model.contains(x) & inside_walls(model, x)

    def usable(target: Array) -> list[float]:
        """Each variable goes as far towards the target as the domain and its sign allow."""
        x = sample[np.argmin(abs((sample - target) / width).max(axis=1))].copy()
        for i in range(len(x)):
            for share in 1, 0.75, 0.5, 0:
                value = float(x[i] + share * (target[i] - x[i]))
                trial = np.where(np.arange(len(x)) == i, round(value, int(digits[i])) + 0.0, x)
                keeps_sign = trial[i] > 0 or sample[:, i].min() <= 0
                if inside(trial) and keeps_sign and rates(trial)[0] <= steepest:
                    x = trial
                    break
        if not inside(x):  # The sample's point was on a wall.
            x = sample[inside(sample).argmax()]
        return list(x.tolist())

    starts = [usable(high + margin), usable(low - margin)]
    if model.dimension > 1:
        gaps = np.linalg.norm((sample[:, None] - [low, high]) / width, axis=2).min(axis=1)
        starts.append(usable(sample[np.argsort(gaps)[-len(sample) // 100]]))
    return [start for i, start in enumerate(starts) if start not in starts[:i]]


def extreme_points(model: Model, sample: Array) -> list[list[float]]:
    """Three points of the sample that lie far apart, for where a start cannot be moved at will."""
    sample = sample[model.contains(sample)]
    z = (sample - np.median(sample, axis=0)) / (sample.std(axis=0) + 1e-300)
    chosen, gaps = [], np.linalg.norm(z, axis=1)
    for _ in range(3 if len(sample) else 0):
        chosen.append(np.argsort(gaps)[-1 - len(sample) // 100])
        gaps = np.linalg.norm(z[:, None] - z[chosen], axis=2).min(axis=1)
    return list(sample[list(dict.fromkeys(chosen))].tolist())


def _wells(model: Model) -> list[list[float]]:
    """The stable equilibria, if there are several. A rarely visited one may hold paths for long."""
    equilibria, frozen = survey_of(model).equilibria, model.frozen()
    stable = np.linalg.eigvals(slopes_at(frozen, equilibria)).real.max(axis=1) < 0
    wells = equilibria[stable & model.contains(equilibria) & inside_walls(model, equilibria)][
        :MAX_WELLS
    ].tolist()
    return list(wells) if len(wells) > 1 else []


def time_to_forget(
    runs: Runs, found: Scales, size: Array, extend: bool
) -> tuple[Scales, list[int]]:
    """Follow the starts for ever longer, until all agree throughout the second half of the run.

    With extend, the model's other wells are tried too, and the slowest joins the starts.
    Returns the scales, and the columns on which the starts came to agree.
    """
    starts = found.starts + (_wells(uniform_of(runs.model)) if extend else [])
    time = max(found.forgetting_time / 2, 16 * found.h, 4 * memory_of(runs.model))
    result = replace(found, status="slow", forgetting_time=time)
    agreeing: list[int] = []
    while True:
        saves = sorted({runs.steps_to(t, found.h) for t in time * 2.0 ** (np.arange(-24, 1) / 4)})
        # Long runs take fewer paths, and so tell laws apart less finely.
        cost = len(starts) * saves[-1]
        fewer = [max(FEWEST_PATHS, runs.paths // k) for k in (1, 2, 4)]
        paths = next((n for n in fewer[:2] if runs.affords(8 * n * cost, found.h)), fewer[2])
        if not runs.affords(paths * cost, found.h):
            return result, agreeing
        x = runs.states(np.repeat(starts, paths, axis=0), found.h, saves)
        samples = np.array(np.split(x, len(starts), axis=1))
        ends = survivors(samples[:, -1].swapaxes(0, 1).reshape(-1, x.shape[2]))
        if np.isnan(samples[: len(found.starts), -1, :, 0]).mean(axis=1).max() > 0.75:
            return replace(result, status="escapes"), []
        known, same = [], []  # For each start: the last save that differs from the first one's end.
        for each in samples:
            back = (runs.agreement(x, samples[0, -1], size) for x in each[::-1])
            same += (last := [*islice(back, 5)])
            differs = (k for k, row in enumerate(chain(last, back)) if not row[runs.judged].all())
            known.append(len(saves) - 1 - next(differs, len(saves)))
        agreeing = np.flatnonzero(np.all(same, axis=0)).tolist()
        slowest = int(np.argmax(known))
        extra = [starts[slowest]] * (known[slowest] > max(known[: len(found.starts)]) + 2)
        sample = np.resize(ends, found.sample.shape)
        result = replace(result, starts=found.starts + extra, forgetting_time=time, sample=sample)
        agreed = saves[min(max(known) + 1, len(saves) - 1)] * found.h
        if agreed <= time / 2 * (1 + 1e-9):
            agreed = max(agreed, 2 * memory_of(runs.model), 4 * found.h)
            return replace(result, status=found.status, forgetting_time=agreed), agreeing
        time *= 2 if max(known) < len(saves) - 2 else 4


def time_to_spread(runs: Runs, found: Scales) -> float | None:
    """About how long the slowest free phase takes to become uniform; None if one does not diffuse.

    The length of its mean vector falls like exp(−Dt/2), and must fall to 0.04.
    """
    plain, x0 = (
        replace(runs, rotates=False, method=found.method),
        np.resize(found.sample[0], found.sample.shape),
    )
    steps = min(max(16, plain.steps_to(found.forgetting_time, found.h)), 4096)
    x, times = plain.states(x0, found.h, [steps, 2 * steps]), []
    for rotation in rotations_of(runs.model):
        first, second = -2 * np.log(abs(np.nanmean(np.exp(1j * rotation.phase(x)), axis=1)))
        growth = 0.5 if runs.model.is_large else 1.2  # Its few paths cannot show more.
        if not (second > growth * first + 1e-14 or second > 4):
            return None
        times.append(6.4 * steps * found.h / max(second - first, second / 6))
    return float(max(times))


def try_far_starts(runs: Runs, region: Model, found: Scales, size: Array) -> Scales:
    """A delay or a sampled feedback can make the middle stable, and yet amplify a far start."""
    middle, d = np.median(found.sample, axis=0), region.dimension
    axes = runs.model.on_sites(np.vstack([np.eye(d), -np.eye(d)]))
    starts = np.vstack([middle + distance * size * axes for distance in FAR])
    lag = max(runs.model.lags)
    h = found.h / 2 ** np.ceil(np.log2(FAR_REFINEMENT * max(1, 8 * found.h / lag)))
    time = max(4 * found.forgetting_time, FAR_DELAYS * lag)
    saves = np.unique(np.linspace(0, min(time / h, 2**21), 256).astype(int)).tolist()
    # One start that grows is enough, and paths that blow up are slow to follow.
    for start in starts[(runs.model if runs.model.is_large else region).contains(starts)]:
        x = runs.states(np.tile(start, (8, 1)), h, saves)
        distance = abs((x - middle) / size).max(axis=2)
        # A path that fails counts as far only if it was on its way out.
        failed = np.where(np.fmax.accumulate(distance) > 10 * distance[0], np.inf, 0)
        distance = np.where(np.isnan(distance), failed, distance)
        earlier, later = (np.median(part.max(axis=0)) for part in np.array_split(distance, 3)[1:])
        if later > distance[0, 0] and (later > 1.5 * earlier or np.isinf(later)):
            tried = [*found.starts, [float(f"{value:.3g}") for value in start]]
            return replace(found, status="diverges", starts=tried, forgetting_time=time / 4)
    return found
