"""The table from evidence to verdict."""

from collections.abc import Set
from dataclasses import dataclass
from enum import Enum, auto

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
    "{advice}.",
}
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


class Fact(Enum):
    """What a verdict may rest on. ``evidence.gather`` says when each holds."""

    # From the formulas, and from the laws.
    FORCED = auto()
    """The coefficients have a period."""
    REDUCIBLE = auto()
    """The chain of regimes has several closed classes."""
    NEEDS_A_START = auto()
    """A quantity is conserved, and the user gave no start to fix its value."""
    LEVELS_DIFFER = auto()
    """A quantity is conserved, and the starts give it different values."""
    FREE_DIRECTION = auto()
    """The paths do not settle, and a shift of some unbounded variables changes no coefficient."""
    LAW_SOLVED = auto()
    """The Fokker–Planck solver found a law, if only the survivors'."""
    LAW_EXISTS = auto()
    """That law loses no mass, or the theorems prove that there is one."""
    LAW_RULED_OUT = auto()
    """The solver showed that there is no single law with a density."""
    ESCAPES = auto()
    """The SDE itself loses paths, and not only the scheme."""
    SHORT_LIVED = auto()
    """It does so within a few burn-ins."""
    WELLS_UNWEIGHED = auto()
    """There are wells that the ensembles do not cross, and splitting did not weigh them."""
    # From the pilot.
    RUNS_AWAY = auto()
    """Its paths spread without bound, or grow from far starts."""
    SETTLES_LATER = auto()
    """A law, or the pilot's longer run, shows that the paths would settle in the end."""
    STEPS_CHOSEN = auto()
    HORIZON_CHOSEN = auto()
    """The study answers for these settings, since the user did not give them."""
    # From the long runs. At most one of the first four holds, and none if the paths still change.
    STEADY = auto()
    """The survivors from every start have one law throughout the second half of the run."""
    COLLAPSED = auto()
    STARTS_DIFFER = auto()
    TRAPPED = auto()
    """They are steady, but differ from the scheme's computed law, or have missed a well."""
    DEGENERATE = auto()
    """Some direction has shrunk to a point."""
    LOSES_PATHS = auto()
    """Over 1% of a start's paths are lost, and not as a steady escape."""
    STEP_DEPENDENT = auto()
    """A much finer step moves the law by over half of its spread."""
    MISSES_FORCING = auto()
    """The step is longer than a pulse or a wave of the forcing."""


@dataclass(frozen=True)
class Row:
    verdict: str
    holds: Set[Fact]
    fails: Set[Fact] = frozenset()
    text: str = ""
    """In place of the verdict's usual words. The evidence fills in its fields."""

    def applies(self, facts: Set[Fact]) -> bool:
        return self.holds <= facts and self.fails.isdisjoint(facts)


F = Fact
TABLE = [
    Row(
        "starts_differ",
        {F.REDUCIBLE},
        text="The chain of regimes is reducible: it never leaves any of {classes}. So there are "
        "several long-run laws, and the first regime decides which one a path sees.",
    ),
    Row(
        "undecided",
        {F.NEEDS_A_START},
        text="The model conserves {conserved}, so where it settles depends on where it starts. "
        "Give study.starts.",
    ),
    Row(
        "starts_differ",
        {F.LEVELS_DIFFER},
        text="The model conserves {conserved}, and the starts are not on one level set. Each level "
        "set has a law of its own, so study them one at a time.",
    ),
    Row(
        "unsettled",
        {F.FREE_DIRECTION},
        {F.LOSES_PATHS},
        "The whole state has no invariant law: nothing holds it along a shift of {free}, which "
        "changes no coefficient.",
    ),
    Row(
        "unsettled",
        {F.RUNS_AWAY},
        {F.LAW_RULED_OUT},
        "There is no invariant law that attracts every start. {pilot}",
    ),
    Row(
        "stationary",
        {F.LOSES_PATHS, F.LAW_EXISTS, F.STEPS_CHOSEN},
        text="The SDE has an invariant law, though the scheme loses paths from it.",
    ),
    Row("failed", {F.LOSES_PATHS}),
    Row("point", {F.COLLAPSED}, {F.LAW_SOLVED}),
    Row("no_law", {F.STEADY, F.LAW_RULED_OUT}, {F.ESCAPES, F.DEGENERATE}),
    Row("undecided", {F.STEADY, F.STEP_DEPENDENT, F.STEPS_CHOSEN}),
    Row(
        "undecided",
        {F.STEADY, F.STEP_DEPENDENT, F.MISSES_FORCING},
        text="The steps are too long to follow the forcing. Give shorter ones, or none.",
    ),
    Row("step_dependent", {F.STEADY, F.STEP_DEPENDENT}),
    Row("failed", {F.STEADY, F.SHORT_LIVED}),
    Row("stationary", {F.STEADY}),
    Row(
        "undecided",
        {F.WELLS_UNWEIGHED, F.HORIZON_CHOSEN},
        {F.LAW_EXISTS, F.LAW_RULED_OUT},
        "There are {wells} wells that no path crosses, and their weights were not found.",
    ),
    Row(
        "stationary",
        {F.HORIZON_CHOSEN, F.SETTLES_LATER},
        {F.LAW_RULED_OUT},
        "It settles into one law, by {source}, but too slowly for the study's own ensembles to "
        "show it.",
    ),
    Row("undecided", {F.HORIZON_CHOSEN}, {F.LAW_RULED_OUT}),
    Row("starts_differ", {F.STARTS_DIFFER}),
    Row("trapped", {F.TRAPPED}),
    Row("unsettled", set()),
]
"""The first row that applies decides. A scheme can settle where the SDE does not, and a run can be
too short for an SDE that does."""
_KINDS_OF_STATIONARY = {F.ESCAPES: "metastable", F.FORCED: "periodic"}


def decide(facts: Set[Fact]) -> tuple[str, str]:
    """The verdict, and its words with fields for the evidence to fill in."""
    row = next(row for row in TABLE if row.applies(facts))
    name = row.verdict
    if name == "stationary":
        name = next((kind for fact, kind in _KINDS_OF_STATIONARY.items() if fact in facts), name)
    if F.LAW_EXISTS in facts and name in _DESPITE_A_LAW:
        return name, f"The SDE has an invariant law, by {{source}}, but {_DESPITE_A_LAW[name]}"
    return name, row.text or VERDICTS[name]
