"""Formulas as text → SymPy expressions.

SymPy's own parsers call ``eval``, and Python's ``ast`` rejects a parameter named ``lambda``, so
this is a recursive-descent parser. No part of the text is ever executed.
"""

import math
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, NoReturn

import sympy as sp

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.model.arrays import MAX_POWER
from ergosde.model.calculus import derivative
from ergosde.model.exact import bind, exact, real, safe_exponent, substitute
from ergosde.model.functions import ARGUMENTS, COMPARISONS, FUNCTIONS, advice_on, where
from ergosde.model.indexed import Entry, Index, Total, total, tree_size
from ergosde.model.removable import without_removable_zeros
from ergosde.model.scope import MAX_DEPTH, MAX_LENGTH, TIME, Node, Scope
from ergosde.model.tables import interp
from ergosde.tokens import LOWERED, Token, normal_name, tokenize

_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_EXPREL_DEPTH = 7
"""The further levels that exprel counts as, since its slope is a long series in its argument."""
_MAX_INNER_COMPARISONS = 32
_LONG_CONSTANT = 50
"""From so many nodes on, a function's value at a constant is rounded, or it would take long."""
_MAX_NODES = 5 * MAX_LENGTH
"""Of a call of a definition or of diff, written out."""
_HINTS = {
    "|": " Write abs(x) for |x|. For 'or', write max(a > b, c > d).",
    "&": " For 'and', write (a > b)*(c > d).",
    "%": " Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "√": " Write sqrt(x) for √x.",
    "=": " Give the right-hand side only. A comparison is ==, <= or >=.",
    "[": " Use round brackets. Square ones take the indices of an array.",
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


@lru_cache(maxsize=2**14)
def _called(function: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    """SymPy takes milliseconds over each call, and a run reads its model's formulas again."""
    return function(*arguments)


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
        follows_value = before.kind in ("name", "number", "raised") or before.text in ")]"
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
            node = self.named(name)
            return self.earlier(name, node) if self.next.text == "(" else node
        if name in _CONSTANTS:
            return Node(_CONSTANTS[name])
        forms = {"sum": self.sum_over, "mean": self.mean_over, "diff": self.slope}
        forms["interp"] = self.table
        if self.take("("):
            return forms[name]() if name in forms else self.call(name)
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
        if self.tokens[self.position - 2].text in "[," and "[" in self.text and not hint:
            hint = " If it is an index, give its count under indices."
        kinds = "neither a variable nor a" if self.scope.variables else "not a"
        self.fail(f"{quote(name)} is {kinds} parameter.{hint}")

    def named(self, name: str) -> Node:
        """One of the model's names, with any indices or arguments that it takes."""
        node, arrays = self.scope.names[name], self.scope.arrays
        block = (arrays.variables | arrays.parameters).get(node.expr)
        count = len(node.arguments) or (len(block.shape) if block else 0)
        if not count:
            return node
        is_array = not node.arguments or isinstance(node.arguments[0], Index)
        opening, closing, kind = ("[", "]", "index") if is_array else ("(", ")", "argument")
        given = [self.comparison()] if self.take(opening) else []
        while given and self.take(","):
            given.append(self.comparison())
        if len(given) != count:
            wanted = f"{count} {kind}" if count == 1 else f"{count} {kind}s".replace("exs", "ices")
            self.fail(
                f"{name} takes {wanted}, as in {name}{opening}{', '.join('…' * count)}{closing}."
            )
        self.close(closing)
        given = [self.subscript(name, each) for each in given] if is_array else given
        if not node.arguments:
            return Node(Entry(node.expr, *(each.expr for each in given)))
        self.reach(self.depth + node.depth + max(each.depth for each in given))
        values = dict(zip(node.arguments, given, strict=True))
        self.check_size(tree_size([node.expr], {k: tree_size([v.expr]) for k, v in values.items()}))
        return self.with_values(node.expr, values)

    def subscript(self, name: str, node: Node) -> Node:
        expr = bind(node.expr, self.scope.fixed)
        if not self.scope.arrays.is_known(expr):
            self.fail(f"an index of {name} may use only indices, numbers and fixed parameters.")
        return Node(expr)

    def with_values(self, expr: sp.Expr, values: dict[sp.Expr, Node]) -> Node:
        """The expression at its arguments' values, with the checks of one that is written out."""
        if expr not in values:
            if isinstance(expr, Total):
                node = Node(expr.mapped(lambda term: self.with_values(term, values).expr))
            else:
                parts = [self.with_values(part, values) for part in expr.args]
                node = self.function(expr.func, parts) if parts else Node(expr)
            if node.expr.is_number and tree_size([node.expr]) > _LONG_CONSTANT:
                node = Node(exact(float(node.expr)))
            values[expr] = node
        return values[expr]

    def check_size(self, nodes: int) -> None:
        if nodes > _MAX_NODES:
            self.fail(f"written out, it has over {_MAX_NODES:,} names, numbers and signs.")

    def sum_over(self, is_mean: bool = False) -> Node:
        index = self.scope.names.get(normal_name(self.next.text), Node(sp.S.One)).expr
        if not isinstance(index, Index) or self.tokens[self.position + 1].text != ",":
            self.fail("a sum or a mean starts with one of the model's indices, as in sum(j, x[j]).")
        self.position += 2
        term = self.comparison()
        self.close()
        return Node(total(index, term.expr) / (index.size if is_mean else 1), term.power)

    def mean_over(self) -> Node:
        return self.sum_over(is_mean=True)

    def slope(self) -> Node:
        """diff(U, x), or diff(U, x, y) for a second derivative."""
        node, variables = self.comparison(), list(self.scope.arrays.variables)
        if self.next.text != ",":
            self.fail("diff takes a formula and a variable, as in diff(U, x).")
        while self.take(","):
            x = self.comparison().expr
            array = x.args[0] if isinstance(x, Entry) else None
            if not (array in variables or (x.is_Symbol and not isinstance(x, Index))):
                self.fail("diff differentiates by a variable, a parameter or an argument.")
            if x in self.scope.sources:
                self.fail("diff cannot follow a parameter into others. Make those definitions.")
            self.check_size(tree_size([node.expr]))
            slope = derivative(node.expr, x, variables.index(array) if array else 0)
            self.check_size(tree_size([slope]))
            node = self.apply(lambda same: same, [Node(slope, node.power)])
        self.close()
        return node

    def table(self) -> Node:
        x, columns = self.comparison(), list[Any]()
        while self.take(","):
            node = self.scope.names.get(normal_name(self.next.text))
            block = node and self.scope.arrays.parameters.get(node.expr)
            columns.append(block.values if block and len(block.shape) == 1 else None)
            self.position += self.next.kind != "end"
        if len(columns) != 2 or any(column is None for column in columns):
            self.fail("interp takes a formula and two lists' names, as in interp(x, xs, ys).")
        self.close()
        try:
            return Node(interp(x.expr, *columns), x.power)
        except ErgosdeError as error:
            self.fail(str(error))

    def earlier(self, name: str, node: Node) -> Node:
        """x(t - tau). Any other bracket after a name lacks its operator."""
        start, variables = self.position, self.scope.arrays.variables
        if node.depth:
            self.fail(f"{name} is a definition, and takes no arguments. A product needs its *.")
        if (node.expr.args[0] if isinstance(node.expr, Entry) else node.expr) in variables:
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

    def close(self, bracket: str = ")") -> None:
        if self.next.kind == "end":
            self.fail("a closing bracket is missing.")
        if not self.take(bracket):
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
        return self.function(FUNCTIONS[name], arguments)

    def function(self, kind: Callable[..., sp.Expr], arguments: list[Node]) -> Node:
        if kind is sp.Pow:
            return self.raise_to(*arguments)
        if kind is sp.exp:  # SymPy turns exp(n*log(a)) into the power a^n.
            for term in sp.Add.make_args(arguments[0].expr):
                if term.has(sp.log):
                    for value in [term, *(self.values(term) if term.free_symbols else [])]:
                        self.check_power(abs(float(value.as_coeff_Mul()[0])))
        return self.apply(self.multiply if kind is sp.Mul else partial(_called, kind), arguments)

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
