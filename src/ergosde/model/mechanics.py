"""A model as Langevin's equation: positions, and velocities with a force and a friction."""

from collections.abc import Sequence

import sympy as sp

from ergosde.model.calculus import derivative


def langevin_parts(
    mu: sp.Matrix, g: sp.Matrix, symbols: Sequence[sp.Symbol]
) -> dict[str, sp.Matrix] | None:
    """Columns with μ = velocity + force − friction·x; None if the model has no such form.

    A position has no noise, and its drift is a constant times one other variable. The force, the
    friction and the noise may depend on the positions alone.
    """
    state, zero = set(symbols), sp.S.Zero

    def is_position(i: int) -> bool:
        used = mu[i].free_symbols & state
        is_linear = len(used) == 1 and not derivative(mu[i], *used).free_symbols & state
        return is_linear and symbols[i] not in used and all(entry == 0 for entry in g[i, :])

    speeds = {x for i, x in enumerate(symbols) if not is_position(i)}
    pairs = list(zip(symbols, mu, strict=True))
    parts = {
        "velocity": sp.Matrix([zero if x in speeds else entry for x, entry in pairs]),
        "friction": sp.Matrix([-derivative(e, x) if x in speeds else zero for x, e in pairs]),
        "force": sp.Matrix([e.xreplace({x: zero}) if x in speeds else zero for x, e in pairs]),
    }
    used = parts["friction"].free_symbols | parts["force"].free_symbols | g.free_symbols
    moves_right = parts["velocity"].free_symbols & state <= speeds != state
    return parts if moves_right and speeds.isdisjoint(used) else None
