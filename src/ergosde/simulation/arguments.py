"""Checks on the arguments of ``simulate``."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, quote
from ergosde.model.fields import LARGEST, is_number
from ergosde.model.sde import Model
from ergosde.simulation.grid import step_of
from ergosde.simulation.resources import require_room_for_states


def real(
    value: Any, name: str, low: float, high: float = math.inf, *, open_low: bool = False
) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if is_number(value) and abs(value) <= LARGEST:
        number = float(value)
        if low <= number <= high and not (open_low and number == low):
            return number
    wanted = (
        f"from {low:g} to {high:g}" if high < math.inf else f"{'>' if open_low else '≥'} {low:g}"
    )
    raise ErgosdeError(f"{name} must be a finite number {wanted}, not {quote(value)}.")


def whole(value: Any, name: str, low: int, bits: int = 62) -> int:
    value = value.item() if getattr(value, "shape", None) == () else value
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or not low <= int(value) < 2**bits:
        raise ErgosdeError(
            f"{name} must be a whole number from {low} to 2^{bits} − 1, not {quote(value)}."
        )
    return int(value)


def regime(model: Model, value: Any) -> int:
    if value is None:
        return 0
    if not model.regimes:
        raise ErgosdeError(f"regime0 applies to a model with regimes, and {model.name} has none.")
    if (number := whole(value, "regime0", 0)) >= model.regimes.count:
        raise ErgosdeError(f"regime0 must be from 0 to {model.regimes.count - 1}, not {number}.")
    return number


def finite_array(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or np.ma.is_masked(value):
        raise ErgosdeError(f"{name} must be real numbers in a regular array, not {quote(value)}.")
    if not np.isfinite(array).all():
        raise ErgosdeError(f"{name} holds NaN or inf. Every value must be finite.")
    return np.asarray(array, dtype=float, order="C")


def starts(model: Model, x0: Any, paths: int, implicit: bool) -> Array:
    """x0 as one point, of shape (d,), or as one for each path, of shape (paths, d)."""
    x, d = finite_array(x0, "x0"), model.dimension
    if d == 1 and x.shape in ((), (paths,)):
        x = x[..., None]
    if model.indices:  # One number may stand for all the sites of an array, or of all arrays.
        x = np.full(d, x) if not x.ndim else model.state_from(x)
    if x.shape not in ((d,), (paths, d)):
        raise ErgosdeError(
            f"x0 must have shape ({d},), or ({paths}, {d}) with a start for each path, not "
            f"{x.shape}. The variables are {', '.join(model.source()['variables'])}."
        )
    outside = np.atleast_2d(x)[~np.atleast_1d(model.contains(x))]
    if implicit and len(outside):
        outside = outside[~_only_drift_overflows(model.frozen(), outside)]
    if len(outside):
        raise ErgosdeError(
            f"x0 = {quote(outside[0].tolist())} is outside the domain of {model.name}, or a "
            "formula is undefined or overflows there. Start elsewhere."
        )
    return x


def _only_drift_overflows(model: Model, x: Array) -> NDArray[np.bool_]:
    """BEM never evaluates the drift at the start. A pole differs in being finite close by."""
    low, high = np.transpose(model.bounds)
    sound = ((low < x) & (x < high) & np.isfinite(model.noise_at(x))).all(axis=1)
    return np.asarray(sound & np.isinf(model.drift_at(x * (1 - 1e-6) + 1e-9)).any(axis=1))


def save_steps(
    save_at: Any, save_every: Any, h: float, steps: int, values: int
) -> NDArray[np.int64]:
    """The increasing steps at which to save, each time taking the given number of values."""
    if save_at is not None and save_every is not None:
        raise ErgosdeError("Give save_at or save_every, not both.")
    if save_every is not None:
        every = whole(save_every, "save_every", 1)
        require_room_for_states(steps // every + 1, values)
        return np.arange(0, steps + 1, every)
    chosen = {0, steps}
    if save_at is not None:
        times = finite_array(save_at, "save_at").ravel().tolist()
        chosen = {step_of(real(time, "save_at", 0), h, "save_at") for time in times}
        if not chosen or max(chosen) > steps:
            raise ErgosdeError(f"save_at needs times from 0 to t_end, not {quote(save_at)}.")
    require_room_for_states(len(chosen), values)
    return np.array(sorted(chosen))
