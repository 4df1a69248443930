"""The whole table."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ergosde.answers.claims import Claims
from ergosde.paper.claims import examples
from ergosde.paper.claims.proposal import proposal_claim
from ergosde.paper.claims.table import Study
from ergosde.paper.claims.theory import theory_claims
from ergosde.paper.config import PAPER_MODELS
from ergosde.paper.experiments import DENSITY_TIMES, SURFACE_TIME
from ergosde.simulation.store import Ensemble
from ergosde.study.law_records import LawRecord

INTRODUCTION = (
    "W. Liu, X. Mao and Y. Wu, The backward Euler–Maruyama method for invariant measures of "
    "stochastic differential equations with super-linear coefficients, Applied Numerical "
    "Mathematics 184 (2023), 137–150. Every verdict is computed from the results. A measurement "
    "can support a theorem on an example, but not prove it."
)


def judge_claims(
    summaries: Sequence[dict[str, Any]],
    settling: Sequence[xr.Dataset],
    rates: Sequence[xr.Dataset],
    early: Sequence[Ensemble],
    long: Sequence[Ensemble],
    tests: Sequence[xr.Dataset],
    exact: LawRecord,
    costs: xr.Dataset,
    learned: xr.Dataset,
) -> Claims:
    """Judge each statement of the paper against the results.

    Args:
        summaries, settling, rates: One for each of the paper's five studies.
        early, tests: One for each of the two examples.
    """
    study = dict(zip(PAPER_MODELS, map(Study, summaries, settling, rates), strict=True))
    variants = ["example2_uncontrolled", "example2_printed_controller", "example2"]
    rows = [
        *theory_claims("example1", "Example 5.1", study["example1"]),
        *theory_claims("example2", "Example 5.2", study["example2"]),
        *examples.figure1_claims(early[0], long, DENSITY_TIMES),
        *examples.ks_claims(2, tests[0]),
        *examples.ks_claims(3, tests[1]),
        examples.figure4_claim(early[1], SURFACE_TIME, exact.law),
        *examples.control_claims(*(study[name] for name in variants)),
        *examples.implicit_claims(study["example1_from_15"], costs),
        proposal_claim(learned),
    ]
    return Claims(title="The claims of Liu, Mao and Wu", text=INTRODUCTION, claims=rows)
