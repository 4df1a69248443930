"""What a model's formulas show before anything is simulated or solved.

``equilibria`` finds the zeros of the drift, ``poles`` its singularities, ``scales`` the spread and
the rate around the equilibria, and ``support`` the part of the domain that paths keep to.
"""

from ergosde.model.survey.poles import pole_warning
from ergosde.model.survey.scales import Survey, survey_of
from ergosde.model.survey.support import as_simulated, narrowed, on_support

__all__ = ["Survey", "as_simulated", "narrowed", "on_support", "pole_warning", "survey_of"]
