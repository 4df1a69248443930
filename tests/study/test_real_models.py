"""Default studies, on models with known answers and in any units."""

import numpy as np
import pytest

import ergosde as es
from benchmarks.models.score import CASES, faults
from ergosde.estimates.scales.starts import spread_starts
from ergosde.model.survey import as_simulated, on_support, survey_of
from ergosde.report.answers import answers

SMALL = {"paths": 256, "settle_paths": 8192, "exponents": [1]}
"""These thin the study of steps, on which neither the verdict nor the moments rest."""
QUICK = "membrane_si epidemic short_rate dry_friction washboard delayed forced switching logistic"


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK.split())
def test_a_model_gets_its_right_answer(name):
    result = es.run_study(CASES[name].model(name), **SMALL)
    assert faults(CASES[name], result.summary) == []
    assert all(
        result.plot(figure).axes
        for figure in set(result.figures) & {"density", "phases", "regimes"}
    )


def in_other_units(drift, diffusion, rng):
    """The model of Y = a X + b with time running c times as fast; and a and b."""
    d = len(drift)
    a, c = 10 ** rng.uniform(-9, 9, d), 10 ** rng.uniform(-9, 9)
    b = a * rng.uniform(-1e4, 1e4, d)
    model = es.Model(
        list("XYZ"[:d]),
        [f"a{i}*c*({formula})" for i, formula in enumerate(drift)],
        [f"a{i}*sqrt(c)*({formula})" for i, formula in enumerate(diffusion)],
        {"c": c} | {f"{k}{i}": v[i] for k, v in (("a", a), ("b", b)) for i in range(d)},
        definitions={x: f"({x.upper()} - b{i})/a{i}" for i, x in enumerate("xyz"[:d])},
    )
    return model, a, b


IN_UNITS = dict(
    zip(
        ["cubic", "cir", "grazing", "langevin", "three", "brownian", "unstable", "point"],
        [
            (["-x - x^3"], [1], "stationary", [0], [0.289602386]),
            (["2*(1 - x)"], ["sqrt(x)"], "stationary", [1], [0.25]),
            (["x*(1 - x/3) - x^2/(1 + x^2)"], [0.1], "metastable", [1.67420], [0.0144105]),
            (["y", "-x - y"], [0, 1], "stationary", [0, 0], [0.5, 0.5]),
            (
                ["-x - x^3", "-y", "y - z"],
                [1, 1, 0],
                "stationary",
                [0] * 3,
                [0.289602386, 0.5, 0.25],
            ),
            (["0"], [1], "unsettled", None, None),
            (["x + y", "-y"], [1, 1], "unsettled", None, None),
            (["-x"], ["x"], "point", None, None),
        ],
        strict=True,
    )
)


def check_in_other_units(name, seed):
    drift, diffusion, verdict, mean, variance = IN_UNITS[name]
    model, a, b = in_other_units(drift, diffusion, np.random.default_rng([seed, len(str(drift))]))
    summary = es.run_study(model, **SMALL).summary
    assert summary["verdict"] == verdict
    if mean:
        for found, error, known in (
            ((summary["mean"] - b) / a, summary["mean_se"] / a, mean),
            (
                np.diag(summary["covariance"]) / a**2,
                np.diag(summary["covariance_se"]) / a**2,
                variance,
            ),
        ):
            assert np.all(abs(found - known) < 4 * error + 1e-5) and error.max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(IN_UNITS) - {"langevin"}))
def test_units_change_no_verdict_and_map_every_answer(name):
    check_in_other_units(name, 0)


def test_a_delay_in_the_noise():
    found = es.expectation(es.Model("x", "-6*x", "2*x(t - 1) + 1"), "x^2", 2e-3)
    assert abs(found.value - 1 / 8) < 2 * found.error


@pytest.mark.slow
def test_delay_regimes_and_forcing_together():
    """The mean is linear, and the forcing averages out, so it is 1 / (1 + 1/2) over a period."""
    regimes = {"rates": [[0, 1], [2, 0]], "parameters": {"s": [1, 0.5]}}
    model = es.Model("x", "1 - x - x(t - 0.5)/2 + sin(t)", "s", period="2*pi", regimes=regimes)
    summary = es.run_study(model, **SMALL).summary
    assert summary["verdict"] == "periodic" and summary["regime_shares"] == pytest.approx(
        [2 / 3, 1 / 3]
    )
    assert abs(summary["mean"][0] - 2 / 3) < 4 * summary["mean_se"][0] < 0.02


@pytest.mark.slow
def test_a_reducible_chain_gives_several_laws():
    regimes = {"rates": [[0, 1, 1], [0, 0, 0], [0, 0, 0]], "parameters": {"b": [0, 1, 2]}}
    summary = es.run_study(es.Model("x", "b - x", 1, regimes=regimes), **SMALL).summary
    assert (
        not summary["stationary"]
        and "several long-run laws" in answers(summary)["Does it settle?"][0]
    )


