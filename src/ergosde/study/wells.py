"""The search for what a study's ensembles cannot see: wells that no path crosses, and escapes."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ergosde.answers.first import Pilot
from ergosde.answers.times import Wells
from ergosde.arrays import Array
from ergosde.budgets import WELLS
from ergosde.errors import ErgosdeError
from ergosde.estimates.means.columns import Quantity, sums_of
from ergosde.estimates.request import Request
from ergosde.estimates.scales import Scales
from ergosde.estimates.times.stepping import Stepping, absorbing_walls
from ergosde.estimates.times.weights import weigh
from ergosde.estimates.times.wells import PATHS, Landscape, Well, find_wells, passes_of
from ergosde.model.domain import centre_and_spread
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.model.survey import as_simulated, conserved_from
from ergosde.study.law_records import LawRecord
from ergosde.study.moments import wanted_moments

MOST_VARIABLES = 24
"""Each pair of them is averaged along each path."""
FURTHEST = 30
"""A way out that is further off, in a well's spreads, is beyond any budget."""
STAYING = 0.05
"""The pilot has missed a well if so many paths stay there for twice its time to forget."""


def _are_missed(stepping: Stepping, found: Landscape, scales: Scales | None) -> bool:
    """Whether there are wells between which the pilot has not seen its paths mix."""
    if len(found.wells) < 2 or not (scales and scales.settled):
        return len(found.wells) > 1
    steps = math.ceil(2 * scales.forgetting_time / stepping.h)
    for well in (each for each in found.wells if not each.holds(scales.sample).any()):
        ends = stepping.walk(well.sample, PATHS // 4).advance([steps]).state[0]
        if well.holds(ends).mean() > STAYING * well.holds(well.sample).mean():
            return True
    return False


def _nearest_exit(found: Landscape, k: int) -> float:
    well, model = found.wells[k], found.wells[k].model
    places = [x for x, sides in found.saddles if k in sides]
    places = places or [other.sample[0] for other in found.wells if other is not well]
    for i, side in absorbing_walls(model):
        wall = np.arange(model.dimension) == i
        places.append(np.where(wall, model.bounds[i][side], well.sample[0]))
    return float(well.radius - well.gap(np.array(places)).max())


def _centre(well: Well) -> Array:
    return centre_and_spread(well.sample, well.model.periods)[0]


def weigh_wells(
    model: Model,
    exact: LawRecord,
    pilot: Pilot | None,
    starts: list[list[float]] | None,
    budget: float | None,
) -> Wells:
    """Look for saddles and escapes. Find the lifetime, or the wells' weights, by splitting."""
    scales = Scales.from_dict(pilot.scales) if pilot else None
    starts = starts or (pilot.starts if pilot else None)
    fenced, status = as_simulated(model, starts), scales.status if scales else "slow"
    is_known = exact.refusal is None or (exact.rules_out_a_law and not exact.escapes)
    if is_known or status not in ("settled", "slow") or conserved_from(model, starts):
        return Wells()
    absorbs = bool(absorbing_walls(fenced)) and status == "settled"
    if not (absorbs or len(passes_of(fenced))) or not starts:
        return Wells()
    if model.is_large or model.dimension > MOST_VARIABLES:
        text = f"Wells and escapes are looked for in up to {MOST_VARIABLES} variables."
        return Wells(refusal=text)
    if scales and scales.rotates:  # Each angle of the phase would pass for a well.
        return Wells(refusal="Wells and escapes are not looked for beside a free phase.")
    x0 = np.array(list(map(model.state_from, starts)))
    stepping = Stepping.around(fenced, scales.sample if scales and scales.settled else x0, 0)
    try:
        found = find_wells(stepping, x0)
    except ErgosdeError as error:
        return Wells(refusal=str(error))
    escapes = bool(found.wells) and (absorbs or found.has_escape)
    if not (escapes or _are_missed(stepping, found, scales)):
        return Wells()
    request = Request.checked(model, "simulation", 0, budget or WELLS, None)
    wells = [{"centre": _centre(well)} for well in found.wells]
    keys: dict[str, Any] = {"wells": wells, "escapes": escapes}
    if max(_nearest_exit(found, k) for k in range(len(found.wells))) > FURTHEST:
        text = f"The way out of a well lies over {FURTHEST} spreads away, too far for splitting."
        return Wells(**keys, refusal=text)
    return Wells(**keys | _by_splitting(model, stepping, found, escapes, request))


def _by_splitting(
    model: Model, stepping: Stepping, found: Landscape, escapes: bool, request: Request
) -> dict[str, Any]:
    texts = model.source().get("observables", {})
    wanted: dict[str, Quantity] = {f"observable {name}": text for name, text in texts.items()}
    wanted |= {f"event {event.name}": k for k, event in enumerate(model.events)}
    wanted |= wanted_moments(model, range(len(shown := shown_of(model))), paired=True)
    sample = shown.of(np.vstack([well.sample for well in found.wells]))
    centre, spread = (each.tolist() for each in centre_and_spread(sample, shown.periods))
    sums = sums_of(stepping.model, list(wanted.values()), centre, spread, 1)
    has_several = len(found.wells) > 1
    try:
        weights, stays, lifetime, means = weigh(
            stepping, found, sums if has_several else None, escapes, request
        )
    except ErgosdeError as error:
        return {"refusal": str(error)}
    for each in [*weights, *stays, *([lifetime] if lifetime else [])]:
        if not each.error < abs(each.value):
            text = f"Splitting did not find the rates within {request.budget:.1g} path-steps."
            return {"refusal": f"{text} Give a larger study.budget."}
    wells = [
        {"centre": _centre(well), "weight": weight.value, "weight_error": weight.error}
        | {"stay": stay.value, "stay_error": stay.error}
        for well, weight, stay in zip(found.wells, weights, stays, strict=True)
    ]
    keys: dict[str, Any] = {"wells": wells}
    keys |= {"lifetime": lifetime.value, "lifetime_error": lifetime.error} if lifetime else {}
    if has_several:
        named = {
            k: asdict(replace(mean, warning=None)) for k, mean in zip(wanted, means, strict=False)
        }
        keys["averages"] = {"means": named, "centre": centre, "spread": spread}
    return keys
