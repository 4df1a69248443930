from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from studies import laws_for, plan_for, run_study, stored

import ergosde as es
from ergosde.estimates.batches import BATCHES, LineDistance
from ergosde.estimates.fits import fit_order
from ergosde.paper.claims.theory import theory_claims
from ergosde.report.answers import answers, with_error
from ergosde.simulation import store
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.longrun.settling import assess_settling, ks_on_lines
from ergosde.study.pilot import run_pilot

STEPS = [1 / 4, 1 / 8, 1 / 16, 1 / 32]


def scalar(drift, diffusion, **keys):
    return es.Model(variables="x", drift=drift, diffusion=diffusion, **keys)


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
    ("drift", "diffusion", "starts", "verdict"),
    [
        ("-x", 1, [3, -3], "stationary"),
        (0, 1, [0], "unsettled"),
        ("-x/1000", 1, [0], "unsettled"),
        (1, 0, [0], "unsettled"),
        ("-x/2", 1e-9, [1], "unsettled"),
        ("x - x^3", 0.2, [1, -1], "starts_differ"),
        ("x - x^3", 0.2, [1], "trapped"),
        ("-x", "x", [1, -2], "point"),
        ("1 - x", 0, [0], "point"),
        ("x^2", 1, [0], "failed"),
        ("x^3 - x", 1, [0.1], "failed"),
    ],
)
def test_verdicts(tmp_path, drift, diffusion, starts, verdict):
    model = scalar(drift, diffusion)
    plan = plan_for(model, [[x] for x in starts], [1 / 16], 16)
    law = es.stationary_law(model, 1 / 16) if verdict in ("stationary", "trapped") else None
    result = assess_settling(model, [stored(tmp_path, each) for each in plan.settling], law)
    assert result.attrs["verdict"] == verdict


@pytest.mark.parametrize(("drift", "rate"), [("-1e8*(x - 5)", 1e8), ("-1e-4*x", 1e-4)])
def test_the_pilot_finds_the_scales_of_a_model(drift, rate):
    chosen = run_pilot(scalar(drift, 1))
    assert 0.25 <= chosen["steps"][0] * rate <= 0.5 and 8 <= chosen["t_end"] * rate <= 64
    assert 4 < np.ptp(chosen["starts"]) * (2 * rate) ** 0.5 < 10


def test_the_pilot_waits_for_a_slow_variable_beside_a_fast_one():
    model = es.Model(variables=["x", "y"], drift=["y - x", "-100*y"], diffusion=[0.5, "sqrt(200)"])
    deviation = (1 / 8 + 1 / 101) ** 0.5  # From the Lyapunov equation.
    assert 4 < np.ptp(np.array(run_pilot(model)["starts"])[:, 0]) / deviation < 10


def test_the_pilot_starts_in_both_of_two_separate_wells():
    assert np.prod(run_pilot(scalar("x - x^3", 0.1))["starts"]) < 0


@pytest.mark.parametrize(
    ("drift", "diffusion", "starts", "t_end", "verdict"),
    [
        (["y", "-x"], [[0], [1]], [[0, 0]], 512, "no_law"),
        (["y", "-x", "-z"], [0, 1, 1], [[0, 0, 0]], 512, "step_dependent"),
        (["x^3 - x"], [0.22], [[0.3]], 16, "no_law"),
        (["-4*x*(x - 1)*(x - 2) - 0.1"], [0.33], [[0.3]], 8, "trapped"),
        (["1 - x"], ["0.1*x"], [[1e4]], 10, "unsettled"),
        (["1 - x", "1 - y", "1 - z"], ["x/9", "y/9", "z/9"], [[1e4] * 3], 10, "unsettled"),
        (["-x", "-y"], [[1], [2]], [[1, 0], [0, 1]], 24, "stationary"),
        (["y - x", "x - y"], [[1], [-1]], [[0.3, 0.7], [0.9, 0.1]], 16, "stationary"),
        (["-x", "-y"], ["x", 1], [[1, 1], [2, -1]], 24, "stationary"),
    ],
)
def test_verdicts_that_steady_ensembles_alone_would_get_wrong(
    tmp_path, drift, diffusion, starts, t_end, verdict
):
    model = es.Model(variables=list("xyz"[: len(drift)]), drift=drift, diffusion=diffusion)
    summary = run_study(
        tmp_path, model, plan_for(model, starts, [1 / 16], t_end, paths=512)
    ).summary
    assert summary["verdict"] == verdict
    assert summary["stationary"] == (verdict == "stationary") == (summary["mean"] is not None)


@pytest.mark.parametrize(
    ("model", "verdict", "remedy", "variance"),
    [
        (scalar("1 - x", "1.2*sqrt(x)", domain={"x": [0, "inf"]}), "failed", "max(x, 0)", 0.72),
        (scalar("(1 - x)/50", 1), "unsettled", "longer t_end", 25),
    ],
)
@pytest.mark.filterwarnings("ignore:.*loses paths")
def test_a_law_that_the_simulation_misses_is_not_denied(tmp_path, model, verdict, remedy, variance):
    summary = run_study(tmp_path, model, plan_for(model, [[1]], [1 / 16], 8, paths=256)).summary
    assert (summary["verdict"], summary["stationary"], summary["mean"]) == (verdict, False, None)
    assert summary["exact_covariance"][0][0] == pytest.approx(variance)
    text = answers(summary)
    assert text["Does it settle?"][0].startswith("Not in this simulation. The SDE has an invariant")
    assert remedy in text["Does it settle?"][0]
    assert f"Fokker–Planck equation: {variance}, to" in text["What is its invariant law?"][1]


