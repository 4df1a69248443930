"""Definitions with arguments, and diff."""

import numpy as np
import pytest
from scipy.integrate import quad

import ergosde as es
from benchmarks.model_texts import Case
from ergosde.model.features import Feature


def test_a_function_takes_its_arguments_all_at_once():
    definitions = {"S(v)": "1/(1 + exp(-a*v))", "G(y, x)": "S(y) - 2*x"}
    model = es.Model(
        ["x", "y"], ["G(x, y)", "G(y, S(x))"], [1, 1], {"a": 3}, definitions=definitions
    )

    def s(v):
        return 1 / (1 + np.exp(-3 * v))

    np.testing.assert_allclose(model.drift_at([0.2, -1]), [s(0.2) + 2, s(-1) - 2 * s(0.2)])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("diff(U, x)", 2 * 3 * 2 * 5),
        ("diff(U, x, y)", 2 * 3 * 2),
        ("diff(diff(U, x), x)", 2 * 3 * 5),
        ("diff(U, a)", 4 * 5),
        ("diff(cube(x*y), x)", 3 * 100 * 5),
        ("slope(x*y)", 3 * 100),
        ("diff(abs(x - y), x)", -1),
    ],
)
def test_derivatives_have_their_values_by_hand(formula, value):
    definitions = {"U": "a*x^2*y", "cube(v)": "v^3", "slope(v)": "diff(cube(v), v)"}
    model = es.Model(["x", "y"], [formula, "0"], [1, 1], {"a": 3}, definitions=definitions)
    assert model.drift_at([2, 5])[0] == pytest.approx(value)


def test_a_gradient_system_has_gibbs_law():
    definitions = {"well(v, c)": "exp(-(v - c)^2)", "U": "x^4/4 - 2*well(x, 1) - well(x, -1)"}
    model = es.Model("x", "-diff(U, x)", "sqrt(2)", definitions=definitions)

    def weight(x):
        return np.exp(-(x**4) / 4 + 2 * np.exp(-((x - 1) ** 2)) + np.exp(-((x + 1) ** 2)))

    truth = quad(lambda x: x * weight(x), -9, 9)[0] / quad(weight, -9, 9)[0]
    assert es.stationary_law(model).expect(lambda x: x[..., 0]).value == pytest.approx(truth)


def test_the_slope_of_a_kink_is_a_jump_that_an_implicit_step_can_end_on():
    model = es.Model("x", "-diff(abs(x - 1), x)", 0)
    assert Feature.DISCONTINUOUS_DRIFT in model.features
    assert es.simulate(model, 0.1, 0.25, 2, 1).state[-1].item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "definitions", "message"),
    [
        ("S(x, x)", {"S(v)": "v"}, "S takes 1 argument"),
        ("S", {"S(v)": "v"}, "S takes 1 argument"),
        ("S(x) + v", {"S(v)": "v"}, "'v' is neither"),
        ("S(0)", {"S(v)": "1/v"}, "S"),
        ("S(x)", {"S(v)": "S(v)"}, "S"),
        ("diff(x^2)", {}, "a formula and a variable"),
        ("diff(x^2, 2*x)", {}, "differentiates by a variable"),
    ],
)
def test_a_faulty_call_is_refused(formula, definitions, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.Model("x", formula, 1, definitions=definitions)


@pytest.mark.parametrize("seed", range(20))
def test_random_models_have_the_drift_that_numpy_gives(seed):
    case = Case(np.random.default_rng(seed).bytes(32))
    found = es.Model(**case.keys).drift_at(case.state)
    np.testing.assert_allclose(found, case.drift, atol=1e-9 * (1 + abs(case.drift).max()))
