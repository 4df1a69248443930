"""What explicit Euler needs to reach a tolerance in the mean square of the Allen–Cahn ring."""

import numpy as np

from benchmarks.models.large import ring_square


def bias(sites: int, dx: float, h: np.ndarray | float) -> np.ndarray:
    """Euler's bias in the mean square, for steps below the limit of stability, dx²/2.

    A mode that decays at the rate λ gains the variance h / (4 dx (1 − hλ/2)). Call their mean δ.
    The cubic term turns that excess into a force −3δu, which takes back 3χδ, where χ is the slope
    of the true mean square in the coefficient of u. To first order in h, δ(1 − 3χ) is exact: Euler
    samples the potential U − h|∇U|²/4 + hΔU/(4 dx), whose ΔU is 3 Σu² and a constant.
    """
    rates = (2 * np.sin(np.pi * np.arange(sites) / sites) / dx) ** 2
    excess = h / (4 * dx) * (1 / (1 - np.multiply.outer(h, rates) / 2)).mean(axis=-1)
    slope = (ring_square(sites, dx, 1.001) - ring_square(sites, dx, 0.999)) / 0.002
    return excess * (1 - 3 * slope)


def cheapest(sites: int, dx: float, variance: float, tolerance: float) -> tuple[float, float]:
    """The best h for |bias| + 1.96 √(variance / T) ≤ tolerance, and its count of steps, T/h."""
    h = dx**2 / 2 * np.geomspace(1e-4, 1, 2000, endpoint=False)
    room = tolerance - abs(bias(sites, dx, h))
    h, room = h[room > 0], room[room > 0]
    steps = (1.96 / room) ** 2 * variance / h
    return h[steps.argmin()], steps.min()
