"""The large models' truths, and the cost that the field's benchmark gives to explicit Euler."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from scipy.linalg import solve_continuous_lyapunov

from benchmarks import euler_cost
from benchmarks.models import large
from benchmarks.models.score import faults


@pytest.mark.parametrize(
    ("name", "key", "known"),
    [
        ("field", "square", 0.579191),
        ("shell", "square", 0.104602),
        ("kuramoto", "order", 0.524703),
        ("reactions", "mean", [400, 200]),
        ("reactions", "variance", [400, 200]),
        ("three_wells", "mean", [-0.483567, 1.288143, 0, 0]),
        ("three_wells", "variance", [0.120638, 0.174282, 15, 15]),
        ("conductor", "flux", (3 - 5**0.5) / 4),  # The limit for a long chain.
    ],
)
def test_a_truth_has_its_known_value(name, key, known):
    assert large.CASES[name].truth()[key] == pytest.approx(known, abs=1e-6)


def test_the_order_of_two_oscillators_is_that_of_their_difference():
    def integral(f):
        return integrate.quad(lambda a: f(a) * np.exp(1.5 * np.cos(a)), -np.pi, np.pi)[0]

    order = (1 + integral(np.cos) / integral(np.ones_like)) / 2
    assert large.kuramoto(2)[1]()["order"] == pytest.approx(order, rel=1e-6)


def covariance(slopes, noise):
    return solve_continuous_lyapunov(slopes, -(noise**2) * np.eye(len(slopes)))


def test_the_closed_forms_solve_their_lyapunov_equations():
    n, one = 6, np.eye(6)
    fixed = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * one
    shift = np.roll(one, 1, axis=0)
    sealed, ring = fixed - np.diag(fixed.sum(axis=1)), shift + shift.T - 2 * one

    c = covariance(4 * np.kron(ring, one) + np.kron(one, ring) - np.eye(n * n) / 4, 2**0.5)
    assert large.lattice(n)[1]() == pytest.approx({"square": c[0, 0], "neighbours": c[0, n]})

    cells = n / 4
    c = covariance(cells**2 * sealed - one, 2e-3 * cells**0.5)
    expected = {"square": c.trace() / n, "tip": c[0, 0]}
    assert large.dendrite(n)[1]() == pytest.approx(expected, rel=1e-9, abs=0)

    c, bonds = covariance(3 * fixed, 2**0.5), one - np.eye(n, k=-1)
    expected = {"square": c.trace() / n, "stretch": (bonds @ c @ bonds.T).trace() / n}
    assert large.polymer_loop(n, bond=1)[1]() == pytest.approx(expected)

    c = covariance(2 / n - 2.5 * one, 1.2 * 4**0.5)
    assert large.banks(n)[1]()["square"] == pytest.approx(c[0, 0])


def test_every_species_of_the_community_can_invade():
    case = large.CASES["community"]
    r, own, sigma, rivalry = case.keys["parameters"].values()
    growth = r - sigma**2 / 2
    assert growth.min() > rivalry * (growth / own).mean()  # Each species alone bounds the mean.


def test_an_observable_with_a_wide_error_is_not_right():
    def summary(error):
        return {"verdict": "stationary", "observables": {"square": {"value": 0.58, "error": error}}}

    case = large.CASES["field"]
    assert not faults(case, summary(0.002)) and faults(case, summary(0.0001))
    assert faults(case, summary(0.1)) and not faults(replace(case, relative=False), summary(0.1))


@pytest.mark.slow
def test_eulers_bias_is_that_of_a_simulation():
    n, dx, h, paths = 32, 20 / 64, 0.02, 1000
    rng, u, total = np.random.default_rng(0), np.zeros((n, paths)), np.zeros(paths)
    for step in range(-1000, 3000):
        bend = (np.roll(u, 1, axis=0) + np.roll(u, -1, axis=0) - 2 * u) / dx**2
        u += h * (bend + u - u * u * u) + (h / dx) ** 0.5 * rng.standard_normal(u.shape)
        total += (step >= 0) * (u * u).mean(axis=0) / 3000
    se, predicted = total.std() / paths**0.5, euler_cost.bias(n, dx, h)
    assert abs(total.mean() - large.ring_square(n, dx) - predicted) < 4 * se < abs(predicted) / 2


def test_the_cheapest_step_gives_a_third_of_a_small_tolerance_to_the_bias():
    n, dx, tolerance = 64, 20 / 64, 1e-4
    h, steps = euler_cost.cheapest(n, dx, 0.05, tolerance)
    bias = abs(euler_cost.bias(n, dx, h))
    assert bias == pytest.approx(tolerance / 3, rel=0.01)
    assert bias + 1.96 * (0.05 / (steps * h)) ** 0.5 == pytest.approx(tolerance)
