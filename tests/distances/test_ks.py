"""The K-S tests: statistics against direct counts, level and power by simulation."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from ergosde.distances import ks
from ergosde.distances.ks import ks_test
from ergosde.distances.samples import as_sample
from ergosde.errors import ErgosdeError


class Normal:
    dimension = 1
    cdf = staticmethod(stats.norm.cdf)


def counted(a, b):
    def largest(centres):
        return max(
            abs(np.all((a > c) == side, axis=1).mean() - np.all((b > c) == side, axis=1).mean())
            for c in centres
            for side in itertools.product([False, True], repeat=a.shape[1])
        )

    return (largest(a) + largest(b)) / 2


def correlated(rng, n, d):
    return rng.normal(size=(n, d)) + rng.normal(size=(n, 1))


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("decimals", [0, 12], ids=["ties", "distinct"])
def test_statistic_equals_a_direct_count(d, decimals):
    rng = np.random.default_rng(0)
    a, b = correlated(rng, 23, d).round(decimals), correlated(rng, 40, d).round(decimals)
    assert ks_test(a, b, permutations=1).statistic == pytest.approx(counted(a, b), abs=1e-14)


def test_both_algorithms_agree_and_a_constant_coordinate_changes_nothing():
    rng = np.random.default_rng(0)
    a, b = correlated(rng, 60, 2).round(1), correlated(rng, 45, 2).round(1)
    assert ks_test(a, b) == ks_test(*(np.pad(x, [(0, 0), (0, 1)]) for x in (a, b)))


def test_pvalue_is_within_its_error_of_complete_enumeration():
    points = np.random.default_rng(0).normal(size=(9, 2))
    points[:4] += 1
    scores = np.array(
        [
            counted(points[list(chosen)], np.delete(points, chosen, axis=0))
            for chosen in itertools.combinations(range(9), 4)
        ]
    )
    result = ks_test(points[:4], points[4:], permutations=9999)
    assert abs(result.pvalue - np.mean(scores >= scores[0] - 1e-12)) < 4 * result.pvalue_se
    assert result.pvalue_se < 0.0051


def test_seed_fixes_the_result_and_batching_does_not_change_it(monkeypatch):
    a, b = np.random.default_rng(0).normal(size=(2, 30, 2))
    whole = ks_test(a, b, seed=2**63)
    assert len({ks_test(a, b, seed=seed).pvalue for seed in range(4)}) > 1
    monkeypatch.setattr(ks, "_BATCH", 60 * 77)
    assert ks_test(a, b, seed=2**63) == whole


def test_values_by_hand():
    apart = ks_test([1, 2, 3], [4, 5, 6])
    assert (apart.statistic, apart.pvalue) == (1, pytest.approx(2 / 20))
    assert (apart.method, apart.pvalue_se) == ("two-sample, exact", None)
    assert ks_test([0.0], Normal()) == ks_test(Normal(), [0.0])
    assert ks_test([0.0], Normal()).statistic == 0.5
    assert ks_test(np.arange(10_001), np.arange(50)).method == "two-sample, asymptotic"
    same = ks_test(np.ones((5, 2)), np.ones((7, 2)))
    assert (same.statistic, same.pvalue) == (0, 1)


def null_pvalue(kind, rng):
    if kind == "law":
        return ks_test(rng.normal(size=50), Normal()).pvalue
    if kind == 1:
        return ks_test(rng.normal(size=101), rng.normal(size=150)).pvalue
    a, b = correlated(rng, 19, kind), correlated(rng, 24, kind)
    return ks_test(a, b, permutations=99, seed=int(rng.integers(2**32))).pvalue


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "runs"), [("law", 1000), (1, 1000), (2, 1000), (10, 400)])
def test_rejects_at_the_nominal_rate_under_the_null(kind, runs):
    rng = np.random.default_rng(0)
    pvalues = np.array([null_pvalue(kind, rng) for _ in range(runs)])
    for level in (0.05, 0.2):
        low, high = stats.binom.interval(0.999, runs, level)
        assert low <= np.count_nonzero(pvalues <= level) <= high


def test_heavy_ties_do_not_raise_the_rejection_rate():
    rng = np.random.default_rng(0)
    rejected = sum(
        ks_test(*rng.integers(3, size=(2, 20, 2)), permutations=99, seed=run).pvalue <= 0.05
        for run in range(400)
    )
    assert rejected <= stats.binom.ppf(0.999, 400, 0.05)


@pytest.mark.parametrize("d", [1, 2, 10])
def test_detects_a_shift(d):
    rng = np.random.default_rng(0)
    for _ in range(5):
        a, b = rng.normal(size=(2, 200, d))
        assert ks_test(a, b + 0.7, permutations=199).pvalue <= 0.01
        assert ks_test(b[:, 0] + 0.7, Normal()).pvalue <= 0.01


def test_detects_dependence_that_the_marginals_hide():
    # Correlations ±½ with equal marginals: a quadrant about 0 has mass ⅓ against ⅙.
    rng = np.random.default_rng(0)
    a, b = correlated(rng, 1000, 2), correlated(rng, 1000, 2) * [1, -1]
    assert ks_test(a, b, permutations=199).pvalue == 1 / 200


class Plane(Normal):
    dimension = 2


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (Normal(), Normal(), {}, "needs a sample"),
        (np.ones((3, 2)), Plane(), {}, "law.sample"),
        (np.ones((3, 2)), Normal(), {}, "one variable"),
        (np.ones((3, 2)), np.ones(3), {}, "same d"),
        ([1], [1, np.nan], {}, "b has NaN"),
        ([1], [2], {"permutations": 0}, "permutations"),
        ([1], [2], {"seed": 0.5}, "seed"),
        (np.ones((3, 65)), np.ones((3, 65)), {}, "at most 64"),
        (np.ones((10**4, 3)), np.ones((10**4, 3)), {}, "size limit"),
        (np.ones((9, 2)), np.ones((9, 2)), {"permutations": 10**9}, "size limit"),
    ],
)
def test_bad_calls_are_refused(a, b, options, message):
    with pytest.raises(ErgosdeError, match=message):
        ks_test(a, b, **options)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([], "empty"),
        ([[1, 2], [3]], "ragged"),
        (["1", "2"], "real numbers"),
        ([1j], "real numbers"),
        (None, "real numbers"),
        (3.0, "shape"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ma.array([1, 2], mask=[0, 1]), "1 masked"),
        ([[np.nan, np.inf], [0, 0], [1, -np.inf]], "2 of its 3"),
        (xr.DataArray(np.ones((2, 5)), dims=["time", "path"]), "2 times"),
        (xr.Dataset(), "dataset"),
    ],
)
def test_bad_samples_are_refused(x, message):
    with pytest.raises(ErgosdeError, match=message):
        as_sample(x, "x")


def test_labelled_samples_are_read_by_axis_name():
    values = np.arange(6).reshape(2, 1, 3)
    sample = as_sample(xr.DataArray(values, dims=["variable", "time", "path"]), "x")
    assert sample.dtype == np.float64
    np.testing.assert_array_equal(sample, values[:, 0].T)
    assert as_sample([1, 2, 3], "x").shape == (3, 1)
