"""The law of Langevin's equation in thermal equilibrium, from that of its positions alone.

Take dqᵢ = cᵢvᵢ dt and dvᵢ = (Fᵢ(q) − γᵢvᵢ) dt + σᵢ dWᵢ, and let bᵢ = 2γᵢ/σᵢ². If bᵢFᵢ/cᵢ = −∂Φ/∂qᵢ,
the density is a multiple of exp(−Φ(q) − Σ bᵢvᵢ²/2). So the velocities are normal and independent of
the positions, whose law is that of dq = −∇Φ dt + √2 dW.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.laws.base import Law
from ergosde.laws.stationary import stationary_law
from ergosde.model.calculus import derivative
from ergosde.model.mechanics import langevin_parts
from ergosde.model.sde import Model
from ergosde.model.written import formula_text


@dataclass(frozen=True)
class Gibbs:
    model: Model
    positions: list[int]
    overdamped: Model
    """Its variables are named as the positions' symbols."""
    law: Law
    variances: Array
    """Of each velocity, and 0 for a position."""

    def moments(self) -> dict[str, Array]:
        """Under the names of a stored law's."""
        law, own, d = self.law, self.positions, self.model.dimension
        means, covariances = np.zeros((2, d)), np.zeros((2, d, d))
        means[:, own] = law.mean(), law.error.mean
        covariances[np.ix_([0, 1], own, own)] = law.cov(), law.error.cov
        covariances[0] += np.diag(self.variances)
        names = "law_mean", "law_mean_error", "law_covariance", "law_covariance_error"
        return dict(zip(names, [*means, *covariances], strict=True))

    def in_positions(self, formula: str) -> str | None:
        """The formula in the names of ``overdamped``, if it uses the positions alone."""
        expr = self.model.bind(self.model.parse(formula))
        with suppress(ErgosdeError):
            if expr.free_symbols <= {self.model.symbols[i] for i in self.positions}:
                return formula_text(expr)
        return None


def gibbs_law(model: Model) -> Gibbs | None:
    """None unless the model is of that form with two positions, and their law can be computed."""
    if model.dimension != 4 or model.features or np.isfinite(model.bounds).any():
        return None
    mu, g, x = model.bind(model.mu), model.bind(model.g), model.symbols
    if not (parts := langevin_parts(mu, g, x)) or not (a := g * g.T).is_diagonal():
        return None
    pairs = {i: x.index(*e.free_symbols) for i, e in enumerate(parts["velocity"]) if e != 0}
    if len({*pairs, *pairs.values()}) != 4:
        return None
    drift, variances = [], np.zeros(4)
    for i, j in pairs.items():
        variance, speed = a[j, j] / (2 * parts["friction"][j]), mu[i] / x[j]
        if not (variance.is_number and variance.is_positive and speed.is_number):
            return None
        drift.append(parts["force"][j] / (variance * speed))
        variances[j] = variance
    (p, q), points = (x[i] for i in pairs), model.probe_points
    curl = model.numeric([derivative(drift[0], q), derivative(drift[1], p)])(points)[..., 0]
    curl = curl[np.isfinite(curl).all(axis=1)]
    if np.isclose(curl[:, 0], curl[:, 1], 1e-9, 1e-300).mean() < 0.99:  # Far out, rounding spoils a few.
        return None
    with suppress(ErgosdeError):
        overdamped = Model([p, q], drift, [sp.sqrt(2)] * 2, name=model.name)
        law = stationary_law(overdamped)
        return None if law.leak else Gibbs(model, list(pairs), overdamped, law, variances)
    return None
