"""A study from Python, without Snakemake."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ergosde.errors import ErgosdeError, ErgosdeWarning, quote
from ergosde.files import STAMP, PathLike, size_text
from ergosde.graph.runner import Runner
from ergosde.graph.task import Task
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.simulation.engine import available_threads
from ergosde.study.graph import StudyGraph
from ergosde.study.project import Project, find_model, lock_folder, stale_notice
from ergosde.study.result import StudyResult


def run_study(
    model: Model | PathLike,
    *,
    out: PathLike | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> StudyResult:
    """Find whether a model settles, where, how soon, and which step size is accurate enough.

    Args:
        model: A ``Model``, the path of a model file, or the name of a bundled model.
        out: A folder for the files that ``ergosde run --out`` would write, of which those that are
            current are reused. By default, nothing is written.
        progress: Whether to show a bar; by default, after two seconds on a terminal.
        settings: Keys of the model's ``study`` block, which they override, and ``settle_paths`` and
            ``exponents``. A pilot run chooses what is left out.
    """
    if not isinstance(model, Model | str | os.PathLike):
        raise ErgosdeError(f"Expected a Model, a path or a bundled name, not {quote(model)}.")
    if "models" in settings:
        raise ErgosdeError("run_study takes one model. Call it once for each.")
    sde = model if isinstance(model, Model) else load_model(find_model(os.fspath(model)))
    project = Project(settings, None if out is None else Path(out).absolute(), [sde])
    (graph,) = project.studies.values()
    hidden = None if progress is None else not progress
    told: set[str] = set()

    def show(done: int, total: int) -> None:
        bar.total = total
        bar.update(done - bar.n)

    def tell(task: Task) -> None:
        if not told and task.simulates:
            told.add(task.key)
            warnings.warn(stale_notice(project.results / graph.folder), ErgosdeWarning, 2)

    with ExitStack() as stack:
        if out is not None:
            project.check_disk()
            stack.callback(lock_folder(project.results).release)
        # As in a job. More threads would only compete with the simulations.
        stack.enter_context(threadpool_limits(1, "blas"))
        bar = tqdm(desc=sde.name, unit=" tasks", disable=hidden, delay=0 if progress else 2)
        stack.enter_context(bar)
        runner = Runner(None if out is None else project.storage, available_threads(), show, tell)
        project.resolve = runner.value
        if out is None:
            _check_memory(graph)
        needs = {task.key: task for figure in graph.figures.values() for task in figure.inputs}
        targets = [graph.model, graph.summary, *needs.values()]
        if out is None:  # The longest simulations go first, so that the rest fits in beside them.
            runner.run([graph.settling, *reversed(graph.steps), *targets])
        else:
            runner.run([*targets, project.report()])
        values = {Path(task.key).stem: runner.value(task) for task in targets}
    summary = values["summary"] | graph.summary.stamp | STAMP
    return StudyResult(summary, values)


def _check_memory(graph: StudyGraph) -> None:
    size = sum(each.stored_bytes for each in graph.plan.ensembles.values())
    if size > 1e9:
        from psutil import virtual_memory

        if size > (free := virtual_memory().available):
            raise ErgosdeError(
                f"The study's ensembles need {size_text(size)} of memory, and {size_text(free)} is "
                "free. Give out=, so that they go to the disk, or use fewer paths."
            )
