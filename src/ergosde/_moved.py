"""Modules under the names that they have in earlier releases, so that imports keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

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
    "simulation.schemes": "schemes",
    "study.config": "paper.config",
}
"""A module inside a package that is listed here has moved with it."""


class MovedModules:
    """An import hook that gives the module itself for its old name, and not a copy."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        old = [key for key in MOVED if f"{name}.".startswith(f"ergosde.{key}.")]
        if not old:
            return None
        key = max(old, key=len)
        return ModuleSpec(name, self, loader_state=name.replace(key, MOVED[key], 1))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
