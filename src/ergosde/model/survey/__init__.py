"""What a model's formulas show before anything is simulated or solved.

``equilibria`` finds the zeros of the drift, ``poles`` its singularities, ``scales`` the spread and
the rate around the equilibria, and ``support`` the part of the domain that paths keep to.
``invariants`` finds conserved quantities, ``symmetries`` rotations and shifts, and ``simplex`` the
slanted walls that paths cannot cross. ``large`` has what stands in for them in a large model.
"""

from ergosde.model.survey.invariants import Invariant, conserved_from, invariants_of
from ergosde.model.survey.large import uniform_of
from ergosde.model.survey.poles import pole_warning
from ergosde.model.survey.scales import Survey, survey_around, survey_of
from ergosde.model.survey.simplex import Wall, inside_walls, on_support, slanted_walls
from ergosde.model.survey.support import as_simulated, narrowed, with_ends
from ergosde.model.survey.symmetries import (
    Rotation,
    rotations_of,
    shifts_of,
    spread_along_rotations,
)

__all__ = [
    "Invariant",
    "Rotation",
    "Survey",
    "Wall",
    "as_simulated",
    "conserved_from",
    "inside_walls",
    "invariants_of",
    "narrowed",
    "on_support",
    "pole_warning",
    "rotations_of",
    "shifts_of",
    "slanted_walls",
    "spread_along_rotations",
    "survey_around",
    "survey_of",
    "uniform_of",
    "with_ends",
]
