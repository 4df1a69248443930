"""One stored ensemble: what it holds, and how it is split into jobs."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property

from ergosde.fingerprint import fingerprint
from ergosde.simulation.engine import Run
from ergosde.simulation.store import shard_bytes

STREAM = 2**40
"""Path numbers this far apart give one seed several independent ensembles."""
SHORT_WORK = 10**9
"""A job with less work takes a few seconds, which a cluster's scheduler would double."""
MAX_SHARDS = 100_000


def step_work(dimension: int, noises: int, ratio: int = 1) -> float:
    """The cost of one path-step, in path-steps of a 1-D model. About half of that is noise."""
    return (dimension + noises * ratio) / 2


@dataclass(frozen=True)
class Ensemble:
    role: str
    run: Run
    start: int
    """The number of the start."""
    x0: list[float]
    paths: int
    save_steps: list[int]
    stream: int = 0
    """Ensembles of one seed share their noise only if they share this."""

    @property
    def key(self) -> str:
        """The folder, below the model's."""
        run = self.run
        return f"{self.role}/{run.scheme}/h{run.h!r}/start{self.start}/seed{run.seed}"

    @cached_property
    def identity(self) -> str:
        """A hash of all that decides the stored values, the solver's source included."""
        content = [asdict(self.run), self.x0, self.paths, self.save_steps, self.stream]
        content.append(fingerprint("simulation.engine"))
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]

    def work(self, paths: int) -> float:
        run = self.run
        return paths * run.steps * step_work(run.dimension, run.noises, run.ratio)

    def size(self, paths: int) -> int:
        return shard_bytes(len(self.save_steps), paths, self.run.dimension)

    def shards(self, shard_work: int) -> list[str]:
        """The names of the shards: "all" for one short job, and otherwise "1-of-n" and so on."""
        work = self.work(self.paths)
        if work <= min(shard_work, SHORT_WORK):
            return ["all"]
        count = min(int(-(-work // shard_work)), -(-self.paths // 32), MAX_SHARDS)
        return [f"{k + 1}-of-{count}" for k in range(count)]

    def paths_of(self, shard: str) -> range:
        k, count = (1, 1) if shard == "all" else map(int, shard.split("-of-"))
        first = self.stream * STREAM
        return range(first + self.paths * (k - 1) // count, first + self.paths * k // count)

    def job(self, shard: str) -> str:
        """The argument of ``python -m ergosde.simulation.job``. It holds no text of the user's."""
        paths = self.paths_of(shard)
        return json.dumps(
            {
                "run": {key: value for key, value in asdict(self.run).items() if key != "model"},
                "x0": self.x0,
                "paths": [paths.start, paths.stop],
                "save_steps": self.save_steps,
                "attributes": {"role": self.role, "paths": self.paths, "identity": self.identity},
            }
        )
