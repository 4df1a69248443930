"""All that a study learns from its long runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ergosde.distances.samples import survivors
from ergosde.estimates.scales import Scales
from ergosde.estimates.scales.clouds import Runs
from ergosde.estimates.scales.starts import try_far_starts
from ergosde.model.domain import centre_and_spread
from ergosde.model.frame import inhabited
from ergosde.schemes.choice import Method
from ergosde.simulation.engine import available_threads
from ergosde.simulation.store import Ensemble, simulate_in_memory
from ergosde.study.accuracy.law_records import law_of
from ergosde.study.longrun.approach import measure_approach
from ergosde.study.longrun.densities import estimate_densities
from ergosde.study.longrun.settling import MAX_FAILED, assess_settling
from ergosde.study.longrun.times import Judged, saved_steps, whole_periods
from ergosde.study.longrun.verdict import SETTLED, UNMIXED, Evidence, decide

CORRECTION = 4
"""The factor by which a horizon that proves too short grows, or a step that loses paths shrinks."""
CORRECTION_WORK = 4e9
"""The budget for all corrections, in path-steps of a 1-D model."""
CORRECTION_PATHS = 4096


def analyse_long_run(
    starts: Sequence[Ensemble],
    twin: Sequence[Ensemble],
    chain: xr.Dataset | None,
    exact: xr.Dataset,
    assumptions: dict[str, Any] | None,
    finest: xr.Dataset | None,
    pilot: dict[str, Any] | None,
    chosen: list[str],
) -> xr.Dataset:
    """The verdict, the approach and, if the paths settle, the densities.

    Args:
        chain, exact: The records of π̂_h at the step of these runs, and of π.
        finest: The comparison of the finest step with its reference.
        chosen: The settings that the pilot chose, and that may therefore be corrected.
    """
    runs, twins = [Judged(each) for each in starts], [Judged(each) for each in twin]
    model, law = starts[0].run.symbolic, None if chain is None else law_of(chain)
    scales = Scales.from_dict(pilot["scales"]) if pilot else None
    settling = assess_settling(model, runs, law)
    found, work = Evidence(model, settling, exact, finest, scales, chosen, assumptions), 0.0
    while pilot and not pilot["is_short"] and (run := _corrected(found, runs[0])):
        work += (len(runs) + len(twins)) * CORRECTION_PATHS * run.steps * run.step_work
        if work > CORRECTION_WORK:
            break
        law = law if run.h == runs[0].run.h else None
        runs, twins = ([_again(each, run) for each in group] for group in (runs, twins))
        found = replace(found, settling=assess_settling(model, runs, law))
    if model.delays and not pilot and found.finding in SETTLED:
        found = replace(found, scales=_from_afar(found.settling, runs))

    verdict, data = decide(found), found.settling
    data.attrs |= {"verdict": verdict.name, "verdict_text": verdict.text}
    data.attrs |= {"law_evidence": verdict.law_evidence} if verdict.law_evidence else {}
    if verdict.lifetime:
        data["lifetime"], data["lifetime_error"] = verdict.lifetime.value, verdict.lifetime.error
    data.update(measure_approach(model, runs[0], twins, (assumptions or {}).get("constants")))
    if verdict.name in SETTLED and verdict.name != "point" and found.lost_share < 1:
        data.update(estimate_densities(runs, data["collapsed"], law_of(exact)))
    if found.finding not in SETTLED:  # The end of the run is no limit to approach.
        for name in "approach_rate", "approach_rate_fit":
            data[name] = xr.full_like(data[name], np.nan)
    return data


def _corrected(found: Evidence, ensemble: Ensemble) -> Any:
    """The run to try next, if these show that the pilot's horizon or step was wrong."""
    run = ensemble.run
    if not found.scales or found.scales.status not in ("settled", "point"):
        return None
    if found.lost_share > MAX_FAILED and not found.escapes:
        finer = replace(run, h=run.h / CORRECTION, steps=run.steps * CORRECTION)
        return finer if "steps" in found.chosen else None
    is_short = found.finding in UNMIXED and "t_end" in found.chosen
    return whole_periods(replace(run, steps=run.steps * CORRECTION)) if is_short else None


def _again(ensemble: Ensemble, run: Any) -> Judged:
    x0, paths = np.ravel(ensemble.attributes["x0"]).tolist(), ensemble.paths[:CORRECTION_PATHS]
    return Judged(simulate_in_memory(run, x0, paths, saved_steps(run), {}, available_threads()))


def _from_afar(settling: xr.Dataset, runs: Sequence[Ensemble]) -> Scales:
    """Try far starts, as the pilot would have."""
    run, starts = runs[0].run, settling["x0"].values.tolist()
    cloud, method = survivors(runs[0].read(runs[0].paths, -1)), Method(run.scheme, run.theta)
    found = Scales("settled", method, run.h, float(settling["burn_in"].max()), starts, cloud)
    centre, spread = centre_and_spread(cloud, run.symbolic.periods)
    size = np.maximum(spread, abs(settling["x0"].values - centre).max(axis=0) / 10)
    with np.errstate(all="ignore"):
        return try_far_starts(
            Runs(run.symbolic, method, run.seed), inhabited(run.symbolic, starts), found, size
        )
