import numpy as np
import pytest
import xarray as xr

import ergosde as es
from ergosde.estimates.scales import find_scales
from ergosde.report.answers import answers
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun.evidence import Evidence
from ergosde.study.longrun.verdict import TABLE, VERDICTS, Fact, decide
from ergosde.study.pilot import run_pilot


def scalar(drift, diffusion, **keys):
    return es.Model(variables="x", drift=drift, diffusion=diffusion, **keys)


def study(model, starts, steps, t_end, **keys):
    keys = {"paths": 4096, "settle_paths": 8192} | keys
    return es.run_study(model, starts=starts, steps=steps, t_end=t_end, **keys)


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
def test_verdicts(drift, diffusion, starts, verdict):
    model = scalar(drift, diffusion)
    assert study(model, [[x] for x in starts], [1 / 16], 16, paths=256).verdict == verdict


@pytest.mark.parametrize(("drift", "rate"), [("-1e8*(x - 5)", 1e8), ("-1e-4*x", 1e-4)])
def test_the_pilot_finds_the_scales_of_a_model(drift, rate):
    chosen = run_pilot(scalar(drift, 1))
    assert 0.25 <= chosen.steps[0] * rate <= 0.5 and 8 <= chosen.t_end * rate <= 64
    assert 4 < np.ptp(chosen.starts) * (2 * rate) ** 0.5 < 10


def test_the_pilot_waits_for_a_slow_variable_beside_a_fast_one():
    model = es.Model(variables=["x", "y"], drift=["y - x", "-100*y"], diffusion=[0.5, "sqrt(200)"])
    deviation = (1 / 8 + 1 / 101) ** 0.5  # From the Lyapunov equation.
    assert 4 < np.ptp(np.array(run_pilot(model).starts)[:, 0]) / deviation < 10


def test_the_pilot_starts_in_both_of_two_separate_wells(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.BUDGET", 1e8)
    assert np.prod(run_pilot(scalar("x - x^3", 0.1)).starts) < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "diffusion", "starts", "t_end", "verdict"),
    [
        (["y", "-x"], [[0], [1]], [[0, 0]], 512, "no_law"),
        (["y", "-x", "-z"], [0, 1, 1], [[0, 0, 0]], 512, "step_dependent"),
        (["x^3 - x"], [0.22], [[0.3]], 16, "metastable"),
        (["-4*x*(x - 1)*(x - 2) - 0.1"], [0.33], [[0.3]], 8, "trapped"),
        (["1 - x"], ["0.1*x"], [[1e4]], 10, "unsettled"),
        (["1 - x", "1 - y", "1 - z"], ["x/9", "y/9", "z/9"], [[1e4] * 3], 10, "unsettled"),
        (["-x", "-y"], [[1], [2]], [[1, 0], [0, 1]], 24, "stationary"),
        (["y - x", "x - y"], [[1], [-1]], [[0.3, 0.7], [0.9, 0.1]], 16, "stationary"),
        (["-x", "-y"], ["x", 1], [[1, 1], [2, -1]], 24, "stationary"),
    ],
)
def test_verdicts_that_steady_ensembles_alone_would_get_wrong(
    drift, diffusion, starts, t_end, verdict
):
    model = es.Model(variables=list("xyz"[: len(drift)]), drift=drift, diffusion=diffusion)
    summary = study(model, starts, [1 / 16], t_end, paths=512).summary
    assert summary["verdict"] == verdict
    assert (
        summary["stationary"]
        == (verdict in ("stationary", "metastable"))
        == (summary["mean"] is not None)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "verdict", "remedy", "variance"),
    [
        (scalar("1 - x", "1.2*x", domain={"x": [0, "inf"]}), "failed", "smaller steps", 18 / 7),
        (scalar("(1 - x)/50", 1), "unsettled", "longer t_end", 25),
    ],
)
@pytest.mark.filterwarnings("ignore:.*loses paths")
def test_a_law_that_the_simulation_misses_is_not_denied(model, verdict, remedy, variance):
    summary = study(model, [[1]], [1 / 4], 8, paths=256).summary
    assert (summary["verdict"], summary["stationary"], summary["mean"]) == (verdict, False, None)
    assert summary["exact_covariance"][0][0] == pytest.approx(variance)
    text = answers(summary)
    assert text["Does it settle?"][0].startswith("Not in this simulation. The SDE has an invariant")
    assert remedy in text["Does it settle?"][0]
    assert f"variance {variance:g}." in text["What is its invariant law?"][0]


