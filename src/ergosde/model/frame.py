"""A model's own origin, units and rate, and the part of its domain in which it lives."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.places import DECADES, PRECISION, find_places
from ergosde.model.roots import natural_bounds
from ergosde.model.sde import Model


@dataclass(frozen=True)
class Frame:
    """First guesses from the formulas alone. Each changes with the units as it should."""

    homes: Array
    """(n, d): where paths may stay, or circle around."""
    unit: Array
    """For each variable, about how far paths stray."""
    rate: float
    """The fastest at the homes; 1 if the model has no time scale."""


@lru_cache(maxsize=32)
def frame_of(model: Model) -> Frame:
    model = model.frozen()
    places = find_places(model)
    with np.errstate(all="ignore"):
        rates = [_rate_at(model, home) for home in places.homes]
        pairs = zip(places.homes, rates, strict=True)
        unit = np.max([_spread_at(model, home, rate or 1) for home, rate in pairs], axis=0)
    zeros = np.vstack([places.homes, places.passes])
    for spare in np.ptp(zeros, axis=0), abs(zeros).max(axis=0), 1:
        unit = np.where(
            unit > 1e3 * np.spacing(abs(places.homes).max(axis=0)) + 1e-150, unit, spare
        )
    return Frame(places.homes, np.minimum(unit, np.ptp(model.bounds, axis=1) / 4), max(rates) or 1)


def _slopes(model: Model, x: Array) -> Array:
    return np.nan_to_num(model.drift_jacobian_at(x), posinf=0, neginf=0)


def _rate_at(model: Model, x: Array) -> float:
    """That of the drift's slopes or, if faster, that at which the noise covers the distance where
    the drift or a wall overtakes it."""
    rate = float(abs(np.linalg.eigvals(_slopes(model, x))).max())
    noise = np.sum(model.diffusion_at(x) ** 2, axis=1)
    for i, axis in enumerate(np.eye(len(x))):
        moves = DECADES[PRECISION * abs(x[i]) < DECADES]
        points = x + np.multiply.outer(np.outer([1, -1], moves), axis)
        inside = model.contains(points)
        drift = np.where(inside, abs(model.drift_at(points)[..., i]), 0).max(axis=0)
        held = (drift * moves > noise[i]) | ~inside.any(axis=0)
        if noise[i] > 0 and held.any():
            rate = max(rate, noise[i] / (2 * moves[held][0] ** 2))
    return rate


def _spread_at(model: Model, x: Array, rate: float) -> Array:
    """The linearised SDE's, once its slowest mode has relaxed or an unstable one has doubled.

    Products alone give it, so variables of very different sizes cost no digits.
    """
    slopes, g, h = _slopes(model, x), model.diffusion_at(x), 1 / (64 * rate)
    values = np.linalg.eigvals(slopes)
    slowest = abs(values[abs(values) > 1e-12 * rate]).min(initial=rate)
    step, cov = np.eye(len(x)) + h * slopes, h * g @ g.T
    while h * max(slowest, values.real.max()) < 1 and abs(np.linalg.eigvals(step)).max() < 2:
        cov, step, h = cov + step @ cov @ step.T, step @ step, 2 * h
    return np.nan_to_num(np.sqrt(cov.diagonal()), posinf=0)


def invariant_levels(model: Model, i: int) -> list[float]:
    """The values of one variable, inside its domain, at which its drift and noise both vanish."""
    symbol, frozen = model.symbols[i], model.frozen()
    levels, frame = {0.0}, frame_of(model)
    for entry in (frozen.bind(frozen.mu)[i], *frozen.bind(frozen.g)[i, :]):
        for factor in sp.Mul.make_args(entry):
            base = factor.as_base_exp()[0]
            if base.free_symbols == {symbol} and base.is_polynomial(symbol):
                with suppress(np.linalg.LinAlgError, OverflowError):
                    roots = np.roots([float(c) for c in sp.Poly(base, symbol).all_coeffs()])
                    levels.update(roots[np.isreal(roots)].real.tolist())
    low, high = model.bounds[i]
    terms = {key: value[:32] for key, value in model.probe_terms.items()}
    terms["x"] = frame.homes[0] + frame.unit * np.random.default_rng(0).random(
        (32, len(frame.unit))
    )
    found = []
    for level in sorted(c for c in levels if low < c < high):
        sizes = []
        for value in level, level + 1e-3 * (abs(level) or frame.unit[i]):
            terms["x"][:, i] = value
            noise = abs(model.diffusion_at(**terms)[:, i]).sum(axis=-1)
            sizes.append(np.nan_to_num([abs(model.drift_at(**terms)[:, i]), noise], nan=np.inf))
        if np.all(sizes[0] <= (1e-11 * sizes[1] if level else 0)) and np.isfinite(sizes[0]).all():
            found += [level] * (not np.isclose(level, (low, high), 1e-9, 0).any())
    return found


def inhabited(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model on the one side of each uncrossable level that holds the starts, or its homes.

    A population is seldom given the domain (0, ∞), though its paths never leave it.
    """
    points = frame_of(model).homes if starts is None else np.array(starts)
    domain = {}
    for i, (low, high) in enumerate(natural_bounds(model)):
        for level in invariant_levels(model, i):
            low = max(low, level) if points[:, i].min() > level else low
            high = min(high, level) if points[:, i].max() < level else high
        if (low, high) != model.bounds[i] and model.variables[i] not in model.source().get(
            "boundary", {}
        ):
            domain[model.variables[i]] = [low, high]
    if not domain:
        return model
    keys = model.source()
    return Model(**keys | {"domain": keys["domain"] | domain}, name=model.name)
