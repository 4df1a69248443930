"""Model files."""

import os
from pathlib import Path
from typing import Any

from ergosde.errors import ErgosdeError, InvalidSetting, quote
from ergosde.model.fields import listed
from ergosde.model.sde import Model
from ergosde.model.spec import ModelSpec
from ergosde.schemes import find_scheme
from ergosde.yamlfile import YamlFile

_MAY_BE_EMPTY = "parameters", "definitions", "observables", "study"
"""If any other key were read as absent, the file could stand for another SDE than was meant."""


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a YAML file, whose keys are the arguments of ``Model``.

    Args:
        path: The file. Its stem becomes the model's name.

    Returns:
        A ``Model``.

    Raises:
        ErgosdeError: If the file cannot be read, or a key is wrong.

    Example:
        >>> with open("cubic.yaml", "w") as file:
        ...     print("{variables: x, drift: -x^3, diffusion: 1}", file=file)
        >>> es.load_model("cubic.yaml").name
        'cubic'
    """
    if not isinstance(path, str | os.PathLike):
        raise ErgosdeError(f"Expected the path of a model file, not {quote(path)}.")
    file = YamlFile(Path(path))
    with file.locating():
        spec = ModelSpec.checked(_with_paths_from(file.data, file.path.parent))
        if file.data.get("calculus", spec.calculus) is None:
            raise InvalidSetting(("calculus",), "no value. Give ito or stratonovich.")
        for key in file.empty:
            if key[0] not in _MAY_BE_EMPTY:
                raise InvalidSetting(key, "no value. Give one, or remove the key.")
        study = _with_schemes_read(spec.study, file.path.parent)
        return Model(**dict(spec) | {"study": study}, name=file.path.stem)


def _with_paths_from(keys: Any, folder: Path) -> Any:
    """In a model file, the path of an array's file starts from the model's folder."""
    parameters = keys.get("parameters") if isinstance(keys, dict) else None
    for value in parameters.values() if isinstance(parameters, dict) else ():
        if isinstance(value, dict) and isinstance(value.get("file"), str):
            value["file"] = folder / Path(value["file"]).expanduser()
    return keys


def _with_schemes_read(study: Any, folder: Path) -> Any:
    """In a model file, the path of a scheme file starts from the model's folder."""
    if not isinstance(study, dict) or study.get("schemes") is None:
        return study
    schemes = []
    for i, given in enumerate(listed(study["schemes"])):
        try:
            schemes.append(find_scheme(given, folder))
        except ErgosdeError as error:
            raise InvalidSetting(("study", "schemes", i), str(error)) from None
    return study | {"schemes": schemes}
