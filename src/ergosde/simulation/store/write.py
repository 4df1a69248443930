"""Simulate an ensemble that is to be kept. Failures are marked, and do not stop it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ergosde.files import PathLike, atomic
from ergosde.model.survey import spread_along_rotations
from ergosde.netcdf import created, exclusive
from ergosde.provenance import provenance_json
from ergosde.simulation.engine import integrate_together
from ergosde.simulation.grid import times_of
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.run import Run
from ergosde.simulation.store.base import (
    CAUSE_ATTRIBUTES,
    DIMENSIONS,
    Ensemble,
    InMemory,
    fields_of,
    index_of,
)

if TYPE_CHECKING:
    import netCDF4

ROTATED = "x0_is_rotated"
"""The attribute of an ensemble whose paths start from x0 turned along the model's rotations."""
BUFFER_VALUES = 2**22
"""The most states that are held in memory at once on their way to a file: 32 MB."""


def shard_bytes(times: int, paths: int, dimension: int, regimes: bool = False) -> int:
    """An upper estimate of a shard's size."""
    return 40_000 + int(1.05 * paths * (8 * times * (dimension + regimes) + 18))


def simulate_together(
    runs: Sequence[Run],
    x0: Sequence[float],
    paths: range,
    save_steps: Sequence[Sequence[int]],
    attributes: Sequence[Mapping[str, Any]],
    threads: int,
) -> list[Ensemble]:
    """What ``write_shard`` and ``Shards`` give, without files, for runs that share their noise."""
    found = _simulate(runs, x0, paths, save_steps, threads, attributes[0])
    return [
        InMemory(fields, times_of(np.array(saves), run.h), paths, _described(run, x0, more))
        for run, fields, saves, more in zip(runs, found, save_steps, attributes, strict=True)
    ]


def write_shard(
    path: PathLike,
    run: Run,
    x0: Sequence[float],
    paths: range,
    save_steps: Sequence[int],
    attributes: Mapping[str, Any],
    threads: int = 1,
) -> None:
    """Simulate a range of paths straight to a file, a buffer at a time."""
    room = BUFFER_VALUES // (len(save_steps) * run.dimension)
    buffers = -(-len(paths) // max(GROUP if run.is_large else 1, min(room, 2**18)))
    size = -(-len(paths) // buffers)
    with atomic(path) as temporary, created(temporary) as file:
        with exclusive():
            file.setncatts(_described(run, x0, attributes) | {"first_path": paths.start})
            _write_coordinates(file, run, np.array(save_steps, dtype=np.int64), paths)
        for begin in range(0, len(paths), size):
            block = slice(begin, min(begin + size, len(paths)))
            buffer = _simulate([run], x0, paths[block], [save_steps], threads, attributes)
            with exclusive():  # Each buffer is freed once written, or two would be held.
                _write_buffer(file, buffer.pop(), block, paths[block])


def _described(run: Run, x0: Sequence[float], attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {**run.attributes(), **attributes, "x0": x0, "provenance": provenance_json()}


def _simulate(
    runs: Sequence[Run],
    x0: Sequence[float],
    paths: range,
    save_steps: Sequence[Sequence[int]],
    threads: int,
    attributes: Mapping[str, Any],
) -> list[dict[str, NDArray[Any]]]:
    start = np.array(x0, dtype=float)
    start = start if len(x0) == runs[0].dimension else runs[0].symbolic.state_from(start)
    start = np.broadcast_to(start, (len(paths), len(start)))
    if attributes.get(ROTATED):
        start = spread_along_rotations(runs[0].symbolic, start, paths)
    found = integrate_together(runs, start, paths.start, save_steps, threads)
    return [fields_of(result, run.h) for run, result in zip(runs, found, strict=True)]


def _write_buffer(
    file: "netCDF4.Dataset", fields: Mapping[str, NDArray[Any]], block: slice, paths: range
) -> None:
    file["path"][block] = np.arange(paths.start, paths.stop)
    for name, values in fields.items():
        if not block.start:
            _define(file, name, values)
        file[name][index_of(name, block)] = values


def _write_coordinates(
    file: "netCDF4.Dataset", run: Run, saves: NDArray[np.int64], paths: range
) -> None:
    names = np.array([name.encode() for name in run.variables])
    letters = f"string{names.itemsize}"  # The name that xarray gives to this dimension.
    sizes = {"time": len(saves), "path": len(paths), "variable": len(names)}
    for name, length in (sizes | {letters: names.itemsize}).items():
        file.createDimension(name, length)
    file.createVariable("time", "f8", "time")[:] = times_of(saves, run.h)
    file.createVariable("path", "i8", "path")
    variable = file.createVariable("variable", "S1", ("variable", letters))
    variable[:] = names.view("S1").reshape(len(names), -1)
    variable.setncattr("_Encoding", "utf-8")


def _define(file: "netCDF4.Dataset", name: str, buffer: NDArray[Any]) -> None:
    """A field over time is cut into one chunk for each time and buffer, with a checksum."""
    chunks = {"chunksizes": (1, *buffer.shape[1:]), "fletcher32": True, "chunk_cache": 2**20}
    layout: dict[str, Any] = chunks if "time" in DIMENSIONS[name] else {}
    is_flag = buffer.dtype == bool
    variable = file.createVariable(
        name, "i1" if is_flag else buffer.dtype, DIMENSIONS[name], **layout
    )
    if is_flag:
        variable.setncattr("dtype", "bool")  # How xarray stores a flag.
    if name == "failure_cause":
        variable.setncatts(CAUSE_ATTRIBUTES)
