"""The part of its domain that a model's paths keep to: between levels that they cannot cross."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.features import JUMPS
from ergosde.model.roots import natural_bounds, wall_sides
from ergosde.model.sde import Model
from ergosde.model.survey.poles import FIRST_ORDER, denominators, drift_has_barrier
from ergosde.model.survey.scales import survey_of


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
    return [level for level in _levels(model, i, bases) if _is_invariant(model, i, level)]


def is_barrier(model: Model, i: int, level: float) -> bool:
    """Whether the drift has a pole that no path crosses at this value of one variable."""
    survey, own = survey_of(model), np.arange(model.dimension) == i
    point = np.where(own, level, survey.equilibria[0] + survey.unit / 7)
    return drift_has_barrier(model, point, own * (survey.equilibria[0, i] - level))


def _barriers(model: Model, i: int) -> list[float]:
    """The values of one variable, inside its domain, at which ``is_barrier`` holds."""
    if not model.is_plain:  # A pole may move with the time, the past or the regime.
        return []
    terms = denominators(model.bind(model.mu), [model.symbols[i]])
    return [c for c in _levels(model, i, terms) if is_barrier(model, i, c)] if terms else []


def _near(model: Model, i: int, level: float, shares: tuple[float, float]) -> list[Array]:
    """A variable's |drift| and variance, at two distances from a level, for many other values."""
    survey, sizes = survey_of(model), []
    terms = {key: value[:32] for key, value in model.probe_terms.items()}
    terms["x"] = survey.equilibria[0] + survey.unit * np.random.default_rng(0).random(
        terms["x"].shape
    )
    terms["delayed"] = terms["x"][::-1, [delay.variable for delay in model.delays]]
    inward = np.sign(survey.equilibria[0, i] - level) or 1
    for share in shares:
        terms["x"][:, i] = level + share * inward * (abs(level) or survey.unit[i])
        variance = np.sum(model.diffusion_at(**terms)[:, i] ** 2, axis=-1)
        sizes.append(np.array([abs(model.drift_at(**terms)[:, i]), variance]))
    return sizes


def _is_invariant(model: Model, i: int, level: float) -> bool:
    """Whether a variable's drift and noise vanish at this value of it, whatever the others are."""
    at, beside = _near(model, i, level, (0, 1e-3))
    # Rounding can leave the argument of a root just below 0 at its wall.
    at[1] = np.nan_to_num(at[1], posinf=np.inf)
    return bool(np.all(at <= (1e-9 * beside if level else 0)))


def _is_reached(model: Model, i: int, level: float) -> bool:
    """Whether the noise can carry a variable there: it must vanish more slowly than the gap."""
    near, far = _near(model, i, level, (1e-9, 1e-6))
    return bool(np.any(near[1] > far[1] / FIRST_ORDER**2))


def with_ends(model: Model, domain: dict[str, Any], boundary: dict[str, Any]) -> Model:
    keys = model.source()
    keys |= {"domain": keys["domain"] | domain, "boundary": keys.get("boundary", {}) | boundary}
    return Model(**keys, name=model.name) if domain or boundary else model


def _on_one_side(
    model: Model,
    starts: list[list[float]] | None,
    bounds: Iterable[tuple[float, float]],
    levels: Callable[[int], list[float]],
) -> Model:
    """The model within the bounds, cut at each level that has the starts on one side.

    The equilibria stand in for starts that are not given.
    """
    domain = {}
    for i, (low, high) in enumerate(bounds):
        for level in levels(i):  # Most models have none, and so are not surveyed here.
            points = survey_of(model).equilibria if starts is None else np.array(starts)
            low = max(low, level) if points[:, i].min() > level else low
            high = min(high, level) if points[:, i].max() < level else high
        box = model.intervals[i]
        if (low, high) != model.bounds[i] and box.below == box.above == "open":
            domain[model.variables[i]] = [low, high]
    return with_ends(model, domain, {})


def on_support(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model, with its domain cut to the support of the paths from these starts.

    A population is seldom given the domain (0, ∞), though its paths never leave it. Without starts,
    the support is the part that holds the equilibria.
    """

    def levels(i: int) -> list[float]:
        if any(event.changes[i] != model.symbols[i] for event in model.events):
            return []
        return invariant_levels(model, i) + _barriers(model, i)

    return _on_one_side(model, starts, natural_bounds(model), levels)


def narrowed(model: Model, part: Model) -> str:
    """In words, where the part's domain is less than the model's formulas allow; or ""."""
    ends = zip(model.variables, natural_bounds(part), natural_bounds(model), strict=True)
    return " and ".join(f"{x} in ({a:g}, {b:g})" for x, (a, b), old in ends if (a, b) != old)


def as_simulated(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model with the ends that a scheme needs, and that the SDE keeps to by itself.

    The domain ends at each barrier, lest a step jump it, and the walls of extinction absorb.
    """
    if model.is_large or model.features & JUMPS:  # A jump can cross any level.
        return model
    return _with_extinction(_on_one_side(model, starts, model.bounds, partial(_barriers, model)))


@lru_cache(maxsize=32)
def _with_extinction(model: Model) -> Model:
    """The model, absorbing at each root's wall that paths reach and never leave: extinction.

    A wall that holds one of the model's equilibria is left alone.
    """
    domain, boundary = {}, {}
    for i, (sides, ends) in enumerate(zip(wall_sides(model), natural_bounds(model), strict=True)):
        absorbs = [
            is_wall
            and _is_invariant(model, i, end)
            and _is_reached(model, i, end)
            and np.all(survey_of(model).equilibria[:, i] != end)
            for is_wall, end in zip(sides, ends, strict=True)
        ]
        if any(absorbs):
            name, kinds = model.variables[i], (model.intervals[i].below, model.intervals[i].above)
            domain[name] = list(ends)
            boundary[name] = ["absorb" if a else old for a, old in zip(absorbs, kinds, strict=True)]
    return with_ends(model, domain, boundary)
