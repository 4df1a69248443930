"""From means at steps h, h/2, h/4, … to the mean at step 0, with an error that is measured.

Let D and D′ be the changes of the mean over the last two halvings, and r = 2⁻ᵖ for a scheme of
order p. If the bias were C hᵖ, the limit would be the last mean plus D r / (1 − r), and the
bend (D − r D′) / (1 − r) would vanish. A further term of order q moves the limit by k times the
bend, where k = 1 / (2^q − 1). For the true k that estimate has no bias, so the interval here is the
union of the 95% intervals for every plausible k.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ergosde.arrays import Array
from ergosde.estimates.means.averages import ROUNDING
from ergosde.estimates.means.design import Design

SMOOTH_ORDER, ROUGH_ORDER = 1.5, 0.5
"""The lowest q allowed for, unless the levels show a lower one. Smooth models have q = p + 1."""
SLOW, STALLED = 0.6, 0.9
"""If D / D′ exceeds the first, to the power p, the changes are summed as a geometric series with
that ratio. If it exceeds the second, the steps are too coarse to say anything."""
SLIGHT, SLIGHT_K = 1e-4, 32
"""Changes below this share of a formula's spread may grow until the step resolves a stiff mode. The
pilot has seen that mode to matter little, so they get this k."""
COARSE_SIGMAS = 3
"""Standard errors by which the levels must show a slow fall or a deformation for the steps to
count as too coarse. Both are tested on each round, and a false alarm costs a finer level."""
DEFORMED = 0.08
"""If the last halving changes a variable's size by this share, the steps are too coarse, even for a
formula that does not change: a damped scheme may never visit the places where it would."""


@dataclass(frozen=True)
class Term:
    """All batches of one level, paired or not, pooled. Arrays are as in ``BatchResult``."""

    mean: Array
    variance: Array
    """Of ``mean``."""
    fourth: Array
    """Half the variance of twice ``variance``."""
    start: Array
    """What the second half of the burn-in would have added to ``mean``."""
    fine_mean: Array
    fine_variance: Array
    time: float
    """The time averaged over, by all paths."""


def pooled(design: Design, level: int, paired: bool) -> Term | None:
    """Batches weigh by their time, not by their variance, which would favour those that missed a
    rare event."""
    batches = [
        (batch, batch.found)
        for batch in design.batches
        if (batch.level, batch.paired) == (level, paired) and batch.found
    ]
    if not batches:
        return None
    kept = np.array([max(found.kept, 1) for _, found in batches])
    times = kept * [2 * batch.steps * design.step(level) for batch, _ in batches]
    shares, burnt = times / times.sum(), [batch.burn / (2 * batch.steps) for batch, _ in batches]

    def total(name: str, weights: Array) -> Array:
        return np.asarray(weights @ [getattr(found, name) for _, found in batches])

    return Term(
        total("mean", shares),
        total("variance", shares**2 / kept),
        total("fourth", shares**4 / kept.astype(float) ** 3),
        total("early", shares * burnt),
        total("fine_mean", shares),
        total("fine_variance", shares**2 / kept),
        float(times.sum()),
    )


def pairs(design: Design, first: int) -> list[Term]:
    """The changes of the mean, from the one that leads to the given level on."""
    return [term for k in range(first, design.top + 1) if (term := pooled(design, k, True))]


def loss_rate(design: Design, level: int) -> float:
    """The share of paths lost in unit time, at this level or the nearest that has been run."""
    level = min((batch.level for batch in design.batches), key=lambda k: abs(k - level))
    run = [(each, each.found) for each in design.batches if each.level == level and each.found]
    if any(found.lost > batch.paths - 2 for batch, found in run):
        return math.inf
    time = sum((batch.paths - found.lost / 2) * design.duration(batch) for batch, found in run)
    return sum(found.lost for _, found in run) / time if run else 0.0


def loss_bias(design: Design, levels: range) -> Array:
    """The bias from lost paths: survivors to the end shun the exit more than survivors so far."""
    rate = max(loss_rate(design, level) for level in levels)
    reaches = np.array(design.reaches)
    return reaches * rate * design.mixing_time if rate < math.inf else reaches + math.inf


def deformation(pair: Term, count: int) -> float:
    """The largest relative change of a variable's size that the pair shows."""
    change = (abs(pair.mean) - COARSE_SIGMAS * np.sqrt(pair.variance))[count:]
    # A variable that has shrunk to a thousandth of its spread is on its way to a point.
    return float(np.max(change / np.maximum(pair.fine_mean[count:], 1e-3)))


