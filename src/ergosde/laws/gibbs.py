"""The law of Langevin's equation in the plane in thermal equilibrium, by quadrature.

Take dqᵢ = cᵢvᵢ dt and dvᵢ = (Fᵢ(q) − γᵢvᵢ) dt + σᵢ dWᵢ, and let bᵢ = 2γᵢ/σᵢ². If bᵢFᵢ/cᵢ = −∂Φ/∂qᵢ,
the density is a multiple of exp(−Φ(q) − Σ bᵢvᵢ²/2).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.estimate import Estimate
from ergosde.model.calculus import derivative
from ergosde.model.evaluate import Field
from ergosde.model.mechanics import langevin_parts
from ergosde.model.sde import Model
from ergosde.model.survey import narrow, survey_of

DEPTH = 40
"""The grid ends where Φ is this far above its least value."""
NODES = 301, 400
"""On each side of the two grids, whose difference is the error."""
RESOLVED = 1e-7
"""Their means and variances must agree to this share of the spread."""
_WIDENINGS = 40


@dataclass(frozen=True)
class Gibbs:
    model: Model
    positions: list[int]
    variances: Array
    """Of each velocity, and 0 for a position."""
    grids: list[tuple[Array, Array]]
    """Each has states, whose velocities are 0, and their masses."""

    def moments(self) -> dict[str, Array]:
        """Under the names of a stored law's."""
        means = [mass @ x for x, mass in self.grids]
        covariances = [np.cov(x.T, aweights=mass, ddof=0) for x, mass in self.grids]
        return {
            "law_mean": means[1],
            "law_mean_error": np.ptp(means, axis=0),
            "law_covariance": covariances[1] + np.diag(self.variances),
            "law_covariance_error": np.ptp(covariances, axis=0),
        }

    @np.errstate(all="ignore")
    def mean(self, formula: str) -> Estimate | None:
        """That of a smooth formula of the positions, if the grids resolve it and hold all of it."""
        model, (x, mass) = self.model, self.grids[1]
        expr = model.bind(model.parse(formula))
        if not expr.free_symbols <= {model.symbols[i] for i in self.positions}:
            return None
        field, bulk = model.numeric([expr]), x[mass > 1e-4 * mass.max()]
        coarse, fine = (field(points)[:, 0, 0] * weights for points, weights in self.grids)
        outermost = mass < np.exp(10 - DEPTH) * mass.max()
        error = abs(fine.sum() - coarse.sum()) + abs(fine[outermost]).sum()
        is_narrow = narrow.narrowest_share(model, expr, bulk) < narrow.NARROW
        if is_narrow or not error < RESOLVED * (size := abs(fine).sum()):
            return None
        return Estimate(float(fine.sum()), float(error + 1e-12 * size))


@np.errstate(all="ignore")
def gibbs_law(model: Model) -> Gibbs | None:
    """None unless the model is of that form with two positions, and grids resolve their law."""
    if model.dimension != 4 or model.features or np.isfinite(model.bounds).any():
        return None
    mu, g, x = model.bind(model.mu), model.bind(model.g), model.symbols
    if not (parts := langevin_parts(mu, g, x)) or not (a := g * g.T).is_diagonal():
        return None
    pairs = {i: x.index(*e.free_symbols) for i, e in enumerate(parts["velocity"]) if e != 0}
    if len({*pairs, *pairs.values()}) != 4:
        return None
    slopes, variances, positions = [], np.zeros(4), list(pairs)
    for i, j in pairs.items():
        variance, speed = a[j, j] / (2 * parts["friction"][j]), mu[i] / x[j]
        if not (variance.is_number and variance.is_positive and speed.is_number):
            return None
        slopes.append(-parts["force"][j] / (variance * speed))
        variances[j] = variance
    gradient = model.numeric(slopes)
    if (box := _box(model, gradient, positions)) is None:
        return None
    grids = []
    for nodes in NODES:
        states, energy = _potential(gradient, positions, *box, nodes)
        mass = np.exp(-energy).ravel()
        grids.append((states.reshape(-1, 4), mass / mass.sum()))
    found, (states, mass) = Gibbs(model, positions, variances, grids), grids[0]
    bulk = states[mass > 1e-4 * mass.max()]
    if not _is_gradient(model, slopes, positions, bulk) or narrow.narrow_force(model, bulk):
        return None
    _, shift, covariance, change = found.moments().values()
    spread = np.sqrt(covariance.diagonal())
    return found if max(*shift / spread, *change.diagonal() / spread**2) < RESOLVED else None


def _is_gradient(model: Model, slopes: list[sp.Expr], positions: list[int], x: Array) -> bool:
    pairs = zip(slopes, reversed(positions), strict=True)
    crossed = model.numeric([derivative(slope, model.symbols[i]) for slope, i in pairs])(x)[..., 0]
    return bool(len(x) and np.ptp(crossed, axis=1).max() <= 1e-10 * abs(crossed).max())


def _box(model: Model, gradient: Field, positions: list[int]) -> tuple[Array, Array] | None:
    """An equilibrium, and the ends (position, side) of a box that holds them all and the mass."""
    survey = survey_of(model)
    wells, unit = survey.equilibria[:, positions], survey.unit[positions]
    ends = np.column_stack([wells.min(axis=0) - unit, wells.max(axis=0) + unit])
    for _ in range(_WIDENINGS):
        energy = _potential(gradient, positions, wells[0], ends, 65)[1]
        edges = [energy.take(side, axis).min() for axis, side in product((0, 1), (0, -1))]
        if not (is_open := ~(np.reshape(edges, (2, 2)) > DEPTH)).any():
            return wells[0], ends
        ends += is_open * np.outer(np.ptp(ends, axis=1), [-0.15, 0.15])
    return None


def _potential(
    gradient: Field, positions: list[int], origin: Array, ends: Array, nodes: int
) -> tuple[Array, Array]:
    """The states of a grid, and Φ above its least value.

    Φ is integrated outwards from the origin, by Gauss's rule on each cell, so that the digits which
    a steep wall costs are lost only there.
    """
    (offsets, weights), step = np.polynomial.legendre.leggauss(4), np.ptp(ends, axis=1) / nodes
    firsts = np.ceil((origin - ends[:, 0]) / step).astype(int)
    states = np.zeros((nodes + 2, nodes + 2, 4))
    states[..., positions] = origin + step * (
        np.indices(states.shape[:2]).T.swapaxes(0, 1) - firsts
    )

    def along(k: int, lines: Array) -> Array:
        move = step[k] * np.eye(4)[positions[k]]
        values = (gradient(lines[:, :-1] + (1 + s) / 2 * move)[..., k, 0] for s in offsets)
        rises = step[k] / 2 * sum(w * v for w, v in zip(weights, values, strict=True))
        below, above = np.split(rises, [firsts[k]], axis=1)
        return np.hstack(
            [-below[:, ::-1].cumsum(1)[:, ::-1], np.pad(above.cumsum(1), [(0, 0), (1, 0)])]
        )

    energy = along(0, states[None, :, firsts[1]]).T + along(1, states)
    return states, energy - energy.min()
