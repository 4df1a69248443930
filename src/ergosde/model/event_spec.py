"""The keys of an event, and their validation."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ergosde.model.fields import Formula, Name, Quantity, Settings, as_text

MAX_EVENTS, MAX_DRAWS = 64, 32
Target = Annotated[str, BeforeValidator(lambda name: str(as_text(name)))]


class EventSpec(Settings):
    """One trigger, and what it sets."""

    rate: Formula | None = None
    when: Formula | None = None
    every: Quantity | None = None
    draw: Annotated[dict[Name, Formula], Field(max_length=MAX_DRAWS)] = {}
    set: dict[Target, Formula]

    @property
    def trigger(self) -> Literal["rate", "when", "every"]:
        return "rate" if self.rate is not None else "when" if self.when is not None else "every"

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if [self.rate, self.when, self.every].count(None) != 2:
            raise ValueError("give exactly one of rate, when and every.")
        return self
