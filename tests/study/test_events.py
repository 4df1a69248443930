"""Studies of models with events or stable noise, against closed forms."""

import math

import pytest

import ergosde as es

LIF = {"spike": {"when": "v > 1", "set": {"v": 0}}}


def holds(value, error, truth, share=0.03):
    return abs(value - truth) <= 2 * error <= 2 * share * abs(truth)


def has_moments(result, name, mean, variance):
    found = result.moments[name]
    return holds(found.mean.value, found.mean.error, mean) and holds(
        found.variance.value, found.variance.error, variance
    )


def has_rate(result, name, truth):
    found = result.answer["event_rates"][name]
    return holds(found["value"], found["error"], truth)


@pytest.mark.slow
def test_a_model_that_settles_only_by_its_resets():
    """The density is uniform on (0, 1), less an exponential of mean σ²/2."""
    result = es.run_study(es.Model("v", 1, 0.5, events=LIF))
    assert result.verdict == "stationary" and has_rate(result, "spike", 1)
    assert has_moments(result, "v", 1 / 2 - 1 / 8, 1 / 12 + 1 / 64)
    assert "Rate of spike" in str(result)


@pytest.mark.slow
def test_counts_with_no_brownian_noise_start_from_whole_numbers():
    birth, death = {"rate": 5, "set": {"n": "n + 1"}}, {"rate": "n/2", "set": {"n": "n - 1"}}
    result = es.run_study(es.Model("n", 0, 0, events={"birth": birth, "death": death}))
    assert has_moments(result, "n", 10, 10) and has_rate(result, "death", 5)


def test_doses_give_a_periodic_law_and_none_is_given_twice():
    dose = {"every": 2, "set": {"c": "c + 3"}}
    result = es.run_study(es.Model("c", "-c", 0.5, events={"dose": dose}))
    square = 9 / 4 * (1 - math.exp(-4)) / (1 - math.exp(-2)) ** 2
    assert result.verdict == "periodic" and has_moments(result, "c", 1.5, square - 2.25 + 1 / 8)
    assert 2 / result.step.h == pytest.approx(round(2 / result.step.h))


@pytest.mark.slow
def test_a_total_that_events_keep_is_conserved():
    there = {"rate": "A", "set": {"A": "A - 1", "B": "B + 1"}}
    back = {"rate": "2*B", "set": {"A": "A + 1", "B": "B - 1"}}
    model = es.Model(["A", "B"], [0, 0], [0, 0], events={"there": there, "back": back})
    result = es.run_study(model, starts=[[9, 0]])
    assert result.conserved == ["A + B"] and has_moments(result, "A", 6, 2)


@pytest.mark.slow
def test_stable_noise_has_no_variance_under_a_linear_drift():
    result = es.run_study(es.Model("x", "-x", 1, noise="stable(1.5)", observables={"c": "cos(x)"}))
    found = result.answer["observables"]["c"]
    assert result.moments["x"].variance is None and "heavy" in str(result)
    assert holds(found["value"], found["error"], math.exp(-1 / 1.5))


def test_rare_jumps_are_waited_for_and_not_taken_for_a_heavy_tail():
    model = es.Model("x", "-x", 0.1, events={"jump": {"rate": 1e-3, "set": {"x": "x + 10"}}})
    found = es.expectation(model, "x^2", 0.005)
    assert holds(found.value, found.error, 0.0551, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "rate", "message"), [("-x", "x", "negative"), ("1 - x", "abs(x)", "without end")]
)
def test_a_study_names_a_fault_of_the_events(drift, rate, message):
    model = es.Model("x", drift, 1, events={"jump": {"rate": rate, "set": {"x": "x + 2"}}})
    with pytest.raises(es.ErgosdeError, match=message):
        es.run_study(model)
