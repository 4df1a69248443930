"""One step of a scheme as a function of the state and the increments, and its consistency."""

import json
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ergosde.arrays import Array
from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run

SHORT = 1e-4
"""Consistency is tested at this share of the model's fastest time, and at a shorter step."""
SHORTER = 256
DEFECT, FALL = 1e-3, 0.8
"""A term is wrong if its relative defect exceeds the first, and keeps the second share of its size
at the shorter step. A defect like h^0.05 would still fall by more."""
_POINTS = 8


def one_step(run: Run, x: Array, increments: Array) -> tuple[Array, Array]:
    """The next state from each x (n, d) at time 0, and the sample that stands for x.

    Both are NaN where the step fails. The increments are (n, ``run.draws``): dW, and then any dZ.
    """
    run, given = replace(run, steps=1, ratio=1).prepared(), np.stack([increments] * 2).astype(float)
    found = integrate(run, x, 0, np.array([0]), increments=given)
    return np.where(found.cause[:, None] > 0, np.nan, found.last), found.state[0]


def inconsistency(run: Run) -> str | None:
    """A warning, if a step's mean and covariance do not tend to those of the SDE."""
    return (
        None if run.method.is_bundled else _inconsistency(json.dumps(run.model), run.scheme, run.h)
    )


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _inconsistency(keys: str, scheme: str, h: float) -> str | None:
    from ergosde.model.survey import survey_of, uniform_of  # It loads SymPy.

    run = Run(json.loads(keys), scheme, h, 1, 0)
    between = uniform_of(run.symbolic).to_dict().items()
    run = replace(
        run, model={key: value for key, value in between if key not in ("events", "noise")}
    )
    model, survey = run.symbolic, survey_of(run.symbolic)
    offsets = survey.unit * np.random.default_rng(0).normal(size=(8 * _POINTS, model.dimension))
    x = np.resize(survey.equilibria, offsets.shape) + offsets / 2
    x = x[model.contains(x)][:_POINTS]
    h /= 2 ** max(0, math.ceil(math.log2(h * survey.rate / SHORT)))  # It still divides any delay.
    coarse, fine = (_defects(replace(run, h=step), x, survey.unit) for step in (h, h / SHORTER))
    wrong = [what for what in fine if fine[what] > max(DEFECT, FALL * coarse[what])]
    if not wrong:
        return None
    hint = ""
    if wrong == ["the drift"] and model.has_multiplicative_noise:
        hint = " f is the Itô drift, so a g at a stage that holds dW adds a drift of its own."
    return (
        f"The scheme {run.method.label} is not consistent with the SDE: as h falls, it keeps an "
        f"error in {' and '.join(wrong)}. So it converges to another equation, if at all.{hint}"
    )


def _defects(run: Run, x: Array, unit: Array) -> dict[str, float]:
    """The relative errors of a step's first two moments, by a cubature of degree 3."""
    model, n = run.symbolic, run.draws
    nodes = np.vstack([np.eye(n), -np.eye(n)]) * math.sqrt(n * run.h)
    found = one_step(run, np.repeat(x, 2 * n, axis=0), np.tile(nodes, (len(x), 1)))
    moves, gaps = ((each.reshape(len(x), 2 * n, -1) - x[:, None]) / unit for each in found)
    terms = {"t": 0.0, "delayed": x[:, [delay.variable for delay in model.delays]], "regime": 0}
    drift, g = model.drift_at(x, **terms) / unit, model.diffusion_at(x, **terms) / unit[:, None]
    rate = abs(drift).max(axis=1) + (g**2).sum(axis=2).max(axis=1) + 1e-300
    defects = {
        "the drift": abs(moves.mean(axis=1) / run.h - drift).max(axis=1) / rate,
        "the noise": abs(moves.mT @ moves / (2 * n * run.h) - g @ g.mT).max(axis=(1, 2)) / rate,
        "its output": abs(gaps).max(axis=(1, 2)),
    }
    # The median leaves out the few points whose steps meet a wall or a jump.
    return {what: float(np.median(np.nan_to_num(d, nan=np.inf))) for what, d in defects.items()}
