"""The keys of an entry of ``study.times``, and their validation."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ergosde.errors import listed
from ergosde.model.fields import Formula, Listed, Number, Positive, Settings, Whole

KINDS = {
    # The keys that each needs, and those that it may have.
    "passage_time": ({"x0"}, set[str]()),
    "hitting_probability": ({"x0", "before"}, set[str]()),
    "correlation_time": (set[str](), set[str]()),
    "autocorrelation": (set[str](), {"lags"}),
    "spectrum": (set[str](), {"omega"}),
    "lyapunov_exponents": (set[str](), set[str]()),
}
CURVES = "autocorrelation", "spectrum"
Numbers = Annotated[list[Number], Listed, Field(min_length=1, max_length=10_000)]


class TimeSpec(Settings):
    """One question, under the name of the function that answers it, and its arguments."""

    passage_time: Formula | None = None
    """The target."""
    hitting_probability: Formula | None = None
    """The target."""
    correlation_time: Formula | None = None
    autocorrelation: Formula | None = None
    spectrum: Formula | None = None
    lyapunov_exponents: Annotated[Whole, Field(ge=1, le=2**15)] | None = None
    """How many."""
    x0: Numbers | None = None
    before: Formula | None = None
    lags: Numbers | None = None
    omega: Numbers | None = None
    tolerance: Positive | None = None
    """The function's rtol, or its tolerance."""

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        given = {key for key, value in self if value is not None} - {"tolerance"}
        if len(given & set(KINDS)) != 1:
            raise ValueError(f"give exactly one of {listed(KINDS)}.")
        needed, optional = KINDS[self.kind]
        if missing := sorted(needed - given):
            raise ValueError(f"{self.kind} needs {listed(missing)}.")
        if spare := sorted(given - needed - optional - {self.kind}):
            raise ValueError(f"{self.kind} does not take {listed(spare)}.")
        return self
