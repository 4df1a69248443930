"""A sweep's settings and its words, and the errors that are printed."""

import re

import pytest

import ergosde as es
from ergosde.answers.first import FirstAnswer
from ergosde.estimate import to_digits
from ergosde.report.answers import as_text
from ergosde.study.project import Project

STUDY = {"steps": ["T/4", "T/8"], "t_end": "20*T", "starts": [-3, 3], "sweep": {"T": [100]}}
SLOW = es.Model("x", "-x/T", "1/sqrt(T)", {"T": 1}, study=STUDY)


@pytest.mark.slow
def test_a_studys_formulas_follow_the_swept_value():
    (point,) = es.run_study(SLOW, paths=64, settle_paths=8192).summary["sweep"]
    assert point["verdict"] == "stationary" and 100 < point["burn_in"] < 1000


def test_a_runs_setting_holds_at_every_value_even_if_it_equals_the_models_own():
    (task,) = Project({"steps": [1 / 4, 1 / 8]}, models=[SLOW]).studies["model"].sweep
    assert task.arguments["study"] == {
        "starts": [[-3], [3]],
        "steps": [1 / 4, 1 / 8],
        "t_end": 2000,
    }


@pytest.mark.slow
def test_a_sweep_says_where_the_variance_is_infinite():
    """The law is Student's, with 1 + 2a degrees of freedom."""
    model = es.Model("x", "-a*x", "sqrt(1 + x^2)", {"a": 4})
    keys = {"steps": [1 / 16], "t_end": 16, "starts": [-1, 1], "paths": 64, "settle_paths": 8192}
    text = es.run_study(model, sweep={"a": [0.4, 4]}, **keys).describe()
    assert re.search(r"a = 0.4: stationary; .*variance of x infinite", text)
    assert re.search(r"a = 4: stationary; .*variance of x 0.142857", text)


@pytest.fixture
def text():
    keys = {"name": "m", "variables": ["x"], "stationary": True, "verdict": "stationary"}
    keys |= {"verdict_text": "", "law_evidence": None, "resolution": 0.04}
    keys |= {"mean": [1], "mean_se": [0.01], "covariance": [[2]], "covariance_se": [[0.1]]}
    keys |= {"moments_from": {"method": "time averages", "h": 0.1, "paths": 9, "failed": 0}}
    keys |= {"observables": {"f": {"value": 1, "error": 0.0196}}}
    return as_text(FirstAnswer(**keys, burn_in=2.378, burn_in_low=2.0))


def test_moments_and_observables_are_printed_with_95_percent_intervals(text):
    assert text.count(to_digits(1, 0.0196)) == 2 and to_digits(2, 0.196) in text
    assert "95%" in text and "standard error" not in text


def test_the_burn_in_is_printed_as_a_range(text):
    assert "Until t = 2 to 2.4." in text
