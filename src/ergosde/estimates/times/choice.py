"""The choice between the generator and simulation, and the warning that an answer may need."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ergosde.errors import ErgosdeWarning, UnresolvedLawError, listed
from ergosde.estimates.means.tuning import Mean
from ergosde.laws.stationary import is_solvable
from ergosde.model.features import PLAIN
from ergosde.model.sde import Model


def obstacle_in(model: Model, *formulas: sp.Expr) -> str | None:
    """Why the generator cannot be used with these formulas, if it cannot."""
    if not is_solvable(model):
        has = listed(sorted(each.value for each in model.features - PLAIN))
        has = f"{model.dimension} variables" if model.dimension > 2 else has
        return f'{model.name} has {has}. Use method="simulation".'
    if any(each.has(model.time, *(delay.symbol for delay in model.delays)) for each in formulas):
        return 'a formula uses the time. Use method="simulation".'
    return None


class Question(NamedTuple):
    subject: str
    method: str
    obstacle: str | None
    """Why the generator cannot be used."""
    by_law: Callable[[], list[Mean]]
    by_simulation: Callable[[], list[Mean]]
    tolerance: float
    is_relative: bool

    @property
    def title(self) -> str:
        return self.subject[0].upper() + self.subject[1:]

    def is_met(self, found: Mean) -> bool:
        return found.error <= self.tolerance * (abs(found.value) if self.is_relative else 1)


def resolved(question: Question) -> list[Mean]:
    """An estimate that needs care has a ``warning``."""
    _, method, obstacle, by_law, by_simulation, *_ = question
    found: list[Mean] = []
    if method == "law" and obstacle:
        raise UnresolvedLawError(f"The generator cannot give {question.subject}: {obstacle}")
    if method != "simulation" and not obstacle:
        with suppress(*[UnresolvedLawError] * (method == "auto")):
            found = by_law()
    if method != "law" and not (found and all(map(question.is_met, found))):
        simulated = by_simulation()
        pairs = zip(simulated, found or simulated, strict=True)
        found = [min(pair, key=lambda each: each.error) for pair in pairs]
    missed = "Its error is {:.2g}, which is more than the tolerance."
    return [
        each
        if each.warning or question.is_met(each)
        else replace(each, warning=missed.format(each.error))
        for each in found
    ]


def answer(question: Question) -> list[Mean]:
    """The warning, if any, points at the caller of the public function that calls this."""
    found = resolved(question)
    if text := next((each.warning for each in found if each.warning), None):
        warnings.warn(f"{question.title} needs care. {text}", ErgosdeWarning, stacklevel=3)
    return found
