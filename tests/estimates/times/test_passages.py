"""Passages by simulation, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import ergosde as es
from benchmarks.time_cases import CASES, upward_passage, wells_passage

SIMULATED = {"method": "simulation"}
WELLS = es.Model("x", "x - x^3", 0.5)
FREE = es.Model("x", 0, 1)


def agrees(found, truth):
    """A 95% interval, widened by half, misses once in 300 times."""
    return abs(found.value - truth) <= 1.5 * found.error < 0.3 * abs(truth)


@pytest.mark.parametrize(
    "name", ["two wells, passage", "regimes, passage", "jumps, passage", "hitting"]
)
def test_plain_paths_meet_independent_truths(name):
    case = CASES[name]
    found = getattr(es, case.function)(case.model, **case.arguments, **SIMULATED)
    assert agrees(found, case.truth)
    assert found.error <= case.arguments["rtol"] * found.value
    assert found.error == pytest.approx(found.noise + found.step_bias + found.burn_in)


@pytest.mark.parametrize(("noise", "truth"), [(0.5, 41.03428), (0.2, 1.232135e6)])
def test_the_default_in_one_dimension_is_the_generator(noise, truth):
    found = es.passage_time(es.Model("x", "x - x^3", noise), -1, "x > 1")
    assert (found.method, found.value) == ("law", pytest.approx(truth, rel=1e-6))


@pytest.mark.slow
def test_splitting_finds_a_rare_passage():
    found = es.passage_time(es.Model("x", "x - x^3", 0.2), -1, "x > 1", 0.1, **SIMULATED)
    assert agrees(found, 1.232135e6)
    assert found.work < 1e10  # Plain paths would take 400 times the mean, in steps of 0.1.


@pytest.mark.slow
def test_splitting_finds_a_rare_hit():
    model = es.Model("x", -1, 1)
    found = es.hitting_probability(model, 1, "x >= 6", "x <= 0", 0.15, **SIMULATED)
    assert agrees(found, math.expm1(2) / math.expm1(12))


@pytest.mark.slow
def test_a_barrier_of_twenty_in_three_dimensions():
    case = CASES["barrier of 20, d = 3"]
    found = es.passage_time(case.model, **case.arguments)
    assert agrees(found, wells_passage(1 / 80))
    assert found.error <= 0.1 * found.value


@pytest.mark.slow
def test_a_deep_well_behind_the_start_is_not_missed():
    """Half of the paths fall into it first, and it holds them far longer than the middle does."""
    model = es.Model("x", "-x*(x^2 - 1)*(x^2 - 4)/4", 0.27)

    def height(x):
        return 2 * (x**6 / 6 - 5 * x**4 / 4 + 2 * x**2) / 4 / 0.27**2

    def inner(y):
        return integrate.quad(lambda z: math.exp(height(y) - height(z)), -3, y, points=[-2, 0])[0]

    truth = 2 / 0.27**2 * integrate.quad(inner, 0, 2, points=[1])[0]
    assert agrees(es.passage_time(model, 0, "x > 2", 0.15, **SIMULATED), truth)


@pytest.mark.slow
def test_the_edge_has_no_bias_of_order_one_half():
    """Looking only at the steps would add about 0.58 √h to each bound, which is 7% here."""
    found = es.passage_time(FREE, 0, "abs(x) > 1", 0.005, **SIMULATED)
    assert agrees(found, 1)


@pytest.mark.slow
def test_a_target_at_the_threshold_of_a_reset():
    """Siegert's formula, for a neuron in mV and ms."""
    spike = {"spike": {"when": "v > -50", "set": {"v": -65}}}
    model = es.Model("v", "(-52 - v)/20", 1, events=spike)
    ends = np.array([-13, 2]) / math.sqrt(20)
    truth = 20 * math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), *ends)[0]
    assert agrees(es.passage_time(model, -65, "v > -50", 0.01), truth)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reflect", "absorb"])
def test_a_target_on_a_wall(kind):
    model = es.Model("x", 0, 1, domain={"x": [0, 1]}, boundary={"x": ["reflect", kind]})
    assert agrees(es.passage_time(model, 0.5, "x >= 1", 0.01, **SIMULATED), 0.75)


@pytest.mark.slow
def test_a_passage_with_a_delay():
    """Until the delay has passed, the drift is the constant past. Few paths last so long."""
    model = es.Model("x", "x(t - 8)", 0.5)
    assert agrees(es.passage_time(model, 1, "x > 2", 0.01), 1)


