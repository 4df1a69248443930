"""The task that simulates one ensemble, and how it is split into jobs."""

from collections.abc import Callable
from typing import Any

from ergosde.graph.results import Stored
from ergosde.graph.task import Storage, Task
from ergosde.model.sde import Model
from ergosde.simulation.engine import available_threads
from ergosde.simulation.run import Run
from ergosde.simulation.store import shard_bytes, simulate_together

SHORT_WORK = 10**9
"""A job with less work takes a few seconds, which a cluster's scheduler would double."""
MAX_SHARDS = 100_000


class Simulation(Task):
    """An ensemble, whose key is a folder of shards.

    Args:
        start: The number of the start x0.
        stream: Ensembles of one seed share their noise only if they share this.
        folder: The study's folder in the results.
        model: As the user gave it. By default, the run's own.
        rotated: Whether to spread the starts along the model's rotations.
    """

    in_background = True

    def __init__(
        self,
        purpose: str,
        run: Run,
        start: int,
        x0: list[float],
        paths: int,
        save_steps: list[int],
        stream: int = 0,
        folder: str = "model",
        model: Model | None = None,
        rotated: bool = False,
    ) -> None:
        scheme = run.method.name
        super().__init__(
            f"{folder}/ensembles/{purpose}/{scheme}/h{run.h!r}/start{start}/seed{run.seed}",
            "simulation.store.planned:simulate",
            model=model or run.symbolic,
            purpose=purpose,
            x0=x0,
            paths=paths,
            save=save_steps,
            stream=stream,
            rotated=rotated or None,
            **{
                key: getattr(run, key) for key in ("scheme", "theta", "h", "seed", "steps", "ratio")
            },
        )
        self.run, self.paths, self.save_steps = run, paths, save_steps
        self.work = paths * run.steps * run.step_work
        self.stored_bytes = self.size(paths)
        self.family: list[Simulation] = [self]
        """The ensembles that are made together in memory, since they sum the noise of the first."""

    def size(self, paths: int) -> int:
        has_regimes = "regimes" in self.run.model
        return shard_bytes(len(self.save_steps), paths, self.run.dimension, has_regimes)

    def shards(self, shard_work: int) -> list[str]:
        """The names of the shards: "all" for one short job, and otherwise "1-of-n" and so on."""
        if self.work <= min(shard_work, SHORT_WORK):
            return ["all"]
        count = min(int(-(-self.work // shard_work)), -(-self.paths // 32), MAX_SHARDS)
        return [f"{k + 1}-of-{count}" for k in range(count)]

    def files(self, storage: Storage) -> list[str]:
        return [f"{storage.results}/{self.key}/{k}.nc" for k in self.shards(storage.shard_work)]

    def stored(self, storage: Storage) -> Stored:
        return Stored(self.files(storage), is_ensemble=True)

    def compute(self, call: Callable[[Task], Any]) -> dict[str, Any]:
        first, *_ = planned = [call(each) for each in self.family]
        found = simulate_together(
            [each.run.prepared() for each in planned],
            first.x0,
            first.paths,
            [each.save_steps for each in planned],
            [each.attributes for each in planned],
            available_threads(),
        )
        return {each.key: value for each, value in zip(self.family, found, strict=True)}
