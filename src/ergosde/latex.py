"""Any text as ASCII that pdflatex prints with no package, and in which it finds no command."""

import re
import unicodedata
from itertools import groupby

_MATH = {
    "<": "<", ">": ">", "|": "|", "\\": r"\backslash", "−": "-", "±": r"\pm", "×": r"\times",
    "·": r"\cdot", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "∞": r"\infty",
    "→": r"\to", "√": r"\surd", "°": r"^\circ", "′": "'", "ο": "o", "{": r"\{", "}": r"\}",
}  # fmt: skip
_SIGNS = {sign: f"${code}$" for sign, code in _MATH.items()} | {
    **{sign: "\\" + sign for sign in "#%&_"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # After \\ or ?, these would be options.
    "$": r"{\char36}", "^": r"\^{}", "~": r"\~{}", '"': "''", "–": "{--}", "—": "{---}",
    "‘": "{`}", "’": "'", "“": "{``}", "”": "''", "…": r"\dots{}", "⁄": "/", "ß": r"\ss{}",
    "†": r"$\dagger$", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
                    "`'^~=u.\"rHvc", strict=True))  # fmt: skip


def escaped(text: str) -> str:
    """A sign that LaTeX's own fonts lack is written as its code point, such as U+4E2D."""
    parts = []
    letters = unicodedata.normalize("NFC", text)
    for kind, run in groupby(letters, lambda c: unicodedata.decomposition(c).partition(" ")[0]):
        if place := {"<sub>": "_", "<super>": "^"}.get(kind):
            inner = escaped(unicodedata.normalize("NFKC", "".join(run)))
            is_number = re.fullmatch(r"(\$-\$|[\d+])+", inner)
            inner = inner.replace("$", "") if is_number else rf"\mbox{{\scriptsize {inner}}}"
            parts.append(f"${{}}{place}{{{inner}}}$")
        else:
            parts += map(_sign, run)
    return "".join(parts)


def _sign(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    if sign.isspace() or (sign.isascii() and sign.isprintable()):
        return " " if sign.isspace() else "-{}" if sign == "-" else sign
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(sign, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= sign <= "ω" or sign in "ΓΔΘΛΞΠΣΥΦΨΩ":
            return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    plain = unicodedata.normalize("NFKD", sign)
    if plain[0].isascii() and plain[0].isalpha() and plain[1:] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1:]]}{{{plain[0]}}}"
    if plain != sign and not any(map(unicodedata.combining, plain)):
        return "".join(map(_sign, plain))
    return f"U+{ord(sign):04X}"
