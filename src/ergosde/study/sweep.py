"""The verdict, the moments and the peaks at one point of a sweep."""

from typing import Any

from ergosde.answers.first import Verdict
from ergosde.answers.summary import SweepPoint
from ergosde.graph.runner import Runner
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.model.study_spec import StudySpec
from ergosde.simulation.store import planned  # noqa: F401

# The graph calls these by name. Importing them makes a change to them rerun a sweep.
from ergosde.study import means, pilot, wells  # noqa: F401
from ergosde.study.graph import StudyGraph
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun import checks, evidence, ks_tests  # noqa: F401
from ergosde.study.longrun.densities import settled_sample
from ergosde.study.longrun.times import Judged
from ergosde.study.peaks import peaks_of_law, peaks_of_sample
from ergosde.study.settings import RunSettings

SETTLE_PATHS = 2048
"""Fewer than a study may be given, since a sweep asks for no sharp burn-in."""


def brief_study(model: Model, study: dict[str, Any] | None) -> StudyGraph:
    """A study in memory, whose ``resolve`` gives the result of any of its tasks."""
    spec = model.checked_study(StudySpec.checked(study or {}))
    settings = RunSettings.model_construct(settle_paths=SETTLE_PATHS)
    return StudyGraph("sweep", model, spec, settings, Runner(None).value, brief=True)


def study_at(
    model: Model,
    parameter: str,
    value: float,
    study: dict[str, Any] | None,
    second: dict[str, float] | None = None,
) -> SweepPoint:
    """Find the verdict, the moments and the peaks at one point of a sweep, by a brief study.

    Args:
        second: In a grid, the other parameter's name and value.
    """
    point = {parameter: value} | (second or {})
    graph = brief_study(model.with_parameters(**{k: float(v) for k, v in point.items()}), study)
    verdict = graph.resolve(graph.long_runs.verdict)
    keys = verdict | _peaks(graph, Verdict.from_stored(verdict)) | graph.resolve(graph.means)
    keys |= {"second": second} if second else {}
    return SweepPoint(**keys, parameter=parameter, value=value)


def _peaks(graph: StudyGraph, verdict: Verdict) -> dict[str, Any]:
    shown = shown_of(graph.sde)
    has_law = verdict.has_density or verdict.law_evidence
    if has_law and (law := LawRecord(graph.resolve(graph.exact)).law):
        counts, source = [peaks_of_law(law, i) for i in range(law.dimension)], "law"
    elif verdict.has_density and verdict.simulation_settled:
        sample = settled_sample([Judged(graph.resolve(run)) for run in graph.long_runs.starts])
        counts = list(map(peaks_of_sample, shown.of(sample).T, shown.periods > 0))
        source = "samples"
    else:
        return {}
    return {"peaks": dict(zip(shown.variables, counts, strict=True)), "peaks_from": source}
