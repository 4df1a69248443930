"""Whether paths that start far out, or next to a point of rest, grow or shrink.

Near a stability limit a law takes very long to form. At such starts additive noise is negligible or
absent, so a few paths show on which side of the limit a model is.
"""

import math

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.scales import Scales
from ergosde.estimates.scales.samples import Runs
from ergosde.estimates.scales.steps import Rates, allowed_step, memory_of
from ergosde.model.sde import Model
from ergosde.model.survey import on_support, survey_of
from ergosde.schemes.choice import method_for
from ergosde.simulation.work import effort

FAR = 1e6
"""The distance of far starts, in spreads. Near ones are at its inverse."""
FACTOR = 100
"""A path has come back, or has grown, once its distance has changed by this factor."""
RETURN = 1000
"""Most must come back by this factor, since a mode that grows may hold little of a start."""
SIGMAS = 3.5
"""The majority that decides, in standard errors. Chance gives it once in 2,000 times."""
FEWEST_PATHS, MOST_PATHS = 16, 4096
WINDOWS, SAVES = 64, 8
"""A distance is the geometric mean over a window's saves, which evens out an oscillation."""
BUDGET = 2e8
"""The most work from one start, in path-steps of a 1-D model."""


def grows(model: Model, scales: Scales, refinement: int, near: bool = False) -> bool | None:
    """Whether the paths from some start grow; None if the budget cannot tell.

    Args:
        scales: Those of a similar model that settles.
        refinement: The factor by which the step is shorter than a pilot's.
        near: Whether to start next to the one point at which the drift and the noise vanish.
    """
    if model.is_large:  # Each of its many modes holds too little of a start.
        return None
    middle, region = np.median(scales.sample, axis=0), on_support(model)
    size = np.maximum(abs(scales.sample - middle).mean(axis=0), survey_of(model).unit)
    if near:
        points, plain = np.vstack([0 * middle, survey_of(model).equilibria]), model.frozen()
        points = np.unique(np.where(abs(points) < 1e-9 * size, 0, points), axis=0)
        motion = abs(plain.drift_at(points)) + abs(plain.diffusion_at(points)).sum(axis=2)
        if len(points := points[(motion < 1e-12 * size).all(axis=1)]) != 1:
            return None
        middle, size = points[0], size / FAR**2
    lines = np.array([np.ones_like(size), np.random.default_rng(0).normal(size=len(size))])
    far = middle + FAR * size * np.vstack([lines, -lines])[:: 1 + (len(size) == 1)]
    low, high = np.transpose(region.bounds)
    far = np.where((low < far) & (far < high), far, middle)
    h = scales.h
    if memory := memory_of(model):  # That step may have been cut to fit a shorter delay or period.
        h = min(memory, max(h, Rates(model, scales.sample, far[:0]).resolving_step()))
    h, found = allowed_step(model, h) / refinement, None
    for start in far[region.contains(far) & (far != middle).any(axis=1)]:
        runs = Runs(model, method_for(model), 0, BUDGET * effort(model))
        found = _grows_from(runs, start, h, max(SAVES, refinement), middle, size)
        if found is not False:
            break
    return found


def _grows_from(
    runs: Runs, start: Array, h: float, window: int, middle: Array, size: Array
) -> bool | None:
    """Run for longer until most paths have decided, and with more paths until they agree."""
    paths, band = FEWEST_PATHS, math.log(FACTOR)
    while paths <= MOST_PATHS and runs.affords(paths * WINDOWS * window, h):
        # The saves are at uneven times, so that they do not keep to one phase of an oscillation.
        within = np.sort(np.random.default_rng(0).choice(window, SAVES, replace=False)) + 1
        saves = (window * np.arange(WINDOWS)[:, None] + within).ravel().tolist()
        x = runs.states(np.tile(start, (paths, 1)), h, saves)
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(abs((x - middle) / size).max(axis=2), 1))
        level = logs.reshape(WINDOWS, SAVES, paths).mean(axis=1)
        change = level - np.clip(level[0], math.log(FAR) - band, math.log(FAR) + band)
        # A path that fails before it has left the band is evidence for neither side.
        signs = np.where(abs(change) > band, np.sign(change), 0)
        votes = signs[abs(signs).argmax(axis=0), np.arange(paths)]
        if np.mean((votes == 0) & np.isnan(level[-1])) > 0.1:
            return None
        lingers = votes.sum() < 0 and np.median(np.fmin.reduce(level)) > math.log(FAR / RETURN)
        if abs(votes).mean() < 0.9 or lingers:
            window *= 3
        elif abs(votes.sum()) > SIGMAS * math.sqrt(abs(votes).sum()):
            return bool(votes.sum() > 0)
        else:
            paths *= 4
    return None
