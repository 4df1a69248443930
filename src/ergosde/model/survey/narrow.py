"""Pulses, fast waves, narrow wells and narrow observables, found from the formulas.

Runs at several steps, or grids of several sizes, can all miss such a feature, and then agree. But a
formula can change quickly only where the argument of one of its functions has a zero or an
extremum, or runs through many cycles. A grid that is refined at those places shows all of it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.calculus import derivative
from ergosde.model.functions import mod
from ergosde.model.sde import Model
from ergosde.model.survey.large import uniform_of
from ergosde.model.tables import Table

NARROW = 0.01
"""A feature is narrow if it fills less than this share of the range that paths cover."""
STRONG = 0.05
"""A narrow force matters if, in one crossing, it moves a path by this share of its own width, or
another variable by this share of its spread. A weaker one is averaged well by chance hits."""
_CELLS, _PARTS, _ROUNDS, _MOST_POINTS = 512, 16, 10, 2**18
_SINGULAR = 1e-11
"""A width below this share of the range belongs to a pole, or to rounding."""
_HIGH_POWER = 8
_SECANT_ROUNDS = 4


def _is_shaper(node: sp.Expr) -> bool:
    """Whether it can make a narrow shape of a wide one. A polynomial of low degree cannot."""
    if node.is_Pow:
        return not (node.exp.is_Integer and 0 < node.exp < _HIGH_POWER)
    return bool(node.args) and not (node.is_Add or node.is_Mul)


def _inner(node: sp.Expr) -> tuple[sp.Expr, ...]:
    """Its arguments, but for the sign that a table's slope carries, which adds no place."""
    return tuple(node.args[:1] if isinstance(node, Table) else node.args)


