import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import ergosde as es
from ergosde.simulation.engine import integrate, integrate_together
from ergosde.simulation.run import Run

OU = es.Model(variables="x", drift="-x", diffusion=1)


@pytest.mark.parametrize(("calculus", "mean"), [("ito", 1), ("stratonovich", np.exp(0.5))])
@pytest.mark.filterwarnings("error")
def test_the_calculus_decides_the_mean(calculus, mean):
    model = es.Model(variables="x", drift=0, diffusion="x", calculus=calculus)
    x = es.simulate(model, 1, 0.001, 1, 40_000)["state"].values[-1]
    assert abs(x.mean() - mean) < 4 * x.std() / 200


@pytest.mark.parametrize(
    ("t_end", "h", "steps"), [(0.3, 0.1, 3), (0.07, 0.01, 7), (1, 1 / 3, 3), (0, 1, 0)]
)
def test_step_counts(t_end, h, steps):
    times = es.simulate(OU, 0, h, t_end, 1, save_every=1)["time"].values
    assert (len(times), times[-1]) == (steps + 1, t_end)


@pytest.mark.parametrize(("coarse", "fine"), [(0.1, 0.01), (0.3, 0.1 / 3), (0.1, 0.1 / 16)])
def test_time_coordinates_of_different_steps_align(coarse, fine):
    a, b = (es.simulate(OU, 0, h, 30, 1, save_every=1) for h in (coarse, fine))
    aligned = xr.align(a, b, join="inner")[0]
    assert aligned.sizes["time"] == a.sizes["time"] and 0.3 in aligned["time"]


def test_save_at_picks_those_steps():
    every = es.simulate(OU, 2, 0.1, 1, 3, save_every=1)
    some = es.simulate(OU, 2, 0.1, 1, 3, save_at=[0.7, 0.1 + 0.2])
    assert some.equals(every.sel(time=[0.3, 0.7]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"h": 0.3}, "nearest grid times are 0.9 and 1.2"),
        ({"save_at": [0.05]}, "nearest grid times are 0 and 0.1"),
        ({"t_end": 1e-14}, "nearest grid times are 0 and 0.1"),
        ({"save_at": [2]}, "from 0 to t_end"),
        ({"save_at": [1], "save_every": 1}, "not both"),
        ({"paths": 10**9, "h": 1e-4, "save_every": 1}, "80 TB"),
        ({"h": 1e-300}, "limit"),
        ({"h": 0}, "h must be"),
        ({"h": np.nan}, "h must be"),
        ({"h": "0.1"}, "h must be"),
        ({"paths": 2.5}, "paths must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**64}, "seed must be"),
        ({"x0": [1, 2]}, "x0 must have shape"),
        ({"x0": np.inf}, "finite"),
        ({"x0": 1j}, "real numbers"),
        ({"scheme": "eular"}, "Did you mean 'euler'"),
        ({"theta": 0.7}, "applies to scheme='theta'"),
        ({"scheme": "theta", "theta": 2}, "from 0 to 1"),
        ({"noise_step": 0.03}, "whole multiple"),
        ({"increments": np.zeros((10, 5))}, r"\(10, 5, 1\)"),
        ({"on_failure": "drop"}, "'raise' or 'mark'"),
        ({"model": "ou.yaml"}, "load_model"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.simulate(**{"model": OU, "x0": 0, "h": 0.1, "t_end": 1, "paths": 5} | keys)


def test_an_ensemble_describes_itself_through_netcdf(tmp_path):
    ensemble = es.simulate(OU, 1, 0.1, 1, 5, seed=2**63 + 1)
    ensemble.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored.equals(ensemble) and stored["failed"].dtype == bool
    assert int(stored.attrs["seed"]) == 2**63 + 1


def test_progress_is_shown_on_request(capsys):
    es.simulate(OU, 1, 0.1, 1, 5, progress=True)
    assert "100%" in capsys.readouterr().err


JOB = """
import sys, ergosde as es
from ergosde.simulation import engine
model = {"variables": ["x"], "drift": ["-a*x"], "diffusion": ["0"], "parameters": {"a": %d}}
run = engine.Run(model, "bem", 1.0, 1, 0)
x = engine.integrate(run, [[12.0]], 0, engine.np.array([1])).state.item()
print(round(x, 12), "sympy" in sys.modules or "numba" in sys.modules)
"""


def start_job(cache, rate):
    environment = os.environ | {"ERGOSDE_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", JOB % rate], env=environment, **pipes)


@pytest.mark.slow
def test_the_cache_serves_concurrent_jobs_and_new_parameters_and_heals(tmp_path):
    jobs = [start_job(tmp_path, rate) for rate in (1, 2, 3, 5)]
    assert [job.communicate()[0].split()[0] for job in jobs] == ["6.0", "4.0", "3.0", "2.0"]
    assert start_job(tmp_path, 11).communicate()[0] == "1.0 False\n"
    _, step, *_ = sorted(tmp_path.glob("*.kernel"), key=lambda path: path.stat().st_mtime)
    step.write_bytes(step.read_bytes()[:500])
    assert start_job(tmp_path, 11).communicate()[0] == "1.0 True\n"


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch):
    es.simulate(OU, 1, 1, 1, 1)
    (tmp_path / "file").touch()
    monkeypatch.setenv("ERGOSDE_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(es.ErgosdeWarning, match="ERGOSDE_CACHE_DIR"):
        result = es.simulate(es.Model(variables="u", drift="-7*u", diffusion=0), 8, 1, 1, 1)
    assert result["state"].values[-1] == 1


@pytest.mark.parametrize("steps", [7, 201])
def test_runs_that_share_their_noise_are_bit_for_bit_those_made_apart(steps):
    model = es.Model(["x", "y"], ["-x^3", "x - y"], [["1", "x", "0"], ["0", "1", "2"]]).to_dict()
    runs = [Run(model, "bem", 2**-7, 5 * steps, 3)]
    runs += [Run(model, scheme, 5 * 2**-7, steps, 3, ratio=5) for scheme in ("bem", "euler")]
    x0, saves = np.ones((100, 2)), [[run.steps] for run in runs]
    together = integrate_together(runs, x0, 11, saves, threads=2)
    for run, found in zip(runs, together, strict=True):
        np.testing.assert_array_equal(found.state, integrate(run, x0, 11, [run.steps]).state)
