"""A sweep and a threshold, in words."""

from collections.abc import Iterator

from ergosde.answers.base import Refusal
from ergosde.answers.summary import Change, Summary
from ergosde.model.checks import point_text
from ergosde.report.tables import Table

_METHODS = {
    "growth": "This is where paths begin to grow, with a margin for the step's error.",
    "verdicts": "This is from brief studies, each confirmed at a finer step and a longer horizon. "
    "Close to a limit both may be wrong.",
}


def sweep_rows(table: Table) -> Iterator[str]:
    k = table.header.index("Verdict", 1)
    for row in table.rows:
        cells = list(zip(table.header, row, strict=True))
        rest = "".join(f"; {name} {cell}" for name, cell in cells[k + 1 :] if cell != "–")
        yield f"{', '.join(map(' = '.join, cells[:k]))}: {row[k]}{rest}"
    yield table.note


def _sentence(subject: str, change: Change) -> str:
    below, above = (state.replace("_", " ") for state in (change.below, change.above))
    return (
        f"{subject} changes from {below} to {above} between {change.parameter} = "
        f"{change.low:.10g} and {change.high:.10g}."
    )


def on_the_sweep(summary: Summary) -> Iterator[str]:
    """In a grid, a quantity is followed along the second parameter only if the first shows none."""
    found = summary.sweep_changes
    first = [each for each in found if each.parameter == summary.sweep[0].parameter]
    told = {each.quantity for each in first}
    for change in first + [each for each in found if each.quantity not in told]:
        lead = f"With {point_text(change.at)}, the" if change.at else "The"
        count = "number of " * change.quantity.startswith("peaks")
        yield _sentence(f"{lead} {count}{change.quantity}", change)
    if any(row.peaks_from == "samples" for row in summary.sweep):
        yield (
            "Where no law was computed, a peak counts only if it stands out of the samples' noise. "
            "So there may be more."
        )


def on_the_threshold(summary: Summary) -> Iterator[str]:
    if isinstance(found := summary.threshold, Refusal):
        yield f"No threshold was found. {found.reason}"
    elif found:
        yield f"{_sentence('Threshold: the verdict', found)} {_METHODS[found.method]}"
