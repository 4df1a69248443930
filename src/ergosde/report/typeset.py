"""A table for a paper, as LaTeX, Markdown, CSV, HTML and plain text."""

import csv
import html
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from io import StringIO
from typing import Any

from ergosde import files, latex
from ergosde.errors import ErgosdeError, quote

BRACKETS = (
    "Brackets hold the uncertainty of the last digits, so 1.23(4)e−2 is 0.0123 ± 0.0004: a 95% "
    "half-width, or the numerical error of a computed law. A number without them is right to "
    "within a unit of its last digit."
)


def concise(
    value: float, error: float, digits: int = 4, places: int | None = None, plain: bool = False
) -> str:
    """As 1.23(4)e−2, with at most so many digits; or as 1.23(4), with at most so many places.

    The error is rounded up to one digit, or to two if the first is 1. With plain, a number of
    moderate size has no exponent.
    """
    if not math.isfinite(error):
        return f"{value:.2g}(∞)".replace("-", "−")
    rounded = round(value, -math.floor(math.log10(error / 2))) if error else value
    size = int(f"{max(abs(rounded), error):.{digits - 1}e}".partition("e")[2])
    places = digits - 1 - size if plain and -3 <= size < digits - 1 else places
    power, most = (size, digits - 1) if places is None else (0, places)
    value, error = value / 10.0**power, error / 10.0**power
    shown = max(0, min(most, -math.floor(math.log10(error / 2)))) if error else most
    units = error * 10**shown
    bracket = f"({math.ceil(units - 1e-9)})" * (units >= 0.5)
    return f"{value:z.{shown}f}{bracket}{f'e{power}' * bool(power)}".replace("-", "−")


