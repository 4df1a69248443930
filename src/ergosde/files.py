"""Files that are either whole or absent."""

import errno
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ergosde._version import __version__
from ergosde.errors import ErgosdeError
from ergosde.netcdf import load, opened, save

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
STAMP = {"format_version": FORMAT_VERSION, "ergosde_version": __version__}
MARK = "ergosde-identity:"
"""Precedes the identity in a file that has no attributes."""
PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary path that replaces path once the block has finished.

    Whoever has the old file open keeps reading the old file.
    """
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.iterdir():  # Of a writer that was killed.
            if leftover.name[:-13] == temporary.name[:-13] and leftover.suffix == ".part":
                leftover.unlink(missing_ok=True)
        yield temporary
        _flush(temporary)
        temporary.replace(path)
    except (OSError, RuntimeError) as error:
        # HDF5 reports a full disk as a bare RuntimeError, or as a denied permission.
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        free = free_bytes(path)
        cause = "the disk is full" if free < 2**20 else getattr(error, "strerror", None) or error
        raise ErgosdeError(
            f"Cannot write {path}: {cause} ({size_text(free)} free). Check the space, the quota "
            "and the permissions, and run again: finished files are kept."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _flush(path: Path) -> None:
    with path.open("r+b") as file:  # Windows flushes only what is open for writing.
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # No such service.
                raise


def free_bytes(path: Path) -> int:
    """The space on the disk that holds path, or will hold it."""
    path = path.absolute()  # Path.exists raises if a name is too long.
    return shutil.disk_usage(next(p for p in (path, *path.parents) if os.path.exists(p))).free  # noqa: PTH110


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: PathLike, data: Mapping[str, Any]) -> None:
    text = json.dumps({**data, **STAMP}, indent=2, ensure_ascii=False, allow_nan=False)
    write_text(path, text + "\n")


def write_dataset(path: PathLike, dataset: "xr.Dataset") -> None:
    with atomic(path) as temporary:
        save(temporary, dataset.assign_attrs(STAMP))


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn a failure to read path into a message."""
    try:
        yield
    except FileNotFoundError:
        raise ErgosdeError(f"{path} does not exist. Check the path, or run the study.") from None
    except OSError as error:
        raise ErgosdeError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (RuntimeError, ValueError) as error:
        raise ErgosdeError(
            f"Cannot read {path}: it is truncated, damaged or not a result of ergosde ({error}). "
            "If a study wrote it, move it away and run the study again."
        ) from error


def check_version(path: PathLike, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version")
    if version is None:
        raise ErgosdeError(f"{path} is not a result of ergosde: it has no format_version.")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ErgosdeError(
            f"{path} has format_version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade ergosde to a newer release."
        )


def read_json(path: PathLike) -> dict[str, Any]:
    with reading(path):
        data = json.loads(Path(path).read_text(encoding="utf-8"))
    check_version(path, data if isinstance(data, dict) else {})
    return {key: value for key, value in data.items() if key not in STAMP}


def read_dataset(path: PathLike) -> "xr.Dataset":
    with reading(path):
        dataset = load(Path(path))
    check_version(path, dataset.attrs)
    return dataset


def identity_of(path: PathLike) -> str | None:
    """The stamp of the settings and inputs that made a result, if it can be read and has one."""
    try:
        if Path(path).suffix == ".json":
            identity = read_json(path).get("identity")
        else:
            with reading(path), opened(Path(path)) as file:
                identity = file.__dict__.get("identity")
    except ErgosdeError:
        return None
    return identity if isinstance(identity, str) else None
