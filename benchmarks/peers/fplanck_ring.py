"""fplanck on the turning ring. It prints cells a side, seconds and the L¹ error, for each grid."""

import math
import time

import numpy as np
from fplanck import boundary, fokker_planck, k

WIDTH = 4.6


def force(x, y):
    pull = -4 * (x**2 + y**2 - 1)
    return np.array([pull * x + y, pull * y - x])


for cells in 100, 200, 400:
    began, size = time.perf_counter(), WIDTH / cells
    keys = {"extent": [WIDTH] * 2, "resolution": size, "boundary": boundary.reflecting}
    solver = fokker_planck(temperature=1 / k, drag=1, force=force, **keys)
    mass = solver.steady_state()
    elapsed, (x, y) = time.perf_counter() - began, solver.grid
    exact = np.exp(-((x**2 + y**2 - 1) ** 2)) / (math.pi**1.5 * (1 + math.erf(1)) / 2)
    print(cells, elapsed, abs(mass - exact * size**2).sum())
