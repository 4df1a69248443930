"""The keys of a study, and their validation."""

from itertools import product
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from ergosde.errors import ErgosdeError
from ergosde.model.fields import (
    Listed,
    Many,
    Name,
    Number,
    Positive,
    Seed,
    Settings,
    Whole,
    distinct,
)
from ergosde.model.times_spec import TimeSpec
from ergosde.schemes import SCHEMES, find_scheme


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


def _files(named: dict[str, Any]) -> dict[str, Any]:
    if len({*map(str.casefold, named)}) < len(named):
        raise ValueError("two names differ only in case, so they would share a file. Rename one.")
    return named


def _two_ends(values: list[float]) -> list[float]:
    if len(values) != 2 or values[0] == values[1]:
        raise ValueError("give two different ends, as in [0.1, 1].")
    return values


SchemeKey = Annotated[
    str,
    BeforeValidator(_scheme_key),
    WithJsonSchema({"anyOf": [{"enum": list(SCHEMES)}, {"type": "string"}, {"type": "object"}]}),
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
            Field(min_length=1, max_length=2),
        ]
        | None
    ) = None
    """One or two parameters, and the values at which to find the verdict and the moments."""
    threshold: (
        Annotated[
            dict[Name, Annotated[list[Number], Listed, AfterValidator(_two_ends)]],
            Field(min_length=1, max_length=1),
        ]
        | None
    ) = None
    """One parameter, and two ends between which to find where the verdict changes."""
    times: (
        Annotated[dict[Name, TimeSpec], Field(min_length=1, max_length=100), AfterValidator(_files)]
        | None
    ) = None
    """By name: passage times, hitting probabilities, correlations and Lyapunov exponents."""
    learn: bool | None = None
    """Whether to fit a density to the samples."""

    @property
    def sweep_points(self) -> list[dict[str, float]]:
        """The parameters' values at each point of the sweep. The last one changes fastest."""
        sweep = self.sweep or {}
        return [dict(zip(sweep, at, strict=True)) for at in product(*sweep.values()) if at]
