"""Whether the theorems of Liu, Mao and Wu cover a model, and with which constants."""

from ergosde.theory.check import check_assumptions
from ergosde.theory.constants import Constants
from ergosde.theory.report import AssumptionReport, Condition

__all__ = ["AssumptionReport", "Condition", "Constants", "check_assumptions"]
