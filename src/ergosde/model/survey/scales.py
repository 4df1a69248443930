"""A model's equilibria, with the spread of its paths and its rate around them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.exact import exact
from ergosde.model.sde import Model
from ergosde.model.survey.equilibria import DECADES, PRECISION, find_equilibria, finite_slopes
from ergosde.model.survey.large import outer_eigenvalues, uniform_of
from ergosde.model.survey.symmetries import shifts_of


@dataclass(frozen=True)
class Survey:
    """First guesses from the formulas alone. Each changes with the units as it should."""

    equilibria: Array
    """(n, d): the zeros of the drift that paths may stay near or circle around. If there is none,
    one point of the domain stands in."""
    saddles: Array
    """(n, d): the other zeros, which also include states of extinction and those beyond a pole."""
    unit: Array
    """For each variable, about how far paths stray from the equilibria."""
    rate: float
    """The fastest rate at the equilibria; 1 if the model has no time scale."""


@lru_cache(maxsize=32)
def survey_of(model: Model) -> Survey:
    """The survey of a model, taken at t = 0, in its first regime and with delays of 0."""
    if model.is_large:
        small = survey_of(uniform_of(model))
        equilibria, saddles, unit = map(
            model.on_sites, (small.equilibria, small.saddles, small.unit)
        )
        rate = abs(outer_eigenvalues(model, equilibria[:2], unit)).max()
        return Survey(equilibria, saddles, unit, max(small.rate, rate))
    model = model.frozen()
    return survey_around(model, *find_equilibria(_pinned(model)))


def _pinned(model: Model) -> Model:
    """The model with a spring along each shift, which leaves one equilibrium of a whole line."""
    if model.dimension == 1 or not len(shifts := shifts_of(model, angles=True)):
        return model
    mu, alone = model.mu, np.count_nonzero(shifts, axis=0) == 1
    for shift in shifts:
        own = int(np.argmax(alone & (shift != 0)))
        middle = float(np.mean(model.bounds[own])) if model.periods[own] else 0.0
        mu -= sp.Matrix(list(map(exact, shift / shift[own]))) * (model.symbols[own] - exact(middle))
    return model.with_coefficients(mu, model.g, "boundary")


def survey_around(model: Model, equilibria: Array, saddles: Array | None = None) -> Survey:
    """The survey around these equilibria. Without saddles, they may be any points."""
    model, is_moving = model.frozen(), saddles is None
    saddles = equilibria[:0] if saddles is None else saddles
    with np.errstate(all="ignore"):
        rates = [_rate_at(model, x, is_moving) for x in equilibria]
        pairs = zip(equilibria, rates, strict=True)
        unit = np.max([_spread_at(model, x, rate or 1) for x, rate in pairs], axis=0)
    zeros = np.vstack([equilibria, saddles])
    for spare in np.ptp(zeros, axis=0), abs(zeros).max(axis=0), 1:
        unit = np.where(unit > 1e3 * np.spacing(abs(equilibria).max(axis=0)) + 1e-150, unit, spare)
    unit = np.minimum(unit, np.ptp(model.bounds, axis=1) / 4)
    return Survey(equilibria, saddles, unit, max(rates) or 1)


def _rate_at(model: Model, x: Array, is_moving: bool) -> float:
    """The fastest rate near a point.

    It is the largest eigenvalue of the drift's slopes or, if higher, the rate at which the noise
    covers the distance at which the drift or a wall starts to dominate it. At a point that is
    moving, only the change in the drift counts.
    """
    rate = float(abs(np.linalg.eigvals(finite_slopes(model, x))).max())
    noise = np.sum(model.diffusion_at(x) ** 2, axis=1)
    for i, axis in enumerate(np.eye(len(x))):
        moves = DECADES[PRECISION * abs(x[i]) < DECADES]
        points = x + np.multiply.outer(np.outer([1, -1], moves), axis)
        inside = model.contains(points)
        drift = model.drift_at(points) - (model.drift_at(x) if is_moving else 0)
        drift = np.where(inside, abs(drift[..., i]), 0).max(axis=0)
        held = (drift * moves > noise[i]) | ~inside.any(axis=0)
        if noise[i] > 0 and held.any():
            rate = max(rate, noise[i] / (2 * moves[held][0] ** 2))
    return rate


def _spread_at(model: Model, x: Array, rate: float) -> Array:
    """The standard deviations of the SDE linearised at a point.

    They are taken once its slowest mode has relaxed, or an unstable one has doubled. Products
    alone give them, so variables of very different sizes cost no digits.
    """
    slopes, g, h = finite_slopes(model, x), model.diffusion_at(x), 1 / (64 * rate)
    values, beside = np.linalg.eigvals([slopes, finite_slopes(model, x * (1 + PRECISION))])
    sizes, others = np.sort(abs(values)), np.sort(abs(beside))
    # On a curve of equilibria, one eigenvalue is 0 but for the error in the point.
    slowest = sizes[(sizes > 1e-12 * rate) & (abs(sizes - others) < sizes)].min(initial=rate)
    step, cov = np.eye(len(x)) + h * slopes, h * g @ g.T
    while h * max(slowest, values.real.max()) < 1 and abs(np.linalg.eigvals(step)).max() < 2:
        cov, step, h = cov + step @ cov @ step.T, step @ step, 2 * h
    return np.nan_to_num(np.sqrt(cov.diagonal()), posinf=0)
