"""Schemes: ``bundled`` has ours, ``own`` reads a researcher's, and ``language`` parses both.

Inside ergosde a scheme travels as its ``key``, which is text, and ``find_scheme`` gives it back.
"""

import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.schemes.base import Scheme
from ergosde.schemes.bundled import SCHEMES
from ergosde.schemes.own import from_keys, load_scheme

DEFAULT = "bem"
SchemeLike = str | os.PathLike[str] | Scheme
__all__ = ["DEFAULT", "SCHEMES", "Scheme", "SchemeLike", "find_scheme"]


def find_scheme(given: Any, folder: Path | None = None) -> Scheme:
    """The scheme for a name, a key, a file's path (from the folder), or a mapping of its keys."""
    if isinstance(given, Scheme):
        return given
    if isinstance(given, str) and (given in SCHEMES or given.startswith('{"')):
        return SCHEMES.get(given) or _from_key(given)
    if isinstance(given, Mapping):
        return from_keys(given.get("name"), {k: v for k, v in given.items() if k != "name"})
    if isinstance(given, os.PathLike) or (isinstance(given, str) and {*"./\\"} & {*given}):
        return load_scheme(Path(folder or "", given))
    hint = isinstance(given, str) and suggest(given, SCHEMES)
    hint = hint or f" Give a scheme file, or one of the schemes {', '.join(SCHEMES)}."
    raise ErgosdeError(f"Unknown scheme {quote(given)}.{hint}")


@lru_cache(maxsize=256)
def _from_key(key: str) -> Scheme:
    try:
        return find_scheme(json.loads(key))
    except (json.JSONDecodeError, RecursionError):
        raise ErgosdeError(f"Unknown scheme {quote(key)}.") from None