def floor(design: Design, term: Term) -> Array:
    """The error that no run shows: rounding, and the bias of a finite population."""
    crowding = np.divide(design.sizes, design.population or np.inf)
    return ROUNDING * (abs(term.fine_mean[: len(design.sizes)]) + design.sizes) + crowding


def least_k(design: Design) -> float:
    return float(1 / (2 ** (ROUGH_ORDER if design.rough else SMOOTH_ORDER) - 1))


def largest_k(design: Design, before: Term, last: Term) -> Array:
    """The largest plausible k for each formula; inf if the changes do not yet fall."""
    count, slow = len(design.formulas), SLOW**design.order
    change, earlier = abs(last.mean[:count]), abs(before.mean[:count])
    noise = np.sqrt(last.variance + slow**2 * before.variance)[:count] + floor(design, last)
    with np.errstate(all="ignore"):
        ratio = change / earlier
        geometric = np.where(ratio < STALLED, ratio / (1 - ratio), np.inf)
    geometric[np.isinf(geometric) & (change < SLIGHT * np.array(design.sizes))] = SLIGHT_K
    k = np.where(change - slow * earlier > COARSE_SIGMAS * noise, geometric, 0).clip(
        min=least_k(design)
    )
    return k + np.inf if deformation(last, count) > DEFORMED else k


def weights(design: Design, terms: int, k: Array) -> Array:
    """(term, formula), for the sum of the terms and of all the changes still to come."""
    result, r = np.ones((terms, len(k))), 2.0**-design.order
    result[-2:] += np.array([-k * r, k + r]) / (1 - r)
    return result


@dataclass(frozen=True)
class Limit:
    """For each formula, a value and the parts of its 95% half-width."""

    value: Array
    standard_error: Array
    noise: Array
    step_bias: Array
    burn_in: Array
    freedom: Array
    """Degrees of freedom of the standard error: few, if a few paths carry the variance."""

    @property
    def error(self) -> Array:
        return self.noise + self.step_bias + self.burn_in


def extrapolate(design: Design, terms: list[Term]) -> Limit:
    """The sum of the terms, of which the last two are pairs, and of the changes beyond them."""
    count = len(design.formulas)
    mean, variance, fourth, start = (
        np.array([getattr(term, name)[:count] for term in terms])
        for name in ("mean", "variance", "fourth", "start")
    )

    def at(k: Array) -> tuple[Array, Array, Array, Array]:
        w = weights(design, len(terms), k)
        total = (w**2 * variance).sum(axis=0)
        with np.errstate(all="ignore"):  # Satterthwaite's rule.
            freedom = np.nan_to_num(2 * total**2 / (w**4 * fourth).sum(axis=0), nan=1e9).clip(
                2, 1e9
            )
        deviation = np.sqrt(total)
        return (w * mean).sum(axis=0), deviation, stdtrit(freedom, 0.975) * deviation, freedom

    k = largest_k(design, *terms[-2:])
    known = np.isfinite(k)
    k = np.where(known, k, 0)
    ends = [at(each) for each in (0 * k, k)]
    low = np.min([value - noise for value, _, noise, _ in ends], axis=0)
    high = np.max([value + noise for value, _, noise, _ in ends], axis=0)
    _, deviation, noise, freedom = at(k / 2)
    bias = np.where(known, ((high - low) / 2 - noise).clip(min=0), np.inf)
    burn_in = abs((weights(design, len(terms), k / 2) * start).sum(axis=0))
    noise = noise + floor(design, terms[-1])
    return Limit((low + high) / 2, deviation, noise, bias, burn_in, freedom)


def limit(design: Design) -> Limit:
    """The long-run means, from a design that has been run."""
    base = pooled(design, design.base, False)
    assert base is not None
    terms = [base, *pairs(design, design.base + 1)]
    found = extrapolate(design, terms)
    # What no path has met in this time may still fill three mixing times of it, at 95%.
    unseen = np.array(design.reaches) * 3 * design.mixing_time / base.time
    unvaried = base.variance[: len(unseen)] == 0
    noise = found.noise + np.where(unvaried, unseen, 0)
    bias = found.step_bias + loss_bias(design, range(design.base, design.top + 1))
    return Limit(found.value, found.standard_error, noise, bias, found.burn_in, found.freedom)
