"""Models with a known invariant density, for the learned density's benchmark and tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import erf

import ergosde as es


@dataclass(frozen=True)
class Case:
    model: es.Model
    logpdf: Callable
    draw: Callable
    """(n, rng) -> exact independent draws, (n, d)."""

    def distance(self, law, n=100_000):
        """‖p − q‖₁ = E_p |1 − q/p|, plus q's mass where p has next to none: 2 E_p (1 − q/p)₊.

        That form needs q's mass to be 1, so the first is returned if it is larger.
        """
        x = self.draw(n, np.random.default_rng(1))
        gap = -np.expm1(law.logpdf(x).reshape(n) - self.logpdf(x).reshape(n))
        return max(abs(gap).mean(), 2 * np.maximum(gap, 0).mean())


def _inverse_cdf(log_density, low, high):
    """A sampler, and the logarithm of the normalising constant, by quadrature."""
    grid = np.linspace(low, high, 200_001)
    cdf = cumulative_trapezoid(np.exp(log_density(grid)), grid, initial=0)
    return lambda uniform: np.interp(uniform * cdf[-1], cdf, grid), np.log(cdf[-1])


def _model(drift, diffusion, name, **keys):
    return es.Model([f"x{i}" for i in range(len(drift))], drift, diffusion, name=name, **keys)


def ring(planes):
    """exp(−(r² − 1)²) in each plane, which turns at a rate of its own."""
    drift = []
    for k in range(planes):
        x, y, turn = f"x{2 * k}", f"x{2 * k + 1}", 1 + k / 2
        pull = f"-4*({x}^2 + {y}^2 - 1)"
        drift += [f"{pull}*{x} + {turn}*{y}", f"{pull}*{y} - {turn}*{x}"]
    constant = planes * np.log(np.pi**1.5 * (1 + erf(1)) / 2)

    def draw(n, rng):
        square = stats.truncnorm(-(2**0.5), np.inf, 1, 0.5**0.5).rvs((n, planes), rng)
        z = np.sqrt(square) * np.exp(2j * np.pi * rng.random((n, planes)))
        return np.stack([z.real, z.imag], axis=-1).reshape(n, -1)

    return Case(
        _model(drift, ["sqrt(2)"] * 2 * planes, "ring"),
        lambda x: -((x[:, ::2] ** 2 + x[:, 1::2] ** 2 - 1) ** 2).sum(axis=1) - constant,
        draw,
    )


def student(d, freedom=7):
    """Student's law, with power tails, from noise that grows with the distance; it rotates."""
    squares = " + ".join(f"x{i}^2" for i in range(d))
    drift = [
        f"-{(freedom + d - 2) / freedom}*x{i} + x{(i + 1) % d} - x{(i - 1) % d}" for i in range(d)
    ]
    law = stats.multivariate_t(np.zeros(d), df=freedom)
    return Case(
        _model(drift, [f"sqrt(2 + 2*({squares})/{freedom})"] * d, "student"),
        law.logpdf,
        lambda n, rng: law.rvs(n, rng).reshape(n, d),
    )


def food_cycle(d):
    """Species that prey on each other in a cycle: gamma laws on half-lines, with a current.

    In y = log x the drift is (I + S)∇log p with S antisymmetric.
    """
    shapes = 2.0 + np.arange(d)
    force = [f"({shape} - x{i})" for i, shape in enumerate(shapes)]
    drift = [f"x{i}*(1 + {force[i]} + {force[(i + 1) % d]} - {force[i - 1]})" for i in range(d)]
    domain = {f"x{i}": [0, "inf"] for i in range(d)}
    return Case(
        _model(drift, [f"sqrt(2)*x{i}" for i in range(d)], "food_cycle", domain=domain),
        lambda x: stats.gamma(shapes).logpdf(x).sum(axis=1),
        lambda n, rng: rng.gamma(shapes, size=(n, d)),
    )


def two_wells(d, gap=2.0, share=0.3, width=0.7):
    """Two normal wells of unequal weight and width, at ±gap (1, …, 1)/√d, in detailed balance."""
    step, names = gap / d**0.5, [f"x{i}" for i in range(d)]
    odds = " + ".join(f"({x} + {step})^2/2 - ({x} - {step})^2/{2 * width**2}" for x in names)
    near = f"(1 + tanh(({odds} + {np.log(share / (1 - share) / width**d)})/2))/2"
    drift = [f"-{near}*({x} - {step})/{width**2} - (1 - {near})*({x} + {step})" for x in names]
    wells = stats.norm(step, width), stats.norm(-step)

    def logpdf(x):
        right, left = (well.logpdf(x).sum(axis=1) for well in wells)
        return np.logaddexp(np.log(share) + right, np.log(1 - share) + left)

    def draw(n, rng):
        return np.where(rng.random((n, 1)) < share, *(well.rvs((n, d), rng) for well in wells))

    return Case(_model(drift, ["sqrt(2)"] * d, "two_wells"), logpdf, draw)


def oscillators():
    """Two Langevin particles joined by a soft bond, with noise on the velocities alone."""
    bond = "3*(x0 - x1 - 1)/sqrt(1 + (x0 - x1 - 1)^2)"
    drift = ["x2", "x3", f"-x0 - {bond} - x2", f"-x1 + {bond} - x3"]

    def stretch(s):
        return -(s**2) / 4 - 3 * np.hypot(1, s - 1)

    place, constant = _inverse_cdf(stretch, -12, 12)

    def logpdf(x):
        rest = stats.norm(0, 0.5**0.5).logpdf(x[:, :2].mean(axis=1))
        return stretch(x[:, 0] - x[:, 1]) - constant + rest + stats.norm.logpdf(x[:, 2:]).sum(1)

    def draw(n, rng):
        s, middle = place(rng.random(n)), rng.normal(0, 0.5**0.5, n)
        return np.c_[middle + s / 2, middle - s / 2, rng.normal(size=(n, 2))]

    return Case(_model(drift, [0, 0, "sqrt(2)", "sqrt(2)"], "oscillators"), logpdf, draw)
