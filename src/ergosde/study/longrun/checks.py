"""Small runs beside the long ones, which tell what the SDE does from what the scheme does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ergosde.distances.samples import survivors
from ergosde.simulation import streams
from ergosde.simulation.engine import available_threads, integrate
from ergosde.simulation.store import Ensemble, simulate_together
from ergosde.simulation.store.write import ROTATED
from ergosde.simulation.suitability import require_sound_events
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun import collapse
from ergosde.study.longrun.times import REFINEMENT, Judged

FEWEST_PATHS, USUAL_PATHS, MOST_PATHS = 128, 1024, 2**16
USUAL_WORK, MOST_WORK = 2**26, 2**30
"""Of the finer run, in path-steps of a 1-D model: usually, and if it has losses to explain."""
LOSSES = 64
"""If the long runs lose paths, the finer run takes enough to expect this many."""


def run_checks(starts: Sequence[Ensemble], exact: LawRecord | None) -> xr.Dataset:
    """Follow a few paths for twice as long again and, if π is unknown, refine the step.

    ``later`` has those paths' last states. ``change`` is a lower bound on how far a 16 times finer
    step moves the law in W₁, and ``lost`` counts the paths that the two steps lose.

    Args:
        exact: The record of π. With none, the step is not refined either.
    """
    run, threads = starts[0].run, available_threads()
    require_sound_events(run.symbolic, np.concatenate([each.causes(each.paths) for each in starts]))
    ends = [Judged(each).read(each.paths[: collapse.paths_of(run.symbolic)], -1) for each in starts]
    onward = replace(run, steps=2 * run.steps, resumes=True)
    x0, last = survivors(np.vstack(ends)), np.array([onward.steps])
    later = integrate(onward, x0, streams.ONWARD, last, threads=threads).state[0]
    data = xr.Dataset({"later": (("path", "variable"), later)})
    data.attrs["model"] = starts[0].attributes["model"]
    if exact is None or exact.refusal is None:
        return data

    shares = [np.mean(each.causes(each.paths) > 0) for each in starts]
    if run.is_large and not any(shares):  # Its means test the step, at far less cost.
        return data
    worst = starts[int(np.argmax(shares))]
    fine = replace(run, h=run.h / REFINEMENT, steps=run.steps * REFINEMENT)
    work = fine.steps * fine.step_work
    count = min(USUAL_PATHS, USUAL_WORK / work)
    count = max(count, min(LOSSES / max(shares), MOST_WORK / work) if any(shares) else 0)
    fewest = FEWEST_PATHS // (4 if run.is_large else 1)
    paths = range(streams.REFINED, streams.REFINED + int(np.clip(count, fewest, MOST_PATHS)))
    runs, start = [fine, replace(run, ratio=REFINEMENT)], np.ravel(worst.attributes["x0"]).tolist()
    saves = [[each.steps] for each in runs]
    attributes = [{ROTATED: worst.attributes.get(ROTATED, 0)}] * 2
    reference, coarse = simulate_together(runs, start, paths, saves, attributes, threads)
    found = compare_with_reference([coarse], [reference])
    change = (found["lower"] - found["floor"] - 2 * found["lower_se"]).values[0]
    return data.assign(change=change, lost=("step", found["failed"].values))
