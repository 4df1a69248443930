"""Pydantic field types that accept values as people write them, and readable validation errors."""

import math
import sys
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ergosde.errors import ErgosdeError, InvalidSetting, quote, suggest
from ergosde.tokens import is_name, normal_name

MAX_PARAMETERS = 1000
LARGEST = sys.float_info.max


def as_text(value: Any) -> Any:
    """A SymPy expression as a formula. Anything else stays as it is."""
    if not hasattr(value, "free_symbols") or hasattr(value, "tolist"):
        return value
    from ergosde.model.written import formula_text

    try:
        return formula_text(value)
    except ErgosdeError as error:
        raise ValueError(str(error)) from None


def _exact_number(value: Any, evaluate: Callable[[str], Any] | None = None) -> Any:
    """evaluate gives the value of a formula that is not constant, from a model's parameters."""
    if isinstance(value := as_text(value), str):
        from ergosde.model.formula import parse_number  # SymPy is slow to load.

        try:
            try:
                number = parse_number(value)
                value = int(number) if number.is_Integer else float(number)
            except ErgosdeError:
                if evaluate is None:
                    raise
                value = evaluate(value)
        except ErgosdeError as error:
            raise ValueError(str(error)) from None
    if not is_number(value):
        raise ValueError(f"expected a number, not {quote(value)}.")
    if not -LARGEST <= value <= LARGEST:
        raise ValueError(f"expected a finite number, not {quote(value)}.")
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _number(value: Any, info: ValidationInfo) -> float:
    return float(_exact_number(value, info.context))


def quantity(value: Any) -> float | str:
    """A number, or a formula that is left until the parameters are known."""
    try:
        return float(_exact_number(value))
    except ValueError:
        if isinstance(text := as_text(value), str):
            return text
        raise


def _whole(value: Any, info: ValidationInfo) -> int:
    number = _exact_number(value, info.context)
    if not isinstance(number, Integral) and not float(number).is_integer():
        raise ValueError(f"expected a whole number, not {quote(value)}.")
    return int(number)


def _bound(value: Any) -> float | str:
    word = str(value).strip().lower().replace("−", "-").replace(".", "")
    if word.lstrip("+-") in ("inf", "infinity", "∞", "oo"):
        return -math.inf if word.startswith("-") else math.inf
    return quantity(value)


def listed(value: Any) -> list[Any]:
    """A bare value stands for a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


def is_list(value: Any) -> bool:
    is_array = getattr(value, "ndim", 0) > 0 or getattr(value, "is_Matrix", False)
    return isinstance(value, list | tuple | range) or is_array


def distinct(values: list[Any]) -> list[Any]:
    return [value for i, value in enumerate(values) if value not in values[:i]]


def checked_name(value: Any) -> str:
    if not isinstance(value, str) or not is_name(value) or len(value) > 100:
        hint = " Put a space after the colon." if ":" in str(value) else ""
        if str(value)[:1].isdigit():
            hint = " A decimal point is '.', not ','."
        raise ValueError(
            f"{quote(value)} is not a name: use up to 100 letters, digits and _, "
            f"with a letter first.{hint}"
        )
    return normal_name(value)


def checked_formula(value: Any) -> str:
    value = as_text(value)
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(f"expected a formula, not {quote(value)}.")
    return str(value)


Formula = Annotated[str, BeforeValidator(checked_formula)]
Name = Annotated[str, BeforeValidator(lambda value: checked_name(as_text(value)))]
Many = Field(max_length=MAX_PARAMETERS)
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Seed = Annotated[Whole, Field(ge=0, lt=2**64)]
Quantity = Annotated[float | str, BeforeValidator(quantity)]
Bound = Annotated[float | str, BeforeValidator(_bound)]
Listed = BeforeValidator(listed)


class Settings(BaseModel):
    """A mapping of settings in which every key must be known."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        known = ", ".join(cls.model_fields)
        if not isinstance(data, Mapping):
            raise ValueError(f"expected 'key: value' pairs, not {quote(data)}. Keys: {known}.")
        for key in data:
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields) or f" The keys are {known}."
                raise _UnknownKey(str(key), f"unknown key.{cls._misplaced(key) or hint}")
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _misplaced(cls, key: Any) -> str:
        """Where a key belongs, if it is one of a nested block's."""
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Settings) and key in type(field.default).model_fields:
                return f" It belongs in the block {name!r}."
        return ""

    @classmethod
    def checked(cls, data: Any, evaluate: Callable[[str], Any] | None = None, *at: str) -> Self:
        """Validate data, and raise the first fault as an InvalidSetting, under the key at.

        evaluate gives the value of a number that is written with parameters.
        """
        try:
            return cls.model_validate(data, context=evaluate)
        except ValidationError as error:
            fault = error.errors()[0]
        key = (*at, *(part for part in fault["loc"] if part != "[key]"))
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, _UnknownKey):
            raise InvalidSetting((*key, cause.args[0]), cause.args[1])
        if fault["type"] == "missing" and isinstance(key[-1], str):
            raise InvalidSetting(key, "this key is required.")
        message = fault["msg"][0].lower() + fault["msg"][1:]
        message = str(cause or f"{message} (got {quote(fault['input'])}).")
        if key[-1:] == (0,) and isinstance(fault["input"], str) and "," in fault["input"]:
            message += " A list needs brackets: [a, b]."
        raise InvalidSetting(key, message)


class _UnknownKey(ValueError):
    pass
