"""The verdict and the moments at one value of a parameter."""

from typing import Any

from ergosde.answers.summary import SweepPoint
from ergosde.graph.runner import Runner
from ergosde.model.sde import Model
from ergosde.model.study_spec import StudySpec
from ergosde.simulation.store import planned  # noqa: F401

# The graph calls these by name. Importing them makes a change to them rerun a sweep.
from ergosde.study import means, pilot  # noqa: F401
from ergosde.study.graph import StudyGraph
from ergosde.study.longrun import checks, evidence, ks_tests  # noqa: F401
from ergosde.study.settings import RunSettings

SETTLE_PATHS = 2048
"""Fewer than a study may be given, since a sweep asks for no sharp burn-in."""


def study_at(
    model: Model, parameter: str, value: float, study: dict[str, Any] | None
) -> SweepPoint:
    """Find the verdict and the moments at one value of a parameter, by a brief study in memory."""
    model, runner = model.with_parameters(**{parameter: float(value)}), Runner(None)
    spec = model.checked_study(StudySpec.checked(study or {}))
    settings = RunSettings.model_construct(settle_paths=SETTLE_PATHS)
    graph = StudyGraph("sweep", model, spec, settings, runner.value, brief=True)
    keys = runner.value(graph.long_runs.verdict) | runner.value(graph.means)
    return SweepPoint(**keys, parameter=parameter, value=value)
