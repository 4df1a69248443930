"""How far a fitted density q is from the invariant law p, judged on paths that it has not seen.

Paths that start from q and carry the weight exp(−∫ r dt), where r = L*q/q, keep the law q
(Feynman and Kac). Without the weight their law becomes qP. So ‖q − qP‖₁ ≤ E|∫ r dt| to first
order, and if P shrinks differences by ρ, then ‖q − p‖₁ ≤ ‖q − qP‖₁ / (1 − ρ). The scheme's bias
and the sampling noise only change this by a share of itself, so it resolves errors far below
either. Wrong weights of wells show as the residual that paths collect while they cross.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.linalg import orth

from ergosde.arrays import Array
from ergosde.estimates.tails import tail_index
from ergosde.learned.density import Density, Integrals
from ergosde.learned.equation import FokkerPlanck
from ergosde.learned.monomials import monomials
from ergosde.learned.paths import Simulator

WORST = 2.0
"""No two densities are further apart in L¹."""
_PATHS, _RECORDS = 1500, 256
"""The residual is summed over this many paths, at this many times. Fewer times only add noise to
each sum, which raises the estimate."""
_FEWEST_DRAWS = 200
_COVER = 3.0
"""Standard errors, and the count that may hide behind a count of none."""
_ALARM = 4.5
"""Standard errors at which one of some forty frequencies contradicts the density."""
_TAIL_SHARE, _TAIL_MARGIN = 0.01, 1.3
"""Moment k may be infinite if Hill's index of this share of the points is under 1.3 k."""


class LearnedError(float):
    """The estimated L¹ distance to the invariant law, as a number, with the other errors on it."""

    constant: float
    """The normalising constant's relative error, which the number includes."""
    mean: Array
    cov: Array
    """Absolute errors; inf where the tails are too heavy, or the fit too poor, to tell."""
    marginal: Array
    """The L¹ error of each `marginal_pdf`."""
    cause: str
    """What the largest part of the number comes from."""

    def __new__(cls, value: float, **others: Any) -> Self:
        error = super().__new__(cls, value)
        vars(error).update(others)
        return error

    @property
    def value(self) -> float:
        return float(self)


def judge(
    density: Density,
    integrals: Integrals,
    equation: FokkerPlanck,
    simulator: Simulator,
    rng: np.random.Generator,
) -> tuple[float, Array, str]:
    """The L¹ error, the errors of `integrals.moments`, and the main cause."""
    unknown = np.full_like(integrals.moments, np.inf)
    u, chart = integrals.draws[:, : simulator.most_paths], density.chart
    starts = u[:, density.log_ratio(u) < 0][:, :_PATHS]
    if starts.shape[1] < _FEWEST_DRAWS:
        return WORST, unknown, "most of the fit's mass lies where no sample went"
    seeds, last = rng.integers(2**62, size=2).tolist(), np.array([simulator.steps])
    x, coarse = (simulator.run(chart.back(u), last, seeds[0], ratio)[:, 0] for ratio in (1, 2))
    memory, slow = _slowest_mode(density, u, chart.forward(x))
    gain = 1 / max(1 - memory, np.finfo(float).eps)

    def sizes(x: Array) -> Array:
        return np.nan_to_num(abs(monomials(x - integrals.origin[:, None], 2)))

    ends, sums = _summed_residual(density, equation, simulator, chart.back(starts), seeds[1])
    moved = abs(sums) * sizes(ends)
    moved = moved.mean(axis=1) + _COVER * moved.std(axis=1) / len(sums) ** 0.5
    # Where the cap binds, or a path has failed, the residual says nothing: all that mass counts.
    beyond = (density.log_ratio(chart.forward(x)) == 0).sum() + int(_COVER)
    unseen = integrals.at_cap + np.sort(sizes(x))[:, -beyond:].sum(axis=1) / x.shape[1]
    parts = {
        "the Fokker–Planck residual": gain * moved[0],
        "mass in the tails, or on paths that fail or touch the domain's ends": 2 * unseen[0],
        "the normalising constant": integrals.constant_error,
    }
    if gain > 4:
        parts["paths that forget their starts too slowly to weigh the wells"] = gain * moved[0]
        del parts["the Fokker–Planck residual"]
    error, cause = sum(parts.values()), max(parts, key=lambda name: parts[name])

    shift = gain * _contradiction(density, slow, u, chart.forward(x), chart.forward(coarse))
    if shift:
        cause = "held-out paths that move away from it"
        return min(error + shift, WORST), unknown, cause
    errors = gain * moved + 2 * unseen + integrals.moment_errors
    errors[_too_heavy(x)] = np.inf
    return (error, errors, cause) if error < WORST else (WORST, unknown, cause)


