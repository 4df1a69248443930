"""The report: one HTML file that needs no network and no script."""

from base64 import b64encode
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from ergosde._version import __version__
from ergosde.model.sde import Model
from ergosde.plots import NOTE_MARK
from ergosde.plots.catalogue import LAW, SETTLES, SWEEP
from ergosde.report.answers import Summary, answers, headline
from ergosde.report.tables import moments_table, settings_table, steps_table, sweep_table


@cache
def _macros() -> Any:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template("page.html").module


def _figures(entries: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Those that show something. A PNG's header holds its width, in bytes 16 to 19."""
    return [
        {**entry, "data": b64encode(png).decode(), "width": int.from_bytes(png[16:20])}
        for entry in entries
        if NOTE_MARK.encode() not in (png := entry["image"])
    ]


def _study(model: Model, summary: Summary, figures: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    shown, found = _figures(figures), answers(summary, tabulated=True)
    lead = found.pop(SETTLES)
    order = dict.fromkeys([LAW, SETTLES, *found, *(figure["question"] for figure in shown)])
    found[SETTLES] = lead[1:]
    parts = [
        {
            "question": question,
            "lines": found.get(question, []),
            "figures": [figure for figure in shown if figure["question"] == question],
        }
        for question in order
    ]
    return {
        "name": summary["name"],
        # Model.latex escapes the user's names, which hold only letters, digits and _ anyway.
        "equations": [Markup(convert(line, display="block")) for line in model.latex()],
        "as_text": "\n".join(model.equations()),
        "stratonovich": model.calculus == "stratonovich",
        "verdict": summary["verdict"],
        "headline": headline(summary),
        "settles": summary["stationary"],
        "verdict_text": summary["verdict_text"],
        "parts": [part for part in parts if part["lines"] or part["figures"]],
        "law_question": LAW,
        "moments": moments_table(summary),
        "sweep_question": SWEEP,
        "sweep": sweep_table(summary),
        "steps": steps_table(summary),
        "settings": settings_table(summary),
    }


def _chapter(title: str, text: str, figures: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    counts = Counter(row["verdict"] for row in table["claims"])
    tally = ", ".join(f"{n} {verdict}" for verdict, n in counts.items())
    found = {"figures": _figures(figures), "claims": table["claims"], "tally": tally}
    return {"title": title, "text": text} | found


def render(studies: Sequence[Mapping[str, Any]], chapters: Sequence[Mapping[str, Any]] = ()) -> str:
    """The whole page.

    Args:
        studies: Each with its ``model``, ``summary`` and ``figures`` (see ``Plot.entry``).
        chapters: Each with a ``title``, a ``text``, ``figures`` and a ``table`` of claims.
    """
    content = [_study(**study) for study in studies], [_chapter(**each) for each in chapters]
    return str(_macros().page(*content, __version__))


def render_answers(model: Model, summary: Summary) -> str:
    """One study without its figures, for a notebook."""
    return str(_macros().fragment(_study(model, summary, [])))
