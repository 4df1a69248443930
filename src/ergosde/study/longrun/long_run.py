"""All that a study learns from its long runs at the finest step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.law_records import law_of
from ergosde.study.longrun.approach import measure_approach
from ergosde.study.longrun.densities import estimate_densities
from ergosde.study.longrun.settling import assess_settling


def analyse_long_run(
    starts: Sequence[Ensemble],
    twin: Sequence[Ensemble],
    chain: xr.Dataset | None,
    exact: xr.Dataset,
    assumptions: dict[str, Any],
) -> xr.Dataset:
    """The verdict, the approach and, if the paths settle, the densities.

    Args:
        chain, exact: The records of π̂_h at the finest step, and of π.
    """
    model = starts[0].run.symbolic
    data = assess_settling(model, starts, None if chain is None else law_of(chain))
    data.update(measure_approach(model, starts[0], twin, assumptions["constants"]))
    if data.attrs["verdict"] == "stationary":
        data.update(estimate_densities(starts, data["collapsed"], law_of(exact)))
    elif data.attrs["verdict"] != "point":  # The end of the run is no limit to approach.
        for name in "approach_rate", "approach_rate_fit":
            data[name] = xr.full_like(data[name], np.nan)
    return data