def _summed_residual(
    density: Density, equation: FokkerPlanck, simulator: Simulator, x0: Array, seed: int
) -> tuple[Array, Array]:
    """Each path's end, and its ∫ r dt by the trapezoid rule."""
    saves = np.unique(np.linspace(0, simulator.steps, _RECORDS + 1).astype(np.int64))
    x = simulator.run(x0, saves, seed)
    states = np.moveaxis(x, 1, 0)
    r = np.array([density.network.residual(equation.at(density.chart.forward(s))) for s in states])
    # A residual that changes a weight by a factor e within one step has done all the harm it can.
    per_step = np.nan_to_num(r * simulator.h, nan=0).clip(-1, 1)
    return x[:, -1], np.trapezoid(per_step, saves, axis=0)


def _features(density: Density, u: Array) -> Array:
    u = np.nan_to_num(u, nan=0, posinf=0, neginf=0)
    return np.r_[density.mixture.cells(u), np.tanh(u)]


def _slowest_mode(
    density: Density, before: Array, after: Array
) -> tuple[float, Callable[[Array], Array]]:
    """ρ, as the largest correlation between a function of the starts and one of the ends, and
    that function of the starts."""
    tables = [_features(density, u) for u in (before, after)]
    first, second = (orth((table - table.mean(axis=1, keepdims=True)).T) for table in tables)
    modes, correlations, _ = np.linalg.svd(first.T @ second)
    weights = np.linalg.lstsq(tables[0].T, first @ modes[:, 0])[0]
    return float(correlations[0]), lambda u: weights @ _features(density, u)


def _contradiction(
    density: Density, slow: Callable[[Array], Array], before: Array, after: Array, coarse: Array
) -> float:
    """0, unless paths from q move between sets by more than noise and the step's bias explain.

    Then it is the distance that they moved, at its largest. This check does not use the
    equation, so it sees what the residual cannot, such as a layer between the recorded times.
    """
    start, end, rough = (
        np.r_[_features(density, u) > 0, [slow(u) > 0]].astype(float)
        for u in (before, after, coarse)
    )
    n = before.shape[1]
    shift = abs((end - start).mean(axis=1))
    allowed = _ALARM * np.sqrt((end - start).var(axis=1) / n + n**-2.0)
    allowed += 2 * abs((end - rough).mean(axis=1))  # Enough for a weak order of 0.6.
    if (shift <= allowed).all():
        return 0.0
    cells = len(density.mixture.shares)
    return float(max((shift + allowed)[:cells].sum(), 2 * (shift + allowed).max()))


def _too_heavy(x: Array) -> np.ndarray:
    """For each monomial up to degree 2, whether its mean may be infinite."""
    x = x[:, np.isfinite(x).all(axis=0)]
    depth = max(int(_TAIL_SHARE * x.shape[1]), 20) - 1
    indices = np.array([[tail_index(row, depth).value] for row in x])
    inverse = np.where(np.isinf(indices), np.nan, 1 / indices)  # Too few points show nothing.
    return ~(np.log(monomials(np.exp(inverse), 2))[:, 0] * _TAIL_MARGIN < 1)
