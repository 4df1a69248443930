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
    """Compute the generator's spectral gap, the rate at which the SDE forgets its start.

    Args:
        model: A ``Model`` with one or two variables, whose coefficients depend on the state alone.

    Returns:
        An estimate with ``value`` and ``error``. A simulation needs several times 1 / ``value``. If
        ``continuous`` is true, it is the foot of a continuous spectrum, and 0 means no gap.

    Raises:
        ErgosdeError: If the model is of another kind, or its law or its gap cannot be computed.

    Example:
        >>> round(es.relaxation_rate(es.Model("x", "-3*x", 1)).value, 6)
        3.0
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
