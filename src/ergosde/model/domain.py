"""Where each variable lives, and what happens at the ends."""

import math
from dataclasses import dataclass

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import InvalidSetting
from ergosde.estimate import Estimate
from ergosde.model.parameters import Parameters
from ergosde.model.spec import EndKind, ModelSpec
from ergosde.tokens import declared


@dataclass(frozen=True)
class Interval:
    """A path that crosses an "open" end has failed. An infinite end is open."""

    low: float = -math.inf
    high: float = math.inf
    below: EndKind = "open"
    above: EndKind = "open"


def interval_of(name: str, spec: ModelSpec, parameters: Parameters) -> Interval:
    """That of a variable, an array or one of its sites."""
    bare = declared(name).name
    if (own := name if name in spec.domain else bare) not in spec.domain:
        return Interval()
    low, high = (parameters.number(x, "domain", own, i) for i, x in enumerate(spec.domain[own]))
    if not low < high:
        raise InvalidSetting(("domain",), f"the interval ({low:g}, {high:g}) of {name} is empty.")
    key, kinds = ("boundary", name), spec.boundary.get(name, spec.boundary.get(bare, ["open"]))
    finite = math.isfinite(low), math.isfinite(high)
    if "periodic" in kinds and not (all(finite) and set(kinds) == {"periodic"}):
        raise InvalidSetting(key, "periodic joins two finite ends, so it must hold for both.")
    if kinds[0] == kinds[-1] and any(finite):
        kinds = [kinds[0] if is_finite else "open" for is_finite in finite]
    for kind, is_finite in zip((kinds[0], kinds[-1]), finite, strict=True):
        if kind != "open" and not is_finite:
            raise InvalidSetting(key, f"an infinite end cannot {kind}. Write 'open' for it.")
    return Interval(low, high, kinds[0], kinds[-1])


def wrapped(offsets: Array, periods: Array) -> Array:
    """Differences (..., d), each taken the short way round if its variable has a period."""
    if not periods.any():
        return offsets
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, np.inf))


def centre_and_spread(x: Array, periods: Array) -> tuple[Array, Array]:
    """Of points (n, d): the mean, circular for an angle, and a positive spread about it."""
    centre = x.mean(axis=0)
    for i in np.flatnonzero(periods):
        turn = np.exp(2j * np.pi * (x[:, i] - centre[i]) / periods[i]).mean()
        centre[i] += np.angle(turn) * periods[i] / (2 * np.pi)
    spread = np.sqrt(np.mean(wrapped(x - centre, periods) ** 2, axis=0))
    return centre, np.maximum(spread, 1e-9 * abs(centre) + 1e-100)


def mean_direction(cosine: Estimate, sine: Estimate) -> Estimate:
    """An angle's mean direction in (−π, π], from the means of its cosine and its sine.

    The error has the coverage of theirs. It is π, the whole circle, if the mean vector is no longer
    than twice its error: the law may then be uniform, and have no direction.
    """
    length, slack = math.hypot(cosine.value, sine.value), math.hypot(cosine.error, sine.error)
    across = abs(cosine.value) * sine.error + abs(sine.value) * cosine.error
    error = across / length / (length - slack) if length > 2 * slack else math.pi
    return Estimate(math.atan2(sine.value, cosine.value), error)


def embedded(x: Array, periods: Array) -> Array:
    """Points (n, d) with each angle as two coordinates of its circle. No distance grows by this."""
    if not periods.any():
        return x
    radii = periods[periods > 0] / (2 * np.pi)
    turns = x[:, periods > 0] / radii
    return np.hstack([x[:, periods == 0], radii * np.cos(turns), radii * np.sin(turns)])