@pytest.mark.slow
def test_chaos_gives_no_strong_order_and_no_extrapolated_step():
    drift = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]
    model = es.Model(variables=["x", "y", "z"], drift=drift, diffusion=[8, 8, 8])
    summary = study(model, [[5, 7, 18]], [2**-6, 2**-7, 2**-8], 24, paths=256).summary
    assert summary["verdict"] == "stationary"
    assert summary["strong_order"] is None and "chaos" in summary["strong_order_reason"]
    assert summary["largest_step"] is None and "would do" not in summary["largest_step_reason"]


@pytest.mark.slow
def test_a_variable_may_collapse_while_another_keeps_a_law():
    model = es.Model(variables=["x", "y"], drift=["-x", "1 - y + x"], diffusion=[0, 1])
    result = study(model, None, [1 / 16], None, paths=256).data("settling")
    assert result.attrs["verdict"] == "stationary"
    assert result["collapsed"].values.tolist() == [True, False]
    assert result["burn_in"].min() > np.log(100)


@pytest.mark.slow
def test_a_search_that_runs_out_of_budget_is_undecided_and_not_a_no(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.BUDGET", 1e8)
    model = es.Model(list("xyz"), ["-1e-7*x", "x - y", "-z"], [1e-4, 1, 1])
    result = es.run_study(model, paths=64, settle_paths=8192)
    assert (result.verdict, result.summary["stationary"]) == ("undecided", False)
    assert answers(result.summary)["Does it settle?"][0].startswith("Could not tell.")
    assert "study.t_end" in result.summary["verdict_text"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "verdict"), [(0, "unsettled"), ("x", "unsettled"), ("1 + x^2", "failed")]
)
def test_a_no_rests_on_paths_that_run_away(drift, verdict):
    assert es.run_study(scalar(drift, 1), paths=64, settle_paths=8192).verdict == verdict


