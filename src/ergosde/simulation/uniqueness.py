"""Where a step can land on the wrong root: past a fold of its equation."""

from functools import lru_cache

import numpy as np

from ergosde.arrays import Array
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of
from ergosde.model.survey.large import outer_eigenvalues, pooled_sites, uniform_of
from ergosde.simulation.engine import Paths


def slopes_at(model: Model, x: Array) -> Array:
    """Dμ at points (n, d), or 0 where it is undefined.

    The points take the regimes and the phases in turn, and their past is another of them.
    """
    turn = np.arange(len(x))
    past = x[::-1, [delay.variable for delay in model.delays]]
    times = (model.period or 1) * (turn * 0.618 % 1)
    slopes = model.drift_jacobian_at(x, times, past, turn % len(model.parameter_table))
    return np.where(np.isfinite(slopes).all(axis=(1, 2), keepdims=True), slopes, 0)


def _rates(model: Model, x: Array) -> Array:
    """The largest real eigenvalue of Dμ at each point, or 0 if none is positive."""
    values = np.linalg.eigvals(np.where(model.contains(x)[:, None, None], slopes_at(model, x), 0))
    noise = 1e-12 * abs(values).max(axis=1, keepdims=True)
    return np.where((values.imag == 0) & (values.real > noise), values.real, 0).max(axis=1)


def expansion_among(model: Model, points: Array) -> float:
    """``expansion_rate`` at these points, and on the lines between them, which paths must cross."""
    if model.is_large:
        values = outer_eigenvalues(model, points[:4], survey_of(model).unit)
        local = expansion_among(uniform_of(model), pooled_sites(model, points))
        return max(local, float(values.real[values.imag == 0].max(initial=0)))
    rng = np.random.default_rng(0)
    count = max(64, 1024 // model.dimension)
    candidates = points[:: -(-len(points) // count)]
    others = rng.choice(points, (2, count))
    candidates = np.vstack(
        [candidates, others[0] + rng.random((count, 1)) * np.diff(others, axis=0)[0]]
    )
    for spread in 0.25 ** np.arange(4):
        rates = _rates(model, candidates)
        best = candidates[rates.argmax()]
        if not rates.any():
            break
        moves = spread * rng.random((48, 1)) * (rng.choice(points, 48) - best)
        candidates = np.vstack([best, best + moves])
    return float(rates.max())


def _visited(start: Array, result: Paths) -> Array:
    """A sample of the finite states that a run has shown."""
    d = result.last.shape[1]
    parts = [each.reshape(-1, d) for each in (start, result.last, result.state)]
    points = np.vstack([part[:: 1 + len(part) // 1024] for part in parts])
    return points[np.isfinite(points).all(axis=1)]


@lru_cache(maxsize=32)
def expansion_rate(model: Model) -> float:
    """The largest real eigenvalue of Dμ that a search finds: 0 if none is positive, and infinite
    if it is still growing where the search ends.

    y − θhμ(y) folds over where θh times this reaches 1. The symmetric part of Dμ would give a
    sufficient bound, but an infinite one for Langevin equations, whose roots are unique.
    """
    model, rng, found = uniform_of(model), np.random.default_rng(0), 0.0
    points = model.probe_points[: 4096 // model.dimension]
    for spread in 0.5 ** np.arange(12):
        rates = _rates(model, points)
        best, found = points[rates.argmax()], max(found, rates.max())
        moves = spread * rng.normal(size=(32, model.dimension))
        points = np.vstack([best, best * (1 + moves[:24]), best + moves[24:]])
    scaled = np.vstack([np.eye(model.dimension), np.ones(model.dimension)])
    beyond = _rates(model, best * np.vstack([1e3**scaled, 1e-3**scaled]))
    return np.inf if beyond.max() / 1.1 > found or found > 1e300 else float(found)


def safe_step(model: Model) -> float | None:
    """The step from which BEM's root may not be unique, or None if a search finds no such step."""
    rate = expansion_rate(model)
    return 1 / rate if rate else None


def safe_step_text(limit: float) -> str:
    steps = f"for h ≥ {limit:.4g}" if limit else "at any h, where the drift is steep enough"
    return f"BEM's implicit equation can have several roots {steps} (searched)."


def uniqueness_warning(
    model: Model, h: float, theta: float, start: Array, result: Paths
) -> str | None:
    """A warning if the paths have been where the implicit equation folds."""
    if not theta or h * theta * expansion_rate(model) < 1:
        return None
    visited = _visited(start, result)
    met, everywhere = theta * expansion_among(model, visited), theta * expansion_rate(model)
    small, visited = uniform_of(model), pooled_sites(model, visited)
    if h * met < 1 and not _steps_reach_a_fold(small, h * theta, visited):
        return None
    text = f"At h = {h:g} the root of the implicit equation of {model.name} is not unique where "
    if everywhere < np.inf:
        text += f"the paths go, since the drift has slopes of {everywhere / theta:.4g}. "
        return text + f"The largest safe step is just below h = {1 / everywhere:.4g}."
    text += "the paths go. The drift's slopes seem unbounded, so no step is safe for every path."
    return text + (f" These paths need h below {1 / met:.4g}." if h * met >= 1 else "")


def _steps_reach_a_fold(model: Model, weight: float, visited: Array) -> bool:
    """Whether a fold lies within one step of the paths."""
    x, frozen = visited[:: 1 + len(visited) // 256], model.frozen()
    with np.errstate(all="ignore"):
        noise = np.linalg.norm(frozen.diffusion_at(x), axis=2) * weight**0.5
        reach = np.nan_to_num(3 * noise + weight * abs(frozen.drift_at(x)), posinf=0)
    moves = np.random.default_rng(0).uniform(-1, 1, (8, *x.shape))
    return bool(weight * _rates(model, (x + moves * reach).reshape(-1, x.shape[1])).max() >= 1)
