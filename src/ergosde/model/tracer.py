"""Stand-ins for numbers and arrays, which record what NumPy-style code does to them."""

import math
import sys
from collections.abc import Callable
from functools import partial, wraps
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.model.functions import FUNCTIONS
from ergosde.model.written import EQUIVALENTS

_TEMPLATES = {
    **{name: name + "({0})" for name in FUNCTIONS},
    "add": "{0} + {1}", "subtract": "{0} - {1}", "multiply": "{0}*{1}", "divide": "{0}/{1}",
    "power": "{0}^{1}", "float_power": "{0}^{1}", "square": "{0}^2", "reciprocal": "1/{0}",
    "negative": "-{0}", "positive": "{0}", "conjugate": "{0}", "exp2": "2^{0}",
    "absolute": "abs({0})", "fabs": "abs({0})", "cbrt": "sign({0})*abs({0})^(1/3)",
    "maximum": "max({0}, {1})", "minimum": "min({0}, {1})", "clip": "min(max({0}, {1}), {2})",
    "fmax": "max({0}, {1})", "fmin": "min({0}, {1})", "where": EQUIVALENTS["ITE"],
    "greater": "({0} > {1})", "greater_equal": "({0} >= {1})", "equal": "({0} == {1})",
    "less": "({0} < {1})", "less_equal": "({0} <= {1})", "not_equal": "({0} != {1})",
    "bitwise_and": "{0}*{1}", "bitwise_or": "max({0}, {1})", "invert": "1 - {0}",
    "logical_and": "({0} != 0)*({1} != 0)", "logical_or": "max({0} != 0, {1} != 0)",
    "logical_not": "({0} == 0)", "heaviside": EQUIVALENTS["Heaviside"],
    "remainder": EQUIVALENTS["Mod"], "fmod": "sign({0})*mod(abs({0}), abs({1}))",
    "floor": EQUIVALENTS["floor"], "ceil": EQUIVALENTS["ceiling"],
    "floor_divide": "({0} - mod({0}, {1}))/{1}", "copysign": "where({1} < 0, -1, 1)*abs({0})",
    "arctanh": EQUIVALENTS["atanh"], "arccosh": EQUIVALENTS["acosh"], "arctan2": "atan2({0}, {1})",
    "hypot": "sqrt({0}^2 + {1}^2)", "logaddexp": "max({0}, {1}) + log1p(exp(-abs({0} - {1})))",
    "expit": "1/(1 + exp(-{0}))", "logit": "log({0}/(1 - {0}))",
    "xlogy": "where({0} == 0, 0, {0}*log({1}))", "deg2rad": "0.017453292519943295*{0}",
}  # fmt: skip
"""Formulas by the name of a ufunc."""
_LIBRARIES = ("numpy", "scipy", "math")
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}
_NO_EFFECT = {"maximum": -math.inf, "minimum": math.inf}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """A number that depends on the state or the time: a template, and what goes into it."""

    def __init__(self, template: str, *operands: Any) -> None:
        self.template, self.operands = template, operands

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        return _ufunc(ufunc, method, *inputs, **keys)

    def __array_function__(self, function: Any, types: Any, args: Any, keys: Any) -> Any:
        return _call(function, *args, **keys)

    def __getattr__(self, name: str) -> Any:
        """NumPy computes exp of an array of objects by calling each one's method exp."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _TEMPLATES:
            return partial(_term, name, None, self)
        return getattr(_objects(self).view(Terms), name)

    def __bool__(self) -> NoReturn:
        raise ErgosdeError(
            "it branches on the state or the time. For if, write np.where(condition, a, b). For "
            "max and min, write np.maximum and np.minimum. For and, or and not, write &, | and ~."
        )

    def __float__(self) -> NoReturn:
        raise ErgosdeError(
            "it turns the state or the time into a plain number. Leave out float() and int(), "
            "call NumPy's functions, and return a new array, as in np.array([a, b])."
        )

    __int__ = __index__ = __round__ = __float__


class Terms(np.ndarray):
    """An array of objects, each a ``Term`` or a number."""

    __array_priority__ = 1.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        return _ufunc(ufunc, method, *inputs, **keys)

    def __array_function__(self, function: Any, types: Any, args: Any, keys: Any) -> Any:
        return _call(function, *args, **keys)

    def astype(self, dtype: Any, *args: Any, **keys: Any) -> Any:
        is_exact = dtype in (float, np.float64)
        return _wrapped(self.copy()) if is_exact else _numbers(self).astype(dtype)


def _term(name: str, compute: Any, *operands: Any) -> Any:
    """One operation on scalars. Zeros and ones, as of a sparse matrix, leave nothing behind."""
    if not any(isinstance(operand, Term) for operand in operands):
        return compute(*operands)
    if name not in _TEMPLATES:
        raise ErgosdeError(f"formulas have no {name}. Their functions are {', '.join(FUNCTIONS)}.")
    a, b = ([None if isinstance(x, Term) else x for x in operands] + [None])[:2]
    if name == "multiply" and 0 in (a, b):
        return 0.0
    if name == "where" and a is not None:
        return operands[1 if a else 2]
    neutral = (_NEUTRAL | _NO_EFFECT).get(name, math.nan)
    if b == neutral or (a == neutral and name in ("add", "multiply", *_NO_EFFECT)):
        return operands[0 if b == neutral else 1]
    if name == "multiply" and a == -1:
        return Term("-{0}", operands[1])
    return Term(_TEMPLATES[name], *operands)


def _each(name: str, compute: Any, count: int) -> Any:
    return np.frompyfunc(partial(_term, name, compute), count, 1, identity=None)


def _has_terms(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return any(map(_has_terms, value)) if type(value) in (list, tuple) else isinstance(value, Term)


def _objects(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _numbers(value: Any) -> Any:
    return np.asarray(value, dtype=float) if isinstance(value, Terms) else value


def _wrapped(value: Any) -> Any:
    """An array of floats or objects as ``Terms``, so that a term can be assigned to an entry."""
    if type(value) not in (np.ndarray, Terms) or value.dtype not in (float, object):
        return value
    return _objects(value).view(Terms) if value.ndim else value[()]


def _ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **keys: Any) -> Any:
    if not _has_terms(inputs):
        result = getattr(ufunc, method)(*map(_numbers, inputs), **keys)
    elif ufunc.signature:  # A product of matrices, which NumPy does for objects too.
        result = ufunc(*map(_objects, inputs), **keys)
    else:
        keys.pop("dtype", None)
        each = _each(ufunc.__name__, ufunc, ufunc.nin)
        result = getattr(each, method)(*map(_objects, inputs), **keys)
    if out and isinstance(out[0], np.ndarray):
        out[0][...] = result
        return out[0]
    return _wrapped(result)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bounds in (np.maximum, (a_min, min)), (np.minimum, (a_max, max)):
        for bound in bounds:
            a = a if bound is None else _ufunc(ufunc, "__call__", a, bound)
    return a


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    pieces = zip(xp[:-1], xp[1:], np.diff(fp) / np.diff(xp), strict=True)
    return sum((slope * (_clip(x, a, b) - a) for a, b, slope in pieces), fp[0] + 0 * x)


_OWN: dict[Any, Callable[..., Any]] = {
    np.where: lambda *three: _each("where", lambda c, a, b: a if c else b, 3)(
        *map(_objects, three)
    ),
    np.clip: _clip,
    np.interp: _interp,
    np.linalg.solve: lambda a, b: np.linalg.inv(np.asarray(a, dtype=float)) @ _objects(b),
}


def _call(function: Any, *args: Any, **keys: Any) -> Any:
    """A function of NumPy or SciPy, on arguments that may hold terms."""
    plain = getattr(function, "_implementation", function)  # It does not dispatch back to here.
    if not _has_terms([*args, *keys.values()]):
        floats = [_numbers(arg) for arg in args]
        result = plain(*floats, **{key: _numbers(value) for key, value in keys.items()})
        if args and isinstance(args[0], Terms) and args[0].flags.writeable:
            args[0][...] = floats[0]  # np.copyto and np.fill_diagonal work in place.
        return _wrapped(result)
    args = tuple(object if arg is float or arg is np.float64 else arg for arg in args)
    if keys.get("dtype") in (float, np.float64):
        keys["dtype"] = object
    return _wrapped(_OWN.get(function, plain)(*args, **keys))


def _math(function: Any, *args: Any) -> Any:
    """A function of the module math, which would ask a term for its float."""
    name = function.__name__
    if not any(isinstance(arg, Term) for arg in args):
        return function(*args)
    if name == "log" and args[1:]:
        return np.log(args[0]) / np.log(args[1])
    return _term(getattr(np, name, function).__name__, function, *args)


class _Library:
    """NumPy, SciPy, math or a ufunc, in a form that takes terms."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return traceable(getattr(self._original, name), {})

    def __call__(self, *args: Any, **keys: Any) -> Any:
        arrays = (_wrapped(_objects(arg)) if _has_terms(arg) else arg for arg in args)
        return self._original(*arrays, **keys)


