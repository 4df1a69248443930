"""The task that simulates one ensemble, and how it is split into jobs."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from ergosde.files import identity_of
from ergosde.fingerprint import fingerprint
from ergosde.graph.results import shard_names
from ergosde.graph.task import WORK_MINUTES, Storage, Task
from ergosde.simulation.run import Run
from ergosde.simulation.store import shard_bytes, simulate_together, write_together

STREAM = 2**40
"""Path numbers this far apart give one seed several independent ensembles."""
SHORT_WORK = 10**9
"""A job with less work takes a few seconds, which a cluster's scheduler would double."""
MAX_SHARDS = 100_000


class Simulation(Task):
    """An ensemble, whose key is a folder of shards.

    Args:
        start: The number of the start x0.
        stream: Ensembles of one seed share their noise only if they share this.
        folder, name: The study's folder in the results, and its model's name.
    """

    in_background = True

    def __init__(
        self,
        role: str,
        run: Run,
        start: int,
        x0: list[float],
        paths: int,
        save_steps: list[int],
        stream: int = 0,
        folder: str = "model",
        name: str = "model",
    ) -> None:
        key = f"{folder}/ensembles/{role}/{run.scheme}/h{run.h!r}/start{start}/seed{run.seed}"
        settings: dict[str, Any] = {"run": asdict(run), "x0": x0, "save_steps": save_steps}
        super().__init__(key, "study.ensembles:simulate_shard", **settings)
        self.role, self.run, self.x0, self.name = role, run, x0, name
        self.paths, self.save_steps, self.stream = paths, save_steps, stream
        self.family: list[Simulation] = [self]
        """The ensembles that are made together, since they sum the noise of the first."""

    @cached_property
    def made_from(self) -> dict[str, Any]:
        """The split into shards is no part of this, since the paths do not depend on it."""
        numbers = {"paths": self.paths, "stream": self.stream}
        return self.arguments | numbers | {"code": fingerprint("simulation.engine")}

    @property
    def attributes(self) -> dict[str, Any]:
        described = {"role": self.role, "paths": self.paths, "model_name": self.name}
        return described | {"identity": self.identity}

    def work(self, paths: int) -> float:
        return paths * self.run.steps * self.run.step_work

    def size(self, paths: int) -> int:
        has_regimes = "regimes" in self.run.model
        return shard_bytes(len(self.save_steps), paths, self.run.dimension, has_regimes)

    @property
    def stored_bytes(self) -> int:
        return self.size(self.paths)

    def megabytes(self, file: str) -> float:
        """With one buffer of states."""
        paths = len(self.paths_of(PurePath(file).stem))
        return super().megabytes(file) + min(100, 3e-6 * self.size(paths))

    def minutes(self, file: str) -> float:
        return 5 + self.work(len(self.paths_of(PurePath(file).stem))) * WORK_MINUTES

    def _shard_count(self, shard_work: int) -> int:
        work = self.work(self.paths)
        if work <= min(shard_work, SHORT_WORK):
            return 0
        return min(int(-(-work // shard_work)), -(-self.paths // 32), MAX_SHARDS)

    def shards(self, shard_work: int) -> list[str]:
        """The names of the shards: "all" for one short job, and otherwise "1-of-n" and so on."""
        return shard_names(self._shard_count(shard_work))

    def paths_of(self, shard: str) -> range:
        k, count = (1, 1) if shard == "all" else map(int, shard.split("-of-"))
        first = self.stream * STREAM
        return range(first + self.paths * (k - 1) // count, first + self.paths * k // count)

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.results}/{self.key}/{k}.nc" for k in self.shards(storage.shard_work)]

    def source(self, storage: Storage) -> dict[str, Any]:
        place = {"path": f"{storage.results}/{self.key}", "identity": self.identity}
        return place | {"shards": self._shard_count(storage.shard_work)}

    def leaders(self, storage: Storage) -> list[Task]:
        """The first of the family, whose job makes this ensemble too, unless either is split."""
        first = self.family[0]
        is_whole = all(each._shard_count(storage.shard_work) <= 1 for each in (first, self))
        return [first] if is_whole and first is not self else []

    def job(self, storage: Storage, file: str) -> dict[str, Any]:
        paths = self.paths_of(PurePath(file).stem)
        shard = {"file": file, "paths": [paths.start, paths.stop], "attributes": self.attributes}
        led = [each for each in self.family if self in each.leaders(storage)]
        followers = [each.job(storage, each.files(storage)[0])["arguments"] for each in led]
        arguments = self.arguments | shard | {"followers": followers}
        return {"function": self.function, "arguments": arguments}

    def compute(self, value_of: Callable[[Task], Any], threads: int) -> dict[str, Any]:
        family = self.family
        runs, saves = [each.run.prepared() for each in family], [each.save_steps for each in family]
        attributes = [each.attributes for each in family]
        found = simulate_together(runs, self.x0, self.paths_of("all"), saves, attributes, threads)
        return {each.key: value for each, value in zip(family, found, strict=True)}


def simulate_shard(followers: Sequence[dict[str, Any]], threads: int = 1, **own: Any) -> None:
    """Write a shard, and leave its followers' beside their places, for their own jobs to move in.

    So each file has one job, which can also make it alone, and yet the noise is made only once.
    """

    def ahead(shard: dict[str, Any]) -> Path:
        return Path(f"{shard['file']}.ahead")

    def holds(file: Path, shard: dict[str, Any]) -> bool:
        return bool(identity_of(file) == shard["attributes"]["identity"])

    if holds(ahead(own), own):
        ahead(own).replace(own["file"])
        return
    ahead(own).unlink(missing_ok=True)
    shards = [own, *(each for each in followers if not holds(Path(each["file"]), each))]
    write_together(
        [own["file"], *map(ahead, shards[1:])],
        [Run(**each["run"]).prepared() for each in shards],
        own["x0"],
        range(*own["paths"]),
        [each["save_steps"] for each in shards],
        [each["attributes"] for each in shards],
        threads,
    )
