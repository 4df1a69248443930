"""A line such as ``2 A -> B; k*A*(A - 1)/2``, as a net change and a rate."""

import re
from collections.abc import Sequence

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.tokens import normal_name

_ARROW = re.compile(r"-+>|=+>|[→⟶⇒]")
_BACKWARDS = re.compile(r"<[-=]|[←⟵↔⟷⇌⇋⇄⇆⇔]")
_NOTHING = {"", "0", "∅", "Ø", "ø", "⌀"}
_TERM = re.compile(r"(?:([0-9]{1,9})\s*[*×·]?\s*)?([^\W\d]\w*)\s*(?:\[([^\[\]]*)\])?")
_EXAMPLE = "as in '2 A -> B; k*A*(A - 1)/2'"


def parse_reaction(line: str, variables: Sequence[str]) -> tuple[dict[int, int], str]:
    """The net change of each variable that changes, by its number, and the text of the rate."""
    if not isinstance(line, str):
        raise ErgosdeError(f"A reaction is a line of text, {_EXAMPLE}, not {quote(line)}.")
    scheme, _, rate = (part.strip() for part in line.partition(";"))
    name = f"The reaction {quote(line)}"
    if _BACKWARDS.search(scheme):
        raise ErgosdeError(
            f"{name} has an arrow that points back. Write each direction as a reaction of its own, "
            "with its own rate, since each adds noise: 'A -> B; k1*A' and 'B -> A; k2*B'."
        )
    if len(sides := _ARROW.split(scheme)) != 2:
        raise ErgosdeError(f"{name} needs exactly one arrow, and then its rate, {_EXAMPLE}.")
    if not (rate := rate.removesuffix(";").strip()) or ";" in rate:
        raise ErgosdeError(
            f"{name} needs one rate, after a semicolon, {_EXAMPLE}. The rate is the whole "
            "propensity, and not only its constant."
        )
    numbers = {_spelling(variable): i for i, variable in enumerate(variables)}
    change: dict[int, int] = {}
    for sign, side in zip((-1, 1), map(str.strip, sides), strict=True):
        if side in _NOTHING and side not in numbers:
            continue
        for term in map(str.strip, re.split(r"\+(?![^\[\]]*\])", side)):
            if not (match := _TERM.fullmatch(term)):
                raise ErgosdeError(
                    f"{name} has the term {quote(term)}. Each term is a species, which may follow "
                    f"a whole number, and terms are joined by +, {_EXAMPLE}."
                )
            count, species = int(match[1] or 1), _spelling(term[match.start(2) :])
            if species not in numbers and re.search(r"[^\d\s,]", match[3] or ""):
                raise ErgosdeError(
                    f"{name} has the species {quote(species)}. Name each site by its number, as "
                    f"in {match[2]}[0], and write a reaction for each."
                )
            if species not in numbers:
                raise ErgosdeError(
                    f"{name} has the species {quote(species)}, which is not a variable."
                    f"{suggest(species, variables)} Add it to the variables or, if its amount is "
                    "fixed, name it only in the rate."
                )
            change[numbers[species]] = change.get(numbers[species], 0) + sign * count
    if not any(change.values()):
        raise ErgosdeError(f"{name} changes nothing. Correct its two sides, or leave it out.")
    return {i: count for i, count in sorted(change.items()) if count}, rate


def _spelling(species: str) -> str:
    return normal_name("".join(species.split()))
