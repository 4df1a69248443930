"""An array parameter's file: NumPy's, SciPy's, Matrix Market, or a table of text."""

import codecs
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ergosde.errors import ErgosdeError, quote
from ergosde.model.text_table import read_table

_OTHER_FORMATS = {
    b"MATLAB": "a MATLAB file", b"\x89HDF": "an HDF5 file", b"\x1f\x8b": "a compressed file",
    b"\xd0\xcf\x11\xe0": "a spreadsheet", b"PAR1": "a Parquet file", b"CDF\x01": "a netCDF file",
}  # fmt: skip
_REMEDY = "Save the array as CSV, or with numpy.save or scipy.sparse.save_npz."


def read_array(path: Path, *, column: str | int | None = None) -> Any:
    """An array of floats with one or two dimensions, or a SciPy ``coo_array``.

    The content tells the format, whatever the file is called.

    Args:
        path: The file.
        column: The one column to read, by its name in the header, or by its number from 0.
    """
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise ErgosdeError(f"{path}: column is a name or a whole number, not {column!r}.")
    try:
        content = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise ErgosdeError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        array = _array_in(content, column)
    except ErgosdeError as error:
        raise ErgosdeError(f"{path}: {error}") from None
    if 1 in array.shape:
        return (array if isinstance(array, np.ndarray) else array.toarray()).ravel()
    return array


def _array_in(content: bytes, column: str | int | None) -> Any:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start) and b"\0" in content[:1000]:
            raise ErgosdeError(f"This is {kind}. {_REMEDY}")
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        load, source = _numpy_array, content
    elif (text := _decoded(content)).lstrip()[:14].lower() == "%%matrixmarket":
        load, source = _matrix_market, (text.strip() + "\n").encode()
    else:
        return read_table(text, column)
    try:
        array = load(source)
    except ErgosdeError:
        raise
    except Exception as error:  # Each library has its own kinds for a damaged file.
        raise ErgosdeError(f"The array cannot be read ({error}). {_REMEDY}") from None
    return _checked(array, column)


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            if "\0" not in (text := content.decode(encoding)):
                return text
        except UnicodeDecodeError:
            continue
    raise ErgosdeError(f"This is neither text nor an array in a known format. {_REMEDY}")


def _numpy_array(content: bytes) -> Any:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    if "format" in loaded.files:
        from scipy.sparse import load_npz

        matrix = load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):
            matrix.check_format()
        return matrix
    if not isinstance(array := loaded[loaded.files[0]], np.ndarray):
        raise ErgosdeError(f"This is a spreadsheet or a zip archive. {_REMEDY}")
    if len(loaded.files) > 1:
        raise ErgosdeError(f"This holds the arrays {loaded.files}. Save each in a file of its own.")
    return array


def _matrix_market(content: bytes) -> Any:
    from scipy.io import mmread

    # SciPy reads as much of a line as it can, and drops the rest: 1,5 would be 1.
    banner, *lines = content.lower().splitlines()
    number = rb"[-+]?\d+" if b"integer" in banner else rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    parts = [rb"\d+"] * 2 * (b"coordinate" in banner) + [number] * (b"pattern" not in banner)
    entry = re.compile(rb"\s+".join(parts))
    numbered = [(n, line.strip()) for n, line in enumerate(lines, 2)]
    for n, line in [(n, line) for n, line in numbered if line[:1] not in b"%"][1:]:
        if not entry.fullmatch(line):
            raise ErgosdeError(
                f"Line {n} has {quote(line.decode())}, which is not an entry of the kind that the "
                "first line declares. Write real numbers as in 1.5e-3."
            )
    matrix = mmread(io.BytesIO(content))
    if not isinstance(matrix, np.ndarray) and matrix.tocsr().nnz < matrix.nnz:
        raise ErgosdeError("An entry is given twice. A symmetric file lists only one triangle.")
    return matrix


def _checked(array: Any, column: str | int | None) -> Any:
    if array.dtype.kind not in "biuf":
        raise ErgosdeError(f"The array holds {array.dtype}, and not real numbers. {_REMEDY}")
    if array.ndim not in (1, 2) or 0 in array.shape:
        raise ErgosdeError(f"The array has shape {array.shape}. Save a vector or a matrix.")
    array = array.astype(float)
    if dense := isinstance(array, np.ndarray):
        faults = np.argwhere(~np.isfinite(array))
    else:
        from scipy.sparse import coo_array

        array = coo_array(array)
        array.sum_duplicates()
        faults = np.transpose(array.coords)[~np.isfinite(array.data)]
    if len(faults):
        raise ErgosdeError(f"The entry {faults[0].tolist()} is not finite. Give it a number.")
    if column is None:
        return array if dense or array.ndim == 2 else array.toarray()
    if array.ndim == 1 or column not in range(array.shape[1]):
        raise ErgosdeError(
            f"The array has shape {array.shape} and no header, so it has no column {column!r}. "
            "Columns count from 0."
        )
    return array[:, column] if dense else array.tocsc()[:, [column]].toarray()
