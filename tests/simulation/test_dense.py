"""Single variables that all depend on each other, whose implicit step is looped."""

import numpy as np
import pytest
import sympy as sp
from reference import theta_paths

import ergosde as es
from ergosde.model.rolled import Rolled
from ergosde.simulation.kernel.equation import equation_of

D = 25
NAMES = [f"x{i}" for i in range(D)]
LINKS = np.random.default_rng(0).normal(0, D**-0.5, (D, D)).round(3)
SUMS = [" ".join(f"{a:+}*{x}" for a, x in zip(row, NAMES, strict=True)) for row in LINKS]


def coupled(template, diffusion=0.5, **keys):
    drift = [template.format(x=x, s=f"({s})") for x, s in zip(NAMES, SUMS, strict=True)]
    model = es.Model(NAMES, drift, [diffusion] * D, **keys)
    assert equation_of(model, False)[0].is_dense
    return model


@pytest.fixture(scope="module")
def network():
    return coupled("k*(atan{s} + {s}/2 - 2*{x}) - {x}^3", parameters={"k": 1})


def network_drift(x, k):
    return k * (np.arctan(x @ LINKS.T) + x @ LINKS.T / 2 - 2 * x) - x**3


@pytest.mark.parametrize(("k", "scheme", "theta"), [(1, "bem", 1), (300, "theta", 0.7)])
def test_paths_agree_with_an_independent_root_finder(network, k, scheme, theta):
    """Fixed-point iteration solves the first, and diverges on the second."""
    h, x0 = 0.02, np.linspace(-1, 1, D)
    increments = np.random.default_rng(1).normal(0, h**0.5, (5, 3, D))
    keys = {"scheme": scheme, "theta": theta, "increments": increments, "save_every": 1}
    ours = es.simulate(network.with_parameters(k=k), x0, h, 0.1, 3, **keys)["state"].values
    mu, g = lambda *x: network_drift(np.array(x), k), lambda *x: 0.5 * np.eye(D)
    assert np.abs(ours - theta_paths(mu, g, x0, h, increments, theta)).max() < 1e-9


def test_each_path_is_solved_alone_by_the_method_that_it_needs(network):
    """Newton's method would take over a hundred steps from the last, which is left to the
    safeguarded solver."""
    x0 = np.outer([0.1, 30, 1e30], np.linspace(1, 2, D))
    keys = {"h": 0.02, "t_end": 0.02, "increments": np.zeros((1, 3, D))}
    y = es.simulate(network, x0, paths=3, **keys)["state"].values[-1]
    assert y - 0.02 * network_drift(y, 1) == pytest.approx(x0, rel=1e-11)
    keys["increments"] = np.zeros((1, 1, D))
    assert (es.simulate(network, x0[0], paths=1, **keys)["state"].values[-1] == y[0]).all()


def test_a_root_past_the_fold_is_refused():
    model = coupled("{x}^3 + {s}/10", diffusion=0)
    with pytest.raises(es.ErgosdeError, match="no root"):
        es.simulate(model, [3.0] * D, 0.1, 0.1, 1)


def test_rolled_formulas_give_the_drift_and_its_slopes(network):
    x = np.random.default_rng(2).normal(size=(7, D))
    assert network.drift_at(x) == pytest.approx(network_drift(x, 1), abs=1e-12)
    slopes = (1 / (1 + (x @ LINKS.T) ** 2) + 0.5)[..., None] * LINKS
    slopes -= (2 + 3 * x[..., None] ** 2) * np.eye(D)
    assert network.drift_jacobian_at(x) == pytest.approx(slopes, abs=1e-12)


def test_sums_within_sums_and_repeated_operands_are_rolled_up():
    x, rng = sp.symbols("x:12", real=True), np.random.default_rng(3)
    inner = sum(k * each for k, each in enumerate(x, 2))
    outer = sum(sp.cos(inner - each) / k for k, each in enumerate(x, 1))
    formulas = [outer * a + sp.exp(a * b) * b**2 - inner for a in x[:3] for b in x[:3]] + [sp.S(0)]
    points = rng.normal(size=(5, 12))
    truth = np.transpose([sp.lambdify(x, e + x[0])(*points.T) - points[:, 0] for e in formulas])
    assert Rolled(x, formulas)(points, []) == pytest.approx(truth, abs=1e-10)
