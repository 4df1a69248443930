"""The four workloads: each a model for ergosde, and the same formulas written out for the peers.

The peers hold one array for each variable, and pass their array library as ``xp``. Their formulas
have the parameters folded in, which ergosde's do not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import ergosde as es

MODELS = Path(__file__).parents[1] / "config" / "models"

State = Sequence[Any]
Implicit = Callable[[State, float, Any], tuple[State, State]]


@dataclass(frozen=True)
class Workload:
    title: str
    model: Callable[[], "es.Model"]
    x0: tuple[float, ...]
    """Where explicit Euler is stable. Every contender starts here."""
    h: float
    steps: int
    """Even, since the JAX peer takes two at a time."""
    paths: int
    drift: Callable[[State, Any], State]
    diffusion: Callable[[State, Any], State]
    """The diagonal of g."""
    implicit: Implicit
    """G(y) = y − h μ(y), and the diagonal of its Jacobian."""
    numpy_iterations: int
    jax_iterations: int
    """Iterations that each peer makes before it tests the residual. They only affect its speed."""
    coupling: float = 0.0
    """Every Jacobian of μ here is tridiagonal, with this on both sides of the diagonal."""
    implicit_whole: Implicit | None = None
    """As ``implicit``, on a state that is one array of shape (d, paths)."""

    @property
    def dimension(self) -> int:
        return len(self.x0)

    @property
    def path_steps(self) -> int:
        return self.paths * self.steps


def _example1(y: State, h: float, xp: Any) -> tuple[State, State]:
    square = y[0] * y[0]
    return (y[0] * (2 * h * square + (1 + h)) - h,), (6 * h * square + (1 + h),)


def _example2(y: State, h: float, xp: Any) -> tuple[State, State]:
    linear, square = 1 + 3 * h, y[1] * y[1]
    image = linear * y[0] + h * (y[1] - 10), y[1] * (h * square + linear) + h * (y[0] - 5)
    return image, (linear, 3 * h * square + linear)


def _transcendental_model() -> "es.Model":
    """No exponent is a multiple of ¼, which square roots alone could evaluate."""
    return es.Model(
        variables=["x"],
        drift=["sin(x) + exp(-x) - x*(1 + x^2)^0.3"],
        diffusion=["0.5*(1 + x^2)^0.35"],
        name="transcendental",
    )


def _transcendental(y: State, h: float, xp: Any) -> tuple[State, State]:
    (x,) = y
    base, decay = 1 + x * x, xp.exp(-x)
    power = xp.exp(0.3 * xp.log(base))
    slope = xp.cos(x) - decay - power * (1.6 - 0.6 / base)
    return (x - h * (xp.sin(x) + decay - x * power),), (1 - h * slope,)


def _chain_drift(u: State, xp: Any) -> State:
    """Spelt out, since Numba keeps a tuple in registers but would allocate a list or an array."""
    return (
        u[1] - u[0] * (1 + u[0] * u[0]),
        u[0] + u[2] - u[1] * (1 + u[1] * u[1]),
        u[1] + u[3] - u[2] * (1 + u[2] * u[2]),
        u[2] + u[4] - u[3] * (1 + u[3] * u[3]),
        u[3] + u[5] - u[4] * (1 + u[4] * u[4]),
        u[4] + u[6] - u[5] * (1 + u[5] * u[5]),
        u[5] + u[7] - u[6] * (1 + u[6] * u[6]),
        u[6] + u[8] - u[7] * (1 + u[7] * u[7]),
        u[7] + u[9] - u[8] * (1 + u[8] * u[8]),
        u[8] - u[9] * (1 + u[9] * u[9]),
    )


def _chain(y: State, h: float, xp: Any) -> tuple[State, State]:
    squares = [u * u for u in y]
    neighbours = [y[1], *(y[i - 1] + y[i + 1] for i in range(1, len(y) - 1)), y[-2]]
    terms = zip(y, squares, neighbours, strict=True)
    image = [u * (h * square + (1 + h)) - h * beside for u, square, beside in terms]
    return image, [3 * h * square + (1 + h) for square in squares]


def _chain_whole(y: State, h: float, xp: Any) -> tuple[State, State]:
    (u,) = y
    square, padded = u * u, xp.pad(u, ((1, 1), (0, 0)))
    image = u * (h * square + (1 + h)) - h * (padded[2:] + padded[:-2])
    return (image,), (3 * h * square + (1 + h),)


COUPLINGS = "a mean field", "random links", "stiff random links"


def coupled(coupling: str, d: int) -> "es.Model":
    """Single variables with a cubic drift, each of which depends on all the others."""
    names, rng = [f"x{i}" for i in range(d)], np.random.default_rng(0)
    drift = []
    for x in names:
        links = " ".join(f"{rng.normal(0, 0.5 / d**0.5):+.4f}*{y}" for y in names)
        pull = f"({' + '.join(names)})/{d}" if coupling == "a mean field" else links
        drift.append(f"k*({pull} - {x}) - {x}^3")
    return es.Model(names, drift, [1] * d, {"k": 300 if "stiff" in coupling else 1})


WORKLOADS = {
    "example1": Workload(
        "Example 5.1",
        lambda: es.load_model(MODELS / "example1.yaml"),
        x0=(1.0,),
        h=0.01,
        steps=1000,
        paths=16384,
        drift=lambda x, xp: (1 - x[0] * (1 + 2 * x[0] * x[0]),),
        diffusion=lambda x, xp: (x[0] * x[0],),
        implicit=_example1,
        numpy_iterations=3,
        jax_iterations=3,
    ),
    "example2": Workload(
        "Example 5.2",
        lambda: es.load_model(MODELS / "example2.yaml"),
        x0=(3.0, 0.5),
        h=0.05,
        steps=500,
        paths=16384,
        drift=lambda x, xp: (10 - 3 * x[0] - x[1], 5 - x[0] - x[1] * (3 + x[1] * x[1])),
        diffusion=lambda x, xp: (0.5 + 0.1 * x[1], 0.3 + 0.1 * (x[0] + x[1] * x[1])),
        implicit=_example2,
        numpy_iterations=3,
        jax_iterations=3,
        coupling=-1.0,
    ),
    "transcendental": Workload(
        "Transcendental",
        _transcendental_model,
        x0=(1.0,),
        h=0.01,
        steps=400,
        paths=16384,
        drift=lambda x, xp: (
            xp.sin(x[0]) + xp.exp(-x[0]) - x[0] * xp.exp(0.3 * xp.log(1 + x[0] * x[0])),
        ),
        diffusion=lambda x, xp: (0.5 * xp.exp(0.35 * xp.log(1 + x[0] * x[0])),),
        implicit=_transcendental,
        numpy_iterations=2,
        jax_iterations=2,
    ),
    "allen_cahn": Workload(
        "Allen–Cahn, d = 10",
        lambda: es.load_model(MODELS / "allen_cahn.yaml"),
        x0=(0.0,) * 10,
        h=0.01,
        steps=250,
        paths=8192,
        drift=_chain_drift,
        diffusion=lambda x, xp: (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0),
        implicit=_chain,
        numpy_iterations=3,
        jax_iterations=7,
        coupling=1.0,
        implicit_whole=_chain_whole,
    ),
}
