"""Affine symmetries: the fields ξ = Ax + b that commute with the drift and preserve g gᵀ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.model.calculus import derivative, switches
from ergosde.model.domain import wrapped
from ergosde.model.functions import mod
from ergosde.model.sde import Model
from ergosde.model.sites import are_equal, probe_terms
from ergosde.model.survey.expansion import (
    Terms,
    TooManyTerms,
    expanded,
    product,
    relations,
    tagged,
    total,
)
from ergosde.model.survey.large import uniform_of

MAX_ROTATED = 16
"""Among more unbounded variables, only shifts are sought."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """A symmetry with period 2π: x + sin φ Gx + (1 − cos φ) G²x, or a common shift of angles."""

    model: Model
    generator: sp.ImmutableMatrix
    """G, which acts on (x, 1), with G³ = −G. It is 0 for a shift of angles."""
    turns: dict[int, int]
    """How often each periodic variable that moves goes round."""

    @property
    def variables(self) -> tuple[int, ...]:
        """The indices of the variables that it moves."""
        return tuple(sorted({*self.turns, *(i for i, _ in self.generator.todok())}))

    def _images(self, x: Array) -> list[Array]:
        """Gx and G²x."""
        powers = (np.array(m, dtype=float)[:-1] for m in (self.generator, self.generator**2))
        return [x @ m[:, :-1].T + m[:, -1] for m in powers]

    def apply(self, points: ArrayLike, angles: ArrayLike) -> Array:
        """Points (..., d), turned by angles (...) in radians."""
        x, angle = np.asarray(points, dtype=float), np.asarray(angles, dtype=float)[..., None]
        once, twice = self._images(x)
        y: Array = x + np.sin(angle) * once + (1 - np.cos(angle)) * twice
        for i, n in self.turns.items():
            low, period = self.model.bounds[i][0], self.model.periods[i]
            y[..., i] = low + (y[..., i] - low + n * period / (2 * np.pi) * angle[..., 0]) % period
        return y

    def formulas(self, angle: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """``apply`` in symbols, for the variables that move."""
        x = sp.Matrix([*self.model.symbols, 1])
        once, twice = self.generator * x, self.generator**2 * x
        y = list(x + twice + sp.sin(angle) * once - sp.cos(angle) * twice)
        for i, n in self.turns.items():
            low, period = map(sp.Float, (self.model.bounds[i][0], self.model.periods[i]))
            y[i] = low + mod(x[i] - low + n * float(period) / (2 * np.pi) * angle, period)
        return {x[i]: y[i] for i in self.variables}

    def phase(self, points: ArrayLike) -> Array:
        """An angle of points (..., d), in radians, that ``apply`` advances by its own."""
        x = np.asarray(points, dtype=float)
        for i, n in self.turns.items():
            if abs(n) == 1:
                return np.asarray(2 * np.pi * n * x[..., i] / self.model.periods[i])
        once, twice = (image[..., self.variables[0]] for image in self._images(x))
        return np.asarray(np.arctan2(-once, -twice))


@dataclass(frozen=True, eq=False)
class SitewiseRotation(Rotation):
    """A rotation of a large model's uniform states, which turns all its sites together."""

    large: Model

    def _by_site(self, x: Array) -> tuple[list[slice], Array]:
        """The sites of each array that moves, and a uniform state (..., site, array) for each."""
        places = [block.sites for block in self.large.arrays.variables.values()]
        moved = [places[i] for i in self.variables]
        rows = np.zeros((*x[..., moved[0]].shape, len(places)))
        rows[..., self.variables] = np.stack([x[..., sites] for sites in moved], axis=-1)
        return moved, rows

    def apply(self, points: ArrayLike, angles: ArrayLike) -> Array:
        moved, rows = self._by_site(y := np.array(points, dtype=float))
        rows = super().apply(rows, np.asarray(angles)[..., None])
        for i, sites in zip(self.variables, moved, strict=True):
            y[..., sites] = rows[..., i]
        return y

    def phase(self, points: ArrayLike) -> Array:
        turns = np.exp(1j * super().phase(self._by_site(np.asarray(points, dtype=float))[1]))
        return np.asarray(np.angle(turns.sum(axis=-1)))


@np.errstate(all="ignore")
def _commutes(model: Model, move: Callable[[Array], Array]) -> bool:
    """Whether an affine map of the states carries the drift along, and keeps the noise."""
    x, terms = probe_terms(model)
    usual = np.argsort(abs(np.log(abs(x).mean(axis=1))))[:16]  # A shift loses the others' digits.
    x, terms = x[usual], {key: value[usual] for key, value in terms.items()}
    drift = model.drift_at(x, **terms)
    time = 1e-2 / np.maximum(abs(drift).max(axis=1, keepdims=True), 1e-300)
    carried = wrapped(move(x + time * drift) - move(x), model.periods) / time
    noises = (model.noise_at(each, **terms) for each in (x, move(x)))
    return are_equal(carried, model.drift_at(move(x), **terms)) and are_equal(*noises)


