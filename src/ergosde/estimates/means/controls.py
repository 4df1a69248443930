"""Control variates from the generator: E Lψ = 0 under π, for each monomial ψ that its tails allow.

Subtracting the combination nearest to a formula cuts both its variance and its bias in h.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.means.design import CONTROL_WORK, Controls, Design
from ergosde.model.features import SMOOTH
from ergosde.model.roots import natural_bounds, roots_in
from ergosde.model.sde import Model

MAX_DEGREE = 6
MAX_TERMS = 130
"""The most monomials in all variables, and again in those near a formula's own."""
MIN_GAIN = 1.5
"""Controls are used if they lower the variance for the same work by this factor."""
_BLOCK = 2**21
"""The most entries of diffusion matrices that are held at once: each point has d² or more."""
_FAR = 1e3, 1e6
"""Distances, in spreads, at which the tails are judged from the formulas."""


def highest_degree(model: Model, design: Design) -> int:
    """The highest for which Lψ surely has a variance, and ψ meets no condition at a wall."""
    if not model.features <= SMOOTH:
        return 0
    centre, spread, d = np.array(design.centre), np.array(design.spread), model.dimension
    for i, ends in enumerate(natural_bounds(model)):
        for end in filter(math.isfinite, ends):
            edge = np.where(np.arange(d) == i, end, design.starts[:64])
            noise = abs(model.diffusion_at(edge)[:, i]).max()
            silent = noise <= 1e-6 * abs(model.diffusion_at(centre)[i]).max()
            if not (silent and np.isfinite(model.drift_at(edge)).all()):
                return 0
    rays = np.vstack([np.eye(d), np.random.default_rng(0).normal(size=(64, d))])
    rays = np.vstack([rays, -rays, abs(rays)]) / np.tile(np.linalg.norm(rays, axis=1), 3)[:, None]
    x = centre + np.multiply.outer(_FAR, rays) * spread
    low, high = np.transpose(natural_bounds(model))
    if not (inside := ((low < x) & (x < high)).all(axis=(0, 2))).any():
        return MAX_DEGREE
    drift = model.drift_at(x[:, inside]) / spread
    noise = np.sum((model.diffusion_at(x[:, inside]) / spread[:, None]) ** 2, axis=(2, 3))
    speed = np.linalg.norm(drift, axis=2)
    drift_power, noise_power = (
        np.log(each[1] / each[0]) / math.log(_FAR[1] / _FAR[0]) for each in (speed, noise + 1e-300)
    )
    if np.all(noise_power < np.minimum(1.8, drift_power + 0.8)):
        return MAX_DEGREE  # The tails fall faster than any power.
    # E|z|ᵏ stays bounded while the inward pull outweighs (k − 1)/2 times the noise.
    order = 1 + 2 * _FAR[1] * np.min(-np.sum(drift[1] * rays[inside], axis=1) / noise[1])
    room = order / 2 - np.max([drift_power - 1, noise_power - 2])
    return int(np.clip(np.nan_to_num(room - 0.5), 0, MAX_DEGREE))


def _monomials(d: int, variables: list[int], most: int) -> set[tuple[int, ...]]:
    """Their powers, up to the highest degree at which there are not too many."""
    sizes = (k for k in range(most, 0, -1) if math.comb(len(variables) + k, k) <= MAX_TERMS)
    return {
        tuple(np.bincount(factors, minlength=d).tolist())
        for degree in range(1, next(sizes, 0) + 1)
        for factors in combinations_with_replacement(variables, degree)
    }


def _candidates(model: Model, design: Design, most: int) -> list[list[list[int]]]:
    """Ever larger sets: in all variables, and then also in those near the formulas' own."""
    d, used = model.dimension, set()
    for each in design.formulas:
        if isinstance(each, str):
            each = [i for i, x in enumerate(model.symbols) if model.parse(each).has(x)]
        used |= set(each if isinstance(each, list) else ())
    powers, sets = _monomials(d, list(range(d)), most), []
    for _ in range(2):
        sets.append(sorted(powers))
        used |= {j for i in used for j in range(d) if model.drift_jacobian[i, j] != 0}
        powers = powers | _monomials(d, sorted(used), min(most, 4))
    return [
        list(map(list, each)) for each in dict.fromkeys(map(tuple, [*sets, sorted(powers)])) if each
    ]


