"""Everything that the workflow can make: the studies, the paper and the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ergosde.errors import ErgosdeError
from ergosde.graph.task import Drawing, Storage, Task
from ergosde.paper.config import Config
from ergosde.paper.graph import FIGURES, PaperGraph
from ergosde.study.graph import StudyGraph
from ergosde.study.project import Project


class Pipeline(Project):
    def __init__(self, settings: Mapping[str, Any], workdir: Path | None = None) -> None:
        super().__init__(settings, workdir, schema=Config)
        self.paper = PaperGraph(self)
        self.all_studies = self.studies | self.paper.beyond

    def _study_of(self, key: str) -> StudyGraph | None:
        folders = ("/".join(key.split("/")[:depth]) for depth in (1, 2))
        return next(filter(None, map(self.all_studies.get, folders)), None) if "/" in key else None

    def find(self, key: str) -> Task:
        """The task whose result has this key."""
        if key == "report":
            return self.report(self.paper.chapters())
        if key == "answers.rst":
            summaries = [graph.summary for graph in self.studies.values()]
            tables = {chapter["title"]: chapter["table"] for chapter in self.paper.chapters()}
            return Task(key, "report.front_page:front_page", summaries=summaries, tables=tables)
        if task := (self._study_of(key) or self.paper).find(key):
            return task
        raise ErgosdeError(f"{key} is no part of these studies. Check the target and the settings.")

    def pilots_of(self, task: Task) -> list[Task]:
        study = self._study_of(task.key)
        return study.pilots_of(task) if study else []

    def target_files(self, storage: Storage) -> list[str]:
        """The figures, and whatever can be computed while the pilots run. This needs no plan."""
        tasks = [task for graph in self.all_studies.values() for task in graph.early]
        keys = [
            f"{name}/{n}" for name, graph in self.all_studies.items() for n in graph.figure_names
        ]
        if self.paper.is_covered:
            tasks += [Task(f"paper/{name}.md", "") for name in ("claims", "findings")]
            keys += [f"paper/{name}" for name in FIGURES]
        tasks += [Drawing(key, "") for key in keys]
        return [file for task in tasks for file in task.files(storage)]