def _fields(model: Model, unknowns: list[tuple[int, int]]) -> list[sp.Matrix]:
    """A basis of the symmetries [A b; 0 0] with these entries, and with A traceless."""
    if not unknowns:
        return []
    d, mu, g = model.dimension, model.bind(model.mu), model.bind(model.g)
    x, rows = [*model.symbols, sp.S.One], g.todok()
    # Each formula is tagged with the indices by which it transforms. A jump must not move at all.
    formulas: dict[Any, sp.Expr] = {("drift", i): mu[i] for i in range(d)}
    formulas |= {(z,): z for z in switches(mu) + switches(g)}
    for (i, k), entry in rows.items():
        for j in (j for j in range(d) if (j, k) in rows):
            formulas["noise", i, j] = formulas.get(("noise", i, j), 0) + entry * rows[j, k]

    @cache
    def slopes(i: int) -> dict[Any, Terms]:
        moved = [x[i], *(delay.symbol for delay in model.delays if delay.variable == i)]
        using = ((tag, e) for tag, e in formulas.items() if e.has(*moved))
        return {tag: expanded(sp.Add(*(derivative(e, z) for z in moved))) for tag, e in using}

    def change(i: int, j: int) -> Terms:
        parts = [(1, tagged(tag, product(e, {x[j]: 1}))) for tag, e in slopes(i).items()]
        for tag, e in formulas.items():
            places = (k for k in range(1, len(tag)) if tag[k] == j)
            parts += [(-1, tagged((*tag[:k], i, *tag[k + 1 :]), expanded(e))) for k in places]
        return total([*parts, (i == j, {"trace": sp.QQ.one})])

    try:
        found = relations([change(*entry) for entry in unknowns]).values()
    except TooManyTerms:
        return []
    entries = ({unknowns[k]: sp.QQ.to_sympy(c) for k, c in each.items()} for each in found)
    return [sp.Matrix(sp.SparseMatrix(d + 1, d + 1, each)) for each in entries]


def _unbounded(model: Model) -> list[int]:
    return [i for i, ends in enumerate(model.bounds) if np.isinf(ends).all()]


@lru_cache(maxsize=32)
def rotations_of(model: Model) -> tuple[Rotation, ...]:
    """The one-parameter symmetries whose orbits are circles. They need not commute."""
    if model.events or model.stability:
        return ()
    if model.is_large:
        shapes = [block.shape for block in model.arrays.variables.values()]
        lifted = (SitewiseRotation(**vars(r), large=model) for r in rotations_of(uniform_of(model)))
        fitting = (r for r in lifted if len({shapes[i] for i in r.variables}) == 1)
        return tuple(r for r in fitting if _commutes(model, partial(r.apply, angles=1.0)))
    d, found = model.dimension, []
    free = [i for i in _unbounded(model) if all(i != delay.variable for delay in model.delays)]
    free = free if len(free) <= MAX_ROTATED else []
    for field in _fields(model, [(i, d) for i in free] + [(i, j) for i in free for j in free]):
        first = min(field.todok())
        cube = field**3
        square = -cube[first] / field[first]
        if square > 0 and cube == -square * field:
            generator = -sp.sign(field[first]) * field / sp.sqrt(square)
            found.append(Rotation(model, sp.ImmutableMatrix(generator), {}))
    for field in _fields(model, [(int(i), d) for i in np.flatnonzero(model.periods)]):
        rates = {i: float(c) / model.periods[i] for (i, _), c in sorted(field.todok().items())}
        slowest = min(rates.values(), key=abs)
        turns = {i: round(rate / slowest) for i, rate in rates.items()}
        if all(abs(rates[i] / slowest - n) < 1e-9 for i, n in turns.items()):
            found.append(Rotation(model, sp.ImmutableMatrix.zeros(d + 1), turns))
    return tuple(found)


def shifts_of(model: Model, angles: bool = False) -> Array:
    """A basis (k, d) of the translations that change no coefficient.

    They move unbounded variables and, if angles is set, periodic ones.
    """
    model = model.averaged(thresholds=True)
    if model.is_large:
        shifts = model.on_sites(shifts_of(uniform_of(model), angles))
        return shifts[[_commutes(model, partial(np.add, shift)) for shift in shifts]]
    d, periodic = model.dimension, np.flatnonzero(model.periods * angles).tolist()
    fields = _fields(model, [(i, d) for i in _unbounded(model) + periodic])
    return np.array([list(field[:d, d]) for field in fields], dtype=float).reshape(-1, d)


def spread_along_rotations(model: Model, points: Array, paths: range) -> Array:
    """Points (path, d), each turned by uniform angles that depend on its path's number alone."""
    for k, rotation in enumerate(rotations_of(model)):
        # Philox gives four numbers for each value of its counter.
        uniform = np.random.Generator(np.random.Philox(key=k, counter=paths.start))
        points = rotation.apply(points, 2 * np.pi * uniform.random((len(paths), 4))[:, 0])
    return points
