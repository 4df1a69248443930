"""A study's verdict, from what its paths did and from what is known of the SDE without them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause, Refusal
from ergosde.answers.first import SETTLED, Attempt, Conditions, Pilot, RelaxationRate
from ergosde.answers.times import Wells
from ergosde.arrays import Array
from ergosde.errors import listed
from ergosde.estimates.scales import Scales
from ergosde.model.sde import Model
from ergosde.model.survey import Invariant, conserved_from, rotations_of, shifts_of
from ergosde.model.survey.narrow import forcing_warning
from ergosde.study.law_records import LawRecord
from ergosde.study.longrun.verdict import Fact, decide
from ergosde.tokens import declared

MAX_FAILED = 0.01
"""A start may lose this share of its paths. Its survivors' law is then off by no more than that."""
RARE = 10
"""An escape is rare if the mean time to it is this many burn-ins."""
FEWEST_ESCAPES = 10
"""With fewer lost paths, the SDE's own escapes cannot be told from the scheme's."""
NO_ESCAPE = 1e-6
"""A law that loses a smaller share of its mass within the horizon is as good as invariant."""
CROSSINGS = 8
"""Steady ensembles have weighed the wells if the horizon is so many of their mixing times."""
SPLITTING = "splitting between its wells"


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on. The fields are the arguments of ``judge``."""

    model: Model
    tests: xr.Dataset
    exact: LawRecord
    checks: xr.Dataset
    scales: Scales | None
    chosen: list[str]
    assumptions: Conditions | None
    wells: Wells = field(default_factory=Wells)

    @property
    def has_uncrossed_wells(self) -> bool:
        is_steady, horizon = self.tests.attrs["finding"] in SETTLED, float(self.tests["time"][-1])
        return self.wells.mixing_time > is_steady * horizon / CROSSINGS

    @property
    def finding(self) -> str:
        """What the long runs show, with the wells that they missed."""
        found = str(self.tests.attrs["finding"])
        return "trapped" if found == "stationary" and self.has_uncrossed_wells else found

    @cached_property
    def conserved(self) -> Sequence[Invariant]:
        given = None if "starts" in self.chosen else self.tests["x0"].values.tolist()
        return conserved_from(self.model, given)

    @cached_property
    def free(self) -> list[str]:
        """The variables that a free direction moves, if the paths have not settled."""
        if self.tests.attrs["finding"] in SETTLED or self.model.dimension == 1 or self.conserved:
            return []
        moved = np.any(shifts_of(self.model), axis=0)
        names = (self.model.variables[i] for i in np.flatnonzero(moved))
        return list(dict.fromkeys(declared(name).name for name in names))

    @property
    def law_evidence(self) -> str | None:
        if self.exact.refusal is None and not self.exact.leak:
            return "the Fokker–Planck equation"
        if self.has_uncrossed_wells and self.wells.are_weighed and not self.wells.escapes:
            return SPLITTING
        found = self.assumptions
        return "the theorems" if found and found.holds and found.evidence == "proved" else None

    @property
    def loses_paths(self) -> bool:
        return bool(self.tests["failed"][:, -1].max() > MAX_FAILED * self.tests.attrs["paths"])

    @property
    def escapes(self) -> bool:
        """Whether the SDE itself loses paths, and not only the scheme."""
        if self.exact.refusal is None:
            return self.exact.leak > 0
        absorbs = any("absorb" in (box.below, box.above) for box in self.model.intervals)
        # On a line or a point, the solver's mass runs off for lack of noise, and no path does.
        if absorbs or self.wells.escapes or (self.exact.escapes and not self.tests["degenerate"]):
            return True
        coarse, fine = np.asarray(self.checks.get("lost", [0, 0]))
        return bool(fine >= FEWEST_ESCAPES and fine > coarse / 2)

    def lifetime(self) -> tuple[float, float | None]:
        """The mean time to escape and its error (95%, if it was counted), or a lower bound."""
        leak = self.exact.leak
        if leak and "leak_is_bound" not in self.exact.data.attrs:
            return 1 / leak, float(self.exact.data["lifetime_error"])
        if self.wells.lifetime:
            return self.wells.lifetime, self.wells.lifetime_error
        late = self.tests.sel(time=slice(float(self.tests["time"][-1]) / 2, None))
        alive = (late.attrs["paths"] - late["failed"]).sum("start")
        lost, exposure = float(alive[0] - alive[-1]), float(np.trapezoid(alive, late["time"]))
        if lost < FEWEST_ESCAPES:  # The upper 95% limit of a Poisson count is about this.
            return max(exposure / (lost + 3 + 2 * lost**0.5), 1 / (leak or math.inf)), None
        return exposure / lost, 2 * exposure / lost**1.5

    def gather(self) -> set[Fact]:
        tests, regimes, finding = self.tests, self.model.regimes, self.finding
        status, solved = self.scales and self.scales.status, self.exact.refusal is None
        lasts = solved and self.exact.leak * tests["time"][-1] < NO_ESCAPE
        x0, is_weighed = tests["x0"].values, self.has_uncrossed_wells and self.wells.are_weighed
        holds = {
            Fact.FORCED: self.model.period,
            Fact.REDUCIBLE: regimes and len(regimes.closed_classes) > 1,
            Fact.NEEDS_A_START: self.conserved and "starts" in self.chosen,
            Fact.LEVELS_DIFFER: not all(each.agrees(x0, x0[0]).all() for each in self.conserved),
            Fact.FREE_DIRECTION: self.free,
            Fact.LAW_SOLVED: solved,
            Fact.LAW_EXISTS: self.law_evidence,
            Fact.LAW_RULED_OUT: self.exact.rules_out_a_law,
            Fact.ESCAPES: self.escapes,
            Fact.SHORT_LIVED: self.escapes and self.lifetime()[0] < RARE * tests["burn_in"].max(),
            Fact.RUNS_AWAY: status == "diverges" or (status == "spreads" and not solved),
            Fact.SETTLES_LATER: is_weighed or self.law_evidence or lasts or status == "settled",
            Fact.WELLS_UNWEIGHED: self.has_uncrossed_wells and not is_weighed,
            Fact.STEPS_CHOSEN: "steps" in self.chosen,
            Fact.HORIZON_CHOSEN: "t_end" in self.chosen,
            Fact.STEADY: finding == "stationary",
            Fact.COLLAPSED: finding == "point",
            Fact.STARTS_DIFFER: finding == "starts_differ",
            Fact.TRAPPED: finding == "trapped",
            Fact.DEGENERATE: tests["degenerate"],
            Fact.LOSES_PATHS: self.loses_paths and not (finding == "stationary" and self.escapes),
            Fact.MISSES_FORCING: self.model.period
            and forcing_warning(self.model, tests.attrs["h"]),
            Fact.STEP_DEPENDENT: self.checks.get("change", 0) > tests["scale"] / 2,
        }
        return {fact for fact, is_so in holds.items() if is_so}

    def words(self) -> dict[str, object]:
        """The fields of a verdict's text."""
        source = "the Fokker–Planck equation" if self.exact.refusal is None else self.law_evidence
        source = SPLITTING if self.has_uncrossed_wells and self.wells.are_weighed else source
        open_keys = {"starts": "study.starts near where they should settle", "steps": "study.steps"}
        advice = [text for key, text in open_keys.items() if key in self.chosen]
        return {
            "advice": listed(["a longer study.t_end", *advice], "or"),
            "conserved": listed([each.text for each in self.conserved]),
            "free": listed(self.free),
            "source": source or "a smaller and longer pilot run",
            "classes": self.model.regimes and self.model.regimes.closed_classes,
            "pilot": self.scales and self.scales.reason,
            "wells": len(self.wells.wells),
        }

    def settled_part(self) -> dict[str, Any]:
        """The keys of a ``Verdict`` on what settles, where the whole state does not."""
        scales, own = self.scales, self.tests.get("own_burn_in")
        if not scales or scales.settling is None or own is None or self.loses_paths:
            return {}
        own = own[scales.settling].dropna("column")
        names = own["column"].values.tolist()
        part = {
            "variables": [name for name in self.model.variables if name in names],
            "observables": [k for k in self.model.observables if f"observable {k}" in names],
            "horizon": None if self.free or scales.status == "spreads" else scales.horizon,
        }
        keys = {"settled_part": part, "resolution": self.tests["resolution"]}
        return keys | {"burn_in": own.max()} if names else {}

    def correction(self) -> Literal["longer", "finer"] | None:
        """How to redo runs that fail, though the pilot that planned them saw its paths settle."""
        if not self.scales or self.scales.status not in ("settled", "point"):
            return None
        if self.has_uncrossed_wells:
            return None
        if self.loses_paths and not self.escapes:
            return "finer" if "steps" in self.chosen else None
        is_short = self.tests.attrs["finding"] not in SETTLED and "t_end" in self.chosen
        return "longer" if is_short else None


