"""A study's answers, each computed when it is first asked for."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ergosde import files
from ergosde.answers.first import Advice, FirstAnswer, Moments, StepSize, VariableMoments, Verdict
from ergosde.answers.summary import Summary
from ergosde.answers.times import Timing, Well
from ergosde.errors import ErgosdeError, listed, quote, suggest
from ergosde.graph import results
from ergosde.graph.jobs import call
from ergosde.graph.task import described
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of, stand_ins
from ergosde.model.study_spec import StudySpec
from ergosde.plots.catalogue import FIGURES
from ergosde.report.answers import as_text
from ergosde.schemes import SCHEMES, SchemeLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ergosde.report.typeset import ResultTable


class Source(Protocol):
    """Where a study's results come from: a folder, or a computation that is still under way."""

    model: Model
    figures: list[str]
    datasets: list[str]

    def get(self, name: str) -> Any:
        """One of the datasets, or the keys of "verdict", "means", "step", "answer" or "summary"."""


class StudyResult:
    """The answers of a study, its data and its figures, from ``run_study`` or ``open_study``.

    Printing it gives the verdict, the law, the burn-in and the step. Each answer is computed when
    it is first asked for, and waits only for what it needs.

    Attributes:
        model: The model that was studied.
        figures: The names that ``plot`` takes.

    Example:
        >>> result = es.run_study(es.Model("x", "2 - x", 1))
        >>> result.verdict
        'stationary'
        >>> round(result.moments["x"].variance.value, 6)
        0.5
    """

    def __init__(self, source: Source) -> None:
        self._source, self.model, self.figures = source, source.model, source.figures

    @cached_property
    def _verdict(self) -> Verdict:
        return Verdict.from_stored(self._source.get("verdict"))

    @property
    def verdict(self) -> str:
        """Whether the paths settle, as a word such as "stationary", "failed" or "undecided"."""
        return self._verdict.verdict

    @property
    def burn_in(self) -> float | None:
        """The first time of testing from which no start can be told from the law, or None.

        Those times are up to 19% apart, so only the first digit or two mean anything.
        """
        time = self._verdict.burn_in
        return time if isinstance(time, float) else None

    @property
    def conserved(self) -> list[str]:
        """The conserved quantities, as formulas. The study is of the starts' level set."""
        return self._verdict.conserved

    @cached_property
    def moments(self) -> dict[str, VariableMoments | None]:
        """By variable: its ``mean`` and ``variance`` as estimates; None if it does not settle.

        Of a large array whose sites differ there are only a few. ``data("settling")`` has profiles.
        """
        found = Moments.from_stored(self._source.get("means"))
        shown = {
            name: VariableMoments.of(found, i, name) if self._verdict.settles(name) else None
            for i, name in enumerate(shown_of(self.model).variables)
        }
        return {name: shown[own] for name, own in stand_ins(self.model).items()}

    @property
    def wells(self) -> list[Well]:
        """Those that no path crosses, each with its ``centre``, ``weight`` and mean ``stay``."""
        return self._verdict.wells

    @cached_property
    def step(self) -> StepSize | None:
        """The ``scheme``, ``theta`` and ``h`` to pass to ``simulate``, and the ``error`` then.

        It is None if there is no step to name, and ``summary["step_reason"]`` then says why.
        """
        step = Advice.from_stored(self._source.get("step")).step
        return step if isinstance(step, StepSize) else None

    @cached_property
    def answer(self) -> dict[str, Any]:
        """The keys of ``summary`` that ``print`` shows, which need no grid of steps."""
        return dict(self._source.get("answer"))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Every answer, as in summary.json. This waits for the whole grid of steps."""
        return dict(self._source.get("summary"))

    def describe(self) -> str:
        """Put every answer into words, the orders of convergence and any sweep among them.

        Returns:
            The text that ``print`` gives, and all that ``summary`` adds to it.

        Example:
            >>> result = es.run_study(es.Model("x", "2 - x", 1), steps=[1 / 4, 1 / 8, 1 / 16])
            >>> "Order of W₁" in result.describe(), "Order of W₁" in str(result)
            (True, False)
        """
        return as_text(Summary.from_stored(self.summary))

    def data(self, name: str) -> Any:
        """Give a copy of one of the study's datasets.

        Args:
            name: Such as "settling" or "rates". docs/outputs.md lists their variables.

        Returns:
            An xarray dataset; or the summary, or the model, under those names.

        Raises:
            ErgosdeError: If the study has no such dataset.

        Example:
            >>> result = es.run_study(es.Model("x", "2 - x", 1), starts=[0, 4])
            >>> result.data("settling")["x0"].values.tolist()
            [[0.0], [4.0]]
        """
        names = ["model", "summary", *self._source.datasets]
        if name not in names:
            raise ErgosdeError(f"This study has no {quote(name)}. It has {', '.join(names)}.")
        return self.model if name == "model" else results.unstamped(self._source.get(name))

    def table(
        self,
        name: str = "errors",
        *,
        scheme: SchemeLike | Sequence[SchemeLike] | None = None,
        variables: str | Sequence[str] | None = None,
    ) -> "ResultTable":
        """Give a table for a paper, in which what is not resolved or not available is marked.

        Args:
            name: "errors" has each scheme's errors at each h, with their observed orders: in the
                law, weak, strong, and uniform in time. "moments" has the long-run means and
                variances, and needs no grid of steps.
            scheme: For "errors", one or several of the study's schemes; by default, all.
            variables: The variables and observables whose moments, or weak errors, are shown.

        Returns:
            A table with ``to_latex()``, ``to_csv()`` and ``to_markdown()``. It prints as text.

        Raises:
            ErgosdeError: If the study has no such table, scheme or variable.

        Example:
            >>> result = es.run_study(es.Model("x", "2 - x", 1), steps=[1 / 4, 1 / 8], paths=256)
            >>> print(result.table("errors").to_markdown())
            | Scheme | h | W₁ to π | Order | Weak: variance of x | Order | Strong | Order |...
        """
        from ergosde.study import selection, tables

        if name not in ("errors", "moments"):
            raise ErgosdeError(f"There is no table {quote(name)}. There are errors and moments.")
        known = [*shown_of(self.model).variables, *self.model.observables]
        names = None if variables is None else selection.names_among(variables, known, "variable")
        if name == "errors":
            rates = self._selected(["rates"], scheme, names)["rates"]
            return tables.errors(rates, Summary.from_stored(self.summary), chosen=bool(names))
        if scheme is not None:
            raise ErgosdeError("The moments are the SDE's. A scheme's biases are in 'errors'.")
        return tables.moments(self._first, names)

    def _selected(self, needs: list[str], scheme: Any, names: list[str] | None) -> dict[str, Any]:
        from ergosde.study import selection

        data = {need: self.data(need) for need in needs}
        if scheme is not None:
            data["rates"] = selection.of_schemes(data["rates"], scheme, self.summary["settings"])
        return selection.of_variables(data, names) if names else data

    def plot(
        self,
        name: str = "density",
        *,
        scheme: SchemeLike | Sequence[SchemeLike] | None = None,
        variables: str | Sequence[str] | None = None,
        r: float | Sequence[float] | None = None,
        width: float | None = None,
    ) -> "Figure":
        """Draw one of the study's figures. Matplotlib's global settings stay as they are.

        Args:
            name: One of ``figures``.
            scheme: In a figure of errors, one or several of the study's schemes; by default, all.
            variables: In a figure by variable, those to show, in order.
            r: In "wasserstein", the exponents to show.
            width: The exact width in inches, such as a journal's column. Panels that find no room
                go below, and the fonts are those of ``rcParams``, with ``text.usetex``.

        Returns:
            A Matplotlib figure.

        Raises:
            ErgosdeError: If the study has no such figure, scheme or variable, or the figure cannot
                show them at that width.

        Example:
            >>> result = es.run_study(es.Model("x", "2 - x", 1))
            >>> result.plot("density", width=3.4).savefig("density.pdf")
        """
        from ergosde.plots.column import at_width
        from ergosde.study import selection

        if name not in self.figures:
            hint = suggest(name, self.figures) or f" Its figures are {', '.join(self.figures)}."
            raise ErgosdeError(f"This study has no figure {quote(name)}.{hint}")
        plot = FIGURES[name]
        if scheme is not None and "rates" not in plot.needs:
            others = listed(each for each in self.figures if "rates" in FIGURES[each].needs)
            raise ErgosdeError(f"The figure {name!r} compares no schemes, as {others} do.")
        if r is not None and name != "wasserstein":
            raise ErgosdeError("Only the figure 'wasserstein' takes r.")
        names = None if variables is None else selection.variables_for(name, variables, self.model)
        data = self._selected(plot.needs, scheme, names)
        if r is not None:
            data["rates"] = selection.of_exponents(data["rates"], r)
        draw: Callable[[], Figure] = partial(call, plot.function, data)
        return draw() if width is None else at_width(width, draw)

    def write_report(self, path: files.PathLike) -> None:
        """Write every answer and every figure as one HTML file, which needs no network.

        Args:
            path: The file, which is replaced if it exists.

        Example:
            >>> es.run_study(es.Model("x", "2 - x", 1), paths=256).write_report("report.html")
        """
        from ergosde.report.page import render

        drawn: dict[str, Any] = {name: self.plot(name) for name in self.figures}
        images = [results.Image("", name, figure.as_png()) for name, figure in drawn.items()]
        files.write_text(path, render([self.model], [Summary.from_stored(self.summary)], images))

    @cached_property
    def _first(self) -> FirstAnswer:
        # Earlier releases named steps only on their grids.
        return (FirstAnswer if "step" in self.answer else Summary).from_stored(self.answer)

    def __repr__(self) -> str:
        return as_text(self._first)

    def _repr_html_(self) -> str:
        from ergosde.report.page import render_answers

        return render_answers(self.model, self._first)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """A copy, or another process, gets the study complete."""
        data = {name: self._source.get(name) for name in self._source.datasets}
        return StudyResult, (_Finished(self.model, self.summary, data),)


class _Finished:
    """A study of which every answer is in its summary."""

    def __init__(self, model: Model, summary: dict[str, Any], data: Mapping[str, Any]) -> None:
        self.model, self._summary, self._data = model, summary, dict(data)
        times = {name: Timing.from_stored(each) for name, each in summary.get("times", {}).items()}
        keys = summary["settings"] | {"times": times}
        self.datasets, study = list(data), StudySpec.model_construct(**keys)
        self.figures = [
            name
            for name, plot in FIGURES.items()
            if set(plot.needs) <= {*data, "summary"} and plot.wanted(model, study)
            if name != "weak" or "weak_order" in summary  # The first release did not measure it.
        ]
        if "settling" in data:  # Earlier releases stored less of the verdict there.
            said = Summary.from_stored(summary).as_attributes()
            self._data["settling"] = data["settling"].assign_attrs(said)
        if "rates" in data and "label" not in data["rates"].coords:
            self._data["rates"] = _by_scheme(data["rates"])

    def get(self, name: str) -> Any:
        return self._data.get(name, self._summary)


def _by_scheme(rates: Any) -> Any:
    """Earlier releases stored no labels, and computed only the first scheme's laws."""
    schemes = rates["scheme"]
    labels = [SCHEMES[name].label if name in SCHEMES else name for name in schemes.values.tolist()]
    names = [f"distance{end}" for end in ("", "_error", "_usable", "_order") if "distance" in rates]
    laws = {f"scheme_{name}": rates[name].where(schemes == schemes.values[0]) for name in names}
    return rates.assign(laws).assign_coords(label=("scheme", labels))


def open_study(folder: files.PathLike) -> StudyResult:
    """Open what a run wrote for one model, with this release or an earlier one.

    Args:
        folder: The model's folder in the results, such as "study/results/cubic".

    Returns:
        A ``StudyResult`` with every answer.

    Raises:
        ErgosdeError: If a file is missing or damaged, or belongs to a run with other settings.

    Example:
        >>> model = es.Model("x", "2 - x", 1, name="line")
        >>> _ = es.run_study(model, out="study", steps=[1 / 8], paths=256)
        >>> es.open_study("study/results/line").verdict
        'stationary'
    """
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
    made_from, data = summary.get("made_from", {}).get("arguments", {}), {}
    for file in [*path.glob("*.nc"), *path.glob("model.json")]:
        stored, expected = results.Stored([str(file)]), made_from.get(file.stem, "").split()[-1:]
        # Earlier releases name the model by the identity of its file, and this one by its content.
        is_same = isinstance(stored.value, Model) and expected == [described(stored.value)]
        data[file.stem] = stored.value if is_same or not expected else stored.read(*expected)
    model = data.pop("model", None) or Model(**summary["settings"]["model"], name=summary["name"])
    return StudyResult(_Finished(model, summary, data))
