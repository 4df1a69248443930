"""Passages and correlations from the generator, against closed forms and SciPy's quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import betainc, erfcx

from ergosde import Model
from ergosde.errors import ErgosdeError, InfiniteTimeError, UnresolvedLawError
from ergosde.estimates.times.generator import correlations, passages
from ergosde.estimates.times.regions import Region

XY = ["x", "y"]
RTOL = 0.01


def mean_time(model, x0, target, regime=0):
    region = Region.read(model, target, "target")
    return passages.mean_time(model, np.atleast_1d(x0) * 1.0, regime, region, RTOL)


def probability(model, x0, target, before=None, regime=0):
    regions = (text and Region.read(model, text, "region") for text in (target, before))
    return passages.probability(model, np.atleast_1d(x0) * 1.0, regime, *regions, RTOL)


def check(estimate, truth, rtol=RTOL):
    assert abs(estimate.value - truth) <= estimate.error <= rtol * truth


def integral(f, low, high, **options):
    return quad(f, low, high, epsabs=0, epsrel=1e-11, limit=200, **options)[0]


def bounded(drift, noise, low, high, kind):
    return Model("x", drift, noise, domain={"x": [low, high]}, boundary={"x": kind})


def switching(drift, noise, values):
    regimes = {"rates": [[0, 1], [2, 0]], "parameters": {"a": values}}
    return Model("x", drift, noise, regimes=regimes)


def across_double_well(noise):
    """The mean time from −1 to 1 under the drift x − x³."""

    def height(x):
        return (x**2 - 1) ** 2 / (2 * noise**2)

    def inner(y):
        return integral(lambda z: np.exp(height(y) - height(z)), -3, y, points=[-1])

    return 2 / noise**2 * integral(inner, -1, 1, points=[0])


SIEGERT = 20 * np.pi**0.5 * integral(lambda u: erfcx(-u), -7.5, 2.5)
EXTINCTION = integral(lambda t: -np.expm1(-2 / np.expm1(t)), 0, 60)
FIXATION = -2 * (0.3 * np.log(0.3) + 0.7 * np.log(0.7))


@pytest.mark.parametrize(
    ("model", "x0", "target", "truth"),
    [
        (Model("x", 1, 1), 0, "abs(x) > 1", np.tanh(1)),
        (Model("x", 2e-3, 1e-6), 0, "x > 3e-9", 1.5e-6),
        (Model("x", 2, 1), 0, "abs(x - 3.3) < 1e-5", (3.3 - 1e-5) / 2),
        (Model("v", "(-55 - v)/20", "2/sqrt(20)"), -70, "v > -50", SIEGERT),
        (Model("x", "-sign(x - 0.3)", 1), 0.3, "abs(x - 0.3) > 1", (np.exp(2) - 3) / 2),
        (Model("x", 0.02, "2*sqrt(x)"), 1, "x > 2", 50),
        (Model("x", "-0.6/x", 1), 2, "x < 1", 15),
        (bounded(0, 1, 1, 5, "reflect"), 1, "x > 3", 4),
        (bounded(0, 1, 0, 6, "periodic"), 1, "abs(x - 3) < 1", 3),
        (bounded("-x", "sqrt(x)", 0, "inf", "absorb"), 1, "x <= 0", EXTINCTION),
        (bounded(0, "sqrt(x*(1 - x))", 0, 1, "absorb"), 0.3, "max(x <= 0, x >= 1)", FIXATION),
    ],
)
def test_mean_time_on_the_line(model, x0, target, truth):
    check(mean_time(model, x0, target), truth, 1e-7)


@pytest.mark.parametrize("noise", [0.5, 0.2, 0.05])
def test_a_rare_passage_keeps_its_digits(noise):
    check(mean_time(Model("x", "x - x^3", noise), -1, "x > 1"), across_double_well(noise), 1e-7)


def test_a_tilted_washboard_has_the_mean_speed_of_stratonovich():
    def inner(y):
        return integral(lambda z: np.exp(2 * (np.cos(y - z) - np.cos(y) - 0.3 * z)), 0, 2 * np.pi)

    truth = 2 * integral(inner, 0, 2 * np.pi) / -np.expm1(-1.2 * np.pi)
    check(mean_time(Model("x", "0.3 - sin(x)", 1), 0, "x > 2*pi"), truth, 1e-7)


@pytest.mark.parametrize(
    ("model", "x0", "target", "before", "truth"),
    [
        (Model("x", 1, 1), 0, "x > 1", "x < -1", 1 / (1 + np.exp(-2))),
        (Model("x", -1, 1), 0, "x > 100", None, np.exp(-200)),
        (Model("x", 0, 1), 0, "x > 1", None, 1),
        (Model("x", "0.49*x", "x"), 1, "x > 2", None, 0.5**0.02),
        (Model("x", "x", "sqrt(x)"), 1, "x <= 0", None, np.exp(-2)),
        (bounded(0, 1, 1, 5, "absorb"), 2, "x >= 5", None, 0.25),
        (bounded("-x", "x", 0, "inf", "absorb"), 1, "x <= 0", None, 0),
    ],
)
def test_probability_on_the_line(model, x0, target, before, truth):
    check(probability(model, x0, target, before), truth, 1e-7)


@pytest.mark.parametrize(
    ("model", "x0", "target", "cause"),
    [
        (Model("x", 0, 1), 0, "x > 1", "stray"),
        (Model("x", "-0.5/x", 1), 2, "x < 1", "stray"),
        (Model("x", -1, 1), 0, "x > 1", "lost"),
        (bounded(0, 1, 1, 5, "absorb"), 2, "x > 3", "lost towards x = 1"),
        (bounded("-x", "x", 0, "inf", "absorb"), 1, "x <= 0", "do not reach"),
        (switching("a", 1, [-1, 1]), 0, "x > 1", "escape"),
        (Model(XY, [-1, "-y"], [1, 1]), [0, 0], "x > 1", "escape"),
        (
            Model(XY, [0, "-y"], [1, 1], domain={"x": [0, 2]}, boundary={"x": "absorb"}),
            [1, 0],
            "y > 1",
            "absorbed",
        ),
    ],
)
def test_an_infinite_mean_time_is_refused(model, x0, target, cause):
    with pytest.raises(InfiniteTimeError, match=cause):
        mean_time(model, x0, target)


@pytest.mark.parametrize(
    ("model", "x0", "target", "cause"),
    [
        (Model("x", "1 - x", "x"), -1, "x > 1", "noise vanishes"),
        (Model(XY, [0, 0], [1, 1]), [0, 0], "x + y > 3", "may be infinite"),
        (Model(XY, ["y - x", "-x - y"], [["x"], ["y"]]), [1, 0], "x > 2", "both vanish"),
        (Model(XY, [0, 0], [1, 1]), [0, 0], "max(x^2 + y^2 > 1, (x-0.3)^2 + y^2 < 1e-8)", "narrow"),
    ],
)
def test_what_no_grid_shows_is_refused(model, x0, target, cause):
    with pytest.raises(UnresolvedLawError, match=cause):
        mean_time(model, x0, target)


def test_passages_with_regimes():
    # The mean speed is 1/3, and without noise a path arrives in the regime in which it started.
    check(mean_time(switching("a", 0, [1, -1]), 0, "x > 1"), 3)
    check(probability(switching("a", 0, [-1, 1]), 0, "x > 5", regime=1), np.exp(-5))
    check(mean_time(switching("a*(x - x^3)", 0.1, [1, 1]), -1, "x > 1"), across_double_well(0.1))


@pytest.mark.slow
def test_curved_edges_in_the_plane():
    small = Model(XY, [0, 0], [1e-6, 1e-6])
    check(mean_time(small, [3e-10, 2e-10], "x^2 + y^2 > 1e-18"), (1 - 0.13) / 2 * 1e-6)
    inner = probability(Model(XY, [0, 0], [1, 1]), [0.5, 0.2], "x^2 + y^2 < 0.04", "x^2 + y^2 > 4")
    check(inner, np.log(4 / 0.29) / np.log(100))


def test_a_rotated_double_well_has_the_time_of_one_variable():
    u, w = "(0.8*x + 0.6*y)", "(0.8*y - 0.6*x)"
    drift = [f"0.8*({u} - {u}^3) + 0.6*{w}", f"0.6*({u} - {u}^3) - 0.8*{w}"]
    model = Model(XY, drift, [[0.24, -0.3], [0.18, 0.4]])
    check(mean_time(model, [-0.8, -0.6], f"{u} > 1"), across_double_well(0.3))


@pytest.mark.slow
def test_a_barrier_of_twenty_kt_in_the_plane():
    model = Model(XY, ["x - x^3", "-y"], [0.158, 0.158])
    check(mean_time(model, [-1, 0], "x > 1"), across_double_well(0.158))


def test_a_randomly_accelerated_particle_leaves_by_the_law_of_lachal():
    model = Model(XY, ["y", 0], [[0], [1]])
    check(probability(model, [1.3, 0], "x > 2", "x < 1"), betainc(1 / 6, 1 / 6, 0.3))


def test_a_drift_that_jumps_in_the_plane():
    model = Model(XY, ["-sign(x - 0.3)", "-y"], [1, 1])
    check(mean_time(model, [0, 0], "abs(x - 0.3) > 1"), (np.exp(2) - np.exp(0.6)) / 2 - 0.7)


def test_the_exit_from_a_square():
    odd = np.arange(1, 20, 2)
    truth = 1 - 32 / np.pi**3 * np.sum((-1.0) ** (odd // 2) / odd**3 / np.cosh(odd * np.pi / 2))
    check(mean_time(Model(XY, [0, 0], [1, 1]), [0, 0], "max(abs(x), abs(y)) > 1"), truth)


def test_walls_and_angles_in_the_plane():
    for kind in "absorb", "reflect":
        model = Model(
            XY, [1, "-y"], [1, 1], domain={"x": [0, 2]}, boundary={"x": ["reflect", kind]}
        )
        check(mean_time(model, [0, 0], "x >= 2"), 2 + np.expm1(-4) / 2)
    keys = {"domain": {"x": [0, 6]}, "boundary": {"x": "periodic"}}
    check(mean_time(Model(XY, [0, "-y"], [1, 1], **keys), [0, 0], "abs(x - 3) < 1"), 4)


def test_the_chance_of_ever_arriving_in_the_plane():
    check(probability(Model(XY, [-1, "-y"], [1, 1]), [0, 0], "x > 10"), np.exp(-20))
    check(probability(Model(XY, ["-x", "-y"], [1, 1]), [0, 0], "x + y > 3"), 1)


OU = Model("x", "-x", 1)
OSCILLATOR = Model(XY, ["y", "-x - 0.3*y"], [[0], [1]])


@pytest.mark.parametrize(
    ("model", "formula", "truth"),
    [
        (OU, "x > 0", lambda s: 2 / np.pi * np.arcsin(np.exp(-s))),
        (Model("x", "1 - x", "2*sqrt(x)"), "x", lambda s: np.exp(-s)),
        (
            bounded(3, 0.5, 0, "2*pi", "periodic"),
            "cos(x)",
            lambda s: np.exp(-s / 8) * np.cos(3 * s),
        ),
        (OSCILLATOR, "x", lambda s: expm(s[:, None, None] * [[0, 1], [-1, -0.3]])[:, 0, 0]),
    ],
)
def test_autocorrelation(model, formula, truth):
    lags = np.linspace(0, 20, 41)
    values, errors = correlations.autocorrelation(model, formula, lags, 1e-3)
    assert values[0] == 1
    assert np.all(abs(values - truth(lags))[1:] <= errors[1:])
    assert errors.max() <= 1e-3


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (OU, lambda w: 1 / (1 + w**2)),
        (switching("a - x", 1, [1, -2]), lambda w: (1 + 12 / (9 + w**2)) / (1 + w**2)),
        (OSCILLATOR, lambda w: 1 / ((1 - w**2) ** 2 + (0.3 * w) ** 2)),
    ],
)
def test_spectrum(model, truth):
    omega = np.linspace(0, 5, 26)
    values, errors = correlations.spectrum(model, "x", omega, RTOL)
    assert np.all((abs(values - truth(omega)) <= errors) & (errors <= RTOL * values))


@pytest.mark.parametrize(
    ("model", "formula", "truth"),
    [
        (OU, "x > 0", np.log(2)),
        (Model("x", "-1e6*(x - 3e-8)", 1e-6), "x", 1e-6),
        (Model("x", "-x", "sqrt(1 + x^2)"), "x", 1),
        (bounded(0, 1, 1, 2, "reflect"), "x", 0.2),
    ],
)
def test_correlation_time(model, formula, truth):
    check(correlations.correlation_time(model, formula, RTOL), truth, 1e-5)


@pytest.mark.parametrize(
    ("model", "formula", "cause"),
    [
        (OU, "2", "variance is 0"),
        (Model("x", "-x", "sqrt(1 + x^2)"), "x^2", "no finite variance"),
        (Model("x", "-2*x/(1 + x^2)", 1), "x", "is infinite"),
    ],
)
def test_a_correlation_time_that_does_not_exist_is_refused(model, formula, cause):
    with pytest.raises(ErgosdeError, match=cause):
        correlations.correlation_time(model, formula, RTOL)


def test_a_decay_that_is_lost_in_rounding_is_refused():
    with pytest.raises(UnresolvedLawError, match="too deep"):
        correlations.autocorrelation(Model("x", "x - x^3", 0.1), "x", np.array([1e21]), 1e-3)
