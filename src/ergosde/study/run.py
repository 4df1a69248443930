"""A study from Python, without Snakemake."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ergosde.errors import ErgosdeError, ErgosdeWarning, quote
from ergosde.files import STAMP, PathLike
from ergosde.graph.runner import Runner
from ergosde.graph.task import Task
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.plots.catalogue import FIGURES
from ergosde.study.project import Project, find_model, lock_folder, stale_notice
from ergosde.study.result import StudyResult, open_study

HELD_BYTES = 2**28
"""Ensembles up to this size stay in memory after the first answer, for the next to use."""


def run_study(
    model: Model | PathLike,
    *,
    out: PathLike | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> StudyResult:
    """Find whether a model settles, where, how soon, and which step size is accurate enough.

    The call returns once it has the verdict. Every other answer is computed when it is first asked
    for, unless ``out`` is given.

    Args:
        model: A ``Model``, the path of a model file, or the name of a bundled model.
        out: A folder for all the files that ``ergosde run --out`` would write, of which those that
            are current are reused. By default, nothing is written.
        progress: Whether to show a bar; by default, after two seconds on a terminal.
        settings: Keys of the model's ``study`` block, which they override: ``starts``, ``steps``,
            ``t_end``, ``paths``, ``seeds``, ``schemes``, ``theta``, ``tolerance``, ``accuracy``,
            ``budget``, ``sweep`` and ``learn``; and ``settle_paths`` and ``exponents``. A pilot
            run chooses what is left out. docs/config.md describes each.

    Returns:
        A ``StudyResult``, which prints as its verdict, law, burn-in and step.

    Raises:
        ErgosdeError: If the model or a setting is wrong. Nothing has been simulated then.

    Example:
        >>> result = es.run_study(es.Model("x", drift="2 - x", diffusion=1))
        >>> result.verdict, round(result.moments["x"].mean.value, 6), result.step.scheme
        ('stationary', 2.0, 'bem')
    """
    if not isinstance(model, Model | str | os.PathLike):
        raise ErgosdeError(f"Expected a Model, a path or a bundled name, not {quote(model)}.")
    if "models" in settings:
        raise ErgosdeError("run_study takes one model. Call it once for each.")
    sde = model if isinstance(model, Model) else load_model(find_model(os.fspath(model)))
    project = Project(settings, None if out is None else Path(out).absolute(), [sde])
    if out is not None:
        return _run_to_files(project, progress)
    study = _InMemory(project, progress)
    study.get("verdict")
    return StudyResult(study)


@contextmanager
def _running(runner: Runner, name: str, progress: bool | None) -> Iterator[None]:
    def show(done: int, total: int) -> None:
        bar.total = total
        bar.update(done - bar.n)

    hidden, runner.progress = None if progress is None else not progress, show
    bar = tqdm(desc=name, unit=" tasks", disable=hidden, delay=0 if progress else 2, leave=False)
    # As in a job. More threads would only compete with the simulations.
    with bar, threadpool_limits(1, "blas"):
        yield


class _InMemory:
    """A ``Source`` that runs the tasks which an answer needs, and no others."""

    def __init__(self, project: Project, progress: bool | None) -> None:
        (self._graph,), self._runner = project.studies.values(), Runner(None)
        self._progress, self._lock, project.resolve = progress, threading.Lock(), self._runner.value
        self.model, self.figures = self._graph.sde, self._graph.figure_names
        needs = dict.fromkeys(need for name in self.figures for need in FIGURES[name].needs)
        self.datasets = [need for need in needs if need != "summary"]

    def get(self, name: str) -> Any:
        with self._lock, _running(self._runner, self.model.name, self._progress):
            graph = self._graph
            task: Task = graph.long_runs.verdict if name == "verdict" else getattr(graph, name)
            value = self._runner.value(task)
            if name in ("answer", "summary"):
                self._runner.free(above=HELD_BYTES if name == "answer" else 0)
        return value | task.stamp | STAMP if name == "summary" else value


def _run_to_files(project: Project, progress: bool | None) -> StudyResult:
    ((folder, graph),), told = project.studies.items(), list[Task]()

    def tell(task: Task) -> None:
        if not told and task.simulates:
            told.append(task)
            warnings.warn(stale_notice(project.results / folder), ErgosdeWarning, 2)

    project.check_disk()
    lock, runner = lock_folder(project.results), Runner(project.storage, tell)
    try:
        with _running(runner, graph.sde.name, progress):
            project.resolve = runner.value
            runner.run([graph.model])  # First, since Snakemake takes it for an input of the rest.
            runner.run([project.report()])
        return open_study(project.results / folder)
    finally:
        lock.release()
