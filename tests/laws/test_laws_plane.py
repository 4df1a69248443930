"""Two-dimensional invariant laws against closed forms, and the models that have none."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg, stats

import ergosde as es
from ergosde.laws.plane.law import PlaneLaw
from ergosde.laws.plane.solve import solve_plane

EXAMPLE2 = Path(__file__).parents[2] / "config" / "models" / "example2.yaml"
INF = float("inf")


def model(drift: list[str], diffusion: list, **keys: object) -> es.Model:
    return es.Model(variables=["x", "y"], drift=drift, diffusion=diffusion, **keys)


@cache
def example2(h: float | None) -> PlaneLaw:
    return solve_plane(es.load_model(EXAMPLE2), h)


def assert_moments(law: PlaneLaw, mean: object, cov: object, tolerance: float) -> None:
    """The estimates cover the true errors, and are below `tolerance` in units of the spread."""
    spread = np.sqrt(np.diag(cov))
    assert (np.abs(law.mean() - mean) <= law.error.mean).all()
    assert (np.abs(law.cov() - cov) <= law.error.cov).all()
    assert (law.error.mean < tolerance * spread).all()
    assert (law.error.cov < tolerance * np.outer(spread, spread)).all()


def assert_density(law: PlaneLaw, exact: Callable, tolerance: float) -> None:
    points = law.sample(2000)
    assert np.abs(law.pdf(points) - exact(points)).max() < tolerance * exact(points).max()


def normalised(unscaled: Callable) -> tuple[Callable, float, float]:
    """A density on the line, with its mean and variance."""
    total, first, second = (
        integrate.quad(lambda x, k=k: x**k * unscaled(x), -5, 5, epsabs=1e-13, points=[-1, 0, 1])[0]
        for k in range(3)
    )
    return lambda x: unscaled(x) / total, first / total, second / total - (first / total) ** 2


LINEAR = {
    "three noises": ([[-1, 2], [-1, -3]], [[1, 0.5, 0.2], [0.3, 1, 0]], [0, 0]),
    "thin ridge": ([[-1, 0], [0, -1]], [[1, 0], [1, 0.01]], [0, 0]),
    "far and unevenly scaled": ([[-1, 0], [0, -3]], [[0.001, 0], [0, 1000]], [10_000, -5]),
    "noise in one coordinate": ([[0, 1], [-1, -1]], [[0], [1]], [0, 0]),
}


@pytest.mark.parametrize(
    ("name", "h", "theta"),
    [
        *((name, None, 1) for name in LINEAR),
        ("three noises", 1e-4, 1),
        ("three noises", 20, 1),
        ("three noises", 0.01, 0),
        ("thin ridge", 0.1, 0.75),
        ("far and unevenly scaled", 0.02, 1),
        ("noise in one coordinate", 0.03, 1),
    ],
)
def test_linear_sde_matches_lyapunov_equation(name: str, h: float | None, theta: float) -> None:
    a, g, centre = (np.array(part, dtype=float) for part in LINEAR[name])
    drift = [f"({p})*(x - ({centre[0]})) + ({q})*(y - ({centre[1]}))" for p, q in a]
    law = solve_plane(model(drift, g.tolist()), h, theta)
    if h is None:
        cov = linalg.solve_continuous_lyapunov(a, -g @ g.T)
    else:
        implicit = np.linalg.inv(np.eye(2) - theta * h * a)
        step = implicit @ (np.eye(2) + (1 - theta) * h * a)
        cov = linalg.solve_discrete_lyapunov(step, h * implicit @ g @ g.T @ implicit.T)
    assert_moments(law, centre, cov, 5e-5)
    assert law.leak == 0

    spread = np.sqrt(np.diag(cov))
    standard = stats.multivariate_normal(cov=cov / np.outer(spread, spread))
    assert_density(law, lambda x: standard.pdf((x - centre) / spread) / spread.prod(), 1e-5)
    z = np.linspace(-4, 4, 17)
    for i in range(2):
        marginal = law.marginal_pdf(i, centre[i] + spread[i] * z)
        np.testing.assert_allclose(marginal * spread[i], stats.norm.pdf(z), atol=1e-5)


@pytest.mark.slow
def test_unequal_wells_get_their_weights() -> None:
    law = solve_plane(model(["x - x^3 + 0.05", "-y"], [0.3, 1]))
    pdf, mean, variance = normalised(lambda x: np.exp((x**2 - x**4 / 2 + 0.1 * x) / 0.09))
    assert_moments(law, [mean, 0], np.diag([variance, 0.5]), 5e-5)
    assert_density(law, lambda p: pdf(p[:, 0]) * stats.norm.pdf(p[:, 1], scale=0.5**0.5), 1e-5)

    # W₁ between the marginals is a lower bound on W₁ between the laws.
    x = np.linspace(-2, 2, 2001)
    gap = integrate.cumulative_trapezoid(law.marginal_pdf(0, x) - pdf(x), x)
    assert np.abs(gap).sum() * (x[1] - x[0]) <= law.error.distance < 1e-5


def test_duffing_oscillator_has_the_gibbs_law() -> None:
    law = solve_plane(model(["y", "-y/2 + x - x^3"], [[0], [0.5]]))
    pdf, _, variance = normalised(lambda x: np.exp(2 * x**2 - x**4))
    assert_moments(law, [0, 0], np.diag([variance, 0.25]), 5e-5)
    assert_density(law, lambda p: pdf(p[:, 0]) * stats.norm.pdf(p[:, 1], scale=0.5), 1e-5)


def test_interval_and_half_line() -> None:
    domain = {"x": [0, 1], "y": [0, INF]}
    law = solve_plane(model(["2 - 5*x", "1 - y"], ["sqrt(x*(1 - x))", "sqrt(y)"], domain=domain))
    beta, gamma = stats.beta(4, 6), stats.gamma(2, scale=0.5)
    assert_moments(law, [beta.mean(), gamma.mean()], np.diag([beta.var(), gamma.var()]), 1e-4)
    assert_density(law, lambda p: beta.pdf(p[:, 0]) * gamma.pdf(p[:, 1]), 1e-5)
    y = np.array([-1, 0, 0.01, 1, 4])
    np.testing.assert_allclose(law.marginal_pdf(1, y), gamma.pdf(y), atol=1e-5)
    assert law.pdf([1.5, 1]) == law.pdf([0.5, -1]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "freedom", "mean", "variance"),
    [("-x", 3, 0, 1), ("-x/2", 2, 0, INF), ("0", 1, np.nan, INF)],
)
def test_heavy_tails(drift: str, freedom: int, mean: float, variance: float) -> None:
    law = solve_plane(model([drift, "-y"], ["sqrt(1 + x^2)", 1]))
    np.testing.assert_allclose(law.mean(), [mean, 0], atol=1e-5)
    np.testing.assert_allclose(np.diag(law.cov()), [variance, 0.5], atol=1e-5)
    assert variance == INF or abs(law.cov()[0, 0] - variance) <= law.error.cov[0, 0]
    x = np.array([0, 1, 30, 1000])
    exact = stats.t.pdf(x, freedom, scale=freedom**-0.5)
    np.testing.assert_allclose(law.marginal_pdf(0, x), exact, rtol=1e-3)


def test_lognormal_variance_is_finite() -> None:
    law = solve_plane(model(["x*(0.5 - log(x))", "-y"], ["x", 1], domain={"x": [0, INF]}))
    exact = stats.lognorm(0.5**0.5)
    assert_moments(law, [exact.mean(), 0], np.diag([exact.var(), 0.5]), 1e-4)


@pytest.mark.slow
def test_heavy_tail_that_diffusion_fills_slowly() -> None:
    law = solve_plane(model(["-1.25*x/(1 + x^2)", "-y"], [1, 1]))
    assert law.cov()[0, 0] == INF
    assert abs(law.mean()[0]) <= law.error.mean[0] < INF


@pytest.mark.slow
def test_scheme_that_leaves_the_domain_reports_its_leak() -> None:
    h = 0.02
    law = solve_plane(model(["1.5 - x", "-y"], ["sqrt(x)", 1], domain={"x": [0, INF]}), h)
    # A step from x has no positive solution when x + 1.5 h + √x ΔW ≤ 0.
    x = np.geomspace(1e-6, 5, 2000)
    lost = law.marginal_pdf(0, x) * stats.norm.cdf(-(x + 1.5 * h) / np.sqrt(h * x))
    assert law.leak == pytest.approx(integrate.trapezoid(lost, x) / h, rel=0.05)
    assert law.leak > 0


@pytest.mark.parametrize(
    ("h", "mean", "variances", "covariance"),
    [
        (None, [3.155307, 0.534080], [0.056610, 0.057112], -0.016413),
        (0.05, [3.154614, 0.536159], [0.053031, 0.052533], -0.016375),
    ],
)
def test_example2_matches_reference(
    h: float | None, mean: list[float], variances: list[float], covariance: float
) -> None:
    cov = [[variances[0], covariance], [covariance, variances[1]]]
    np.testing.assert_allclose(example2(h).mean(), mean, rtol=0, atol=1e-6)
    np.testing.assert_allclose(example2(h).cov(), cov, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_example2_bias_is_resolved_at_a_small_step() -> None:
    exact, chain = example2(None), example2(2**-7)
    # No coupling moves the mean further than W₁.
    least_distance = np.linalg.norm(chain.mean() - exact.mean())
    assert exact.error.distance + chain.error.distance < 0.01 * least_distance


def test_samples_follow_the_law() -> None:
    law = example2(None)
    draws = law.sample(50_000)
    assert np.array_equal(draws, law.sample(50_000))
    assert not np.array_equal(draws[:5], law.sample(5, seed=1))
    assert law.sample(0).shape == (0, 2)
    for i, x in enumerate(law.axes(500)):
        cdf = integrate.cumulative_trapezoid(law.marginal_pdf(i, x), x, initial=0)
        assert cdf[-1] == pytest.approx(1, abs=1e-6)
        assert stats.kstest(np.interp(draws[:, i], x, cdf), "uniform").pvalue > 1e-3
    np.testing.assert_allclose(np.cov(draws.T), law.cov(), atol=4 * 0.06 * np.sqrt(2 / 50_000))


@pytest.mark.parametrize("h", [None, 0.05])
def test_netcdf_round_trip(h: float | None, tmp_path: Path) -> None:
    law = example2(h)
    law.to_dataset().to_netcdf(tmp_path / "law.nc")
    with xr.open_dataset(tmp_path / "law.nc") as stored:
        assert stored.attrs["dimension"] == 2
        copy = PlaneLaw.from_dataset(stored)
    assert (copy.variables, copy.h, copy.leak) == (law.variables, h, law.leak)
    points = law.sample(50)
    for ours, theirs in ((law, copy), (law.coarse, copy.coarse)):
        assert np.array_equal(ours.pdf(points), theirs.pdf(points))
        assert np.array_equal(ours.cov(), theirs.cov())
        assert np.array_equal(ours.error.mean, theirs.error.mean)
        assert ours.error.distance == theirs.error.distance


UNCONTROLLED = model(["10 + 2*x - y", "5 + x + 3*y - y^3"], ["0.5 + 0.1*y", "0.3 + 0.1*(x + y^2)"])


@pytest.mark.parametrize(
    ("sde", "h", "theta", "reason"),
    [
        (model(["0", "0"], [1, 1]), None, 1, "spreads"),
        (model(["0", "0"], [1, 1]), 0.1, 1, "spreads"),
        (model(["0", "-y"], [1, 1]), None, 1, "piles up towards x"),
        (UNCONTROLLED, None, 1, "to infinity"),
        (UNCONTROLLED, 0.1, 1, "to infinity"),
        (model(["x^3 - x", "-y"], [0.1, 1]), None, 1, "to infinity"),
        (model(["x - x^3", "-y"], ["x", 1]), None, 1, "line x = 0"),
        (model(["-x", "-y"], [[1], [1]]), None, 1, "collapses"),
        (model(["1 - x", "-y"], [1, 1], domain={"x": [0, INF]}), None, 1, "reach the end"),
        (model(["-x", "y - y^2"], [1, "2*y"], domain={"y": [0, INF]}), None, 1, "towards y = 0"),
        (model(["-x^3", "-y"], [1, 1]), 0.01, 0, "blow up"),
    ],
)
def test_no_law_is_refused(sde: es.Model, h: float | None, theta: float, reason: str) -> None:
    with pytest.raises(es.NoInvariantLawError, match=reason):
        solve_plane(sde, h, theta)


@pytest.mark.parametrize(
    ("sde", "h", "reason"),
    [
        (model(["x - x^3", "-y"], [0.5, 1]), 2, "more than one solution"),
        (model(["x - x^3 + 0.01", "-y"], [0.1, 1]), None, "too rarely"),
        (model(["1 - x", "-y"], ["2 + log(x)^2", 1]), None, "undefined"),
    ],
)
def test_unresolved_law_is_refused(sde: es.Model, h: float | None, reason: str) -> None:
    with pytest.raises(es.UnresolvedLawError, match=reason):
        solve_plane(sde, h)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda law: law.pdf([1, 2, 3]), "shape"),
        (lambda law: law.marginal_pdf(2, 0), "0 or 1"),
        (lambda law: law.axes(1), "at least 2"),
        (lambda law: law.sample(-1), "number of draws"),
        (lambda law: law.from_dataset(xr.Dataset()), "does not hold"),
    ],
)
def test_bad_arguments(call: Callable, reason: str) -> None:
    with pytest.raises(es.ErgosdeError, match=reason):
        call(example2(None))
