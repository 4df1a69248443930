import matplotlib
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov

import ergosde as es
from ergosde.report.answers import answers

STEPS = [1 / 4, 1 / 8, 1 / 16, 1 / 32]


def scalar(drift, diffusion, **keys):
    return es.Model(variables="x", drift=drift, diffusion=diffusion, **keys)


def study(model, starts, steps, t_end, **keys):
    keys = {"paths": 4096, "settle_paths": 8192} | keys
    return es.run_study(model, starts=starts, steps=steps, t_end=t_end, **keys)


def test_a_study_of_ornstein_uhlenbeck_gives_the_closed_forms():
    model = scalar("2 - x", 1)
    summary = study(model, [[6], [-2]], STEPS, 16, paths=16384).summary
    assert abs(summary["mean"][0] - 2) < 4 * summary["mean_se"][0]
    assert summary["mean_se"][0] < 1e-8 and summary["relaxation_rate"]["value"] == pytest.approx(1)
    weak = summary["weak"]["bem"]["variance of x"]
    gaps = np.subtract(weak["bias"], [1 / (2 + h) - 1 / 2 for h in STEPS])
    assert np.all(abs(gaps) < 4 * np.array(weak["bias_se"])) and weak["bias_se"][0] < 2e-3
    exact = [(2 / np.pi) ** 0.5 * (0.5**0.5 - (2 + h) ** -0.5) for h in STEPS]
    assert [row["w1"] for row in summary["steps"]] == pytest.approx(exact, rel=1e-3)
    assert summary["largest_step"] == max(
        h for h, w in zip(STEPS, exact, strict=True) if w < 0.01 * 0.5**0.5
    )
    for key in "wasserstein_order", "strong_order", "weak_order", "approach_rate":
        assert summary[key]["low"] < 1 < summary[key]["high"] < 1.3
    assert summary["contraction_rate"]["estimate"] == pytest.approx(32 * np.log(1 + 1 / 32))
    # The shift 4 exp(-t) falls to the test's resolution, in units of the peak density, near here.
    assert summary["burn_in"] == pytest.approx(
        np.log(4 * np.pi**-0.5 / summary["resolution"]), rel=0.3
    )


@pytest.mark.slow
def test_an_infinite_variance_is_not_given_as_a_number():
    model = scalar("-x/4", "sqrt(1 + x^2)")
    summary = study(model, [[1]], [1 / 16], 16, paths=256).summary
    assert summary["stationary"] and summary["covariance"] is None
    assert "infinite variance" in " ".join(answers(summary)["What is its invariant law?"])
    assert summary["wasserstein_order"] is None and summary["wasserstein_order_reason"]


@pytest.mark.slow
def test_failed_paths_are_counted_and_reach_no_statistic(tmp_path):
    model = scalar("1 - x", "0.8*sqrt(x)")
    found = study(model, [[1]], [1 / 8], 4, paths=2000, schemes=["euler"], out=tmp_path)
    result = found.data("rates").sel(scheme="euler", h=1 / 8)
    folders = [next(tmp_path.rglob(name)) for name in ("rate/euler/*/*/*", "reference/*/*/*/*")]
    x, y = (es.open_ensemble(folder)["state"][-1, :, 0].values for folder in folders)
    both = ~np.isnan(x + y)
    assert result["failed"] == np.isnan(x).sum() > 0 and result["pairs"] == both.sum()
    assert result["mean"].item() == pytest.approx(x[both].mean())
    assert result["covariance"].item() == pytest.approx(x[both].var())
    assert result["upper"].item() == pytest.approx(abs(x - y)[both].mean())


@pytest.mark.slow
def test_the_results_are_the_same_in_memory_and_in_shards(tmp_path):
    model = es.Model(list("xyz"), ["1 - x^3", "x - y", "y - z"], [1, "x/4", 0.5])
    whole, split = (
        study(model, [[1, 1, 1]], [1 / 4], 2, paths=5000, seeds=[1, 2], **keys)
        for keys in ({}, {"out": tmp_path, "shard_work": 3 * 10**5})
    )
    assert len(list(tmp_path.rglob("*-of-*.nc"))) > 10 and whole.summary == split.summary
    for name in "rates", "settling":
        assert whole.data(name).equals(split.data(name))


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """Three variables, whose means have no law to come from."""
    drift, observables = ["1 - x", "x - y", "y - z"], {"high": "x > 1.5", "product": "x*y"}
    model = es.Model(list("xyz"), drift, [1, 0, 0.5], observables=observables, name="chain")
    keys = {"starts": [[0, 0, 0], [3, 3, 3]], "steps": STEPS[:3], "t_end": 24, "paths": 512}
    keys |= {"schemes": ["euler"], "accuracy": 1e-3, "budget": 4e8, "settle_paths": 8192}
    out = tmp_path_factory.mktemp("chain")
    return (
        es.run_study(model, **keys),
        es.run_study(model, out=out, shard_work=1e7, **keys),
        out,
    )


@pytest.mark.slow
def test_moments_and_observables_in_three_dimensions(chain):
    summary = chain[0].summary
    slopes = np.eye(3, k=-1) - np.eye(3)
    known = solve_continuous_lyapunov(slopes, -np.diag([1, 0, 0.25]))
    assert np.all(abs(summary["covariance"] - known) <= 4 * np.array(summary["covariance_se"]))
    for name, value in ("high", stats.norm.sf(0.5**0.5)), ("product", 1 + known[0, 1]):
        found = summary["observables"][name]
        assert abs(found["value"] - value) < 2 * found["error"] <= 2e-3
    for scheme, sign in ("bem", 1), ("euler", -1):
        weak = summary["weak"][scheme]["variance of x"]
        assert weak["bias"] == pytest.approx([1 / (2 + sign * h) - 0.5 for h in STEPS[:3]], rel=0.1)


@pytest.mark.slow
def test_an_estimate_in_parts_has_the_same_value(chain):
    whole, split, out = chain
    sizes = [xr.load_dataset(file).sizes["path"] for file in out.rglob("means/*-of-*.nc")]
    assert np.count_nonzero(sizes) > 1
    for key in "observables", "mean", "covariance":
        assert whole.summary[key] == split.summary[key]


@pytest.mark.slow
def test_a_result_opens_prints_and_draws_without_touching_matplotlib(chain):
    before = dict(matplotlib.rcParams)
    opened = es.open_study(chain[2] / "results" / "chain")
    assert opened.summary == chain[1].summary and str(opened) == str(chain[1])
    assert {"density", "weak", "schemes"} <= set(opened.figures)
    assert opened.plot("weak").axes[0].get_title() == "high" and dict(matplotlib.rcParams) == before
    assert "<math" in opened._repr_html_() and "aligned" in opened.model._repr_latex_()
    with pytest.raises(es.ErgosdeError, match="Did you mean 'density'"):
        opened.plot("densty")


@pytest.mark.slow
def test_every_null_answer_has_its_reason():
    summary = study(scalar("-x", 1), [[0]], [1 / 2], 8, paths=64).summary
    nulls = [key for key, value in summary.items() if value is None and key != "law_evidence"]
    assert "contraction_rate" in nulls and all(summary[f"{key}_reason"] for key in nulls)


@pytest.mark.slow
def test_the_strong_order_is_what_was_measured():
    summary = study(scalar("1 - x", "0.1*x"), [[1]], STEPS, 8).summary
    assert summary["strong_order"]["low"] > 0.6 and "order ½" in summary["strong_order_caveat"]
