"""Call a task's function on values or on files, as its signature asks, and store its result."""

import argparse
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from inspect import getdoc, signature
from itertools import groupby
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from ergosde.errors import ErgosdeError, quote
from ergosde.graph import results
from ergosde.graph.results import Stored
from ergosde.graph.task import Job, stamp_of, substitute
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.model.stored import ModelFile
from ergosde.simulation.store import Ensemble

_TEXTS = str, list[str]


def find_function(name: str) -> Callable[..., Any]:
    """The function "module:name" inside ergosde."""
    module, _, function = name.partition(":")
    found: Callable[..., Any] = getattr(import_module(f"ergosde.{module}"), function)
    return found


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def call(function: str, arguments: Mapping[str, Any]) -> Any:
    """Call with stored values, each turned into the type that its annotation names."""
    found, typed = find_function(function), dict(arguments)
    for name, parameter in signature(found).parameters.items():
        kinds = (part for part in _parts(parameter.annotation) if hasattr(part, "from_stored"))
        if (kind := next(kinds, None)) and (value := arguments.get(name)) is not None:
            is_list = isinstance(value, list)
            typed[name] = list(map(kind.from_stored, value)) if is_list else kind.from_stored(value)
    return found(**typed)


def run_job(job: Job) -> None:
    """Read the inputs, call the function, and write its result with a stamp of what made it."""
    # A model counts by its content, whether it comes from a file or from a program.
    arguments = substitute(job.arguments, Stored, lambda s: s.value if _is_model(s) else s)
    stamp = stamp_of(job.function, arguments)
    if job.identity not in (None, stamp["identity"]):
        raise ErgosdeError(
            f"{job.outputs[0]} was planned from other settings, inputs or code than its job found. "
            "Run the study again, which replaces whatever is stale."
        )
    value = call(job.function, substitute(arguments, Stored, lambda stored: stored.value))
    results.write(job.outputs, value, stamp)


def _is_model(stored: Stored) -> bool:
    return isinstance(stored.value, Model)


def parse_job(name: str, flags: Sequence[str]) -> Job:
    """The job that a command line describes. Each flag is an argument of the function."""
    try:
        function = find_function(name)
    except (ImportError, AttributeError):
        raise ErgosdeError(f"ergosde has no function {quote(name)}. Write MODULE:NAME.") from None
    parser = argparse.ArgumentParser(
        f"python -m ergosde.job {name}", description=getdoc(function), allow_abbrev=False
    )
    parameters = signature(function).parameters
    for key, parameter in parameters.items():
        is_required = parameter.default is parameter.empty
        parser.add_argument(f"--{key.replace('_', '-')}", nargs="*", required=is_required)
    parser.add_argument("--out", nargs="+", required=True, help="the files to write")
    parser.add_argument("--log", help="a file for an account of the job")
    parser.add_argument("--stamp", help="the identity that the result must have")
    parsed = parser.parse_args(flags)
    arguments = {
        key: _value(words, parameter.annotation)
        for key, parameter in parameters.items()
        if (words := getattr(parsed, key)) is not None
    }
    return Job(name, arguments, parsed.out, parsed.stamp)


def _value(words: list[str], annotation: Any) -> Any:
    """Text, JSON or files. A single word of JSON may hold a whole list."""
    options = get_args(annotation) if get_origin(annotation) is UnionType else [annotation]
    is_list = any(get_origin(option) in (list, Sequence) for option in options)
    kinds = set(_parts(annotation)) - {NoneType}
    values: list[Any]
    if annotation == ModelFile:
        values = [load_model(word) for word in words]
    elif Ensemble in kinds:
        folders = groupby(words, lambda word: PurePath(word).parent)
        values = [Stored([*_shards(list(group))], is_ensemble=True) for _, group in folders]
    else:
        values = [_json_or_else(word, str if annotation in _TEXTS else _file) for word in words]
    if is_list and not (len(values) == 1 and isinstance(values[0], list | NoneType)):
        return values
    if len(values) > 1:
        raise ErgosdeError(f"Expected one value, not {quote(words)}.")
    return values[0] if values else None


def _json_or_else(word: str, otherwise: Callable[[str], Any]) -> Any:
    try:
        return json.loads(word)
    except ValueError:
        return otherwise(word)


def _file(word: str) -> Stored:
    return Stored([word])


def _shards(words: list[str]) -> Iterator[str]:
    """FOLDER/*-of-N.nc stands for all N shards, which may be too many for a command line."""
    for word in words:
        if every := re.fullmatch(r"(.*)\*(-of-(\d+)\.nc)", word, re.DOTALL):
            yield from (f"{every[1]}{k + 1}{every[2]}" for k in range(int(every[3])))
        else:
            yield word
