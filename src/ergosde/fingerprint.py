"""Hashes of source code, so that caches and workflows notice when it changes."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^ *from ergosde\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_INERT = {"_version", "errors", "files", "fingerprint", "provenance"}
"""Nearly everything imports these, and no computed value depends on them."""
DRAWS_ITSELF = {"laws.base", "learned.law"}
"""The one exception to the order of the layers: these import ``plots`` inside a method ``plot``.
No computed value depends on that, so the import is not followed."""


def _file(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's text, with that of its templates, and the modules of ergosde that it imports.

    A pattern finds them, since parsing the whole package would take a third of a second.
    """
    file = _file(module)
    if file is None:
        raise ValueError(f"ergosde has no module {module}.")
    text, imported = file.read_bytes(), []
    for package, names in _IMPORT.findall(text.decode()):
        if module in DRAWS_ITSELF and package.startswith("plots."):
            continue
        inside = [f"{package}.{name}".lstrip(".") for name in re.findall(r"\w+", names)]
        imported += [name for name in inside if name.islower() and _file(name)] or [package]
    for template in sorted(file.parent.glob(f"{file.stem}.[!p]*")):
        text += template.read_bytes()
    return text, [name for name in imported if name and name not in _INERT]


def dependencies(*modules: str) -> list[str]:
    """The given modules, such as "simulation.engine", and all that they import in turn."""
    found, pending = set(), [name.removeprefix("ergosde.") for name in modules]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _source(name)[1]
    return sorted(found)


@cache
def fingerprint(*modules: str) -> str:
    """A hash of the ``dependencies`` of the given modules."""
    texts = (_source(name)[0] for name in dependencies(*modules))
    return hashlib.sha256(b"".join(texts)).hexdigest()[:16]
