"""More of tests/study/test_real_models.py, which takes minutes."""

import numpy as np
import pytest
from scipy import special, stats
from study.test_real_models import IN_UNITS, SMALL, check_in_other_units

import ergosde as es
from benchmarks.models.score import CASES, faults
from ergosde.laws.stationary import law_from_dataset
from ergosde.study.project import bundled_model


@pytest.mark.parametrize(
    "name", ["climate_multiplicative", "deep_wells", "lorenz", "correlation", "lennard_jones"]
)
def test_a_model_gets_its_right_answer(name):
    assert faults(CASES[name], es.run_study(CASES[name].model(name), **SMALL).summary) == []


@pytest.mark.parametrize("name", IN_UNITS)
def test_units_change_no_verdict_and_map_every_answer(name):
    check_in_other_units(name, 1)


def test_the_verdict_flips_at_the_delays_limit():
    model = es.Model("x", "-x - 2*x(t - tau)", 1, {"tau": 0.5})
    result = es.run_study(model, sweep={"tau": [0.25, 1.125, 1.25]}, **SMALL)
    *stable, unstable = result.summary["sweep"]
    for row in stable:
        phase = 3**0.5 * row["value"]
        known = (1 + 2 * np.sin(phase) / 3**0.5) / (2 + 4 * np.cos(phase))
        assert abs(row["covariance"][0][0] - known) < 4 * row["covariance_se"][0][0] < 0.05 * known
    assert unstable["verdict"] == "unsettled" and len(result.plot("sweep").axes) == 2
    assert "does not apply" in result.summary["assumptions"]["summary"]


@pytest.mark.parametrize("given", [{}, {"starts": [[5, 5]], "steps": [0.03, 0.002], "t_end": 60}])
def test_a_delayed_controller_that_holds_only_near_starts_is_not_called_stationary(given):
    model = es.load_model(bundled_model("example2_delayed")).with_parameters(tau=0.27)
    assert not es.run_study(model, **SMALL | given).summary["stationary"]


def test_a_wall_and_a_circle_in_two_dimensions():
    keys = {
        "domain": {"x": [0, "inf"], "y": [0, "2*pi"]},
        "boundary": {"x": "reflect", "y": "periodic"},
    }
    model = es.Model(["x", "y"], ["1 - x", "-2*sin(y - 6)"], ["sqrt(2)"] * 2, **keys)
    law = law_from_dataset(es.stationary_law(model).to_dataset())
    assert np.all(abs(law.mean() - [stats.truncnorm(-1, 50, 1).mean(), 6]) <= law.error.mean)
    cosine = law.expect(lambda x: np.cos(x[..., 1] - 6))
    assert abs(cosine.value - special.i1(2) / special.i0(2)) <= cosine.error < 2e-3
    assert law.error.mean.max() < 2e-3
