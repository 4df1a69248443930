from dataclasses import replace

import numpy as np
import pytest

import ergosde as es
from ergosde.graph.runner import Runner
from ergosde.paper.claims import examples
from ergosde.paper.claims.proposal import proposal_claim
from ergosde.paper.claims.table import Study
from ergosde.paper.claims.theory import theory_claims
from ergosde.paper.pipeline import Pipeline
from ergosde.simulation.engine import integrate
from ergosde.simulation.store import write
from ergosde.study.learning import record_learned
from ergosde.study.project import bundled_model


def changed(run, drift, diffusion):
    return replace(run, model=run.model | {"drift": drift, "diffusion": diffusion})


def break_solver(monkeypatch, before=lambda run: run, after=lambda run, x, saves: x):
    """No result is kept between studies here, so every one meets the fault."""

    def broken(run, x0, first, saves):
        found = integrate(before(run), x0, first, np.array(saves))
        return replace(found, state=after(run, found.state, np.array(saves)))

    def together(runs, x0, first, saves, threads):
        return [broken(run, x0, first, own) for run, own in zip(runs, saves, strict=True)]

    monkeypatch.setattr(write, "integrate_together", together)


@pytest.fixture(scope="module")
def verdicts(example1):
    def judge():
        keys = {
            "steps": [1 / 16, 1 / 32, 1 / 64],
            "paths": 8192,
            "exponents": [1],
            "settle_paths": 8192,
        }
        found = es.run_study(
            example1, starts=[[5], [-5]], t_end=8, schemes=["bem"], seeds=[1], **keys
        )
        study = Study(found.summary, found.data("settling"), found.data("rates"))
        return {row["id"]: row["verdict"] for row in theory_claims("x", "Example", study)}

    return judge


@pytest.mark.slow
def test_a_sound_solver_fails_only_the_assumptions(verdicts):
    assert [key for key, word in verdicts().items() if word == "not supported"] == ["assumptions.x"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "red"),
    [
        (
            lambda run: replace(run, model=run.model | {"diffusion": ["1.2*x^2"]}),
            ["scheme", "theorem4.1", "theorem4.2", "theorem4.3-r1"],
        ),
        (lambda run: replace(run, ratio=1), ["theorem4.2"]),
        (lambda run: replace(run, scheme="euler"), ["lemma2.1"]),
        (
            lambda run: changed(run, ["(1 - x - 2*x^3)/400"], ["x^2/20"]),
            ["theorem4.1-rate", "lemma4.1", "lemma4.2", "lemma4.2-rate"],
        ),
        (lambda run: changed(run, ["1 - x"], ["1.3*x"]), ["proposition3.1"]),
    ],
    ids=["noise too strong", "noise not shared", "explicit", "slow clock", "heavy tails"],
)
def test_a_broken_solver_turns_claims_red(verdicts, monkeypatch, fault, red):
    break_solver(monkeypatch, fault)
    found = verdicts()
    assert {key: found[f"{key}.x"] for key in red} == dict.fromkeys(red, "not supported")


@pytest.mark.slow
def test_jitter_and_creep_in_the_paths_turn_claims_red(verdicts, monkeypatch):
    def spoil(run, x, saves):
        creep = (run.ratio > 1) * 0.05 * (run.h * saves[:, None, None]) ** 2
        return x + creep + 0.1 * np.random.default_rng(0).normal(size=x.shape)

    break_solver(monkeypatch, after=spoil)
    found = verdicts()
    assert found["proposition3.2.x"] == found["theorem4.2-uniform.x"] == "not supported"


def small_study(name, **keys):
    keys = {"steps": [1 / 4, 1 / 8], "t_end": 8, "paths": 2048, "settle_paths": 8192} | keys
    found = es.run_study(name, exponents=[1], seeds=[1], **keys)
    return found, Study(found.summary, found.data("settling"), found.data("rates"))


@pytest.mark.slow
def test_an_infinite_moment_does_not_pass_for_a_bounded_one_in_two_dimensions(monkeypatch):
    break_solver(monkeypatch, lambda run: changed(run, ["3 - x1", "1 - x2"], ["x1", "0.3"]))
    rows = theory_claims("x", "Example", small_study("example2", steps=[1 / 8])[1])
    assert {row["id"]: row["verdict"] for row in rows}["proposition3.1.x"] == "not supported"


def figure_verdicts():
    paper, value = Pipeline({"paper_paths": 400}).paper, Runner(None).value
    (first, *long), (second, _) = paper.ensembles
    rows = [*examples.figure1_claims(value(first), [*map(value, long)], [0.1, 4, 10])]
    rows += [row for n in (2, 3) for row in examples.ks_claims(n, value(paper.tests[n - 2]))]
    law = es.stationary_law(es.load_model(bundled_model("example2")))
    rows.append(examples.figure4_claim(value(second), 4, law))
    return {row["id"]: row["verdict"] for row in rows}


@pytest.mark.slow
def test_the_claims_on_the_figures_can_fail(monkeypatch):
    sound = figure_verdicts()
    break_solver(monkeypatch, after=lambda run, x, saves: x + x.std() * saves[:, None, None] % 7)
    red = ["figure1-left", "figure1-right", "figure2", "figure3", "figure4"]
    broken = figure_verdicts()
    assert {(sound[key], broken[key]) for key in red} == {("supported", "not supported")}


@pytest.mark.slow
def test_the_claims_on_control_can_fail(monkeypatch):
    def swap(run):
        is_free = "10 + 2*x1 - x2" in run.model["drift"]
        return changed(run, ["-x1", "-x2"] if is_free else ["x1", "-x2"], [1, 1])

    break_solver(monkeypatch, swap)
    names = "example2_uncontrolled", "example2_printed_controller", "example2"
    studies = (small_study(name, steps=[1 / 8], paths=64)[1] for name in names)
    assert {row["verdict"] for row in examples.control_claims(*studies)} == {"not supported"}


@pytest.mark.slow
def test_the_claims_on_implicit_steps_can_fail(monkeypatch):
    break_solver(
        monkeypatch,
        lambda run: replace(run, scheme="euler") if run.h > 0.1 and run.scheme == "bem" else run,
    )
    found, study = small_study(
        "example1_from_15", schemes=["euler", "truncated"], steps=[1 / 4, 1 / 64], tolerance=0.1
    )
    costs = found.data("costs")
    costs["cost"].loc[{"scheme": "bem"}] *= 100
    assert {row["verdict"] for row in examples.implicit_claims(study, costs)} == {"not supported"}


@pytest.mark.slow
def test_the_claim_on_learning_can_fail():
    rings = es.load_model(bundled_model("rings"))
    for noise, word in (1, "supported"), (1.05, "not supported"):
        model = es.Model(**rings.source() | {"diffusion": [noise * 2**0.5] * 6})
        assert proposal_claim(record_learned(model, None, None, 0))["verdict"] == word
