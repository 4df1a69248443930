"""A scheme's lines, evaluated on lanes. Arithmetic here becomes the compiled kernel."""

import operator
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import sympy as sp

from ergosde.model import functions
from ergosde.schemes.language import Line
from ergosde.schemes.terms import FIELDS, ONE, ZERO, Term
from ergosde.simulation.kernel import fields
from ergosde.simulation.kernel.lanes import Lanes
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.terms import Terms

Value = dict[tuple[int, ...], Lanes]
"""Entries by their indices, of which a scalar has none. A missing entry is 0."""
Solver = Callable[[Point, list[Lanes], Lanes, float], Point]
"""Gives the root of y − weight μ(y) = b, from the equation at its time, b, weight and the stage."""
_TINY = 1e-300


class Lines:
    """The values of one step's terms, each of which is computed once."""

    def __init__(self, terms: Terms, step: Lanes, start: Point, noise: Sequence[Lanes]) -> None:
        self.terms, self.step, self.equation = terms, step, terms.equation
        self.real, m = terms.task.code.real, self.equation.noises
        vectors = {"x": start.x, "dW": noise[:m], "dZ": noise[m:]}
        scalars = {"t": start(fields.TIME), "h": terms.h} | terms.settings
        self.names: dict[str, Value] = {name: {(): value} for name, value in scalars.items()}
        self.names |= {name: _vector(values) for name, values in vectors.items()}
        self._symbols = {fields.STEP: terms.h}
        for name in "dW", "dZ":
            self._symbols |= dict(zip(fields.increments(name, m), vectors[name], strict=False))
        self._points = {(Term("name", shape="state", name="x"), 0.0): start}
        self._known: dict[Term, Value] = {}

    def run(self, lines: Sequence[Line], solve: Solver) -> list[Lanes]:
        """The value of the last line."""
        for line in lines:
            if not (rest := line.solve):
                self.names[line.name] = self(line.value)
                continue
            # With z = scale*y + shift, the equation is z − scale*weight*f(z) = scale*b + shift.
            b, weight, scale = self.state(line.value), self(rest.weight)[()], self(rest.scale)[()]
            if rest.scale != ONE:
                b, weight = [scale * entry for entry in b], scale * weight
            shift = self.state(rest.shift) if rest.shift != ZERO else None
            b = list(map(operator.add, b, shift)) if shift else b
            y = solve(self.terms.within(self.step, rest.stage, b), b, weight, rest.stage).x
            y = list(map(operator.sub, y, shift)) if shift else y
            self.names[line.name] = _vector(y if rest.scale == ONE else [z / scale for z in y])
        return self.state(Term("name", shape="state", name=lines[-1].name))

    def state(self, term: Term) -> list[Lanes]:
        return [self._entry(term, (i,)) for i in range(self.equation.dimension)]

    def _entry(self, term: Term, index: tuple[int, ...]) -> Lanes:
        """A scalar stands for every entry, and a vector for each row of a matrix."""
        return self(term).get(index[: len(self._size(term))]) or self.real(0)

    def _size(self, term: Term) -> tuple[int, ...]:
        d, m = self.equation.dimension, self.equation.noises
        return {"scalar": (), "state": (d,), "noise": (m,), "matrix": (d, m)}[term.shape]

    def _indices(self, term: Term) -> list[tuple[int, ...]]:
        return list(product(*map(range, self._size(term))))

    def __call__(self, term: Term) -> Value:
        if term not in self._known:
            self._known[term] = self._compute(term)
        return self._known[term]

    def _compute(self, term: Term) -> Value:
        if term.kind == "number":
            return {(): self.real(term.value)}
        if term.kind == "name":
            return self.names[term.name]
        if term.kind in FIELDS:
            return self._field(term)
        if term.kind == "norm":
            return {(): _norm([*self(term.arguments[0]).values()] or [self.real(0)])}
        if term.kind in ("*", "/"):
            return self._add(term, {})
        if term.kind in ("+", "-"):
            first, second = term.arguments
            return self._add(second, self._spread(first, term), term.kind == "-", term)
        return {index: self._function(term, index) for index in self._indices(term)}

    def _spread(self, term: Term, like: Term) -> Value:
        """The term's entries, of which a scalar has as many as the other term."""
        is_scalar = term.shape == "scalar"
        return dict.fromkeys(self._indices(like), self(term)[()]) if is_scalar else dict(self(term))

    def _add(
        self, term: Term, total: Value, minus: bool = False, like: Term | None = None
    ) -> Value:
        """The total, plus or minus the term. Each product is fused with its addition."""
        like = like or term
        if term.kind in ("*", "/") and self._size(term) == self._size(like):
            products: Any = self._products(term)
        else:
            products = [(index, a, None) for index, a in self._spread(term, like).items()]
        for index, a, b in products:
            a, before = -a if minus else a, total.get(index)
            if b is None:
                total[index] = a if before is None else before + a
            else:
                total[index] = a * b if before is None else a.times_plus(b, before)
        return total

    def _products(self, term: Term) -> list[tuple[tuple[int, ...], Lanes, Lanes | None]]:
        """The products that add up to each entry of a product or a quotient."""
        first, second = term.arguments
        if term.kind == "/" and second.shape == "scalar" != first.shape:
            inverse = 1.0 / self(second)[()]
            return [(index, a, inverse) for index, a in self(first).items()]
        if term.kind == "/":
            is_sparse = self._size(first) == self._size(term)
            indices = self(first) if is_sparse else self._indices(term)
            return [(i, self._entry(first, i) / self._entry(second, i), None) for i in indices]
        if (first.shape, term.shape) == ("matrix", "state"):
            vector = self(second)
            return [((i,), a, vector[j,]) for (i, j), a in self(first).items() if (j,) in vector]
        large, small = sorted((first, second), key=lambda each: -len(self._size(each)))
        factors, depth = self(small), len(self._size(small))
        return [(i, a, factors[i[:depth]]) for i, a in self(large).items() if i[:depth] in factors]

    def _field(self, term: Term) -> Value:
        key = term.arguments[0], term.value
        if key not in self._points:
            self._points[key] = self.terms.within(self.step, term.value, self.state(key[0]))
        point = self._points[key]
        point.define(self._symbols)
        entries = fields.formulas(self.equation, term.kind).todok().items()
        return {index[: len(self._size(term))]: point(entry) for index, entry in entries}

    def _function(self, term: Term, index: tuple[int, ...]) -> Lanes:
        """One entry of a function or a comparison, by the code of a model's own formulas."""
        symbols = list(sp.symbols(f"argument:{len(term.arguments)}", real=True))
        values = {s: self._entry(a, index) for s, a in zip(symbols, term.arguments, strict=True)}
        power = term.arguments[-1]
        if term.kind == "pow" and power.kind == "number" and 4 * power.value in range(-256, 257):
            symbols[1] = sp.Rational(power.value)
        expr = (functions.FUNCTIONS | functions.COMPARISONS)[term.kind](*symbols)
        return Point(self.equation, [], values, frozenset())(expr)


def _vector(values: Sequence[Lanes]) -> Value:
    return {(i,): value for i, value in enumerate(values)}


def _norm(vector: list[Lanes]) -> Lanes:
    """The Euclidean norm, without overflow in its squares."""
    largest = abs(vector[0])
    if len(vector) == 1:
        return largest
    for entry in vector[1:]:
        largest = (abs(entry) > largest).choose(abs(entry), largest)
    scale = 1.0 / (largest + _TINY)
    squares = [(entry * scale) * (entry * scale) for entry in vector]
    return sum(squares[1:], squares[0]).sqrt() / scale
