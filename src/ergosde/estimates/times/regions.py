"""A set of states, given by comparisons."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, quote
from ergosde.model.sde import Model


@dataclass(frozen=True)
class Region:
    """Where the condition ``text`` holds."""

    text: str
    test: sp.Expr
    """1 inside, and 0 outside."""
    gap: sp.Expr
    """Positive inside, and negative outside. It is continuous if the two sides of each comparison
    are."""

    @classmethod
    def read(cls, model: Model, text: object, name: str) -> Self:
        """name is the argument that gave the text."""
        test = model.parse(text) if isinstance(text, str) else None
        if test is None or (gap := _gap(test)) is None:
            raise ErgosdeError(
                f"{name} must be a comparison that can change, such as 'x > 1', not {quote(text)}. "
                "For 'and' write (a > b)*(c > d), and for 'or' write max(a > b, c > d)."
            )
        return cls(str(text), test, gap)

    def holds(self, model: Model, x: Array, regime: int = 0) -> NDArray[np.bool_]:
        """Whether each state, of shape (..., d), lies inside at time 0."""
        if np.all(abs(gap := reader(model, self.gap)(x, regime)) > 0):
            return gap > 0
        return reader(model, self.test)(x, regime) > 0


def branches(gap: sp.Expr) -> list[sp.Expr]:
    """The gaps of the parts of a region that is a union, such as the two sides of abs(x) > 1."""
    if isinstance(gap, sp.Max):
        return [part for each in gap.args for part in branches(each)]
    for term in sp.Add.make_args(gap):
        factor, rest = term.as_coeff_Mul()
        if factor > 0 and isinstance(rest, sp.Abs):
            return [gap - term + sign * factor * rest.args[0] for sign in (1, -1)]
    return [gap]


@lru_cache(maxsize=16)
def reader(model: Model, formula: sp.Expr) -> Callable[[Array, Any], Array]:
    """The formula at states and regimes, at time 0 and after a constant past."""
    field, lagged = model.numeric([formula]), [delay.variable for delay in model.delays]
    return lambda x, regime: field(x, 0.0, x[..., lagged], regime)[..., 0, 0]


def _gap(test: sp.Expr) -> sp.Expr | None:
    if isinstance(test, sp.Pow) and test.exp.is_positive:
        return _gap(test.base)
    if isinstance(test, sp.Add):
        inverse = 1 - test
        gap = None if isinstance(inverse, sp.Add) else _gap(inverse)
        return None if gap is None else -gap
    if isinstance(test, sp.Max):
        parts = [_signed(each) for each in test.args if each != 0]
        return None if None in parts else sp.Max(*parts)
    if isinstance(test, sp.Mul | sp.Min):
        parts = [_gap(factor) for factor in test.args]
        return None if None in parts else sp.Min(*parts)
    return None


def _signed(term: sp.Expr) -> sp.Expr | None:
    """The gap of one term of a maximum. SymPy takes a factor such as −1 out of a sign."""
    factor, rest = term.as_coeff_Mul()
    return factor * rest.args[0] if isinstance(rest, sp.sign) else _gap(term)
