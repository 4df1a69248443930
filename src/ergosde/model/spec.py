"""The keys of a model file, and their validation."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ergosde.errors import quote, suggest
from ergosde.model.array_keys import beyond, parameter
from ergosde.model.event_spec import MAX_EVENTS, EventSpec
from ergosde.model.fields import (
    Bound,
    Formula,
    Listed,
    Many,
    Name,
    Quantity,
    Settings,
    Whole,
    as_text,
    checked_formula,
    checked_name,
    is_list,
    listed,
)
from ergosde.model.study_spec import StudySpec as StudySpec
from ergosde.tokens import declared, normal_name

FORMAT_VERSION = 1
MAX_DIMENSION = 64
"""The most variables that are written out one by one."""
MAX_REACTIONS = 256
MAX_REGIMES = 64
EndKind = Literal["open", "reflect", "absorb", "periodic"]
_KINDS = {
    "indices": "an index",
    "variables": "a variable",
    "parameters": "a parameter",
    "regimes": "a parameter of the regimes",
    "definitions": "a definition",
}
_OTHER_WORDS = {"reflecting": "reflect", "absorbing": "absorb", "none": "open"}


def _end(value: Any) -> str:
    word = str(value).strip().lower()
    return _OTHER_WORDS.get(word, word)


def _ends(value: Any) -> list[Any]:
    if all(end is None for end in listed(value)):
        raise ValueError("no value. Give reflect, absorb, periodic or open.")
    return listed(value)


def _declaration(value: Any, brackets: str) -> str:
    """A name, which may have indices in square brackets or arguments in round ones."""
    found = declared(value) if isinstance(value, str) else None
    if not (found and found.bracket and found.bracket in brackets):
        return checked_name(value)
    if len(set(map(checked_name, (found.name, *found.arguments)))) <= len(found.arguments):
        raise ValueError(f"{quote(value)} uses a name twice.")
    return str(found)


def _check_indices(text: str, info: ValidationInfo) -> None:
    found, known = declared(text), info.data.get("indices", declared(text).arguments)
    for index in found.arguments if found.bracket == "[" else ():
        if index not in known:
            raise ValueError(f"{text} needs the count of {index}, as in indices: {{{index}: 100}}.")
        if len(found.arguments) > 2:
            raise ValueError(f"{text} has more than two indices.")


def _formulas(value: Any) -> list[str]:
    """A list of formulas. YAML splits [max(x, 0)] at its comma, so rejoin open brackets."""
    formulas: list[str] = []
    for item in map(checked_formula, listed(value)):
        if formulas and formulas[-1].count("(") > formulas[-1].count(")"):
            formulas[-1] += f", {item}"
        else:
            formulas.append(item)
    return formulas


def _one_per_variable(items: list[Any], info: ValidationInfo, what: str, hint: str = "") -> None:
    variables = info.data.get("variables")
    if variables is not None and len(items) != len(variables):
        raise ValueError(
            f"expected one {what} for each of the {len(variables)} variable(s), "
            f"but found {len(items)}: {quote(items)}.{hint}"
        )


def _no_twins(mapping: Any) -> Any:
    names = [normal_name(str(key)) for key in mapping] if isinstance(mapping, Mapping) else []
    if len(set(names)) < len(names):
        twin = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{quote(twin)} is given twice, in two spellings.")
    return mapping


def _of_variables(mapping: Mapping[Any, Any], info: ValidationInfo) -> dict[str, Any]:
    """By each variable as it is declared, for which an array's bare name may stand."""
    keys = [_declaration(as_text(key), "[") for key in _no_twins(mapping)]
    variables = {declared(each).name: each for each in info.data.get("variables", keys)}
    for key in keys:
        if (name := declared(key).name) not in variables:
            raise ValueError(f"{key!r} is not a variable.{suggest(name, variables)}")
        if key not in (name, variables[name]):
            raise ValueError(f"{key!r} is declared as {variables[name]!r}. Write it so here.")
    named = {
        variables[declared(key).name]: v for key, v in zip(keys, mapping.values(), strict=True)
    }
    if len(named) < len(keys):
        raise ValueError("a variable is given twice.")
    return named


