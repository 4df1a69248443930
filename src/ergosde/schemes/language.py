"""A scheme's lines as text → terms. No part of the text is ever executed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

from ergosde.errors import InvalidSetting, quote, suggest
from ergosde.schemes import terms
from ergosde.schemes.terms import ONE, ZERO, Term, TermError, combined, number, split
from ergosde.tokens import LOWERED, is_name, normal_name, tokenize

MAX_LINES, MAX_LENGTH, MAX_DEPTH = 32, 500, 60
MAX_SOLVES, MAX_FIELDS = 6, 24
"""In the step, and again in the output. Each puts a copy of the model's formulas into the code."""
GIVEN = {
    name: Term("name", shape=shape, name=name)  # type: ignore[arg-type]
    for name, shape in {
        "x": "state",
        "t": "scalar",
        "h": "scalar",
        "dW": "noise",
        "dZ": "noise",
    }.items()
} | {"pi": number(math.pi)}
_TAKEN = {*GIVEN, *terms.FIELDS, *terms.FUNCTIONS}


@dataclass(frozen=True)
class Solve:
    """The rest of a line y = b + weight*f(scale*y + shift, t + stage*h)."""

    weight: Term
    scale: Term
    shift: Term
    stage: float
    theta: float
    """The size of weight*scale over h, or 1 if that is not a constant."""


@dataclass(frozen=True)
class Line:
    name: str
    value: Term
    """b, if the line is solved."""
    solve: Solve | None
    whole: Term
    """The right-hand side as it was written."""


def parse_parameters(texts: Mapping[str, str]) -> dict[str, Term]:
    """Each may use those before it."""
    found: dict[str, Term] = {}
    for key, text in texts.items():
        try:
            name = _new_name(key, found)
            found[name] = _Parser(text, found | {"pi": GIVEN["pi"]}).parse()
        except TermError as error:
            raise InvalidSetting(
                ("parameters", key), f"cannot read {quote(text)}: {error}"
            ) from None
        if found[name].kind != "number":
            raise InvalidSetting(("parameters", key), f"{quote(text)} is not a number.")
    return found


def parse_lines(key: str, texts: Sequence[str], known: Mapping[str, Term]) -> tuple[Line, ...]:
    """The lines of a "step" or an "output", which may use the known names too."""
    if len(texts) > MAX_LINES:
        raise InvalidSetting((key,), f"it has {len(texts)} lines, and the limit is {MAX_LINES}.")
    names, lines = {**GIVEN, **known}, list[Line]()
    for i, text in enumerate(texts):
        try:
            lines.append(line := _line(text, names))
            _check(key, lines, is_last=i == len(texts) - 1)
        except TermError as error:
            raise InvalidSetting((key, i), f"cannot read {quote(text)}: {error}") from None
        is_constant = line.whole.kind == "number"
        named = Term("name", shape=line.whole.shape, name=line.name)
        names[line.name] = line.whole if is_constant else named
    return tuple(lines)


def _check(key: str, lines: list[Line], is_last: bool) -> None:
    result, line = "next" if key == "step" else "sample", lines[-1]
    if (line.name == result) != is_last:
        raise TermError(f"the last line of the {key}, and no other, must be {result} = ….")
    if is_last and line.whole.shape != "state":
        raise TermError(f"{result} must be a vector like x.")
    fields = {part for each in lines for part in each.whole.parts if part.kind in terms.FIELDS}
    if len(fields) > MAX_FIELDS or sum(bool(each.solve) for each in lines) > MAX_SOLVES:
        raise TermError(f"the limits are {MAX_FIELDS} uses of f and g, and {MAX_SOLVES} solves.")
    if key == "output" and any(field.value for field in fields):
        raise TermError("an output takes f and g at the time t.")


def _new_name(text: str, names: Mapping[str, Term]) -> str:
    if not is_name(text):
        raise TermError("it must start with a name and =, as in y = x + h*f(x).")
    if (name := normal_name(text)) in names or name in _TAKEN:
        raise TermError(f"{quote(name)} has a meaning already. Choose another name.")
    return name