@pytest.mark.slow
def test_a_large_model():
    model = es.Model("u[i]", "1", "1", indices={"i": 200})
    assert agrees(es.passage_time(model, 0, "mean(i, u[i]) > 1", 0.02), 1)


@pytest.mark.parametrize("method", ["auto", "simulation"])
@pytest.mark.parametrize(
    "model",
    [
        FREE,
        es.Model("x", -0.5, 1),
        es.Model("x", 0, 1, domain={"x": [-1, "inf"]}, boundary={"x": "absorb"}),
    ],
    ids=["null recurrent", "transient", "absorbed elsewhere"],
)
def test_an_infinite_mean_is_refused(model, method):
    with pytest.raises(es.InfiniteTimeError):
        es.passage_time(model, 0, "x > 1", method=method)


def test_a_start_inside_needs_no_work():
    assert es.passage_time(WELLS, 2, "x > 1", **SIMULATED).value == 0
    assert es.hitting_probability(WELLS, 1, "x >= 1", "x < 0").value == 1
    assert es.hitting_probability(WELLS, -1, "x >= 1", "x < 0").value == 0


def test_results_depend_on_the_seed_and_not_on_the_threads():
    def value(seed, threads):
        return es.passage_time(
            FREE, 0, "abs(x) > 1", 0.02, seed, threads=threads, **SIMULATED
        ).value

    assert value(1, 1) == value(1, 2) != value(2, 2)


@pytest.mark.slow
def test_a_magnet_reverses_on_its_sphere():
    """Brown's equation for the height z on the sphere is one-dimensional, with D = (1 − z²) / 2."""
    drift = ["-s*z^2*x - x", "-s*z^2*y - y", "s*z*(1 - z^2) - z"]
    noise = [[0, "z", "-y"], ["-z", 0, "x"], ["y", "-x", 0]]
    magnet = es.Model(list("xyz"), drift, noise, {"s": 8})
    truth = upward_passage(lambda z: math.exp(8 * z**2), lambda z: (1 - z**2) / 2, -1, -1, 0.8)
    assert agrees(es.passage_time(magnet, [0, 0, -1], "z > 0.8", rtol=0.15), truth)


@pytest.mark.slow
def test_a_washboard_needs_a_target_on_both_sides():
    board = es.Model("phi", "0.5 - sin(phi)", 0.5)
    with pytest.raises(es.ErgosdeError, match=r"more than 8 wells.*encloses the start"):
        es.passage_time(board, 0.5, "phi > 7", **SIMULATED)
    slip = board, 0.5, "abs(phi) > 7"
    found = es.passage_time(*slip, rtol=0.15, **SIMULATED)
    assert agrees(found, es.passage_time(*slip, method="law").value)


def test_a_small_budget_gives_a_warning_and_an_honest_error():
    with pytest.warns(es.ErgosdeWarning, match="larger budget"):
        found = es.passage_time(WELLS, -1, "x > 1", 1e-3, budget=1e7, **SIMULATED)
    assert found.error > 1e-3 * found.value
    assert agrees(found, 41.03428)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": "x"}, "target must be a comparison"),
        ({"target": "x == 1"}, "target must be a comparison"),
        ({"target": 1}, "target must be a comparison"),
        ({"target": "y > 1"}, "y"),
        ({"x0": [1, 2]}, "x0 must have shape"),
        ({"rtol": 0}, "rtol"),
        ({"method": "guess"}, "method must be one of"),
        ({"regime0": 1}, "has none"),
        ({"model": "wells"}, "Expected a Model"),
        ({"model": es.Model("x", "-x(t - 1)", 1), "method": "law"}, "delayed terms"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    with pytest.raises(es.ErgosdeError, match=words):
        es.passage_time(**{"model": WELLS, "x0": -1, "target": "x > 1"} | keys)


def test_the_pilot_waits_for_the_last_paths_once_most_have_ended():
    """w shortens the step, so that following them takes over a hundredth of this budget."""
    radius = {"r": "sqrt(x^2 + y^2 + z^2)"}
    space = es.Model(list("xyzw"), [0, 0, 0, "-30*w"], [1] * 4, definitions=radius)
    found = es.hitting_probability(space, [2, 0, 0, 0], "r > 8", "r < 1", 0.1, budget=2e8)
    assert agrees(found, (1 - 1 / 2) / (1 - 1 / 8))
