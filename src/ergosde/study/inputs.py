"""What a user gave to a run, stored beside its results so that it can be run again."""

from typing import Any

from pydantic_core import to_jsonable_python

from ergosde.model.sde import Model

FILE = "inputs.json"


def study_as_written(model: Model) -> dict[str, Any]:
    """A model's study block as JSON data, in which a number that uses a parameter is a formula."""
    block = {key: value for key, value in dict(model._spec.study).items() if value is not None}
    return dict(to_jsonable_python(block, fallback=_plain))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else float(value)


def of_study(
    model: Model, study: dict[str, Any], config: dict[str, Any], summary: dict[str, Any]
) -> dict[str, Any]:
    """Store the model and the settings from which ``ergosde reproduce`` runs a study again.

    Args:
        summary: Its identity goes into the stamp, which shows what these inputs led to.
    """
    return {"name": model.name, "model": model.source() | {"study": study}, "config": config}


def of_paper(config: dict[str, Any], tests: list[Any]) -> dict[str, Any]:
    """Store the settings from which ``ergosde reproduce`` makes the paper's results again.

    Args:
        tests: Their identities go into the stamp, which shows what these inputs led to.
    """
    return {"config": config}
