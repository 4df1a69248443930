import resource
import shutil
import signal
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import ergosde as es
from ergosde import files
from ergosde.graph import results
from ergosde.graph.jobs import run_job
from ergosde.graph.task import Storage
from ergosde.simulation.run import Run
from ergosde.study.ensembles import Simulation

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"
MODEL = es.Model(variables=["x", "y"], drift=["1 - x", "x - y^3"], diffusion=["1.5*sqrt(x)", 1])


def ensemble(seed=2**63, paths=300):
    return Simulation(
        "rate", Run(MODEL.to_dict(), "bem", 0.1, 20, seed), 0, [1, 2], paths, [0, 3, 20]
    )


def stored(root, task, shard_work=10**10):
    """Run the task's jobs, and return their files."""
    storage = Storage(str(root), "", "", shard_work)
    for file in task.files(storage):
        run_job(task.job(storage, file))
    return [Path(file) for file in task.files(storage)]


@pytest.fixture
def folder(tmp_path):
    return stored(tmp_path, ensemble(), 4000)[0].parent


def test_shards_open_lazily_as_what_simulate_gives(tmp_path, monkeypatch):
    monkeypatch.setattr("ergosde.simulation.store.write.BUFFER_VALUES", 200)
    opened = es.open_ensemble(stored(tmp_path, ensemble(), 4000)[0].parent)
    direct = es.simulate(MODEL, [1, 2], 0.1, 2, 300, 2**63, save_at=[0, 0.3, 2], on_failure="mark")
    assert opened["state"].chunks is not None and opened["failed"].dtype == bool
    assert opened.equals(direct) and direct["failed"].any()
    assert int(opened.attrs["seed"]) == 2**63 and opened.attrs["format_version"] == 1


def test_format_1_still_opens_whole():
    model, old = es.load_model(FORMAT1 / "model.yaml"), es.open_ensemble(FORMAT1 / "ensemble")
    assert model.drift_at([2, 1]) == pytest.approx([-7 + 0.09, 1.5])
    assert (model.study.seeds, model.study.theta, model.bounds[0]) == (
        [2**63 + 1],
        0.75,
        (0, np.inf),
    )
    new = es.simulate(model, [1, 2], 0.125, 1, 64, 2**63 + 1, save_at=[0.5, 1])
    xr.testing.assert_allclose(old, new, rtol=1e-9)
    assert {"model", "scheme", "h", "seed", "x0", "ergosde_version"} <= set(old.attrs)


def test_an_older_split_in_the_same_folder_is_ignored(tmp_path, folder):
    stored(tmp_path, ensemble(paths=100))
    assert es.open_ensemble(folder).sizes["path"] == 100


@pytest.mark.parametrize(
    ("name", "message"), [("2-of-3", "lack paths"), ("3-of-3", "200 of .* 300")]
)
def test_a_missing_shard(folder, name, message):
    (folder / f"{name}.nc").unlink()
    with pytest.raises(es.ErgosdeError, match=message):
        es.open_ensemble(folder)


def test_shards_of_other_settings(tmp_path, folder):
    with pytest.raises(es.ErgosdeError, match="other settings"):
        results.Stored(sorted(folder.iterdir()), is_ensemble=True).read(ensemble(seed=1).identity)
    shutil.copy(stored(tmp_path, ensemble(seed=1), 4000)[1], folder)
    with pytest.raises(es.ErgosdeError, match="different settings"):
        es.open_ensemble(folder)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_file(folder, share):
    path = folder / "2-of-3.nc"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(es.ErgosdeError, match=r"2-of-3\.nc: it is truncated"):
        es.open_ensemble(folder)


def test_a_newer_format(folder):
    with netCDF4.Dataset(folder / "1-of-3.nc", "a") as file:
        file.format_version = 2
    with pytest.raises(es.ErgosdeError, match=r"format_version 2.*Upgrade"):
        es.open_ensemble(folder)


def test_a_rerun_leaves_an_open_file_readable(tmp_path):
    path = stored(tmp_path, ensemble())[0]
    with xr.open_dataset(path) as notebook:
        stored(tmp_path, ensemble(paths=70))
        assert notebook["state"].values.shape == (3, 300, 2)
    assert xr.load_dataset(path).sizes["path"] == 70


@pytest.mark.slow
def test_a_write_that_runs_out_of_space_keeps_the_old_file(tmp_path, monkeypatch):
    path = stored(tmp_path, ensemble())[0]
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(files, "free_bytes", lambda path: 0)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        with pytest.raises(es.ErgosdeError, match="the disk is full"):
            stored(tmp_path, ensemble(paths=100_000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
