"""The results of tasks as files, each of which says what made it.

model.json            a Model
any other JSON file   a dict
a NetCDF file         an xarray dataset
a folder of shards    an Ensemble
PNG and PDF           a figure, which is read back as the bytes of the PNG
anything else         text
"""

import json
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from ergosde import files
from ergosde.errors import ErgosdeError

STAMP_KEYS = ("identity", "made_from", *files.STAMP)
_MARK = "ergosde-identity:"
"""Precedes the identity in a file that has no attributes."""


def write(paths: Sequence[str], value: Any, stamp: Mapping[str, Any]) -> None:
    path, mark = Path(paths[0]), _MARK + stamp["identity"]
    if isinstance(value, str):
        files.write_text(path, f"{value}\n{_comment(path, mark)}\n")
    elif path.name == "model.json":
        stored = {"name": value.name, "model": value.to_dict(), "source": value.source()}
        files.write_json(path, stored | {"identity": stamp["identity"]})
    elif path.suffix == ".json":
        files.write_json(path, {**value, **stamp})
    elif path.suffix == ".nc":
        files.write_dataset(
            path, value.assign_attrs(stamp, made_from=json.dumps(stamp["made_from"]))
        )
    else:
        # Not imported by name, or every task would depend on the style of the figures.
        import_module("ergosde.plots.style").save(value, paths, mark)


def _comment(path: Path, text: str) -> str:
    return f".. {text}" if path.suffix == ".rst" else f"<!-- {text} -->"


def stored_identity(path: str | Path) -> str | None:
    """None if the file is absent or unreadable, or does not say."""
    path = Path(path)
    if path.suffix in (".nc", ".json"):
        return files.identity_of(path)
    try:
        marks = re.findall(rf"{_MARK}(\w{{16}})".encode(), path.read_bytes())
    except OSError:
        return None
    return marks[-1].decode() if marks else None


def is_stale(path: str | Path, identity: str) -> bool:
    return Path(path).exists() and stored_identity(path) != identity


def read(path: str, identity: str | None, shards: int | None = None) -> Any:
    """A stored result, checked to be the one that was planned. Only old results have no identity.

    Args:
        shards: For an ensemble, whose path is a folder: how many there are, or 0 for "all.nc".
    """
    if shards is not None:
        from ergosde.simulation.store import Shards

        value: Any = Shards(f"{path}/{name}.nc" for name in shard_names(shards))
        found = value.attributes.get("identity")
    elif path.endswith(".json"):
        value = files.read_json(path)
        found = value.get("identity")
    elif path.endswith(".nc"):
        value = files.read_dataset(path)
        found = value.attrs.get("identity")
    else:
        with files.reading(path):
            value, found = Path(path).read_bytes(), stored_identity(path)
    if found != identity:
        raise ErgosdeError(
            f"{path} was made with other settings, inputs or code than the rest of the study. "
            "Run the study again, which replaces it."
        )
    if Path(path).name == "model.json":
        return import_module("ergosde.model.reader").rebuild(
            value["name"], value.get("source", value["model"])
        )
    return unstamped(value)


def unstamped(value: Any) -> Any:
    """A result as a task takes it: a copy that it may change, and whose stamp it cannot inherit."""
    if isinstance(value, dict):
        data = {key: item for key, item in value.items() if key not in STAMP_KEYS}
        return json.loads(json.dumps(data, allow_nan=False))
    if hasattr(value, "data_vars"):
        value = value.copy()
        value.attrs = {key: item for key, item in value.attrs.items() if key not in STAMP_KEYS}
    return value


def shard_names(count: int) -> list[str]:
    return [f"{k + 1}-of-{count}" for k in range(count)] or ["all"]
