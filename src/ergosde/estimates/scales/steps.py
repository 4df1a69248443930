"""Which steps a model allows, and which resolve it."""

import math

import numpy as np

from ergosde.arrays import Array
from ergosde.divisors import common_divisor
from ergosde.errors import ErgosdeError
from ergosde.model.features import SMOOTH
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of
from ergosde.model.survey.large import outer_eigenvalues, pooled_sites, uniform_of
from ergosde.model.survey.narrow import forcing_scale
from ergosde.simulation.uniqueness import expansion_among, expansion_rate, slopes_at

SHARE = 0.5
"""A resolving step is this share of the shortest time scale."""
PHASES, MOST_PHASES = 16, 4096
"""The fewest steps in a period, and the most that a pulse may ask of a pilot in a time scale."""
_POINTS = 128


def require_long_run(model: Model) -> None:
    if not (model.depends_on_time or model.period) and any(e.interval for e in model.events):
        raise ErgosdeError(
            f"The intervals of the events of {model.name} have no short common multiple, so no law "
            "repeats in the long run. Round them to multiples of one time."
        )
    if model.depends_on_time and not model.period:
        raise ErgosdeError(
            f"The coefficients of {model.name} depend on the time t, and it has no period, so no "
            "law repeats in the long run. If they do repeat, give the period. Otherwise use "
            "simulate."
        )


def longest_step(model: Model) -> float | None:
    """The step that divides every delay and, if it easily can, the period. None if any will do."""
    lags = model.lags
    if model.period and (both := common_divisor([*lags, model.period], PHASES)):
        return both
    if lags and not common_divisor(lags, 10_000):
        raise ErgosdeError(
            f"No step divides all of the delays {', '.join(f'{lag:.15g}' for lag in lags)}. "
            "Round them, and the intervals of any events, to multiples of one short time."
        )
    return common_divisor(lags, 10_000) if lags else None


def forcing_step(model: Model) -> float:
    """The longest step that follows the forcing, if a pilot can afford to follow it."""
    if not model.period:
        return math.inf
    is_short = follows_short_forcing(model)
    return forcing_scale(model) if is_short else model.period / PHASES


def follows_short_forcing(model: Model) -> bool:
    if not model.period or forcing_scale(model) >= model.period / PHASES:
        return False
    return forcing_scale(model) > max(model.period, 1 / survey_of(model).rate) / MOST_PHASES


def allowed_step(model: Model, h: float) -> float:
    """The next at or below h, in halvings from the longest step, or from 1."""
    longest = longest_step(model)
    h = min(h, longest or math.inf, forcing_step(model))
    return float((longest or 1) * 2.0 ** math.floor(math.log2(h / (longest or 1)) + 1e-9))


def memory_of(model: Model) -> float:
    """The longest time that the delays, the period or the chain of regimes bring in."""
    times = [model.period or 0, *(delay.lag for delay in model.delays)]
    if model.regimes:
        rates = np.sort(abs(np.linalg.eigvals(model.regimes.rates).real))
        times += (1 / rates[len(model.regimes.closed_classes) :]).tolist()
    return float(max(times))


class Rates:
    """How fast things change among the points of a sample."""

    def __init__(self, model: Model, sample: Array, equilibria: Array) -> None:
        small, sites = uniform_of(model), pooled_sites(model, sample)
        x, frozen = sites[:: 1 + len(sites) // _POINTS], small.frozen()
        # With no delay, the frozen model adds nothing. With one, it adds the delayed feedback.
        slopes = [slopes_at(each, x) for each in dict.fromkeys([small, frozen])]
        values = np.hstack([np.linalg.eigvals(each) for each in slopes])
        if model.is_large:
            values = outer_eigenvalues(model, sample[:4], survey_of(model).unit)
        self._waits_for_fastest = not model.is_large
        self.fastest = float(np.quantile(abs(values).max(axis=1), 0.75))
        # A conserved quantity or a free direction has the rate 0, for which nothing can wait.
        is_free = abs(values) < 1e-12 * abs(values).max(axis=1, keepdims=True)
        decay = -np.where(is_free, -np.inf, values.real).max(axis=1)
        is_smooth = model.features <= SMOOTH
        self.slowest = float(decay.max()) if is_smooth and decay.min() > 0 else math.inf
        """A rate that some mode stays below at every point; inf where slopes cannot show that."""
        self.turning = float(np.quantile(abs(values.imag).max(axis=1), 0.75))
        # The slope of a square root is infinite at its wall, which no step could resolve.
        at = sites.mean(axis=0, keepdims=True) if model.has_roots else x
        stretch = np.einsum("niki->nik", frozen.diffusion_jacobian_at(at)) ** 2
        noise = np.nan_to_num(np.nansum(stretch, axis=2), posinf=0).max(axis=1)
        # Walls, and a drift such as −sign(x), restore without having a slope.
        variance = np.var(sites - sites[0], axis=0)  # Exactly 0 if all paths share their start.
        some = sample[:4] if model.is_large else x
        past = some[:, [delay.variable for delay in model.delays]]
        sizes = pooled_sites(model, model.noise_at(some, t=0.0, delayed=past, regime=0))
        crossing = np.nanmean(sizes**2, axis=0) / variance
        self.noise = max(np.quantile(noise, 0.75), np.nan_to_num(crossing, posinf=0).max() / 4)
        may_expand = expansion_rate(model) or model.is_large
        self.expansion = expansion_among(model, sample) if may_expand else 0.0
        if expansion_rate(model) < 4 * max(self.expansion, self.fastest):
            # It costs little to be safe everywhere.
            self.expansion = max(expansion_rate(model), self.expansion * model.is_large)
        firsts = [block.first for block in model.arrays.variables.values()]
        equilibria = equilibria[:, firsts] if model.is_large else equilibria
        at_rest = np.linalg.eigvals(slopes_at(frozen, equilibria)).ravel()
        growing = at_rest[at_rest.real > 1e-9 * abs(at_rest)]
        self.spiral = float((abs(growing) ** 2 / growing.real).max(initial=0))
        """BEM turns an outward spiral into an inward one once h passes 2 / spiral."""

    def resolving_step(self) -> float:
        rate = max(self.fastest, self.noise)
        return SHARE / rate if rate else math.inf

    def step_limit(self, centred: bool, horizon: float) -> float:
        """The step beyond which a root may not be unique, or the scheme's dynamics take over."""
        rates = [self.expansion, self.spiral]
        if centred:  # With θ = ½, a mode of rate λ that is not resolved fades at 4 / (h² λ).
            # A large model's sample has such modes in equilibrium, from earlier and shorter steps.
            rates[1:] = self.turning, (2 * self.fastest / horizon) ** 0.5 * self._waits_for_fastest
        return SHARE / max(rates) if max(rates) else math.inf
