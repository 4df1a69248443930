"""Ensembles that are kept for analysis: in memory, or in NetCDF-4 shards of a range of paths."""

from ergosde.simulation.store.base import Ensemble
from ergosde.simulation.store.lazy import open_ensemble
from ergosde.simulation.store.shards import Shards
from ergosde.simulation.store.write import (
    BUFFER_VALUES,
    shard_bytes,
    simulate_together,
    write_shard,
)

__all__ = [
    "BUFFER_VALUES",
    "Ensemble",
    "Shards",
    "open_ensemble",
    "shard_bytes",
    "simulate_together",
    "write_shard",
]
