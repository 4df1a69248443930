"""How fast an SDE forgets its start."""

import numpy as np

from ergosde.errors import ErgosdeError, quote
from ergosde.estimate import Rate
from ergosde.laws.base import Law
from ergosde.laws.line.field import field_of
from ergosde.laws.line.green import spectral_gap
from ergosde.laws.line.law import LineLaw
from ergosde.laws.stationary import stationary_law
from ergosde.model.sde import Model


def relaxation_rate(model: Model) -> Rate:
    """The generator's spectral gap, for one or two variables.

    The distance to the invariant law falls like exp(−rate · t), so a simulation needs several times
    1 / rate. Where the spectrum is continuous the result says so, and its value may be 0.
    """
    if not isinstance(model, Model):
        raise ErgosdeError(f"Expected a Model, not {quote(model)}. Read a file with load_model.")
    model.require_plain("the relaxation rate")
    return rate_towards(model, stationary_law(model))


def rate_towards(model: Model, law: Law) -> Rate:
    """``relaxation_rate``, given the model's invariant law."""
    with np.errstate(all="ignore"):
        if not isinstance(law, LineLaw):
            from ergosde.laws.plane.law import PlaneLaw
            from ergosde.laws.plane.spectrum import gap_on_plane

            assert isinstance(law, PlaneLaw)
            return gap_on_plane(model, law)
        if law.periods[0]:
            from ergosde.laws.line.volumes import gap_on_circle

            return gap_on_circle(model)
        return spectral_gap(field_of(model), law)
