"""Modules and names as they are called in earlier releases, so that imports keep working."""

import re
import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

MOVED = {
    "analysis": "distances",
    "analysis.answers": "report.answers",
    "analysis.assumptions": "theory",
    "analysis.batches": "estimates.batches",
    "analysis.claims": "paper.claims",
    "analysis.coupling": "study.accuracy.coupling",
    "analysis.fits": "estimates.fits",
    "analysis.law_records": "study.accuracy.law_records",
    "analysis.long_run": "study.longrun.long_run",
    "analysis.rates": "study.accuracy.rates",
    "analysis.settling": "study.longrun.settling",
    "analysis.summary": "study.summary",
    "estimates.means.tails": "estimates.tails",
    "estimates.scales.clouds": "estimates.scales.samples",
    "model.frame": "model.survey",
    "simulation.schemes": "schemes",
    "study.config": "paper.config",
}
"""A module inside a package that is listed here has moved with it."""

RENAMED = {
    "estimates.means.averages": {"Runner": "RunOptions"},
    "estimates.scales.result": {"Scales.cloud": "sample"},
    "estimates.scales.starts": {"spread_starts(timid)": "keep_inside"},
    "model.survey": {"frame_of": "survey_of", "inhabited": "on_support"},
    "model.survey.scales": {"Survey.homes": "equilibria"},
}
"""For each module: an old name, ``Class.attribute`` or ``function(keyword)``, and its new name."""


class MovedModules:
    """An import hook that gives the module itself for its old name, and not a copy."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if old := [key for key in MOVED if f"{name}.".startswith(f"ergosde.{key}.")]:
            key = max(old, key=len)
            return ModuleSpec(name, self, loader_state=name.replace(key, MOVED[key], 1))  # type: ignore[arg-type]
        package, _, inside = name.partition(".")
        if package == "ergosde" and inside in RENAMED:
            spec = PathFinder.find_spec(name, path)
            assert spec and spec.origin
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in RENAMED[self.name.removeprefix("ergosde.")].items():
            name, *member = re.findall(r"\w+", old)
            if not member:
                setattr(module, name, getattr(module, new))
            elif old.endswith(")"):
                setattr(module, name, _with_old_keyword(getattr(module, name), member[0], new))
            else:
                setattr(getattr(module, name), member[0], property(attrgetter(new)))


def _with_old_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keys: Any) -> Any:
        return function(*arguments, **{new if key == old else key: keys[key] for key in keys})

    return call
