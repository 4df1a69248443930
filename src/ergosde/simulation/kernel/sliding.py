"""The implicit step of a drift that jumps, whose root may sit on the jump.

There sign(z) stands for any s in [−1, 1], as in Filippov's theory. Each such sign gets an unknown
u with s = clip(u, −1, 1), and the equation c (u − s) = z. So either z = 0, or s = sign(z). The
whole system is continuous, and Newton's method solves it.
"""

import sympy as sp

from ergosde.model.calculus import derivative, jacobian
from ergosde.model.functions import where
from ergosde.simulation.kernel.equation import Equation
from ergosde.simulation.kernel.lanes import Lanes
from ergosde.simulation.kernel.layout import TINY, TOLERANCE
from ergosde.simulation.kernel.newton import tolerance
from ergosde.simulation.kernel.point import Point

System = tuple[list[Lanes], list[Lanes], list[dict[int, Lanes]]]
"""The residuals, their tolerances, and the non-zero entries of each row of the Jacobian."""


def _blended(equation: Equation, shares: tuple[sp.Symbol, ...]) -> sp.Matrix:
    """The drift with each sign replaced by its share, and linear in each."""

    def mixed(condition: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        if not condition.has(*shares):
            return where(condition, a, b)
        return where(condition, where(1 - condition, condition * a + (1 - condition) * b, a), b)

    pairs = list(zip(equation.jumps, shares, strict=True))
    steps = {sp.Max(0, side * sign): (1 + side * s) / 2 for sign, s in pairs for side in (1, -1)}
    return equation.mu.xreplace(steps | dict(pairs)).replace(where, mixed)


def system(point: Point, u: list[Lanes], b: list[Lanes], weight: Lanes) -> System:
    equation, d = point.model, point.model.dimension
    shares = sp.symbols(f"share:{len(u)}", real=True)
    s = [each.clip(-1.0, 1.0) for each in u]
    sliding = [(abs(each) <= 1.0).choose(1.0, 0.0) for each in u]
    point.define(dict(zip(shares, s, strict=True)))
    mu = _blended(equation, shares)
    slopes = jacobian(mu, [*equation.symbols, *shares])
    residuals = [point.x[i] - weight * point(mu[i]) - b[i] for i in range(d)]
    limits = [
        limit + TOLERANCE * weight * point.magnitude(entry)
        for limit, entry in zip(tolerance(point, b), mu, strict=True)
    ]
    rows = [
        {
            j: float(i == j) - weight * point(entry) * (1.0 if j < d else sliding[j - d])
            for j, entry in enumerate(slopes[i, :])
            if i == j or entry != 0
        }
        for i in range(d)
    ]
    for k, sign in enumerate(equation.jumps):
        z = sign.args[0]
        normal = sp.Matrix([derivative(z, x) for x in equation.symbols])
        c = weight * abs(point(normal.dot(slopes[:, d + k]))) + TINY
        residuals.append(c * (u[k] - s[k]) - point(z))
        limits.append(TOLERANCE * (c + point.magnitude(z)))
        row = {j: -point(entry) for j, entry in enumerate(normal) if entry != 0}
        rows.append(row | {d + k: c * (1.0 - sliding[k])})
    return residuals, limits, rows