def _square(rows: list[list[Any]]) -> list[list[Any]]:
    for i, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(
                f"expected a square matrix as a list of rows, but of its {len(rows)} row(s), "
                f"row {i} has {len(row)} entries."
            )
    return rows


def _check_rows(rows: list[list[str]]) -> None:
    lengths = [len(row) for row in rows]
    if len(set(lengths)) > 1 or not 1 <= lengths[0] <= MAX_DIMENSION:
        raise ValueError(
            f"each row needs one entry for each noise (1 to {MAX_DIMENSION} of them), "
            f"but the rows have {lengths} entries."
        )


Variable = Annotated[str, BeforeValidator(lambda value: _declaration(as_text(value), "["))]
Defined = Annotated[str, BeforeValidator(lambda value: _declaration(as_text(value), "[("))]
Site = Annotated[str, BeforeValidator(lambda value: str(declared(str(value))))]
Parameter = Annotated[Any, PlainValidator(parameter)]
ByName = BeforeValidator(_no_twins)
Quantities = Annotated[list[Quantity], Listed]
Square = Annotated[list[Quantities], Listed, AfterValidator(_square)]
Ends = Annotated[
    list[Annotated[EndKind, BeforeValidator(_end)]],
    BeforeValidator(_ends),
    Field(min_length=1, max_length=2),
]


