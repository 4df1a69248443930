"""Python functions f(y, t) and g(y, t) → a model, which is checked against them."""

from __future__ import annotations

import inspect
import sysconfig
import traceback
from collections import Counter
from collections.abc import Callable, Container, Mapping
from itertools import count
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ergosde.errors import ErgosdeError, InvalidSetting, quote
from ergosde.model.tracer import Term, Terms, traceable
from ergosde.model.written import filled, number_text

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_MAX_VARIABLES = 64
_TIME = Term("t")
_SHARED_LENGTH, _LONGEST = 60, 2000
"""A part of a formula becomes a definition beyond the first length if it is used twice, and
beyond the second in any case."""
_SCALES = 10.0 ** np.array([-3, -2, -1, 0, 0.5, 1, 2, 3])
_POINTS = 24
"""How many points of each scale check the model."""
_NOT_THE_USERS = (
    sysconfig.get_path("purelib"),
    sysconfig.get_path("stdlib"),
    str(Path(__file__).parent),
)


def from_functions(make: type[Model], f: Any, g: Any, dimension: int, **keys: Any) -> Model:
    """Trace f and g into formulas, and give them to make with the other keys of a model."""
    if isinstance(dimension, bool) or not isinstance(dimension, Integral) or dimension < 1:
        raise ErgosdeError(f"dimension must be a whole number from 1 up, not {quote(dimension)}.")
    if dimension > _MAX_VARIABLES:
        raise ErgosdeError(
            f"Functions are traced for up to {_MAX_VARIABLES} variables, not {dimension}. Write a "
            "larger model with indices, as in indices={'i': 1000}, variables=['u[i]']."
        )
    if given := sorted({"drift", "diffusion"} & keys.keys()):
        raise ErgosdeError(f"f and g give the drift and the diffusion. Leave out {given[0]}.")
    names = keys.pop("variables", None)
    names = [f"y{i}" for i in range(dimension)] if names is None else np.ravel(names).tolist()
    if len(names) != dimension:
        raise ErgosdeError(f"variables has {len(names)} name(s), but dimension is {dimension}.")
    make(names, [0] * dimension, [0] * dimension)  # It refuses what is not a name.
    drift, noise = _Function("f", f, names), _Function("g", g, names)
    blocks = (keys.get(key) for key in ("parameters", "definitions", "observables"))
    own = {*names}.union(*(block for block in blocks if isinstance(block, Mapping)))
    texts, shared = _formulas([*drift.terms.flat, *noise.terms.flat], own)
    keys |= {"variables": names, "drift": texts[:dimension]}
    keys["diffusion"] = np.reshape(texts[dimension:], noise.terms.shape).tolist()
    if shared:
        keys["definitions"] = shared | dict(keys.get("definitions") or {})
    try:
        model = make(**keys)
    except InvalidSetting as error:
        if not {"drift", "diffusion", *shared} & {*error.key[:2]}:
            raise
        raise ErgosdeError(
            f"f and g were traced, but their formulas are refused. {error}"
        ) from None
    changes = keys.keys() & {"calculus", "correlation", "reactions"}  # These add to f or mix g.
    bare = make(**{key: keys[key] for key in keys.keys() - changes}) if changes else model
    drift.check(bare.drift_at, bare)
    noise.check(bare.diffusion_at, bare)
    return model


