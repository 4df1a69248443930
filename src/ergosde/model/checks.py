"""Checks of the keys that make a claim about the whole model: its period, and its study."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ergosde.errors import ErgosdeError, InvalidSetting, quote, suggest
from ergosde.model.indexed import Entry, indices_in
from ergosde.model.study_spec import StudySpec

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_PHASES, _POINTS = 1024, 32
_CYCLES = (1, 2, 31, 1000, 100_000)
"""Far ones catch a slow drift, and a change that sets in late."""
_SLIP = 1e-9
"""The change allowed in each cycle, as a share of the formula's swing within one."""
_ROUNDING = 1e-13
_MOST_POINTS = 1024


def check_period(model: Model, period: float) -> None:
    """Compare the formulas at random phases, states and regimes with themselves, cycles later."""
    formulas = {f"the drift of {x}": [model.mu[i]] for i, x in enumerate(model.row_names)}
    formulas |= {f"the noise of {x}": model.g[i, :] for i, x in enumerate(model.row_names)}
    formulas |= {f"the event {e.name}": [*e.tests] for e in model.events}
    formulas |= {f"the observable {name}": [value] for name, value in model.observables.items()}
    timed = [(what, e) for what, row in formulas.items() for e in row if e.has(model.time)]
    for event in model.events:  # With every flag and variate at 1.
        ones = {
            e: 1 for e in sp.Tuple(*event.changes).atoms(Entry) if e.args[0] not in model.arrays
        }
        changes = (e.xreplace(ones | dict.fromkeys(event.inputs, 1)) for e in event.changes)
        timed += [(f"the event {event.name}", e) for e in changes if e.has(model.time)]
    # In a large model, one site of each array stands for the rest.
    field = model.numeric([e.xreplace({i: i.size // 3 for i in indices_in(e)}) for _, e in timed])
    phases, count = (_PHASES // 16, _POINTS // 8) if model.is_large else (_PHASES, _POINTS)
    t = period * np.random.default_rng(0).random((phases, 1))
    x, others = model.probe_points[:count], model.probe_points[count : 2 * count]
    past = others[:, [delay.variable for delay in model.delays]]
    regime = np.arange(count) % len(model.parameter_table)
    first = field(x, t, past, regime)
    first[~np.isfinite(first)] = np.nan
    with np.errstate(all="ignore"):
        swing = np.fmax.reduce(first) - np.fmin.reduce(first)
        for cycles in _CYCLES:
            change = abs(field(x, t + cycles * period, past, regime) - first)
            fails = change > cycles * _SLIP * swing + _ROUNDING * np.fmax.reduce(abs(first))
            if fails.any():
                phase, _, i, _ = np.argwhere(fails)[0]
                raise InvalidSetting(
                    ("period",),
                    f"{timed[i][0]} does not repeat with period {period:.15g}: it differs between "
                    f"t = {t[phase, 0]:.6g} and {cycles:,} period(s) later. Give the period "
                    "exactly, as in 2*pi/omega.",
                )


def check_study(model: Model, study: StudySpec) -> None:
    for i, start in enumerate(study.starts or []):
        if len(start) not in (model.dimension, len(model.arrays.variables)):
            reason = f"a start needs {model.dimension} coordinate(s), not {quote(start)}."
            hint = " Give a list of lists, such as [[1, 2]]." if model.dimension > 1 else ""
            raise InvalidSetting(("study", "starts", i), reason + hint)
        if not model.contains(model.state_from(start)):
            reason = f"{quote(start)} is outside the domain, or a formula is undefined there."
            raise InvalidSetting(("study", "starts", i), reason)
    for key, varied in ("sweep", study.sweep or {}), ("threshold", study.threshold or {}):
        for name, values in varied.items():
            if name not in model.parameters:
                hint = suggest(name, model.parameters)
                kind = "parameter with one value in all regimes" if model.regimes else "parameter"
                raise InvalidSetting(("study", key, name), f"{name!r} is not a {kind}.{hint}")
            for i, value in enumerate(values if len(varied) == 1 else []):
                _check_at(model, {name: value}, ("study", key, name, i))
    if len(study.sweep or {}) > 1:
        if (count := math.prod(map(len, (study.sweep or {}).values()))) > _MOST_POINTS:
            reason = f"the grid has {count:,} points, and the limit is {_MOST_POINTS:,}."
            raise InvalidSetting(("study", "sweep"), reason)
        for point in study.sweep_points:
            _check_at(model, point, ("study", "sweep"))


def point_text(point: dict[str, float]) -> str:
    return " and ".join(f"{name} = {value:g}" for name, value in point.items())


def _check_at(model: Model, point: dict[str, float], key: tuple[str | int, ...]) -> None:
    try:
        model.with_parameters(**point)
    except ErgosdeError as error:
        raise InvalidSetting(key, f"with {point_text(point)}, {error}") from None


def check_observable(model: Model, text: str) -> None:
    """A formula that uses the time has a long-run mean only if it repeats with the model."""
    expr = model.parse(text)
    if not expr.has(model.time):
        return
    if model.period:
        terms, field = model.probe_terms, model.numeric([expr])
        now, later = field(**terms), field(**terms | {"t": terms["t"] + model.period})
        if np.isclose(now, later, 1e-6, 0, equal_nan=True).mean() > 0.99:
            return
    raise ErgosdeError(
        f"{quote(text)} depends on the time t, and does not repeat with a period of the model. "
        "So it has no long-run mean."
    )