def _generator_values(model: Model, design: Design, x: Array, powers: list[list[int]]) -> Array:
    """Lψ and ψ, each (monomial, point)."""
    z = ((x - design.centre) / design.spread).T
    drift = (model.drift_at(x) / design.spread).T
    g = model.diffusion_at(x) / np.array(design.spread)[:, None]
    a = np.moveaxis(g @ g.mT, 0, -1).copy()
    table = np.cumprod([np.ones_like(z), *[z] * MAX_DEGREE], axis=0)
    values, unit = np.zeros((len(powers), len(x))), np.eye(model.dimension, dtype=int)

    def monomial(power: np.ndarray) -> Array:
        return np.asarray(math.prod(table[power[i], i] for i in np.flatnonzero(power)))

    for row, power in zip(values, np.array(powers), strict=True):
        for i in np.flatnonzero(power):
            lower = power - unit[i]
            row += power[i] * drift[i] * monomial(lower)
            for j in np.flatnonzero(lower):
                row += power[i] * lower[j] / 2 * a[i, j] * monomial(lower - unit[j])
    return np.array([values, [monomial(power) for power in np.array(powers)]])


def fit_controls(
    model: Model, design: Design, sparse: tuple[Array, Array], dense: tuple[Array, Array]
) -> Controls | None:
    """Fit on one sample, and judge by the variance of the time averages of another.

    Args:
        sparse: Nearly independent states (time, path, variable), and the formulas at them.
        dense: The same along other paths, at short intervals.
    """
    (x, values), count = sparse, sparse[1].shape[2]
    bases = [power.base for power in roots_in(model)]
    if model.is_plain and bases and np.any(model.numeric(bases)(x) <= 0):
        # Where steps overshoot a root's wall, the controls have a bias of their own, which falls
        # with h too slowly for the levels to show it.
        return None
    if not (most := highest_degree(model, design)) or not (
        sets := _candidates(model, design, most)
    ):
        return None

    def table(states: Array) -> Array:
        blocks = math.ceil(states.size * max(model.g.shape) / _BLOCK)
        points = states.reshape(-1, model.dimension)
        found = np.empty((2, len(sets[-1]), len(points)))
        for rows in np.array_split(np.arange(len(points)), blocks):
            found[..., rows] = _generator_values(model, design, points[rows], sets[-1])
        return found

    held_out = table(dense[0])[0].reshape(-1, *dense[0].shape[:2]).mean(axis=1)
    plain, train, target = dense[1].mean(axis=0), table(x), values.reshape(-1, count)
    if not all(np.isfinite(each).all() for each in (train, held_out, plain)):
        return None
    train -= train.mean(axis=2, keepdims=True)
    norms = np.sqrt(np.einsum("kij,kij->ki", train, train))[..., None] + 1e-300
    train /= norms
    # The residual is made orthogonal to each Lψ, or else to each ψ. The first is least squares. The
    # second solves Poisson's equation by Galerkin's method, and so removes the slow modes.
    grams, moments = train @ train[0].T, train @ (target - target.mean(axis=0))
    best, best_gain = None, MIN_GAIN
    for powers in sets:
        rows = [sets[-1].index(power) for power in powers]
        weights, ratio = np.zeros((len(rows), count)), np.ones(count)
        for gram, moment in zip(grams, moments, strict=True):
            fitted = (
                np.linalg.lstsq(gram[np.ix_(rows, rows)], moment[rows], 1e-13)[0] / norms[0, rows]
            )
            left = (plain - held_out[rows].T @ fitted).var(axis=0) / (plain.var(axis=0) + 1e-300)
            weights, ratio = np.where(left < ratio, fitted, weights), np.fmin(left, ratio)
        # They are summed once in a coarse step, and the work is mostly at a quarter of it.
        cost = 1 + CONTROL_WORK * len(powers) / (4 * design.run(0).step_work)
        if (gain := 1 / (cost * np.exp(np.log(ratio.clip(1e-30, 1)).mean()))) > best_gain:
            best, best_gain = Controls(powers, weights.tolist()), gain
    return best
