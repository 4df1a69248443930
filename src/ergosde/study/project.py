"""The studies that a run's settings ask for, checked before anything is simulated."""

import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ergosde.answers.first import Pilot
from ergosde.errors import ErgosdeError, InvalidSetting, listed, quote, suggest
from ergosde.files import free_bytes, reading, size_text
from ergosde.graph import results
from ergosde.graph.task import Page, Storage, Task
from ergosde.locks import Lock
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.study import inputs
from ergosde.study.graph import Resolve, StudyGraph
from ergosde.study.plan import Plan, checked_study, inconsistencies, make_plan
from ergosde.study.settings import RunSettings

_NO_PARAMETERS = " A model's parameters are set in its file."
_RESERVED = ("paper", "logs", "readme.md", "answers.rst")
NAME_BYTES = 255
"""The longest name of a folder on common file systems."""


def workflow_root() -> Path:
    """The folder of the Snakefile: inside an installed package, or at the top of a clone."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]


def bundled_model(name: str) -> Path:
    return workflow_root() / "config" / "models" / f"{name}.yaml"


def find_model(entry: str) -> Path:
    """A file, or else the bundled model of that name."""
    path = Path(entry).expanduser()
    names = [file.stem for file in bundled_model("any").parent.glob("*.yaml")]
    with reading(entry):
        if path.is_file():
            return path
    if entry in names:
        return bundled_model(entry)
    if path.exists():
        raise ErgosdeError(f"{entry} is not a file. Name a model file.")
    raise ErgosdeError(f"There is no model file or bundled model {entry!r}.{suggest(entry, names)}")


def folder_name(name: str) -> str:
    """A model's name, without the characters that Snakemake or a scheduler would interpret."""
    safe = re.sub(r"[^\w .()+-]|^[ .-]| $", "_", name) or "_"
    return f"{safe}_" if safe.casefold() in _RESERVED else safe


def lock_folder(folder: Path) -> Lock:
    """Keep other runs out of a folder, until the lock is released."""
    lock = Lock(folder / ".lock")
    try:
        if lock.acquire():
            return lock
    except OSError as error:
        raise ErgosdeError(f"Cannot write to {folder}: {error.strerror}.") from None
    raise ErgosdeError(
        f"Another run is working in {folder}. Wait for it to end, or choose another folder."
    )


@cache
def _held(folder: Path) -> Lock:
    return lock_folder(folder)


def hold_folder(folder: Path) -> None:
    """Keep other runs out of a folder for as long as this process lives."""
    _held(folder.resolve())


def stale_notice(folder: str | Path) -> str:
    """What to tell a user before simulations are done again."""
    return (
        f"{folder} holds a study that was made with other settings, or by another release. "
        "Whatever that affects is simulated again, and replaced."
    )


