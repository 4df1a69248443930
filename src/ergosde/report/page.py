"""The report: one HTML file that needs no network and no script."""

import re
from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from ergosde.answers.claims import Claims
from ergosde.answers.first import FirstAnswer
from ergosde.answers.summary import Provenance, Summary
from ergosde.graph.results import Image
from ergosde.model.sde import Model
from ergosde.plots import FUNCTION_MARK, NOTE_MARK
from ergosde.plots.catalogue import FIGURES, LAW, SETTLES, SWEEP, Plot
from ergosde.provenance import provenance
from ergosde.report.answers import answers, headline
from ergosde.report.tables import moments_table, settings_table, steps_table, sweep_table


@cache
def _macros() -> Any:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template("page.html").module


def _figures(images: Sequence[Image]) -> list[dict[str, Any]]:
    """Those that show something. A PNG's header holds its width, in bytes 16 to 19."""
    return [
        {
            "question": FIGURES[image.name].question if image.name in FIGURES else "",
            "caption": Plot(function.decode()).caption,
            "data": b64encode(image.png).decode(),
            "width": int.from_bytes(image.png[16:20]),
        }
        for image in images
        if NOTE_MARK.encode() not in image.png
        for function in re.findall(rf"{FUNCTION_MARK}([\w.:]+)".encode(), image.png)[:1]
    ]


def _study(model: Model, answer: FirstAnswer, images: Sequence[Image]) -> dict[str, Any]:
    shown, found = _figures(images), answers(answer, tabulated=True)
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
    tables = {"moments": moments_table(answer), "sweep": None}
    if isinstance(answer, Summary):
        tables |= {"sweep": sweep_table(answer), "steps": steps_table(answer)}
        tables["settings"] = settings_table(answer)
    has_table = {LAW: tables["moments"], SWEEP: tables["sweep"]}
    return tables | {
        "name": answer.name,
        # Model.latex escapes the user's names, which hold only letters, digits and _ anyway.
        "equations": [Markup(convert(line, display="block")) for line in model.latex()],
        "as_text": "\n".join(model.equations()),
        "stratonovich": model.calculus == "stratonovich",
        "headline": headline(answer),
        "settles": answer.stationary,
        "verdict_text": answer.verdict_text,
        "parts": [
            part
            for part in parts
            if part["lines"] or part["figures"] or has_table.get(str(part["question"]))
        ],
        "law_question": LAW,
        "sweep_question": SWEEP,
    }


def render(
    models: Sequence[Model],
    summaries: Sequence[Summary],
    figures: Sequence[Image],
    claims: Claims | None = None,
    claims_figures: Sequence[Image] = (),
    findings: Claims | None = None,
    findings_figures: Sequence[Image] = (),
    left_out: list[str] | None = None,
) -> str:
    """Put the equations, the answers, the figures and any claims on one page.

    Args:
        figures: Those of each study in turn.
        left_out: The other studies in the folder of results.
    """
    by_study = [list(group) for _, group in groupby(figures, lambda image: image.folder)] or [[]]
    studies = [_study(*each) for each in zip(models, summaries, by_study, strict=True)]
    chapters = [
        dict(table) | {"tally": table.tally, "figures": _figures(images)}
        for table, images in [(claims, claims_figures), (findings, findings_figures)]
        if table
    ]
    maker = Provenance.from_stored(provenance())
    for study, summary in zip(studies, summaries, strict=True):
        if summary.provenance != maker:
            study["maker"] = summary.provenance or "a release that stored no provenance"
    return str(_macros().page(studies, chapters, maker, left_out))


def render_answers(model: Model, answer: FirstAnswer) -> str:
    """One study without its figures, for a notebook."""
    return str(_macros().fragment(_study(model, answer, [])))