def test_chaos_gives_no_strong_order_and_no_extrapolated_step(tmp_path):
    drift = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]
    model = es.Model(variables=["x", "y", "z"], drift=drift, diffusion=[8, 8, 8])
    plan = plan_for(model, [[5, 7, 18]], [2**-6, 2**-7, 2**-8], 24, paths=256, settle_paths=2048)
    summary = run_study(tmp_path, model, plan).summary
    assert summary["verdict"] == "stationary"
    assert summary["strong_order"] is None and "chaos" in summary["strong_order_reason"]
    assert summary["largest_step"] is None and "would do" not in summary["largest_step_reason"]


def test_a_variable_may_collapse_while_another_keeps_a_law(tmp_path):
    model = es.Model(variables=["x", "y"], drift=["-x", "1 - y + x"], diffusion=[0, 1])
    chosen = run_pilot(model)
    plan = plan_for(model, chosen["starts"], [1 / 16], chosen["t_end"])
    result = assess_settling(model, [stored(tmp_path, each) for each in plan.settling], None)
    assert result.attrs["verdict"] == "stationary"
    assert result["collapsed"].values.tolist() == [True, False]
    assert result["burn_in"].min() > np.log(100)


def test_a_study_of_ornstein_uhlenbeck_gives_the_closed_forms(tmp_path):
    model = scalar("2 - x", 1)
    study = run_study(tmp_path, model, plan_for(model, [[6], [-2]], STEPS, 16, paths=16384))
    summary = study.summary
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


def test_an_infinite_variance_is_not_given_as_a_number(tmp_path):
    model = scalar("-x/4", "sqrt(1 + x^2)")
    summary = run_study(tmp_path, model, plan_for(model, [[1]], [1 / 16], 16, paths=256)).summary
    assert summary["stationary"] and summary["covariance"] is None and summary["mean_se"] is None
    assert "infinite variance" in " ".join(answers(summary)["What is its invariant law?"])
    assert summary["wasserstein_order"] is None and summary["wasserstein_order_reason"]


def test_failed_paths_are_counted_and_reach_no_statistic(tmp_path):
    model = scalar("1 - x", "0.8*sqrt(x)")
    plan = plan_for(model, [[1]], [1 / 8], 4, paths=2000, schemes=["bem", "euler"])
    runs, reference = (
        [stored(tmp_path, e) for e in part(1 / 8)] for part in (plan.coarse, plan.reference)
    )
    result = compare_with_reference(runs, reference).sel(scheme="euler")
    x, y = (each.read(each.paths, -1)[:, 0] for each in (runs[1], reference[0]))
    both = ~np.isnan(x + y)
    assert result["failed"] == np.isnan(x).sum() > 0 and result["pairs"] == both.sum()
    assert result["mean"].item() == pytest.approx(x[both].mean())
    assert result["covariance"].item() == pytest.approx(x[both].var())
    assert result["upper"].item() == pytest.approx(abs(x - y)[both].mean())


def test_the_analysis_does_not_depend_on_the_sharding(tmp_path, example2):
    plan = plan_for(example2, [[5, 5]], [1 / 4], 2, paths=5000, seeds=[1, 2])
    whole, split = (
        compare_with_reference(
            *(
                [stored(tmp_path / str(work), e, work) for e in part(1 / 4)]
                for part in (plan.coarse, plan.reference)
            )
        )
        for work in (10**9, 10**5)
    )
    assert len(list((tmp_path / "100000").rglob("*.nc"))) > 20 and whole.identical(split)


@pytest.fixture(scope="module")
def verdicts(example1, tmp_path_factory):
    steps = [1 / 16, 1 / 32, 1 / 64]
    laws, plan = laws_for(example1, steps), plan_for(example1, [[5], [-5]], steps, 8, paths=16384)

    def judge():
        study = run_study(tmp_path_factory.mktemp("study"), example1, plan, laws)
        return {row["id"]: row["verdict"] for row in theory_claims("x", "Example", study)}

    return judge


def test_a_sound_solver_fails_only_the_assumptions(verdicts):
    assert [key for key, word in verdicts().items() if word == "not supported"] == ["assumptions.x"]


@pytest.mark.parametrize(
    ("fault", "red"),
    [
        (
            lambda run: replace(run, model=run.model | {"diffusion": ["1.2*x^2"]}),
            ["scheme", "theorem4.1", "theorem4.2", "theorem4.3-r1"],
        ),
        (lambda run: replace(run, ratio=1), ["theorem4.2"]),
        (lambda run: replace(run, scheme="euler"), ["lemma2.1"]),
    ],
    ids=["noise too strong", "noise not shared", "explicit"],
)
def test_a_broken_solver_turns_claims_red(verdicts, monkeypatch, fault, red):
    sound = store.integrate
    monkeypatch.setattr(
        store, "integrate", lambda run, *rest, **keys: sound(fault(run), *rest, **keys)
    )
    found = verdicts()
    assert {key: found[f"{key}.x"] for key in red} == dict.fromkeys(red, "not supported")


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
