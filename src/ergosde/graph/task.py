"""One step of a study. This module imports nothing slow, since planning computes nothing."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from ergosde.fingerprint import fingerprint
from ergosde.graph.results import Stored
from ergosde.model.sde import Model

FORMATS = ("png", "pdf")
TABLE_FORMATS = ("tex", "csv", "md")


@dataclass(frozen=True)
class Storage:
    """Where the files of tasks go, and the most work that goes into one shard."""

    results: str
    figures: str
    report: str
    shard_work: int


@dataclass(frozen=True)
class Job:
    """A call that reads files and writes files: what one of the workflow's commands does."""

    function: str
    arguments: Mapping[str, Any]
    outputs: list[str]
    identity: str | None = None
    """What was planned. If the inputs would give a result of another identity, it is refused."""


class Task:
    """A call whose result is stored under ``key``, a path below the folder of results.

    ``function`` is "module:name" inside ergosde. An argument is JSON data, a model, another task
    that stands for its result, or a list of tasks.
    """

    in_background: ClassVar[bool] = False
    """Whether it runs outside Python's lock, so that another task can run beside it."""
    stored_bytes = 0
    """The size of the result, where it can be large."""
    is_transient = False
    """Whether a result in memory is freed as soon as no task waits for it."""

    def __init__(self, key: str, function: str, /, **arguments: Any) -> None:
        self.key, self.function, self.arguments = key, function, arguments

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.key}>"

    @cached_property
    def inputs(self) -> list["Task"]:
        found: list[Task] = []
        substitute(self.arguments, Task, found.append)
        return list(dict.fromkeys(found))

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that are plain data."""
        given = substitute(self.arguments, Task | Model, lambda _: ...)
        return {k: v for k, v in given.items() if ... not in (v if isinstance(v, list) else [v])}

    @cached_property
    def stamp(self) -> dict[str, Any]:
        return stamp_of(self.function, self.arguments)

    @property
    def identity(self) -> str:
        return str(self.stamp["identity"])

    @property
    def simulates(self) -> bool:
        """Whether redoing it means redoing simulations, of which the user is told."""
        return self.in_background or self.key.endswith("/pilot.json")

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.results}/{self.key}"]

    def stored(self, storage: Storage) -> Stored:
        return Stored(self.files(storage)[:1])

    def job(self, storage: Storage, file: str | None = None) -> Job:
        """The job that makes the task's files, or one of them."""
        arguments = substitute(self.arguments, Task, lambda task: task.stored(storage))
        return Job(self.function, arguments, [file] if file else self.files(storage), self.identity)

    def compute(self, call: Callable[["Task"], Any]) -> dict[str, Any]:
        """In memory, by key: the result, and that of any task which comes nearly free with it."""
        return {self.key: call(self)}


class Drawing(Task):
    """A figure, whose key has no suffix and is below the folder of figures."""

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.figures}/{self.key}.{kind}" for kind in FORMATS]


class Tabulation(Task):
    """A table, whose key has no suffix."""

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.results}/{self.key}.{kind}" for kind in TABLE_FORMATS]


class Page(Task):
    """The report."""

    def files(self, storage: Storage) -> list[str]:
        return [storage.report]


def stamp_of(function: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides a result (the code, the settings and the inputs), and a hash of that.

    A planned task and the job that reads its inputs from files give the same stamp.
    """
    given = {name: value for name, value in sorted(arguments.items()) if value not in (None, [])}
    made_from = {
        "function": function,
        "code": fingerprint(function.partition(":")[0]),
        "arguments": described(given),
    }
    return {"identity": _digest(made_from), "made_from": made_from}


def described(value: Any) -> Any:
    """An argument as a stamp records it."""
    if isinstance(value, Task | Stored):
        return value.identity
    if isinstance(value, Model):
        return _digest([value.name, value.source()])
    if isinstance(value, Mapping):
        return {key: described(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def substitute(
    arguments: Mapping[str, Any], kind: Any, replace: Callable[[Any], Any]
) -> dict[str, Any]:
    """The arguments, with each one of a kind replaced, also inside a list."""

    def one(value: Any) -> Any:
        if isinstance(value, list):
            return [one(item) for item in value]
        return replace(value) if isinstance(value, kind) else value

    return {name: one(value) for name, value in arguments.items()}


def in_order(targets: Iterable[Task | None]) -> Iterator[Task]:
    """The targets and all that they need, each once, and after its inputs."""
    seen: set[str] = set()

    def visit(task: Task) -> Iterator[Task]:
        if task.key not in seen:
            seen.add(task.key)
            for other in task.inputs:
                yield from visit(other)
            yield task

    for target in filter(None, targets):
        yield from visit(target)


class Index:
    """Finds tasks by key among groups that are planned in turn, and only as far as need be.

    A later group may wait for the result of a task in an earlier one.
    """

    def __init__(self, groups: Callable[[], Iterable[Iterable[Task | None]]]) -> None:
        self._groups = groups
        self._tasks: dict[str, Task] = {}

    def find(self, key: str) -> Task | None:
        for group in () if key in self._tasks else self._groups():
            self._tasks |= {task.key: task for task in in_order(group)}
            if key in self._tasks:
                break
        return self._tasks.get(key)
