"""What all runs, or all grids, could miss together."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import ergosde as es

DOSE = "100*(mod(t, 1) > 0.3)*(mod(t, 1) < 0.31)"
OU = es.Model("x", "-x", 1)
PLANE = es.Model(["x", "y"], ["-x", "-y"], [1, 1])


def forced(forcing, period=1, **keys):
    return es.Model("x", f"-x + {forcing}", 0.3, period=period, **keys)


def covers(found, truth, tolerance):
    """Within twice its 95% half-width, so that chance alone fails it once in 10,000 times."""
    return abs(found.value - truth) <= 2 * found.error <= 2 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "formula", "truth", "tolerance"),
    [
        (forced("(mod(t, 1) < 0.3)"), "x", 0.3, 2e-3),
        (forced(DOSE), "x", 1, 1e-2),
        (forced("cos(t) + cos(256*t)", "2*pi"), "x", 0, 1e-2),
        (forced("cos(2*pi*t)"), DOSE, 1, 1e-2),
        # Each wave adds 1 / 2(1 + ω²) to E x², and the noise 0.3² / 2.
        (forced("cos(t) + 32*cos(64*t)", "2*pi"), "x^2", 0.045 + 0.25 + 512 / 4097, 5e-3),
    ],
)
def test_a_forcing_counts_by_its_average(model, formula, truth, tolerance):
    assert covers(es.expectation(model, formula, tolerance), truth, tolerance)


def drawn_forcing(rng):
    """A pulse, a duty cycle or a fast harmonic, with its period and its mean."""
    period, size = float(rng.choice([0.1, 1, 7])), rng.uniform(0.5, 2)
    kind, phase = rng.integers(4), f"mod(t/{period}, 1)"
    if kind == 0:
        duty = rng.uniform(0.02, 0.98)
        return f"{size}*({phase} < {duty})", period, size * duty
    if kind == 1:
        waves = f"cos(2*pi*t/{period}) + cos(2*pi*{2 ** rng.integers(4, 9)}*t/{period})"
        return f"{size}*({waves})", period, 0
    start, width = rng.uniform(0.2, 0.8), 10 ** rng.uniform(-7, -1.5)
    if kind == 2:
        return f"{size / width}*({phase} > {start})*({phase} < {start + width})", period, size
    return f"{size / width}*exp(-(({phase} - {start})/{width})^2)", period, size * np.pi**0.5


@pytest.mark.slow
def test_every_interval_under_forcing_covers_or_is_infinite():
    rng, gaps = np.random.default_rng(0), []
    for seed in range(24):
        forcing, period, truth = drawn_forcing(rng)
        with warnings.catch_warnings(action="ignore"):
            found = es.expectation(forced(forcing, period), "x", 0.02, seed, budget=5e8)
        if np.isinf(found.error):
            assert "The forcing changes within" in found.warning, forcing
        else:
            gaps.append(abs(found.value - truth) / found.error)
    # Of a dozen 95% intervals, more than three miss about once in 500 times.
    assert len(gaps) >= 12 and max(gaps) < 2 and np.sum(np.array(gaps) > 1) <= 3


@pytest.mark.slow
def test_a_study_sees_a_dose_and_names_a_step_that_gives_it():
    result = es.run_study(model := forced(DOSE.replace("100", "20").replace("0.31", "0.35")))
    assert covers(result.moments["x"].mean, 1, 0.02)
    h = result.step.h
    run = es.simulate(model, 1, h=h, t_end=12, paths=512, save_every=7)
    assert float(run["state"].sel(time=slice(8, 12)).mean()) == pytest.approx(1, abs=0.03)


def test_a_study_at_a_step_that_misses_the_dose_cannot_tell():
    result = es.run_study(forced(DOSE), steps=[1 / 16], t_end=16, starts=[0, 2])
    assert result.verdict == "undecided" and "can miss a pulse" in str(result)


@pytest.mark.parametrize("period", [1, None])
def test_simulate_warns_of_a_step_that_passes_over_a_pulse(period):
    with pytest.warns(es.ErgosdeWarning, match="The forcing changes within a time of 0.01,"):
        es.simulate(forced(DOSE, period), 0, 1 / 16, 4, 1)
    with warnings.catch_warnings(action="error"):
        es.simulate(forced(DOSE, period), 0, 1 / 256, 4, 1)


@pytest.mark.slow
def test_an_infusion_in_clinical_units():
    """One compartment of 50 l, cleared at 4 l/h, gets 500 mg in five minutes every twelve hours."""
    drift = "500/50*12*(mod(t, 12) < 1/12) - 4/50*c"
    model = es.Model("c", drift, "0.05*c", period=12, domain={"c": [0, "inf"]})
    assert covers(es.expectation(model, "c", 0.05), 500 / (4 * 12), 0.05)


def rare(rate):
    regimes = {"rates": [[0, rate], [10, 0]], "parameters": {"m": [0, 1 / rate]}}
    return es.Model(["x", "y"], ["m - x", "-y"], [0.3, 1], regimes=regimes)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-2, 1e-4])
def test_a_rare_regime_is_waited_for(rate):
    assert covers(es.expectation(rare(rate), "x", 0.02), 1 / (10 + rate), 0.02)


@pytest.mark.slow
def test_a_study_weighs_a_rare_regime_and_a_fast_harmonic():
    """A visit lasts a time of mean 1/10, so the variance is about m² share / (1 + 10)."""
    moments = es.run_study(rare(1e-4)).moments["x"]
    assert covers(moments.mean, 0.1, 0.05) and covers(moments.variance, 1e8 * 1e-5 / 11, 50)
    wave = es.run_study(forced("cos(t) + cos(256*t)", "2*pi")).moments["x"]
    assert covers(wave.mean, 0, 0.01) and covers(wave.variance, 0.295, 0.01)


def test_a_regime_that_no_path_can_meet_is_named():
    with pytest.warns(es.ErgosdeWarning, match="Regime 1 has a share of only 1e-13"):
        assert es.expectation(rare(1e-12), "x", 0.01).error == np.inf


WINDOWS = "x + (abs(x - 0.3) < W)/(2*W)", "exp(-((x - 0.3)/W)^2)/W/sqrt(pi)"
DENSITY = np.exp(-0.09) / np.pi**0.5


@pytest.mark.slow
@pytest.mark.parametrize("window", WINDOWS)
def test_a_narrow_observable(window):
    assert es.expectation(OU, window.replace("W", "1e-7")).value == pytest.approx(DENSITY, 1e-6)
    assert covers(es.expectation(PLANE, window.replace("W", "1e-3"), 0.05), DENSITY, 0.05)
    with pytest.warns(es.ErgosdeWarning, match="fills only|too narrow"):
        assert es.expectation(PLANE, window.replace("W", "1e-9"), 0.05).error == np.inf


TWO_NOISES = {"rates": [[0, 1], [1, 0]], "parameters": {"s": [1, 1.1]}}


def well(width):
    """The drift of the potential x²/2 − 3 exp(−((x − 0.7)/width)²), and its mean."""

    def density(x):
        return np.exp(-x * x + 6 * np.exp(-(((x - 0.7) / width) ** 2)))

    keys = {"points": 0.7 + width * np.array([-8, 0, 8])}
    mean = quad(lambda x: x * density(x), -8, 8, **keys)[0] / quad(density, -8, 8, **keys)[0]
    return f"-x - 6*(x - 0.7)/{width**2}*exp(-((x - 0.7)/{width})^2)", mean


@pytest.mark.slow
def test_a_narrow_well_is_found_or_named():
    drift, mean = well(1e-6)
    assert es.expectation(es.Model("x", drift, 1), "x").value == pytest.approx(mean, rel=1e-4)
    plane = es.Model(["x", "y"], [well(1e-4)[0], "-y"], [1, 1])
    with pytest.raises(es.UnresolvedLawError, match="a well or a barrier only"):
        es.stationary_law(plane)
    switched = es.Model("x", well(1e-4)[0], "s", regimes=TWO_NOISES)
    with pytest.warns(es.ErgosdeWarning, match="a well or a barrier only"):
        assert es.expectation(switched, "x", 0.01).error == np.inf


@pytest.mark.slow
def test_a_wide_force_with_a_pole_is_no_narrow_well():
    """Two particles that repel as eigenvalues do: E (x − y)² = 3."""
    model = es.Model(["x", "y"], ["-x + 1/(x - y)", "-y - 1/(x - y)"], [1, 1])
    found = es.expectation(model, "(x - y)^2", 0.02, method="simulation", starts=[1, -1])
    assert covers(found, 3, 0.02)


@pytest.mark.slow
def test_the_survivors_mean_where_paths_are_soon_absorbed():
    model = es.Model("x", 0, 1, domain={"x": [0, "pi"]}, boundary={"x": "absorb"})
    with pytest.warns(es.ErgosdeWarning, match="survivors'"):
        found = es.expectation(model, "sin(x)", 0.01, method="simulation")
    assert covers(found, np.pi / 4, 0.01) and found.method == "simulation"


@pytest.mark.slow
def test_auto_simulates_where_that_is_far_the_quicker():
    wall = {"domain": {"x": [0, "inf"]}, "boundary": {"x": "reflect"}}
    model = es.Model(["x", "y"], [-1, "-y"], [1, 1], correlation=[[1, 0.8], [0.8, 1]], **wall)
    found = es.expectation(model, "x", 0.004)
    assert covers(found, 0.5, 0.004) and found.method == "simulation"
