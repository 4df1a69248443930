"""All that a study learns from its long runs at the finest step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ergosde.laws.base import Law
from ergosde.simulation.store import Shards
from ergosde.study.longrun.approach import measure_approach
from ergosde.study.longrun.densities import estimate_densities
from ergosde.study.longrun.settling import assess_settling


def analyse_long_run(
    starts: Sequence[Shards],
    twin: Sequence[Shards],
    chain: Law | None,
    exact: Law | None,
    constants: dict[str, Any] | None,
) -> xr.Dataset:
    """The verdict, the approach and, if the paths settle, the densities."""
    model = starts[0].run.symbolic
    data = assess_settling(model, starts, chain)
    data.update(measure_approach(model, starts[0], twin, constants))
    if data.attrs["verdict"] == "stationary":
        data.update(estimate_densities(starts, data["collapsed"], exact))
    elif data.attrs["verdict"] != "point":  # The end of the run is no limit to approach.
        for name in "approach_rate", "approach_rate_fit":
            data[name] = xr.full_like(data[name], np.nan)
    return data
