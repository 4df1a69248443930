"""Studies and long-run means of large models, against closed forms."""

import numpy as np
import pytest

import ergosde as es

N = 70
RATES = np.linspace(1, 2, N)


def holds(estimate, truth, share=0.05):
    return abs(estimate.value - truth) <= 2 * estimate.error <= 2 * share * abs(truth)


@pytest.fixture(scope="module")
def uneven():
    keys = {"indices": {"i": N}, "parameters": {"k": RATES}}
    model = es.Model(["x[i]"], ["3 - k[i]*x[i]"], [1], observables={"all": "sum(i, x[i])"}, **keys)
    return es.run_study(model, budget=3e8)


@pytest.mark.slow
def test_sites_that_differ_are_shown_by_three_and_by_a_profile(uneven):
    assert uneven.verdict == "stationary" and list(uneven.moments) == ["x[0]", "x[34]", "x[69]"]
    for i in 0, 34, 69:
        found = uneven.moments[f"x[{i}]"]
        assert holds(found.mean, 3 / RATES[i]) and holds(found.variance, 0.5 / RATES[i], 0.1)
    assert len(str(uneven).splitlines()) < 30
    data = uneven.data("settling")
    for name, truth in ("mean", 3 / RATES), ("variance", 0.5 / RATES):
        errors = (data[f"profile_{name}"] - truth) / data[f"profile_{name}_se"]
        assert 0.6 < np.mean(errors**2) < 1.6
    assert len(uneven.plot("profile").axes) == 2


@pytest.mark.slow
def test_a_mean_over_a_stiff_field():
    """The fastest mode is 6,400 times as fast as the slowest, and BEM would lose its variance."""
    drift = "1600*(u[i-1] - 2*u[i] + u[i+1]) - u[i]"
    model = es.Model(["u[i]"], [drift], [1], indices={"i": 200}, ends={"u": "periodic"})
    truth = np.mean(0.5 / (1 + 6400 * np.sin(np.pi * np.arange(200) / 200) ** 2))
    assert holds(es.expectation(model, "mean(i, u[i]^2)", 2e-4), truth)


@pytest.mark.slow
def test_a_magnet_that_keeps_its_sign_is_not_called_stationary():
    drift = "2*tanh(mean(j, x[j])) - x[i]"
    model = es.Model(["x[i]"], [drift], [0.5], indices={"i": N, "j": N})
    result = es.run_study(model, starts=[[2], [-2]], steps=[0.125], t_end=20)
    assert result.verdict == "starts_differ"


@pytest.mark.slow
def test_the_gibbs_law_of_two_positions():
    """The masses and the frictions differ, and the springs are coupled."""
    keys = {"definitions": {"U": "x^2 + x*y + 2*y^2 - y"}, "variables": ["x", "u", "v", "y"]}
    drift = ["u/2", "-diff(U, x) - u", "-diff(U, y) - 3*v", "v"]
    model = es.Model(drift=drift, diffusion=[0, 2, 6**0.5, 0], **keys)
    found, covariance = (
        es.expectation(model, {"x": "x", "xy": "x*y"}),
        np.linalg.inv([[2, 1], [1, 4]]),
    )
    mean = covariance @ [0, 1]
    assert found["x"].method == "law" and found["x"].value == pytest.approx(mean[0], abs=1e-9)
    assert found["xy"].value == pytest.approx(covariance[0, 1] + mean.prod(), abs=1e-9)
    hotter = es.Model(drift=drift, diffusion=[0, 3, 6**0.5, 0], **keys)
    assert es.expectation(hotter, "x", 0.05).method == "simulation"


@pytest.mark.slow
def test_a_held_end_excites_short_waves_and_so_needs_a_shorter_step():
    """From a uniform start, θ = ½ would keep the jump at the end ringing through the whole run."""
    drift = "6400*(u[i-1] - 2*u[i] + u[i+1]) - 4*u[i]"
    model = es.Model(["u[i]"], [drift], [1], indices={"i": 80}, ends={"u": 1})
    slopes = 6400 * (np.eye(80, k=1) + np.eye(80, k=-1)) - 12804 * np.eye(80)
    truth = np.linalg.solve(slopes, -6400 * np.isin(range(80), [0, 79]))
    assert holds(es.expectation(model, "u[0]", 1e-3), truth[0])


@pytest.mark.slow
def test_a_chain_that_floats_has_no_law_though_its_bonds_settle():
    keys = {"indices": {"i": 66}, "ends": {"u": "no_flux"}}
    keys["observables"] = {"bond": "mean(i, (u[i] - u[i-1])^2)"}
    model = es.Model(["u[i]"], ["u[i-1] - 2*u[i] + u[i+1]"], [1], **keys)
    result = es.run_study(model, budget=3e8)
    found = result.answer["observables"]["bond"]
    assert (
        result.verdict == "unsettled" and abs(found["value"] - 65 / 132) < 2 * found["error"] < 0.03
    )
