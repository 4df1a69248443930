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


def front_page(summaries: Iterable[dict[str, Any]], tables: list[dict[str, Any]]) -> str:
    lines, claims = [], [row for table in tables for row in table["claims"]]
    for summary in summaries:
        lines += _heading(_text(summary["name"]), "=")
        for question, sentences in answers(summary).items():
            lines += [f"**{question}**", "", *(f"- {_text(line)}" for line in sentences), ""]
        lines += ["**The model**", "", "::", ""]
        lines += [f"  {line}" for line in summary["assumptions"]["equations"]] + [""]
    if claims:
        counts = Counter(row["verdict"] for row in claims)
        lines += _heading("The claims of Liu, Mao and Wu", "=")
        lines += [", ".join(f"{n} {verdict}" for verdict, n in counts.items()) + ".", ""]
        for row in claims:
            lines.append(
                f"- **{row['verdict']}**: {_text(row['statement'])} {_text(row['measured'])}."
            )
    return "\n".join(lines) + "\n"
