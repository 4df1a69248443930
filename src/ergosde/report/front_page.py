"""The answers as the first page of Snakemake's report."""

import re
from collections.abc import Sequence

from ergosde.answers.claims import Claims
from ergosde.answers.summary import Summary
from ergosde.report.answers import answers


def _text(text: str) -> str:
    """reStructuredText in which no character of text has a meaning."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return "\\ " + re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", printable.strip())


def _heading(text: str, rule: str) -> list[str]:
    return [text, rule * 2 * len(text), ""]


def front_page(summaries: Sequence[Summary], tables: Sequence[Claims] = ()) -> str:
    """Write the answers, and any claims, as reStructuredText."""
    lines = []
    for summary in summaries:
        lines += _heading(_text(summary.name), "=")
        for question, sentences in answers(summary).items():
            lines += [f"**{question}**", "", *(f"- {_text(line)}" for line in sentences), ""]
        lines += ["**The model**", "", "::", ""]
        lines += [f"  {line}" for line in summary.assumptions.equations] + [""]
    for table in tables:
        lines += [*_heading(table.title, "="), f"{table.tally}.", ""]
        lines += [
            f"- **{row.verdict}**: {_text(row.statement)} {_text(row.measured)}."
            for row in table.claims
        ]
        lines.append("")
    return "\n".join(lines) + "\n"