@pytest.mark.slow
def test_a_horizon_that_proves_too_short_is_corrected(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.HORIZON", 0.5)
    model = es.Model(list("xyz"), ["y - x/8", "-y", "-z"], [1, 1, 1])
    summary = es.run_study(model, paths=64, settle_paths=8192).summary
    assert summary["simulation_settled"] and any("redone" in note for note in summary["notes"])


@pytest.mark.slow
def test_escapes_that_are_seen_give_the_lifetime():
    keys = {"domain": {"x": ["-inf", 2.2]}, "boundary": {"x": "absorb"}}
    summary = es.run_study(
        es.Model(list("xyz"), ["-x", "-y", "-z"], [1, 1, 1], **keys), paths=64
    ).summary
    law = es.stationary_law(scalar("-x", 1, **keys), quasi=True)
    assert summary["verdict"] in ("metastable", "failed") and not summary["lifetime_is_lower_bound"]
    assert abs(summary["lifetime"] - law.lifetime) < 2 * summary["lifetime_error"]


@pytest.mark.slow
def test_the_pilot_waits_for_a_slow_mode_that_every_variable_shares_with_a_fast_one():
    model = es.Model(["x", "y"], ["4000*(y - x) - x", "4000*(x - y) - y"], {"x": 1})
    found = find_scales(model)
    assert found.settled and found.sample.std(axis=0) == pytest.approx([8**-0.5] * 2, rel=0.1)


def test_a_bound_on_the_leak_is_no_evidence_of_an_early_escape():
    times = np.linspace(0, 10, 11)
    settling = xr.Dataset(
        {
            "failed": (("start", "time"), [0 * times]),
            "burn_in": 1.0,
            "degenerate": False,
            "scale": 1,
            "x0": (("start", "variable"), [[0.0]]),
        },
        {"time": times},
        {"finding": "stationary", "paths": 3000},
    )
    exact = xr.Dataset({"law_leak": 1e6}, attrs={"leak_is_bound": 1})
    found = Evidence(scalar("-x", 1), settling, LawRecord(exact), xr.Dataset(), None, [], None)
    assert decide(found.gather())[0] == "metastable"
    assert found.lifetime() == (pytest.approx(3000 * 5 / 3), None)  # The rule of three.


ROWS = [
    ("REDUCIBLE STEADY", "starts_differ", "reducible"),
    ("NEEDS_A_START STEADY", "undecided", "Give study.starts"),
    ("LEVELS_DIFFER STEADY", "starts_differ", "level set"),
    ("FREE_DIRECTION HORIZON_CHOSEN", "unsettled", "shift"),
    ("FREE_DIRECTION LOSES_PATHS", "failed", "Over 1%"),
    ("RUNS_AWAY STEADY", "unsettled", "attracts every start"),
    ("RUNS_AWAY LAW_RULED_OUT STEADY", "no_law", "no single solution"),
    ("LOSES_PATHS LAW_EXISTS STEPS_CHOSEN", "stationary", "the scheme loses paths"),
    ("LOSES_PATHS LAW_EXISTS STEADY", "failed", "Use smaller steps"),
    ("LOSES_PATHS STEPS_CHOSEN", "failed", "Over 1%"),
    ("COLLAPSED", "point", "collapses"),
    ("COLLAPSED LAW_SOLVED", "unsettled", "still changing"),
    ("STEADY LAW_RULED_OUT ESCAPES", "metastable", "escape"),
    ("STEADY LAW_RULED_OUT DEGENERATE", "stationary", "same law"),
    ("STEADY STEP_DEPENDENT STEPS_CHOSEN", "undecided", "budget"),
    ("STEADY STEP_DEPENDENT MISSES_FORCING", "undecided", "follow the forcing"),
    ("STEADY STEP_DEPENDENT", "step_dependent", "refined"),
    ("STEADY ESCAPES SHORT_LIVED", "failed", "die out"),
    ("STEADY FORCED", "periodic", "period"),
    ("STEADY FORCED ESCAPES", "metastable", "escape"),
    ("STARTS_DIFFER HORIZON_CHOSEN SETTLES_LATER", "stationary", "too slowly"),
    ("TRAPPED HORIZON_CHOSEN SETTLES_LATER WELLS_UNWEIGHED", "undecided", "no path crosses"),
    ("STARTS_DIFFER HORIZON_CHOSEN", "undecided", "budget"),
    ("STARTS_DIFFER HORIZON_CHOSEN LAW_RULED_OUT", "starts_differ", "different places"),
    ("TRAPPED LAW_EXISTS SETTLES_LATER", "trapped", "has an invariant law"),
    ("", "unsettled", "still changing"),
]


@pytest.mark.parametrize(("facts", "verdict", "words"), ROWS)
def test_the_table_from_evidence_to_verdict(facts, verdict, words):
    name, text = decide({Fact[each] for each in facts.split()})
    assert name == verdict and words in text


def test_those_cases_reach_every_row_and_every_verdict():
    cases = [{Fact[each] for each in facts.split()} for facts, *_ in ROWS]
    deciding = {next(i for i, row in enumerate(TABLE) if row.applies(facts)) for facts in cases}
    assert deciding == set(range(len(TABLE))) and {row[1] for row in ROWS} == set(VERDICTS)


@pytest.mark.slow
@pytest.mark.parametrize("drift", ["1 + 2*x", "0.55*x"])
def test_paths_that_fly_apart_have_not_collapsed(drift):
    assert es.run_study(es.Model("x", drift, "x")).verdict in ("unsettled", "undecided")
