from dataclasses import replace

import pytest

import ergosde as es
from ergosde.paper.claims.table import Study
from ergosde.paper.claims.theory import theory_claims
from ergosde.simulation.store import write


@pytest.fixture(scope="module")
def verdicts(example1):
    def judge():
        keys = {"steps": [1 / 16, 1 / 32, 1 / 64], "paths": 16384, "settle_paths": 8192}
        found = es.run_study(
            example1, starts=[[5], [-5]], t_end=8, schemes=["bem"], seeds=[1], **keys
        )
        study = Study(found.summary, found.data("settling"), found.data("rates"))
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
    sound = write.integrate
    monkeypatch.setattr(
        write, "integrate", lambda run, *rest, **keys: sound(fault(run), *rest, **keys)
    )
    found = verdicts()
    assert {key: found[f"{key}.x"] for key in red} == dict.fromkeys(red, "not supported")