def traceable(value: Any, copies: dict[Any, Any]) -> Any:
    """What to use for a value while tracing. A user's function becomes a copy with its own
    namespace, in which np.zeros and math.exp take terms, so that other threads see no change."""
    is_module = isinstance(value, ModuleType)
    home = value.__name__ if is_module else getattr(value, "__module__", None)
    package = str(home).partition(".")[0]
    if type(value).__module__.startswith("scipy.sparse") and hasattr(value, "toarray"):
        return value.toarray()
    if isinstance(value, np.ufunc) or (is_module and package in _LIBRARIES):
        return _Library(value)
    if package in _LIBRARIES and hasattr(value, "__name__") and not isinstance(value, type):
        return partial(_math if package == "math" else _call, value)
    if isinstance(value, partial):
        return partial(traceable(value.func, copies), *value.args, **value.keywords)
    if type(value).__module__.startswith("numba."):
        return traceable(value.py_func, copies) if hasattr(value, "py_func") else value
    if package in sys.stdlib_module_names:
        return value
    if isinstance(value, MethodType):
        return MethodType(traceable(value.__func__, copies), value.__self__)
    if isinstance(value, FunctionType):
        return wraps(value)(lambda *args, **keys: _wrapped(_copy(value, copies)(*args, **keys)))
    return value


def _copy(function: FunctionType, copies: dict[Any, Any]) -> FunctionType:
    if function not in copies:
        names = {name: traceable(value, copies) for name, value in function.__globals__.items()}
        cells = tuple(
            CellType(traceable(c.cell_contents, copies)) for c in function.__closure__ or ()
        )
        copy = FunctionType(function.__code__, names, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        copies[function] = copy
    return copies[function]
