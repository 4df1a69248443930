"""A study's verdict, from what its paths did and from what is known of the SDE without them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ergosde.estimates.scales import Scales
from ergosde.model.sde import Model
from ergosde.study.longrun.settling import MAX_FAILED

VERDICTS = {
    "stationary": "Every start settles into the same law.",
    "metastable": "The paths settle, and escape only on a far longer time scale.",
    "periodic": "Every start settles into the same law, which repeats with the period.",
    "point": "Every start collapses to one point, so there is no density and no rate.",
    "failed": "Over 1% of the paths blow up, die out, leave the domain or meet a step with "
    "no root.",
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
    "undecided": "Within its budget the study saw the paths neither settle nor run away. Give "
    "study.starts near where they should settle, a longer study.t_end, or study.steps.",
}
SETTLED = ("stationary", "metastable", "periodic", "point")
UNMIXED = ("unsettled", "starts_differ", "trapped")
"""The findings that a longer run may mend."""
RARE = 10
"""An escape is rare if the mean time to it is this many burn-ins."""
FEWEST_ESCAPES = 10
"""With fewer lost paths, the SDE's own escapes cannot be told from the scheme's."""
_LONGER = "Run the study again with a longer t_end"
_DESPITE_A_LAW = {
    "failed": "over 1% of the paths leave the domain, blow up or meet a step with no root. Use "
    "smaller steps.",
    "unsettled": f"the paths are still changing in the second half of the run. {_LONGER}, or with "
    "starts nearer to the law.",
    "starts_differ": "the starts stay in different places, since paths pass between them too "
    f"rarely. {_LONGER}.",
    "trapped": f"the ensembles have not reached all of it. {_LONGER}.",
    "step_dependent": "the simulated law changes greatly when h is refined. Use smaller steps.",
}


@dataclass(frozen=True)
class Lifetime:
    """The mean time to escape, with its error (95%, if it was counted), or a lower bound on it."""

    value: float
    error: float = math.nan

    @property
    def is_bound(self) -> bool:
        return math.isnan(self.error)


@dataclass(frozen=True)
class Verdict:
    name: str
    text: str
    law_evidence: str | None = None
    lifetime: Lifetime | None = None


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on."""

    model: Model
    settling: xr.Dataset
    """From ``assess_settling``."""
    exact: xr.Dataset
    finest: xr.Dataset | None
    """The comparison of the finest step with its reference."""
    scales: Scales | None
    """From the pilot."""
    chosen: list[str]
    """The settings for which the study answers, since the user did not give them."""
    assumptions: dict[str, Any] | None

    @property
    def finding(self) -> str:
        return str(self.settling.attrs["finding"])

    @property
    def has_law(self) -> bool:
        return "refusal" not in self.exact.attrs

    @property
    def leak(self) -> float:
        return float(self.exact.get("law_leak", 0))

    @property
    def law_evidence(self) -> str | None:
        if self.has_law and not self.leak:
            return "the Fokker–Planck equation"
        found = self.assumptions or {}
        return "the theorems" if found.get("holds") and found["evidence"] == "proved" else None

    @property
    def lost_share(self) -> float:
        return float(self.settling["failed"][:, -1].max() / self.settling.attrs["paths"])

    @property
    def escapes(self) -> bool:
        """Whether the SDE itself loses paths, and not only the scheme."""
        if self.has_law:
            return self.leak > 0
        absorbs = any("absorb" in (box.below, box.above) for box in self.model.intervals)
        # On a line or a point, the solver's mass runs off for lack of noise, and no path does.
        if absorbs or (self.exact.attrs.get("escapes") and not self.settling["degenerate"]):
            return True
        if self.finest is None:
            return False
        coarse, fine = (int(self.finest["failed"].isel(scheme=k)) for k in (0, -1))
        return fine >= FEWEST_ESCAPES and fine > coarse / 2

    def lifetime(self) -> Lifetime:
        if self.leak and "leak_is_bound" not in self.exact.attrs:
            return Lifetime(1 / self.leak, float(self.exact["lifetime_error"]))
        late = self.settling.sel(time=slice(float(self.settling["time"][-1]) / 2, None))
        alive = (late.attrs["paths"] - late["failed"]).sum("start")
        lost, exposure = float(alive[0] - alive[-1]), float(np.trapezoid(alive, late["time"]))
        if lost < FEWEST_ESCAPES:  # The upper 95% limit of a Poisson count is about this.
            return Lifetime(max(exposure / (lost + 3 + 2 * lost**0.5), 1 / (self.leak or math.inf)))
        return Lifetime(exposure / lost, 2 * exposure / lost**1.5)

    @property
    def depends_on_step(self) -> bool:
        if self.finest is None or self.has_law:
            return False
        found = self.finest.isel(scheme=0)
        change = found["lower"] - found["floor"] - 2 * found["lower_se"]
        return bool(change > self.settling["scale"] / 2)


def decide(found: Evidence) -> Verdict:
    """A scheme can settle where the SDE does not, and a run be too short for one that does."""
    name, text = _decide(found)
    evidence = found.law_evidence
    if evidence and name in _DESPITE_A_LAW:
        text = f"The SDE has an invariant law, by {evidence}, but {_DESPITE_A_LAW[name]}"
    lifetime = found.lifetime() if found.escapes and name in ("metastable", "failed") else None
    return Verdict(name, text or VERDICTS[name], evidence, lifetime)


def _decide(found: Evidence) -> tuple[str, str]:
    regimes, finding = found.model.regimes, found.finding
    status = found.scales.status if found.scales else ""
    if regimes and len(classes := regimes.closed_classes) > 1:
        return "starts_differ", (
            f"The chain of regimes is reducible: it never leaves any of {classes}. So there are "
            "several long-run laws, and the first regime decides which one a path sees."
        )
    runs_away = status == "diverges" or (status == "spreads" and not found.has_law)
    if found.scales and runs_away and not found.exact.attrs.get("no_law"):
        return (
            "unsettled",
            f"There is no invariant law that attracts every start. {found.scales.reason}",
        )
    if found.lost_share > MAX_FAILED and not (finding == "stationary" and found.escapes):
        if not (found.law_evidence and "steps" in found.chosen):
            return "failed", ""
        return _settled(
            found
        ), "The SDE has an invariant law, though the scheme loses paths from it."
    if finding == "point" and not found.has_law:
        return "point", ""
    if finding == "stationary":
        return _steady(found), ""
    finding = finding if finding in UNMIXED else "unsettled"
    if "t_end" not in found.chosen or found.exact.attrs.get("no_law"):
        return finding, ""
    long_lived = found.leak * float(found.settling["time"][-1]) < 1e-6
    if found.law_evidence or (found.has_law and long_lived) or status == "settled":
        source = "the Fokker–Planck equation" if found.has_law else found.law_evidence
        return _settled(found), (
            f"It settles into one law, by {source or 'a smaller and longer pilot run'}"
            ", but too slowly for the study's own ensembles to show it."
        )
    return "undecided", ""


def _steady(found: Evidence) -> str:
    """The verdict on ensembles that have settled."""
    if found.exact.attrs.get("no_law") and not (found.escapes or found.settling["degenerate"]):
        return "no_law"
    if found.depends_on_step:
        return "undecided" if "steps" in found.chosen else "step_dependent"
    if found.escapes and found.lifetime().value < RARE * found.settling["burn_in"].max():
        return "failed"
    return _settled(found)


def _settled(found: Evidence) -> str:
    return "metastable" if found.escapes else "periodic" if found.model.period else "stationary"
