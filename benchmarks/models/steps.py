"""Check a study's step against laws that are computed without sampling."""

import warnings
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

import ergosde as es
from ergosde.model.survey import on_support
from ergosde.study.accuracy.step_errors import between_laws, keeps_off_walls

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


def errors_by_laws(model: es.Model, step) -> list[float] | None:
    """At h and 4h, in tolerances. inf if the scheme has no law at 4h; None if none is known."""
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for part in independent_parts(model):
            try:
                part = on_support(part, model.study.starts if part is model else None)
                exact = es.stationary_law(part, quasi=True)
                keys = {"scheme": "theta", "theta": step.theta, "quasi": bool(exact.leak)}
                law = es.stationary_law(part, step.h, **keys)
                own = between_laws(part, law, exact, None)
            except es.ErgosdeError:
                return None
            if step.scheme == "confined" and not keeps_off_walls(law, exact, step.h):
                return None
            try:
                larger = es.stationary_law(part, 4 * step.h, **keys)
                errors.append([own.value, between_laws(part, larger, exact, None).value])
            except es.ErgosdeError:
                errors.append([own.value, np.inf])
    return np.max(errors, axis=0).tolist()


def check_step(result) -> tuple[str, list[str]]:
    """What the laws say of the step, and its faults."""
    step = result.step
    if step is None:
        return "–", ["it names no step"] * any(result.moments.values())
    text = f"{step.h:.2g}, by {step.method}"
    if result.conserved or not (errors := errors_by_laws(result.model, step)):
        return text, []
    own, larger = errors
    faults = [f"its step has {own:.2g} of the tolerance"] * (own > SLACK)
    # θ = ½ has the exact law of a linear model at every step, so that no step is the largest.
    faults += ["four times its step would do"] * (EXACT < larger < 1)
    return f"{text}; {own:.2f} and {larger:.2g}", faults