def test_time_without_a_period_is_refused():
    with pytest.raises(es.ErgosdeError, match="no period"):
        es.run_study(es.Model("x", "t - x", 1))


@pytest.mark.slow
def test_the_mean_of_an_angle_from_time_averages_is_its_direction():
    """A skewed law, whose mean arc from that direction is not 0; and a uniform one."""
    circle = {"domain": {k: [0, "2*pi"] for k in "ab"}, "boundary": dict.fromkeys("ab", "periodic")}
    model = es.Model(list("abx"), ["-sin(a) + 0.8*cos(2*a)", 1, "-x"], [1, 1, 1], **circle)
    summary = es.run_study(model, **SMALL).summary
    a = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    weights = np.exp(2 * np.cos(a) + 0.8 * np.sin(2 * a))
    direction = np.angle(weights @ np.exp(1j * a))
    variance = np.average(np.angle(np.exp(1j * (a - direction))) ** 2, weights=weights)
    assert abs(summary["mean"][0] - direction) < 4 * summary["mean_se"][0] < 0.02
    assert summary["mean_se"][1] == pytest.approx(np.pi)
    assert ["angle b" in note for note in summary["notes"] if "uniform" in note] == [True]
    gaps = np.diag(summary["covariance"])[:2] - [variance, np.pi**2 / 3]
    assert np.all(abs(gaps) < 4 * np.diag(summary["covariance_se"])[:2])


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        (["-x/(1 - x^2/10)", "x - y"], [0, 0]),
        (["2 - 5*x/(12 + x)", "5*x/(12 + x) - y/10"], [8, 20]),
        (["50 - x*(100 - y)/100 + y/2", "x*(100 - y)/100 - 1.5*y"], [150, 50]),
    ],
    ids=["finite spring", "saturation", "mass action"],
)
@pytest.mark.parametrize("is_fenced", [False, True])
def test_neither_a_pole_nor_rounding_is_taken_for_an_equilibrium(drift, expected, is_fenced):
    model = es.Model(list("xyz"), [*drift, "y - z"], [1, 1, 1])
    equilibria = survey_of(as_simulated(model) if is_fenced else model).equilibria
    assert equilibria.shape == (1, 3) and equilibria[0, :2] == pytest.approx(expected)


def test_a_study_keeps_to_the_side_of_a_pole_that_holds_its_starts():
    model = es.Model("x", "1/x - x", 1)
    assert as_simulated(model).bounds == as_simulated(model, [[3]]).bounds == ((0, np.inf),)
    assert as_simulated(model, [[-1]]).bounds == ((-np.inf, 0),)
    assert as_simulated(model, [[-1], [1]]) is model
    removable = es.Model("x", "sin(x)/x - x", 1)
    assert as_simulated(removable) is removable
    found = es.expectation(model, "x", 5e-3, method="simulation", starts=[-1])
    assert abs(found.value + 2 / np.pi**0.5) < 2 * found.error  # Maxwell's law.


def test_a_hill_power_stays_real_beside_a_square_root():
    model = es.Model(["x", "y"], ["0.1 - x", "1/(1 + x^2.5) - y"], ["sqrt(x + y^2)", 0.1])
    paths = es.simulate(model, [0.1, 1], h=0.05, t_end=5, paths=200, scheme="confined")
    assert not paths["failed"].any() and paths["state"][..., 0].min() == 0


def test_a_positive_variable_gets_positive_starts():
    sample = np.random.default_rng(0).lognormal(size=(2048, 1))
    starts = spread_starts(es.Model("x", "-x", 1), sample, np.ones(1), keep_inside=False)
    assert 0 < min(starts)[0] < 0.2 and max(starts)[0] > 10


def test_the_equilibrium_of_rock_paper_scissors_is_found_inside_its_domain():
    payoffs = {"z": "1 - x - y", "a": "2*y - z", "b": "2*z - x", "m": "x*a + y*b + z*(2*x - y)"}
    drift, noise = ["x*(a - m)", "y*(b - m)"], ["x*z/10", "y*z/10"]
    model = es.Model(["x", "y"], drift, noise, definitions=payoffs)
    assert survey_of(on_support(model)).equilibria == pytest.approx(np.full((1, 2), 1 / 3))


@pytest.mark.parametrize(("noise", "absorbs"), [(0, False), ("k/10", False), ("sqrt(k)/10", True)])
def test_a_wall_absorbs_only_if_the_noise_can_reach_it(noise, absorbs):
    model = es.Model(["k", "z"], ["exp(z)*k^0.33 - k", "-z"], [noise, 0.1])
    assert as_simulated(model).has_boundaries == absorbs
