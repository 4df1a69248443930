"""A study from Python, without Snakemake."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ergosde.blas import one_blas_thread
from ergosde.errors import ErgosdeError, ErgosdeWarning, quote
from ergosde.files import STAMP, PathLike
from ergosde.garbage import collected_seldom
from ergosde.graph.runner import Runner
from ergosde.graph.task import Task
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.plots.catalogue import FIGURES
from ergosde.simulation.engine import ON_STEPS, available_threads
from ergosde.simulation.resources import STEP_SECONDS
from ergosde.study.ensembles import Simulation
from ergosde.study.project import Project, find_model, lock_folder, stale_notice
from ergosde.study.result import StudyResult, open_study

HELD_BYTES = 2**28
"""Ensembles up to this size stay in memory after the first answer, for the next to use."""
LONG_SECONDS, LINE_SECONDS = 20, 15
"""A wait that is worth a word, and the time between two lines where there is no terminal."""


@collected_seldom()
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
        progress: Whether to show a bar; by default, after two seconds on a terminal. Unless it is
            False, a long wait is announced on stderr, and followed there if that is no terminal.
        settings: Keys of the model's ``study`` block, which they override: ``starts``, ``steps``,
            ``t_end``, ``paths``, ``seeds``, ``schemes``, ``scheme_laws``, ``theta``,
            ``tolerance``, ``accuracy``, ``budget``, ``sweep``, ``threshold``, ``times`` and
            ``learn``; and ``settle_paths`` and ``exponents``. A pilot run chooses what is left out.
            ``schemes`` takes names, paths and ``Scheme`` objects. docs/config.md describes each.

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
    for text in project.scheme_warnings():
        warnings.warn(text, ErgosdeWarning, 3)
    if out is not None:
        return _run_to_files(project, progress)
    study = _InMemory(project, progress)
    study.get("verdict")
    return StudyResult(study)


def announce(name: str, tasks: Iterable[Task], threads: int) -> None:
    """Say how long the simulations among these tasks will take, if that is long."""
    work = _work(tasks)
    if (seconds := work * STEP_SECONDS / threads) > LONG_SECONDS:
        size, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
        tqdm.write(
            f"{name}: the planned simulations will take about {seconds / size:.0f} {unit} on "
            f"{threads} thread{'s' * (threads > 1)} ({work:.2g} path-steps of a 1-D model).",
            sys.stderr,
        )


def _work(tasks: Iterable[Task]) -> float:
    return sum(task.work for task in tasks if isinstance(task, Simulation))


class _Progress:
    """The work done for one answer: a bar, and occasional lines where there is no terminal."""

    def __init__(self, name: str, progress: bool | None) -> None:
        keys: dict[str, Any] = {"unit": " path-steps", "unit_scale": True, "miniters": 0}
        keys |= {"delay": 0 if progress else 2, "disable": False if progress else None}
        self.bar = tqdm(desc=name, leave=False, smoothing=0, **keys)
        self._name, self._lock, self._tasks = name, threading.Lock(), list[Task]()
        self._done = self._left = 0.0
        self._began = time.monotonic()
        self._next_line = self._began + LONG_SECONDS

    def plan(self, tasks: list[Task]) -> None:
        announce(self._name, tasks, available_threads())
        self._left = _work(tasks)

    @contextmanager
    def around(self, task: Task) -> Iterator[None]:
        token = ON_STEPS.set(lambda run, count: self.show(count * run.step_work, task))
        self._tasks.append(task)
        try:
            yield
        finally:
            self._tasks.remove(task)
            ON_STEPS.reset(token)

    def show(self, work: float = 0, task: Task | None = None) -> None:
        """Pilots and time averages choose their work as they go, so the total grows with it."""
        with self._lock:
            self._done += work
            self._left -= work * isinstance(task, Simulation)
            total = self._done + self._left if self._left >= 1 else None
            keys = ", ".join(each.key.partition("/")[2] or each.key for each in [*self._tasks])
            if not self.bar.disable:
                self.bar.total, self.bar.postfix = total, keys
                self.bar.update(work)
            elif keys and (now := time.monotonic()) >= self._next_line:
                self._next_line, of = now + LINE_SECONDS, f" of {total:.2g}" if total else ""
                done = f"{self._done:.2g}{of} path-steps in {now - self._began:.0f} s"
                tqdm.write(f"{self._name}: {done}; working on {keys}.", sys.stderr)

    def tick(self, ended: threading.Event) -> None:
        """Keep the display alive through tasks that simulate nothing."""
        while not ended.wait(1):
            self.show()


@contextmanager
def running(runner: Runner, name: str, progress: bool | None) -> Iterator[None]:
    """The block in which a runner works, with its progress shown under a name."""
    with ExitStack() as stack:
        # As in a job. More threads would only compete with the simulations.
        stack.enter_context(one_blas_thread())
        if progress is None or progress:
            shown, ended = _Progress(name, progress), threading.Event()
            runner.on_plan, runner.around = shown.plan, shown.around
            stack.enter_context(shown.bar)
            stack.enter_context(ThreadPoolExecutor(1)).submit(shown.tick, ended)
            stack.callback(ended.set)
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
        with self._lock, running(self._runner, self.model.name, self._progress):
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
        with running(runner, graph.sde.name, progress):
            project.resolve = runner.value
            runner.run([graph.model])  # First, since Snakemake takes it for an input of the rest.
            report = project.report()
            if notice := project.report_notice():
                warnings.warn(notice, ErgosdeWarning, 4)
            runner.run([report, project.inputs(folder), *graph.tables])
        return open_study(project.results / folder)
    finally:
        lock.release()
