"""The results of tasks as files, each of which says what made it.

model.json            a Model
any other JSON file   an answer, or a dict
a NetCDF file         an xarray dataset
shards                an Ensemble
PNG and PDF           a figure, which is read back as an ``Image``
TeX, CSV and Markdown a table, which is not read back
anything else         text
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ergosde import files
from ergosde.errors import ErgosdeError
from ergosde.model.sde import Model
from ergosde.provenance import provenance_json
from ergosde.simulation.store import BUFFER_VALUES, Shards

STAMP_KEYS = ("identity", "made_from", *files.STAMP)


@dataclass(frozen=True)
class Image:
    """A figure as the report takes it."""

    folder: str
    name: str
    png: bytes


@dataclass(frozen=True)
class Stored:
    """One result on the disk: a file, or the shards of an ensemble."""

    files: Sequence[str]
    is_ensemble: bool = False

    @cached_property
    def _content(self) -> tuple[Any, str | None]:
        """The value and its identity, from one reading, so that they belong together."""
        path = Path(self.files[0])
        if self.is_ensemble:
            shards = Shards(self.files)
            shards.check_complete()
            size = len(shards.times) * len(shards.paths) * shards.dimension
            # Each read of a shard opens and checks it, which costs more than a small one holds.
            ensemble = shards.in_memory() if size <= BUFFER_VALUES else shards
            return ensemble, shards.attributes.get("identity")
        if path.suffix == ".nc":
            dataset = files.read_dataset(path)
            return unstamped(dataset), dataset.attrs.get("identity")
        if path.suffix == ".json":
            data = files.read_json(path)
            if path.name != "model.json":
                return unstamped(data), data.get("identity")
            model = Model(**data.get("source", data["model"]), name=data["name"])
            return model, data.get("identity")
        with files.reading(path):
            return Image(path.parent.name, path.stem, path.read_bytes()), stored_identity(path)

    @property
    def value(self) -> Any:
        return self._content[0]

    @property
    def identity(self) -> str | None:
        """Only the results of the first release have none."""
        return self._content[1]

    def read(self, identity: str | None) -> Any:
        """The value, checked to be the one that was planned."""
        if self.identity != identity:
            raise ErgosdeError(
                f"{self.files[0]} was made with other settings, inputs or code than the rest of "
                "the study. Run the study again, which replaces it."
            )
        return self.value


def write(paths: Sequence[str], value: Any, stamp: Mapping[str, Any]) -> None:
    """Store a value. An ensemble, a figure and a table know how to write themselves."""
    path, identity = Path(paths[0]), stamp["identity"]
    if hasattr(value, "write_stamped"):
        value.write_stamped(paths, identity)
    elif isinstance(value, str):
        comment = ".. {}" if path.suffix == ".rst" else "<!-- {} -->"
        files.write_text(path, f"{value}\n{comment.format(files.MARK + identity)}\n")
    elif isinstance(value, Model):
        stored = {"name": value.name, "model": value.to_dict(), "source": value.source()}
        files.write_json(path, stored | {"identity": identity})
    elif path.suffix == ".json":
        files.write_json(path, {**unstamped(value), **stamp})
    else:
        texts = {"made_from": json.dumps(stamp["made_from"]), "provenance": provenance_json()}
        files.write_dataset(path, value.assign_attrs(stamp, **texts))


def stored_identity(path: str | Path) -> str | None:
    """None if the file is absent or unreadable, or does not say."""
    path = Path(path)
    if path.suffix in (".nc", ".json"):
        return files.identity_of(path)
    try:
        marks = re.findall(rf"{files.MARK}(\w{{16}})".encode(), path.read_bytes())
    except OSError:
        return None
    return marks[-1].decode() if marks else None


def is_stale(path: str | Path, identity: str) -> bool:
    return Path(path).exists() and stored_identity(path) != identity


def unstamped(value: Any) -> Any:
    """A result as a task takes it: a copy that it may change, and whose stamp it cannot inherit."""
    value = value.to_keys() if hasattr(value, "to_keys") else value
    if isinstance(value, dict):
        data = {key: item for key, item in value.items() if key not in STAMP_KEYS}
        return json.loads(json.dumps(data, allow_nan=False))
    if hasattr(value, "data_vars"):
        value = value.copy()
        value.attrs = {key: item for key, item in value.attrs.items() if key not in STAMP_KEYS}
        value.attrs.pop("provenance", None)
    return value
