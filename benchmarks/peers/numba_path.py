"""BEM for one path of Example 5.1, as a plain Numba loop with Newton's method."""

import math

import numba
import numpy as np


@numba.njit(fastmath=True, error_model="numpy")
def path(x: float, h: float, steps: int, random: np.random.Generator) -> float:
    for _ in range(steps):
        x = b = x + x * x * math.sqrt(h) * random.standard_normal()
        for _ in range(50):
            residual = x - h * (1 - x - 2 * x**3) - b
            if abs(residual) < 1e-12 * (abs(x) + abs(b)):
                break
            x -= residual / (1 + h * (1 + 6 * x * x))
    return x
