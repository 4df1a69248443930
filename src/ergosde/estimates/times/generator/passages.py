"""Mean passage times and hitting probabilities, from the generator L of a model with d ≤ 2."""

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.estimate import Estimate
from ergosde.estimates.times.generator import line
from ergosde.estimates.times.regions import Region
from ergosde.model.sde import Model


@np.errstate(all="ignore")
def mean_time(model: Model, x0: Array, regime: int, target: Region, rtol: float) -> Estimate:
    """The solution of Lτ = −1 at the start, with τ = 0 on the target."""
    if model.dimension == 1 and not model.regimes:
        return line.mean_time(model, float(x0[0]), target)
    raise UnresolvedLawError("Passages are computed for one variable without regimes.")


@np.errstate(all="ignore")
def probability(
    model: Model, x0: Array, regime: int, target: Region, before: Region | None, rtol: float
) -> Estimate:
    """The solution of Lq = 0 at the start, with q = 1 on the target and 0 where paths are lost."""
    if model.dimension == 1 and not model.regimes:
        return line.probability(model, float(x0[0]), target, before)
    raise UnresolvedLawError("Passages are computed for one variable without regimes.")
