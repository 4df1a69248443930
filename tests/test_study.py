import numpy as np
import pytest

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
    assert summary["mean_se"][0] == pytest.approx((0.5 / 16384) ** 0.5, rel=0.3)
    bias = 1 / (2 + STEPS[-1] / 16) - 1 / 2
    assert summary["covariance_bias"][0][0] == pytest.approx(bias, rel=0.1)
    exact = [(2 / np.pi) ** 0.5 * (0.5**0.5 - (2 + h) ** -0.5) for h in STEPS]
    assert [row["w1"] for row in summary["steps"]] == pytest.approx(exact, rel=1e-3)
    assert summary["largest_step"] == max(
        h for h, w in zip(STEPS, exact, strict=True) if w < 0.01 * 0.5**0.5
    )
    for key in "wasserstein_order", "strong_order", "approach_rate":
        assert summary[key]["low"] < 1 < summary[key]["high"] < 1.3
    assert summary["contraction_rate"]["estimate"] == pytest.approx(32 * np.log(1 + 1 / 32))
    # The shift 4 exp(-t) falls to the test's resolution, in units of the peak density, near here.
    assert summary["burn_in"] == pytest.approx(
        np.log(4 * np.pi**-0.5 / summary["resolution"]), rel=0.3
    )


def test_an_infinite_variance_is_not_given_as_a_number():
    model = scalar("-x/4", "sqrt(1 + x^2)")
    summary = study(model, [[1]], [1 / 16], 16, paths=256).summary
    assert summary["stationary"] and summary["covariance"] is None and summary["mean_se"] is None
    assert "infinite variance" in " ".join(answers(summary)["What is its invariant law?"])
    assert summary["wasserstein_order"] is None and summary["wasserstein_order_reason"]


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


def test_the_results_are_the_same_in_memory_and_in_shards(tmp_path):
    model = es.Model(list("xyz"), ["1 - x^3", "x - y", "y - z"], [1, "x/4", 0.5])
    whole, split = (
        study(model, [[1, 1, 1]], [1 / 4], 2, paths=5000, seeds=[1, 2], **keys)
        for keys in ({}, {"out": tmp_path, "shard_work": 3 * 10**5})
    )
    assert len(list(tmp_path.rglob("*-of-*.nc"))) > 10 and whole.summary == split.summary
    for name in "rates", "settling":
        assert whole.data(name).equals(split.data(name))
