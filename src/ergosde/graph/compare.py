"""Compare a stored result, value by value, with the same result made again."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ergosde import files
from ergosde.errors import quote
from ergosde.graph.results import STAMP_KEYS
from ergosde.simulation.store import Shards

ROUNDING = 1e-9
"""A change, as a share of the largest value in an array, that another machine may make."""
SHOWN = 3
"""The most differences that are named in one array."""


@dataclass
class Comparison:
    """The counts of values over some files, and the differences in words.

    Args:
        floor: A change that counts as rounding in any number. None demands the same bits.
    """

    floor: float | None
    identical: int = 0
    rounded: int = 0
    different: int = 0
    differences: list[str] = field(default_factory=list)

    def add(self, label: str, stored: Path, again: Path, skipped: tuple[str, ...] = ()) -> None:
        """Compare every value of the stored file but those whose names start with one skipped."""
        for old, new in zip(_blocks(stored), _blocks(again), strict=False):
            for name in old:
                if not name.startswith(skipped):
                    self._add(label, name, old[name], new.get(name))

    def _add(self, label: str, name: str, a: NDArray[Any], b: NDArray[Any] | None) -> None:
        if b is None or a.shape != b.shape:
            self.different += max(1, a.size)
            found = "it is absent" if b is None else _text(b)
            self.differences.append(f"{label}: {name} was {_text(a)}, and now {found}")
            return
        same = np.asarray((a == b) | ((a != a) & (b != b)))
        close = same
        if self.floor is not None and a.dtype.kind == b.dtype.kind == "f" and not same.all():
            with np.errstate(all="ignore"):
                largest = np.abs(b).max(initial=0, where=np.isfinite(b))
                close = same | (np.abs(a - b) <= ROUNDING * largest + self.floor)
        self.identical += int(same.sum())
        self.rounded += int((close & ~same).sum())
        self.different += len(places := np.argwhere(~close))
        for place in map(tuple, places[:SHOWN]):
            index = "".join(f"[{i}]" for i in place)
            self.differences.append(
                f"{label}: {name}{index} was {_text(a[place])}, and now {_text(b[place])}"
            )
        if len(places) > SHOWN:
            self.differences[-1] += f" (and {len(places) - SHOWN:,} more in {name})"


def _text(value: Any) -> str:
    data = np.asarray(value).tolist()
    return "null" if data is None or data != data else quote(data)


def _blocks(path: Path) -> Iterator[dict[str, NDArray[Any]]]:
    """A file's values by name: all at once, or for an ensemble one saved time after another."""
    if path.suffix == ".json":
        yield dict(_flattened(_unstamped(files.read_json(path))))
    elif path.match("ensembles/*/*/*/*/*/*"):
        shard = Shards([path])
        whole = {name: shard.field(name, shard.paths) for name in shard.fields if "fail" in name}
        yield whole | {"time": shard.times} | dict(_flattened(_unstamped(shard.attributes)))
        for i in range(len(shard.times)):
            names = [name for name in shard.fields if name not in whole]
            yield {f"{name}[{i}]": shard.field(name, shard.paths, i) for name in names}
    else:
        dataset = files.read_dataset(path)
        arrays = {str(name): variable.values for name, variable in dataset.variables.items()}
        yield dict(_flattened(_unstamped(dataset.attrs), "attrs")) | arrays


def _unstamped(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in (*STAMP_KEYS, "provenance")}


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """JSON data as arrays. An item of a list goes by its id, if it has one, or else its index."""
    if isinstance(value, str) and value.startswith("{"):  # An attribute that holds JSON.
        with suppress(ValueError):
            value = json.loads(value)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}".removeprefix("."))
    elif not isinstance(value, list):
        yield name, np.asarray(value)
    elif (numbers := _as_numbers(value)) is not None:
        yield name, numbers
    else:
        for i, item in enumerate(value):
            key = item.get("id", i) if isinstance(item, dict) else i
            yield from _flattened(item, f"{name}[{key}]")


def _as_numbers(items: list[Any]) -> NDArray[Any] | None:
    """A list of numbers, or of such lists of one length, with NaN for null."""
    with suppress(ValueError):
        if not re.search('["{]', json.dumps(items)):
            return np.array(items, dtype=float)
    return None
