"""The schemes whose weak errors are too small to sample, and those for special models."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

import ergosde as es
from ergosde.estimates.means import tuning
from ergosde.simulation.one_step import one_step
from ergosde.simulation.run import Run


def after_one_step(model, scheme, h, x):
    """The states after a step from x, and their weights in a Gauss–Hermite rule."""
    run = Run(model.to_dict(), scheme, h, 1, 0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    picks = np.array(list(itertools.product(range(5), repeat=run.draws)))
    states = one_step(run, np.tile(x, (len(picks), 1)), nodes[picks] * h**0.5)[0]
    return states, (weights / weights.sum())[picks].prod(axis=1)


@pytest.mark.parametrize(("scheme", "order"), [("weak2", 2), ("bem", 1), ("split_step", 1)])
def test_the_local_weak_order_with_noises_that_do_not_commute(scheme, order):
    """For dx = A x dt + Σ Bⱼ x dWⱼ, the moments of each degree solve a linear equation."""
    a, b = np.array([[-1, 0.5], [0.2, -2]]), np.array([[[0, 1], [0, 0]], [[0.3, 0], [0.8, 0]]])
    model = es.Model(["u", "v"], ["-u + v/2", "u/5 - 2*v"], [["v", "0.3*u"], [0, "0.8*u"]])
    x, steps = np.array([1.0, -0.7]), 2.0 ** -np.arange(7, 10)

    def on_factors(matrices, degree):
        return reduce(np.kron, [matrices.get(k, np.eye(2)) for k in range(degree)])

    def power(vector, degree):
        return reduce(np.kron, [vector] * degree)

    for degree in 2, 4:
        generator = sum(on_factors({k: a}, degree) for k in range(degree))
        for each, pair in itertools.product(b, itertools.combinations(range(degree), 2)):
            generator = generator + on_factors(dict.fromkeys(pair, each), degree)
        errors = []
        for h in steps:
            states, weights = after_one_step(model, scheme, h, x)
            found = weights @ [power(state, degree) for state in states]
            errors.append(abs(found - expm(h * generator) @ power(x, degree)).max())
        assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order + 1, abs=0.1)


def test_weak2_keeps_its_order_where_the_noise_depends_on_time():
    """For dx = cos(t + 1) dW, the variance is the integral of cos²."""
    model, steps, errors = es.Model("x", 0, "cos(t + 1)"), 2.0 ** -np.arange(5, 8), []
    for h in steps:
        states, weights = after_one_step(model, "weak2", h, [0.0])
        errors.append(weights @ states[:, 0] ** 2 - h / 2 - (np.sin(2 * h + 2) - np.sin(2)) / 4)
    assert np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0] == pytest.approx(3, abs=0.1)


def test_baoab_samples_a_stiff_bond_exactly_in_si_units():
    """A C–H bond at 300 K, stepped five times in each period, has E q² = kT / k."""
    values = {"k": 490, "m": 1.55e-27, "kT": 4.14e-21, "gamma": 5e13}
    drift, noise = ["p/m", "-k*q - gamma*p"], [0, "sqrt(2*gamma*m*kT)"]
    model = es.Model(["q", "p"], drift, noise, values)
    q = es.simulate(model, [0, 0], 2e-15, 4e-13, 100_000, scheme="baoab")["state"].values[-1, :, 0]
    assert q.var() / (4.14e-21 / 490) == pytest.approx(1, abs=4 * (2 / len(q)) ** 0.5)


def test_baoab_has_strong_order_one():
    model, steps = es.Model(["q", "v"], ["v", "-q^3 - v"], [0, 1]), 2.0 ** -np.arange(3, 7)
    keys = {"x0": [1, 0], "t_end": 1, "paths": 2000, "noise_step": 2**-12}
    exact = es.simulate(model, h=2**-12, scheme="theta", **keys)["state"].values[-1]
    ends = [es.simulate(model, h=h, scheme="baoab", **keys)["state"].values[-1] for h in steps]
    errors = abs(ends - exact).mean(axis=(1, 2))
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


def test_baoab_refuses_what_is_not_langevins_equation(example2):
    with pytest.raises(es.ErgosdeError, match="needs Langevin's equation"):
        es.simulate(example2, [1, 1], 0.1, 1, 1, scheme="baoab")


@pytest.mark.parametrize("scheme", ["projected", "modified_tamed"])
def test_a_stabilised_scheme_survives_a_far_start(scheme, example1):
    paths = es.simulate(example1, 15, 2**-6, 8, 2000, scheme=scheme)["state"].values[-1]
    assert paths.mean() == pytest.approx(es.stationary_law(example1).mean()[0], abs=0.03)


@pytest.mark.slow
def test_a_mean_takes_the_second_order_only_where_it_is_safe(monkeypatch):
    used, results = [], tuning.results
    monkeypatch.setattr(tuning, "results", lambda d, t: used.append(d.scheme) or results(d, t))
    for drift in "-x - x^3", "-x - sign(x)", "-x - x(t - 1)/2":
        es.expectation(es.Model("x", drift, 1), "x^2", 0.01, method="simulation")
    assert used == ["weak2", "bem", "bem"]