@lru_cache(maxsize=4096)
def _shapers(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    own = [expr] if _is_shaper(expr) else []
    return tuple(dict.fromkeys([*own, *(node for part in _inner(expr) for node in _shapers(part))]))


def _shapers_in(exprs: Iterable[sp.Expr], symbol: sp.Symbol) -> list[sp.Expr]:
    return list(dict.fromkeys(n for e in exprs for n in _shapers(e) if symbol in n.free_symbols))


def _along(
    model: Model, exprs: Sequence[sp.Expr], symbol: sp.Symbol, states: Array
) -> Callable[[Array], Array]:
    """The expressions (point, case, expression), as the time or one variable runs along a grid.

    The cases are the states, each in every regime, and with a past that equals its present.
    """
    field, regimes = model.numeric(list(exprs)), len(model.parameter_table)
    x, regime = np.repeat(states, regimes, axis=0), np.tile(np.arange(regimes), len(states))
    past = x[:, [delay.variable for delay in model.delays]]
    moves = np.array([each == symbol for each in model.symbols])

    def values(grid: Array) -> Array:
        points = np.where(moves, grid[:, None, None], x)
        return field(points, grid[:, None] * (symbol == model.time), past, regime)[..., 0]

    return values


@np.errstate(all="ignore")
def refined(
    model: Model, exprs: Sequence[sp.Expr], symbol: sp.Symbol, grid: Array, states: Array
) -> Array:
    """The grid, with points added until it shows the expressions on lines through the states."""
    if not (nodes := _shapers_in(exprs, symbol)):
        return grid
    grid = np.union1d(grid, corners(model, exprs, symbol, grid, states))
    arguments = list({a: 0 for node in nodes for a in _inner(node) if symbol in a.free_symbols})
    cycles = [n.args[0] / (2 * sp.pi) for n in nodes if isinstance(n, sp.sin | sp.cos | sp.tan)]
    cycles += [n.args[0] / n.args[1] for n in nodes if isinstance(n, mod)]
    at, count = _along(model, arguments + cycles, symbol, states), len(arguments)
    for _ in range(_ROUNDS):
        values = at(grid)
        z, rises = values[..., :count], np.diff(values, axis=0)
        slopes = np.sign(rises[..., :count]) * (abs(rises[..., :count]) > 1e-13 * abs(z[1:]))
        turns = np.pad((slopes[1:] * slopes[:-1] < 0).any(axis=(1, 2)), 1)
        split = turns[1:] | turns[:-1] | (abs(np.diff(np.sign(z), axis=0)) > 0).any(axis=(1, 2))
        split |= (abs(rises[..., count:]) > 1 / _PARTS).any(axis=(1, 2))
        split[[0, -1]] = True  # An extremum in an outermost cell has no neighbour to show it.
        if len(grid) + _PARTS * split.sum() > _MOST_POINTS:
            break
        grid = np.union1d(grid, np.linspace(grid[:-1][split], grid[1:][split], _PARTS + 1))
    # Again, for a table whose argument is curved, or has narrow parts of its own.
    return np.union1d(grid, corners(model, exprs, symbol, grid, states))


@np.errstate(all="ignore")
def corners(
    model: Model, exprs: Sequence[sp.Expr], symbol: sp.Symbol, grid: Array, states: Array
) -> Array:
    """The places within the grid where the argument of a table passes one of its points."""
    found = np.empty(0)
    for node in reversed(_shapers_in(exprs, symbol)):  # The innermost first.
        if isinstance(node, Table):
            at, passes = _along(model, _inner(node), symbol, states), found
            is_curved = derivative(node.args[0], symbol).has(symbol)
            for _ in range(_SECANT_ROUNDS if is_curved else 1):
                grid = np.union1d(grid, passes)
                passes = _passes(node, at(grid)[..., 0], grid)
            found = np.union1d(found, passes)
    return found


def _passes(table: Table, argument: Array, grid: Array) -> Array:
    """Where argument (point, case) meets the table's xs: the sharpest corners, if too many."""
    cases = np.unique(argument.T, axis=0)
    cases[~np.isfinite(cases)] = np.nan
    before, after = cases[:, :-1].ravel(), cases[:, 1:].ravel()
    ends = np.minimum(before, after), np.maximum(before, after)
    sharpest = np.argsort(-abs(np.diff(table.gradients())))
    while True:
        xs = np.sort(table.xs[sharpest])
        first, last = np.searchsorted(xs, ends)
        if (counts := last - first).sum() <= _MOST_POINTS // 2:
            break
        sharpest = sharpest[: len(sharpest) // 2]
    k = np.repeat(np.arange(len(counts)), counts)
    passed = xs[np.arange(len(k)) - (np.cumsum(counts) - last)[k]]
    cell, share = k % (len(grid) - 1), (passed - before[k]) / (after - before)[k]
    return np.minimum(grid[cell] + share * np.diff(grid)[cell], grid[-1])


def _terms(expr: sp.Expr, symbol: sp.Symbol) -> list[sp.Expr]:
    """The terms of a sum, and of the sums that it multiplies, since one may hide among others."""
    if not _shapers_in([expr], symbol):
        return []
    inner = expr.args if expr.is_Add else [arg for arg in expr.args if expr.is_Mul and arg.is_Add]
    found = [term for arg in inner for term in _terms(arg, symbol)]
    return found if expr.is_Add else [expr, *found]


@np.errstate(all="ignore")
def _shapes(
    model: Model,
    exprs: Sequence[sp.Expr],
    symbol: sp.Symbol,
    ends: tuple[float, float],
    states: Array,
    ceiling: Array | None = None,
) -> tuple[Array, Array]:
    """The width of each expression's bumps, and their height. Both are (case, expression).

    The width is the area of its departure from its median, over its travel up and down again. That
    is half of a pulse's length, or 1/ω for a wave, and inf for a formula that only rises or falls.

    Args:
        ceiling: Larger departures count as this one, so that a wide bump with a cusp is wide. By
            default it is ten times the mean departure.
    """
    coarse, at = np.linspace(*ends, _CELLS + 1), _along(model, exprs, symbol, states)
    grid = refined(model, exprs, symbol, coarse, states)
    values = at(grid)
    values = np.nan_to_num(
        values - np.median(np.nan_to_num(at(coarse)), axis=0), posinf=0, neginf=0
    )
    height, area = abs(values).max(axis=0), np.trapezoid(abs(values), grid, axis=0)
    ceiling = 10 * area / np.ptp(ends) if ceiling is None else ceiling
    values = values.clip(-ceiling, ceiling)
    travel = abs(np.diff(values, axis=0)).sum(axis=0) - abs(values[-1] - values[0])
    width = np.trapezoid(abs(values), grid, axis=0) / travel
    is_bump = (travel > abs(values).max(axis=0) / 10) & (area > _SINGULAR * np.ptp(ends) * height)
    return np.where(is_bump, width, np.inf), height


def _two_of(sample: Array) -> Array:
    return sample[[0, len(sample) // 2]]


def time_scale(model: Model, exprs: Sequence[sp.Expr], sample: Array, horizon: float = 0) -> float:
    """The width of the shortest pulse or wave in a period, or else up to the horizon; or inf."""
    terms = [term for expr in exprs for term in _terms(expr, model.time)]
    terms += [n for n in _shapers_in(exprs, model.time) if isinstance(n, sp.sin | sp.cos | mod)]
    if not (terms and (end := model.period or horizon)):
        return math.inf
    return float(_shapes(model, terms, model.time, (0, end), _two_of(sample))[0].min())


@lru_cache(maxsize=64)
def forcing_scale(model: Model, horizon: float = 0) -> float:
    """``time_scale`` of the drift and the noise."""
    model = uniform_of(model)
    states = model.into_domain(np.random.default_rng(0).normal(size=(2, model.dimension)))
    return time_scale(model, [*model.mu, *model.g.todok().values()], states, horizon)


def forcing_warning(model: Model, h: float, horizon: float = 0) -> str | None:
    """What to say of a step that can pass over a pulse or a wave."""
    if not model.depends_on_time or h <= 2 * (time := forcing_scale(model, horizon)):
        return None
    return (
        f"The forcing changes within a time of {2 * time:.1g}, so steps of h = {h:g} can miss a "
        "pulse or a wave, or count it too long. Use a shorter step."
    )


def narrowest_share(model: Model, expr: sp.Expr, sample: Array) -> float:
    """The least share of a variable's range in the sample that a bump of the formula fills."""
    share = 1.0
    for symbol, x in zip(model.symbols, sample.T, strict=True):
        if np.ptp(x) and (terms := _terms(expr, symbol)):
            width = _shapes(model, terms, symbol, (x.min(), x.max()), _two_of(sample))[0].min()
            share = min(share, width / np.ptp(x))
    return float(share)


@dataclass(frozen=True)
class NarrowForce:
    """A narrow well or barrier in the drift, within the range that paths cover."""

    variable: str
    width: float
    crossing_time: float
    """The time in which a path crosses it, which a step must not exceed."""

    def __str__(self) -> str:
        return f"The drift has a well or a barrier only {self.width:.1g} wide in {self.variable}"


@np.errstate(all="ignore")
def narrow_force(model: Model, sample: Array) -> NarrowForce | None:
    """The narrow part of the drift that takes the shortest step to follow, if there is one."""
    found, past = [], sample[:, [delay.variable for delay in model.delays]]
    terms: dict[str, object] = {"t": 0.0, "delayed": past, "regime": 0}
    for j, symbol in enumerate(model.symbols):
        pairs = [(i, term) for i, mu in enumerate(model.mu) for term in _terms(mu, symbol)]
        if not (pairs and (reach := np.ptp(x := sample[:, j]))):
            continue
        rows, exprs = map(list, zip(*pairs, strict=True))
        variance = np.nanmedian(np.sum(model.diffusion_at(sample, **terms) ** 2, axis=2), axis=0)
        speed = np.nanmedian(abs(model.drift_at(sample, **terms)), axis=0)
        usual = speed + np.nan_to_num(variance / sample.std(axis=0))
        ends = x.min(), x.max()
        width, height = _shapes(model, exprs, symbol, ends, _two_of(sample), usual[rows])
        time = np.minimum(width / speed[j], width**2 / variance[j])
        yardstick = np.where(np.equal(rows, j), width, sample.std(axis=0)[rows])
        matters = (width < NARROW * reach) & (height * time > STRONG * yardstick)
        for each in zip(width[matters].tolist(), time[matters].tolist(), strict=True):
            found.append(NarrowForce(model.variables[j], *each))
    return min(found, key=lambda force: force.crossing_time, default=None)
