"""Modules and names as they are called in earlier releases, so that imports keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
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
    "analysis.law_records": "study.law_records",
    "analysis.long_run": "study.longrun.settling",
    "analysis.rates": "study.accuracy.rates",
    "analysis.settling": "study.longrun.ks_tests",
    "analysis.summary": "study.summary",
    "estimates.means.tails": "estimates.tails",
    "estimates.scales.clouds": "estimates.scales.samples",
    "model.frame": "model.survey",
    "simulation.schemes": "schemes",
    "study.accuracy.law_records": "study.law_records",
    "study.longrun.long_run": "study.longrun.settling",
    "study.plain": "answers.base",
    "study.config": "paper.config",
}
"""A module inside a package that is listed here has moved with it."""

RENAMED = {
    "model.survey": {"frame_of": "model.survey:survey_of", "inhabited": "model.survey:on_support"},
    "study.law_records": {"sample_distances": "study.accuracy.distances:sample_distances"},
    "study.longrun.settling": {"ks_on_lines": "study.longrun.ks_tests:ks_on_lines"},
    "study.longrun.verdict": {"Evidence": "study.longrun.evidence:Evidence"},
}
"""For each module, names that it had, and where they are now."""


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
        renamed = RENAMED[self.name.removeprefix("ergosde.")]

        def old_name(name: str) -> Any:
            if name not in renamed:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            place, _, new = renamed[name].partition(":")
            return getattr(import_module(f"ergosde.{place}"), new)

        super().exec_module(module)
        vars(module)["__getattr__"] = old_name
