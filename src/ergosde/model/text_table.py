"""A table of numbers, as spreadsheets, R, pandas, MATLAB and people write it.

Text that can be read in two ways is refused, with the line and a way to write it plainly.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, quote, suggest

_MISSING = re.compile(
    r"|[+\-−]?(nan|inf|infinity|∞)|n[./]?[ad]\.?|null|none|missing|true|false|[-–—.?]+|<na>|#.*[!?#]|#n/a",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"[(\[<>~$€£]?[+\-−–]?[.,]?\d[\d.,'’_\s]*([eEdD][+\-−]?\d+)?[%)\]]?")
"""What is meant as a number, whether or not it can be read as one."""
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+\s*([,;\t]\s*[-+\d]))|%|//)")
_WITH_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eEdD][-+]?\d*)?")
_QUOTED = re.compile(r'"[^"]*"')
_ONE_OR_TWO = re.compile(r"(.*\s)?[-+−]?(\d+,\d+([eEdD][-+]?\d+)?|\d{1,3}[.,]\d{3}[.,]\d+)")
_INDEX_NAMES = {"index", "unnamed: 0", "row"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "all"}
_PLAIN = str.maketrans({"d": "e", "D": "e", "−": "-", "_": "?"})


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def fault(self, reason: str) -> ErgosdeError:
        return ErgosdeError(f"Line {self.line} {reason}")


def read_table(text: str, column: str | int | None = None) -> Array:
    """The numbers (rows, columns), without any title, header, comments or labels of rows."""
    every = list(enumerate(re.sub(r"\r+\n|\r", "\n", text.rstrip("\x1a")).split("\n"), 1))
    lines = [(n, line) for n, line in every if line.strip() and not _COMMENT.match(line)]
    if not lines:
        raise ErgosdeError("There is no row of numbers.")
    is_only_name = any(line.strip(' "') == column for _, line in lines[:9])
    separator = ";" if is_only_name else _separator([line for _, line in lines])
    rows = [_split(n, line, separator) for n, line in lines]
    while rows and not any(rows[-1].cells) and len(rows[-1].cells) > 1:
        rows.pop()
    above, rows = _parted(rows)
    header = next((row for row in reversed(above) if any(row.cells)), None)
    if header is None:  # numpy.savetxt writes its header as a comment.
        comments = [(n, line) for n, line in every[: rows[0].line - 1] if _COMMENT.match(line)]
        above = [_split(n, line.lstrip("#%/ "), separator) for n, line in comments[-1:]]
    names, rows = _aligned(above, rows, separator, is_quoted=lines[-1][1].startswith('"'))
    _check_gaps(every, header if names or len(rows[0].cells) == 1 else None, rows)
    _check_commas(names, rows, separator)
    names = [name.strip() for name in names]
    if not (header and names):
        names, rows = _numbered_header(names, rows)
    if labelled := _has_labels(names, rows):
        _check_order(names[1:], rows)
    if (label := rows[-1].cells[0]).strip().casefold() in _SUMMARIES:
        raise rows[-1].fault(f"is named {quote(label)}. Delete it, or rename it if it is data.")
    if column is None:
        chosen = slice(int(labelled), None)
    else:
        chosen = slice(place := _place(column, names, len(rows[0].cells), labelled), place + 1)
    return _numbers([_Row(row.line, row.cells[chosen]) for row in rows], separator)


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.strip()))


def _is_word(cell: str) -> bool:
    return not (_is_number(cell) or _MISSING.fullmatch(cell.strip()))


def _separator(lines: Sequence[str]) -> str:
    """The separator of most of the last lines, which are the least likely to be titles."""

    def of(line: str) -> str:
        line = _QUOTED.sub("q", line)
        if ";" in line:
            return ";"
        if "\t" in line.strip() and ",\t" not in line:
            return " " if re.search(r"\d +[-+.\d]", line) and line[0] in " \t" else "\t"
        if "|" in line:
            return "|"
        first, *rest = words = line.split()
        if "," not in line:
            return " " if rest else ""
        is_label = "," not in first and (first == "q" or len(rest) > 1)
        return " " if rest and all(map(_WITH_COMMA.fullmatch, words[is_label:])) else ","

    if "," not in lines[0] and _is_word(lines[0]):  # One name, over numbers such as 2 and 2,5.
        body = lines[1:]
        if all(map(_WITH_COMMA.fullmatch, body)) and not all("," in line for line in body):
            return ";"
    found = [of(line[:2000]) for line in lines[-9:] if re.search(r"\d", line)]
    if not (found := [each for each in found if each]):
        return "," if any("," in _QUOTED.sub("", line) for line in lines) else "\t"
    return Counter(reversed(found)).most_common(1)[0][0]


def _split(n: int, line: str, separator: str) -> _Row:
    if separator == " ":
        line = line.replace("\t", " ").strip(" ")
    if '"' not in line:
        cells = line.split(separator)
        return _Row(n, list(filter(None, cells)) if separator == " " else cells)
    try:
        return _Row(n, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error as error:
        raise _Row(n, []).fault(f"cannot be split ({error}). Check its quotes.") from None


def _parted(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The titles and the header; and the data."""
    numeric = [row for row in rows if any(map(_is_number, row.cells))]
    if not numeric:
        raise ErgosdeError(
            "There is no row of numbers. Separate numbers by commas, semicolons, tabs or spaces."
        )
    last = numeric[-1].cells
    for i, row in enumerate(rows):
        cells = [cell for cell in row.cells if cell.strip()]
        if not cells:
            continue
        if any(map(_is_number, cells)):
            # A title may hold a number, but is not shaped as the data are.
            extra = sum(map(_is_word, cells)) - sum(map(_is_word, last))
            is_title = (
                _is_word(cells[0]) and extra > 0 and (len(row.cells) != len(last) or extra > 1)
            )
        else:
            is_title = any(map(_is_word, cells[int(_is_word(last[0]) and len(cells) > 1) :]))
            is_title &= not re.match(r"[-+.]?\d\S*$", cells[0].strip()) or len(cells) > 1
        if not is_title or row is numeric[-1]:
            return rows[:i], rows[i:]
    raise AssertionError


