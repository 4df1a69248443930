"""All that the long runs show, for the figures and the summary."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ergosde.answers.first import SETTLED, Conditions, Verdict
from ergosde.plots.catalogue import has_sites
from ergosde.simulation.store import Ensemble
from ergosde.simulation.store.base import ShownSites
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun.approach import measure_approach
from ergosde.study.longrun.densities import estimate_densities
from ergosde.study.longrun.profiles import measure_profiles
from ergosde.study.longrun.times import Judged


def describe_settling(
    starts: Sequence[Ensemble],
    twin: Sequence[Ensemble],
    tests: xr.Dataset,
    verdict: Verdict,
    exact: LawRecord,
    assumptions: Conditions,
) -> xr.Dataset:
    """Add to the K-S tests the approach to the law and, if the paths settle, their densities."""
    runs, twins = list(map(Judged, starts)), list(map(Judged, twin))
    data = tests.assign_attrs(verdict.as_attributes())
    if verdict.lifetime is not None:
        data["lifetime"] = verdict.lifetime
        data["lifetime_error"] = np.array(verdict.lifetime_error, dtype=float)
    model, (first, *others) = starts[0].run.symbolic, map(ShownSites, [runs[0], *twins])
    data.update(measure_approach(model, first, others, assumptions.constants))
    if verdict.has_density and tests["failed"][:, -1].max() < tests.attrs["paths"]:
        data.update(estimate_densities(runs, exact.law, verdict.simulation_settled))
        data.update(measure_profiles(runs[0]) if has_sites(model) else {})
    if tests.attrs["finding"] not in SETTLED:  # The end of the run is no limit to approach.
        for name in "approach_rate", "approach_rate_fit":
            data[name] = xr.full_like(data[name], np.nan)
    return data
