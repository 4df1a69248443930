"""Wasserstein distances, against closed forms, SciPy and brute-force assignment."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import ergosde as es
from ergosde.distances import transport
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.study.accuracy.distances import sample_distances

MODELS = Path(__file__).parents[2] / "config" / "models"


@cache
def example(number, h=None):
    return es.stationary_law(es.load_model(MODELS / f"example{number}.yaml"), h)


@cache
def line(drift, diffusion):
    return es.stationary_law(es.Model(["x"], [drift], [diffusion]))


def normal(mean=0.0, sd=1.0):
    return line(f"2*({mean} - x)", f"2*{sd}")


@cache
def plane_normal(sd=1.0):
    return es.stationary_law(es.Model(["x", "y"], ["-2*x", "-2*y"], [2 * sd, 2 * sd]))


def assignment(a, b, r):
    """W_r by brute force, after repeating points until the samples are equally large."""
    size = np.lcm(len(a), len(b))
    a, b = (np.repeat(s.reshape(len(s), -1), size // len(s), axis=0) for s in (a, b))
    cost = cdist(a, b) ** r
    return cost[linear_sum_assignment(cost)].mean()


def assert_covers(distance, truth, accuracy):
    assert abs(distance.value - truth) <= distance.error < accuracy * truth


@pytest.mark.parametrize(
    ("h", "w1", "w_half"), [(1 / 4, 1.944e-2, 4.38e-2), (0.01, 6.79e-4, 1.45e-3)]
)
def test_example1_matches_reference(h, w1, w_half):
    for r, reference in [(1, w1), (0.5, w_half)]:
        distance = wasserstein_estimate(example(1, h), example(1), r)
        assert distance.value == pytest.approx(reference, rel=5e-3)
        assert distance.error < 1e-3 * distance.value


@pytest.mark.parametrize(("r", "reference"), [(1, 1.159e-2), (0.5, 1.83e-2)])
def test_example2_matches_reference(r, reference):
    distance = wasserstein_estimate(example(2, 0.05), example(2), r)
    assert distance.value == pytest.approx(reference, rel=0.01)
    assert distance.error < 0.01 * distance.value


@pytest.mark.parametrize("shift", [1e-5, 0.5, 50])
@pytest.mark.parametrize("r", [1, 0.5, 0.1])
def test_shifted_normals(shift, r):
    # The densities cross once, so a strictly concave cost reflects the excess about that point.
    def cost(u):
        return (2 * u) ** r * stats.norm.pdf(u - shift / 2) * -np.expm1(-u * shift)

    truth = integrate.quad(cost, max(0, shift / 2 - 12), shift / 2 + 12, epsabs=0, epsrel=1e-11)[0]
    assert_covers(wasserstein_estimate(normal(), normal(shift), r), truth, 1e-3)


def test_narrow_laws_far_from_the_origin():
    distance = wasserstein_estimate(normal(1e6, 1e-3), normal(1e6, 2e-3))
    assert_covers(distance, 1e-3 * np.sqrt(2 / np.pi), 1e-4)


@pytest.mark.parametrize("r", [1, 0.5])
def test_law_to_a_point_is_an_absolute_moment(r):
    truth = 2 ** (r / 2) * special.gamma((r + 1) / 2) / np.sqrt(np.pi)
    assert_covers(wasserstein_estimate([0.0], normal(), r), truth, 1e-4)


def test_heavy_tails():
    cauchy = line("-x/(1 + x^2)", "1")
    for r in (0.5, 0.9):
        assert_covers(wasserstein_estimate(cauchy, [0.0], r), 1 / np.cos(np.pi * r / 2), 1e-3)
    assert es.wasserstein(cauchy, [0.0]) == es.wasserstein(normal(), cauchy) == np.inf
    with pytest.raises(es.UnresolvedLawError, match="Use r below 1"):
        es.wasserstein(cauchy, line("-x/(4 + x^2)", "1"))


def test_power_law_tail_does_not_starve_the_bulk_of_grid_points():
    assert_covers(wasserstein_estimate(example(1), [0.0]), example(1).mean()[0], 1e-6)


def test_law_to_a_large_sample():
    x = np.sort(np.random.default_rng(0).standard_normal(100_000))
    z = special.ndtri(np.linspace(0, 1, len(x) + 1))
    meet = np.clip(x, z[:-1], z[1:])
    cdf, pdf = stats.norm.cdf, stats.norm.pdf
    truth = x @ (2 * cdf(meet) - cdf(z[:-1]) - cdf(z[1:]))
    truth += np.sum(2 * pdf(meet) - pdf(z[:-1]) - pdf(z[1:]))
    assert_covers(wasserstein_estimate(normal(), x), truth, 1e-4)


@pytest.mark.parametrize("r", [0.5, 0.25])
def test_law_to_a_sample_with_an_outlier(r):
    sample = np.append(np.random.default_rng(0).standard_normal(19), 1e4)
    atoms = special.ndtri((np.arange(1000) + 0.5) / 1000)
    distance = wasserstein_estimate(normal(), sample, r)
    assert distance.value == pytest.approx(assignment(atoms, sample, r), rel=2e-3)
    assert distance.error < 1e-3 * distance.value


@pytest.mark.parametrize("seed", range(24))
def test_samples_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    d, r, scale = seed % 3 + 1, [1, 0.7, 0.5, 0.1][seed % 4], 10 ** rng.uniform(-20, 20)
    a, b = (scale * rng.standard_t(2, (rng.choice([1, 12, 40, 60]), d)) for _ in range(2))
    if seed % 2:
        a, b = (scale * np.round(s / scale) for s in (a, b))
    truth = pytest.approx(assignment(a, b, r), rel=1e-9, abs=0)
    assert es.wasserstein(a, b, r) == truth
    assert es.wasserstein(b, a, r) == truth
    assert es.wasserstein(a, a[::-1], r) == 0


def test_line_samples_match_scipy_and_the_general_solver():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal(30_001), rng.exponential(size=7_000)
    assert es.wasserstein(a, b) == pytest.approx(stats.wasserstein_distance(a, b), rel=1e-12)
    a, b = a[:301], a[301:700]
    general = transport.between_samples(a[:, None], b[:, None], 0.25)
    assert es.wasserstein(a, b, 0.25) == pytest.approx(general, rel=1e-9)


def test_sorting_is_not_optimal_below_one():
    assert es.wasserstein([0, 1], [1, 2], 0.5) == pytest.approx(np.sqrt(2) / 2)


def test_close_laws_in_the_plane():
    distance = wasserstein_estimate(plane_normal(), plane_normal(1.01))
    assert_covers(distance, 0.01 * np.sqrt(np.pi / 2), 0.01)


@pytest.mark.parametrize("r", [1, 0.5])
def test_plane_law_to_two_points(r):
    # By symmetry each point takes its own half of the plane.
    x, y = np.meshgrid(np.arange(0.005, 8, 0.01), np.arange(0.005, 8, 0.01))
    truth = 4e-4 * np.sum(np.hypot(x - 1, y) ** r * stats.norm.pdf(x) * stats.norm.pdf(y))
    assert_covers(wasserstein_estimate(plane_normal(), [[-1, 0], [1, 0]], r), truth, 2e-3)


@pytest.mark.parametrize(
    ("a", "b", "r", "reason"),
    [([0], [1], r, "0 < r ≤ 1") for r in (0, 2, np.nan, "1", True)]
    + [
        ([0, np.nan], [1], 1, "NaN"),
        ([0], [np.inf], 1, "NaN or inf"),
        ([], [1], 1, "empty"),
        ([0], [[1, 2]], 1, "variable"),
        (np.zeros(20_001), [1], 0.5, "20,000"),
        (np.zeros((5_001, 2)), np.ones((5_000, 2)), 1, "25,000,000"),
    ],
)
def test_bad_input_is_refused(a, b, r, reason):
    with pytest.raises(es.ErgosdeError, match=reason):
        es.wasserstein(a, b, r)


def test_sample_too_large_for_a_plane_law_is_refused():
    with pytest.raises(es.ErgosdeError, match="5,000"):
        es.wasserstein(plane_normal(), np.zeros((5_001, 2)))


def test_iteration_cap_is_a_failure(monkeypatch):
    monkeypatch.setattr(transport, "MAX_PIVOTS", 5)
    with pytest.raises(es.ErgosdeError, match="before the optimum"):
        es.wasserstein(*np.random.default_rng(0).random((2, 50, 2)))


def test_a_monte_carlo_distance_is_the_mean_over_samples_with_its_error():
    points = [0, 0.5, 1, 2]
    found = sample_distances(np.repeat(points, 1000)[:, None], normal(), [0.5])
    exact = [stats.norm.expect(lambda x, at=at: abs(x - at) ** 0.5) for at in points]
    assert found["sampled"].item() == pytest.approx(np.mean(exact), rel=1e-3)
    assert 0 < found["sampled_error"].item() - stats.sem(exact) < 0.01 * np.mean(exact)


@pytest.mark.parametrize("r", [0.5, 0.25])
def test_the_error_of_a_monte_carlo_distance_covers_its_quick_transport(r):
    part = np.random.default_rng(0).normal(size=(1000, 1))
    found = sample_distances(np.tile(part, (4, 1)), normal(), [r])
    error = abs(found["sampled"].item() - es.wasserstein(part, normal(), r))
    assert error <= found["sampled_error"].item() < 0.011 * found["sampled"].item()


def test_clusters_far_apart_are_matched_exactly():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 200, 2))
    c, d = c + 1e12, d + 1e12
    apart = (es.wasserstein(a, b) + es.wasserstein(c - 1e12, d - 1e12)) / 2
    assert es.wasserstein(np.vstack([a, c]), np.vstack([b, d])) == pytest.approx(apart, rel=1e-9)
