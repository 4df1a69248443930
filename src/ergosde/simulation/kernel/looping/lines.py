"""A scheme's lines on whole arrays. Each site has a noise of its own, so a matrix is a diagonal."""

from collections.abc import Callable, Sequence

import sympy as sp

from ergosde.model.arrays import Arrays
from ergosde.model.calculus import derivative
from ergosde.model.coefficients import own_slopes
from ergosde.model.loops import Loops
from ergosde.model.scope import TIME
from ergosde.schemes.language import Line
from ergosde.schemes.terms import FIELDS, Term
from ergosde.simulation.kernel.equation import Equation
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.layout import TINY
from ergosde.simulation.kernel.lines import Lines, Value
from ergosde.simulation.kernel.looping import newton
from ergosde.simulation.kernel.looping.formulas import evaluate
from ergosde.simulation.kernel.looping.memory import Largest, Vector
from ergosde.simulation.kernel.looping.state import Sites
from ergosde.simulation.kernel.terms import Terms

BySite = Callable[[Lanes], Lanes]


def loops_of(equation: Equation, arrays: Arrays, name: str) -> Loops:
    """A field of ``schemes.terms``. Milstein's term lacks its factor ΔW² − h."""
    mu, g = list(equation.mu), list(equation.g.diagonal())
    formulas = {"f": mu, "g": g, "levy": [sp.S.Zero] * len(g)}.get(name)
    if formulas is None:
        first = own_slopes(arrays, g)
        formulas = [
            a * slope / 2
            if name == "milstein"
            else f * slope + a**2 * bend / 2 + derivative(a, TIME)
            for f, a, slope, bend in zip(mu, g, first, own_slopes(arrays, first), strict=True)
        ]
    indices = (block.indices for block in arrays.variables.values())
    return Loops(arrays, list(zip(formulas, indices, strict=True)))


class _Site(Lines):
    """One site's arithmetic, given the values of the names, the fields and the norms."""

    def __init__(self, terms: Terms, values: dict[Term | str, BySite], site: Lanes) -> None:
        self.equation, self.real, self._known = terms.equation, terms.task.code.real, {}
        self._values, self._site = values, site

    def _size(self, term: Term) -> tuple[int, ...]:
        return {"scalar": (), "matrix": (1, 1)}.get(term.shape, (1,))

    def _compute(self, term: Term) -> Value:
        if value := self._values.get(term.name if term.kind == "name" else term):
            return {self._indices(term)[0]: value(self._site)}
        return super()._compute(term)

    def value(self, term: Term) -> Lanes:
        return self._entry(term, (0, 0))


class ArrayLines:
    """One step from a state. ``solved`` says whether every root so far was found."""

    def __init__(self, state: Sites, step: Lanes, draws: int) -> None:
        self.memory, self.terms, self.x = memory, terms, x = state.memory, state.terms, state.x
        self.arrays, self.blocks, self.d = state.arrays, state.blocks, state.d
        self.step, self.solved = step, state.alive()
        noise, d = terms.increment(step, memory.number(draws)), memory.number(self.d)
        scalars = {"t": terms.at(step, [])(TIME), "h": terms.h} | terms.settings
        self._values: dict[Term | str, BySite] = {k: _constant(v) for k, v in scalars.items()}
        self._values |= {"x": x.__getitem__, "dW": noise, "dZ": lambda i: noise(i + d)}

    def run(self, lines: Sequence[Line]) -> Vector:
        """The value of the last line."""
        for line in lines:
            if line.solve:
                value = self._root(line)
            elif line.value.shape == "scalar" and line is not lines[-1]:
                self._values[line.name] = _constant(self._scalar(line.value))
                continue
            else:
                value = self._vector(line.value)
            self._values[line.name] = value.__getitem__
        return value

    def _root(self, line: Line) -> Vector:
        """With z = scale*y + shift, the equation is z − scale*weight*f(z) = scale*b + shift."""
        memory, rest = self.memory, line.solve
        assert rest
        drift = loops_of(self.terms.equation, self.arrays, "f")
        scale, weight = self._scalar(rest.scale), self._scalar(rest.weight)
        value, shift = self._by_site(line.value), self._by_site(rest.shift)
        b, y = memory.vector(self.d), memory.vector(drift.size)
        with memory.each(self.d) as i:
            b[i], y[i] = scale.times_plus(value(i), shift(i)), self.x[i]
        point, equation = self.terms.within(self.step, rest.stage, []), (b, scale * weight)
        self.solved &= newton.solve(memory, drift, self.blocks, point, equation, y, self.solved)
        if (rest.scale.value, rest.shift.kind, rest.shift.value) != (1, "number", 0):
            memory.fill(y, self.d, lambda i: (y[i] - shift(i)) / scale)
        return y

    def _by_site(self, term: Term) -> BySite:
        """The term's value at a site, once the loops for its fields and norms have run."""
        for part in (each for each in reversed(term.parts) if each.kind in (*FIELDS, "norm")):
            if part not in self._values:
                self._values[part] = self._norm(part) if part.kind == "norm" else self._field(part)
        return lambda i: _Site(self.terms, self._values, i).value(term)

    def _scalar(self, term: Term) -> Lanes:
        return self._by_site(term)(self.memory.code.word(0))

    def _vector(self, term: Term, length: int = 0) -> Vector:
        vector = self.memory.vector(max(length, self.d))
        self.memory.fill(vector, self.d, self._by_site(term))
        return vector

    def _field(self, term: Term) -> BySite:
        loops, terms = loops_of(self.terms.equation, self.arrays, term.kind), self.terms
        point, dW = terms.within(self.step, term.value, []), self._values["dW"]
        if not any(loop.reads or loop.coefficients for loop in loops.loops) and not self.blocks[1:]:
            # One array, and one value for all its sites.
            value = _constant(point(sp.Add(*(t.expr for loop in loops.loops for t in loop.terms))))
        else:
            is_start = term.arguments[0].name == "x" and loops.size == self.d
            z = self.x if is_start else self._vector(term.arguments[0], loops.size)
            evaluate(self.memory, loops, point, z, results := self.memory.vector(self.d))
            value = results.__getitem__
        return (
            (lambda i: value(i) * (dW(i) * dW(i) - terms.h)) if term.kind == "milstein" else value
        )

    def _norm(self, term: Term) -> BySite:
        """The Euclidean norm, without overflow in its squares."""
        memory, value = self.memory, self._by_site(term.arguments[0])
        count = 1 if term.arguments[0].shape == "scalar" else self.d
        largest, total = Largest(memory), Variable(memory.code.real(0))
        with memory.each(count) as i:
            largest.add(value(i))
        scale = 1.0 / (largest.get() + TINY)
        with memory.each(count) as i:
            share = value(i) * scale
            total.set(share.times_plus(share, total.get()))
        return _constant(total.get().sqrt() / scale)


def _constant(value: Lanes) -> BySite:
    return lambda site: value
