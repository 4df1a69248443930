"""A study's learned density."""

import json

import xarray as xr

from ergosde.answers.first import Pilot
from ergosde.errors import ErgosdeError
from ergosde.estimates.scales import Scales, find_scales
from ergosde.learned.learn import learn_at, require_learnable
from ergosde.model.sde import Model


def record_learned(
    model: Model, pilot: Pilot | None, starts: list[list[float]] | None, seed: int
) -> xr.Dataset:
    """Fit a density to samples and to the Fokker–Planck equation. A refusal is stored."""
    try:
        require_learnable(model)
        scales = Scales.from_dict(pilot.scales) if pilot else find_scales(model, starts)
        record = learn_at(model, scales, seed).to_dataset()
    except ErgosdeError as error:
        record = xr.Dataset(attrs={"refusal": str(error)})
    return record.assign_attrs(model=json.dumps(model.to_dict()))
