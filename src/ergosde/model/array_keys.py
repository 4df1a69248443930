"""Arrays among a model's keys, from the forms in which people give them to JSON data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ergosde.errors import ErgosdeError, quote
from ergosde.model.fields import is_list, listed, quantity

MAX_SITES = 2**18
_SPARSE_KEYS = "shape", "rows", "columns", "values"


def parameter(value: Any) -> Any:
    """A number or a formula; or an array, as nested lists or as the entries of a sparse one."""
    if isinstance(value, Mapping):
        value = _from_keys(value)
    if hasattr(value, "tocoo"):
        return parameter(value.toarray().ravel()) if value.ndim == 1 else _sparse(value)
    if not is_list(value):
        return quantity(value.item() if hasattr(value, "item") else value)
    rows = listed(value)
    if not any(map(is_list, rows)):
        return _entries(rows)
    rows = list(map(listed, rows))
    if len(lengths := {*map(len, rows)}) > 1:
        raise ValueError(f"its rows differ in length, from {min(lengths)} to {max(lengths)}.")
    return list(map(_entries, rows))


def _from_keys(keys: Mapping[str, Any]) -> Any:
    from scipy.sparse import coo_array  # SciPy is slow to load.

    from ergosde.model.array_files import read_array

    try:
        if "file" in keys and keys.keys() <= {"file", "column"}:
            return read_array(Path(str(keys["file"])), column=keys.get("column"))
        if keys.keys() == {*_SPARSE_KEYS}:
            shape, *places, values = (np.array(keys[key], dtype=float) for key in _SPARSE_KEYS)
            if not any(np.any(each % 1) for each in (shape, *places)):
                return coo_array((values, tuple(places)), tuple(shape.astype(int)))
    except (ErgosdeError, TypeError) as error:
        raise ValueError(str(error)) from None
    raise ValueError(f"expected a number, a list or {{file: PATH}}, not {quote(keys)}.")


def _entries(row: list[Any]) -> list[float | str]:
    if not row or (type(row[0]) is not float and any(map(is_list, row))):
        raise ValueError("an array has one or two dimensions, and at least one entry.")
    # x − x is 0 only for a finite x, and is far quicker than the general check.
    return [x if type(x) is float and x - x == 0 else quantity(_plain(x)) for x in row]


def _plain(entry: Any) -> Any:
    try:
        return float(entry) if isinstance(entry, str | bool) else entry
    except ValueError:
        return entry


def _sparse(matrix: Any) -> dict[str, Any]:
    is_sized = matrix.ndim == 2 and all(0 < n <= MAX_SITES for n in matrix.shape)
    if matrix.dtype.kind == "c" or not is_sized:
        raise ValueError(f"a sparse matrix must be real, with 1 to {MAX_SITES:,} rows and columns.")
    entries = matrix.tocoo().astype(float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    values = _entries(entries.data.tolist()) if entries.nnz else []
    found = list(map(int, entries.shape)), entries.row.tolist(), entries.col.tolist(), values
    return dict(zip(_SPARSE_KEYS, found, strict=True))


def beyond(value: Any) -> list[float | str]:
    """What lies below an array's first entry, and above its last."""
    if len(ends := listed(value)) not in (1, 2) or None in ends:
        raise ValueError("give periodic, no_flux or a number; or one for each end.")
    words = [str(end).strip().lower().replace("-", "_").replace(" ", "_") for end in ends]
    if "periodic" in words and len(set(words)) > 1:
        raise ValueError("periodic joins two ends, so it must hold for both.")
    pairs = zip(words, ends, strict=True)
    return [word if word in ("periodic", "no_flux") else quantity(end) for word, end in pairs]
