"""The value of a parameter at which the verdict changes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ergosde.answers.base import Cause, Refusal
from ergosde.answers.first import Pilot, Verdict
from ergosde.answers.summary import Limit, Threshold
from ergosde.errors import ErgosdeError
from ergosde.estimates.growth import grows
from ergosde.estimates.scales import Scales
from ergosde.model.sde import Model
from ergosde.study.graph import CORRECTION
from ergosde.study.sweep import brief_study

REFINEMENTS = 4, 16, 64, 256
"""The test of growth takes steps that are so many times shorter than the pilot's."""
SHARE, RANGE_SHARE = 3e-3, 2e-4
"""Its bisection ends at this share of the value or, for a limit near 0, of the range."""
SHARP = 0.015
"""The step is refined no further once the bracket is within this share of the value."""
VERDICT_SHARE = 1 / 32
"""A bisection on verdicts, each of which takes seconds, ends at this share of the range."""
Bracket = tuple[float, float]


def find_threshold(
    model: Model, parameter: str, ends: list[float], starts: list[list[float]] | None
) -> Limit:
    """Bracket the value of a parameter at which the verdict changes, between two ends."""

    def at(value: float) -> Model:
        return model.with_parameters(**{parameter: value})

    low, high = sorted(map(float, ends))
    (below, first), (above, second) = (_judge(at(end), starts=starts) for end in (low, high))
    sides = [_side(below), _side(above)]
    said = f"The verdict is {below.verdict} at {parameter} = {low:g}, and {above.verdict} at "
    if None in sides:
        reason = f"{said}{high:g}. One of these shows nothing, so move that end."
        return Limit(threshold=Refusal(Cause.UNRESOLVED, reason))
    if sides[0] == sides[1]:
        reason = f"{said}{high:g}. Give one end on each side of the limit."
        return Limit(threshold=Refusal(Cause.UNSUPPORTED, reason))

    def is_above(value: float) -> bool | None:
        """A verdict counts only if a finer step and a longer horizon confirm it."""
        found, pilot = _judge(at(value), starts=starts)
        if (side := _side(found)) not in sides:
            return None
        keys = {"steps": [pilot.steps[-1] / CORRECTION], "t_end": pilot.t_end * CORRECTION}
        again, _ = _judge(at(value), starts=pilot.starts, **keys)
        return side == sides[1] if _side(again) == side else None

    found = None
    if "unsettled" in sides or "point" in sides:
        near = "unsettled" not in sides
        odd = sides.index("point" if near else "unsettled")
        scales = Scales.from_dict((second, first)[odd].scales)
        test = partial(grows, scales=scales, near=near)
        found = _by_growth(at, (low, high), test, grows_above=bool(odd) != near)
    method = "growth" if found else "verdicts"
    low, high = found or bisect(is_above, (low, high), 0, VERDICT_SHARE)
    keys: dict[str, Any] = {"below": below.verdict, "above": above.verdict, "method": method}
    return Limit(threshold=Threshold(parameter=parameter, low=low, high=high, **keys))


def _judge(model: Model, **study: Any) -> tuple[Verdict, Pilot]:
    graph = brief_study(model, study)
    pilot = graph.resolve(graph.pilot) if graph.pilot else study
    return Verdict.from_stored(graph.resolve(graph.long_runs.verdict)), Pilot.from_stored(pilot)


def _side(found: Verdict) -> str | None:
    """The ways of not settling are one side. None is evidence for neither."""
    if found.stationary:
        return found.verdict
    return None if found.verdict == "undecided" or found.law_evidence else "unsettled"


def _by_growth(
    at: Callable[[float], Model], ends: Bracket, test: Callable[..., bool | None], grows_above: bool
) -> Bracket | None:
    """Bisect at ever finer steps, and widen the last bracket by what the refinement changed.

    At order 1, a third of that change remains. None means that growth does not explain the ends.
    """

    def is_above(refinement: int, value: float) -> bool | None:
        found = test(at(value), refinement=refinement)
        return None if found is None else found == grows_above

    coarse = best = None
    for side in (partial(is_above, refinement) for refinement in REFINEMENTS):
        if side(ends[0]) is not False or not side(ends[1]):
            coarse = None
            continue
        low, high = bisect(side, ends, SHARE, RANGE_SHARE)
        if coarse:
            most = max(high - coarse[0], coarse[1] - low)
            margin = max(abs(low + high - sum(coarse)) / 2, most / 3)
            if best and high - low + 2 * margin >= best[1] - best[0]:
                break  # The budget limits the bracket, and not the step.
            best = _outwards(low - margin, high + margin)
            if margin <= high - low or best[1] - best[0] <= SHARP * abs(high):
                break
        coarse = low, high
    return best


def _outwards(low: float, high: float) -> Bracket:
    """The ends, rounded outwards at the second digit of their distance."""
    scale = 10.0 ** (1 - math.floor(math.log10(high - low)))
    return math.floor(low * scale) / scale, math.ceil(high * scale) / scale


def bisect(
    is_above: Callable[[float], bool | None], ends: Bracket, share: float, range_share: float
) -> Bracket:
    """Narrow the ends, from both sides of any values that belong to neither."""
    low, high = ends
    unknown: list[float] = []
    while True:
        unknown = sorted(value for value in unknown if low < value < high)
        gaps = [(low, unknown[0]), (unknown[-1], high)] if unknown else [(low, high)]
        a, b = max(gaps, key=lambda gap: gap[1] - gap[0])
        enough = share * min(abs(low), abs(high)), range_share * (ends[1] - ends[0])
        # Few digits let a step divide a delay together with the model's other times.
        value = round((a + b) / 2, -math.floor(math.log10((b - a) / 4)))
        if b - a <= max(*enough, (high - low) / 4) or not a < value < b:
            return low, high
        try:
            side = is_above(value)
        except ErgosdeError:  # The model cannot be run at this value.
            side = None
        if side is None:
            unknown.append(value)
        else:
            low, high = (low, value) if side else (value, high)
