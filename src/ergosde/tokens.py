"""The words of a formula, and what can be told from them without parsing."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import NamedTuple

from ergosde.errors import InvalidSetting

_TYPOGRAPHY = str.maketrans("−–—‐‑×·⋅∗÷∕ˆ", "-----****//^", "\u200b\u2060\ufeff")
_COMPARISONS = str.maketrans({"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="})
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
LOWERED = str.maketrans(_RAISED, "0123456789+-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<raised>[{_RAISED}]+)"
    rf"|(?P<name>[^\W\d¼-¾{_RAISED}][^\W¼-¾{_RAISED}]*)"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def tokenize(text: str) -> list[Token]:
    """The tokens of text, and a last one of the kind "end"."""
    plain = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).translate(_COMPARISONS)
    tokens = [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(plain)]
    return [*tokens, Token("end", "", len(plain))]


def normal_name(text: str) -> str:
    """One spelling for names that look alike, such as x₁ and x1, or the two Greek mus."""
    return unicodedata.normalize("NFKC", text.strip())


def is_name(text: str) -> bool:
    match = _TOKEN.fullmatch(text.strip())
    return match is not None and match.lastgroup == "name" and normal_name(text).isidentifier()


class Declared(NamedTuple):
    """A name as it is declared: x, an array u[i, j], or a function S(v)."""

    name: str
    bracket: str = ""
    arguments: tuple[str, ...] = ()

    def __str__(self) -> str:
        closing = {"[": "]", "(": ")", "": ""}[self.bracket]
        return f"{self.name}{self.bracket}{', '.join(self.arguments)}{closing}"


def declared(text: str) -> Declared:
    """The parts of a declaration. Text of any other form is all name."""
    if not (match := re.fullmatch(r"([^\[(]+)(?:(\[)(.*)\]|(\()(.*)\))", text.strip())):
        return Declared(normal_name(text))
    arguments = (match[3] if match[2] else match[5]).split(",")
    return Declared(normal_name(match[1]), match[2] or match[4], tuple(map(normal_name, arguments)))


def arguments_of(text: str) -> tuple[str, list[str]]:
    """The name and the arguments of a call. Text of any other form has no name."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)):
        return "", []
    arguments, depth = [""], 0
    for character in match[2]:
        depth += (character in "([") - (character in ")]")
        arguments[-1:] = (
            [arguments[-1], ""] if character == "," and not depth else [arguments[-1] + character]
        )
    return match[1], arguments


def site_names(variables: Iterable[str], counts: Mapping[str, int]) -> list[str]:
    """The name of each variable in the state, such as u[7]."""
    return [
        str(each._replace(arguments=tuple(map(str, site))))
        for each in map(declared, variables)
        for site in product(*(range(counts[index]) for index in each.arguments))
    ]


def names_in(text: str) -> list[str]:
    """Each use of a name, in order."""
    return [normal_name(token.text) for token in tokenize(text) if token.kind == "name"]


def in_order_of_use(
    uses: Mapping[str, list[str]], keys: Mapping[str, tuple[str, ...]]
) -> list[str]:
    """The names, each after those that it uses. keys says where each stands in the file."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
    shown = cycle if len(cycle) <= 12 else [*cycle[:9], "…", *cycle[-2:]]
    raise InvalidSetting(keys[cycle[0]], f"it depends on itself: {' → '.join(shown)}.")


def without_delays(text: str, variables: Container[str]) -> str:
    """A valid formula with each x(t - tau) shortened to x."""
    kept: list[str] = []
    depth = 0
    for token in tokenize(text):
        follows_variable = kept and (kept[-1] == "]" or normal_name(kept[-1]) in variables)
        if depth or (token.text == "(" and follows_variable):
            depth += (token.text == "(") - (token.text == ")")
        else:
            kept.append(token.text)
    return "".join(kept)
