"""An answer is a typed value that is stored under plain keys, any of which may be refused."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

Number = float | None
"""None stands for a value that is not finite, which JSON cannot hold."""
Vector = list[Number]
Matrix = list[Vector]


class Cause(StrEnum):
    """Why an answer cannot be given."""

    NO_LAW = "no_law"
    """The paths do not settle into a law with a density."""
    INFINITE = "infinite"
    """The quantity is infinite or undefined, or cannot be told from one that is."""
    UNRESOLVED = "unresolved"
    """More paths, steps or time might give it."""
    UNSUPPORTED = "unsupported"
    """The method does not apply to this model, or to these settings."""


@dataclass(frozen=True)
class Refusal:
    """Stands in for an answer that cannot be given. It is false in a condition."""

    kind: Cause
    reason: str

    def __bool__(self) -> bool:
        return False


def plain(value: Any) -> Any:
    """Strict JSON data, in which a number that is not finite is null."""
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def interval(slope: Any) -> dict[str, float] | None:
    """A fit along a dataset's dimension ``bound``, as the keys of an ``Order``."""
    values = dict(zip(slope["bound"].values.tolist(), slope.values.tolist(), strict=True))
    return values if all(map(math.isfinite, values.values())) else None


class Answer(BaseModel):
    """A group of keys. One that is refused is stored as null, beside KEY_reason and KEY_refusal."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def from_stored(cls, keys: Any) -> Self:
        """The answer that these keys hold. Those of other answers are passed over."""
        return cls.model_validate(keys)

    def to_keys(self) -> dict[str, Any]:
        """The keys that were given, as strict JSON data."""
        return self.model_dump(exclude_unset=True)

    @model_validator(mode="before")
    @classmethod
    def _read_refusals(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = plain(keys)
        for name in cls.model_fields:
            if keys.get(name) is None and (reason := keys.get(f"{name}_reason")):
                keys[name] = Refusal(Cause(keys.get(f"{name}_refusal", Cause.UNRESOLVED)), reason)
        return keys

    @model_serializer(mode="wrap")
    def _write_refusals(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys = {}
        for name, value in write(self).items():
            keys[name] = value
            if isinstance(refusal := getattr(self, name), Refusal):
                keys[name], keys[f"{name}_reason"] = None, refusal.reason
                keys[f"{name}_refusal"] = refusal.kind.value
        return keys
