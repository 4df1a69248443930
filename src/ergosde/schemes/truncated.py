"""Truncated Euler, after Li, Mao and Yin (IMA J. Numer. Anal. 39, 2019).

Formula: y = P(x̂ + h μ(x̂) + g(x̂) ΔW) with x̂ = P(x), where P projects onto a ball about 0.
Orders: strong ½, weak 1, once the ball holds nearly all of the mass.
Noise: any.
Use: super-linear drift and noise without a solve. A start outside the ball jumps to its edge.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ergosde.schemes.base import Scheme, Step, norm

if TYPE_CHECKING:
    from ergosde.model.sde import Model
    from ergosde.simulation.kernel.lanes import Lanes


def truncated(step: Step) -> list[Lanes]:
    def project(x: list[Lanes]) -> list[Lanes]:
        length = norm(x)
        factor = (length > step.radius).choose(step.radius / length, 1.0)
        return [entry * factor for entry in x]

    projected = replace(step, start=step.start.moved_to(project(step.start.x)))
    return project(projected.euler(step.h))


def radius(model: Model, h: float) -> float:
    """The largest R ≥ 1 with φ(R) ≤ max(φ(1), 1) / √h, from samples on spheres.

    φ(R) is the largest value of |μ| / (1 + |x|) and ‖g‖² / (1 + |x|)² on 1 ≤ |x| ≤ R.
    """
    model, d = model.frozen(), model.dimension
    random = np.random.default_rng(0).normal(size=(64, d))
    directions = np.vstack([np.eye(d), -np.eye(d), random, abs(random)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def growth(length: float) -> float:
        x = length * directions
        with np.errstate(over="ignore"):
            drift = np.linalg.norm(model.drift_at(x), axis=-1) / (1 + length)
            noise = np.sum(model.diffusion_at(x) ** 2, axis=(-2, -1)) / (1 + length) ** 2
        return float(np.fmax.reduce(np.fmax(drift, noise), initial=0))

    limit = max(growth(1), 1) / np.sqrt(h)
    low = 1.0
    while growth(2 * low) <= limit:
        low *= 2
        if low > 1e30:
            return np.inf
    for step in 0.5 ** np.arange(1, 21) * low:
        low += step * (growth(low + step) <= limit)
    return float(low)


SCHEME = Scheme(
    "truncated Euler", truncated, theta=0, strong_order=0.5, weak_order=1, radius=radius
)
