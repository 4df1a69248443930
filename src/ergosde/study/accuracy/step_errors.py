"""How wrong the long run is at one step: from computed laws, or from paths on shared noise.

An error is given for each variable's marginal law, and for each observable, in units of its own
tolerance. So a step will do if no error exceeds 1, whatever the model's units.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ergosde.arrays import Array
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.estimate import CENTRAL
from ergosde.estimates.means import halving, tuning
from ergosde.estimates.means.averages import RunOptions
from ergosde.estimates.means.by_law import mean_under
from ergosde.estimates.means.columns import Band
from ergosde.estimates.scales import Scales
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.model.domain import wrapped
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.simulation.engine import available_threads
from ergosde.simulation.work import effort
from ergosde.study.accuracy.coupling import MAX_LOST
from ergosde.study.means import PRECISION

TOLERANCE = 0.01
"""On W₁, as a share of the law's spread."""
BANDS = 8
"""W₁ is summed over so many bands of equal mass. It is exact if the two distribution functions
cross only between bands, and more bands would add noise."""
FIRST_WORK, MOST_WORK = 2e7, 6e8
"""At one step, in path-steps of a 1-D model: at first, and to resolve what that leaves open."""


@dataclass(frozen=True)
class StepError:
    """The largest of the errors at one step."""

    value: float
    high: float
    """Its upper 95% limit."""
    of_laws: float
    """The upper limit among the marginal laws alone."""

    @property
    def is_resolved(self) -> bool:
        return self.high - self.value <= max(0.25, 0.3 * self.value)


FAILS = StepError(math.inf, math.inf, math.inf)


def _largest(values: Array, noise: Array, laws: int) -> StepError:
    high = values + noise
    if not np.isfinite(high).all():
        return FAILS
    return StepError(*(float(x.max(initial=0)) for x in (values, high, high[:laws])))


def _varies(mean: float, deviation: float) -> bool:
    return bool(deviation > 1e-6 * abs(mean))


def keeps_off_walls(law: Law, exact: Law, h: float) -> bool:
    """Whether steps so seldom cross a wall that the θ-method's law is that of ``confined`` too."""
    return law.leak <= 2 * exact.leak + 1e-8 / h


def marginal_errors(law: Law, exact: Law) -> Array:
    """(variable, 2): W₁ between two laws' marginals and its error, as shares of the spread."""
    if isinstance(exact, LineLaw):
        found = wasserstein_estimate(law, exact)
        return np.array([[found.value, found.error]]) / (np.ptp(exact.ppf(CENTRAL)) / 2)
    rows = []
    for i, x in enumerate(exact.axes(2000)):  # type: ignore[attr-defined]
        masses = (each.marginal_pdf(i, (x[1:] + x[:-1]) / 2) * np.diff(x) for each in (law, exact))  # type: ignore[attr-defined]
        own, true = (np.cumsum(mass) / mass.sum() for mass in masses)
        spread = np.ptp(np.interp(CENTRAL, true, x[1:])) / 2
        error = (law.error.mean[i] + exact.error.mean[i]) * (not exact.periods[i])
        rows.append([abs(own - true) @ np.diff(x) / spread, error / spread])
    return np.array(rows)


@lru_cache(maxsize=64)
def _observable(exact: Law, model: Model, text: str) -> tuple[float, float]:
    """Its mean and its standard deviation."""
    mean, square = (mean_under(exact, model, each).value for each in (text, f"({text})^2"))
    return mean, abs(square - mean**2) ** 0.5


def between_laws(model: Model, law: Law, exact: Law, accuracy: float | None) -> StepError:
    """The error of a scheme's computed law. An observable with no mean or no spread is left out."""
    rows = list(marginal_errors(law, exact) / TOLERANCE)
    for text in model.source().get("observables", {}).values():
        mean, deviation = _observable(exact, model, text)
        allowed = accuracy or PRECISION * deviation
        if math.isfinite(mean + allowed) and _varies(mean, deviation):
            found = mean_under(law, model, text)
            rows.append(np.array([abs(found.value - mean), found.error]) / allowed)
    return _largest(*np.transpose(rows), model.dimension)  # type: ignore[call-arg]


class ByHalving:
    """The bias at h is the sum of the changes over all further halvings, which fall like hᵖ.

    W₁ is ∫|F − G|, and the integral of F − G over a band is the change in the long-run mean of the
    variable, clipped to that band. So it needs only time averages, which have no sampling floor.

    Args:
        sample: Settled states, from all phases of a period.
        judged: The variables whose laws count.
        texts: The observables that count.
    """

    def __init__(
        self,
        model: Model,
        scales: Scales,
        sample: Array,
        judged: list[int],
        texts: list[str],
        seed: int,
        accuracy: float | None,
    ) -> None:
        bare = tuning.bare_design(model, [], scales, seed)
        shown = shown_of(model)
        z = (wrapped(shown.of(sample) - bare.centre, shown.periods) / bare.spread)[:, judged]
        edges = np.quantile(z, np.arange(BANDS + 1) / BANDS, axis=0).T
        edges[:, [0, -1]] = -1e6, 1e6
        bands = [
            Band(variable=i, low=low, high=high)
            for i, row in zip(judged, edges.tolist(), strict=True)
            for low, high in pairwise(row)
        ]
        spreads = np.ptp(np.quantile(z, CENTRAL, axis=0), axis=0) / 2
        allowed = list(TOLERANCE * np.where(spreads > 0, spreads, z.std(axis=0)))
        if texts:
            options = RunOptions(available_threads())
            values = np.moveaxis(tuning.sample_quantities(bare, texts, options)[1], 2, 0)
            kept = [
                k
                for k, x in enumerate(values)
                if not tuning.refusal(bare, texts[k], x) and _varies(x.mean(), x.std())
            ]
            allowed += [accuracy or PRECISION * values[k].std() for k in kept]
            texts = [texts[k] for k in kept]
        self.design = tuning.bare_design(model, [*bands, *texts], scales, seed)
        self.allowed, self.laws, self.work = np.array(allowed), len(judged), 0.0

    def least_work(self, h: float) -> float:
        return halving.least_work(replace(self.design, h=h))

    def at(self, h: float, order: float, may_lose: bool) -> StepError:
        """The error at h. With may_lose the SDE itself loses paths, which is no fault of h."""
        work, most = FIRST_WORK, MOST_WORK * effort(self.design.run(0).symbolic)
        while True:
            with np.errstate(all="ignore"):
                found = halving.halve(replace(self.design, h=h), work)
            self.work += found.work
            if found.lost > (0.9 if may_lose else MAX_LOST):
                return FAILS
            values, errors = (
                np.append(x[: self.laws * BANDS].reshape(-1, BANDS).sum(1), x[self.laws * BANDS :])
                / (self.allowed * (1 - 2**-order))
                for x in (abs(found.change + found.aliasing * (1 - 2**-order)), found.error)
            )
            error = _largest(values, 2 * errors, self.laws)
            wanted = ((error.high - error.value) / max(0.2, 0.2 * error.value)) ** 2 * found.work
            if error is FAILS or error.is_resolved or found.work > most / 3:
                return error
            work = min(most, max(wanted, 3 * found.work))
