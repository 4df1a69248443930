"""The only door to the netCDF library, which crashes Python if it is used carelessly.

- It is not thread-safe, so every call is made inside ``exclusive``.
- It crashes when a file with variable-length strings is opened twice (netcdf4-python#1444). So text
  is written as characters, and files are read through a memory map, which HDF5 takes for a file of
  its own.
- HDF5 locks its files, and gives up where ``flock`` fails. A file here has one writer and is read
  only once it is whole, so it needs no lock.
- It turns off HDF5's printing of expected errors only on the thread that loaded it, where HDF5 is
  built for threads, as conda-forge's is (netcdf-c#3193). So ``exclusive`` does so on every thread.
"""

import ctypes
import mmap
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # Read when the library is loaded.
_LOCK = threading.Lock()


@contextmanager
def exclusive() -> Iterator[None]:
    """Keep other threads out of the library, xarray's too. It must not be nested."""
    with _LOCK, getattr(sys.modules.get("xarray.backends.locks"), "HDF5_LOCK", nullcontext()):
        _error_handler_setter()(ctypes.c_int64(0), None, None)  # No handler, for this thread.
        yield


@cache
def _error_handler_setter() -> Callable[..., object]:
    """HDF5's H5Eset_auto2, from the copy that netCDF4 is linked to."""
    from netCDF4 import _netCDF4

    try:
        return ctypes.CDLL(_netCDF4.__file__).H5Eset_auto2
    except (OSError, AttributeError):  # Windows does not search the libraries that a DLL uses.
        return lambda *arguments: None


@contextmanager
def opened(path: Path, descriptor: int | None = None) -> Iterator["netCDF4.Dataset"]:
    """A file to read, by its name or its descriptor. The whole block is ``exclusive``.

    Faults of the content are ValueErrors or RuntimeErrors, and those of the system OSErrors.
    """
    import netCDF4

    with open(path if descriptor is None else descriptor, "rb", closefd=descriptor is None) as raw:
        try:
            image = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError:  # The file system has no maps, or the address space is limited.
            image = None
    with exclusive():
        try:
            file = netCDF4.Dataset(path) if image is None else netCDF4.Dataset("map", memory=image)
        except OSError as error:
            if image is None and (error.errno or 0) > 0:
                raise
            raise ValueError(error.strerror) from error
        with file:
            yield file


@contextmanager
def created(path: Path) -> Iterator["netCDF4.Dataset"]:
    """A file to write. The block is not ``exclusive``, so that it can compute between writes."""
    import netCDF4

    path.touch()  # The library reports every failure as a denied permission.
    with exclusive():
        try:
            file = netCDF4.Dataset(path, "w")
        except OSError:  # HDF5 was loaded before its locks were turned off: write from memory.
            file = netCDF4.Dataset("image", "w", memory=0)
    try:
        yield file
    finally:
        with exclusive():
            image = file.close()
    if image is not None:
        path.write_bytes(image)


def load(path: Path) -> "xr.Dataset":
    import xarray as xr

    with opened(path) as file:
        store = xr.backends.NetCDF4DataStore(file, lock=False)
        dataset = xr.open_dataset(store, engine="store").load()
    dataset.set_close(None)
    texts = {name: each for name, each in dataset.variables.items() if each.dtype == object}
    return dataset.assign(
        {name: each.to_base_variable().astype(str) for name, each in texts.items()}
    )


def save(path: Path, dataset: "xr.Dataset") -> None:
    import xarray as xr

    dataset = dataset.compute()  # A copy. A lazy ensemble needs the library to be read.
    for variable in dataset.variables.values():
        if variable.dtype.kind in "OUT":
            variable.encoding = {"dtype": "S1"}
    with created(path) as file, exclusive():
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file, lock=False))
