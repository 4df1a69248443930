"""The functions that a formula may call, as SymPy expressions of real numbers.

SymPy's own asin, atan2, expm1 and the like rewrite themselves for complex arguments, or into forms
that lose digits. Those here stay as written, and any ``lambdify`` can evaluate them.

A comparison and ``heaviside`` are built from ``sign``, so that code which looks for jumps has few
things to look for: see ``calculus.switches``.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import mpmath
import numpy as np
import sympy as sp

_SERIES_TERMS = 12
"""The series of (log exprel)′ gains a factor (2π)² a term on |x| < 1: these reach 10⁻¹⁹."""


class RealFunction(sp.Function):
    """A function that is real wherever it is defined."""

    is_real = True
    _imp_: ClassVar[Callable[..., Any]]
    """Its values on arrays. ``lambdify`` looks for this name."""

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        return getattr(mpmath, cls.__name__)(*numbers)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        values = [argument.evalf(mpmath.libmp.prec_to_dps(prec) + 5) for argument in self.args]
        if not all(value.is_Number and value.is_finite for value in values):
            return sp.nan
        with mpmath.workprec(prec + 20):
            result = self.precise(*(mpmath.mpf(sp.Float(v, precision=prec + 20)) for v in values))
        return sp.Expr._from_mpmath(result, prec)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.slopes(*self.args)[argindex - 1]


def _special(name: str) -> Any:
    def evaluate(x: Any) -> Any:
        import scipy.special  # Slow to load, and few models need it.

        return getattr(scipy.special, name)(x)

    return staticmethod(evaluate)


class log1p(RealFunction):
    _imp_ = np.log1p
    slopes = staticmethod(lambda x: [1 / (1 + x)])


class expm1(RealFunction):
    _imp_ = np.expm1
    slopes = staticmethod(lambda x: [sp.exp(x)])


class exprel(RealFunction):
    """(eˣ − 1)/x, and 1 at 0."""

    is_positive = True
    _imp_ = _special("exprel")

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        (x,) = numbers
        return mpmath.expm1(x) / x if x else mpmath.mpf(1)

    def slopes(self, x: sp.Expr) -> list[sp.Expr]:
        # As a multiple of itself, so that the slope of 1/exprel is not ∞/∞ far out.
        series = sp.S.Zero
        for k in range(2 * _SERIES_TERMS, 0, -2):
            series = series * x**2 + sp.bernoulli(k) / sp.factorial(k)
        return [self * (sp.S.Half + where(above(1, x**2), x * series, coth(x / 2) / 2 - 1 / x))]


class asin(RealFunction):
    _imp_ = np.arcsin
    slopes = staticmethod(lambda x: [1 / sp.sqrt((1 - x) * (1 + x))])


class acos(RealFunction):
    _imp_ = np.arccos
    slopes = staticmethod(lambda x: [-1 / sp.sqrt((1 - x) * (1 + x))])


class atan2(RealFunction):
    _imp_ = np.arctan2
    slopes = staticmethod(lambda y, x: [x / (x**2 + y**2), -y / (x**2 + y**2)])


class asinh(RealFunction):
    _imp_ = np.arcsinh
    slopes = staticmethod(lambda x: [1 / sp.sqrt(1 + x**2)])


class coth(RealFunction):
    _imp_ = staticmethod(lambda x: 1 / np.tanh(x))
    slopes = staticmethod(lambda x: [-1 / sp.sinh(x) ** 2])

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.zoo if x.is_zero else None

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        return mpmath.coth(*numbers) if numbers[0] else mpmath.nan

    def _numpycode(self, printer: Any) -> str:
        return f"coth({printer._print(self.args[0])})"  # Not SymPy's ratio of exponentials.


class erf(RealFunction):
    _imp_ = _special("erf")
    slopes = staticmethod(lambda x: [2 * sp.exp(-(x**2)) / sp.sqrt(sp.pi)])


class mod(RealFunction):
    """The remainder, with the sign of the divisor."""

    _imp_ = np.mod
    slopes = staticmethod(lambda a, b: [sp.S.One, (mod(a, b) - a) / b])

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if b.is_zero:
            return sp.zoo
        return a % b if a.is_Rational and b.is_Rational else None

    @classmethod
    def precise(cls, *numbers: Any) -> Any:
        return mpmath.fmod(*numbers) if numbers[1] else mpmath.nan


class where(RealFunction):
    """a if the condition is not 0, and else b. The other may be undefined."""

    _imp_ = staticmethod(lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c, a, b)))

    @classmethod
    def eval(cls, condition: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if condition.is_number:
            value = condition.evalf()
            return sp.nan if value is sp.nan else b if value.is_zero else a
        return a if a == b else None

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        condition, a, b = self.args
        return where(condition, a.diff(x), b.diff(x))


class Abs(sp.Abs):
    """|z| where SymPy cannot tell that z is real, and would take it apart as a complex number."""

    @classmethod
    def eval(cls, z: sp.Expr) -> sp.Expr | None:
        if z.is_extended_real or z.is_number:
            return sp.Abs(z)
        if all(power.exp.is_Integer for power in z.atoms(sp.Pow)) and not z.has(sp.log, sp.exp):
            value = sp.Abs(z)
            return None if value.has(sp.re, sp.im, sp.conjugate) else value
        return None


class sinh(sp.sinh):
    is_real = True


class cosh(sp.cosh):
    is_positive = True


class tanh(sp.tanh):
    is_real = True


def _hyperbolic(own: type[sp.Function]) -> Callable[[sp.Expr], sp.Expr]:
    """SymPy's own takes exponential time over a nest whose core it cannot tell to be real."""
    return lambda z: (getattr(sp, own.__name__) if z.is_real or z.is_number else own)(z)


