"""One step of a study. This module imports nothing slow, since planning computes nothing."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar

from ergosde.fingerprint import fingerprint

FORMATS = ("png", "pdf")
WORK_MINUTES = 20e-9 / 60
"""What to ask of a cluster for one path-step of a 1-D model: several times a recent core's."""


@dataclass(frozen=True)
class Storage:
    """Where the files of tasks go, and the most work that goes into one shard."""

    results: str
    figures: str
    report: str
    shard_work: int


class Task:
    """A call whose result is stored under ``key``, a path below the folder of results.

    ``function`` is "module:name" inside ergosde. The arguments are JSON data, in which another task
    stands for its result. The end of the key decides what kind of result it is; see ``results``.
    """

    in_background: ClassVar[bool] = False
    """Whether it runs outside Python's lock, so that another task can run beside it."""

    def __init__(self, key: str, function: str, /, **arguments: Any) -> None:
        self.key, self.function, self.arguments = key, function, arguments

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.key}>"

    @cached_property
    def inputs(self) -> list["Task"]:
        found: list[Task] = []
        substitute(self.arguments, found.append)
        return list(dict.fromkeys(found))

    @cached_property
    def made_from(self) -> dict[str, Any]:
        """All that decides the result: the code, the settings and the inputs."""
        return {
            "function": self.function,
            "code": fingerprint(self.function.partition(":")[0]),
            "arguments": substitute(self.arguments, lambda task: f"{task.key} {task.identity}"),
        }

    @cached_property
    def identity(self) -> str:
        """A hash of ``made_from``. It is stored with the result, and every reader checks it."""
        return hashlib.sha256(json.dumps(self.made_from).encode()).hexdigest()[:16]

    @property
    def stamp(self) -> dict[str, Any]:
        return {"identity": self.identity, "made_from": self.made_from}

    @property
    def simulates(self) -> bool:
        """Whether redoing it means redoing simulations, of which the user is told."""
        return self.in_background or self.key.endswith("/pilot.json")

    def megabytes(self, file: str) -> float:
        """The memory to ask of a cluster: the libraries, and the Snakemakes that wrap a job."""
        return 800

    def minutes(self, file: str) -> float:
        """The time to ask of a cluster, which reads its inputs at 1 MB a second."""
        return 5 + sum(task.stored_bytes for task in self.inputs) / 60e6

    @property
    def stored_bytes(self) -> int:
        """The size of the result, where it can be large."""
        return 0

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.results}/{self.key}"]

    def leaders(self, storage: Storage) -> list["Task"]:
        """Tasks that are no inputs, but whose jobs should go first, since they do its work."""
        return []

    def source(self, storage: Storage) -> dict[str, Any]:
        """The arguments with which ``results.read`` reads the result."""
        return {"path": self.files(storage)[0], "identity": self.identity}

    def job(self, storage: Storage, file: str) -> dict[str, Any]:
        """The JSON data from which ``jobs.run_job`` makes one of the files, or all at once."""
        arguments = substitute(self.arguments, lambda task: {"$read": task.source(storage)})
        job = {"function": self.function, "arguments": arguments}
        return job | {"files": self.files(storage), "stamp": self.stamp}

    def compute(self, value_of: Callable[["Task"], Any], threads: int) -> dict[str, Any]:
        """In memory, by key: the result, and that of any task which comes nearly free with it."""
        return {self.key: find_function(self.function)(**substitute(self.arguments, value_of))}


class Costly(Task):
    """A task that simulates for itself, at most this much work in path-steps of a 1-D model."""

    def __init__(self, key: str, function: str, work: float, /, **arguments: Any) -> None:
        super().__init__(key, function, **arguments)
        self.most_work = work

    def minutes(self, file: str) -> float:
        return super().minutes(file) + self.most_work * WORK_MINUTES


class Drawing(Task):
    """A figure, whose key has no suffix and is below the folder of figures."""

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.figures}/{self.key}.{kind}" for kind in FORMATS]


class Page(Task):
    """The report."""

    def files(self, storage: Storage) -> list[str]:
        return [storage.report]


def find_function(name: str) -> Callable[..., Any]:
    module, _, function = name.partition(":")
    found: Callable[..., Any] = getattr(import_module(f"ergosde.{module}"), function)
    return found


def substitute(data: Any, replace: Callable[[Task], Any]) -> Any:
    """Nested lists and mappings, with each task replaced."""
    if isinstance(data, Task):
        return replace(data)
    if isinstance(data, Mapping):
        return {key: substitute(item, replace) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [substitute(item, replace) for item in data]
    return data


def in_order(targets: list[Task]) -> Iterator[Task]:
    """The targets and all that they need, each once, and after its inputs."""
    seen: set[str] = set()

    def visit(task: Task) -> Iterator[Task]:
        if task.key not in seen:
            seen.add(task.key)
            for other in task.inputs:
                yield from visit(other)
            yield task

    for target in targets:
        yield from visit(target)
