"""Where a long-run mean may take the scheme of weak order 2, and a longer step with it."""

from dataclasses import replace

import numpy as np
import sympy as sp

from ergosde.estimates.means.design import Design
from ergosde.estimates.scales.steps import Rates, allowed_step
from ergosde.model.features import Feature
from ergosde.model.functions import Abs
from ergosde.model.sde import Model
from ergosde.model.tables import Table
from ergosde.schemes import find_scheme

HANDLED = {Feature.CORRELATION, Feature.ANGLES}
"""Walls, jumps, delays and regimes each leave an error of order 1."""
LONGER = 2
"""The coarsest level's step, over the pilot's. At a longer one, twins part too often to pay."""
STIFF = 4
"""The scheme hardly damps a mode whose time is below this share of the step."""
MOST_NOISES = 10
"""If they depend on the state, since the step has a term for each pair."""


def suits_second_order(model: Model, scheme: str) -> bool:
    """Whether the model is smooth and small enough for that scheme, in place of this one."""
    has_kinks = any(each.has(sp.Abs, Abs, sp.Max, sp.Min, Table) for each in (model.mu, model.g))
    is_dear = model.noises > MOST_NOISES and model.g.has(*model.symbols)
    return model.features <= HANDLED and not (find_scheme(scheme).confines or has_kinks or is_dear)


def second_order(model: Model, design: Design) -> Design | None:
    """The design with that scheme; None if the model is too rough, stiff or large for it."""
    if not suits_second_order(model, design.scheme):
        return None
    sample = np.array(design.starts)
    rates = Rates(model, sample, sample[:0])
    limits = STIFF * rates.resolving_step(), rates.step_limit(True, design.mixing_time)
    h = allowed_step(model, min(LONGER * design.h, design.mixing_time / 2, *limits))
    return replace(design, scheme="weak2", h=h, order=2) if h >= design.h else None
