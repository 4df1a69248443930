"""Check a study's step against laws that are computed without sampling."""

import warnings
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

import ergosde as es
from ergosde.model.survey import on_support
from ergosde.study.accuracy.step_errors import between_laws

EXACT = 1e-3
SLACK = 1.1
"""A step from simulation meets its tolerance at 95%, so it may miss by a little."""


def independent_parts(model: es.Model) -> list[es.Model]:
    """The model, or else its parts if they share no variable and no noise."""
    keys, d = model.source(), model.dimension
    if d <= 2 or set(keys) - {
        "variables",
        "parameters",
        "drift",
        "diffusion",
        "calculus",
        "domain",
    }:
        return [model]
    linked = np.zeros((d, d), dtype=bool)
    for i, j in combinations(range(d), 2):
        rows = [[model.mu[k], *model.g[k, :]] for k in (i, j)]
        uses = any(
            e.has(model.symbols[k]) for row, k in zip(rows, (j, i), strict=True) for e in row
        )
        linked[i, j] = uses or any(
            a != 0 != b for a, b in zip(rows[0][1:], rows[1][1:], strict=True)
        )
    count, labels = connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == k) for k in range(count)]
    return [
        es.Model(
            [model.variables[i] for i in group],
            [model.display(model.mu[i]) for i in group],
            [[model.display(entry) for entry in model.g[i, :]] for i in group],
            keys["parameters"],
        )
        for group in groups
    ]


def error_by_laws(model: es.Model, step, h: float) -> float | None:
    """In units of the tolerance; inf if the scheme has no law at h, and None if none is known."""
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for part in independent_parts(model):
            try:
                part = on_support(part, model.study.starts if part is model else None)
                exact = es.stationary_law(part, quasi=True)
                keys = {"scheme": "theta", "theta": step.theta, "quasi": bool(exact.leak)}
                es.stationary_law(part, step.h, **keys)
            except es.ErgosdeError:
                return None
            try:
                errors.append(
                    between_laws(part, es.stationary_law(part, h, **keys), exact, None).value
                )
            except es.ErgosdeError:
                return np.inf
    return max(errors)


def check_step(result) -> tuple[str, list[str]]:
    """What the laws say of the step, and its faults."""
    step = result.step
    if step is None:
        return "–", ["it names no step"] * any(result.moments.values())
    text = f"{step.h:.2g}, by {step.method}"
    if result.conserved or (own := error_by_laws(result.model, step, step.h)) is None:
        return text, []
    larger = error_by_laws(result.model, step, 4 * step.h)
    faults = [f"its step has {own:.2g} of the tolerance"] * (own > SLACK)
    # θ = ½ has the exact law of a linear model at every step, so that no step is the largest.
    faults += ["four times its step would do"] * (EXACT < larger < 1)
    return f"{text}; {own:.2f} and {larger:.2g}", faults
