"""Everything that the workflow can make: the studies, the paper and the report."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from ergosde.errors import ErgosdeError
from ergosde.graph.task import FORMATS, TABLE_FORMATS, Task
from ergosde.model.sde import Model
from ergosde.paper.config import Config
from ergosde.paper.graph import PaperGraph
from ergosde.study import inputs
from ergosde.study.graph import StudyGraph
from ergosde.study.project import Project, bundled_model


def _no_part(key: str) -> ErgosdeError:
    return ErgosdeError(f"{key} is no part of these studies. Check the target and the settings.")


class Pipeline(Project):
    """Given ``models``, it studies those in place of the ones that the settings name."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        workdir: Path | None = None,
        models: list[Model] | None = None,
    ) -> None:
        super().__init__(settings, workdir, models or [], Config, alone=models is not None)
        self.paper = PaperGraph(self)
        self.all_studies = self.studies | self.paper.beyond

    def study(self, folder: str) -> StudyGraph:
        if folder not in self.all_studies:
            raise _no_part(folder)
        return self.all_studies[folder]

    def model_file(self, folder: str) -> Path:
        return self.files.get(folder) or bundled_model(PurePath(folder).name)

    def find(self, key: str) -> Task:
        """The task whose result has this key."""
        if key == "report":
            return self.report(**self.paper.chapters())
        if key == "answers.rst":
            summaries = [graph.summary for graph in self.studies.values()]
            tables = [self.paper.claims, self.paper.findings] if self.paper.is_covered else []
            return Task(key, "report.front_page:front_page", summaries=summaries, tables=tables)
        parts = key.split("/")
        if parts[1:] == [inputs.FILE] and parts[0] in self.studies:
            return self.inputs(parts[0])
        owners = [self.all_studies.get("/".join(parts[:depth])) for depth in (1, 2)]
        if task := next(filter(None, owners), self.paper).find(key):
            return task
        raise _no_part(key)

    def task_of(self, file: str) -> Task:
        """The task that writes this file."""
        path, storage = PurePath(file), self.storage
        if path == PurePath(storage.report):
            return self.find("report")
        if path.suffix[1:] in FORMATS:
            return self.find(
                PurePath(os.path.relpath(path.with_suffix(""), storage.figures)).as_posix()
            )
        key = PurePath(os.path.relpath(path, storage.results))
        if key.parent.name == "tables" and key.suffix[1:] in TABLE_FORMATS:
            key = key.with_suffix("")
        return self.find((key.parent if key.match("ensembles/*/*/*/*/*/*") else key).as_posix())
