"""What an analysis may ask of an ensemble, wherever its values are."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.simulation.engine import Paths
from ergosde.simulation.grid import times_of
from ergosde.simulation.run import Run

CAUSE_ATTRIBUTES = {
    "flag_values": np.arange(8, dtype=np.int8),
    "flag_meanings": "none no_root left_domain blew_up absorbed off_level negative_rate endless",
}
DIMENSIONS = {
    "state": ("time", "path", "variable"),
    "regime": ("time", "path"),
    "failed": ("path",),
    "failure_time": ("path",),
    "failure_cause": ("path",),
}
"""The fields of an ensemble. Only a model with regimes has ``regime``."""
ALL = slice(None)


def failure_times(result: Paths, h: float) -> Array:
    """The first time at which each path has no value, or NaN."""
    times, failed = np.full(len(result.cause), np.nan), result.cause > 0
    times[failed] = times_of(result.failed_step[failed] + 1, h)
    return times


def fields_of(result: Paths, h: float) -> dict[str, NDArray[Any]]:
    """The kernel's output under the names of ``DIMENSIONS``."""
    return {
        "state": result.state,
        **({} if result.regime is None else {"regime": result.regime}),
        "failed": result.cause > 0,
        "failure_time": failure_times(result, h),
        "failure_cause": result.cause.astype(np.int8),
    }


def index_of(name: str, paths: slice, times: slice | int = ALL) -> tuple[slice | int, ...]:
    return (times, paths) if "time" in DIMENSIONS[name] else (paths,)


class Ensemble(ABC):
    """Consecutive paths of one run, at its saved times. What is read is the caller's to change."""

    attributes: dict[str, Any]
    """As NetCDF gives them: text, NumPy scalars and arrays. In 1-D, x0 is a scalar."""
    times: Array
    paths: range
    """The numbers of the paths, which need not start at 0."""
    dimension: int
    fields: Mapping[str, np.dtype[Any]]

    @property
    def run(self) -> Run:
        stored = self.attributes
        ratio = round(stored["h"] / stored["noise_step"])
        counts = int(stored["steps"]), int(stored["seed"])
        settings = (
            stored.get("scheme_definition", stored["scheme"]),
            stored["h"],
            *counts,
            stored["theta"],
            ratio,
        )
        regime0 = int(stored.get("regime0", 0))
        return Run(json.loads(stored["model"]), *settings, stored.get("radius"), regime0=regime0)

    @property
    def variables(self) -> list[str]:
        return self.run.variables

    def read(self, paths: range, times: slice | int = ALL) -> Array:
        """The states, (time, path, variable). One time, given as an index, drops the first axis."""
        return self.field("state", paths, times)

    def regimes(self, paths: range, times: slice | int = ALL) -> NDArray[np.integer] | None:
        """The regimes, (time, path), if the model has any."""
        return self.field("regime", paths, times) if "regime" in self.fields else None

    def causes(self, paths: range) -> NDArray[np.int8]:
        """Why each path failed, or 0."""
        return self.field("failure_cause", paths)

    def failure_times(self, paths: range) -> Array:
        """The first time at which each path has no value, or NaN."""
        return self.field("failure_time", paths)

    def field(self, name: str, paths: range, times: slice | int = ALL) -> NDArray[Any]:
        """One of ``fields``, for those of the paths that the ensemble has."""
        start = min(max(paths.start, self.paths.start), self.paths.stop)
        return self._field(name, range(start, max(start, min(paths.stop, self.paths.stop))), times)

    @abstractmethod
    def _field(self, name: str, paths: range, times: slice | int) -> NDArray[Any]: ...

    def in_memory(self) -> "Ensemble":
        values = {name: self.field(name, self.paths) for name in self.fields}
        return InMemory(values, self.times, self.paths, self.attributes)

    def check_complete(self) -> None:
        expected = self.attributes.get("paths", len(self.paths))
        if len(self.paths) != expected:
            raise ErgosdeError(
                f"{self} holds {len(self.paths):,} of the ensemble's {expected:,} paths. "
                "Run the study again to finish it."
            )


class ShownSites(Ensemble):
    """An ensemble with only those variables that a study reports."""

    def __init__(self, whole: Ensemble) -> None:
        from ergosde.model.sites import shown_of  # It loads SymPy.

        model = whole.run.symbolic
        self.whole, self.shown = whole, shown_of(model)
        self.times, self.paths, self.fields = whole.times, whole.paths, whole.fields
        x0 = self.shown.of(model.state_from(np.ravel(whole.attributes["x0"])))
        self.attributes, self.dimension = whole.attributes | {"x0": _as_stored(x0)}, len(x0)

    @property
    def variables(self) -> list[str]:
        return self.shown.variables

    def _field(self, name: str, paths: range, times: slice | int) -> NDArray[Any]:
        values = self.whole.field(name, paths, times)
        return self.shown.of(values) if name == "state" else values


class InMemory(Ensemble):
    def __init__(
        self,
        values: Mapping[str, NDArray[Any]],
        times: Array,
        paths: range,
        attributes: Mapping[str, Any],
    ) -> None:
        self._values, self.times, self.paths = values, times, paths
        self.attributes = {key: _as_stored(value) for key, value in attributes.items()}
        self.dimension = values["state"].shape[2]
        self.fields = {name: array.dtype for name, array in values.items()}

    def __str__(self) -> str:
        return "The memory"

    def _field(self, name: str, paths: range, times: slice | int) -> NDArray[Any]:
        inside = slice(paths.start - self.paths.start, paths.stop - self.paths.start)
        return self._values[name][index_of(name, inside, times)].copy()


def _as_stored(value: Any) -> Any:
    if isinstance(value, str):
        return value
    array = np.array(value).ravel()
    return array[0] if array.size == 1 else array