def _aligned(
    above: list[_Row], rows: list[_Row], separator: str, is_quoted: bool
) -> tuple[list[str], list[_Row]]:
    """The names of the columns, if there are any, and rows of equal length."""

    def trimmed(row: _Row) -> _Row:
        cells = row.cells
        while cells and not cells[-1].strip():
            cells.pop()
        return row

    written = len(rows[0].cells)
    rows, above = list(map(trimmed, rows)), [row for row in map(trimmed, above) if row.cells]
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    full = [row.cells for row in above if len(row.cells) == width]
    names = full[-1] if full else above[-1].cells if above else []
    if not full and width < len(names) <= written:
        width = len(names)  # The header names a column that is empty.
    for row in rows:
        if len(row.cells) != width:
            raise row.fault(
                f"has {len(row.cells)} values, and the table has {width} columns. Fill in what is "
                "missing, or start the line with # if it is a note."
            )
    labels = [row.cells[0] for row in rows]
    if len(names) == width - 1 > 0:  # R's write.table has no name over the labels.
        if is_quoted or all(map(_is_word, labels)):
            names = ["", *names]
        elif all(map(str.isdigit, labels)) and not _may_be_single(rows, separator):
            raise above[-1].fault(
                "has no name for the first column, which may be data or number the rows. Name "
                "or delete that column, or start this line with # if it is a title."
            )
    names = names if len(names) == width else []
    while not any(row.cells[0].strip() for row in rows) and not any(names[:1]):
        names, rows = names[1:], [_Row(row.line, row.cells[1:]) for row in rows]
    return names, rows


def _check_gaps(every: Sequence[tuple[int, str]], header: _Row | None, rows: list[_Row]) -> None:
    """Refuse a line that was passed over, but may stand for missing values."""
    is_single = len(rows[0].cells) == 1
    for n, line in every[(header or rows[0]).line : rows[-1].line]:
        if not line.strip(' \t,;"') and (is_single or line.strip()):
            raise _Row(n, []).fault("is empty, as a missing value is. Fill it in or delete it.")
    if is_single and header and re.search(r"(?<![\w.^/-])\d", text := " ".join(header.cells)):
        raise header.fault(
            f"has {quote(text)}, which may be a title or a value. Start the line with # if it is a "
            "title, and else leave only the number."
        )


def _may_be_single(rows: list[_Row], separator: str) -> bool:
    return (separator, len(rows[0].cells)) in ((",", 2), (";", 1)) and all(
        _ONE_OR_TWO.fullmatch(",".join(row.cells)) for row in rows
    )


def _check_commas(names: Sequence[str], rows: list[_Row], separator: str) -> None:
    """Refuse lines such as 1,5 unless a header settles how many numbers they hold."""
    is_settled = names and not any(name.startswith(" ") for name in names)  # Not a sentence.
    if not is_settled and _may_be_single(rows, separator):
        raise rows[0].fault(
            f"has {quote(','.join(rows[0].cells))}, which may be one number or two. For two "
            "columns, add a header such as x,y. For one, give its header as the column, or "
            "write plain numbers with decimal points."
        )


