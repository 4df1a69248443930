"""py-pde's explicit Euler for the Allen–Cahn ring, with Numba, which beats its NumPy and JAX."""

import numpy as np
import pde
from pde.backends.numba.utils import random_seed

from benchmarks.peers import Solver
from ergosde.arrays import Array


def prepare(sites: int, dx: float, h: float, stride: int, samples: int, paths: int) -> Solver:
    """From a seed to the mean square after every ``stride`` steps, of shape (samples, paths).

    The stepper is compiled once, where ``solve`` would compile it for each call.
    """
    u = pde.ScalarField(pde.CartesianGrid([[0, sites * dx]], sites, periodic=True))
    equation = pde.PDE({"u": "laplace(u) + u - u*u*u"}, noise=1)
    advance = pde.EulerSolver(equation, backend="numba").make_stepper(u, h)

    def solve(seed: int) -> Array:
        random_seed(seed)
        squares = np.empty((samples, paths))
        for path in range(paths):
            u.data = 0
            for sample in range(samples):
                advance(u, 0.0, stride * h)
                squares[sample, path] = u.data @ u.data / sites
        return squares

    return solve
