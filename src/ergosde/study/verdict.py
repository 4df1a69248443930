"""A study's verdict, from the simulation and from what is known of the SDE without it."""

from typing import Any

import xarray as xr

VERDICTS = {
    "stationary": "Every start settles into the same law.",
    "point": "Every start collapses to one point, so there is no density and no rate.",
    "failed": "Over 1% of the paths blow up, leave the domain or meet a step with no root.",
    "unsettled": "The law is still changing in the second half of the run. Either there is no "
    "invariant law, or t_end is too short.",
    "starts_differ": "The starts settle in different places. Either there are several invariant "
    "laws, or paths pass between them too rarely for this t_end.",
    "no_law": "The paths look settled, but the Fokker–Planck equation has no single solution with "
    "a density. They may be in a temporary state, or be held by the scheme's own damping.",
    "step_dependent": "The paths look settled, but their law changes greatly when h is refined. "
    "Either the scheme's own damping holds them, or the finest h is far too large.",
    "trapped": "The ensembles are steady, but differ from the scheme's invariant law: within this "
    "t_end they have not reached all of it.",
}
_LONGER = "Run the study again with a longer t_end"
_DESPITE_A_LAW = {
    "failed": "over 1% of BEM's paths leave the domain, blow up or meet a step with no root. Use "
    "smaller steps. If paths step over a boundary, drop the domain and extend the formulas beyond "
    "it, as in sqrt(max(x, 0)).",
    "unsettled": f"the paths are still changing in the second half of the run. {_LONGER}, or with "
    "starts nearer to the law.",
    "starts_differ": "the starts stay in different places, since paths pass between them too "
    f"rarely. {_LONGER}.",
    "trapped": f"the ensembles have not reached all of it. {_LONGER}.",
    "step_dependent": "the simulated law changes greatly when h is refined. Use smaller steps.",
}


def judge(assumptions: dict[str, Any], settling: xr.Dataset, rates: xr.Dataset) -> dict[str, Any]:
    """The summary's keys on stationarity."""
    verdict, evidence = _verdict(settling, rates), None
    if "exact_mean" in rates:
        evidence = "the Fokker–Planck equation"
    elif assumptions["holds"] and assumptions["evidence"] == "proved":
        evidence = "the theorems"
    text = VERDICTS[verdict]
    if evidence and verdict in _DESPITE_A_LAW:
        text = f"The SDE has an invariant law, by {evidence}, but {_DESPITE_A_LAW[verdict]}"
    return {
        "stationary": verdict in ("stationary", "point"),
        "verdict": verdict,
        "verdict_text": text,
        "law_evidence": evidence,
    }


def _verdict(settling: xr.Dataset, rates: xr.Dataset) -> str:
    """BEM can settle where the SDE does not, so its verdict is checked against the SDE."""
    verdict = str(settling.attrs["verdict"])
    if verdict != "stationary" or "exact_mean" in rates:
        return "unsettled" if verdict == "point" and "exact_mean" in rates else verdict
    if rates.attrs["no_law"] and not settling["degenerate"]:
        return "no_law"
    finest = rates.sel(scheme="bem").isel(h=-1)
    change = finest["lower"] - finest["floor"] - 2 * finest["lower_se"]
    return "step_dependent" if change > settling["scale"] / 2 else verdict
