"""The keys of a model file, and their validation."""

from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.model.array_keys import beyond, parameter
from ergosde.model.fields import (
    Bound,
    Listed,
    Number,
    Positive,
    Quantity,
    Seed,
    Settings,
    Whole,
    as_text,
    distinct,
    is_list,
    listed,
)
from ergosde.schemes import SCHEMES, find_scheme
from ergosde.tokens import declared, is_name, normal_name

FORMAT_VERSION = 1
MAX_DIMENSION = 64
"""The most variables that are written out one by one."""
MAX_REACTIONS = 256
MAX_PARAMETERS = 1000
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


def _scheme_key(given: Any) -> str:
    try:
        return find_scheme(given).key
    except ErgosdeError as error:
        raise ValueError(str(error)) from None


def _one_of_each_name(keys: list[str]) -> list[str]:
    """Names that differ only in case would share a folder on macOS and Windows."""
    names = [find_scheme(key).name for key in keys]
    for i, name in enumerate(names):
        if name.casefold() in map(str.casefold, names[:i]):
            raise ValueError(f"two different schemes have the name {name!r}. Rename one.")
    return keys


def _end(value: Any) -> str:
    word = str(value).strip().lower()
    return _OTHER_WORDS.get(word, word)


def _ends(value: Any) -> list[Any]:
    if all(end is None for end in listed(value)):
        raise ValueError("no value. Give reflect, absorb, periodic or open.")
    return listed(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not is_name(value) or len(value) > 100:
        hint = " Put a space after the colon." if ":" in str(value) else ""
        if str(value)[:1].isdigit():
            hint = " A decimal point is '.', not ','."
        raise ValueError(
            f"{quote(value)} is not a name: use up to 100 letters, digits and _, "
            f"with a letter first.{hint}"
        )
    return normal_name(value)


def _declaration(value: Any, brackets: str) -> str:
    """A name, which may have indices in square brackets or arguments in round ones."""
    found = declared(value) if isinstance(value, str) else None
    if not (found and found.bracket and found.bracket in brackets):
        return _name(value)
    if len(set(map(_name, (found.name, *found.arguments)))) <= len(found.arguments):
        raise ValueError(f"{quote(value)} uses a name twice.")
    return str(found)


def _check_indices(text: str, info: ValidationInfo) -> None:
    found, known = declared(text), info.data.get("indices", declared(text).arguments)
    for index in found.arguments if found.bracket == "[" else ():
        if index not in known:
            raise ValueError(f"{text} needs the count of {index}, as in indices: {{{index}: 100}}.")
        if len(found.arguments) > 2:
            raise ValueError(f"{text} has more than two indices.")


def _formula(value: Any) -> str:
    value = as_text(value)
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(f"expected a formula, not {quote(value)}.")
    return str(value)


def _formulas(value: Any) -> list[str]:
    """A list of formulas. YAML splits [max(x, 0)] at its comma, so rejoin open brackets."""
    formulas: list[str] = []
    for item in map(_formula, listed(value)):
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


Name = Annotated[str, BeforeValidator(lambda value: _name(as_text(value)))]
Variable = Annotated[str, BeforeValidator(lambda value: _declaration(as_text(value), "["))]
Defined = Annotated[str, BeforeValidator(lambda value: _declaration(as_text(value), "[("))]
Site = Annotated[str, BeforeValidator(lambda value: str(declared(str(value))))]
Parameter = Annotated[Any, PlainValidator(parameter)]
Formula = Annotated[str, BeforeValidator(_formula)]
SchemeKey = Annotated[
    str,
    BeforeValidator(_scheme_key),
    WithJsonSchema({"anyOf": [{"enum": list(SCHEMES)}, {"type": "string"}, {"type": "object"}]}),
]
ByName = BeforeValidator(_no_twins)
Many = Field(max_length=MAX_PARAMETERS)
Quantities = Annotated[list[Quantity], Listed]
Square = Annotated[list[Quantities], Listed, AfterValidator(_square)]
Ends = Annotated[
    list[Annotated[EndKind, BeforeValidator(_end)]],
    BeforeValidator(_ends),
    Field(min_length=1, max_length=2),
]
Several = Field(min_length=1, max_length=10_000)
Distinct = AfterValidator(distinct)


class StudySpec(Settings):
    """What to simulate. A key that is left out is chosen from a pilot run."""

    starts: Annotated[list[Annotated[list[Number], Listed]], Listed, Several, Distinct] | None = (
        None
    )
    """Starting points. Rate studies use the first."""
    steps: Annotated[list[Positive], Listed, Several, Distinct] | None = None
    """The grid of step sizes h."""
    t_end: Positive | None = None
    """The horizon."""
    paths: Annotated[Whole, Field(ge=8, le=2**40)] | None = None
    """Paths in each ensemble."""
    seeds: Annotated[list[Seed], Listed, Several, Distinct] | None = None
    """One ensemble is simulated for each seed, and the analysis pools them."""
    schemes: (
        Annotated[list[SchemeKey], Listed, Several, Distinct, AfterValidator(_one_of_each_name)]
        | None
    ) = None
    """The schemes to compare: names, scheme files, or their keys with a name. BEM always runs."""
    scheme_laws: bool | None = None
    """Whether to compute the law of each scheme that is compared. If not, samples judge them."""
    theta: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The weight of the implicit drift in the scheme "theta"."""
    tolerance: Positive | None = None
    """The W₁ error that a step size must meet."""
    accuracy: Positive | None = None
    """The 95% half-width that each observable must meet."""
    budget: Positive | None = None
    """The most work for the moments and observables, in path-steps of a 1-D model."""
    sweep: (
        Annotated[
            dict[Name, Annotated[list[Number], Listed, Field(min_length=1), Many, Distinct]],
            Field(min_length=1, max_length=1),
        ]
        | None
    ) = None
    """One parameter, and the values at which to find the verdict and the moments."""
    learn: bool | None = None
    """Whether to fit a density to the samples."""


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
    drift: list[str] | dict[str, str]
    diffusion: list[list[str]] | list[str] | dict[str, list[str]] | dict[str, str]
    correlation: Annotated[Square, Field(min_length=1, max_length=MAX_DIMENSION)] | None = None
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

    @field_validator("variables", "definitions")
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
            return {name: _formula(formula) for name, formula in named.items()}
        drift = _formulas(list(value) if getattr(value, "is_Matrix", False) else value)
        _one_per_variable(drift, info, "formula", " Check the commas and brackets.")
        return drift

    @field_validator("diffusion", mode="before")
    @classmethod
    def _diffusion_shape(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping):
            named = _of_variables(value, info)
            if not any(map(is_list, named.values())):
                return {name: _formula(formula) for name, formula in named.items()}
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
