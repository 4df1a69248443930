"""exp, log, sin and cos from their values close by, which Newton's last iterate supplies.

A short series replaces the reduction and the long fit. A lane whose argument has moved too far gets
the full function, so the result is always right to rounding, and does not depend on other lanes.
"""

import math
from collections.abc import Callable

from ergosde.simulation.kernel import elementary
from ergosde.simulation.kernel.lanes import Lanes, Variable

_ERROR = 2.0**-54


def _horner(coefficients: list[float], z: Lanes) -> Lanes:
    total = z.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total.times_plus(z, coefficient)
    return total


def _series(
    name: str, old: Lanes, x: Lanes, at_old: Callable[[str], Lanes], n: int
) -> tuple[Lanes, Lanes]:
    """The value, and whether the step is too long for it."""
    step, reach = x - old, (_ERROR * math.factorial(n + 1)) ** (1 / (n + 1))
    if name == "log":  # log(x / old) = 2 atanh(s).
        s, terms = step / (x + old), n // 2 + 1
        odd = _horner([2 / (2 * k + 1) for k in range(terms)], s * s)
        return s.times_plus(odd, at_old(name)), abs(s) > _ERROR ** (1 / (2 * terms + 1))
    taylor, far = [1 / math.factorial(k) for k in range(n + 1)], abs(step) > reach
    if name == "exp":
        return (at_old(name) * step).times_plus(_horner(taylor[1:], step), at_old(name)), far
    square = -step * step
    sine, versine = step * _horner(taylor[1::2], square), square * _horner(taylor[2::2], square)
    own, slope = (
        (at_old("sin"), at_old("cos")) if name == "sin" else (at_old("cos"), -at_old("sin"))
    )
    return own + own.times_plus(versine, slope * sine), far


def updated(name: str, old: Lanes, x: Lanes, at_old: Callable[[str], Lanes], degree: int) -> Lanes:
    """The function at x, given a way to get it and its kin at old."""
    near, far = _series(name, old, x, at_old, degree)
    value = Variable(near)
    with x.code.rarely(far.any()):
        value.set(far.choose(getattr(elementary, name)(x), near))
    return value.get()