class _Function:
    """f or g, and the terms that it returns."""

    def __init__(self, label: str, function: Any, names: list[str]) -> None:
        if not callable(function):
            raise ErgosdeError(f"{label} must be a function {label}(y, t), not {quote(function)}.")
        self.label, self.function, self.dimension = label, function, len(names)
        method = function if inspect.isroutine(function) else function.__call__
        stand_in = traceable(method if inspect.ismethod(method) else function, {})
        # With one variable, sdeint passes a number or a vector, as the user's start is.
        for self.takes_number in [True, False] if len(names) == 1 else [False]:
            y = np.array([Term(name) for name in names], dtype=object).view(Terms)
            try:
                with np.errstate(all="ignore"):
                    value = stand_in(y[0] if self.takes_number else y, _TIME)
                break
            except Exception as error:
                if not self.takes_number or isinstance(error, ErgosdeError):
                    raise self.refusal(error) from error
        self.terms = self.shaped(value)

    def refusal(self, error: Exception) -> ErgosdeError:
        place = ""
        for frame in traceback.extract_tb(error.__traceback__):
            if not frame.filename.startswith(_NOT_THE_USERS):
                line = f" ({frame.line})" if frame.line else ""
                place = f" at line {frame.lineno} of {Path(frame.filename).name}{line}"
        cause = error.__cause__ if isinstance(error.__cause__, ErgosdeError) else error
        reason = str(cause)
        if not isinstance(cause, ErgosdeError):
            reason = (
                f"it raised {type(error).__name__}: {reason.rstrip('.')}. It must take (y, t), "
                f"with {self.dimension} value(s) in y, and use NumPy's arithmetic and elementary "
                "functions. For a mask such as y[y < 0], write np.where."
            )
        return ErgosdeError(f"Cannot trace {self.label}{place}: {reason}")

    def shaped(self, value: Any) -> np.ndarray:
        """A vector of d entries or, for g, a matrix of d rows."""
        array, d = np.array(value, dtype=object), self.dimension
        array.flat[:] = [x.item() if getattr(x, "shape", 0) == (1,) else x for x in array.flat]
        if self.label == "g" and array.ndim == 2 and len(array) == d:
            return array
        if self.label == "g" and array.ndim == 0:
            return np.repeat(array, d)
        if array.size == d and d in (1, *array.shape[: 1 if self.label == "g" else 2]):
            return array.ravel()
        wanted = f"{d} value(s)" + f", one number or a matrix of {d} row(s)" * (self.label == "g")
        raise ErgosdeError(f"{self.label} must return {wanted}, but its shape is {array.shape}.")

    def at(self, y: np.ndarray, t: float) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                value = self.function(y[0] if self.takes_number else y.copy(), t)
        except (ArithmeticError, ValueError):  # This is how math.sqrt and math.exp give NaN.
            value = np.full(self.terms.shape, np.nan)
        except Exception as error:
            raise self.refusal(error) from error
        value = self.shaped(value).astype(float)
        return np.diag(value) if self.label == "g" and value.ndim == 1 else value

    def check(self, traced: Callable[..., np.ndarray], model: Model) -> None:
        """Compare the model with the function, wherever that is finite."""
        rng = np.random.default_rng(0)
        scales = np.repeat(_SCALES, _POINTS)
        size = (len(scales), self.dimension)
        y = scales[:, None] * 10 ** rng.uniform(-0.5, 0.5, size)
        y[::2] *= rng.choice([-1, 1], size)[::2]  # Many models need all variables to be positive.
        y, t = model.into_domain(y), rng.permutation(scales) * rng.exponential(size=len(y))
        wanted, found = np.array(list(map(self.at, y, t))), traced(y, t=t)
        again = np.array(list(map(self.at, y[::-1], t[::-1])))[::-1]
        if not np.allclose(again, wanted, rtol=1e-10, atol=0, equal_nan=True):
            raise ErgosdeError(
                f"{self.label} gave two different values for the same y and t. It must draw no "
                "random numbers and keep no memory of earlier calls. Noise enters through g(y, t) "
                "dW, and ergosde draws dW."
            )
        known = np.isfinite(wanted)
        if not known.any(axis=0).all():
            raise ErgosdeError(
                f"{self.label} is not finite at any of {len(y)} random points, so its formulas "
                "cannot be checked. Give the domain on which it is defined."
            )
        # Rounding is relative to the value, to its change with the last digits of the arguments,
        # and, where terms cancel, to the values on the scale of 1.
        nudged = traced(y * (1 + 1e-12 * rng.normal(size=y.shape)), t=t * (1 + 1e-12))
        usual = np.median(np.where(known, abs(wanted), 0)[scales == 1], axis=0)
        with np.errstate(all="ignore"):
            allowed = 1e-6 * (abs(wanted) + usual) + np.nan_to_num(abs(nudged - found)) + 1e-300
            wrong = np.argwhere(known & ~(abs(found - wanted) <= allowed))
        if len(wrong):
            point, *entry = index = tuple(wrong[abs(np.log(scales[wrong[:, 0]])).argmin()].tolist())
            raise ErgosdeError(
                f"The traced model differs from {self.label}: at y = {quote(y[point].tolist())} "
                f"and t = {t[point]:.6g}, entry {entry} is {wanted[index]:.9g}, but its formula "
                f"gives {found[index]:.9g}. Look for an array of integers, a sum of booleans, a "
                "test of type, a try or a replaced NaN. If the point is out of range, give a "
                "domain."
            )


def _formulas(outputs: list[Any], taken: Container[str]) -> tuple[list[str], dict[str, str]]:
    """The formula of each output, and the definitions that they share."""
    uses: Counter[int] = Counter()
    order, stack = [], [(term, False) for term in outputs[::-1]]
    while stack:  # A loop in the function makes a chain too long for recursion.
        term, is_ready = stack.pop()
        if is_ready:
            order.append(term)
        elif isinstance(term, Term):
            uses[id(term)] += 1
            if uses[id(term)] == 1:
                stack += [(term, True), *((operand, False) for operand in term.operands)]
    if id(_TIME) in uses and "t" in taken:
        raise ErgosdeError("f or g uses the time, but the model has a t of its own. Rename it.")
    texts: dict[int, str] = {}
    names: dict[str, str] = {}
    unused = (name for i in count() if (name := f"s{i}") not in taken)

    def text_of(value: Any) -> str:
        if isinstance(value, Term):
            return texts[id(value)]
        if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise ErgosdeError(f"f and g must use finite real numbers, not {quote(value)}.")
        return number_text(float(value))

    for term in order:
        text = filled(term.template, *map(text_of, term.operands))
        if term.operands and len(text) > (_SHARED_LENGTH if uses[id(term)] > 1 else _LONGEST):
            text = names.get(text) or names.setdefault(text, next(unused))
        texts[id(term)] = text
    return [text_of(term) for term in outputs], {name: text for text, name in names.items()}
