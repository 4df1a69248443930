"""The terms of a scheme's lines, and the algebra that finds what a line solves for."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

Shape = Literal["scalar", "state", "noise", "matrix"]
"""A number, a vector of d or of m entries, or a d × m matrix."""

FIELDS: dict[str, Shape] = {
    "f": "state", "g": "matrix", "milstein": "state", "levy": "state", "Lg": "matrix",
    "velocity": "state", "force": "state", "friction": "state",
}  # fmt: skip
"""What the model gives at a state and a time. ``simulation.kernel.fields`` has their formulas."""
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "erf")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")},
    "abs": abs, "norm": abs, "min": min, "max": max, "pow": math.pow,
    "sign": lambda x: (x > 0) - (x < 0),
    "exprel": lambda x: math.expm1(x) / x if x else 1.0,
    "where": lambda condition, a, b: a if condition else b,
}  # fmt: skip
ARGUMENTS = {"min": 2, "max": 2, "pow": 2, "where": 3}
"""How many arguments a function takes, if not one."""
COMPARISONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class TermError(Exception):
    """Says what is wrong with a line. The parser adds which line it is."""


@dataclass(frozen=True)
class Term:
    kind: str
    """An operator, a function or a field; or "number", or "name"."""
    arguments: tuple["Term", ...] = ()
    shape: Shape = "scalar"
    value: float = 0.0
    """Of a number; or, of a field, the share of the step at whose end it is taken."""
    name: str = ""

    @cached_property
    def parts(self) -> tuple["Term", ...]:
        """It, and all that it is made of."""
        return self, *(part for argument in self.arguments for part in argument.parts)

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    @property
    def mixes_lengths(self) -> bool:
        """Whether it has a meaning only if there are as many noises as variables."""
        shapes = [argument.shape for argument in self.arguments]
        if self.kind in FIELDS:
            return shapes == ["noise"]
        if self.kind == "*" and shapes[0] == "matrix":
            return shapes[1] == "state"
        return "noise" in shapes and bool({"state", "matrix"} & {*shapes})


def number(value: float) -> Term:
    if not math.isfinite(value):
        raise TermError("a constant in it is beyond the range of float64.")
    return Term("number", value=float(value))


ZERO, ONE = number(0), number(1)


def combined(kind: str, *arguments: Term) -> Term:
    """An operator or a function of terms. Constants are worked out at once."""
    if all(each.kind == "number" for each in arguments):
        try:
            function = (FUNCTIONS | COMPARISONS | _OPERATORS)[kind]
            return number(function(*(each.value for each in arguments)))
        except (ArithmeticError, ValueError):
            raise TermError("a constant in it is undefined, or too large.") from None
    if kind == "*" and ONE in arguments:
        return arguments[arguments[0] == ONE]
    return Term(kind, arguments, _shape(kind, [each.shape for each in arguments]))


def _shape(kind: str, shapes: list[Shape]) -> Shape:
    vectors = {"state", "noise"} & {*shapes}
    if kind == "norm" or {*shapes} == {"scalar"}:
        return "scalar"
    if "matrix" not in shapes:
        return "state" if "state" in shapes else "noise"
    if kind == "*" and shapes == ["matrix", "matrix"]:
        raise TermError("it multiplies two matrices.")
    if vectors and not (kind == "*" or (kind == "/" and shapes[0] == "matrix")):
        raise TermError(
            "it mixes a matrix with a vector. The noise term is g(x)*dW, in that order."
        )
    return "state" if vectors and kind == "*" and shapes[0] == "matrix" else "matrix"


def split(term: Term, unknown: Term) -> tuple[Term, Term] | None:
    """b and c such that the term is b + c*unknown with a scalar c; None if there are none."""
    if term == unknown:
        return ZERO, ONE
    holds = [unknown in argument.parts for argument in term.arguments]
    if not any(holds):
        return term, ZERO
    if term.kind in ("+", "-"):
        first, second = (split(argument, unknown) for argument in term.arguments)
        if first is None or second is None:
            return None
        return _sum(term.kind, first[0], second[0]), _sum(term.kind, first[1], second[1])
    if (term.kind, holds) not in [("*", [True, False]), ("*", [False, True]), ("/", [True, False])]:
        return None
    factor, inner = term.arguments[holds[0]], split(term.arguments[holds[1]], unknown)
    if inner is None or factor.shape != "scalar":
        return None
    b, c = (ZERO if each == ZERO else combined(term.kind, each, factor) for each in inner)
    return b, c


def _sum(kind: str, a: Term, b: Term) -> Term:
    return a if b == ZERO else b if a == ZERO and kind == "+" else combined(kind, a, b)
