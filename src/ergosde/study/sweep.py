"""The verdict and the moments at one value of a parameter."""

from typing import Any

from ergosde.graph.runner import Runner
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.simulation.engine import available_threads
from ergosde.study.graph import StudyGraph
from ergosde.study.settings import RunSettings

SETTLE_PATHS = 2048
"""Fewer than a study may be given, since a sweep reports no burn-in or resolution."""


def study_at(
    model: Model, values: dict[str, float], study: dict[str, Any], code: str
) -> dict[str, Any]:
    """Run a study's graph in memory, without its grid of steps.

    Args:
        code: A hash of that graph's code. It is an argument so that a change reruns this task.
    """
    model, runner = model.with_parameters(**values), Runner(None, available_threads())
    spec = model.checked_study(StudySpec.checked(study))
    settings = RunSettings.model_construct(settle_paths=SETTLE_PATHS, exponents=[1])
    graph = StudyGraph("sweep", model, spec, settings, runner.value, brief=True)
    ((name, value),) = values.items()
    return {"parameter": name, "value": value, **runner.value(graph.outcome)}
