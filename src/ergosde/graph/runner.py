"""Run tasks in this process, with their results in memory or in the workflow's files."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ergosde.graph import results
from ergosde.graph.jobs import call, run_job
from ergosde.graph.task import Storage, Task, in_order, substitute
from ergosde.simulation.resources import require_memory


class Runner:
    """Simulations take turns on a second thread, while this one does whatever else is ready.

    Given a ``Storage``, it writes the workflow's files, and reuses those that are current.
    """

    def __init__(
        self, storage: Storage | None, on_stale: Callable[[Task], object] = lambda task: None
    ) -> None:
        self.storage, self._on_stale = storage, on_stale
        self.on_plan: Callable[[list[Task]], object] = lambda tasks: None
        """Called with the tasks that are about to run."""
        self.around: Callable[[Task], AbstractContextManager[object]] = nullcontext
        """Gives the context in which a task is computed, on that task's thread."""
        self._values: dict[str, Any] = {}
        self._done: dict[str, Task] = {}

    def value(self, task: Task) -> Any:
        """The task's result, which is computed first if need be."""
        self.run([task])
        return self._stored(task)

    def run(self, targets: list[Task]) -> None:
        pending = self._needed(targets)
        if self.storage is None:
            _check_memory(sum(task.stored_bytes for task in pending))
        uses = Counter(other.key for task in pending for other in task.inputs)
        uses.update(task.key for task in targets)
        running: dict[Future[None], Task] = {}
        self.on_plan(pending)
        pool = ThreadPoolExecutor(1)
        try:
            while pending or running:
                ready = [t for t in pending if all(i.key in self._done for i in t.inputs)]
                here = next((task for task in ready if not task.in_background), None)
                for task in ready:
                    if task.in_background:
                        running[pool.submit(self._start, task)] = task
                    if task.in_background or task is here:
                        pending.remove(task)
                if here:
                    self._start(here)
                    self._finish(here, uses)
                for future in wait(running, 0 if here else None, FIRST_COMPLETED).done:
                    future.result()
                    self._finish(running.pop(future), uses)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def free(self, above: int = 0) -> None:
        """Drop the ensembles in memory if they hold more bytes. They are made again if need be."""
        held = [task for task in self._done.values() if task.stored_bytes]
        if sum(task.stored_bytes for task in held) > above:
            for task in held:
                self._forget(task)

    def _needed(self, targets: list[Task]) -> list[Task]:
        """The tasks to run, in order. One whose result is current needs none of its inputs."""
        tasks, wanted, needed = list(in_order(targets)), {task.key for task in targets}, []
        for task in reversed(tasks):
            if task.key not in wanted or task.key in self._done:
                continue
            if self.storage and not self._outdated(task, self.storage):
                self._done[task.key] = task
            else:
                needed.append(task)
                wanted.update(other.key for other in task.inputs)
        return needed[::-1]

    def _outdated(self, task: Task, storage: Storage) -> list[str]:
        """The task's files that are absent or stale."""
        files = task.files(storage)
        outdated = [file for file in files if results.stored_identity(file) != task.identity]
        if any(results.is_stale(file, task.identity) for file in outdated):
            self._on_stale(task)
        return outdated

    def _start(self, task: Task) -> None:
        with self.around(task):
            self._compute(task)

    def _compute(self, task: Task) -> None:
        if self.storage is None:
            if task.key not in self._values:
                self._values.update(task.compute(self._call))
        elif task.in_background:  # Each shard is a job of its own.
            for file in self._outdated(task, self.storage):
                run_job(task.job(self.storage, file))
        else:
            run_job(task.job(self.storage))

    def _call(self, task: Task) -> Any:
        return call(task.function, substitute(task.arguments, Task, self._stored))

    def _finish(self, task: Task, uses: Counter[str]) -> None:
        self._done[task.key] = task
        for other in task.inputs:
            uses[other.key] -= 1
            if other.is_transient and not uses[other.key]:
                self._forget(other)

    def _forget(self, task: Task) -> None:
        if self.storage is None:
            del self._done[task.key], self._values[task.key]

    def _stored(self, task: Task) -> Any:
        if self.storage is None:
            return results.unstamped(self._values[task.key])
        return task.stored(self.storage).read(task.identity)


def _check_memory(size: int) -> None:
    remedy = "Give out=, so that they go to the disk, or use fewer paths."
    require_memory(size, "The study's ensembles", remedy)
