"""The K-S test along a path: level and power by simulation, and the warning that points to it."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, signal, stats

import ergosde as es

pytestmark = pytest.mark.filterwarnings("error::ergosde.errors.ErgosdeWarning")


class Normal:
    dimension = 1
    cdf = staticmethod(stats.norm.cdf)


class Plane(Normal):
    dimension = 2


def autoregressive(count, n, correlation):
    """Stationary series with the standard normal law, in rows."""
    noise = np.random.default_rng(0).normal(size=(count, n))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def oscillating(count, n, damping):
    """An underdamped oscillator's position, with the standard normal law and 12.6 values a turn."""
    rng, step = np.random.default_rng(0), linalg.expm(np.array([[0, 1], [-1, -damping]]) / 2)
    noise = np.linalg.cholesky(np.eye(2) - step @ step.T)
    states = [rng.normal(size=(2, count))]
    for _ in range(n - 1):
        states.append(step @ states[-1] + noise @ rng.normal(size=(2, count)))
    return np.array(states)[:, 0].T


def with_a_weak_slow_mode(count, n):
    fast = np.random.default_rng(1).normal(size=(count, n))
    return 0.3 * autoregressive(count, n, 0.99) + np.sqrt(0.91) * fast


def rejected(series, others):
    """The share of the series that the test rejects at 5%."""
    others = others if isinstance(others, np.ndarray) else [others] * len(series)
    pairs = zip(series, others, strict=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too short for its own memory")
        results = [es.ks_test(a, b, dependent=True, permutations=199) for a, b in pairs]
    return np.mean([result.pvalue <= 0.05 for result in results])


def most_by_chance(count):
    return stats.binom.ppf(0.999, count, 0.05) / count


@pytest.mark.parametrize(
    ("draw", "shift"),
    [
        (lambda count: autoregressive(count, 200, 0), 0.5),
        (lambda count: autoregressive(count, 60, 0.5), 1.5),
        (lambda count: autoregressive(count, 2000, 0.95), 0.75),
        (lambda count: oscillating(count, 1000, 0.05), 0.5),
        (lambda count: with_a_weak_slow_mode(count, 3000), 0.75),
    ],
    ids=["independent", "short", "slow", "oscillating", "two scales"],
)
def test_level_and_power(draw, shift):
    series = draw(120)
    assert rejected(series, Normal()) <= most_by_chance(120)
    assert rejected(series[:30] + shift, Normal()) >= 0.8


def test_two_series_of_unequal_lengths():
    series = autoregressive(200, 3000, 0.9)
    a, b = series[:100], series[100:, :1000]
    assert rejected(a, b) <= most_by_chance(100)
    assert rejected(a[:30], b[:30] + 1) >= 0.8
    result = es.ks_test(a[0], b[0], dependent=True)
    assert result.statistic == pytest.approx(stats.ks_2samp(a[0], b[0]).statistic)
    assert es.ks_test(a[0], a[0], dependent=True).pvalue == 1
    assert es.ks_test(a[0], b[0] + 100, dependent=True).pvalue == 0.001


@pytest.mark.slow
def test_a_dozen_hops_between_two_wells():
    model = es.Model("x", "x - x^3", 0.5)
    law = es.stationary_law(model)
    paths = es.simulate(model, law.sample(400), 0.01, 500, paths=400, save_every=10)
    series = paths["state"].values[1:, :, 0].T
    assert rejected(series, law) <= 0.08
    assert rejected(series - np.sqrt(law.cov()[0, 0]) / 2, law) >= 0.95


@pytest.mark.parametrize("n", [40, 129, 5000])
@pytest.mark.parametrize("decimals", [1, 12], ids=["ties", "distinct"])
def test_the_statistic_is_the_plain_one(n, decimals):
    for x in autoregressive(10, n, 0).round(decimals):
        result = es.ks_test(x, Normal(), dependent=True)
        assert result.statistic == pytest.approx(es.ks_test(x, Normal()).statistic, abs=1e-15)


def test_the_result_is_seeded_and_the_same_from_either_side():
    (x,) = autoregressive(1, 2000, 0.8)
    result = es.ks_test(x, Normal(), dependent=True)
    assert result == es.ks_test(Normal(), x, dependent=True) and "studentised" in result.method
    assert len({es.ks_test(x, Normal(), dependent=True, seed=k).pvalue for k in range(4)}) > 1
    one_path = xr.DataArray(x[:, None, None], dims=["time", "path", "variable"])
    assert es.ks_test(one_path, Normal(), dependent=True) == result
    assert es.ks_test(x + 100, Normal(), dependent=True).pvalue == 0.001


def test_the_effective_size_is_that_of_the_indicators():
    levels, lags = np.arange(1, 40) / 40, np.arange(1, 150)
    q = stats.norm.ppf(levels)
    # The covariance of 1{X ≤ q} and 1{Y ≤ q} is the integral of the joint density over ρ.
    angle = np.arcsin(0.9**lags)[:, None, None] * (np.arange(50)[:, None] + 0.5) / 50
    covariance = np.arcsin(0.9**lags) @ np.exp(-(q**2) / (1 + np.sin(angle))).mean(axis=1)
    truth = 10_000 / (1 + covariance.sum() / np.pi / np.sum(levels * (1 - levels)))
    series = autoregressive(20, 10_000, 0.9)
    found = [es.ks_test(x, Normal(), dependent=True).effective_size for x in series]
    assert np.median(found) == pytest.approx(truth, rel=0.3)


@pytest.mark.parametrize(
    "x",
    [[0.3], [0.3, -1, 2], np.zeros(500), np.linspace(-2, 2, 500), autoregressive(1, 999, 0.999)[0]],
    ids=["one", "three", "constant", "sorted", "one correlation time"],
)
def test_a_series_too_short_for_its_memory_gets_no_verdict(x):
    with pytest.warns(es.ErgosdeWarning, match="too short for its own memory") as caught:
        result = es.ks_test(x, Normal(), dependent=True)
    assert np.isnan(result.pvalue) and result.statistic > 0 and caught[0].filename == __file__


def test_many_turns_at_nearly_one_amplitude_are_too_short_too():
    series = oscillating(60, 600, 0.005)
    assert rejected(series, Normal()) <= most_by_chance(60)


def test_a_series_that_repeats_exactly_has_a_pvalue():
    assert es.ks_test(np.tile([1.0, 2.0], 512), Normal(), dependent=True).pvalue == 0.001


@pytest.mark.parametrize(
    ("a", "b", "dependent", "message"),
    [
        (np.ones((50, 2)), np.ones((50, 2)), True, "each variable on its own"),
        (np.ones(50), Plane(), True, "one dimension only"),
        (xr.DataArray(np.ones((50, 3)), dims=["time", "path"]), Normal(), True, "3 paths"),
        ([1, np.nan], Normal(), True, "NaN"),
        ([1], [2], "yes", "True or False"),
    ],
)
def test_bad_calls_are_refused(a, b, dependent, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.ks_test(a, b, dependent=dependent)


def test_dependent_values_without_the_flag_get_a_warning():
    x, y = autoregressive(2, 300, 0.7)
    free = np.random.default_rng(0).normal(size=(300, 2))
    for a, b in (x, Normal()), (free[:, 0], y), (np.column_stack([free[:, 0], x]), free):
        with pytest.warns(es.ErgosdeWarning, match="dependent=True") as caught:
            assert es.ks_test(a, b, permutations=9).effective_size is None
        assert len(caught) == 1 and caught[0].filename == __file__


def test_other_samples_get_no_warning():
    rng = np.random.default_rng(0)
    x, two_neighbours = np.sort(rng.normal(size=1000)), np.zeros(1000)
    two_neighbours[500:502] = 1
    drawn = es.stationary_law(es.Model("x", "x - x^3", 0.5)).sample(1000)
    tiny = [1, 2, 3, 5, 4, 6, 7, 8]
    for sample in x, x[::-1], x.round(), np.ones(99), two_neighbours, drawn, tiny, [0]:
        es.ks_test(sample, Normal())
    for sample in rng.normal(size=(200, 50)):
        es.ks_test(sample, Normal())
