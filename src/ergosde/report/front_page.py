"""The answers as the first page of Snakemake's report."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ergosde.report.answers import answers


def _text(text: str) -> str:
    """reStructuredText in which no character of text has a meaning."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return "\\ " + re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", printable.strip())


def _heading(text: str, rule: str) -> list[str]:
    return [text, rule * 2 * len(text), ""]


def front_page(summaries: Iterable[dict[str, Any]], tables: dict[str, Any]) -> str:
    lines = []
    for summary in summaries:
        lines += _heading(_text(summary["name"]), "=")
        for question, sentences in answers(summary).items():
            lines += [f"**{question}**", "", *(f"- {_text(line)}" for line in sentences), ""]
        lines += ["**The model**", "", "::", ""]
        lines += [f"  {line}" for line in summary["assumptions"]["equations"]] + [""]
    for title, table in tables.items():
        counts = Counter(row["verdict"] for row in table["claims"])
        lines += _heading(title, "=")
        lines += [", ".join(f"{n} {verdict}" for verdict, n in counts.items()) + ".", ""]
        lines += [
            f"- **{row['verdict']}**: {_text(row['statement'])} {_text(row['measured'])}."
            for row in table["claims"]
        ]
        lines.append("")
    return "\n".join(lines) + "\n"
