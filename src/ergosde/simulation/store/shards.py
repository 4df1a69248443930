"""An ensemble on disk: NetCDF-4 shards, each a range of paths."""

import os
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ergosde.errors import ErgosdeError
from ergosde.files import PathLike, check_version, reading
from ergosde.netcdf import opened
from ergosde.simulation.store.base import DIMENSIONS, Ensemble, index_of

if TYPE_CHECKING:
    import netCDF4

MAX_HELD = 128
"""The most shards that a process keeps open: half of the smallest common limit, that of macOS."""
_held: set[int] = set()


class Shards(Ensemble):
    """The shards of one ensemble, checked to belong together and to leave no gap.

    A rerun may replace the files at any time, so every read checks them again.
    """

    def __init__(self, files: Iterable[PathLike]) -> None:
        self._descriptors: dict[Path, int] = {}
        self.parts: list[tuple[int, int, Path]] = []
        """The first path, the end and the file of each shard."""
        makers: dict[str | None, None] = {}
        for path in (Path(file).absolute() for file in files):
            with self._open(path) as file:
                if not self.parts:
                    self._describe(file)
                elif _settings(file) != self._settings:
                    raise ErgosdeError(
                        f"{path} and {self.parts[0][2]} are from runs with different settings. "
                        "Run the study again, or name the shards of one run."
                    )
                self.parts.append((*_span(file), path))
                makers[file.__dict__.get("provenance")] = None
        if not self.parts:
            raise ErgosdeError("No shards (*.nc) were found. Name the folder of one ensemble.")
        if others := [*filter(None, makers)][1:]:
            self.attributes["other_provenance"] = f"[{', '.join(others)}]"
        self.parts.sort()
        self.paths = range(self.parts[0][0], self.parts[-1][1])
        for (_, stop, before), (first, _, after) in pairwise(self.parts):
            if stop != first:
                fault = "overlap" if stop > first else f"lack paths {stop} to {first - 1}"
                raise ErgosdeError(f"The shards {before} and {after} {fault}. Run the study again.")

    def _describe(self, file: "netCDF4.Dataset") -> None:
        self._settings = _settings(file)
        self.attributes = {
            key: value for key, value in file.__dict__.items() if key != "first_path"
        }
        self.times = file["time"][:]
        self.dimension = file["state"].shape[2]
        kinds = {name: file[name].dtype for name in DIMENSIONS if name in file.variables}
        self.cause_attributes = dict(file["failure_cause"].__dict__)
        self.fields = kinds | {"failed": np.dtype(bool)}

    def __str__(self) -> str:
        return str(self.parts[0][2].parent)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_descriptors": {}}  # They mean nothing in another process.

    def hold(self) -> None:
        """Keep files open, as far as ``MAX_HELD`` allows, so that they outlive a rerun."""
        weakref.finalize(self, _close, self._descriptors)
        for _, _, path in self.parts[: max(0, MAX_HELD - len(_held))]:
            with reading(path):
                self._descriptors[path] = os.open(path, os.O_RDONLY)
            _held.add(self._descriptors[path])

    def close(self) -> None:
        _close(self._descriptors)

    @contextmanager
    def _open(self, path: Path) -> Iterator["netCDF4.Dataset"]:
        with reading(path), opened(path, self._descriptors.get(path)) as file:
            check_version(path, file.__dict__)
            if "state" not in file.variables or "first_path" not in file.__dict__:
                raise ErgosdeError(f"{path} holds no ensemble. Open it with xarray.open_dataset.")
            file.set_auto_mask(False)
            yield file

    def _field(self, name: str, paths: range, times: slice | int) -> NDArray[Any]:
        parts = [part for part in self.parts if part[0] < paths.stop and paths.start < part[1]]
        pieces = []
        for first, stop, path in parts or self.parts[:1]:
            with self._open(path) as file:
                if (_settings(file), _span(file)) != (self._settings, (first, stop)):
                    raise ErgosdeError(
                        f"{path} was replaced by a run with other settings after the ensemble "
                        "was opened. Open it again."
                    )
                inside = slice(max(paths.start, first) - first, min(paths.stop, stop) - first)
                values = file[name][index_of(name, inside if parts else slice(1), times)]
                pieces.append(values.astype(self.fields[name], copy=False))
        axis = DIMENSIONS[name].index("path") - len(DIMENSIONS[name])
        if not parts:  # netCDF4 gives an empty selection the wrong shape.
            return pieces[0].take([], axis)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)


def _settings(file: "netCDF4.Dataset") -> tuple[str, bytes]:
    """What all the shards of one run have in common."""
    own = ("first_path", "ergosde_version", "provenance")
    shared = {k: np.asarray(v).tolist() for k, v in file.__dict__.items() if k not in own}
    return repr(sorted(shared.items())), file["time"][:].tobytes()


def _span(file: "netCDF4.Dataset") -> tuple[int, int]:
    first = int(file.getncattr("first_path"))
    return first, first + file["state"].shape[1]


def _close(descriptors: dict[Path, int]) -> None:
    while descriptors:
        descriptor = descriptors.popitem()[1]
        _held.discard(descriptor)
        os.close(descriptor)
