"""What is printed or drawn claims no more than was measured."""

from pathlib import Path

import numpy as np
import pytest

import ergosde as es
from ergosde.estimates import tails
from ergosde.plots import density, evolution, parts, sweep

STORED = Path(__file__).parents[1] / "fixtures" / "format1"


@pytest.fixture(scope="module")
def result():
    return es.run_study(es.Model("x", "2 - x", 1), steps=[1 / 8], paths=256, settle_paths=8192)


def test_a_shoulder_is_no_heavy_tail_and_a_power_law_is():
    rng = np.random.default_rng(0)
    shoulder = rng.normal(size=2**15) + 8 * (rng.random(2**15) < 0.007)
    assert tails.tail_index(shoulder, 327).value < 4 < tails.outer_index(shoulder).value
    found = [tails.outer_index(rng.standard_t(3, 2**15)).value for _ in range(100)]
    assert np.median(found) == pytest.approx(3, rel=0.1) and np.mean(np.less(found, 4)) > 0.9


@pytest.mark.slow
def test_jansen_and_rits_tails_are_light():
    drift = [
        *"uvw",
        "1625/(1 + exp(0.56*(6 - y + z))) - 200*u - 1e4*x",
        "325*(220 + 540/(1 + exp(0.56*(6 - 135*x)))) - 200*v - 1e4*y",
        "185625/(1 + exp(0.56*(6 - 33.75*x))) - 100*w - 2500*z",
    ]
    model = es.Model(list("xyzuvw"), drift, {"u": 0.01, "v": 2000, "w": 1})
    found = es.run_study(model)
    assert found.verdict == "stationary" and found.data("settling")["tail_index"] > 6


@pytest.mark.slow
def test_the_burn_in_is_bracketed_by_the_tests(result):
    settling, answer = result.data("settling"), result.answer
    low, high = answer["burn_in_low"], answer["burn_in"]
    passed = (settling["pvalue"] > settling.attrs["test_level"]).all("start")
    assert passed.sel(time=slice(low, None)).values.tolist()[:2] == [False, True]
    texts = [text.get_text() for text in result.plot("settling").legends[0].get_texts()]
    first, last = map(float, next(t for t in texts if "Burn" in t).split("= ")[1].split(" to "))
    assert 0.9 * low < first <= low and high <= last < 1.1 * high


@pytest.mark.parametrize(
    ("ends", "text"),
    [((2.0, 2.378), "2 to 2.4"), ((0.1 + 0.2, 0.3), "0.3"), ((None, 1234.0), "1300")],
)
def test_a_bracket_is_rounded_outwards(ends, text):
    from ergosde.answers.first import bracket

    assert bracket(*ends) == text


@pytest.mark.slow
def test_bars_are_95_percent_intervals(result):
    def half_widths(axis):
        return np.array([np.ptp(bar[:, 1]) / 2 for bar in axis.collections[0].get_segments()])

    errors = result.data("settling")["moment_se"].sel(power=2).values[1:]
    assert half_widths(result.plot("approach").axes[2]) == pytest.approx(1.96 * errors)
    error = result.summary["steps"][0]["strong_error_se"]
    assert half_widths(result.plot("strong").axes[0]) == pytest.approx([1.96 * error])


def test_paths_that_have_not_mixed_are_not_drawn_as_the_law():
    settling = es.open_study(STORED / "study2d").data("settling")
    settling = settling.assign_attrs(simulation_settled=0)
    assert density.density(settling.drop_vars("exact", errors="ignore")).is_note
    assert parts.phases(settling.assign(phase_density=0)).is_note
    assert parts.regimes(settling.assign(regime_density=0)).is_note
    assert not evolution.settling(settling).is_note


def test_a_computed_law_is_drawn_whole_where_the_paths_have_not_mixed():
    from ergosde.study.longrun.densities import estimate_densities
    from ergosde.study.longrun.times import Judged

    model = es.Model("x", "x - x^3", 0.2)
    found = es.run_study(model, starts=[1], steps=[1 / 8], t_end=8, settle_paths=8192)
    runner, graph = found._source._runner, found._source._graph
    runs = [Judged(runner.value(each)) for each in graph.long_runs.starts]
    data = estimate_densities(runs, es.stationary_law(model), settled=False)
    (axis,) = density.density(data.assign_attrs(stationary=1, simulation_settled=0)).axes
    x, y = axis.lines[0].get_data()
    assert not axis.patches and np.trapezoid(y, x) == pytest.approx(1, abs=0.003)


def test_a_sweeps_figure_marks_an_infinite_variance():
    row = {"parameter": "a", "value": 1, "observables": {}, "stationary": True}
    row |= {"verdict": "stationary", "mean": [0], "mean_se": [0.1], "covariance": None}
    means, variances = sweep.draw_sweep([row | {"covariance_refusal": "infinite"}], ["x"]).axes
    assert [text.get_text() for text in variances.get_legend().get_texts()] == ["x", "Infinite"]
    assert len(means.get_legend().get_texts()) == 1


def test_a_step_may_be_a_share_of_a_swept_delay():
    from ergosde.study.project import Project

    study = {"steps": ["tau/4"], "sweep": {"tau": [0.3, 0.7]}}
    model = es.Model("x", "-x(t - tau)", 1, {"tau": 1}, study=study)
    Project({}, models=[model])
    with pytest.raises(es.ErgosdeError, match=r"with tau = 0\.3: The delay"):
        Project({"steps": [0.25]}, models=[model])
