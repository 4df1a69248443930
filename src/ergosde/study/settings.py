"""The settings of a run, which may hold several studies."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ergosde.model.fields import Listed, Positive, Whole
from ergosde.model.study_spec import Distinct, Several, StudySpec


def _no_braces(path: str) -> str:
    if not path.strip() or not path.isprintable() or "{" in path or "}" in path:
        raise ValueError("give a path with no braces, which Snakemake would read as a wildcard.")
    return path.rstrip("/") or "/"


OutputPath = Annotated[str, AfterValidator(_no_braces)]


class RunSettings(StudySpec):
    """A key of a model's ``study`` block, given here, overrides that key for every model."""

    models: Annotated[list[str], Listed, Several, Distinct] = []
    """Model files, or names of bundled models."""
    results: OutputPath = "results"
    """The folder for data."""
    figures: OutputPath = "figures"
    """The folder for figures."""
    report: OutputPath = "report.html"
    """The report's file."""
    exponents: Annotated[list[Annotated[Positive, Field(le=1)]], Listed, Several, Distinct] = [
        1,
        0.5,
        0.25,
    ]
    """The r of the distances W_r between laws. 1 is always included."""
    settle_paths: Annotated[Whole, Field(ge=8192, le=2**17)] = 16384
    """Paths from each start on which stationarity is judged."""
    shard_work: Annotated[Whole, Field(ge=1)] = 10**10
    """The most work in one simulation job, in path-steps of a 1-D model."""

    def for_any_folder(self) -> dict[str, Any]:
        """The settings as JSON data, without those that name files."""
        places = {"models", "results", "figures", "report"}
        return self.model_dump(mode="json", exclude=places, exclude_none=True)
