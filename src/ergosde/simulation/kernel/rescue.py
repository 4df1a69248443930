"""The safeguarded solver, for the rare path on which plain Newton fails.

``place`` is the arguments of the model's ``evaluate``: the task's address, the lane and the step.
"""

import math
from typing import Any

from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.kernel.pointers import call, compiled, reals, task_at

_ITERATIONS = 2200
"""Enough halvings to cross the whole range of float64."""
_FREE_ITERATIONS = 100
"""The limit for Newton's method without descent, which wanders for ever where there is no root."""
_POLE = 1e6
"""A residual that grows by this factor on the way to its change of sign has a pole, not a jump.

This is not the survey's test: compiled code has only the two ends of its bisection to compare."""


@compiled
def _residual(task: Any, place: Any) -> float:
    """Evaluate at y. The residual's 1-norm: 0 if it is small enough, and inf outside the domain."""
    d, r, limit = task.unknowns, reals(task.residual), reals(task.tolerance)
    for i in range(d * d):
        reals(task.jacobian)[i] = 0.0
    inside = call(task.system, place)
    norm, solved = 0.0, True
    for i in range(d):
        norm += abs(r[i])
        solved &= abs(r[i]) < limit[i]
    if not inside or not norm < math.inf:
        return math.inf
    return 0.0 if solved else norm


@compiled
def _direction(task: Any) -> bool:
    """Solve for Newton's direction with partial pivoting. Whether the determinant is positive."""
    d, positive = task.unknowns, True
    step, r, a = reals(task.direction), reals(task.residual), reals(task.jacobian)
    for i in range(d):
        step[i] = r[i]
        for j in range(d):
            if not abs(a[i * d + j]) < math.inf:  # No derivative here: a fixed-point step.
                a[i * d + j] = 1.0 if i == j else 0.0
    for k in range(d):
        pivot = k
        for i in range(k + 1, d):
            if abs(a[i * d + k]) > abs(a[pivot * d + k]):
                pivot = i
        step[k], step[pivot] = step[pivot], step[k]
        for j in range(d):
            a[k * d + j], a[pivot * d + j] = a[pivot * d + j], a[k * d + j]
        if a[k * d + k] == 0.0:
            a[k * d + k] = 1.0
        positive ^= (pivot != k) ^ (a[k * d + k] < 0.0)
        for i in range(k + 1, d):
            factor = a[i * d + k] / a[k * d + k]
            step[i] -= factor * step[k]
            for j in range(k, d):
                a[i * d + j] -= factor * a[k * d + j]
    for k in range(d - 1, -1, -1):
        for j in range(k + 1, d):
            step[k] -= a[k * d + j] * step[j]
        step[k] /= a[k * d + k]
    return positive


@compiled
def _damped_newton(task: Any, place: Any, descend: bool) -> bool:
    """Halve each step until it stays in the domain and, if descend, lowers the residual."""
    d = task.unknowns
    y, last, step = reals(task.iterate), reals(task.previous), reals(task.direction)
    norm = _residual(task, place)
    for _ in range(_ITERATIONS if descend else _FREE_ITERATIONS):
        if norm == 0.0 or norm == math.inf:
            break
        _direction(task)
        for i in range(d):
            last[i] = y[i]
        bound, norm, length = norm if descend else math.inf, math.inf, 1.0
        while norm >= bound and length > 1e-18:
            for i in range(d):
                y[i] = last[i] - length * step[i]
            norm = _residual(task, place)
            length *= 0.5
        moved = False
        for i in range(d):
            moved |= y[i] != last[i]
        if norm >= bound or not moved:  # It is pressed against an end of the domain.
            return False
    return norm == 0.0


@compiled
def _bisect(task: Any, place: Any, near: float) -> bool:
    """In one dimension: go downhill from near until the residual changes sign, then bisect."""
    y, r = reals(task.iterate), reals(task.residual)
    y[0] = near
    if _residual(task, place) == math.inf:
        return False
    sign = math.copysign(1.0, r[0])
    initial, stride, far = abs(r[0]), abs(r[0]), math.nan
    for _ in range(2 * _ITERATIONS):
        y[0] = near - sign * stride if math.isnan(far) else 0.5 * near + 0.5 * far
        norm = _residual(task, place)
        if norm == 0.0:
            # The tolerance grows with |y|, so far away it can admit a residual that never fell.
            return abs(r[0]) <= 0.5 * initial
        if y[0] == near and not math.isnan(far):  # They are neighbours, so this ends at far.
            y[0] = far
            norm = _residual(task, place)
        if norm < math.inf and r[0] * sign > 0.0:
            near, stride = y[0], 2.0 * stride
        elif y[0] == far or math.isinf(y[0]):
            return task.signs > 0 and norm < _POLE * initial and r[0] * sign < 0.0
        else:  # Past the root, or past the edge of the domain.
            far = y[0]
    return False


def rescue(address: int, lane: int, step: int) -> int:
    """Solve a step in trouble for the lane's root, from x, from b or from 0. Whether it did."""
    task, place = task_at(address), (address, lane, step)
    d, y = task.dimension, reals(task.iterate)
    for attempt in range(-1 if task.signs else 0, 5):
        on_jump = attempt < 0
        task.system = task.slide if on_jump else task.evaluate
        task.unknowns = d + task.signs * on_jump
        guess = reals(task.target if on_jump or attempt == 2 else task.group + task.state)
        for i in range(task.unknowns):
            # At x and b the drift may overflow, as sinh does at 2000, though the root is modest.
            y[i] = 0.0 if attempt == 4 or i >= d else guess[i * GROUP + lane]
        if attempt == 1:
            solved = d == 1 and _bisect(task, place, y[0])
        else:
            solved = _damped_newton(task, place, not on_jump and attempt != 3)
        if solved and _direction(task):  # Past a fold, a root is spurious.
            for i in range(d):
                reals(task.root)[i * GROUP + lane] = y[i]
            return 1
    return 0
