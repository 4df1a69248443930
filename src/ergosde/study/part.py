"""The moments of the variables and observables that settle, where others do not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ergosde.answers.first import Part, Verdict
from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.estimate import Z95
from ergosde.estimates.scales.view import column_names, columns
from ergosde.model.domain import centre_and_spread, wrapped
from ergosde.model.events import Event
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.simulation.store import Ensemble
from ergosde.study.longrun.times import Judged


def spread_variables(model: Model, tests: xr.Dataset, verdict: Verdict) -> list[int]:
    """The variables that settle, and not onto a point."""
    names = enumerate(shown_of(model).variables)
    return [i for i, name in names if verdict.settles(name) and not tests["collapsed"][i]]


def settled_observables(model: Model, verdict: Verdict) -> dict[str, str]:
    texts, part = model.source().get("observables", {}), verdict.settled_part
    return {name: text for name, text in texts.items() if not part or name in part.observables}


def settled_events(model: Model, verdict: Verdict) -> dict[int, Event]:
    """By number, those whose triggers use only variables that settle."""
    rows = zip(model.symbols, model.row_names, strict=True)
    others = [x for x, name in rows if not verdict.settles(name)]
    return {k: e for k, e in enumerate(model.events) if not sp.Tuple(*e.tests).has(*others)}


def gaps_between_starts(model: Model, starts: Sequence[Ensemble], part: Part) -> dict[str, Any]:
    """By column: its number, and how far its mean and its variance may depend on the start.

    The starts differ in what does not settle. The K-S tests resolve a few per cent of a spread, and
    these gaps, which widen the errors, cover what that leaves open.
    """
    runs = list(map(Judged, starts))
    late = slice(int(runs[0].times.searchsorted(runs[0].times[-1] / 2)), None)
    last = columns(model, survivors(runs[0].read(runs[0].paths, -1)))
    periods = np.pad(shown_of(model).periods, (0, last.shape[1] - len(shown_of(model))))
    centre = centre_and_spread(last, periods)[0]

    def averages(run: Judged) -> tuple[Array, Array]:
        z = wrapped(columns(model, run.read(run.paths, late)) - centre, periods)
        by_path = np.array([z.mean(axis=0), np.mean(z**2, axis=0)])[:, ~np.isnan(z[-1, :, 0])]
        return by_path.mean(axis=1), by_path.std(axis=1) / by_path.shape[1] ** 0.5

    with np.errstate(all="ignore"):
        means, errors = np.swapaxes(list(map(averages, runs)), 0, 1)
    gaps = np.ptp(means, axis=0) / 2 + 2**0.5 * errors.max(axis=0)
    wanted = [*part.variables, *(f"observable {name}" for name in part.observables)]
    return {name: [k, *gaps[:, k]] for k, name in enumerate(column_names(model)) if name in wanted}


def of_a_part(
    moments: dict[str, Any], known: dict[str, Any], gaps: dict[str, Any]
) -> dict[str, Any]:
    """The keys of ``Moments``, from those that the whole state would have."""
    marginals, observables = {}, dict(known["observables"])
    for name, (i, *gap) in gaps.items():
        gap = np.array(gap, dtype=float)
        if (own := name.removeprefix("observable ")) != name:
            if observables[own].get("error") is not None:
                observables[own] = observables[own] | {"error": observables[own]["error"] + gap[0]}
            continue
        marginals[name] = dict.fromkeys(["mean", "mean_se", "variance", "variance_se"])
        for label, key, at, wider in (
            ("mean", "mean", i, gap[0]),
            ("variance", "covariance", (i, i), gap[1]),
        ):
            if isinstance(moments[key], np.ndarray):
                marginals[name][label] = moments[key][at]
                marginals[name][f"{label}_se"] = moments[f"{key}_se"][at] + wider / Z95
    return {"marginals": marginals, "observables": observables}
