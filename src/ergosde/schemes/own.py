"""A researcher's own scheme, from a file or from Python."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ergosde.errors import ErgosdeError, InvalidSetting, quote, suggest
from ergosde.schemes.base import Scheme
from ergosde.schemes.bundled import SCHEMES
from ergosde.yamlfile import YamlFile

MAX_NAME, MAX_PARAMETERS = 60, 64
_KEYS = "label", "parameters", "step", "output", "confined"
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


def define_scheme(
    name: str,
    step: Sequence[str],
    output: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    label: str | None = None,
    confined: bool = False,
) -> Scheme:
    """Make a scheme from lines of text, which are parsed and never executed.

    Args:
        name: What results and their folders call it: letters, digits, _, - and full stops.
        step: Lines in x, t, h, dW, dZ, f and g, of which the last is ``next = …``. A line that has
            its own name inside one f is solved. docs/own-scheme.md has the language.
        output: Lines of which the last is ``sample = …``: what is stored and averaged in place of
            x. There dW is the increment of the step that follows.
        parameters: Numbers by name. Each may be a formula of those before it.
        label: What figures and tables call it; by default, its name.
        confined: Whether square roots are cut off at 0, as in the scheme "confined".

    Returns:
        A ``Scheme``, which goes wherever a scheme's name does.

    Raises:
        ErgosdeError: If a line is wrong. The message names it.

    Example:
        >>> split = es.define_scheme("split", step=["y = x + h*f(y)", "next = y + g(y)*dW"])
        >>> paths = es.simulate(es.Model("x", "-x", 0), 1, h=1, t_end=2, paths=1, scheme=split)
        >>> paths["state"].values.ravel().tolist()
        [1.0, 0.25]
    """
    if not isinstance(name, str) or not re.fullmatch(rf"\w[\w.-]{{0,{MAX_NAME - 1}}}", name):
        raise ErgosdeError(
            f"{quote(name)} cannot name a scheme, since it names a folder too. Use up to "
            f"{MAX_NAME} letters, digits, _, - and full stops."
        )
    if name.casefold() in (*SCHEMES, "reference"):
        raise ErgosdeError(f"The name {name!r} belongs to a bundled scheme. Choose another.")
    label = name if label is None else label
    if not (isinstance(label, str) and label.isprintable() and 0 < len(label.strip()) <= MAX_NAME):
        reason = f"expected up to {MAX_NAME} printable characters, not {quote(label)}."
        raise InvalidSetting(("label",), reason)
    if not isinstance(confined, bool):
        raise InvalidSetting(("confined",), f"expected true or false, not {quote(confined)}.")
    if not (lines := _lines("step", step)):
        raise InvalidSetting(("step",), "no lines. The last must be next = ….")
    scheme = Scheme(name, label, lines, _lines("output", output), _constants(parameters), confined)
    _ = scheme.uses  # Parses every line.
    return scheme


def _lines(key: str, given: Any) -> tuple[str, ...]:
    """From a list, or from one text with a line for each. A comment follows a #."""
    items = [] if given is None else given.splitlines() if isinstance(given, str) else given
    if not isinstance(items, list | tuple):
        raise InvalidSetting((key,), f"expected a list of lines, not {quote(given)}.")
    for i, item in enumerate(items):
        if not isinstance(item, str):
            raise InvalidSetting(
                (key, i), f"expected a line such as y = x + h*f(x), not {quote(item)}."
            )
    return tuple(filter(None, (item.partition("#")[0].strip() for item in items)))


def _constants(given: Any) -> dict[str, str]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or len(given) > MAX_PARAMETERS:
        reason = f"expected up to {MAX_PARAMETERS} numbers by name, not {quote(given)}."
        raise InvalidSetting(("parameters",), reason)
    for name, value in given.items():
        if isinstance(value, bool) or not (isinstance(name, str) and isinstance(value, str | Real)):
            raise InvalidSetting(
                ("parameters", str(name)), f"expected a number, not {quote(value)}."
            )
    return {name: str(value) for name, value in given.items()}


def from_keys(name: Any, keys: Any) -> Scheme:
    """The scheme with the keys of a scheme file."""
    if not isinstance(keys, Mapping):
        raise InvalidSetting((), "expected the key step, with a list of lines under it.")
    for key, value in keys.items():
        if key not in _KEYS:
            hint = suggest(str(key), _KEYS) or f" The keys are {', '.join(_KEYS)}."
            raise InvalidSetting((str(key),), f"a scheme has no such key.{hint}")
        if value is None:
            raise InvalidSetting((key,), "no value. Give one, or leave the key out.")
    confined = keys.get("confined", False)
    given: dict[str, Any] = {
        "step": (),
        **keys,
        "confined": _TRUTH.get(str(confined).lower(), confined),
    }
    return define_scheme(name, **given)


def load_scheme(path: str | os.PathLike[str]) -> Scheme:
    """Read a scheme from a YAML file, whose keys are the arguments of ``define_scheme``.

    Args:
        path: The file. Its stem becomes the scheme's name, with _ for any space or other sign.

    Returns:
        A ``Scheme``, which goes wherever a scheme's name does.

    Raises:
        ErgosdeError: If the file cannot be read, or a line is wrong. The message names it.

    Example:
        >>> with open("split.yaml", "w") as file:
        ...     print("step: [y = x + h*f(y), next = y + g(y)*dW]", file=file)
        >>> es.load_scheme("split.yaml").name
        'split'
    """
    if not isinstance(path, str | os.PathLike):
        raise ErgosdeError(f"Expected the path of a scheme file, not {quote(path)}.")
    file = YamlFile(Path(path))
    name = re.sub(r"^\W|[^\w.-]", "_", file.path.stem)
    with file.locating():
        return from_keys(f"own_{name}" if name.casefold() in SCHEMES else name, file.data)
