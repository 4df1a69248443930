"""The kernel checks itself, and a simulation that cannot be done says so before it starts."""

import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest

import ergosde as es
from ergosde.simulation import engine, program
from ergosde.simulation.kernel import elementary, native, noise
from ergosde.simulation.run import Run

OU = es.Model("x", "-x", 1)
DELAYED = es.Model("x", "-x(t - 1)", 1)


def switching(up, down):
    chain = {"rates": [[0, up], [down, 0]], "parameters": {"a": [1, 2]}}
    return es.Model("x", "-a*x", 1, regimes=chain)


def output_of(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment, timeout=100)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ERGOSDE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "_loaded", {})
    return tmp_path


def test_the_noise_does_not_depend_on_the_order_of_mpmaths_coefficients():
    code = """
import mpmath
fit = mpmath.MPContext.chebyfit
mpmath.MPContext.chebyfit = lambda *arguments: fit(*arguments)[::-1]
from ergosde.simulation.kernel import noise
print(noise.generate(4))
"""
    assert output_of(code).strip() == str(noise.generate(4)).strip()


def test_the_fits_are_those_that_stored_paths_were_made_with():
    numbers = np.concatenate([*elementary._FITS.values(), elementary._LOG_2, elementary._HALF_PI])
    assert hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16] == "410323846f3e53a7"


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "atan", "erf", "erfc"])
def test_a_wrong_fit_is_neither_used_nor_cached(name, empty_cache, monkeypatch):
    monkeypatch.setitem(elementary._FITS, name, elementary._FITS[name][::-1])
    with pytest.raises(es.ErgosdeError, match="gives wrong values"):
        es.simulate(OU, 0, 1, 1, 1)
    assert not list(empty_cache.glob("*.kernel"))


def test_wrong_noise_is_neither_used_nor_cached(empty_cache, monkeypatch):
    monkeypatch.setattr(noise, "philox", lambda counter, key: counter)
    with pytest.raises(es.ErgosdeError, match="wrong values of normal variates"):
        es.simulate(OU, 0, 1, 1, 1)
    assert not list(empty_cache.glob("*.kernel"))


def test_code_from_other_libraries_is_not_reused(empty_cache, monkeypatch):
    program.load_noise()
    monkeypatch.setattr(native, "_libraries", lambda: ["other"])
    native._loaded.clear()
    program.load_noise()
    assert len(list(empty_cache.glob("*.kernel"))) == 2


def test_a_delay_of_too_many_steps_is_refused_with_the_limit():
    with pytest.raises(es.ErgosdeError, match=r"4,194,304 steps.*limit is 4,194,303"):
        es.simulate(DELAYED, 0, 2**-22, 2, 1)
    with pytest.raises(es.ErgosdeError, match="longest delay"):
        es.run_study(DELAYED, steps=[2**-22])
    # A short run keeps no more than it makes.
    assert es.simulate(DELAYED, 0, 2**-22, 2**-20, 1)["state"].notnull().all()


def test_jumps_count_as_work():
    def work(model):
        return Run(model.to_dict(), "bem", 0.1, 100, 0).step_work

    assert work(switching(1, 3)) == work(switching(1e-4, 1e9)) == 1
    # The chain jumps 2 a b / (a + b) times in unit time.
    assert work(switching(1e5, 3e5)) == pytest.approx(2 * 0.1 * 1.5e5, rel=1e-3)


def test_fast_regimes_return_to_python_every_few_steps():
    """Only there is Ctrl-C heeded."""
    counts = []

    def interrupt(path_steps):
        counts.append(path_steps)
        raise KeyboardInterrupt

    run = Run(switching(1e5, 1e5).to_dict(), "bem", 1, 100, 0)
    with pytest.raises(KeyboardInterrupt):
        engine.integrate(run, np.zeros((64, 1)), 0, np.array([100]), progress=interrupt)
    assert counts == [2 * 32]


@pytest.mark.parametrize("rate", [1e9, 1e300])
def test_a_step_of_too_many_jumps_is_refused(rate):
    with pytest.raises(es.ErgosdeError, match="regimes jump about"):
        es.simulate(switching(rate, rate), 0, 0.1, 1, 1)
    assert es.simulate(switching(1, rate), 0, 0.1, 1, 8)["state"].notnull().all()


@pytest.mark.filterwarnings("error::ergosde.ErgosdeWarning")
@pytest.mark.parametrize(("h", "t_end"), [(1e-12, 1), (1, 1e12)])
def test_an_endless_simulation_says_what_it_costs_first(h, t_end):
    with pytest.raises(es.ErgosdeWarning, match=r"1e\+12 steps will take about \d+ hours"):
        es.simulate(OU, 0, h, t_end, 1)


@pytest.mark.filterwarnings("error::ergosde.ErgosdeWarning")
@pytest.mark.parametrize("settings", [{"steps": [1e-12]}, {"t_end": 1e12}])
def test_an_endless_study_says_what_it_costs_first(settings, capsys, monkeypatch):
    def unless_endless(blocks, *arguments, run=engine.Blocks.run, **keys):
        assert blocks.program.run.steps < 1e9, "It began without a warning."
        return run(blocks, *arguments, **keys)

    monkeypatch.setattr(engine.Blocks, "run", unless_endless)
    with pytest.raises(es.ErgosdeWarning, match=r"will take about \d+ (days|years)"):
        es.run_study(OU, **settings)
    assert "the planned simulations will take" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit.")
def test_too_many_paths_for_the_process_are_refused():
    code = """
import resource, types, psutil, ergosde as es
psutil.virtual_memory = lambda: types.SimpleNamespace(available=10**12)
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
try:
    es.simulate(es.Model("x", "-x", 1), 0, 1, 1, 2 * 10**8)
except es.ErgosdeError as error:
    print(error)
"""
    assert "need 11.2 GB of memory" in output_of(code, OMP_NUM_THREADS="1")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_control_groups_limit_counts(line, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"5:cpu:/job\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr("ergosde.simulation.resources._MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr("ergosde.simulation.resources._GROUPS", tmp_path)
    with pytest.raises(es.ErgosdeError, match="0 bytes is free"):
        es.simulate(OU, 0, 1, 1, 10**7)
    with pytest.raises(es.ErgosdeError, match="The delays need"):
        es.simulate(DELAYED, 0, 2**-20, 1, 1)