def judge(
    model: Model,
    tests: xr.Dataset,
    checks: xr.Dataset,
    exact: LawRecord,
    assumptions: Conditions | None,
    pilot: Pilot | None,
    chosen: list[str],
    wells: Wells | None = None,
) -> Attempt:
    """Give the verdict and the burn-in, or ask for the long runs to be redone.

    Args:
        tests: From ``assess_settling``.
        checks: From ``run_checks``.
        chosen: The settings that the pilot chose, and that may therefore be corrected.
    """
    scales = Scales.from_dict(pilot.scales) if pilot else None
    found = Evidence(model, tests, exact, checks, scales, chosen, assumptions, wells or Wells())
    name, text = decide(found.gather())
    keys: dict[str, Any] = {
        "stationary": name in SETTLED,
        "verdict": name,
        "verdict_text": (text := text.format(**found.words())),
        "law_evidence": found.law_evidence,
        "simulation_settled": found.finding in SETTLED and name in SETTLED,
        "method": tests.attrs["method"],
        "verdict_paths": tests.attrs["paths"] * tests.sizes["start"],
        "verdict_failed_paths": tests["failed"][:, -1].sum(),
        "burn_in": Refusal(Cause.NO_LAW, text),
        "correction": None if pilot and pilot.is_short else found.correction(),
    }
    rate = exact.relaxation_rate
    keys |= {} if rate is None else {"relaxation_rate": rate}
    keys |= {"conserved": [each.text for each in found.conserved]}
    keys |= {"wells": found.wells.wells} if found.has_uncrossed_wells else {}
    keys |= {"wells_caveat": found.wells.refusal} if found.wells.refusal else {}
    keys |= found.settled_part() if name in ("unsettled", "undecided") else {}
    if scales and scales.rotates:
        moved = sorted({i for each in rotations_of(model) for i in each.variables})
        variables = [model.row_names[i] for i in moved]
        keys["free_phase"] = {"variables": variables, "horizon": scales.horizon}
    keys |= {"period": model.period} if model.period else {}
    keys |= {"regime_shares": model.regimes.shares} if model.regimes else {}
    if found.escapes and name in ("metastable", "failed"):
        keys["lifetime"], keys["lifetime_error"] = found.lifetime()
        keys["lifetime_is_lower_bound"] = keys["lifetime_error"] is None
    if name in SETTLED and name != "point":
        keys["resolution"] = tests["resolution"]
        if keys["simulation_settled"]:
            keys["burn_in"] = tests["burn_in"].max()
        elif isinstance(rate, RelaxationRate) and rate.value:
            keys["burn_in"] = -np.log(tests["resolution"]) / rate.value
        elif found.has_uncrossed_wells and found.wells.are_weighed:
            time = found.wells.mixing_time
            text = f"Several times t = {time:.1g}, for paths to pass between the wells."
            keys["burn_in"] = Refusal(Cause.UNRESOLVED, text)
        elif scales and scales.settled and scales.forgetting_time > tests["time"][-1] / 2:
            text = f"At least about t = {scales.forgetting_time:.2g}, going by the pilot run."
            keys["burn_in"] = Refusal(Cause.UNRESOLVED, text)
        else:
            least = float(tests["time"][-1]) / 2
            keys["burn_in"] = Refusal(Cause.UNRESOLVED, f"It is over t = {least:.3g}.")
    if keys["simulation_settled"] or "settled_part" in keys:
        keys |= _test_before(tests["time"].values, keys["burn_in"])
    return Attempt(**keys)


def _test_before(times: Array, burn_in: Any) -> dict[str, float]:
    earlier = times[:0] if isinstance(burn_in, Refusal) else times[times < float(burn_in)]
    return {"burn_in_low": earlier[-1]} if len(earlier) else {}