@dataclass(frozen=True, repr=False)
class ResultTable:
    """A table of a study's results, from ``StudyResult.table``. It prints as aligned text.

    Attributes:
        records: One dict for each number, with all its digits, as in the CSV.
        notes: The sentences under the table.

    Example:
        >>> es.run_study(es.Model("x", "2 - x", 1)).table("moments").records[0]["quantity"]
        'mean of x'
    """

    stub: str
    """The heading of the first column."""
    measures: Sequence[tuple[str, Sequence[str]]]
    """The title of each group of further columns, and their headings."""
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    """The title of each group of rows, which may be empty, and their cells."""
    notes: Sequence[str]
    records: Sequence[dict[str, Any]]

    def to_latex(self, path: files.PathLike | None = None, *, across: int = 3) -> str:
        """Give the table and its notes as LaTeX, which needs only the package booktabs.

        Args:
            path: A file to write it to as well, for ``\\input`` in a ``table`` environment.
            across: The most errors side by side. Three fit the text of the class ``article``, and
                five a page with margins of an inch. The rest go below.

        Returns:
            The text, in ASCII.

        Example:
            >>> table = es.run_study(es.Model("x", "2 - x", 1)).table("moments")
            >>> "x & 2.00000 & 0.500000" in table.to_latex("moments.tex")
            True
        """
        if isinstance(across, bool) or not isinstance(across, int) or across < 1:
            raise ErgosdeError(f"across must be a whole number from 1 up, not {quote(across)}.")
        size = math.ceil(len(self.measures) / math.ceil(len(self.measures) / across))
        lines = [r"\begingroup\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        for first in range(0, len(self.measures), size):
            lines += self._tabular(first, first + size)
        notes = "\n".join(map(latex.escaped, self.notes))
        lines += [rf"\parbox{{\linewidth}}{{{notes}}}\par", r"\endgroup"]
        return _written(lines, path)

    def _tabular(self, first: int, last: int) -> Iterator[str]:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(latex.escaped, cells)) + r" \\"

        measures, titles, rules, end = self.measures[first:last], [""], [], 1
        skipped = sum(len(columns) for _, columns in self.measures[:first])
        for title, columns in measures:
            titles.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{latex.escaped(title)}}}")
            rules.append(rf"\cmidrule(lr){{{end + 1}-{end + len(columns)}}}")
            end += len(columns)
        yield from (rf"\begin{{tabular}}{{{'l' * end}}}", r"\toprule")
        if any(title for title, _ in measures):
            yield from (" & ".join(titles) + r" \\", " ".join(rules))
        yield line([self.stub, *(column for _, columns in measures for column in columns)])
        for title, rows in self.sections:
            yield r"\midrule"
            if title:
                yield rf"\multicolumn{{{end}}}{{l}}{{\textbf{{{latex.escaped(title)}}}}} \\"
            yield from (line([row[0], *row[1 + skipped : end + skipped]]) for row in rows)
        yield from (r"\bottomrule", r"\end{tabular}\par\medskip")

    def to_markdown(self, path: files.PathLike | None = None) -> str:
        """Give the table and its notes as Markdown.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.

        Example:
            >>> table = es.run_study(es.Model("x", "2 - x", 1)).table("moments")
            >>> table.to_markdown().splitlines()[2]
            '| x | 2.00000 | 0.500000 |'
        """
        header, *rows = self._grid(_markdown)
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
        return _written([*lines, "", *map(_markdown, self.notes)], path)

    def to_csv(self, path: files.PathLike | None = None) -> str:
        """Give a row for each number, with all its digits, its half-width and its ``status``.

        Args:
            path: A file to write it to as well, in UTF-8.

        Returns:
            The text. Text that a spreadsheet would take for a formula starts with an apostrophe.

        Example:
            >>> table = es.run_study(es.Model("x", "2 - x", 1)).table("moments")
            >>> table.to_csv().splitlines()[0]
            'quantity,value,half_width,status'
        """
        writer = csv.writer(text := StringIO(), lineterminator="\n")
        writer.writerow(self.records[0])
        writer.writerows(map(_csv, record.values()) for record in self.records)
        return _written([text.getvalue().removesuffix("\n")], path)

    def _grid(self, escape: Callable[[str], str]) -> list[list[str]]:
        """One header, and then the rows. A section's title is in a column of its own."""
        header = [self.stub]
        for title, columns in self.measures:
            header += [title or columns[0], *columns[1:]]
        grid = [["Scheme", *header]]
        for title, rows in self.sections:
            grid += [[title * (i == 0), *row] for i, row in enumerate(rows)]
        return [list(map(escape, row[not self.sections[0][0] :])) for row in grid]

    def __repr__(self) -> str:
        from textwrap import fill

        grid = self._grid(str)
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        return "\n".join([*lines, "", fill(" ".join(self.notes), 100)])

    def _repr_html_(self) -> str:
        def escape(text: str) -> str:  # A notebook typesets what lies between two dollar signs.
            return html.escape(text).replace("$", "<span>$</span>")

        rows = (
            "".join(f'<{tag} style="text-align: left">{cell}</{tag}>' for cell in row)
            for i, row in enumerate(self._grid(escape))
            for tag in ["td" if i else "th"]
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{body}</table><p>{escape(' '.join(self.notes))}</p>"

    def write_stamped(self, paths: Sequence[str], identity: str) -> None:
        """As .tex, .md and .csv. A CSV file has no comments, so its stamp is a last column."""
        mark = files.MARK + identity
        stamped = ResultTable("", [], [], [], [each | {"stamp": mark} for each in self.records])
        texts = {
            "tex": f"% {mark}\n{self.to_latex()}",
            "md": f"{self.to_markdown()}\n<!-- {mark} -->\n",
            "csv": stamped.to_csv(),
        }
        for path in paths:
            files.write_text(path, texts[path.rpartition(".")[2]])


def _written(lines: Sequence[str], path: files.PathLike | None) -> str:
    text = "\n".join(lines) + "\n"
    if path is not None:
        files.write_text(path, text)
    return text


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~@]|:(?=\S)", r"\\\g<0>", " ".join(text.split()))


def _csv(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
