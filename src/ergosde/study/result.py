"""A finished study."""

import json
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ergosde import files
from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.graph import results
from ergosde.graph.task import find_function
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.plots.catalogue import FIGURES
from ergosde.report.answers import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResult:
    """The answers of a study, its data and its figures. It prints as its answers in words.

    Attributes:
        model: The model that was studied.
        summary: The content of summary.json.
        figures: The names that ``plot`` takes.
    """

    def __init__(self, summary: dict[str, Any], data: Mapping[str, Any]) -> None:
        self.summary, self._data = summary, {**data, "summary": summary}
        self.model: Model = data["model"]
        study = StudySpec.model_construct(**summary["settings"])
        self.figures = [
            name
            for name, plot in FIGURES.items()
            if set(plot.needs) <= set(self._data) and plot.wanted(self.model, study)
            if name != "weak" or "weak_order" in summary  # The first release did not measure it.
        ]

    @property
    def verdict(self) -> str:
        return str(self.summary["verdict"])

    def data(self, name: str) -> Any:
        """One of the study's datasets, such as "settling" or "rates"."""
        if name not in self._data:
            raise ErgosdeError(f"This study has no {quote(name)}. It has {', '.join(self._data)}.")
        return results.unstamped(self._data[name])

    def plot(self, name: str = "density") -> "Figure":
        """One of ``figures``. Matplotlib's global settings stay as they are."""
        if name not in self.figures:
            hint = suggest(name, self.figures) or f" Its figures are {', '.join(self.figures)}."
            raise ErgosdeError(f"This study has no figure {quote(name)}.{hint}")
        plot = FIGURES[name]
        figure: Figure = find_function(plot.function)(*map(self.data, plot.needs))
        return figure

    def write_report(self, path: files.PathLike) -> None:
        """Write the answers and every figure as one HTML file."""
        from ergosde.plots.style import write_image
        from ergosde.report.page import render

        entries = []
        for name in self.figures:
            write_image(self.plot(name), image := BytesIO(), "png")
            entries.append(FIGURES[name].entry(name, image.getvalue()))
        study = {"model": self.model, "summary": self.summary, "figures": entries}
        files.write_text(path, render([study]))

    def __repr__(self) -> str:
        return as_text(self.summary)

    def _repr_html_(self) -> str:
        from ergosde.report.page import render_answers

        return render_answers(self.model, self.summary)


def open_study(folder: files.PathLike) -> StudyResult:
    """Open what a run wrote for one model, such as "study/results/cubic"."""
    if not isinstance(folder, str | Path) and not hasattr(folder, "__fspath__"):
        raise ErgosdeError(f"Expected the folder of a study's results, not {quote(folder)}.")
    path = Path(folder).absolute()
    path = path.parent if path.name == "summary.json" else path
    if not (path / "summary.json").is_file():
        inside = [*path.glob("*/summary.json"), *path.glob("results/*/summary.json")]
        hint = f"Did you mean {inside[0].parent}?" if inside else "Run the study first."
        raise ErgosdeError(f"{path} holds no summary.json. {hint}")
    files.read_json(path / "summary.json")  # Checks that it is whole, and of a known format.
    summary = json.loads((path / "summary.json").read_text(encoding="utf-8"))

    # Read at once, so that a later run in the folder cannot mix its results into these.
    made_from = summary.get("made_from", {}).get("arguments", {})
    data = {"model": Model(**summary["settings"]["model"], name=summary["name"])}
    for file in [*path.glob("*.nc"), *path.glob("model.json")]:
        expected = made_from.get(file.stem)
        identity = expected.split()[-1] if expected else results.stored_identity(file)
        data[file.stem] = results.read(str(file), identity)
    return StudyResult(summary, data)
