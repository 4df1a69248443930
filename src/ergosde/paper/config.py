"""The workflow's config: the settings of any run, and those of the paper's figures."""

from typing import Annotated

from pydantic import Field

from ergosde.model.fields import Listed, Seed, Whole
from ergosde.model.study_spec import Distinct, Several
from ergosde.study.settings import RunSettings

PAPER_MODELS = [
    "example1",
    "example2",
    "example1_from_15",
    "example2_uncontrolled",
    "example2_printed_controller",
]
"""The bundled studies on which the claims table rests."""
BEYOND_MODELS = ["example2_delayed", "example2_sampled", "example1_hybrid"]
"""Those on the paper's open problems, which run whenever all of the above do."""


class Config(RunSettings):
    """A key of a model's ``study`` block, given here, overrides that key for every model."""

    models: Annotated[list[str], Listed, Several, Distinct] = PAPER_MODELS
    """Model files, or names of bundled models."""
    paper_paths: Annotated[Whole, Field(ge=64, le=20_000)] = 1000
    """Paths in the paper's four figures."""
    paper_seed: Seed = 1
    """The seed of the paper's four figures."""
