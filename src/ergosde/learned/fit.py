"""Score matching on samples, and then Gauss–Newton on the Fokker–Planck residual."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ergosde.arrays import Array
from ergosde.learned.equation import Coefficients, FokkerPlanck
from ergosde.learned.mixture import Mixture
from ergosde.learned.monomials import count
from ergosde.learned.network import Network, chunks

_RIDGE = 1e-4
"""Score matching's penalty on hidden units, many of which are nearly alike."""
_OUTER_SHARE, _OUTER_WEIGHT = 0.3, 0.3
"""Points beyond the samples show the fit the tails, and the saddles between wells."""
_ROBUST = 3.0
"""Residuals beyond this many medians count by their size, and not by its square."""
_ROUNDING = 1e-11
"""A residual this far below the equation's terms is solved."""
_PATIENCE, _PROGRESS = 5, 0.97
"""Gauss–Newton has stalled when so many steps leave more than this share of the residual."""
_DAMPING = (1e-12, 1e-3, 1e4)
"""The least, the first and the most, relative to the diagonal of the normal equations."""


@dataclass(frozen=True)
class Points:
    """Where the equation is imposed, with weights that make its residual free of units."""

    terms: Coefficients
    weights: Array

    @classmethod
    def draw(
        cls, n: int, equation: FokkerPlanck, u: Array, mixture: Mixture, rng: np.random.Generator
    ) -> Self:
        outer = int(n * _OUTER_SHARE)
        inner = rng.permutation(u.shape[1])[: n - outer]
        terms = equation.at(np.c_[mixture.draw(outer, rng, 1 + 0.8 / len(u) ** 0.5), u[:, inner]])
        # Where paths move fast they spend little time, and a residual does little harm.
        speed = np.einsum("iin->n", terms.a) + np.linalg.norm(terms.v, axis=0)
        defined = np.isfinite(speed + terms.c)
        weights = 1 / (speed + np.median(speed[defined]))
        weights[:outer] *= _OUTER_WEIGHT
        return cls(terms[defined], weights[defined])

    def residual(self, network: Network) -> Array:
        return self.weights * network.residual(self.terms)

    def misfit(self, network: Network) -> float:
        return float(np.nan_to_num(abs(self.residual(network)).mean(), nan=np.inf))


def polynomial(d: int, degree: int) -> Network:
    return Network(degree, np.zeros(count(d, degree)), np.zeros(0), np.zeros((0, d + 1)))


def widened(network: Network, units: int, u: Array, rng: np.random.Generator) -> Network:
    """The same function with more hidden units, each of which bends at one of the samples."""
    d, n = u.shape
    w = rng.normal(size=(units - len(network.outer), d))
    w *= rng.uniform(0.5, 1.5, (len(w), 1)) / np.linalg.norm(w, axis=1, keepdims=True)
    inner = np.c_[-(w * u[:, rng.choice(n, len(w))].T).sum(axis=1), w]
    outer = np.r_[network.outer, np.zeros(len(w))]
    return replace(network, outer=outer, inner=np.r_[network.inner, inner])


def match_scores(network: Network, u: Array) -> Network:
    """Minimise E(½|∇f|² + Δf) over the samples, in the parameters in which f is linear."""
    gram, laplacian = network.score_equations(u[:, :0])
    for part in np.array_split(u, 1 + u.shape[1] // 8192, axis=1):
        more = network.score_equations(part)
        gram, laplacian = gram + more[0], laplacian + more[1]
    ridge = _DAMPING[0] * (np.diag(gram) + 1)
    ridge[len(network.coefficients) :] += _RIDGE * u.shape[1]
    linear = -cho_solve(cho_factor(gram + np.diag(ridge)), laplacian)
    return network.with_parameters(np.r_[linear, network.inner.ravel()])


def solve_equation(network: Network, points: Points, steps: int) -> Network:
    """Levenberg and Marquardt's damped Gauss–Newton, on a soft L¹ loss.

    SciPy's least_squares would hold the whole Jacobian and take its SVD at each step, which
    costs ten times as much as summing the normal equations in chunks.
    """
    least, damping, most = _DAMPING
    residual, history = points.residual(network), []
    for _ in range(steps):
        history.append(abs(residual).mean())
        stalled = len(history) > _PATIENCE and history[-1] > _PROGRESS * history[-1 - _PATIENCE]
        if stalled or not _ROUNDING < history[-1] < np.inf:
            break
        scale = _ROBUST * np.median(abs(residual)) + _ROUNDING
        size = np.hypot(residual, scale)
        normal, slope = _normal_equations(network, points, residual, size**-0.5)
        diagonal = np.diag(normal).copy()
        diagonal += np.median(diagonal[diagonal > 0])
        while damping <= most:
            step = cho_solve(cho_factor(normal + np.diag(damping * diagonal)), slope)
            trial = network.with_parameters(network.parameters - step)
            after = points.residual(trial)
            if np.hypot(after, scale).sum() < size.sum():
                network, residual, damping = trial, after, max(damping / 5, least)
                break
            damping *= 4
        else:
            break
    return network


def _normal_equations(
    network: Network, points: Points, residual: Array, emphasis: Array
) -> tuple[Array, Array]:
    size = len(network.parameters)
    normal, slope = np.zeros((size, size)), np.zeros(size)
    for part in chunks(len(residual)):
        rows = network.jacobian(points.terms[part])
        rows *= (points.weights * emphasis)[part]
        normal += rows @ rows.T
        slope += rows @ (residual * emphasis)[part]
    return normal, slope
