"""A study leaves its process and its folder's other studies as it found them, or says so."""

import ctypes
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ergosde as es
from ergosde import netcdf
from ergosde.graph.runner import Runner
from ergosde.plots.style import note_figure, styled

FORMAT1 = Path(__file__).parents[1] / "fixtures/format1"
LONG = "m" * 300


def overlapping(call):
    """Call on two threads, so that the first to start is the first to end if both can be inside."""
    inside, ended = [threading.Event(), threading.Event()], threading.Event()

    def pause(k):
        inside[k].set()
        (ended if k else inside[1]).wait(1)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(call, lambda: pause(0))
        inside[0].wait(30)
        second = pool.submit(call, lambda: pause(1))
        first.result()
        ended.set()
        second.result()


def test_figures_on_two_threads_leave_matplotlibs_settings_alone():
    with mpl.rc_context({"font.size": 17}):
        overlapping(styled(lambda pause: pause() or note_figure("")))
        assert mpl.rcParams["font.size"] == 17


def test_studies_on_two_threads_leave_the_threads_of_blas_alone(monkeypatch, tmp_path):
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def run(self, targets):
        own.pause()
        raise InterruptedError(counts())

    def study(pause):
        own.pause = pause
        with pytest.raises(InterruptedError, match=r"\{1\}"):
            es.run_study(model, out=tmp_path / str(threading.get_ident()), progress=False)

    own, model = threading.local(), es.Model("x", "-x", 1)
    es.run_study  # noqa: B018  This loads every BLAS that a study starts with.
    monkeypatch.setattr(Runner, "run", run)
    with ThreadPoolExecutor(1) as pool:  # A thread that lives on would keep the limit to itself.
        usual = pool.submit(threadpool_limits, 2, "blas").result()
    try:
        overlapping(study)
        assert counts() == {2}
    finally:
        with usual:
            pass


def test_hdf5_prints_no_errors_on_a_thread_that_opens_a_file():
    """A build for threads gives each new thread a handler, as the test does for any build."""
    from netCDF4 import _netCDF4

    hdf5, stack = ctypes.CDLL(_netCDF4.__file__), ctypes.c_int64(0)
    handler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_void_p)(lambda *_: 0)

    def handler_in_use():
        hdf5.H5Eset_auto2(stack, handler, None)
        with netcdf.opened(FORMAT1 / "study/rates.nc"):
            hdf5.H5Eget_auto2(stack, ctypes.byref(found := ctypes.c_void_p()), None)
        hdf5.H5Eset_auto2(stack, None, None)
        return found.value

    with netcdf.opened(FORMAT1 / "study/rates.nc"):
        pass  # The library is set up on the main thread.
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_in_use).result() is None


@pytest.mark.parametrize(
    "call",
    [
        lambda: es.run_study(es.Model("x", "-x", 1, name=LONG), out="."),
        lambda: es.run_study(es.Model("x", "-x", 1, name="é" * 150), out="."),
        lambda: es.run_study(es.Model("x", "-x", 1), out=LONG),
        lambda: es.run_study(LONG),
        lambda: es.load_model(LONG),
    ],
    ids=["name", "bytes", "out", "bundled", "file"],
)
def test_a_name_that_is_too_long_is_refused(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(es.ErgosdeError, match="too long"):
        call()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_second_model_in_a_folder_says_that_its_report_lacks_the_first(tmp_path):
    (first := tmp_path / "results/first").mkdir(parents=True)
    (first / "summary.json").write_bytes((FORMAT1 / "study/summary.json").read_bytes())
    keys = {"starts": [0], "steps": [0.25], "t_end": 4, "paths": 64, "settle_paths": 8192}
    with pytest.warns(es.ErgosdeWarning, match="leaves out first"):
        es.run_study(es.Model("x", "2 - x", 1), out=tmp_path, **keys)
    assert "not on this page: first." in (tmp_path / "report.html").read_text()
