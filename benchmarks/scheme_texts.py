"""Schemes that bytes choose from the language's grammar, for the fuzzer and for the tests."""

import re

from ergosde.schemes.terms import ARGUMENTS, COMPARISONS, FIELDS, FUNCTIONS

# S is a scalar, V a vector like x, N one like dW, M a matrix, T a time and C a constant. The first
# choice of each has no capital, so that a scheme ends when its bytes do.
GRAMMAR = {
    "C": ["0.5", "2", "pi", "1e-3", "(C + C)", "C*C", "C/3", "(C)²", "sqrt(abs(C))", "(-C)"],
    "S": [
        *["h", "t", "C", "norm(V)", "norm(N)", "norm(M)", "(S + S)", "S*S", "S/(1 + abs(S))"],
        *(f"(S {sign} S)" for sign in COMPARISONS),
        *(f"{name}(h{', S' * (ARGUMENTS.get(name, 1) - 1)})" for name in FUNCTIONS),
    ],
    "V": [
        *["x", "f(V)", "f(V, T)", "(M*N)", "S*V", "(V + V)", "(V - S)", "V*V", "(V)^2", "(-V)"],
        *["milstein(V)", "levy(V, T)", "V/(1 + norm(V))", "where(V > S, V, S)", "min(S, V)"],
        *(f"{name}(V)" for name in FUNCTIONS if name not in (*ARGUMENTS, "norm")),
    ],
    "N": ["dW", "dZ", "(N + N)", "(S*N)", "sign(N)", "max(N, S)", "(N*N)"],
    "M": ["g(x)", "g(V)", "g(V, T)", "Lg(V)", "(S*M)", "(M + M)", "(M/(1 + h))", "tanh(M)"],
    "T": ["t", "t + h", "t + h/2", "0.25*h + t", "t + (1 - 1/3)*h"],
}
SOLVES = ["V + h*f(@)", "V + h*f(@, T)/2", "h*f((@ + V)/2, T) + V", "V - S*(V - h*f(V + @))"]
PIECES = [*"xthyfg01()+-*/^,.=# ²⁻\n\t:[]{}'\"&!|", "**", "1e308", "1e-308", "dW", "dZ", "- "]
PIECES += ["next", "sample", "theta", "(" * 70, "+x" * 70, "step:", "null", "*a", "&a ", "\\ud800"]
PIECES += [*COMPARISONS, *(f"{name}(" for name in FIELDS | FUNCTIONS)]


class Writer:
    """Each choice takes one byte, and is the first on offer once there are none."""

    def __init__(self, data: bytes, pieces: list[str] = PIECES) -> None:
        self.left, self.pieces = list(data[::-1]), pieces

    def pick(self, choices):
        return choices[self.left.pop() % len(choices) if self.left else 0]

    def expand(self, text: str, grammar: dict[str, list[str]], depth: int = 3) -> str:
        def chosen(match: re.Match) -> str:
            choices = grammar[match[0]]
            return self.expand(self.pick(choices), grammar, depth - 1) if depth else choices[0]

        return re.sub(r"\b[CSVNMT]\b", chosen, text)

    def lines(self, result: str, grammar: dict[str, list[str]]) -> list[str]:
        lines = []
        for name in [*(f"y{i}" for i in range(self.pick([0, 1, 2, 3]))), result]:
            kind = "V" if name == result else self.pick("VVSNM")
            form = self.pick([kind, kind, self.pick(SOLVES)]) if kind == "V" else kind
            lines.append(f"{name} = {self.expand(form, grammar).replace('@', name)}")
            grammar = grammar | {kind: [*grammar[kind], name, name, name]}
        return lines

    def keys(self) -> dict:
        """The keys of a valid scheme, which need not be consistent with any SDE."""
        keys = {"parameters": {"a": self.expand("C", GRAMMAR)}, "confined": self.pick([0, 1]) == 1}
        grammar = GRAMMAR | {"C": [*GRAMMAR["C"], "a", "a"]}
        keys["step"] = self.lines("next", grammar)
        if self.pick([False, False, True]):
            keys["output"] = self.lines("sample", grammar | {"T": ["t"]})
        return keys

    def damaged(self, text: str) -> str:
        """The text with a few of its words replaced, doubled, dropped or joined by others."""
        words = re.findall(r"\w+|\W", text)
        for _ in range(self.pick([0, 1, 1, 2, 4, 8])):
            at = (self.pick(range(256)) + 256 * self.pick(range(4))) % len(words)
            piece = self.pick([self.pick(self.pieces)] * 7 + [chr(37 * self.pick(range(256)))])
            words[at] = self.pick([piece, words[at] + piece, "", 2 * words[at], self.pick(words)])
        return "".join(words)
