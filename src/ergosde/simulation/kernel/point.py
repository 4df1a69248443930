"""An equation's formulas, evaluated on lanes."""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import partial, reduce

import sympy as sp

from ergosde.model.functions import acos, asin, log1p, where
from ergosde.model.scope import TIME
from ergosde.model.tables import Lines, Slope
from ergosde.simulation.kernel import elementary, lookup, nearby
from ergosde.simulation.kernel.equation import Equation, bound_symbols
from ergosde.simulation.kernel.lanes import Lanes


class Point:
    """The equation at the state x. Each subexpression is computed once.

    Args:
        terms: The values of all other symbols.
        varying: Those of them that change from step to step.
    """

    def __init__(
        self,
        model: Equation,
        x: Sequence[Lanes],
        terms: Mapping[sp.Symbol, Lanes],
        varying: frozenset[sp.Symbol],
    ) -> None:
        self.model, self.x = model, list(x)
        self._terms, self._varying = terms, varying
        self._real = next(iter(terms.values())).code.real
        self._before: Point | None = None
        self._degree = 0
        self._functions: dict[tuple[str, sp.Expr], Lanes] = {}
        self._known = {**terms, **dict(zip(model.symbols, x, strict=False))}

    def moved_to(self, x: Sequence[Lanes], model: Equation | None = None) -> "Point":
        """The equation, or one with the same parameters, at another state."""
        return Point(model or self.model, x, self._terms, self._varying)

    def corrected_to(self, x: Sequence[Lanes], degree: int) -> "Point":
        """The equation close by, where its functions follow from these by series of this degree."""
        point = self.moved_to(x)
        point._before, point._degree = self, degree
        return point

    def define(self, values: Mapping[sp.Symbol, Lanes]) -> None:
        """Give values to symbols that are not the equation's own."""
        self._known.update(values)

    def _function(self, name: str, argument: sp.Expr) -> Lanes:
        """exp, log, sin or cos."""
        if (name, argument) not in self._functions:
            x, before = self(argument), self._before
            if before and argument.has(*self.model.symbols):
                at_old = partial(before._function, argument=argument)
                value = nearby.updated(name, before(argument), x, at_old, self._degree)
            else:
                value = getattr(elementary, name)(x)
            self._functions[name, argument] = value
        return self._functions[name, argument]

    def drift(self) -> list[Lanes]:
        return [self(entry) for entry in self.model.mu]

    def __call__(self, expr: sp.Expr) -> Lanes:
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _constant_first(self, items: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The items in an order that lets LLVM move arithmetic on parameters out of the loop."""

        def rank(item: sp.Expr) -> tuple[bool, bool]:
            used = item.free_symbols
            return not used.isdisjoint(self.model.symbols), not used.isdisjoint(self._varying)

        return sorted(items, key=rank)

    def _in_one_lane(self, expr: sp.Expr) -> Lanes:
        """A function of time alone, which is the same on every path."""
        terms = {symbol: self._known[symbol].first() for symbol in expr.free_symbols}
        return Point(self.model, [], terms, frozenset())(expr).spread_in(self._real(0).code)

    def _compute(self, expr: sp.Expr) -> Lanes:
        if expr.is_number:
            value = complex(expr)
            return self._real(value.real if value.imag == 0 else math.nan)
        changing = expr.free_symbols & {*self.model.symbols, *self._varying}
        if expr.is_Function and changing == {TIME} and not self.model.jitters:
            return self._in_one_lane(expr)
        if expr.is_Add:
            # A term that is no product goes first, so that each product fuses with an addition.
            first, *terms = self._constant_first(sorted(expr.args, key=lambda term: term.is_Mul))
            total = self(first)
            for term in terms:
                *head, last = self._constant_first(sp.Mul.make_args(term))
                total = (
                    self._product(head).times_plus(self(last), total)
                    if head
                    else total + self(last)
                )
            return total
        if expr.is_Mul:
            return self._product(self._constant_first(expr.args))
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.exp | sp.log | sp.sin | sp.cos):
            return self._function(type(expr).__name__, expr.args[0])
        x = self(expr.args[0])
        if isinstance(expr, Lines):
            return lookup.lines(type(expr), x)
        if isinstance(expr, Slope):
            if isinstance(sign := expr.args[1], sp.sign) and sign not in self.model.jumps:
                return lookup.slope_to_the_right(type(expr), x)
            return lookup.slope(type(expr), x, self(sign))
        if isinstance(expr, sp.Max | sp.Min):
            name = "maximum" if isinstance(expr, sp.Max) else "minimum"
            return reduce(lambda a, b: a.call(name, b), map(self, expr.args))
        if isinstance(expr, sp.Abs):
            return abs(x)
        if isinstance(expr, sp.sign):
            return (x > 0.0).choose(1.0, (x < 0.0).choose(-1.0, x))
        if isinstance(expr, sp.cot):  # SymPy's form of tan(x + π/2).
            return 1.0 / elementary.tan(x)
        return getattr(elementary, type(expr).__name__)(*map(self, expr.args))

    def _product(self, factors: Sequence[sp.Expr]) -> Lanes:
        return reduce(operator.mul, map(self, factors))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Lanes:
        x = self(base)
        if not (exponent.is_Rational and exponent.q in (1, 2, 4)):
            if base.is_positive:
                # A power and its slope differ by a whole one, and so share an exponential.
                whole = -1 if -1 < exponent.as_coeff_Add()[0] < 0 else 0
                logarithm = sp.log(base, evaluate=False)
                value = self._function("exp", sp.Mul(exponent - whole, logarithm, evaluate=False))
                return value / x if whole else value
            return elementary.power(x, self(exponent))
        if exponent < 0:
            return 1.0 / self._power(base, -exponent)
        for _ in range(exponent.q // 2):
            x = x.sqrt()
        result = x
        for digit in bin(exponent.p)[3:]:
            result = result * result * x if digit == "1" else result * result
        return result

    def magnitude(self, expr: sp.Expr) -> Lanes:
        """A size that, times the unit roundoff, estimates the rounding error of expr.

        Poles get no allowance for the error in their argument: with one, a pole would pass as a
        root.
        """
        if expr.free_symbols.isdisjoint(self.model.symbols) or expr.is_Symbol:
            return abs(self(expr))
        if expr.is_Add or expr.is_Mul:
            combine = operator.add if expr.is_Add else operator.mul
            return reduce(combine, map(self.magnitude, self._constant_first(expr.args)))
        size, inner = abs(self(expr)), expr.args[0]
        if isinstance(expr, sp.Abs | sp.sin | sp.cos | sp.tanh | sp.atan):
            return size + self.magnitude(inner)
        if isinstance(expr, Lines):
            return size + abs(self(expr.fdiff())) * self.magnitude(inner)
        if isinstance(expr, sp.exp | sp.sinh | sp.cosh):
            return (size + 1.0 if isinstance(expr, sp.sinh) else size) * (self.magnitude(inner) + 1)
        if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            return abs(self(inner ** (expr.exp - 1))) * self.magnitude(inner) * int(expr.exp)
        return size + 1.0 if isinstance(expr, sp.log) else size

    def inside(self, known_finite: bool = False) -> Lanes:
        """Whether x is finite and in the domain, and no root or logarithm is undefined."""
        flags = [self._real(0).equals(0)]
        for i, (x, (below, above)) in enumerate(zip(self.x, self.model.ends, strict=True)):
            low, high = map(self, bound_symbols(i))
            flags += [x > low] * (below == "open") + [x < high] * (above == "open")
            flags += [] if known_finite else [abs(x) < math.inf]
        for part in self.model.partial_functions:
            argument = part.args[0]
            if isinstance(part, sp.log | log1p):
                flags.append(self(argument) > -float(isinstance(part, log1p)))
            elif isinstance(part, asin | acos):
                flags.append(abs(self(argument)) <= 1.0)
            elif isinstance(part, where):
                flags.append(self(part).equals(self(part)))
            elif not argument.is_nonnegative:
                flags.append((self(argument) >= 0.0) | elementary.is_whole(self(part.exp)))
        return reduce(operator.and_, flags)
