"""Tables of numbers, as functions that a formula can call.

Each table is a SymPy function of its own, named by a hash of its content. So an expression stays
small however long the table is, and whatever is cached under its text depends on every number.
"""

import hashlib
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import mpmath
import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.functions import RealFunction

_classes: WeakValueDictionary[str, type["Table"]] = WeakValueDictionary()


class Table(RealFunction):
    """A function that is looked up among increasing points xs."""

    xs: ClassVar[Array]
    ys: ClassVar[Array]
    word: ClassVar[str]

    @classmethod
    def of(cls, xs: Array, ys: Array) -> type["Table"]:
        name = f"{cls.word}_{hashlib.sha256(xs.tobytes() + ys.tobytes()).hexdigest()[:32]}"
        members = {"xs": xs, "ys": ys, "__module__": __name__}
        return _classes.get(name) or _classes.setdefault(name, type(name, (cls,), members))

    @classmethod
    def gradients(cls) -> Array:
        """The slope before the first point, between each two, and after the last."""
        return np.pad(np.diff(cls.ys) / np.diff(cls.xs), 1)

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        return mpmath.mpf(float(cls._imp_(float(numbers[0]))))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _rebuilt, (type(self).__base__, self.xs, self.ys, *self.args)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"\operatorname{{{self.word}}}\left({printer._print(self.args[0])}\right){power}"


class Lines(Table):
    """The points, joined by straight lines, and constant past the ends."""

    word = "interp"

    @classmethod
    def _imp_(cls, x: Any) -> Any:
        return np.interp(x, cls.xs, cls.ys)

    def slopes(self, x: sp.Expr) -> list[sp.Expr]:
        return [Slope.of(self.xs, self.ys)(x)]


class Slope(Table):
    """The slope of those lines. At a point of the table, it is the slope to the right."""

    word = "slope"

    @classmethod
    def _imp_(cls, x: Any) -> Any:
        return np.where(np.isnan(x), np.nan, cls.gradients()[np.searchsorted(cls.xs, x, "right")])

    def slopes(self, x: sp.Expr) -> list[sp.Expr]:
        return [sp.S.Zero]


def _rebuilt(kind: type[Table], xs: Array, ys: Array, x: sp.Expr) -> sp.Expr:
    return kind.of(xs, ys)(x)


def interp(x: sp.Expr, xs: np.ndarray, ys: np.ndarray) -> sp.Expr:
    """The points (xs, ys), joined by straight lines and constant past the ends, at x."""
    xs, ys = (np.array(column, dtype=float) + 0.0 for column in (xs, ys))
    if xs.ndim != 1 or ys.ndim != 1:
        raise ErgosdeError(
            f"interp(x, xs, ys) takes two lists of numbers, not arrays of shapes {xs.shape} and "
            f"{ys.shape}. Choose one column of a file with {{file: …, column: …}}."
        )
    if len(xs) != len(ys) or len(xs) < 2:
        raise ErgosdeError(
            "interp(x, xs, ys) needs as many ys as xs, and at least 2 of each, but xs has "
            f"{len(xs)} and ys has {len(ys)}."
        )
    if not np.isfinite([xs, ys]).all():
        raise ErgosdeError("interp(x, xs, ys) needs finite numbers. Leave the other points out.")
    order = -1 if xs[0] > xs[-1] else 1
    with np.errstate(all="ignore"):
        gaps = order * np.diff(xs)
        usable = (gaps > 0) & np.isfinite(gaps) & np.isfinite(np.diff(ys) / gaps)
    if not usable.all():
        k = int(np.argmin(usable))
        points = f"xs[{k}] = {xs[k]:.15g} is followed by {xs[k + 1]:.15g}"
        if gaps[k] > 0:
            raise ErgosdeError(f"The slope of interp overflows where {points}. Use other units.")
        raise ErgosdeError(
            f"interp(x, xs, ys) needs xs that rise throughout, or fall throughout, but {points}. "
            "Sort the table, and give each x once. For a jump, use where(x < a, …, …)."
        )
    return Lines.of(xs[::order], ys[::order])(x)
