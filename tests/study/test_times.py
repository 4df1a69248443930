"""study.times, and the wells that a study's ensembles do not cross."""

import math

import numpy as np
import pytest
from scipy import integrate

import ergosde as es

TIMES = {
    "leave": {"passage_time": "abs(x) > 1", "x0": 0},
    "never": {"passage_time": "x > 1e3*(1 + x^2)", "x0": 0},
    "right": {"hitting_probability": "x > 1", "before": "x < -1", "x0": 0},
    "memory": {"correlation_time": "x"},
    "decay": {"autocorrelation": "x"},
    "power": {"spectrum": "x", "omega": [0, 1]},
    "chaos": {"lyapunov_exponents": 1},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, model = tmp_path_factory.mktemp("times"), es.Model("x", "-2*x", 1, name="line")
    es.run_study(model, out=out, times=TIMES, steps=[1 / 8], paths=256)
    return out


@pytest.mark.slow
def test_each_question_is_answered_or_refused(folder):
    result = es.open_study(folder / "results/line")
    found = result.summary["times"]
    assert list(found) == list(TIMES)
    assert (found["never"]["value"], found["never"]["value_refusal"]) == (None, "infinite")
    assert found["right"]["value"] == pytest.approx(0.5)
    assert found["memory"]["value"] == pytest.approx(0.5, rel=1e-3)
    assert found["power"]["value"] == pytest.approx([1 / 4, 1 / 5], rel=1e-2)
    assert found["chaos"]["value"] == [-2]
    lags = np.array(found["decay"]["points"])
    assert lags[-1] >= 2
    assert found["decay"]["value"] == pytest.approx(np.exp(-2 * lags), abs=0.01)
    assert "chaos: the top Lyapunov exponent is -2" in result.describe()
    assert [axis.get_xlabel()[:3] for axis in result.plot("correlations").axes] == ["Lag", "Ang"]


@pytest.mark.slow
def test_the_report_shows_them(folder):
    page = next(folder.rglob("report.html")).read_text()
    assert "How long do things take?" in page
    assert "abs(x) &gt; 1" in page
    assert "long-run autocorrelation" in page


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({}, "exactly one of"),
        ({"spectrum": "x", "autocorrelation": "x"}, "exactly one of"),
        ({"passage_time": "x > 1"}, "needs x0"),
        ({"spectrum": "x", "lags": [1]}, "does not take lags"),
        ({"passage_time": "x", "x0": 0}, "times.*comparison"),
        ({"correlation_time": "y"}, "times.*y"),
        ({"lyapunov_exponents": 2}, "has 1 exponent"),
    ],
)
def test_a_wrong_question_is_refused_before_any_work(entry, words):
    with pytest.raises(es.ErgosdeError, match=words):
        es.run_study(es.Model("x", "-x", 1), times={"one": entry})


def tilted_mean(function):
    def density(x):
        return math.exp((x**2 / 2 - x**4 / 4 + 0.02 * x) / 0.02)

    def total(f):
        return integrate.quad(lambda x: f(x) * density(x), -3, 3, points=[-1, 0, 1])[0]

    return total(function) / total(lambda x: 1)


@pytest.mark.slow
@pytest.mark.parametrize("starts", [None, [[-1, 0.5, -0.5]]], ids=["default", "one well"])
def test_two_deep_wells_get_their_weights(starts):
    """x drives the others, so its law is that on the line. The whole is no gradient system."""
    drift = ["x - x^3 + 0.02", "x^2 - y + z", "x*y - 2*z - y"]
    model = es.Model(list("xyz"), drift, [0.2] * 3, observables={"right": "x > 0"})
    result = es.run_study(model, **({"starts": starts} if starts else {}))
    deep = max(result.wells, key=lambda well: well.centre[0])
    assert (result.verdict, len(result.wells)) == ("stationary", 2)
    assert abs(deep.weight - tilted_mean(lambda x: x > 0)) <= 1.5 * deep.weight_error <= 0.03
    mean = result.moments["x"].mean
    assert abs(mean.value - tilted_mean(lambda x: x)) <= 1.5 * mean.error <= 0.06
    assert result.answer["observables"]["right"]["value"] == pytest.approx(deep.weight, abs=1e-3)
    assert "has the weight" in result.describe()


@pytest.mark.slow
def test_an_escape_that_no_path_makes_gets_a_lifetime():
    model = es.Model(list("xyz"), ["x^2 - 1", "x - y + z", "-z - y"], [0.4, 0.3, 0.3])
    found = es.run_study(model).answer
    kramers = math.pi * math.exp(8 / 3 / 0.4**2)  # Its next term is 2.5% of it.
    assert found["verdict"] == "metastable"
    assert abs(found["lifetime"] - 1.025 * kramers) <= 1.5 * found["lifetime_error"] < kramers / 4


def test_wells_that_cannot_be_weighed_are_no_plain_law():
    model = es.Model(list("xyz"), ["x - x^3", "x^2 - y", "y - z"], [0.02] * 3)
    result = es.run_study(model, starts=[[1, 1, 1]], steps=[1 / 8], t_end=32)
    assert result.verdict == "trapped"
    assert [well.weight for well in result.wells] == [None, None]
    assert "too far for splitting" in str(result)