class Project:
    """The graph of each study, by the name of its folder.

    Args:
        settings: Checked against ``schema``.
        models: To study beside the files that the settings name.
        alone: Whether to study only those, apart from the rest of the run that had these settings.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        workdir: Path | None = None,
        models: Sequence[Model] = (),
        schema: type[RunSettings] = RunSettings,
        alone: bool = False,
    ) -> None:
        try:
            self.config = config = schema.checked(settings)
        except InvalidSetting as error:
            hint = _NO_PARAMETERS if set(settings) - set(schema.model_fields) else ""
            raise ErgosdeError(f"In the config, {error}{hint}") from None
        self.place((workdir or Path.cwd()).joinpath)
        self.resolve: Resolve = self.read
        """Whoever runs the graphs replaces this with a way to wait for the task."""
        self.files: dict[str, Path] = {}
        self.studies: dict[str, StudyGraph] = {}
        entries = [] if alone else config.models
        for path in dict.fromkeys(find_model(entry).absolute() for entry in entries):
            model = load_model(path)
            for other, file in self.files.items():
                if other.casefold() == folder_name(model.name).casefold():
                    raise ErgosdeError(f"{file} and {path} would share a folder. Rename one.")
            try:
                self.files[self._add(model)] = path
            except ErgosdeError as error:
                raise ErgosdeError(f"{path}: {error}") from None
        for model in models:
            self._add(model)
        schemes = {name for graph in self.studies.values() for name in graph.study.schemes or []}
        if config.theta is not None and "theta" not in schemes and not alone:
            raise ErgosdeError(
                "In the config, theta is the weight of the scheme 'theta', which no study runs. "
                f"Add it to schemes.{_NO_PARAMETERS}"
            )

    def place(self, locate: Callable[[str], object]) -> None:
        """Set ``storage``, given a function from the settings' paths to those on the disk."""
        config = self.config
        data, figures, report = map(locate, (config.results, config.figures, config.report))
        self.storage = Storage(str(data), str(figures), str(report), config.shard_work)
        self.results = Path(self.storage.results)

    def _add(self, model: Model) -> str:
        folder, study = folder_name(model.name), checked_study(model, self.config)
        self.studies[folder] = StudyGraph(
            folder, model, study, self.config, lambda task: self.resolve(task)
        )
        return folder

    def read(self, task: Task) -> Any:
        """A task's stored result, checked to be the one that these settings ask for."""
        return task.stored(self.storage).read(task.identity)

    def is_current(self, task: Task) -> bool:
        return results.stored_identity(task.files(self.storage)[0]) == task.identity

    @property
    def models(self) -> dict[str, Model]:
        return {name: graph.sde for name, graph in self.studies.items()}

    def scheme_warnings(self) -> list[str]:
        """What to tell a user about the schemes, before anything is simulated."""
        graphs = self.studies.values()
        return [f"{g.sde.name}: {text}" for g in graphs for text in inconsistencies(g.sde, g.study)]

    def report(self, **chapters: Any) -> Page:
        """The page of all studies, and of the further chapters that ``report.page`` takes."""
        studies = self.studies.values()
        return Page(
            "report",
            "report.page:render",
            models=[graph.sde for graph in studies],
            summaries=[graph.summary for graph in studies],
            figures=[figure for graph in studies for figure in graph.figures.values()],
            left_out=self.left_out,
            **chapters,
        )

    @property
    def left_out(self) -> list[str]:
        """The finished studies in the folder of results that are not among these."""
        found = (file.parent.name for file in self.results.glob("*/summary.json"))
        own = {name.casefold() for name in self.studies}
        return sorted(name for name in found if name.casefold() not in own)

    def report_notice(self) -> str | None:
        """What to tell a user whose report will lack some of the folder's studies."""
        if not self.left_out:
            return None
        return (
            f"{self.storage.report} is of this run alone, and leaves out {listed(self.left_out)} "
            f"in {self.results}. For one report, give all the model files to one 'ergosde run', "
            "which reuses the finished studies."
        )

    def inputs(self, name: str) -> Task:
        """The model and the settings of a study, as they were given."""
        graph, config = self.studies[name], self.config.for_any_folder()
        return Task(
            f"{name}/{inputs.FILE}",
            "study.inputs:of_study",
            model=graph.sde,
            study=inputs.study_as_written(graph.sde),
            config={key: config[key] for key in config if key in RunSettings.model_fields},
            summary=graph.summary,
        )

    def resolved_config(self) -> str:
        """Every setting as JSON, for another call of Snakemake from any folder."""
        models = [str(path) for path in self.files.values()]
        return json.dumps(self.config.model_dump() | {"models": models}, ensure_ascii=False)

    def plan(self, name: str) -> Plan:
        """A study's plan, for its size alone: until its pilot has run, this is only a sketch."""
        graph = self.studies[name]
        task = graph.pilot
        pilot = Pilot.from_stored(self.read(task)) if task and self.is_current(task) else None
        return make_plan(graph.sde, graph.study, pilot, self.config.settle_paths, name)

    def check_disk(self) -> None:
        """Refuse to start if the ensembles that are still to be written cannot fit."""
        for path in self.storage.results, self.storage.figures, self.storage.report:
            if max(map(len, os.fsencode(path).split(os.sep.encode()))) > NAME_BYTES:
                raise ErgosdeError(f"Cannot write to {quote(path)}: a name in it is too long.")
        needed = 0
        for name in self.studies:
            if (length := len(os.fsencode(name))) > NAME_BYTES:
                raise ErgosdeError(
                    f"The model's name {quote(name)} is too long for its folder: it has {length} "
                    f"bytes, and the limit is {NAME_BYTES}. Give the model a shorter name."
                )
            for ensemble in self.plan(name).ensembles.values():
                shards = ensemble.shards(self.config.shard_work)
                size = len(shards) * ensemble.size(-(-ensemble.paths // len(shards)))
                kept = {file.stem: file for file in (self.results / ensemble.key).glob("*.nc")}
                size -= sum(kept[shard].stat().st_size for shard in shards if shard in kept)
                needed += max(size, 0)
        if needed > (free := free_bytes(self.results)):
            raise ErgosdeError(
                f"The study needs {size_text(needed)} more on the disk that holds "
                f"{self.results}, and {size_text(free)} is free. Use fewer paths, steps, "
                "seeds or schemes, or write to another disk."
            )
