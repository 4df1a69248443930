"""Square roots and other fractional powers, and the walls at which their arguments vanish."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ergosde.model.functions import where
from ergosde.model.indexed import Entry, Index, Total

if TYPE_CHECKING:
    from ergosde.model.sde import Model

MAX_DEGREE = 8
"""A polynomial of higher degree gives no wall, though its square root is still kept real."""


def unguarded(expr: sp.Basic) -> set[sp.Expr]:
    """Every part of expr but those inside a ``where``, which may never be evaluated."""
    found, pending = set(), [expr]
    while pending:
        if (part := pending.pop()) not in found:
            found.add(part)
            pending += [] if isinstance(part, where) else part.args
    return found


@lru_cache(maxsize=64)
def roots_in(model: Model) -> list[sp.Pow]:
    """The fractional powers whose base may turn negative, if any of them is between 0 and 1.

    Such a one's slope is infinite at 0, so a plain step crosses 0 however small it is. The higher
    powers, as in a Hill function, must then be kept real too.
    """
    moving = {*model.symbols, *(delay.symbol for delay in model.delays)}
    found = {}
    for part in set().union(*map(unguarded, [*model.mu, *model.g])):
        if part.is_Pow and part.base.free_symbols & moving:
            exponent = model.bind(part.exp)
            value = float(exponent) if exponent.is_number else 0.5
            if value > 0 and value % 1 and not model.bind(part.base).is_nonnegative:
                found[part] = value
    return sorted(found, key=sp.default_sort_key) if min(found.values(), default=1) < 1 else []


def _bases(model: Model) -> list[sp.Expr]:
    """The roots' arguments, with an array's symbol for the first site of it that each reads."""
    bases = []
    for base in (model.bind(power.base) for power in roots_in(model)):
        parts = sorted(base.atoms(Entry, Total, Index), key=sp.default_sort_key)
        sites = {e.args[0]: e for e in parts if isinstance(e, Entry) and e.args[0] in model.symbols}
        others = {part: sp.Dummy(real=True) for part in parts}
        bases.append(base.xreplace(others | {entry: x for x, entry in sites.items()}))
    return bases


@lru_cache(maxsize=64)
def natural_bounds(model: Model) -> tuple[tuple[float, float], ...]:
    """The model's bounds, narrowed to where the arguments of its roots are not negative.

    Only factors of one variable give walls. Where several intervals would do, as for x(x − 1), the
    highest is taken: such variables count things.
    """
    signs: dict[sp.Symbol, list[tuple[list[float], bool]]] = {x: [] for x in model.symbols}
    for base in _bases(model):
        alone = len(base.free_symbols) == 1
        for factor in [base] if alone else sp.Mul.make_args(sp.factor_terms(base)):
            for x in factor.free_symbols & signs.keys() if len(factor.free_symbols) == 1 else ():
                polynomial = factor.as_numer_denom()[0].as_poly(x)
                if polynomial is not None and 0 < polynomial.degree() <= MAX_DEGREE:
                    signs[x].append(([float(c) for c in polynomial.all_coeffs()], alone))
    boxes = zip(model.symbols, model.row_intervals, strict=True)
    return tuple(_narrowed(signs[x], box.low, box.high) for x, box in boxes)


def _narrowed(
    factors: list[tuple[list[float], bool]], low: float, high: float
) -> tuple[float, float]:
    """A factor that stands beside other variables has no sign of its own, so it only cuts."""
    cuts = [r.real for factor, _ in factors for r in np.roots(factor) if r.imag == 0]
    margin = 1e-12 * max(map(abs, cuts), default=0)
    edges = [low, *sorted({float(c) + 0.0 for c in cuts if low + margin < c < high - margin}), high]
    pieces = list(pairwise(edges))[::-1]
    for a, b in sorted(pieces, key=lambda piece: np.isinf(piece[1] - piece[0])):
        span = 1 + 2 * max(map(abs, cuts), default=0)
        middle = (a + b) / 2 if np.isfinite(b - a) else a + span if np.isfinite(a) else b - span
        if cuts and all(np.polyval(factor, middle) > 0 for factor, alone in factors if alone):
            return a, b
    return low, high


def wall_sides(model: Model) -> list[tuple[bool, bool]]:
    """For each variable, whether a root's argument vanishes at each open end of its range."""
    result, every = [], _bases(model)
    for x, box, ends in zip(model.symbols, model.row_intervals, natural_bounds(model), strict=True):
        bases = [base for base in every if base.has(x)]
        low, high = (
            bool(np.isfinite(end) and (end != given or kind == "open") and _vanish(bases, x, end))
            for end, given, kind in zip(
                ends, (box.low, box.high), (box.below, box.above), strict=True
            )
        )
        result.append((low, high))
    return result


def _vanish(bases: list[sp.Expr], x: sp.Symbol, end: float) -> bool:
    for base in bases:
        others = dict.fromkeys(base.free_symbols - {x}, sp.Float(0.37))
        at, beside = (
            abs(complex(base.xreplace(others | {x: sp.Float(value)}).evalf()))
            for value in (end, end * (1 + 1e-6))
        )
        if at <= 1e-6 * beside:
            return True
    return False