def above(a: Any, b: Any) -> sp.Expr:
    """1 if a > b, and else 0."""
    sign = sp.sign(a - b)
    return sp.Max(0, sign, evaluate=not isinstance(sign, sp.sign))  # Or it reasons at length.


COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    ">": above,
    "<": lambda a, b: above(b, a),
    ">=": lambda a, b: 1 - above(b, a),
    "<=": lambda a, b: 1 - above(a, b),
    "!=": lambda a, b: above(a, b) + above(b, a),
    "==": lambda a, b: 1 - above(a, b) - above(b, a),
}
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "abs": Abs, "sign": sp.sign, "min": sp.Min, "max": sp.Max, "sqrt": sp.sqrt, "pow": sp.Pow,
    "exp": sp.exp, "expm1": expm1, "exprel": exprel,
    "log": sp.log, "ln": sp.log, "log1p": log1p,
    "log10": lambda x: sp.log(x) / sp.log(10), "log2": lambda x: sp.log(x) / sp.log(2),
    "sin": sp.sin, "cos": sp.cos, "tan": sp.tan,
    "asin": asin, "acos": acos, "atan": sp.atan, "atan2": atan2,
    "arcsin": asin, "arccos": acos, "arctan": sp.atan, "arctan2": atan2,
    "sinh": _hyperbolic(sinh), "cosh": _hyperbolic(cosh), "tanh": _hyperbolic(tanh), "coth": coth,
    "asinh": asinh, "arcsinh": asinh, "erf": erf,
    "mod": mod, "heaviside": lambda x: (1 + sp.sign(x)) / 2, "where": where,
}  # fmt: skip
ARGUMENTS = {
    "min": range(2, 17), "max": range(2, 17), "where": range(3, 4),
    **dict.fromkeys(["pow", "mod", "atan2", "arctan2"], range(2, 3)),
}  # fmt: skip
"""How many arguments a function takes, if not one."""

_OTHER_SPELLINGS = {
    "sine": "sin", "cosine": "cos", "tangent": "tan", "tg": "tan", "sgn": "sign", "fabs": "abs",
    "power": "pow", "maximum": "max", "minimum": "min", "arsinh": "asinh", "step": "heaviside",
    "if": "where", "ifelse": "where", "heavyside": "heaviside",
}  # fmt: skip
_IN_OTHER_WORDS = {
    "cot": "1/tan(x)", "sec": "1/cos(x)", "csc": "1/sin(x)", "sech": "1/cosh(x)",
    "csch": "1/sinh(x)", "erfc": "1 - erf(x)", "exp2": "2^x", "floor": "x - mod(x, 1)",
    "atanh": "(log1p(x) - log1p(-x))/2", "acosh": "log(x + sqrt(x^2 - 1))",
    "cbrt": "sign(x)*abs(x)^(1/3)", "expit": "1/(1 + exp(-x))", "sigmoid": "1/(1 + exp(-x))",
}  # fmt: skip


def advice_on(unknown: str) -> str:
    """What to write for a function that does not exist.

    The nearest spelling will not do, since it is mostly another function: tanh for atanh.
    """
    word = unknown.casefold()
    if word in _IN_OTHER_WORDS:
        return f" For {word}(x), write {_IN_OTHER_WORDS[word]}."
    same_letters = [name for name in FUNCTIONS if sorted(name) == sorted(word)]
    if meant := _OTHER_SPELLINGS.get(word) or next(iter(same_letters), None):
        return f" Did you mean {meant!r}?"
    return f" The functions are {', '.join(FUNCTIONS)}."
