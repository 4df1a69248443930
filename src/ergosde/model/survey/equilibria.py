"""The zeros of a plain model's drift, in any units."""

from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.evaluate import Field
from ergosde.model.sde import Model
from ergosde.model.survey.poles import PROBES, drift_has_pole, poles_among

Mask = NDArray[np.bool_]

DECADES = 10.0 ** np.arange(-40, 40.1, 0.5)
"""Every size that a variable may have: from a molecule's in SI units to a galaxy's, and more."""
NEAR = 10.0 ** np.arange(-8, 0.1, 0.25)
"""Distances from a known zero, as shares of it, at which to look for its neighbours."""
PRECISION = 1e-9
"""The relative accuracy of a zero. A law 10⁴ spreads from 0 is still 10⁵ times wider."""
NEWTON_STEPS = 60
MAX_ZEROS = 16
"""More zeros than this are taken for a lattice or a continuum, and a few stand for the rest."""


def find_equilibria(model: Model) -> tuple[Array, Array]:
    """A plain model's ``Survey.equilibria`` and ``Survey.saddles``.

    Each variable's own equation is bisected over all decades, and Newton's method finishes.
    """
    rng, d = np.random.default_rng(0), model.dimension
    count = max(8, 128 // (1 + d // 4))
    marks = landmarks(model)
    grids = [_grid(known, *ends) for known, ends in zip(marks, model.bounds, strict=True)]
    x = np.column_stack([rng.choice(grid, count) for grid in grids])
    x[: count // 4] = np.column_stack([rng.choice(known, count // 4) for known in marks])
    plain = x[: count // 4].copy()
    with np.errstate(all="ignore"):
        swept = _sweep(model, x, grids, rng)
        zeros = _zeros(model, np.vstack([swept, _newton(model, np.vstack([swept, x]))]))
        if 0 < len(zeros) <= MAX_ZEROS:  # Far from 0, the decades are too coarse to part zeros.
            grids = [
                _grid(*each) for each in zip(zeros.T, *np.transpose(model.bounds), strict=True)
            ]
            moves = rng.choice(NEAR, (count, 1)) * rng.normal(size=(count, d))
            x = rng.choice(zeros, count) * (1 + moves)
            x[::2] = (x[::2] + rng.choice(zeros, len(x[::2]))) / 2
            again = _sweep(model, x, grids, rng)
            zeros = _zeros(model, np.vstack([zeros, again, _newton(model, np.vstack([again, x]))]))
        if not model.contains(zeros[_hold_paths(model, zeros)]).any():
            # Sweeps can all end on the edges. Populations and shares are often of one size.
            alike = _newton(model, np.outer(DECADES, np.ones(d)))
            zeros = _zeros(model, np.vstack([zeros, alike]))
        zeros = zeros[~_are_spurious(model, zeros)]
        holds = _hold_paths(model, zeros)
    equilibria = zeros[holds]
    for spare in plain, swept, model.probe_points:
        if not len(equilibria):
            equilibria = _nearest(spare[model.contains(spare)], 1)
    if not len(equilibria):
        raise ErgosdeError(
            f"No point was found at which the formulas of {model.name} are defined. "
            "Give its domain, or study.starts."
        )
    equilibria = equilibria if len(equilibria) <= MAX_ZEROS else _nearest(equilibria, 4)
    return equilibria, _nearest(zeros[~holds], MAX_ZEROS)


def landmarks(model: Model) -> list[Array]:
    """For each variable: 0, its bounds, the roots of terms such as T − 273, and points between."""
    marks: list[set[float]] = [{0.0, *filter(np.isfinite, ends)} for ends in model.bounds]
    for term in model.bind(model.mu).atoms(sp.Add) | model.bind(model.g).atoms(sp.Add):
        if len(term.free_symbols) == 1:
            (symbol,) = term.free_symbols
            constant, rest = term.as_independent(symbol, as_Add=True)
            slope, shape = rest.as_independent(symbol, as_Add=False)
            if shape == symbol and (root := -constant / slope).is_real:
                marks[model.symbols.index(symbol)].add(float(root))
    result = []
    for known, (low, high) in zip(map(np.array, map(sorted, marks)), model.bounds, strict=True):
        known = np.concatenate([known, (known[1:] + known[:-1]) / 2])
        result.append(known[(low <= known) & (known <= high)])
    return result


def _grid(marks: Array, low: float, high: float) -> Array:
    """All decades on both sides of 0 and inwards from the bounds, and finer ones near the marks."""
    near = np.outer(marks[:MAX_ZEROS], np.concatenate([1 - NEAR, 1 + NEAR])).ravel()
    grid = np.concatenate([[0], DECADES, -DECADES, low + DECADES, high - DECADES, marks, near])
    if np.isfinite(high - low):
        grid = np.append(grid, np.linspace(low, high, 65))
    return np.unique(grid[np.isfinite(grid) & (low <= grid) & (grid <= high)])


@lru_cache(maxsize=256)
def _own_drift(model: Model, i: int) -> Field:
    return model.numeric([model.mu[i]])


def _sweep(model: Model, x: Array, grids: list[Array], rng: np.random.Generator) -> Array:
    """Move each variable in turn to a change of sign in its own drift, drawn at random.

    That needs no slope, and brings a gate into [0, 1] however wrong the other variables are.
    """
    x, rows = x.copy(), np.arange(len(x))
    for _ in range(1 if model.dimension == 1 else 2):
        for i, grid in enumerate(grids):
            if not model.mu[i].has(model.symbols[i]):
                continue
            values, found = np.tile(grid, (len(x), 1)), np.zeros(len(x), dtype=bool)
            for zoom in range(12):  # Each is 16 times finer, which ends beyond PRECISION.
                points = np.repeat(x[:, None], values.shape[1], axis=1)
                points[..., i] = values
                signs = np.sign(_own_drift(model, i)(points)[..., 0, 0])
                changes = abs(np.diff(signs)) > 0
                cell = (changes * (1 + rng.random(changes.shape))).argmax(axis=1)
                found |= changes.any(axis=1) & (zoom == 0)
                ends = values[rows, cell], values[rows, cell + 1]
                values = np.linspace(*ends, 17, axis=1)
            x[:, i] = np.where(found, np.where(signs[rows, cell] == 0, *ends), x[:, i])
    return x


def _newton_step(model: Model, x: Array) -> Array:
    """NaN where the slopes are singular or undefined."""
    slopes, drift = model.drift_jacobian_at(x), model.drift_at(x)
    usable = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(drift).all(axis=1)
    usable = np.asarray(usable)
    usable[usable] = np.isfinite(np.linalg.slogdet(slopes[usable])[1])
    step = np.full_like(x, np.nan)
    step[usable] = -np.linalg.solve(slopes[usable], drift[usable, :, None])[..., 0]
    return step


def _newton(model: Model, x: Array) -> Array:
    """A variable that keeps moving by a share of itself is tried at 0, where it may be heading."""
    x, moving = x.copy(), np.ones(x.shape, dtype=bool)
    for _ in range(NEWTON_STEPS):
        if not (active := moving.any(axis=1)).any():
            break
        step = _newton_step(model, x[active])
        moving[active] = abs(step) > 1e-3 * PRECISION * abs(x[active])
        x[active] += np.nan_to_num(step)
    return np.where(moving, 0.0, x)


def _crossings(model: Model, x: Array) -> Array:
    """For each point and variable, −1 or 1 where its own drift falls or rises through 0, else 0."""
    own = np.eye(model.dimension) * np.maximum(PRECISION * abs(x), DECADES[0])[:, None]
    left, right = (np.einsum("nii->ni", model.drift_at(x[:, None] + k * own)) for k in (-1, 1))
    return np.where(np.sign(left) * np.sign(right) < 0, np.sign(right), 0)


def _at_poles(model: Model, x: Array) -> Mask:
    """Which points are poles. There too the drift changes sign, and Newton's step is short."""
    nearest = np.maximum(PRECISION / 10 * abs(x), DECADES[0])
    # Unequal shares lead off a diagonal, such as x = y, along which a pole may run.
    reach = nearest / PROBES[0] * np.linspace(1, 2, model.dimension)
    return np.asarray(drift_has_pole(model, x, reach).any(axis=1))


def _zeros(model: Model, x: Array) -> Array:
    """The distinct points of the domain or its edge where the drift vanishes or jumps over 0."""
    low, high = np.transpose(model.bounds)
    x = x[((low <= x) & (x <= high) & (abs(x) < DECADES[-1])).all(axis=1)]
    x = np.where(abs(x) < DECADES[0], 0.0, x)
    x = x[np.isfinite(model.diffusion_at(x)).all(axis=(1, 2))]
    terms = np.einsum("nij,nj->ni", abs(np.nan_to_num(model.drift_jacobian_at(x))), abs(x))
    small = abs(model.drift_at(x)) <= 10 * PRECISION * terms
    # Far out, large terms cancel to rounding where there is no zero, and Newton's step shows it.
    small &= ~((abs(_newton_step(model, x)) > 100 * PRECISION * abs(x)) & (x != 0))
    x = x[(small | (_crossings(model, x) != 0)).all(axis=1) & ~_at_poles(model, x)]
    z = np.where(_are_rounding(model, x), 0.0, x)
    same = (abs(z[:, None] - z) <= 1e3 * PRECISION * abs(z)).all(axis=2)
    return x[~np.tril(same, -1).any(axis=1)]


def _are_rounding(model: Model, x: Array) -> Mask:
    """The coordinates that are lost in the rounding of every drift that uses them."""
    terms = abs(finite_slopes(model, x) * x[:, None])
    is_lost = terms <= 1e-13 * terms.sum(axis=2, keepdims=True)
    return np.asarray(is_lost.all(axis=1) & terms.any(axis=1))


def _are_spurious(model: Model, zeros: Array) -> Mask:
    """Which zeros come from rounding, as at a vast S where a term such as S (E − C) saturates.

    Such a zero is vastly further out than another, and vastly stiffer too.
    """
    slopes = finite_slopes(model, zeros)
    rates = np.hstack([np.linalg.eigvals(slopes), np.einsum("nii->ni", slopes)])
    rates = abs(rates).max(axis=1, initial=0)
    further = ((PRECISION * abs(zeros)[:, None] > abs(zeros)) & (zeros != 0)).any(axis=2)
    return np.asarray((further & (PRECISION * rates[:, None] > rates) & (rates > 0)).any(axis=1))


def _hold_paths(model: Model, zeros: Array) -> Mask:
    """Which zeros paths may stay near or circle around.

    Every attractor holds or circles zeros whose indices add up to 1, so saddles are left out. So
    are zeros at which a variable's noise dies, and those beyond a pole, unless nothing is left.
    """
    holds = np.linalg.slogdet(-finite_slopes(model, zeros))[0] > 0
    holds |= (_crossings(model, zeros) < 0).all(axis=1)
    noisy = np.array([any(entry != 0 for entry in row) for row in model.bind(model.g).tolist()])
    alive = (model.diffusion_at(zeros) != 0).any(axis=2)[:, noisy].all(axis=1)
    before_poles = np.ones(len(zeros), dtype=bool)
    for pole in poles_among(model, zeros):  # Models mean a denominator K + x to be positive.
        if pole.is_barrier:
            before_poles &= pole.positive
    for wanted in alive & model.contains(zeros), before_poles:
        if (holds & wanted).any():
            holds &= wanted
    return holds


def finite_slopes(model: Model, x: Array) -> Array:
    """Dμ at points (..., d), with 0 for each entry that is infinite or undefined."""
    return np.nan_to_num(model.drift_jacobian_at(x), posinf=0, neginf=0)


def _nearest(x: Array, count: int) -> Array:
    """The points nearest to the origin, by the rank of each coordinate."""
    ranks = abs(x).argsort(axis=0).argsort(axis=0)
    return x[ranks.max(axis=1, initial=0).argsort(kind="stable")[:count]]