def _line(text: str, names: Mapping[str, Term]) -> Line:
    head, _, rest = text.partition("=")
    own = Term("name", shape="state", name=_new_name(head, names))
    whole = _Parser(rest, {**names, own.name: own}).parse()
    if own not in whole.parts:
        return Line(own.name, whole, None, whole)
    calls = {part for part in whole.parts if part.kind == "f" and own in part.parts}
    outer = split(whole, call := calls.pop()) if len(calls) == 1 else None
    inner = outer and split(call.arguments[0], own)
    if not (outer and inner) or any(own in each.parts for each in (*outer, *inner)):
        raise TermError(
            f"{own.name} may stand on the right only inside one f, as in {own.name} = b + "
            f"c*f({own.name} + a), with a scalar c."
        )
    if inner[1] == ZERO:
        raise TermError(f"{own.name} cancels inside f.")
    parts = split(combined("*", outer[1], inner[1]), GIVEN["h"])
    theta = abs(parts[1].value) if parts and parts[1].kind == "number" else 1.0
    return Line(own.name, outer[0], Solve(outer[1], inner[1], inner[0], call.value, theta), whole)


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Term]) -> None:
        if len(text) > MAX_LENGTH:
            raise TermError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH}.")
        self.names, self.tokens, self.depth = names, tokenize(text)[::-1], 0

    def take(self, *texts: str) -> str | None:
        return self.tokens.pop().text if self.tokens[-1].text in texts else None

    def unexpected(self) -> NoReturn:
        if (token := self.tokens[-1]).kind == "end":
            raise TermError("it ends too early, or a closing bracket is missing.")
        hint = " A product needs its *." * (token.kind in ("name", "number") or token.text == "(")
        raise TermError(f"unexpected {quote(token.text)}.{hint}")

    def parse(self) -> Term:
        term = self.comparison()
        return term if self.tokens[-1].kind == "end" else self.unexpected()

    def join(self, kind: str, *arguments: Term) -> Term:
        term = combined(kind, *arguments)
        if term.depth > MAX_DEPTH:
            raise TermError(f"it has more than {MAX_DEPTH} operations in a row. Name a stage.")
        return term

    def comparison(self) -> Term:
        term = self.sum()
        return (
            self.join(sign, term, self.sum()) if (sign := self.take(*terms.COMPARISONS)) else term
        )

    def sum(self) -> Term:
        term = self.product()
        while sign := self.take("+", "-"):
            term = self.join(sign, term, self.product())
        return term

    def product(self) -> Term:
        term = self.signed()
        while sign := self.take("*", "/"):
            term = self.join(sign, term, self.signed())
        return term

    def signed(self) -> Term:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise TermError(f"it is nested more than {MAX_DEPTH} levels deep.")
        if sign := self.take("+", "-"):
            term = self.join("*", number(-1) if sign == "-" else ONE, self.signed())
        else:
            term = self.atom()
            if self.tokens[-1].kind == "raised":
                power = _Parser(self.tokens.pop().text.translate(LOWERED), {}).parse()
                term = self.join("pow", term, power)
            elif self.take("^", "**"):
                term = self.join("pow", term, self.signed())
        self.depth -= 1
        return term

    def atom(self) -> Term:
        if self.take("("):
            term = self.comparison()
            return term if self.take(")") else self.unexpected()
        if self.tokens[-1].kind not in ("number", "name"):
            self.unexpected()
        if (token := self.tokens.pop()).kind == "number":
            return number(float(token.text))
        if (name := normal_name(token.text)) in self.names:
            return self.names[name]
        if name not in terms.FIELDS and name not in terms.FUNCTIONS:
            hint = " The step is h." if name == "dt" else suggest(name, [*self.names, *_TAKEN])
            raise TermError(f"{quote(name)} is not defined above this line.{hint}")
        if not self.take("("):
            raise TermError(f"{name} is a function. Write {name}(…).")
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        if not self.take(")"):
            self.unexpected()
        if name in terms.FIELDS:
            return _field(name, *arguments)
        if len(arguments) != (count := terms.ARGUMENTS.get(name, 1)):
            raise TermError(f"{name} takes {count} argument(s).")
        return self.join(name, *arguments)


def _field(name: str, state: Term, time: Term = GIVEN["t"], *more: Term) -> Term:
    if more or state.shape not in ("state", "noise"):
        raise TermError(f"{name} takes a vector like x, and perhaps a time: {name}(x, t + h).")
    offset, factor = split(time, GIVEN["t"]) or (ZERO, ZERO)
    rest, stage = split(offset, GIVEN["h"]) or (ONE, ZERO)
    if (factor, rest, stage.kind) != (ONE, ZERO, "number") or not 0 <= stage.value <= 1:
        raise TermError(f"the time in {name} must be t + c*h, with a constant c from 0 to 1.")
    return Term(name, (state,), terms.FIELDS[name], stage.value)
