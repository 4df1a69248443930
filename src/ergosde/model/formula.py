"""Formulas as text → SymPy expressions.

SymPy's own parsers call ``eval``, and Python's ``ast`` rejects a parameter named ``lambda``, so
this is a recursive-descent parser. No part of the text is ever executed.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import NoReturn

import sympy as sp

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.model.exact import exact, real, safe_exponent, substitute
from ergosde.model.functions import ARGUMENTS, COMPARISONS, FUNCTIONS, advice_on, where
from ergosde.model.removable import without_removable_zeros
from ergosde.model.scope import MAX_DEPTH, MAX_LENGTH, MAX_POWER, TIME, Node, Scope
from ergosde.tokens import LOWERED, Token, normal_name, tokenize

_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_EXPREL_DEPTH = 7
"""The further levels that exprel counts as, since its slope is a long series in its argument."""
_MAX_INNER_COMPARISONS = 32
_HINTS = {
    "|": " Write abs(x) for |x|. For 'or', write max(a > b, c > d).",
    "&": " For 'and', write (a > b)*(c > d).",
    "%": " Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "√": " Write sqrt(x) for √x.",
    "=": " Give the right-hand side only. A comparison is ==, <= or >=.",
    "[": " Use round brackets.",
    "{": " Use round brackets.",
    ",": " A decimal point is '.', and numbers take no thousands separator.",
    "t": " A number cannot depend on time.",
    "e": " Write exp(x) for e^x.",
    "dt": " Leave out dt and dW.",
    "dW": " Leave out dt and dW.",
    "and": " For 'and', write (a > b)*(c > d).",
    "or": " For 'or', write max(a > b, c > d).",
    "if": " Write where(condition, a, b).",
}


def parse_formula(text: str, scope: Scope) -> Node:
    return _Parser(text, scope).parse()


def parse_number(text: str) -> sp.Expr:
    """Parse a constant such as 1e-3, 1/64 or 2^-6, exactly."""
    return parse_formula(text, Scope()).expr


def _constant(value: sp.Expr) -> sp.Expr:
    return value.evalf() if value.is_number else value.as_coeff_Mul()[0]


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text = text
        self.scope = scope
        self.cases = scope.cases
        """The parameters' values, in each regime in which the present branch can be taken."""
        if len(text) > MAX_LENGTH:
            self.fail(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
        self.tokens = tokenize(text)
        self.position = self.depth = self.deepest = 0

    def fail(self, reason: str) -> NoReturn:
        raise ErgosdeError(f"cannot read {quote(self.text)}: {reason}")

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str | None:
        if self.next.text not in texts:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def unexpected(self) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail("it ends too early." if self.position else "it is empty.")
        before, hint = self.tokens[self.position - 1], _HINTS.get(token.text, "")
        if before.kind == token.kind == "number":
            hint = _HINTS[","]
        follows_value = before.kind in ("name", "number", "raised") or before.text == ")"
        is_value = token.kind in ("name", "number") or token.text == "("
        if follows_value and is_value and (not hint or token.text in self.scope.names):
            # Not inferred, since 1/2x and 2e-3 could each be meant in two ways.
            self.fail(f"an operator is missing. Did you mean {before.text}*{token.text}?")
        self.fail(f"unexpected {quote(token.text)} at character {token.start + 1}.{hint}")

    def parse(self) -> Node:
        node = self.comparison()
        if self.next.kind != "end":
            self.unexpected()
        return Node(node.expr, node.power, self.deepest)

    def comparison(self) -> Node:
        """A sum, or a chain such as 0 < x <= 1, which is 1 where each of its links holds."""
        left, links = self.sum(), []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            links.append(self.apply(COMPARISONS[operator], [left, right]))
            if operator in ("==", "!=") or links[1:]:  # These hold an operand twice.
                self.check_repeats([left, right])
            left = right
        return self.apply(sp.Mul, links) if links else left

    def check_repeats(self, nodes: list[Node]) -> None:
        parts = (part for node in nodes for part in sp.preorder_traversal(node.expr))
        if sum(isinstance(part, sp.sign) for part in parts) > _MAX_INNER_COMPARISONS:
            self.fail("its comparisons are nested too deeply, for each level doubles its length.")

    def sum(self) -> Node:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            term = self.product()
            terms.append(term if operator == "+" else Node(-term.expr, term.power))
        return self.apply(sp.Add, terms) if terms[1:] else terms[0]

    def product(self) -> Node:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            factors.append(factor if operator == "*" else self.raise_to(factor, Node(-sp.S.One)))
        return self.apply(self.multiply, factors) if factors[1:] else factors[0]

    def multiply(self, *factors: sp.Expr) -> sp.Expr:
        return without_removable_zeros(sp.Mul(*factors), self.scope.cases[0].keys())

    def reach(self, depth: int, note: str = "") -> None:
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} levels deep{note}.")

    def signed(self) -> Node:
        self.depth += 1
        self.reach(self.depth)
        if operator := self.take("+", "-"):
            node = self.signed()
            node = node if operator == "+" else Node(-node.expr, node.power)
        else:
            node = self.atom()
            if self.next.kind == "raised":
                digits = self.next.text.translate(LOWERED)
                if not re.fullmatch(r"[+-]?[0-9]+", digits):
                    self.unexpected()
                self.position += 1
                node = self.raise_to(node, Node(parse_number(digits)))
            elif self.take("^", "**"):
                node = self.raise_to(node, self.signed())
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token, names = self.next, self.scope.names
        if self.take("("):
            node = self.comparison()
            self.close()
            return node
        if token.kind not in ("number", "name"):
            self.unexpected()
        self.position += 1
        if token.kind == "number":
            return self.number(token.text.replace("_", ""))
        name = normal_name(token.text)
        if name in names:
            self.reach(self.depth + names[name].depth, ", with its definitions written out")
            return self.earlier(name) if self.next.text == "(" else names[name]
        if name in _CONSTANTS:
            return Node(_CONSTANTS[name])
        if self.take("("):
            return self.call(name)
        if name in self.scope.barred:
            self.fail(self.scope.barred[name])
        if name in FUNCTIONS:
            self.fail(f"{name} is a function. Write {name}(…).")
        hint = _HINTS.get(name) or suggest(name, names)
        for head in names:
            if name.startswith(head) and name[len(head) :] in names:
                hint = f" Did you mean {head}*{name[len(head) :]}?"
        if not names:
            self.fail("it is not a number.")
        kinds = "neither a variable nor a" if self.scope.variables else "not a"
        self.fail(f"{quote(name)} is {kinds} parameter.{hint}")

    def earlier(self, name: str) -> Node:
        """x(t - tau). Any other bracket after a name lacks its operator."""
        node, start = self.scope.names[name], self.position
        if node.depth:
            self.fail(f"{name} is a definition, and takes no arguments. A product needs its *.")
        if node.expr in self.scope.variables:
            self.position += 1
            time = self.sum().expr
            if time.has(TIME):
                self.close()
                try:
                    return Node(self.scope.delayed(node.expr, TIME - time))
                except ErgosdeError as error:
                    self.fail(str(error))
        self.position = start
        self.unexpected()

    def close(self) -> None:
        if self.next.kind == "end":
            self.fail("a closing bracket is missing.")
        if not self.take(")"):
            self.unexpected()

    def number(self, text: str) -> Node:
        is_zero = not re.split("[eE]", text)[0].strip("0.")
        if not is_zero and not 0 < float(text) < math.inf:
            self.fail(f"{quote(text)} is beyond the range of float64.")
        if text.isdigit() and len(text) < 40:
            return Node(sp.Integer(int(text)))
        return Node(exact(float(text)))

    def call(self, name: str) -> Node:
        if name not in FUNCTIONS:
            self.fail(f"{quote(name)} is not a function.{advice_on(name)}")
        self.depth += (extra := _EXPREL_DEPTH * (name == "exprel"))
        arguments, cases = [self.comparison()], self.cases
        self.depth -= extra
        while self.take(","):
            if name == "where":
                other = sp.S.Zero if len(arguments) == 1 else sp.S.One
                choice = where(arguments[0].expr, 1, 0)
                self.cases = [case for case in cases if substitute(choice, case) != other]
            arguments.append(self.comparison())
        self.cases = cases
        self.close()
        counts = ARGUMENTS.get(name, range(1, 2))
        if len(arguments) not in counts:
            span = f"{counts[0]} to {counts[-1]}" if counts[1:] else counts[0]
            self.fail(f"{name} takes {'one argument' if span == 1 else f'{span} arguments'}.")
        if name == "pow":
            return self.raise_to(*arguments)
        if name == "exp":  # SymPy turns exp(n*log(a)) into the power a^n.
            for term in sp.Add.make_args(arguments[0].expr):
                if term.has(sp.log):
                    for value in [term, *(self.values(term) if term.free_symbols else [])]:
                        self.check_power(abs(float(value.as_coeff_Mul()[0])))
        return self.apply(FUNCTIONS[name], arguments)

    def values(self, expr: sp.Expr) -> set[sp.Expr]:
        return {substitute(expr, case) for case in self.cases or [{}]}

    def without_time(self, expr: sp.Expr) -> sp.Expr:
        """The factors that do not use t. The others are no constants, even in a frozen model, where
        t is a parameter: a pulse may well underflow long before its time."""
        if not (time := self.scope.names.get("t")) or time.expr not in expr.free_symbols:
            return expr
        return expr.as_independent(time.expr, as_Add=False)[0]

    def check_power(self, power: float) -> None:
        if power > MAX_POWER:
            self.fail(f"an exponent, or a product of nested ones, is over {MAX_POWER}.")

    def raise_to(self, base: Node, exponent: Node) -> Node:
        if base.expr == 0 and exponent.expr.free_symbols:
            self.fail("it raises zero to a power that may not be positive. Write the value itself.")
        sizes = [abs(float(value)) for value in self.values(exponent.expr) if value.is_number]
        power = base.power * max([1.0, *sizes])
        self.check_power(power)
        return self.apply(sp.Pow, [Node(base.expr, power), Node(safe_exponent(exponent.expr))])

    def apply(self, operation: Callable[..., sp.Expr], nodes: Iterable[Node]) -> Node:
        nodes = list(nodes)
        try:
            expr = real(operation(*(node.expr for node in nodes)))
            constants = {value: _constant(value) for value in self.values(expr)}
            steady = self.without_time(expr)
            sizes = constants.values() if steady is expr else map(_constant, self.values(steady))
        except RecursionError:  # SymPy can loop as it reasons about the sign of a huge integer.
            self.fail("its numbers are too large to compare. Rescale the model.")
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            # SymPy raises each of these where it cannot compare a constant, as in atan(tan(π/2)).
            self.fail("a constant in it is too near a pole or a division by zero to be evaluated.")
        for value, constant in constants.items():
            if any(part.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for part in (value, constant)):
                self.fail("it divides by zero, or takes the logarithm of zero.")
            if value.has(sp.I) or not constant.is_real:
                self.fail(
                    "it is not real: it takes a root or a logarithm of a negative number, "
                    "or asin or acos beyond ±1."
                )
        if any(size != 0 and not 0 < abs(float(size)) < math.inf for size in sizes):
            self.fail("a constant in it is beyond the range of float64.")
        return Node(expr, max(node.power for node in nodes))
