"""The whole table."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ergosde.paper.claims import examples
from ergosde.paper.claims.proposal import proposal_claim
from ergosde.paper.claims.table import Study
from ergosde.paper.claims.theory import theory_claims
from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.law_records import law_of


def judge_claims(
    studies: Mapping[str, Mapping[str, Any]],
    early: Sequence[Ensemble],
    long: Sequence[Ensemble],
    tests: Sequence[xr.Dataset],
    exact: xr.Dataset,
    costs: xr.Dataset,
    learned: xr.Dataset,
    density_times: Sequence[float],
    surface_time: float,
) -> dict[str, Any]:
    """The content of claims.json. early and tests have an entry for each of the two examples."""
    study = {name: Study(**results) for name, results in studies.items()}
    variants = ["example2_uncontrolled", "example2_printed_controller", "example2"]
    rows = [
        *theory_claims("example1", "Example 5.1", study["example1"]),
        *theory_claims("example2", "Example 5.2", study["example2"]),
        *examples.figure1_claims(early[0], long, density_times),
        *examples.ks_claims(2, tests[0]),
        *examples.ks_claims(3, tests[1]),
        examples.figure4_claim(early[1], surface_time, law_of(exact)),
        *examples.control_claims(*(study[name] for name in variants)),
        *examples.implicit_claims(study["example1_from_15"], costs),
        proposal_claim(learned),
    ]
    return {"claims": rows}
