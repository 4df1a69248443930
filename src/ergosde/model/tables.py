"""Tables of numbers, as functions that a formula can call.

Each table is a SymPy function of its own, named by a hash of its content. So an expression stays
small however long the table is, and whatever is cached under its text depends on every number.
"""

import hashlib
from functools import lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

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
    @lru_cache(maxsize=16)
    def gradients(cls) -> Array:
        """The slope before the first point, between each two, and after the last."""
        return np.pad(np.diff(cls.ys) / np.diff(cls.xs), 1)

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        return mpmath.mpf(float(cls._imp_(*map(float, numbers))))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _rebuilt, (type(self).__base__, self.xs, self.ys, *self.args)

    def _sympystr(self, printer: Any) -> str:
        """Whatever is cached under an expression's text needs the hash, and a reader does not."""
        if type(printer) is StrPrinter:
            return str(printer._print_Function(self))
        return f"{self.word}({printer._print(self.args[0])}, table of {len(self.xs)} points)"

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
        slope = Slope.of(self.xs, self.ys)
        return [slope(x, sp.sign(slope.zigzag()(x), evaluate=False))]


class Slope(Table):
    """The slope of those lines at x, given the sign of ``zigzag`` there.

    The slope jumps at each point of the table, and the sign is how all other code knows of a jump:
    see ``calculus.switches``. At a point, a sign from −1 to 1 gives every slope between the two.
    """

    word = "slope"

    @classmethod
    @lru_cache(maxsize=16)
    def sides(cls) -> Array:
        """The sign of ``zigzag`` before the first point, between each two, and after the last."""
        return np.resize([1.0, -1.0], len(cls.xs) + 1)

    @classmethod
    @lru_cache(maxsize=16)
    def zigzag(cls) -> type[Table]:
        """A function that changes sign at each point of the table, with slope ±1."""
        gaps = np.diff(cls.xs)
        heights = np.pad(gaps, 1, constant_values=2 * abs(cls.xs).max()) / 2
        peaks = np.append(cls.xs[0] - heights[0], cls.xs + heights[1:])
        xs, first = np.unique(np.append(cls.xs, peaks), return_index=True)
        return Lines.of(xs, np.append(np.zeros(len(cls.xs)), heights * cls.sides())[first])

    @classmethod
    @lru_cache(maxsize=16)
    def half_jumps(cls) -> type[Table]:
        """What the slope gains for each unit of the sign."""
        return Lines.of(cls.xs, np.diff(cls.gradients()) * cls.sides()[1:] / 2)

    @classmethod
    def _imp_(cls, x: Any, sign: Any) -> Any:
        k = np.searchsorted(cls.xs, x, "right")
        return cls.gradients()[k] + (sign - cls.sides()[k]) * cls.half_jumps()._imp_(x)

    def slopes(self, x: sp.Expr, sign: sp.Expr) -> list[sp.Expr]:
        return [sp.S.Zero, self.half_jumps()(x)]


def _rebuilt(kind: type[Table], xs: Array, ys: Array, *arguments: sp.Expr) -> sp.Expr:
    return kind.of(xs, ys)(*arguments)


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
