"""What reflecting, periodic and absorbing ends do to a step."""

import operator
from functools import reduce

import sympy as sp

from ergosde.simulation.kernel import elementary, noise
from ergosde.simulation.kernel.equation import bound_symbols
from ergosde.simulation.kernel.lanes import Lanes, Variable
from ergosde.simulation.kernel.point import Point
from ergosde.simulation.kernel.task import TaskRecord

NEVER = 37.0
"""exp(−37) is below the smallest uniform variate, so such a crossing is never drawn."""


def fold(y: Lanes, ends: tuple[str, str], low: Lanes, high: Lanes) -> Lanes:
    """Mirrored at reflecting ends, and wrapped at periodic ones.

    Clipping would be simpler, but has weak order ½ where mirroring has 1.
    """
    if ends[0] == "periodic":
        back = (low + elementary.mod(y - low, high - low)).clip(low, high)
    elif ends == ("reflect", "reflect"):
        length = high - low
        back = (high - abs(elementary.mod(y - low, 2.0 * length) - length)).clip(low, high)
    elif ends[0] == "reflect":
        return (y < low).choose(low + (low - y), y)
    else:
        return (y > high).choose(high + (high - y), y) if ends[1] == "reflect" else y
    return ((y < low) | (y > high)).choose(back, y)


def folded(end: Point) -> Point:
    pairs = enumerate(zip(end.x, end.model.ends, strict=True))
    return end.moved_to([fold(y, ends, *map(end, bound_symbols(i))) for i, (y, ends) in pairs])


def crossing_number(task: TaskRecord, step: Lanes) -> Lanes:
    word, _ = noise.random_words(task.word("seed"), noise.CROSSINGS, step.spread(), task.paths())
    return noise.uniform(word)


def absorbed(task: TaskRecord, step: Lanes, start: Point, end: Point) -> Lanes:
    """Whether the path met an absorbing end in this step.

    Between grid times it is a Brownian bridge, which crosses a wall at distances a and b with
    probability exp(−2ab / (g² h)). Testing only the grid times would cost half an order.
    """
    exponents = []
    for i, kinds in enumerate(start.model.ends):
        for kind, wall in zip(kinds, map(start, bound_symbols(i)), strict=True):
            if kind == "absorb":
                variance = start(sp.Add(*(g**2 for g in start.model.g[i, :]))) * task.real("h")
                variance = variance * 0.0 if start.model.is_stable else variance
                product = (start.x[i] - wall) * (end.x[i] - wall)
                exponents.append((product <= 0.0).choose(0.0, 2.0 * product / variance))
    hit = Variable(task.code.real(0) > 0.0)
    if exponents:
        with task.code.when(reduce(operator.or_, (e < NEVER for e in exponents)).any()):
            survival = reduce(operator.mul, (-elementary.expm1(-e) for e in exponents))
            hit.set(crossing_number(task, step) > survival)
    return hit.get()
