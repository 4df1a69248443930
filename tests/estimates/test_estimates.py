import numpy as np
import pytest
from scipy import stats

import ergosde as es
from ergosde.estimate import to_digits, with_error
from ergosde.estimates.batches import BATCHES, LineDistance
from ergosde.estimates.fits import fit_order
from ergosde.study.longrun.ks_tests import ks_on_lines


def line_distance(x, y):
    distance, batch = LineDistance(y[:4096]), np.arange(len(x)) % BATCHES
    distance.add(x, y, batch)
    return distance.result(np.bincount(batch).astype(float))


@pytest.mark.parametrize("seed", range(3))
def test_the_streamed_distance_is_scipys(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_t(3, (20_000, 1)) * 1.3 + seed / 10, rng.normal(size=(20_000, 1))
    exact = stats.wasserstein_distance(x[:, 0], y[:, 0])
    assert 0.998 * exact < line_distance(x, y)[0] <= exact * (1 + 1e-12)


def test_the_floor_and_the_standard_error_match_repeated_sampling():
    rng = np.random.default_rng(0)
    null, shifted = (
        np.array([line_distance(*rng.normal([[[s]], [[0]]], size=(2, 2048, 1))) for _ in range(60)])
        for s in (0, 1)
    )
    assert null[:, 2].mean() == pytest.approx(null[:, 0].mean(), abs=4 * stats.sem(null[:, 0]))
    assert shifted[:, 1].mean() == pytest.approx((2 / 2048) ** 0.5, rel=0.05)


def test_the_bounds_enclose_the_exact_distance_in_three_dimensions():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(640, 3))
    x = 1.2 * y + [0.5, 0, 0.2] + 0.3 * rng.normal(size=y.shape)
    assert (
        0.4 < line_distance(x, y)[0] <= es.wasserstein(x, y) <= np.linalg.norm(x - y, axis=1).mean()
    )


def test_the_projected_ks_test_is_scipys_and_holds_its_level():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(900, 1)).round(1), rng.normal(size=(700, 1)).round(1)
    assert ks_on_lines(a, b, np.eye(1))[0] == pytest.approx(
        stats.ks_2samp(a[:, 0], b[:, 0]).statistic
    )
    rejected = sum(
        ks_on_lines(*rng.normal(size=(2, 1000, 3)), np.eye(3))[1] < 0.05 for _ in range(600)
    )
    assert stats.binomtest(rejected, 600, 0.05).pvalue > 1e-3


@pytest.mark.parametrize(("bend", "noise"), [(0, 0.05), (2, 0.001), (-1, 0.02)])
@pytest.mark.parametrize("points", [4, 8])
def test_intervals_for_the_order_cover_it(bend, noise, points):
    h, rng, covered = 0.5 ** np.arange(3, 3 + points), np.random.default_rng(0), 0
    for _ in range(300):
        value = h**0.7 * (1 + bend * h) * (1 + noise * rng.normal(size=points))
        fit = fit_order(h, value, noise * value, h > 0)
        covered += fit.low <= 0.7 <= fit.high
    assert stats.binomtest(covered, 300, 0.95, alternative="less").pvalue > 1e-3
    assert fit_order(h, value, noise * value, h > 0.04) is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.566712, 0.00104, "0.5667 ± 0.0010"),
        (1234.5, 21, "1234 ± 21"),
        (3e-5, 0.02, "0.000 ± 0.020"),
    ],
)
def test_a_value_is_printed_to_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.6169681, 3e-14, "0.616968"),
        (0.6169681, 2e-5, "0.616968 ± 0.000020"),
        (1e-17, 2e-14, "0 ± 2e-14"),
    ],
)
def test_an_error_is_shown_only_if_it_reaches_the_digits_shown(value, error, text):
    assert to_digits(value, error) == text