class RegimeSpec(Settings):
    """A Markov chain, and the parameters that change with its state."""

    rates: Annotated[Square, Field(min_length=1, max_length=MAX_REGIMES)]
    parameters: Annotated[dict[Name, Quantities], ByName, Many] = {}

    @field_validator("parameters")
    @classmethod
    def _one_per_regime(cls, parameters: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        for name, values in parameters.items():
            if len(values) != (count := len(info.data.get("rates", values))):
                raise ValueError(
                    f"{name} needs one value for each of the {count} regime(s), not {len(values)}."
                )
        return parameters


class ModelSpec(Settings):
    """One SDE, dX = μ(X) dt + g(X) dW."""

    format_version: Whole = FORMAT_VERSION
    indices: Annotated[dict[Name, Quantity], ByName, Many] = {}
    variables: Annotated[list[Variable], Listed, Field(min_length=1, max_length=MAX_DIMENSION)]
    parameters: Annotated[dict[Name, Parameter], ByName, Many] = {}
    ends: Annotated[dict[Name, Annotated[Any, PlainValidator(beyond)]], ByName] = {}
    regimes: RegimeSpec | None = None
    definitions: Annotated[dict[Defined, Formula], ByName, Many] = {}
    reactions: Annotated[list[str], Listed, Field(max_length=MAX_REACTIONS)] = []
    events: Annotated[dict[Variable, EventSpec], ByName, Field(max_length=MAX_EVENTS)] = {}
    drift: list[str] | dict[str, str]
    diffusion: list[list[str]] | list[str] | dict[str, list[str]] | dict[str, str]
    correlation: Annotated[Square, Field(min_length=1, max_length=MAX_DIMENSION)] | None = None
    noise: str | None = None
    calculus: Literal["ito", "stratonovich"] = "ito"
    domain: Annotated[dict[Site, tuple[Bound, Bound]], ByName] = {}
    boundary: Annotated[dict[Site, Ends], ByName] = {}
    period: Quantity | None = None
    observables: Annotated[dict[Name, Formula], ByName, Many] = {}
    study: Annotated[Any, PlainValidator(deepcopy)] = StudySpec()
    """As written. Its numbers may use the parameters, so the model checks it."""

    @property
    def has_rows(self) -> bool:
        """Whether ``diffusion`` is a matrix, and not a noise for each variable."""
        return isinstance(self.by_variable(self.diffusion)[0], list)

    def by_variable(self, items: Any) -> list[Any]:
        """A drift or a diffusion as a list, with zeros for the variables that it leaves out."""
        if not isinstance(items, dict):
            return list(items)
        first = next(iter(items.values()), 0)
        zero = [0] * len(first) if isinstance(first, list) else 0
        return [items.get(name, zero) for name in self.variables]

    @model_validator(mode="before")
    @classmethod
    def _reactions_suffice(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and data.get("reactions")):
            return data
        return {**data, **{key: {} for key in ("drift", "diffusion") if data.get(key) is None}}

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(
                f"this release reads format {FORMAT_VERSION}, not {version}. Upgrade ergosde."
            )
        return version

    @field_validator("variables", "definitions", "events")
    @classmethod
    def _no_repeats(cls, given: Any, info: ValidationInfo) -> Any:
        names = [declared(text).name for text in given]
        for name, text in zip(names, given, strict=True):
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice.")
            _check_indices(text, info)
        return given

    @field_validator("variables", "parameters", "regimes", "definitions")
    @classmethod
    def _one_meaning(cls, value: Any, info: ValidationInfo) -> Any:
        def names(block: Any) -> Any:
            keys = block.parameters if isinstance(block, RegimeSpec) else block or ()
            return dict.fromkeys(declared(key).name for key in keys)

        for earlier in _KINDS.keys() & info.data.keys():
            taken = names(info.data[earlier])
            for name in names(value):
                if name in taken:
                    kinds = f"{_KINDS[earlier]} and {_KINDS[str(info.field_name)]}"
                    raise ValueError(f"{name!r} is both {kinds}. Rename or remove one.")
        return value

    @field_validator("drift", mode="before")
    @classmethod
    def _drift_shape(cls, value: Any, info: ValidationInfo) -> list[str] | dict[str, str]:
        if isinstance(value, Mapping):
            named = _of_variables(value, info)
            for name in info.data.get("variables", []):
                if name not in named and not info.data.get("reactions"):
                    raise ValueError(f"{name} is left out. If it has no drift, give it 0.")
            return {name: checked_formula(formula) for name, formula in named.items()}
        drift = _formulas(list(value) if getattr(value, "is_Matrix", False) else value)
        _one_per_variable(drift, info, "formula", " Check the commas and brackets.")
        return drift

    @field_validator("diffusion", mode="before")
    @classmethod
    def _diffusion_shape(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping):
            named = _of_variables(value, info)
            if not any(map(is_list, named.values())):
                return {name: checked_formula(formula) for name, formula in named.items()}
            if not all(map(is_list, named.values())):
                raise ValueError("give each variable either one formula (its own noise) or a row.")
            named = {name: _formulas(row) for name, row in named.items()}
            _check_rows(list(named.values()))
            return named
        items = listed(value)
        if not any(map(is_list, items)):
            diagonal = _formulas(items)
            hint = " A flat list is diagonal noise; for a matrix, give a list of rows."
            _one_per_variable(diagonal, info, "formula", hint)
            return diagonal
        if not all(map(is_list, items)):
            raise ValueError("give either a flat list (diagonal noise) or a list of rows.")
        rows = [_formulas(row) for row in items]
        _one_per_variable(rows, info, "row")
        _check_rows(rows)
        return rows

    @field_validator("calculus", mode="before")
    @classmethod
    def _fold_case(cls, value: Any) -> Any:
        return value.lower().translate(str.maketrans("ôō", "oo")) if type(value) is str else value

    @field_validator("domain", "boundary")
    @classmethod
    def _for_variables(cls, mapping: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """A single site, such as u[3], may have its own."""
        domains = info.data.get("domain", mapping)
        for name in mapping:
            _of_variables({(bare := declared(name).name): None}, info)
            if name not in domains and bare not in domains:
                raise ValueError(f"{name} has no domain. Give one, as in {{{name}: [0, 1]}}.")
        return mapping
