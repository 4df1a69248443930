"""What stands in for a large model's survey: its uniform states, and products with its Jacobian."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.exact import exact
from ergosde.model.loops import Loops
from ergosde.model.sde import Model
from ergosde.model.written import formula_text

KRYLOV_STEPS = 24
"""Enough for Arnoldi's method to find the outermost eigenvalues to a few per cent."""


@lru_cache(maxsize=32)
def uniform_of(model: Model) -> Model:
    """The small model in which all the sites of an array are equal, and have its typical numbers.

    It only suggests scales, starts and symmetries. Any other model is its own.
    """
    if not model.is_large:
        return model
    model = model.averaged()
    names, keys = list(map(str, model.symbols)), dict[str, Any](name=model.name)
    boxes = dict(zip(names, model.row_intervals, strict=True))
    keys["domain"] = {name: [box.low, box.high] for name, box in boxes.items()}
    keys["boundary"] = {name: [box.below, box.above] for name, box in boxes.items()}
    table = dict(zip(map(str, model.parameter_symbols), model.parameter_table.T, strict=True))
    if model.regimes:
        keys["regimes"] = {"rates": model.regimes.rates, "parameters": table}
    else:
        keys["parameters"] = {name: values[0] for name, values in table.items()}
    try:
        # A median ignores the ends of a chain. Noise at its ends alone must not be ignored.
        drift = _uniform(model, model.mu, np.median)
        noise = _uniform(model, model.g.diagonal(), lambda values: np.mean(values**2) ** 0.5)
        return Model(names, drift, noise, period=model.period, **keys)
    except ErgosdeError:  # A force between neighbours may be infinite where they are equal.
        return Model(names, [f"-{name}" for name in names], [1] * len(names), **keys)


def _uniform(model: Model, formulas: sp.Matrix, typical: Callable[[Array], Any]) -> list[str]:
    blocks = list(model.arrays.variables.values())
    loops = Loops(model.arrays, list(zip(formulas, (b.indices for b in blocks), strict=True)))
    firsts = [block.first for block in blocks] + sorted(first for first, _ in loops.sums.values())
    sizes = np.diff([*firsts, loops.size])
    values, results = [*model.symbols] + [sp.S.Zero] * len(loops.sums), [sp.S.Zero] * len(blocks)
    for loop in loops.loops:
        given = {c: exact(np.nan_to_num(typical(v))) for c, v in loop.coefficients.items()}
        given |= {x: values[np.digitize(at[0], firsts) - 1] for x, at in loop.reads.items()}
        for term in loop.terms:
            k = np.digitize(term.places[0], firsts) - 1
            share = sp.Rational(loop.turns, int(sizes[k]))
            (values if term.is_sum else results)[k] += share * term.expr.xreplace(given)
    return list(map(formula_text, results))


def pooled_sites(model: Model, states: Array, count: int = 2048) -> Array:
    """States of ``uniform_of``, each made of one path's values at one place along its arrays."""
    if not model.is_large:
        return states
    paths, shares = np.arange(count) % len(states), np.random.default_rng(0).random((count, 1))
    firsts, sizes = np.transpose([(b.first, b.size) for b in model.arrays.variables.values()])
    return np.asarray(states[paths[:, None], firsts + (shares * sizes).astype(int)])


@np.errstate(all="ignore")
def outer_eigenvalues(model: Model, x: Array, unit: Array) -> np.ndarray:
    """Estimates (n, k) of the outermost eigenvalues of Dμ at points (n, d); 0 where undefined."""
    frozen, steps = model.frozen(), min(KRYLOV_STEPS, model.dimension)
    basis, hessenberg = (
        [np.random.default_rng(0).normal(size=x.shape)],
        np.zeros((len(x), steps + 1, steps)),
    )
    basis[0] /= np.linalg.norm(basis[0], axis=1, keepdims=True)
    for k in range(steps):
        move = 1e-4 * unit * basis[k]
        image = (frozen.drift_at(x + move) - frozen.drift_at(x - move)) / (2e-4 * unit)
        image = np.nan_to_num(image, posinf=0, neginf=0)
        for j, earlier in enumerate(basis):
            hessenberg[:, j, k] = np.sum(earlier * image, axis=1)
            image -= hessenberg[:, j, k, None] * earlier
        length = np.linalg.norm(image, axis=1)
        # Where the products span no more, only rounding is left.
        hessenberg[:, k + 1, k] = length * (length > 1e-6 * abs(hessenberg).max(axis=(1, 2)))
        basis.append(np.nan_to_num(image / hessenberg[:, k + 1, k, None], posinf=0, neginf=0))
    return np.linalg.eigvals(np.nan_to_num(hessenberg[:, :steps], posinf=0, neginf=0))
