"""A model as a study stores it."""

from typing import Annotated

from ergosde.model.sde import Model

ModelFile = Annotated[Model, "file"]
"""On a job's command line, the path of a user's model file."""


def as_read(source: ModelFile) -> Model:
    """Read and check a model file."""
    return source
