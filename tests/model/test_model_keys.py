"""Derived parameters, definitions, coefficients by name and correlated noise."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import ergosde as es


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.yaml").write_bytes(text.encode(encoding))
    return es.load_model(tmp_path / "model.yaml")


def test_parameters_and_definitions_use_each_other_in_any_order(tmp_path):
    model = load(
        tmp_path,
        """
variables: [x, y]
parameters: {rate: 1/tau, tau: 2*half, half: 2}
definitions: {pull: rate*gap, gap: x - y}
drift: {y: pull, x: -pull}
diffusion: {y: half}
domain: {x: [-tau, tau]}
""",
    )
    assert model.drift_at([3.0, 1.0]).ravel().tolist() == [-0.5, 0.5]
    assert model.bounds[0] == (-4, 4)
    g = model.diffusion_at([3.0, 1.0]).reshape(2, -1)
    assert (g @ g.T).tolist() == [[0, 0], [0, 4]]
    changed = model.with_parameters(half=1)
    assert changed.drift_at([1.0, 0.0]).ravel().tolist() == [-0.5, 0.5]
    assert changed.bounds[0] == (-2, 2)


def test_correlated_noise_has_the_covariance_of_lyapunovs_equation():
    a, s, rho = np.array([[-1, 0.5], [0, -2]]), np.diag([1, 3]), [[1, -0.7], [-0.7, 1]]
    keys = {"parameters": {"r": -0.7}, "correlation": [[1, "r"], ["r", 1]]}
    model = es.Model(["x", "y"], ["y/2 - x", "-2*y"], [1, 3], **keys)
    known = solve_continuous_lyapunov(a, -s @ rho @ s)
    law = es.stationary_law(model)
    assert np.all(abs(law.cov() - known) <= law.error.cov) and law.error.cov.max() < 1e-2
    # The trapezoidal rule has no bias in a linear equation's covariance.
    x = es.simulate(model, [0, 0], 0.25, 8, 100_000, scheme="theta")["state"].values[-1]
    scale = np.sqrt(np.outer(*[np.diag(known)] * 2))
    assert np.all(abs(np.cov(x.T) - known) < 4 * scale * (2 / len(x)) ** 0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"a": "b", "b": "2*a"}}, "a → b → a|b → a → b"),
        ({"definitions": {"f": "g + x", "g": "f"}}, "f → g → f|g → f → g"),
        ({"correlation": [[1, 1.2], [1.2, 1]]}, "positive semi-definite|between"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ({"correlation": [[1]]}, "a row for each of the 2"),
        ({"drift": {"x": "-x"}}, "y"),
        ({"drift": {"x": "-x", "y": "-y", "z": 1}}, "z"),
        ({"boundary": {"x": "reflect"}}, "domain"),
    ],
)
def test_refusals_name_the_cause(keys, message):
    given = {"variables": ["x", "y"], "drift": ["-x", "-y"], "diffusion": [1, 1]}
    with pytest.raises(es.ErgosdeError, match=message):
        es.Model(**given | keys)


def test_correlations_that_are_each_possible_but_not_together():
    rows = np.where(np.eye(3), 1, -0.6).tolist()
    with pytest.raises(es.ErgosdeError, match="positive semi-definite"):
        es.Model(["x", "y", "z"], ["-x", "-y", "-z"], [1, 1, 1], correlation=rows)


def test_definitions_that_would_expand_exponentially_are_refused():
    nested = {"f0": "x"} | {f"f{k + 1}": f"sin(f{k}) + cos(f{k})" for k in range(60)}
    with pytest.raises(es.ErgosdeError, match="definitions"):
        es.Model("x", "-f60", 1, definitions=nested)


@pytest.mark.parametrize("name", ["t", "erf", "mod", "where"])
def test_a_models_own_name_wins_over_time_and_functions(name):
    model = es.Model("x", f"-{name}*x", 1, {name: 3})
    assert model.drift_at([2.0]).item() == -6 and not model.depends_on_time


def test_a_tab_is_named(tmp_path):
    with pytest.raises(es.ErgosdeError, match=r"line 3.* tab"):
        load(tmp_path, "variables: [x]\ndrift:\n\t- -x\ndiffusion: [1]\n")


def test_comments_may_be_in_any_encoding(tmp_path):
    text = "# 平均回帰の表\nvariables: [x]  # 位置\ndrift: [-2*x]\ndiffusion: [1]\n"
    assert load(tmp_path, text, "shift_jis").drift_at([1.0]).item() == -2
