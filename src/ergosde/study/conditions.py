"""What a study learns from a model's formulas alone."""

from ergosde.answers.first import Conditions
from ergosde.errors import ErgosdeError
from ergosde.model.sde import Model
from ergosde.model.survey import pole_warning
from ergosde.simulation.uniqueness import safe_step
from ergosde.theory import check_assumptions


def check_conditions(model: Model) -> Conditions:
    """Check the paper's assumptions, and look for poles and for the largest safe step."""
    try:
        found = check_assumptions(model).to_dict()
    except ErgosdeError as error:
        found = {"holds": False, "evidence": None, "summary": str(error), "constants": None}
    return Conditions(
        **found,
        safe_step=safe_step(model),
        equations=model.equations(),
        pole=pole_warning(model),
        multiplicative_noise=model.has_multiplicative_noise,
    )
