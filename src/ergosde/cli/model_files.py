"""``ergosde init`` and ``ergosde check``."""

import shlex
from pathlib import Path

from ergosde.errors import ErgosdeError


def init(file: str) -> None:
    path = Path(file)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as target:
            target.write(Path(__file__).with_name("template.yaml").read_bytes())
    except OSError as error:
        raise ErgosdeError(
            f"Cannot create {path}: {error.strerror}. Choose another name."
        ) from None
    print(f"Wrote {path}. Edit it, and then run: ergosde run {shlex.quote(file)}")


def check(file: str) -> None:
    from ergosde.model.survey import pole_warning
    from ergosde.simulation.uniqueness import safe_step, safe_step_text
    from ergosde.study.project import Project
    from ergosde.theory import check_assumptions

    project = Project({"models": [file]})
    (model,) = project.models.values()
    try:
        print(model, check_assumptions(model), sep="\n\n")
    except ErgosdeError as error:  # The theory does not apply.
        print(model, error, sep="\n\n")
    if (limit := safe_step(model)) is not None:
        print(f"\n{safe_step_text(limit)}")
    if pole := pole_warning(model):
        print(f"\n{pole}")
    for text in project.scheme_warnings():
        print(f"\n{text}")
