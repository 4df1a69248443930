"""A model's own origin, units and rate, and the part of its domain in which it lives."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.places import DECADES, PRECISION, find_places
from ergosde.model.roots import natural_bounds, wall_sides
from ergosde.model.sde import Model

STEEP = 900
"""A drift has a pole if it grows this much on coming 1,000 times nearer, as 1/x just does."""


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


def _levels(model: Model, i: int, terms: Iterable[sp.Expr]) -> list[float]:
    """Inside a variable's domain: 0, and the roots of those terms that are polynomials in it."""
    symbol, levels = model.symbols[i], {0.0}
    for term in terms:
        if term.free_symbols == {symbol} and term.is_polynomial(symbol):
            with suppress(np.linalg.LinAlgError, OverflowError):
                roots = np.roots([float(c) for c in sp.Poly(term, symbol).all_coeffs()])
                levels.update(roots[np.isreal(roots)].real.tolist())
    low, high = natural_bounds(model)[i]
    return sorted(
        c for c in levels if low < c < high and not np.isclose(c, (low, high), 1e-9, 0).any()
    )


def invariant_levels(model: Model, i: int) -> list[float]:
    """The values of one variable, inside its domain, at which its drift and noise both vanish."""
    frozen = model.frozen()
    entries = frozen.bind(frozen.mu)[i], *frozen.bind(frozen.g)[i, :]
    bases = (factor.as_base_exp()[0] for entry in entries for factor in sp.Mul.make_args(entry))
    return [level for level in _levels(model, i, bases) if _is_still(model, i, level)]


def is_pole(model: Model, i: int, level: float) -> bool:
    """Whether the drift is infinite at this value of one variable, and too steep to integrate."""
    frame = frame_of(model)
    points = np.tile(frame.homes[0] + frame.unit / 7, (2, 1))
    points[:, i] = level + np.array([1e-8, 1e-5]) * (frame.homes[0, i] - level)
    near, far = abs(model.drift_at(points))
    return bool(np.any(near > STEEP * far))


def pole_levels(model: Model, i: int) -> list[float]:
    """The poles inside one variable's domain. The SDE has no solution that crosses one."""
    if not model.is_plain:  # A pole may move with the time, the past or the regime.
        return []
    powers = (each for each in model.bind(model.mu).atoms(sp.Pow) if each.exp.is_negative)
    bases = [each.base for each in powers if each.base.has(model.symbols[i])]
    return [c for c in _levels(model, i, bases) if is_pole(model, i, c)] if bases else []


def _near(model: Model, i: int, level: float, shares: tuple[float, float]) -> list[Array]:
    """A variable's |drift| and variance, at two distances from a level, for many other values."""
    frame, sizes = frame_of(model), []
    terms = {key: value[:32] for key, value in model.probe_terms.items()}
    terms["x"] = frame.homes[0] + frame.unit * np.random.default_rng(0).random(terms["x"].shape)
    terms["delayed"] = terms["x"][::-1, [delay.variable for delay in model.delays]]
    inward = np.sign(frame.homes[0, i] - level) or 1
    for share in shares:
        terms["x"][:, i] = level + share * inward * (abs(level) or frame.unit[i])
        variance = np.sum(model.diffusion_at(**terms)[:, i] ** 2, axis=-1)
        sizes.append(np.array([abs(model.drift_at(**terms)[:, i]), variance]))
    return sizes


def _is_still(model: Model, i: int, level: float) -> bool:
    """Whether a variable's drift and noise vanish at this value of it, whatever the others are."""
    at, beside = _near(model, i, level, (0, 1e-3))
    # Rounding can leave the argument of a root just below 0 at its wall.
    at[1] = np.nan_to_num(at[1], posinf=np.inf)
    return bool(np.all(at <= (1e-9 * beside if level else 0)))


def _is_reached(model: Model, i: int, level: float) -> bool:
    """Whether the noise can carry a variable there: it must vanish more slowly than the gap."""
    near, far = _near(model, i, level, (1e-9, 1e-6))
    return bool(np.any(near[1] > far[1] / STEEP**2))


def _with_ends(model: Model, domain: dict[str, Any], boundary: dict[str, Any]) -> Model:
    keys = model.source()
    keys |= {"domain": keys["domain"] | domain, "boundary": keys.get("boundary", {}) | boundary}
    return Model(**keys, name=model.name) if domain else model


def _on_one_side(
    model: Model,
    starts: list[list[float]] | None,
    bounds: Iterable[tuple[float, float]],
    levels: Callable[[int], list[float]],
) -> Model:
    """The model within the bounds, cut at each level that has all starts, or homes, on one side."""
    domain = {}
    for i, (low, high) in enumerate(bounds):
        for level in levels(i):  # Most models have none, and their plans need no search for homes.
            points = frame_of(model).homes if starts is None else np.array(starts)
            low = max(low, level) if points[:, i].min() > level else low
            high = min(high, level) if points[:, i].max() < level else high
        box = model.intervals[i]
        if (low, high) != model.bounds[i] and box.below == box.above == "open":
            domain[model.variables[i]] = [low, high]
    return _with_ends(model, domain, {})


def inhabited(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model on the one side of each uncrossable level that holds the starts, or its homes.

    A population is seldom given the domain (0, ∞), though its paths never leave it.
    """

    def levels(i: int) -> list[float]:
        return invariant_levels(model, i) + pole_levels(model, i)

    return _on_one_side(model, starts, natural_bounds(model), levels)


def narrowed(model: Model, part: Model) -> str:
    """Where the part's domain differs from the one that the model's formulas allow; or ""."""
    ends = zip(model.variables, natural_bounds(part), natural_bounds(model), strict=True)
    return " and ".join(f"{x} in ({a:g}, {b:g})" for x, (a, b), old in ends if (a, b) != old)


def as_simulated(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model ``with_traps``, and with its domain ending at poles, lest a step jump one."""
    return with_traps(_on_one_side(model, starts, model.bounds, partial(pole_levels, model)))


@lru_cache(maxsize=32)
def with_traps(model: Model) -> Model:
    """The model, absorbing at each root's wall that paths reach and never leave: extinction.

    A wall on which the model is at home is left alone.
    """
    domain, boundary = {}, {}
    for i, (sides, ends) in enumerate(zip(wall_sides(model), natural_bounds(model), strict=True)):
        traps = [
            is_wall
            and _is_still(model, i, end)
            and _is_reached(model, i, end)
            and np.all(frame_of(model).homes[:, i] != end)
            for is_wall, end in zip(sides, ends, strict=True)
        ]
        if any(traps):
            name, kinds = model.variables[i], (model.intervals[i].below, model.intervals[i].above)
            domain[name] = list(ends)
            boundary[name] = ["absorb" if t else kind for t, kind in zip(traps, kinds, strict=True)]
    return _with_ends(model, domain, boundary)
