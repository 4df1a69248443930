"""The formulas of all that a scheme may take from the model."""

from functools import lru_cache
from itertools import combinations

import sympy as sp

from ergosde.model.calculus import derivative
from ergosde.model.mechanics import langevin_parts
from ergosde.model.scope import TIME
from ergosde.simulation.kernel.equation import Equation

STEP = sp.Symbol("step", real=True)


def increments(name: str, count: int) -> tuple[sp.Symbol, ...]:
    """The symbols of "dW" or "dZ"."""
    return sp.symbols(f"{name}:{count}", real=True)


@lru_cache(maxsize=64)
def formulas(equation: Equation, name: str) -> sp.Matrix:
    """A key of ``schemes.terms.FIELDS``, as a column or a d × m matrix."""
    m, total = equation.noises, sp.zeros(equation.dimension, 1)
    w, z, along = increments("dW", m), increments("dZ", m), equation.noise_interaction
    if name in ("f", "g"):
        return equation.mu if name == "f" else equation.g
    if name == "Lg":
        return equation.g.applyfunc(lambda entry: _generator(equation, entry))
    if name == "milstein":  # ½ Σ Dgₖ gⱼ (ΔWⱼ ΔWₖ − h δⱼₖ).
        total = sum((along(j, j) * (w[j] ** 2 - STEP) for j in range(m)), total)
        pairs = ((along(j, k) + along(k, j)) * w[j] * w[k] for j, k in combinations(range(m), 2))
        return sum(pairs, total) / 2
    if name == "levy":  # In place of each Lévy area, a variable with the same first moments.
        for j, k in combinations(range(m), 2):
            total += (along(j, k) - along(k, j)) * (z[j] * w[k] - z[k] * w[j]) / sp.sqrt(8)
        return total
    parts = langevin_parts(equation.mu, equation.g, equation.symbols)
    assert parts, "Run.prepared refuses other models."
    return parts[name]


def _generator(equation: Equation, entry: sp.Expr) -> sp.Expr:
    """(∂/∂t + L) entry."""
    used = [(i, x) for i, x in enumerate(equation.symbols) if x in entry.free_symbols]
    terms, g = [derivative(entry, TIME)], equation.g
    for i, x in used:
        slope = derivative(entry, x)
        terms.append(equation.mu[i] * slope)
        terms += [g[i, :].dot(g[j, :]) * derivative(slope, y) / 2 for j, y in used]
    return sp.Add(*terms)
