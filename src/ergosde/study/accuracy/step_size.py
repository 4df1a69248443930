from ergosde.answers.first import *
from ergosde.answers.base import *
from ergosde.study.law_records import *
from ergosde.simulation.store import Ensemble


def find_step(
    model: Model,
    settled: Ensemble,
    tests: xr.Dataset,
    verdict: Verdict,
    exact: LawRecord,
    chain: LawRecord | None,
    pilot: Pilot | None,
    starts: list[list[float]] | None,
    accuracy: float | None,
) -> Advice:
    return Advice(step=Refusal(Cause.UNRESOLVED, "x"))
