"""When a long run is saved, and how it is read.

A forced model is compared with itself only at whole periods. The state of a delay equation is a
segment of path, for which the present and a few earlier values stand.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.estimates.scales.view import columns
from ergosde.simulation.run import Run
from ergosde.simulation.store.base import ALL, Ensemble

REFINEMENT = 16
"""Each h is compared with h / 16. One reference for all h would rerun when the grid grew."""
PHASES = 24
"""The times at which the last period is saved."""
SEGMENT = 1 / 3, 2 / 3, 1
"""The earlier values that stand for a segment, as shares of the longest delay."""
_SHARES = np.concatenate([2.0 ** (-np.arange(41) / 4), np.arange(8) / 8])


def _period(run: Run) -> float:
    """In steps, of which it need not be a whole number."""
    return (
        round((run.symbolic.period or 0) / run.h, 6) if {"period", "events"} & {*run.model} else 0.0
    )


def whole_periods(run: Run) -> Run:
    """The run, extended to the end of its last period."""
    if not (period := _period(run)):
        return run
    return replace(run, steps=math.ceil(math.ceil(run.steps / period - 1e-6) * period - 1e-3))


def _judged(run: Run) -> Array:
    """In steps."""
    if period := _period(run):
        steps = np.unique(np.round(int(run.steps / period + 1e-6) * _SHARES)) * period
        return np.asarray(np.where(abs(steps - steps.round()) < 1e-3, steps.round(), steps))
    if run.is_large:  # Each saved time takes much room.
        return np.unique(np.round(run.steps * np.append(_SHARES[:29:2], _SHARES[41::2])))
    # The last few steps give the increments in time.
    near = [run.steps - lag for lag in (1, 2, 4, 8) if lag < run.steps / 8]
    return np.unique([*np.round(run.steps * _SHARES), *near])


def _lags(run: Run) -> list[int]:
    return sorted({round(share * max(run.lags, default=0)) for share in SEGMENT} - {0})


def phase_steps(run: Run) -> list[int]:
    """The steps nearest to even phases of the last period, if the model has one."""
    back = _period(run) * np.arange(PHASES, 0, -1) / PHASES
    return np.unique(np.round(_judged(run)[-1] - back)).astype(int).tolist() if back.any() else []


def saved_steps(run: Run) -> list[int]:
    wanted = np.subtract.outer(_judged(run), [0, *_lags(run)]).clip(min=0)
    return (
        np.unique([*np.floor(wanted).flat, *np.ceil(wanted).flat, *phase_steps(run)])
        .astype(int)
        .tolist()
    )


class Judged(Ensemble):
    """A long run, at the times at which it is compared with itself."""

    def __init__(self, whole: Ensemble) -> None:
        self.whole, self.attributes, self.paths = whole, whole.attributes, whole.paths
        self.dimension, self.fields, run = whole.dimension, whole.fields, whole.run
        self._steps, self._saved, self._lags = _judged(run), saved_steps(run), _lags(run)
        self.times = np.interp(self._steps, self._saved, whole.times)
        self._model = run.symbolic
        self._remembered = sorted({each.variable for each in self._model.delays})

    def at_step(self, name: str, paths: range, step: float) -> NDArray[Any]:
        """Between two steps, the state is interpolated."""
        first = self._saved.index(math.floor(step))
        values, rest = self.whole.field(name, paths, first), step % 1
        if not rest or name != "state":
            return values
        return values + rest * (self.whole.field(name, paths, first + 1) - values)

    def _field(self, name: str, paths: range, times: slice | int = ALL) -> NDArray[Any]:
        if name not in ("state", "regime"):
            return self.whole.field(name, paths)
        if isinstance(times, slice):
            return np.array([self.at_step(name, paths, step) for step in self._steps[times]])
        return self.at_step(name, paths, self._steps[times])

    def extended(self, paths: range, time: int) -> Array:
        """The state, followed by its earlier values and its regime, if the model has them.

        Of a large model's state there are only ``view.columns``.
        """
        earlier = (max(0, self._steps[time] - lag) for lag in self._lags)
        past = [self.at_step("state", paths, step)[:, self._remembered] for step in earlier]
        regime = self.regimes(paths, time)
        state, model = self.read(paths, time), self._model
        return np.column_stack(
            [
                columns(model, state) if model.is_large else state,
                *past,
                *([] if regime is None else [regime]),
            ]
        )
