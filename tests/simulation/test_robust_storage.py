"""Stored results under use that can crash the netCDF library, and those of the first release."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from simulation.test_store import ensemble, stored

import ergosde as es
from ergosde import files, locks
from ergosde.fingerprint import dependencies
from ergosde.laws.stationary import law_from_dataset
from ergosde.study.ensembles import Simulation

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", f"import sys, ergosde as es\n{code}", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("opener", ["es.open_ensemble", "xarray.open_dataset"])
def test_one_file_can_be_opened_again_and_again(opener, tmp_path):
    code = f"import xarray; o = {opener}\nfor f in sys.argv[1:]:\n a = o(f)\n"
    code += " for _ in range(3): float(o(f).state.mean())"
    old = [FORMAT1 / "ensemble/1-of-2.nc"] * opener.startswith("es.")
    assert python(code, *old, *stored(tmp_path, ensemble())) == (0, "")


@pytest.mark.slow
def test_threads_can_open_ensembles_at_once(tmp_path):
    code = """from concurrent.futures import ThreadPoolExecutor
mean = lambda f: float(es.open_ensemble(f).state.mean())
print(len(set(ThreadPoolExecutor(4).map(mean, sys.argv[1:] * 30))))"""
    assert python(code, FORMAT1 / "ensemble", stored(tmp_path, ensemble())[0]) == (0, "2\n")


@pytest.mark.slow
def test_a_rerun_never_mixes_its_paths_into_an_open_ensemble(tmp_path):
    old = ensemble(paths=6400)
    opened = es.open_ensemble(stored(tmp_path, old, 1)[0].parent)
    stored(tmp_path, Simulation("rate", old.run, 0, [3, 3], old.paths, old.save_steps), 1)
    with pytest.raises(es.ErgosdeError, match="replaced by a run with other settings"):
        opened["state"].load()


@pytest.mark.slow
@pytest.mark.parametrize("errno", [524, 37, 38])
def test_a_file_system_without_locks(errno, tmp_path):
    (tmp_path / "shim.c").write_text(
        f"#include <errno.h>\nint flock(int f, int o) {{ errno = {errno}; return -1; }}"
    )
    if not shutil.which("cc"):
        pytest.skip("There is no C compiler.")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "shim.so", "shim.c"], cwd=tmp_path, check=True)
    code = """import pathlib, ergosde.study.project as p, ergosde.files as f, xarray
folder = pathlib.Path(sys.argv[2]); p.lock_folder(folder)
f.write_dataset(folder / "a.nc", es.open_ensemble(sys.argv[1]).load())
print(f.read_dataset(folder / "a.nc").sizes["path"])"""
    assert python(code, FORMAT1 / "ensemble", tmp_path, LD_PRELOAD=str(tmp_path / "shim.so")) == (
        0,
        "64\n",
    )


def test_a_soft_lock_of_a_dead_process_is_taken_over(tmp_path):
    dead = subprocess.Popen(["true"])
    dead.wait()
    lock = locks.Lock(tmp_path / "lock")
    (tmp_path / "lock.holder").write_bytes(locks._holder().rpartition(b" ")[0] + b" %d" % dead.pid)
    assert lock._try_soft() and not locks.Lock(tmp_path / "lock")._try_soft()
    lock.release()


@pytest.mark.parametrize(
    ("module", "task", "depends"),
    [
        ("simulation.uniqueness", "study.conditions", True),
        ("report.answers", "study.law_records", False),
        ("plots.style", "study.summary", False),
        ("plots.style", "learned.law", False),
        ("plots.style", "laws.stationary", False),
        ("laws.line.exact", "simulation.engine", False),
    ],
)
def test_a_result_depends_on_exactly_the_code_that_made_it(module, task, depends):
    assert (module in dependencies(task)) == depends


@pytest.mark.parametrize("folder", ["study", "study2d", "study_16dc850"])
def test_a_study_of_an_earlier_release_opens_whole(folder, tmp_path):
    result = es.open_study(FORMAT1 / folder)
    assert result.summary == json.loads((FORMAT1 / folder / "summary.json").read_text())
    result.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") >= 5 and "Yes." in str(result)
    for file in (FORMAT1 / folder).glob("laws/*.nc"):
        record = files.read_dataset(file)
        assert law_from_dataset(record).mean() == pytest.approx(record["law_mean"].values)


def test_an_earlier_releases_study_gives_typed_answers():
    result = es.open_study(FORMAT1 / "study_16dc850")
    mean, variance = result.moments["x"].mean, result.moments["x"].variance
    assert (mean.value, variance.value) == pytest.approx((0.6169678, 0.0787485), abs=1e-7)
    assert result.burn_in == result.summary["burn_in"] > 0 and result.step is None
    assert "Long-run mean of high" in str(result) and "a = 0.5: stationary" in str(result)
    assert {"sweep", "schemes", "weak"} <= set(result.figures)
    stored = es.open_ensemble(FORMAT1 / "study_16dc850/ensembles/rate/bem/h0.125/start0/seed1")
    keys = {"save_at": stored["time"].values, "noise_step": 2**-7, "seed": 1}
    again = es.simulate(result.model, stored.attrs["x0"], 0.125, keys["save_at"][-1], 256, **keys)
    np.testing.assert_allclose(stored["state"], again["state"], rtol=1e-9)


@pytest.mark.slow
def test_a_rerun_in_a_folder_of_the_first_release_warns_and_replaces_it(tmp_path):
    shutil.copytree(FORMAT1 / "study", tmp_path / "results/old")
    model = es.Model("x", "2 - x", 1, name="old")
    with pytest.warns(es.ErgosdeWarning, match="another release.*simulated again"):
        es.run_study(model, out=tmp_path, steps=[0.125], paths=64, settle_paths=8192)
    assert es.open_study(tmp_path / "results/old").summary["mean"] == pytest.approx([2])


def test_a_seed_gives_the_paths_of_the_first_release():
    pinned = json.loads((FORMAT1 / "paths.json").read_text())
    model = es.Model(**pinned["model"])
    for scheme, expected in pinned["final"].items():
        found = es.simulate(model, scheme=scheme, **pinned["arguments"])["state"].values[-1]
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow
def test_numba_switched_off_on_an_empty_cache(tmp_path):
    code = "es.simulate(es.Model('x', '-x', 1), 0, 1, 1, 1)"
    status, text = python(code, NUMBA_DISABLE_JIT="1", ERGOSDE_CACHE_DIR=str(tmp_path))
    assert status == 1 and "ErgosdeError: NUMBA_DISABLE_JIT is set" in text


@pytest.mark.slow
def test_ctrl_c_stops_a_dense_model_between_short_calls():
    """One call of the driver that took the whole of a block would report once, at its end."""
    code = """import numpy as np
from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run
names = [f"x{i}" for i in range(20)]
model = es.Model(names, [f"-{x}^3 - ({' + '.join(names)})" for x in names], [[1]] * 20)
report = lambda path_steps: print(path_steps, flush=True)
run = Run(model.to_dict(), "bem", 0.1, 10**9, 0)
integrate(run, np.ones((32, 20)), 0, [10**9], progress=report)"""
    command = [sys.executable, "-c", f"import ergosde as es\n{code}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert int(process.stdout.readline()) < 10**5
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
