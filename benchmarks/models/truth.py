"""A model with its right answer, and ways to find that answer which owe nothing to ergosde."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.linalg import eigh_tridiagonal, solve_continuous_lyapunov

import ergosde as es


@dataclass(frozen=True)
class Case:
    source: str
    keys: dict[str, Any]
    truth: Callable[[], dict[str, Any]]
    """Any of "mean", "variance" (by variable; NaN if unknown), "lifetime" and observables.

    "event_rates" maps events to their rates. An infinite variance must be withheld.
    """
    verdict: str = "stationary"
    slack: float = 1e-6
    """The truth's own relative error."""
    relative: bool = False
    """Whether an observable's half-width is judged too, as a share of its true value."""

    def model(self, name: str) -> es.Model:
        return es.Model(**self.keys, name=name)


def moments_of(law: Any) -> dict[str, Any]:
    return {"mean": [law.mean()], "variance": [law.var()]}


def weighted(x: np.ndarray, density: np.ndarray) -> dict[str, Any]:
    density = density / simpson(density, x=x)
    mean = simpson(x * density, x=x)
    return {"mean": [mean], "variance": [simpson((x - mean) ** 2 * density, x=x)]}


def by_quadrature(drift: Any, variance: Any, low: float, high: float) -> dict[str, Any]:
    """The density is exp(∫ 2μ/g²) / g²."""
    x = np.linspace(low, high, 200_001)
    exponent = cumulative_simpson(2 * drift(x) / variance(x), x=x, initial=0)
    return weighted(x, np.exp(exponent - exponent.max()) / variance(x))


def by_lyapunov(slopes: Any, inflow: Any, noise: Any, units: Any = 1) -> dict[str, Any]:
    """For the drift slopes · x + inflow, where noise(mean) is the mean of g gᵀ."""
    slopes = np.array(slopes, dtype=float)
    mean, units = -np.linalg.solve(slopes, inflow), np.broadcast_to(units, len(slopes))
    scaled = slopes * units / units[:, None], -np.array(noise(mean)) / np.outer(units, units)
    return {"mean": mean, "variance": solve_continuous_lyapunov(*scaled).diagonal() * units**2}


def by_birth_and_death(
    drift: Any, variance: Any, low: float, high: float, exit: int
) -> dict[str, Any]:
    """The survivors of a fine random walk that is killed at one end (0 or −1)."""
    x, step = np.linspace(low, high, 8001, retstep=True)
    x = np.delete(x, exit)
    up, down = (variance(x) / (2 * step**2) + s * drift(x) / (2 * step) for s in (1, -1))
    (up if exit == 0 else down)[-1 - exit] = 0
    rate, mode = eigh_tridiagonal(
        up + down, -np.sqrt(up[:-1] * down[1:]), select="i", select_range=(0, 0)
    )
    balance = np.append(0, np.cumsum(np.log(up[:-1] / down[1:]))) / 2
    density = abs(mode[:, 0]) * np.exp(balance - balance.max())
    return weighted(x, density) | {"lifetime": 1 / rate[0]}
