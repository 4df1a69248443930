"""An ensemble that is described in full, and is simulated as it is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from ergosde.errors import ErgosdeError
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated
from ergosde.simulation.engine import available_threads
from ergosde.simulation.run import Run
from ergosde.simulation.store.write import ROTATED, write_shard
from ergosde.simulation.streams import ENSEMBLE_STRIDE


@dataclass(frozen=True)
class PlannedEnsemble:
    run: Run
    x0: list[float]
    paths: range
    save_steps: list[int]
    attributes: dict[str, Any]

    def paths_of(self, shard: str) -> range:
        """The paths of the shard "K-of-N", or "all"."""
        k, _, count = shard.replace("all", "1-of-1").partition("-of-")
        if not (k.isdecimal() and count.isdecimal() and 0 < int(k) <= int(count)):
            raise ErgosdeError(f"Name a shard all.nc or K-of-N.nc, not {shard}.nc.")
        size = len(self.paths)
        return self.paths[size * (int(k) - 1) // int(count) : size * int(k) // int(count)]

    def write_stamped(self, files: Sequence[str], identity: str) -> None:
        """Simulate the shards that the files' names stand for. Paths do not depend on the split."""
        run, attributes = self.run.prepared(), self.attributes | {"identity": identity}
        for file in files:
            paths = self.paths_of(PurePath(file).stem)
            write_shard(file, run, self.x0, paths, self.save_steps, attributes, available_threads())


@lru_cache(maxsize=64)
def simulated_keys(model: Model, x0: tuple[float, ...]) -> dict[str, Any]:
    """The model on the start's side of its poles, as a ``Run`` takes it."""
    return as_simulated(model, [list(x0)]).to_dict()


def simulate(
    model: Model,
    purpose: str,
    scheme: str,
    theta: float,
    h: float,
    seed: int,
    x0: list[float],
    steps: int,
    paths: int,
    save: list[int],
    stream: int = 0,
    ratio: int = 1,
    rotated: bool | None = None,
) -> PlannedEnsemble:
    """Simulate an ensemble, or the shard of it that the file's name stands for.

    Args:
        save: The steps at which the states are kept.
        stream: Ensembles of one seed share their noise only if they share this.
        ratio: Each Brownian increment is the sum of so many of a finer run's.
        rotated: Whether to spread the starts along the model's rotations.
    """
    run = Run(simulated_keys(model, tuple(x0)), scheme, float(h), steps, seed, float(theta), ratio)
    numbers = range(stream * ENSEMBLE_STRIDE, stream * ENSEMBLE_STRIDE + paths)
    attributes = {"role": purpose, "paths": paths, "model_name": model.name}
    attributes |= {ROTATED: 1} if rotated else {}
    return PlannedEnsemble(run, x0, numbers, save, attributes)
