"""Correlations and exponents by simulation, against closed forms."""

import numpy as np
import pytest
from scipy import special

import ergosde as es
from benchmarks.time_cases import CASES
from ergosde.estimates.times.series import interpolation, transform

LINEAR = es.Model("x", "-x", 1, observables={"square": "x^2"})


def agrees(value, error, truth):
    """A 95% interval, widened by half, misses once in 300 times."""
    return np.all(abs(np.asarray(value) - np.asarray(truth)) <= 1.5 * np.asarray(error))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "two wells, correlation time",
        "delay, autocorrelation",
        "chain, autocorrelation, d = 10",
        "oscillator, spectrum",
    ],
)
def test_covariances_meet_independent_truths(name):
    case = CASES[name]
    found = getattr(es, case.function)(case.model, **case.arguments, method="simulation")
    assert agrees(found.value, found.error, case.truth)
    allowed = case.arguments.get("tolerance") or case.arguments["rtol"] * found.value
    assert np.all(found.error <= allowed)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["law", "simulation"])
def test_a_dataset_keeps_the_order_of_its_lags_and_is_one_at_zero(method):
    lags = np.array([0.7, 0, -0.3])
    found = es.autocorrelation(LINEAR, "square", lags, method=method)
    assert found["lag"].values.tolist() == lags.tolist()
    assert (found["value"][1], found.attrs["method"]) == (1, method)
    assert agrees(found["value"], found["error"] + 1e-9, np.exp(-2 * abs(lags)))


@pytest.mark.slow
def test_the_spectrum_of_shot_noise():
    """Campbell's theorem: kicks of size 1 at the rate 3."""
    model = es.Model("x", "-x", 0, events={"kick": {"rate": 3, "set": {"x": "x + 1"}}})
    found = es.spectrum(model, "x", [0, 2], 0.05)
    assert agrees(found["value"], found["error"], 3 / (1 + found["omega"] ** 2))


def test_the_quadrature_of_a_covariance_with_a_kink():
    lags, omega = np.arange(401) / 10, np.array([0, 1, 10])
    found = transform(omega / 10, 400, 1) @ np.exp(-lags) / 10
    assert found == pytest.approx(2 / (1 + omega**2), rel=1e-3)
    between = interpolation(np.array([0.3, 7.5, 400]), 400) @ np.exp(-lags)
    assert between == pytest.approx(np.exp([-0.03, -0.75, -40]), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "formula", "words"),
    [
        (LINEAR, "1 + 0*x", "does not vary"),
        (LINEAR, "1/x", "variance"),
        (LINEAR, "sqrt(x)", "undefined"),
        (LINEAR, 3, "as text"),
        (es.Model("x", "cos(t) - x", 1, period="2*pi"), "x", "lines"),
    ],
)
def test_what_has_no_correlation_time_is_refused(model, formula, words):
    with pytest.raises(es.ErgosdeError, match=words):
        es.correlation_time(model, formula, method="simulation")


@pytest.mark.parametrize("lags", [[], [[1, 2]], [np.nan], "soon"])
def test_bad_lags_are_refused(lags):
    with pytest.raises(es.ErgosdeError, match="lags"):
        es.autocorrelation(LINEAR, "x", lags)


@pytest.mark.parametrize("name", [name for name in CASES if name.endswith("Lyapunov")])
def test_exponents_meet_independent_truths(name):
    case = CASES[name]
    found = es.lyapunov_exponents(case.model, **case.arguments, method="simulation")
    assert agrees([each.value for each in found], [each.error for each in found], case.truth)


@pytest.mark.parametrize("method", ["law", "simulation"])
def test_the_exponent_of_a_cubic_drift(method):
    """It is −3 E x², under the density exp(−x⁴/2)."""
    (found,) = es.lyapunov_exponents(es.Model("x", "-x^3", 1), 1, 0.03, method=method)
    truth = -3 * 2**0.5 * special.gamma(0.75) / special.gamma(0.25)
    assert agrees(found.value, found.error + 1e-9, truth)


@pytest.mark.slow
def test_a_linear_model_may_grow_and_switch():
    regimes = {"rates": [[-1, 1], [3, -3]], "parameters": {"a": [2, -1]}}
    model = es.Model("x", "a*x", "x", regimes=regimes)
    (found,) = es.lyapunov_exponents(model, tolerance=0.03)
    assert agrees(found.value, found.error, 0.75 * 2 - 0.25 - 0.5)


@pytest.mark.slow
def test_close_exponents_are_within_their_errors():
    model = es.Model(["x", "y"], ["-x", "-1.004*y"], [1, 1])
    found = es.lyapunov_exponents(model, 2)
    assert agrees([e.value for e in found], [e.error / 1.5 for e in found], [-1, -1.004])


@pytest.mark.parametrize(
    ("model", "count", "words"),
    [
        (LINEAR, 2, "has 1 exponent"),
        (es.Model("x", "-sign(x)", 1), 1, "may jump"),
        (es.Model("x", 1, 1, events={"e": {"when": "x > 1", "set": {"x": 0}}}), 1, "no tangent"),
        (es.Model("x", "-x", 1, events={"e": {"rate": 1, "set": {"x": 0}}}), 1, "merge"),
    ],
)
def test_an_exponent_that_does_not_exist_is_refused(model, count, words):
    with pytest.raises(es.ErgosdeError, match=words):
        es.lyapunov_exponents(model, count)
