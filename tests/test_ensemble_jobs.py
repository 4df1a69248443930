from pathlib import Path

import pytest

import ergosde as es
from ergosde.graph.jobs import run_job
from ergosde.graph.task import Storage
from ergosde.model.spec import StudySpec
from ergosde.study.plan import make_plan


def family(rate=1):
    """A reference, and the two schemes on its Brownian paths."""
    model = es.Model(["x", "y"], ["-k*x - x^3", "x - y"], [1, "x"], parameters={"k": rate})
    study = StudySpec(starts=[[1, 0]], steps=[0.125], t_end=1, paths=70, schemes=["euler"])
    return make_plan(model, study, {}, 64, "model").coarse(0.125)[0].family


def make(task, storage):
    for file in task.files(storage):
        run_job(task.job(storage, file))
    return es.open_ensemble(Path(file).parent).load()


def storage_in(folder, shard_work=10**10):
    return Storage(str(folder), "figures", "report.html", shard_work)


def test_a_references_job_does_the_work_of_its_followers(tmp_path, monkeypatch):
    reference, *followers = family()
    alone = [make(each, storage_in(tmp_path / "alone")) for each in followers]
    make(reference, storage := storage_in(tmp_path / "led"))
    monkeypatch.setattr("ergosde.study.ensembles.write_together", lambda *_: pytest.fail("redone"))
    for each, expected in zip(followers, alone, strict=True):
        assert each.leaders(storage) == [reference] and make(each, storage).identical(expected)
    assert not list(tmp_path.rglob("*.ahead"))


def test_what_was_made_ahead_for_another_model_is_not_used(tmp_path):
    make(family(rate=2)[0], storage := storage_in(tmp_path / "led"))
    follower = family()[1]
    assert make(follower, storage).identical(make(follower, storage_in(tmp_path / "alone")))
    assert not Path(f"{follower.files(storage)[0]}.ahead").exists()


@pytest.mark.parametrize("shard_work", [10**4, 10**10], ids=["split", "current"])
def test_nothing_is_made_ahead_that_no_job_would_take(tmp_path, shard_work):
    reference, *followers = family()
    storage = storage_in(tmp_path, shard_work)
    for each in followers if len(reference.files(storage)) == 1 else []:
        make(each, storage)
    make(reference, storage)
    assert not list(tmp_path.rglob("*.ahead"))
