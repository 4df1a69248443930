"""Thresholds, grids and peaks, against limits that are known in closed form."""

import math

import numpy as np
import pytest

import ergosde as es
from ergosde.answers.summary import SweepPoint
from ergosde.study.peaks import peaks_of_law, peaks_of_sample
from ergosde.study.summary import changes
from ergosde.study.sweep import study_at
from ergosde.study.threshold import bisect, find_threshold

SMALL = {"paths": 64, "settle_paths": 8192, "steps": [1 / 8], "t_end": 32}
LINEAR = es.Model("x", "a*x", 1, {"a": -1})


def words(result):
    return " ".join(result.describe().split())


@pytest.mark.slow
def test_a_threshold_is_in_the_summary_and_in_words():
    result = es.run_study(LINEAR, threshold={"a": [1, -1]}, **SMALL)
    found = result.summary["threshold"]
    assert -0.002 < found["low"] < 0 < found["high"] < 0.002
    assert (found["parameter"], found["below"], found["above"]) == ("a", "stationary", "unsettled")
    assert f"between a = {found['low']:g} and {found['high']:g}" in words(result)


@pytest.mark.slow
def test_the_bracket_holds_the_sdes_limit_and_not_the_schemes():
    """With 64 steps in a period, BEM's own limit is 0.689."""
    look = {"every": "tau", "set": {"held": "x"}}
    model = es.Model(["x", "held"], ["x - 3*held", 0], {"x": 1}, {"tau": 1}, events={"look": look})
    found = find_threshold(model, "tau", [0.1, 1], None).threshold
    assert found.low < math.log(2) < found.high <= found.low + 0.02 * math.log(2)


@pytest.mark.slow
def test_a_population_survives_once_its_growth_beats_the_noise():
    model = es.Model("x", "a*x - x^3", "x", {"a": 1}, domain={"x": [0, "inf"]})
    found = find_threshold(model, "a", [-1, 2], None).threshold
    assert 0.4 < found.low < 0.5 < found.high < 0.6 and found.below == "point"


@pytest.mark.slow
def test_verdicts_bracket_a_limit_that_has_no_growth_rate():
    queue = es.Model("x", "a", 1, {"a": -1}, domain={"x": [0, "inf"]}, boundary={"x": "reflect"})
    found = find_threshold(queue, "a", [-1, 0.7], None).threshold
    assert -0.1 < found.low < 0 <= found.high < 0.1 and found.method == "verdicts"


@pytest.mark.slow
def test_ends_with_one_verdict_are_refused():
    result = es.run_study(LINEAR, threshold={"a": [-2, -1]}, **SMALL)
    assert result.summary["threshold"] is None
    assert "stationary at a = -2, and stationary at -1" in result.summary["threshold_reason"]
    assert "No threshold was found" in words(result)


def test_an_undecided_value_moves_neither_end():
    low, high = bisect(lambda x: None if 0.4 < x < 0.6 else x > 0.5, (0, 1), 0, 1e-3)
    assert 0.3 < low <= 0.4 and 0.6 <= high < 0.7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"threshold": {"a": [1]}}, "two different ends"),
        ({"threshold": {"a": [1, 1]}}, "two different ends"),
        ({"threshold": {"b": [0, 1]}}, "'b' is not a parameter"),
        ({"threshold": {"tau": [-1, 1]}}, "with tau = -1"),
        ({"sweep": {"a": [1], "tau": [-1]}}, "with a = 1 and tau = -1"),
        ({"sweep": {"a": [*range(40)], "tau": [*range(1, 41)]}}, "1,600 points"),
    ],
)
def test_bad_ends_and_grids_are_named(keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.run_study(es.Model("x", "-a*x(t - tau)", 1, {"a": 1, "tau": 1}), **keys)


@pytest.mark.slow
def test_noise_makes_a_second_peak_from_s_equal_to_2():
    keys = {"calculus": "stratonovich", "domain": {"x": [0, 1]}}
    model = es.Model("x", "1/2 - x", "s*x*(1 - x)", {"s": 1}, **keys)
    result = es.run_study(model, sweep={"s": [1, 2, 2.01, 3]}, **SMALL)
    assert [row["peaks"]["x"] for row in result.summary["sweep"]] == [1, 1, 2, 2]
    assert "number of peaks of x changes from 1 to 2 between s = 2 and 2.01" in words(result)
    assert result.plot("sweep").axes[-1].lines[0].get_ydata().tolist() == [1, 1, 2, 2]


@pytest.mark.slow
def test_a_grid_maps_where_the_variance_is_infinite():
    """It is finite if 2a > s²."""
    model = es.Model("x", "-a*x", "s*sqrt(1 + x^2)", {"a": 4, "s": 1})
    result = es.run_study(model, sweep={"a": [0.4, 1.5], "s": [0.5, 1]}, **SMALL)
    found = [
        (each["quantity"], each["parameter"], each["at"], each["below"], each["above"])
        for each in result.summary["sweep_changes"]
    ]
    assert found == [
        ("variance", "a", {"s": 1}, "infinite", "finite"),
        ("variance", "s", {"a": 0.4}, "finite", "infinite"),
    ]
    assert "With s = 1, the variance changes from infinite to finite" in words(result)
    cells = {bars.get_label(): bars for bars in result.plot("sweep").axes[1].containers}
    assert [bar.get_center().tolist() for bar in cells["Infinite"]] == [[0, 1]]


def test_an_unknown_point_is_passed_over():
    keys = dict.fromkeys(["mean", "mean_se", "covariance", "covariance_se", "law_evidence"])
    keys |= {"verdict_text": "", "stationary": False, "parameter": "a"}
    verdicts = {3: "unsettled", 1: "point", 2: "undecided"}
    (found,) = changes([SweepPoint(value=a, verdict=word, **keys) for a, word in verdicts.items()])
    assert (found.low, found.high) == (1, 3)


@pytest.mark.parametrize(
    ("model", "counts"),
    [
        (es.Model("x", -1, 1, domain={"x": [0, "inf"]}, boundary={"x": "reflect"}), [1]),
        (es.Model("x", "-sin(2*x)", 1, domain={"x": [0, "2*pi"]}, boundary={"x": "periodic"}), [2]),
        (es.Model(["x", "y"], ["x - x^3", "-y"], [1, 1]), [2, 1]),
    ],
)
def test_the_peaks_of_a_law_at_a_wall_on_a_circle_and_in_the_plane(model, counts):
    law = es.stationary_law(model)
    assert [peaks_of_law(law, i) for i in range(model.dimension)] == counts


def test_noise_in_a_sample_is_no_peak():
    rng = np.random.default_rng(0)
    for draw in rng.uniform, rng.normal, rng.standard_cauchy:
        assert {peaks_of_sample(draw(size=4096), False) for _ in range(50)} == {1}
    assert peaks_of_sample(rng.normal(size=4096) + rng.choice([-2, 2], 4096), False) == 2


@pytest.mark.slow
def test_samples_count_the_peaks_where_no_law_is_computed():
    model = es.Model(["x", "y", "z"], ["a*x - x^3", "-y", "-z"], [1, 1, 1], {"a": 1})
    found = study_at(model, "a", 1.5, None)
    assert (found.peaks, found.peaks_from) == ({"x": 2, "y": 1, "z": 1}, "samples")
