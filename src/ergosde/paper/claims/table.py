"""The rows of the claims table, and the results that they are judged from."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from ergosde.answers.claims import Claim, Claims

_MARKS = {"supported": "🟢", "not supported": "🔴", "inconclusive": "⚪"}


@dataclass(frozen=True)
class Study:
    """The results for one model."""

    summary: dict[str, Any]
    settling: xr.Dataset
    rates: xr.Dataset


def claim(
    key: str, statement: str, criterion: str, measured: str, holds: Any, **values: Any
) -> Claim:
    """One row. holds is None where the results cannot decide."""
    verdict = "inconclusive" if holds is None else "supported" if holds else "not supported"
    row = {"id": key, "statement": statement, "measured": measured, "criterion": criterion}
    return Claim.from_stored(row | {"verdict": verdict, "values": values})


def as_markdown(table: Claims) -> str:
    """Write a table of claims in Markdown."""
    lines = [
        f"# {table.title}",
        "",
        "Every verdict is computed from the results. A measurement can support a theorem on an",
        "example, but not prove it. Ranges in brackets are intervals, and ± is a standard error.",
        "",
        "| Statement | Measured | Criterion | Verdict |",
        "|---|---|---|---|",
    ]
    for row in table.claims:
        cells = [text.replace("|", r"\|") for text in (row.statement, row.measured, row.criterion)]
        lines.append(f"| {' | '.join(cells)} | {_MARKS[row.verdict]} {row.verdict} |")
    return "\n".join(lines) + "\n"
