"""The figures of a study. This module imports none of them, since planning needs only names."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ergosde.model.times_spec import CURVES
from ergosde.schemes import DEFAULT

SETTLES = "Does it settle?"
LAW = "What is its invariant law?"
HORIZON = "How long must I simulate?"
STEP = "Which h, and which scheme?"
TIMES = "How long do things take?"
SWEEP = "How does it depend on the parameter?"


@dataclass(frozen=True)
class Plot:
    """A figure, whose function's docstring is its caption."""

    function: str
    """As "module:name". Each of its arguments is named after a task of ``StudyGraph``."""
    question: str = ""
    """The answer beside which the report shows it."""
    wanted: Callable[[Any, Any], object] = lambda model, study: True
    """Whether a model and its study's settings call for it."""

    @property
    def needs(self) -> list[str]:
        return [argument.arg for argument in _definition(self.function).args.args]

    @property
    def caption(self) -> str:
        return " ".join((ast.get_docstring(_definition(self.function)) or "").split())


@cache
def _definition(function: str) -> ast.FunctionDef:
    module, _, name = function.partition(":")
    source = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    nodes = ast.parse(source.read_text(encoding="utf-8")).body
    return next(node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == name)


def _compares_schemes(model: Any, study: Any) -> bool:
    return bool(set(study.schemes or []) - {DEFAULT})


def has_sites(model: Any, study: Any = None) -> bool:
    return any(block.shape for block in model.arrays.variables.values())


def _needs_biases(model: Any, study: Any) -> bool:
    return bool(model.observables or model.dimension > 2 or _compares_schemes(model, study))


def _has_curves(model: Any, study: Any) -> bool:
    return any(each.kind in CURVES for each in (study.times or {}).values())


FIGURES = {
    "density": Plot("plots.density:density", LAW),
    "profile": Plot("plots.profile:profile", LAW, has_sites),
    "phases": Plot("plots.parts:phases", LAW, lambda model, study: model.period),
    "regimes": Plot("plots.parts:regimes", LAW, lambda model, study: model.regimes),
    "learned": Plot("plots.density:learned", LAW, lambda model, study: study.learn),
    "sweep": Plot("plots.sweep:sweep", SWEEP, lambda model, study: study.sweep),
    "settling": Plot("plots.evolution:settling", SETTLES),
    "approach": Plot("plots.evolution:approach", HORIZON),
    "correlations": Plot("plots.correlations:correlations", TIMES, _has_curves),
    "wasserstein": Plot("plots.rates:wasserstein", STEP),
    "sampled": Plot("plots.rates:sampled", STEP),
    "strong": Plot("plots.rates:strong", STEP),
    "weak": Plot("plots.bias:weak", STEP, _needs_biases),
    "schemes": Plot("plots.rates:schemes", STEP, _compares_schemes),
    "work_precision": Plot("plots.rates:work_precision", STEP, _compares_schemes),
}
