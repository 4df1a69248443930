"""Equilibria, poles and the support, from a model's formulas alone."""

import numpy as np
import pytest

import ergosde as es
from benchmarks.time_cases import CASES
from ergosde.estimates.scales import Scales
from ergosde.model.survey import as_simulated, pole_warning, scales, survey_of
from ergosde.model.survey.poles import PROBES, is_pole


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: -1 / x, True),
        (lambda x: x**-0.5, True),
        (np.log, True),
        (lambda x: np.inf * x, True),
        (lambda x: np.sin(x) / x, False),
        (lambda x: 1 - np.sqrt(x), False),
        (lambda x: 0 * x, False),
        (lambda x: np.nan * x, False),
    ],
)
def test_a_pole_is_growth_without_bound(function, expected):
    assert is_pole(function(PROBES), 10) == expected


@pytest.mark.parametrize(
    ("drift", "warns", "bounds"),
    [
        ("1/x - x", True, (0, np.inf)),
        ("1/(x - 1e4) - (x - 1e4)", True, (1e4, np.inf)),
        ("1 - 2*x/(1e-6 + x)", True, (-1e-6, np.inf)),
        ("abs(x)^0.5/x - x", True, (-np.inf, np.inf)),  # Paths cross an integrable pole.
        ("-tan(x)", True, (-np.inf, np.inf)),
        ("(1 - cos(x))/x^2 - x", False, (-np.inf, np.inf)),
        ("(exp(x) - 1 - x)/x^2 - x^3", False, (-np.inf, np.inf)),
        ("1/(1 + x^2) - x", False, (-np.inf, np.inf)),
    ],
)
def test_every_pole_warns_but_only_a_barrier_ends_the_domain(drift, warns, bounds):
    model = es.Model("x", drift, 1)
    assert bool(pole_warning(model)) == warns
    assert as_simulated(model).bounds[0] == pytest.approx(bounds)


@pytest.mark.parametrize(
    ("drift", "equilibria", "saddles"),
    [
        ("x - x^3", [-1, 1], [0]),
        ("-sign(x - 2)", [2], []),
        ("1/x - x", [1], [-1]),
        ("abs(x)^0.5/x - x", [-1, 1], []),
    ],
)
def test_a_jump_over_zero_is_an_equilibrium_and_a_pole_is_none(drift, equilibria, saddles):
    survey = survey_of(es.Model("x", drift, 1))
    assert sorted(survey.equilibria[:, 0]) == pytest.approx(equilibria)
    assert sorted(survey.saddles[:, 0]) == pytest.approx(saddles)


def test_a_model_without_poles_or_roots_is_simulated_without_a_search(monkeypatch):
    monkeypatch.setattr(scales, "find_equilibria", lambda model: pytest.fail("searched"))
    model = es.Model("x", "x - x^3 + 1/(1 + a)", "x", {"a": 1})
    assert as_simulated(model) is model and as_simulated(model, [[1]]) is model


def test_scales_keep_their_stored_keys():
    stored = {"status": "settled", "method": ["bem", 0.5], "h": 1, "forgetting_time": 1}
    stored |= {"starts": [[1]], "cloud": [[1.0], [2.0]]}
    assert Scales.from_dict(stored).to_dict() == stored


def test_names_of_the_last_release_still_import():
    from ergosde.model.frame import frame_of, inhabited

    from ergosde.study.longrun.settling import ks_on_lines

    model = es.Model("x", "x*(1 - x)", "x/2")
    assert frame_of(model).equilibria.tolist() == [[1]] and inhabited(model).bounds[0][0] == 0
    assert ks_on_lines.__module__ == "ergosde.study.longrun.ks_tests"


def test_rounding_adds_no_zero_to_a_turned_model():
    """Sums of its variables cancel far out, and two of one zero's coordinates are 0."""
    survey = survey_of(CASES["barrier of 20, d = 3"].model)
    zeros = np.vstack([survey.equilibria, survey.saddles])
    truth = [[0, 0, -1.5], [0, 0, 0], [4 / 3, 2 / 3, 1 / 6]]
    np.testing.assert_allclose(zeros[zeros[:, 2].argsort()], truth, atol=1e-9)
