"""A study's typed answers, and that each waits only for what it needs."""

import pickle
import re
import threading

import numpy as np
import pytest

import ergosde as es
from ergosde.answers.base import Cause, Refusal
from ergosde.answers.summary import Summary
from ergosde.graph.runner import Runner
from ergosde.simulation import engine
from ergosde.study.project import workflow_root

CHAIN = es.Model(list("xyz"), ["1 - x", "x - y", "y - z"], [1, 0, 0], name="chain")
SMALL = {"paths": 256, "settle_paths": 8192}


@pytest.fixture
def computed(monkeypatch):
    """The keys of the tasks that have been computed, and the functions that have simulated."""
    keys, simulating, current = [], set(), threading.local()
    compute, program = Runner._compute, engine.Program

    def watched(self, task):
        keys.append(task.key)
        current.function = task.function
        compute(self, task)

    def noted(*arguments):
        simulating.add(current.function)
        return program(*arguments)

    monkeypatch.setattr(Runner, "_compute", watched)
    monkeypatch.setattr(engine, "Program", noted)
    return keys, simulating


@pytest.mark.slow
@pytest.mark.parametrize("model", [es.Model("x", "1 - x", 1), CHAIN], ids=["law", "no law"])
def test_each_answer_waits_only_for_what_it_needs(model, computed):
    def has_run(*words):
        return any(word in key for key in computed[0] for word in words)

    result = es.run_study(model, **SMALL)
    assert result.verdict == "stationary" and result.burn_in > 2 and not has_run("means", "step.")
    mean, variance = result.moments["x"].mean, result.moments["x"].variance
    assert abs(mean.value - 1) < 2 * mean.error < 0.02 and not has_run("step.")
    assert abs(variance.value - 0.5) < 2 * variance.error < 0.02
    assert f"h = {result.step.h:g}." in str(result) and result.plot("density").axes
    assert not has_run("/reference/", "/rate/", "rates.nc")
    assert result.summary["strong_order"] and has_run("/reference/")
    assert result.summary["burn_in"] == result.burn_in
    assert len(computed[0]) == len(set(computed[0]))

    files = (workflow_root() / f"workflow/rules/{name}.smk" for name in ("simulation", "estimates"))
    rules = "".join(file.read_text() for file in files)
    assert computed[1] <= set(re.findall(r'JOB\s+\+ " (\S+:\w+)', rules))


def test_a_grid_that_is_too_large_does_not_withhold_the_first_answer():
    result = es.run_study(es.Model("x", "1 - x", 1), paths=2**39)
    assert "mean 1, variance 0.5" in str(result)
    with pytest.raises(es.ErgosdeError, match="of memory"):
        _ = result.summary


@pytest.mark.slow
def test_a_refusal_has_a_kind_and_withholds_nothing_else():
    result = es.run_study(es.Model("x", "-x/4", "sqrt(1 + x^2)"), steps=[1 / 16], **SMALL)
    assert result.moments["x"].variance is None and abs(result.moments["x"].mean.value) < 1e-6
    typed = Summary.from_stored(result.summary)
    assert typed.covariance == Refusal(Cause.INFINITE, result.summary["covariance_reason"])
    assert typed.wasserstein_order.kind is Cause.UNRESOLVED
    assert typed.to_keys().items() <= result.summary.items()


@pytest.mark.slow
def test_a_model_that_does_not_settle_has_no_moments_burn_in_or_step():
    result = es.run_study(es.Model("x", 0, 1), **SMALL)
    assert (result.moments, result.burn_in, result.step) == ({"x": None}, None, None)
    assert result.summary["step_refusal"] == "no_law"


@pytest.mark.slow
def test_a_result_can_be_sent_to_another_process():
    result = es.run_study(CHAIN, **SMALL)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.summary, str(copy), copy.step) == (result.summary, str(result), result.step)
    assert copy.moments == result.moments and copy.data("rates").equals(result.data("rates"))


@pytest.mark.slow
def test_long_runs_that_are_redone_are_the_stored_ones(tmp_path, monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.HORIZON", 0.5)
    model = es.Model(list("xyz"), ["y - x/8", "-y", "-z"], [1, 1, 1], name="slow")
    settling = es.run_study(model, out=tmp_path, **SMALL | {"paths": 64}).data("settling")
    (folder,) = tmp_path.glob(f"results/slow/ensembles/{settling.attrs['role']}/*/*/start0/*")
    last = es.open_ensemble(folder)["state"][-1]
    assert settling.attrs["role"] != "settle" and last["time"] == settling["time"][-1]
    medians = np.median(last[: len(last) // 2], axis=0)
    assert settling["quantiles"].sel(level=0.5)[0, -1].values == pytest.approx(medians)