def _check_order(names: list[str], rows: list[_Row]) -> None:
    labels = [row.cells[0].strip() for row in rows]
    if labels != names and sorted(labels) == sorted(names):
        raise rows[0].fault(
            "starts rows whose labels are the columns' names in another order. Entries are read by "
            "their place, so put both in one order."
        )


def _counts(cells: Iterable[str], starts: Iterable[int] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    cells = [cell.strip() for cell in cells]
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def _numbered_header(names: list[str], rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Take off a first row that numbers the columns, if it certainly does."""
    first, *rest = rows
    if not rest:
        return names, rows
    corner, *others = cells = [cell.strip() for cell in first.cells]
    labels = [row.cells[0].strip() for row in rest]
    if (
        others
        and not corner
        and (_counts(others) or labels == others or all(map(_is_word, labels)))
    ):
        return cells, rest
    if _is_word(corner) and _counts(others) and labels == others:
        return ["", *others], rest
    whole = [{cell.strip().lstrip("-").isdigit() for cell in each}
             for each in zip(*(row.cells for row in rest[:50]), strict=True)]  # fmt: skip
    as_pandas = _counts(cells, [0]) and all(len(kinds) == 1 for kinds in whole)
    as_pandas &= not (len(cells) == 1 and _counts([corner, *labels]))
    start = int(_is_word(corner))
    stands_out = all(map(str.isdigit, cells[start:])) and all(k == {False} for k in whole[start:])
    if as_pandas or (len(others) > 1 and (stands_out or (start and _counts(others)))):
        raise first.fault(
            f"has {quote(' '.join(cells))}, which may be a header or data. If it is a header, "
            "delete it. If it is data, add a header of names, or write its numbers as in 1.0."
        )
    return names, rows


def _has_labels(names: Sequence[str], rows: list[_Row]) -> bool:
    labels = [row.cells[0] for row in rows]
    if len(rows[0].cells) == 1:
        return False
    if names and (not names[0] or (names[0].casefold() in _INDEX_NAMES and _counts(labels))):
        return True
    return all(map(_is_word, labels))


def _place(column: str | int, names: list[str], width: int, labelled: bool) -> int:
    if isinstance(column, str):
        if names.count(column.strip()) == 1:
            return names.index(column.strip())
        if not names:
            raise ErgosdeError(
                f"No header has a name for each of the {width} columns, so none is named "
                f"{quote(column)}. Add one, or give the column's number, from 0."
            )
        raise ErgosdeError(
            f"The header {quote(names)} has {names.count(column.strip())} columns named "
            f"{quote(column)}, and needs one.{suggest(column, set(names) - {column})}"
        )
    if labelled:
        raise ErgosdeError(
            f"The first column labels the rows, so column {column} may count it or not. Choose the "
            "column by its name in the header."
        )
    if column not in range(width):
        raise ErgosdeError(f"There is no column {column}: they count from 0 to {width - 1}.")
    return column


def _numbers(rows: list[_Row], separator: str) -> Array:
    texts = ["\n".join(row.cells) for row in rows]
    comma, point = (any(mark in text for text in texts) for mark in ",.")
    values = np.empty((len(rows), len(rows[0].cells)))
    for row, text, out in zip(rows, texts, values, strict=True):
        cells = text.translate(_PLAIN).replace(",", "?" if point else ".").split("\n")
        try:
            out[:] = list(map(float, cells))
        except ValueError:
            out[:] = list(map(_float, cells))
        if not np.isfinite(out).all():
            cell = row.cells[np.argmin(np.isfinite(out))].strip()
            if _is_number(cell) and re.search(r"\d[,\s'’]\d", cell):
                raise row.fault(
                    f"has {quote(cell)}. Use one decimal mark throughout the file, and no "
                    "separator of thousands."
                )
            raise row.fault(
                f"has {quote(cell) if cell else 'an empty cell'} where a finite number is needed. "
                "Correct it, start the line with # if it is a note, or choose a column."
            )
    if comma or (point and separator == ";"):
        _check_thousands(rows, "," if comma else ".")
    return values


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _check_thousands(rows: list[_Row], mark: str) -> None:
    grouped = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*")
    if all(grouped.fullmatch(cell) for row in rows for cell in row.cells if mark in cell):
        row, cell = next((row, cell) for row in rows for cell in row.cells if mark in cell)
        raise row.fault(
            f"has {quote(cell)}, where {mark!r} may mark decimals or thousands. Save the file "
            "without separators of thousands, or with another number of decimals."
        )
