"""Delays, regimes and time in the kernel."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import root

import ergosde as es

RATES = [[-1, 0.4, 0.6], [3, -3, 0], [1, 1, -2]]
H = 0.05


def build(delay, regimes, time):
    lagged = {"px": "x(t - 0.15)", "py": "y(t - 0.4)"} if delay else {"px": "x", "py": "y"}
    chain = {"regimes": {"rates": RATES, "parameters": {"a": [2, -0.5, 1]}}}
    return es.Model(
        ["x", "y"],
        ["-a*x - x^3 + py/2 + force", "-y - px*y^2/4 - px"],
        [["0.3 + a*py/9", 0], ["force/4", "cos(px)/2"]],
        definitions=lagged | {"force": "sin(2*t)" if time else "0.5"},
        **chain if regimes else {"parameters": {"a": 2}},
    )


def reference(dw, regime, delay, time):
    """One path of BEM, with the drift at the end of each step and the noise at its start."""
    path = [np.array([1.0, -0.5])]

    def terms(n, now):
        px, py = (path[max(n - 3, 0)][0], path[max(n - 8, 0)][1]) if delay else now
        return [2, -0.5, 1][regime[n]], px, py, np.sin(2 * n * H) if time else 0.5

    def residual(z, n, b):
        (x, y), (a, px, py, force) = z, terms(n, z)
        return z - H * np.array([-a * x - x**3 + py / 2 + force, -y - px * y**2 / 4 - px]) - b

    for n, w in enumerate(dw):
        a, px, py, force = terms(n, path[n])
        b = path[n] + np.array([[0.3 + a * py / 9, 0], [force / 4, np.cos(px) / 2]]) @ w
        path.append(root(residual, b, (n + 1, b), tol=1e-14).x)
    return np.array(path)


@pytest.mark.parametrize("features", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)], ids=str)
def test_paths_agree_with_a_plain_reference(features):
    delay, regimes, time = features
    dw = np.random.default_rng(0).normal(0, H**0.5, (120, 5, 2))
    found = es.simulate(build(*features), [1, -0.5], H, 6, 5, increments=dw, save_every=1)
    chain = found["regime"].values if regimes else np.zeros((121, 5), int)
    assert len(np.unique(chain)) == (3 if regimes else 1)
    for k in range(5):
        expected = reference(dw[:, k], chain[:, k], delay, time)
        assert abs(found["state"].values[:, k] - expected).max() < 1e-9


def test_paths_are_bit_identical_however_the_work_is_split(monkeypatch):
    def run(first, count, threads):
        keys = {"first_path": first, "threads": threads, "save_every": 7}
        found = es.simulate(build(1, 1, 1), [1, 0], H, 15, count, **keys)
        return np.dstack([found["state"], found["regime"]])

    whole = run(0, 333, 1)
    monkeypatch.setattr("ergosde.simulation.engine._CALL_SECONDS", 0)
    assert np.array_equal(np.hstack([run(0, 1, 2), run(1, 332, 2)]), whole)


def test_the_chain_has_its_transition_law_and_does_not_depend_on_the_step():
    model, count = build(0, 1, 0), 40_000
    coarse, fine = (
        es.simulate(model, [0, 0], h, 1, count, regime0=1, save_at=[0, 0.25, 1])["regime"].values
        for h in (0.25, 0.01)
    )
    assert np.array_equal(coarse, fine)
    for row, t in zip(coarse, [0, 0.25, 1], strict=True):
        p = expm(np.multiply(RATES, t))[1]
        assert np.all(abs(np.bincount(row, minlength=3) / count - p) <= 4 * (p / count) ** 0.5)


def test_a_delay_off_the_grid_is_refused_with_the_nearest_steps():
    model = es.Model("x", "-x(t - 0.5)", 1)
    with pytest.raises(es.ErgosdeError, match=r"divide it: 0\.125 and 0\.1666"):
        es.simulate(model, 0, 0.15, 3, 1)


@pytest.mark.parametrize(
    ("rates", "message"),
    [([[-1, 1], [3, -2]], "row 1 sums to 1"), ([[0, -1], [1, 0]], "from regime 0 to 1 is neg")],
)
def test_a_bad_generator_is_refused_by_row(rates, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.Model("x", "-a*x", 1, regimes={"rates": rates, "parameters": {"a": [1, 2]}})


def test_other_values_of_parameters_compile_nothing(tmp_path, monkeypatch):
    keys = {"parameters": {"tau": 0.5, "L": 3}, "domain": {"x": ["-L", "L"]}}
    model = es.Model("x", "-x - x(t - tau)/7", 1, boundary={"x": "reflect"}, **keys)
    es.simulate(model, 0, 0.1, 1, 1)
    monkeypatch.setenv("ERGOSDE_CACHE_DIR", str(tmp_path))
    es.simulate(model.with_parameters(tau=0.2, L=1), 0, 0.1, 1, 1)
    assert not list(tmp_path.iterdir())
