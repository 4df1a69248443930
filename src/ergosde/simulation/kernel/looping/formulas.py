"""A model's loops, and their Jacobian, evaluated on lanes."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import sympy as sp

from ergosde.model.arrays import Places
from ergosde.model.calculus import derivative
from ergosde.model.loops import Loop, Loops, Term
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.looping.linear import Pattern
from ergosde.simulation.kernel.looping.memory import Memory, Vector
from ergosde.simulation.kernel.point import Point

Addition = tuple[Vector, Places, sp.Expr, Lanes | None]
"""What each turn adds to its place in a vector: an expression, times any factor."""


class Matrix(Protocol):
    """A matrix on lanes, with a slot for each entry that may not be 0."""

    matrix: Vector

    def slot(self, rows: Places, columns: Places) -> Places: ...

    def reset(self) -> None:
        """To the identity."""


def _slopes(loop: Loop) -> list[tuple[Term, Places, sp.Expr]]:
    """Each term, the places of an operand, and its derivative by that."""
    found = ((t, at, derivative(t.expr, x)) for t in loop.terms for x, at in loop.reads.items())
    return [each for each in found if each[2] != 0]


def pattern_of(drift: Loops) -> Pattern:
    """That of the Jacobian, in which each sum is a further unknown."""
    pairs = [(term.places, at) for loop in drift.loops for term, at, _ in _slopes(loop)]
    rows, columns = np.hstack([np.zeros((2, 0), dtype=np.int64), *pairs])
    return Pattern(rows, columns, drift.size)


def evaluate(
    memory: Memory,
    loops: Loops,
    point: Point,
    z: Vector,
    results: Vector,
    jacobian: tuple[Matrix, Lanes] | None = None,
) -> None:
    """Write the results at the state z, and the sums after it.

    Args:
        point: It gives the parameters and the time.
        jacobian: A system to fill with I − weight Dμ, and the weight.
    """
    memory.fill(z, slice(loops.dimension, loops.size), lambda i: 0.0)
    memory.fill(results, loops.results, lambda i: 0.0)
    if jacobian:
        jacobian[0].reset()
    for loop in loops.loops:
        adds: list[Addition] = [
            (z if t.is_sum else results, t.places, t.expr, None) for t in loop.terms
        ]
        if jacobian:
            (system, weight), minus = jacobian, memory.code.real(-1)
            adds += [
                (system.matrix, system.slot(t.places, at), e, minus if t.is_sum else -weight)
                for t, at, e in _slopes(loop)
            ]
        _run(memory, loop, point, z, adds)


def _run(
    memory: Memory,
    loop: Loop,
    point: Point,
    z: Vector,
    adds: list[Addition],
) -> None:
    columns = [*loop.reads.values(), *(places for _, places, _, _ in adds)]
    distinct = {places.tobytes(): places for places in columns}
    numbers = {key: k for k, key in enumerate(distinct)}
    table, given = memory.table(*distinct.values()), memory.table(*loop.coefficients.values())
    # What every turn adds to one place is summed in a register.
    totals = {k: Variable(memory.code.real(0)) for k, add in enumerate(adds) if not np.ptp(add[1])}
    operands = replace(point.model, symbols=(*loop.reads, *loop.coefficients))
    with memory.each(loop.turns) as turn:
        at = {key: table[turn, k] for key, k in numbers.items()}
        values = [z[at[places.tobytes()]] for places in loop.reads.values()]
        values += [given[turn, k] for k in range(len(loop.coefficients))]
        here = point.moved_to(values, operands)
        for k, (vector, places, expr, factor) in enumerate(adds):
            place, value = at[places.tobytes()], here(expr)
            before = totals[k].get() if k in totals else vector[place]
            after = before + value if factor is None else value.times_plus(factor, before)
            if k in totals:
                totals[k].set(after)
            else:
                vector[place] = after
    for k, total in totals.items():
        adds[k][0][table[0, numbers[adds[k][1].tobytes()]]] += total.get()
