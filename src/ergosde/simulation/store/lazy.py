"""A stored ensemble as an xarray dataset that reads only what is asked for."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ergosde.files import PathLike
from ergosde.simulation.store.base import ALL, DIMENSIONS, Ensemble
from ergosde.simulation.store.shards import Shards
from ergosde.simulation.store.write import BUFFER_VALUES

if TYPE_CHECKING:
    import xarray as xr


class _Field:
    """One field of an ensemble, as an array that Dask can slice.

    ``xarray.open_mfdataset`` would reopen shards by name unchecked, and outside the library's lock.
    """

    def __init__(self, ensemble: Ensemble, name: str) -> None:
        self.ensemble, self.name, self.dtype = ensemble, name, ensemble.fields[name]
        sizes = {"time": len(ensemble.times), "path": len(ensemble.paths)}
        self.shape = tuple(sizes.get(axis, ensemble.dimension) for axis in DIMENSIONS[name])
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        """Read the block that spans the selection, and select from that."""
        keys = dict(zip(DIMENSIONS[self.name], (*key, ALL, ALL, ALL), strict=False))
        spans = {}
        for axis, size in zip(keys, self.shape, strict=True):
            chosen = range(size)[keys[axis]]
            if axis != "variable" and chosen != range(0):
                ends = (chosen, chosen) if isinstance(chosen, int) else (chosen[0], chosen[-1])
                spans[axis] = slice(min(ends), max(ends) + 1)
                keys[axis] = 0 if isinstance(chosen, int) else slice(None, None, chosen.step)
        paths = self.ensemble.paths[spans.get("path", slice(0))]
        return self.ensemble.field(self.name, paths, spans.get("time", ALL))[tuple(keys.values())]


def _latest_split(folder: Path) -> list[Path]:
    """The shards of the last run. An earlier one may have left others, split another way."""
    files = sorted(folder.glob("*.nc"), key=lambda file: file.stat().st_mtime)
    splits = [re.fullmatch(r"(all)|\d+-of-(\d+)|.*", file.stem).groups() for file in files]  # type: ignore[union-attr]
    return [file for file, split in zip(files, splits, strict=True) if split == splits[-1]]


def open_ensemble(source: PathLike | Iterable[PathLike]) -> "xr.Dataset":
    """Open a stored ensemble as one dataset, which reads only the values that are asked for.

    Args:
        source: The ensemble's folder, one file, or a list of shards.

    Returns:
        An xarray dataset, laid out as that of ``simulate``.

    Raises:
        ErgosdeError: If a shard is missing or damaged, or is from a run with other settings.

    Example:
        >>> es.simulate(es.Model("x", "-x", 1), x0=0, h=0.1, t_end=1, paths=100).to_netcdf("all.nc")
        >>> es.open_ensemble("all.nc")["state"].shape
        (2, 100, 1)
    """
    import dask.array
    import xarray as xr

    files = [source] if isinstance(source, str | os.PathLike) else list(source)
    is_folder = len(files) == 1 and Path(files[0]).is_dir()
    shards = Shards(_latest_split(Path(files[0])) if is_folder else files)
    if is_folder:
        shards.check_complete()
    shards.hold()
    size = max(1, BUFFER_VALUES // (len(shards.times) * shards.dimension))
    blocks = tuple(
        min(size, stop - begin)
        for first, stop, _ in shards.parts
        for begin in range(first, stop, size)
    )
    fields = {}
    for name, kind in shards.fields.items():
        axes = DIMENSIONS[name]
        values = dask.array.from_array(
            _Field(shards, name),
            chunks=tuple(blocks if axis == "path" else -1 for axis in axes),
            name=False,
            fancy=False,
            meta=np.empty((0,) * len(axes), kind),
        )
        fields[name] = (axes, values, shards.cause_attributes if name == "failure_cause" else {})
    coordinates = {
        "time": shards.times,
        "path": np.arange(shards.paths.start, shards.paths.stop),
        "variable": shards.variables,
    }
    attributes = shards.attributes | {"first_path": np.int64(shards.paths.start)}
    dataset = xr.Dataset(fields, coordinates, attributes)
    dataset.set_close(shards.close)
    return dataset
