"""One-dimensional invariant laws, against closed forms and independent calculations."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, special, stats

import ergosde as es
from ergosde.laws.line.markov import banded_zeros, log_stationary
from ergosde.laws.stationary import law_from_dataset

POSITIVE = (0, "inf")
EXAMPLE1 = ("1 - x - 2*x^3", "x^2")


@cache
def law(drift, diffusion, domain=None, h=None, **options):
    domain = {"x": list(domain)} if domain else None
    model = es.Model(variables=["x"], drift=[drift], diffusion=[diffusion], domain=domain)
    return es.stationary_law(model, h, **options)


def assert_moments(result, mean, variance, accuracy=1e-6):
    """The error estimates cover the true errors, and are small."""
    assert abs(result.mean()[0] - mean) <= result.error.mean[0] < accuracy * np.sqrt(variance)
    assert abs(result.cov()[0, 0] - variance) <= result.error.cov[0, 0] < 10 * accuracy * variance


CLOSED_FORMS = {
    "Ornstein-Uhlenbeck": (("-2*x", "2"), stats.norm()),
    "narrow and far": (("2*(1e6 - x)", "2e-3"), stats.norm(1e6, 1e-3)),
    "tiny": (("-2*x", "2e-60"), stats.norm(0, 1e-60)),
    "huge": (("-2*x", "2e60"), stats.norm(0, 1e60)),
    "CIR": (("1 - x", "sqrt(x)", POSITIVE), stats.gamma(2, scale=0.5)),
    "CIR that touches 0": (("0.1 - x", "2*sqrt(x)"), stats.gamma(0.05, scale=2)),
    "CIR on the whole line": (("1 - x", "sqrt(abs(x))"), stats.gamma(2, scale=0.5)),
    "three halves": (("x*(1 - x)", "x^1.5", POSITIVE), stats.invgamma(4, scale=2)),
    "Ginzburg-Landau": (("x - x^3", "x", POSITIVE), stats.halfnorm(scale=0.5**0.5)),
    "Student": (("-x", "sqrt(3 + x^2)"), stats.t(3)),
    "Jacobi": (("0.15 - 0.35*x", "sqrt(x*(1 - x))", (0, 1)), stats.beta(0.3, 0.4)),
    "lognormal": (("x*(0.5 - log(x))", "x", POSITIVE), stats.lognorm(0.5**0.5)),
    "jumping drift": (("-sign(x - 0.3)", "1"), stats.laplace(0.3, 0.5)),
    "singular drift": (("1/x - x", "1", POSITIVE), stats.maxwell(scale=0.5**0.5)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_exact_law_matches_closed_form(name):
    model, truth = CLOSED_FORMS[name]
    result = law(*model)
    assert_moments(result, truth.mean(), truth.var())
    q = np.array([1e-3, 0.1, 0.4, 0.9, 0.999])
    x = truth.ppf(q)
    np.testing.assert_allclose(result.cdf(x), q, atol=1e-6)
    np.testing.assert_allclose(result.pdf(x), truth.pdf(x), rtol=1e-6)
    np.testing.assert_allclose(result.ppf(q), x, atol=1e-6 * truth.std())


def test_example1_matches_reference():
    exact = law(*EXAMPLE1)
    assert exact.mean()[0] == pytest.approx(0.5664941470, abs=1e-10)
    assert exact.moment(2) == pytest.approx(0.3387648066, abs=1e-10)
    assert exact.cdf(0.5) == pytest.approx(0.3438605765, abs=1e-10)
    assert exact.pdf(1.0) == pytest.approx(np.exp(1 / 3) / 16.7742003526, rel=1e-10)
    assert exact.pdf(-1.0) == 0
    sixth = integrate.quad(lambda u: np.exp(u**2 - 2 * u**3 / 3), 0, np.inf)[0] / 16.7742003526
    assert exact.moment(6) == pytest.approx(sixth, rel=1e-9)
    assert exact.moment(7) == np.inf


@pytest.mark.parametrize(("h", "mean"), [(1 / 4, 0.57252), (1 / 16, 0.56835)])
def test_example1_chain_matches_reference(h, mean):
    chain = law(*EXAMPLE1, h=h)
    assert chain.mean()[0] == pytest.approx(mean, abs=5e-6)
    assert chain.leak == 0
    assert np.isfinite(chain.moment(8))


def test_chain_satisfies_its_own_fixed_point_equation():
    h = 1 / 4
    chain = law(*EXAMPLE1, h=h)
    for y in (-0.3, 0.22, 0.5, 1.5):
        target = y - h * (1 - y - 2 * y**3)
        x = np.linspace(-6, 12, 200_000)
        below = special.ndtr((target - x) / (np.sqrt(h) * x**2)) * chain.pdf(x)
        assert chain.cdf(y) == pytest.approx(np.trapezoid(below, x), abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_theta_method_on_random_ornstein_uhlenbeck(seed):
    rng = np.random.default_rng(seed)
    a, sigma = 10.0 ** rng.uniform(-6, 6, 2)
    theta, h = rng.uniform(), 10 ** rng.uniform(-2.5, 0.2) / a
    centre = sigma / np.sqrt(a) * 10 ** rng.uniform(-1, 7)
    result = law(f"{a}*({centre} - x)", f"{sigma}", h=h, scheme="theta", theta=theta)
    assert_moments(result, centre, sigma**2 / (2 * a + (2 * theta - 1) * a**2 * h))


@pytest.mark.parametrize(
    ("scheme", "h", "variance"), [("bem", 100, 1 / 102), ("euler", 1.9, 10), ("theta", 50, 0.5)]
)
def test_large_steps(scheme, h, variance):
    assert_moments(law("-x", "1", h=h, scheme=scheme), 0, variance)


def test_several_noises_add_their_variances():
    model = es.Model(variables=["x"], drift=["-x"], diffusion=[[3, -4]])
    assert_moments(es.stationary_law(model), 0, 12.5)
    assert_moments(es.stationary_law(model, 0.5), 0, 10)


def test_chain_with_square_root_noise():
    # E Y = E X and E (1 + h)² Y² = E (X + h)² + h E |X|.
    h = 0.1
    chain = law("1 - x", "sqrt(abs(x))", h=h)
    size = 1 + 2 * integrate.quad(chain.cdf, -10, 0, epsabs=1e-13)[0]
    assert_moments(chain, 1, size / (2 + h))


def test_infinite_and_undefined_moments():
    student = law("-x", "sqrt(3 + x^2)")
    assert np.isnan(student.moment(3))
    assert student.moment(4) == np.inf
    cauchy = law("-x/(1 + x^2)", "1")
    assert np.isnan(cauchy.mean()[0]) and np.isnan(cauchy.cov()[0, 0])
    assert cauchy.sf(1e40) == pytest.approx(stats.cauchy.sf(1e40), rel=1e-9, abs=0)
    assert law("-1", "-x", ("-inf", 0)).mean()[0] == -np.inf


def test_moment_that_barely_exists():
    assert_moments(law("-0.505*x", "sqrt(2.01 + x^2)"), 0, stats.t(2.01).var())


def test_moment_that_diverges_logarithmically_is_not_finite():
    result = law("-x/(1 + x^2)*(1.5 + 0.5/log(4 + x^2))", "1")
    with pytest.raises(es.UnresolvedLawError, match="order 2"):
        result.moment(2)


@pytest.mark.slow
def test_linear_noise_gives_the_chain_its_own_power_law():
    h = 0.5
    chain = law("-x", "sqrt(1 + x^2)", h=h)

    def growth(order):
        z = np.linspace(-12, 12, 10_001)
        return special.softmax(-(z**2) / 2) @ np.abs((1 + np.sqrt(h) * z) / (1 + h)) ** order - 1

    assert chain.tail_index == pytest.approx(optimize.brentq(growth, 1, 9), rel=1e-6)
    assert_moments(chain, 0, 1 / (1 + h))
    assert np.isfinite(chain.moment(4)) and chain.moment(6) == np.inf
    assert law("-x", "sqrt(1 + x^2)", h=1.1, scheme="euler").cov()[0, 0] == np.inf


def test_trapezoidal_rule_keeps_a_power_law():
    chain = law("-x^3", "1 + x^2", h=0.25, scheme="theta")
    x = chain.edges[-1] * np.array([0.5, 0.9])
    slope = np.diff(np.log(chain.pdf(x))) / np.diff(np.log(x))
    assert chain.tail_index == pytest.approx(-slope[0] - 1, rel=0.01)
    assert chain.moment(8) == np.inf


@pytest.mark.slow
def test_wells_behind_a_barrier_of_exp_1250():
    model = ("x - x^3 + 1e-4", "0.02")
    x = np.linspace(-1.2, 1.2, 20_001)
    density = special.softmax(2 * (x**2 / 2 - x**4 / 4 + 1e-4 * x) / 0.02**2)
    mean = density @ x
    assert_moments(law(*model), mean, density @ (x - mean) ** 2)
    # For additive noise the trapezoidal rule's law is second-order accurate.
    assert law(*model, h=0.05, scheme="theta").mean()[0] == pytest.approx(mean, abs=0.05**2)
    assert law("x - x^3", "0.02", h=0.25).cdf(0) == pytest.approx(0.5, abs=1e-8)


def test_leak_of_ginzburg_landau_is_known_exactly():
    h = 1 / 16
    chain = law("3*x - x^3", "x", POSITIVE, h=h)
    assert chain.leak == pytest.approx(special.ndtr(-1 / np.sqrt(h)) / h, rel=1e-9)


def test_leaking_chain_is_the_law_of_the_survivors():
    h, rng = 0.25, np.random.default_rng(0)
    with pytest.warns(es.ErgosdeWarning, match="loses paths"):
        chain = law("1 - x", "sqrt(x)", POSITIVE, h=h)
    x = np.ones(100_000)
    for _ in range(40):
        x = (x + h + np.sqrt(h * x) * rng.standard_normal(len(x))) / (1 + h)
        x, lost = x[x > 0], np.mean(x <= 0)
    assert chain.mean()[0] == pytest.approx(x.mean(), abs=4 * stats.sem(x))
    assert chain.leak * h == pytest.approx(lost, abs=4 * np.sqrt(lost / len(x)))


def test_explicit_scheme_that_rarely_blows_up_says_so():
    with pytest.warns(es.ErgosdeWarning, match="strictly it has no invariant law"):
        assert law("x - x^3", "0.5", h=0.3, scheme="euler").leak > 0


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (("0", "1"), {}, "spread out"),
        (("0", "1"), {"h": 0.1}, "spread out"),
        (("x^3", "1 + x^2"), {}, "escape"),
        (("-x/(1 + (x/30)^4)", "1"), {}, "spread out"),
        (("x - x^3", "x"), {}, "several"),
        (("x*(1 - x)", "0.5*x"), {}, "several"),
        (("1/x - x", "1"), {}, "several"),
        (("3 - x", "x - 3"), {}, "point mass at x = 3"),
        (("1 - x", "0"), {}, "point mass at x = 1"),
        (("0.25*x - x^3", "x", POSITIVE), {}, "collapse"),
        (("-x", "1", POSITIVE), {}, "leave the domain"),
        (("-x", "1"), {"h": 2, "scheme": "euler"}, "blow up"),
        (EXAMPLE1, {"h": 1 / 16, "scheme": "euler"}, "blow up"),
        (("-x", "1 + x^2"), {"h": 0.05}, "blow up"),
    ],
)
def test_no_invariant_law(model, options, reason):
    with pytest.raises(es.NoInvariantLawError, match=reason):
        law(*model, **options)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (("x - x^3", "1"), {"h": 2}, "Use h below 1"),
        (("-sign(x)", "1"), {"h": 0.1}, "jumps"),
        (("-x", "1"), {"h": 1e-8}, "larger h"),
        (("1e6 - x", "1e-9"), {}, "too narrow"),
        (("x - x^3", "0.005"), {"h": 0.5}, "wells cannot be weighed"),
        (("1/x - x", "1", POSITIVE), {"h": 0.1, "scheme": "euler"}, "unbounded"),
    ],
)
def test_unresolved_law(model, options, reason):
    with pytest.raises(es.UnresolvedLawError, match=reason):
        law(*model, **options)


@pytest.mark.parametrize(
    "options",
    [{"h": h} for h in (0, -1, np.nan, np.inf, "0.1", True)]
    + [{"scheme": "unheard_of"}, {"scheme": "theta", "theta": 2}, {"h": 0.1, "theta": 0.7}],
)
def test_bad_arguments(options):
    with pytest.raises(es.ErgosdeError, match=r"h must|theta|schemes"):
        es.stationary_law(es.Model(["x"], ["-x"], [1]), **options)


def test_other_bad_input():
    normal = law("-2*x", "2")
    for call, reason in [
        (lambda: es.stationary_law("model.yaml"), "load_model"),
        (lambda: es.stationary_law(es.Model(list("xyz"), ["-x"] * 3, [1] * 3)), "one or two"),
        (lambda: law_from_dataset(xr.Dataset()), "not a stored law"),
        (lambda: law_from_dataset(normal.to_dataset().drop_vars("tails")), "incomplete"),
        (lambda: normal.ppf(1.5), "between 0 and 1"),
        (lambda: normal.moment(0.5), "whole number"),
        (lambda: normal.sample(-1), "whole number"),
        (lambda: normal.pdf("x"), "real number"),
    ]:
        with pytest.raises(es.ErgosdeError, match=reason):
            call()


def test_shapes_limits_and_samples():
    student = law("-x", "sqrt(3 + x^2)")
    assert student.pdf(np.zeros((2, 3))).shape == (2, 3)
    np.testing.assert_array_equal(student.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])
    np.testing.assert_array_equal(student.ppf([0, 1]), [-np.inf, np.inf])
    sample = student.sample(20_000, seed=0)
    assert sample.shape == (20_000, 1)
    assert stats.kstest(sample[:, 0], stats.t(3).cdf).pvalue > 1e-3
    np.testing.assert_array_equal(student.sample(5, seed=0), sample[:5])


@pytest.mark.parametrize("h", [None, 0.5])
def test_round_trip_through_netcdf(tmp_path, h):
    original = law("-x", "sqrt(1 + x^2)", h=h)
    original.to_dataset().to_netcdf(tmp_path / "law.nc")
    copy = law_from_dataset(xr.load_dataset(tmp_path / "law.nc"))
    assert (copy.h, copy.variables, copy.tail_index) == (h, ("x",), original.tail_index)
    x = np.array([-1e9, -1, 0.3, 1e35])
    np.testing.assert_allclose(copy.pdf(x), original.pdf(x), rtol=1e-12)
    assert copy.error.distance == pytest.approx(original.error.distance, rel=0.1)


@pytest.mark.parametrize("loss", [0.0, 0.01])
def test_elimination_finds_the_leading_eigenvector(loss):
    n, band, rng = 300, 40, np.random.default_rng(0)
    dense = np.triu(np.tril(rng.random((n, n)), band), -band)
    losses = loss * rng.random(n)
    dense *= ((1 - losses) / dense.sum(axis=1))[:, None]
    matrix = banded_zeros(n, band)
    matrix[dense > 0] = dense[dense > 0]
    values, vectors = np.linalg.eig(dense.T)
    leading = np.abs(vectors[:, np.argmax(values.real)])
    result = np.exp(log_stationary(matrix, band, losses))
    np.testing.assert_allclose(result, leading / leading.sum(), rtol=1e-8)
