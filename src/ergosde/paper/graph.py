"""The paper's experiments, as tasks."""

from functools import cached_property
from typing import Any

from ergosde.graph.task import Drawing, Task, in_order
from ergosde.model.reader import load_model
from ergosde.paper.config import BEYOND_MODELS, PAPER_MODELS, Config
from ergosde.plots.catalogue import FIGURES as STUDY_FIGURES
from ergosde.plots.catalogue import Plot
from ergosde.schemes import DEFAULT
from ergosde.simulation.run import Run
from ergosde.study.ensembles import Simulation
from ergosde.study.graph import StudyGraph
from ergosde.study.project import Project, bundled_model

TESTS = 201
"""K-S tests between t = ih and (i + 1)h, for i = 0 … 200."""
DENSITY_TIMES = [0.1, 0.3, 0.5, 4, 10]
SURFACE_TIME = 4
LONG_TIME = 90

PUBLISHED = {
    "fig1": Plot("paper.figures:densities"),
    "fig2": Plot("paper.figures:figure2"),
    "fig3": Plot("paper.figures:figure3"),
    "fig4": Plot("paper.figures:surface"),
}
FIGURES = PUBLISHED | {
    "ks_example1": Plot("paper.figures:procedures"),
    "ks_example2": Plot("paper.figures:procedures"),
    "control": Plot("paper.figures:second_moments"),
    "delay": Plot("paper.figures:delay"),
}
REFERENCE = (
    "W. Liu, X. Mao and Y. Wu, The backward Euler–Maruyama method for invariant measures of "
    "stochastic differential equations with super-linear coefficients, Applied Numerical "
    "Mathematics 184 (2023), 137–150."
)


class PaperGraph:
    """The four figures need no study. The claims need the project to hold the paper's five."""

    def __init__(self, project: Project) -> None:
        assert isinstance(project.config, Config)
        self.project, self.config = project, project.config
        files = {path.resolve() for path in project.files.values()}
        self.is_covered = all(bundled_model(name).resolve() in files for name in PAPER_MODELS)

    @cached_property
    def beyond(self) -> dict[str, StudyGraph]:
        """By folder. They keep their own study blocks, since a run's steps may not fit a delay."""
        project, models = self.project, map(load_model, map(bundled_model, BEYOND_MODELS))
        return {
            (folder := f"paper/{model.name}"): StudyGraph(
                folder, model, model.study, self.config, lambda task: project.resolve(task)
            )
            for model in (models if self.is_covered else [])
        }

    @cached_property
    def findings(self) -> Task:
        delayed, hybrid = self.beyond.values()
        inputs = {"delayed": delayed.summary, "hybrid": hybrid.summary, "rates": hybrid.rates}
        return Task("paper/findings.json", "paper.beyond:findings", **inputs)

    @cached_property
    def learned(self) -> Task:
        keys = load_model(bundled_model("rings")).source()
        model = Task("paper/rings/model.json", "model.reader:rebuild", name="rings", keys=keys)
        arguments = {"model": model, "pilot": None, "starts": None, "seed": self.config.paper_seed}
        return Task("paper/rings/learned.nc", "study.learning:record_learned", **arguments)

    def _example(
        self, name: str, h: float, start: list[float], starts: list[list[float]], times: list[Any]
    ) -> list[Simulation]:
        """One ensemble for the early times, and a long one from each of starts, all independent."""
        model = load_model(bundled_model(name)).to_dict()
        early = sorted({*range(TESTS + 1), *(round(time / h) for time in times)})
        runs = [("early", 0, start, early)]
        runs += [("long", i, x0, [round(LONG_TIME / h)]) for i, x0 in enumerate(starts)]
        paths, seed, folder = self.config.paper_paths, self.config.paper_seed, f"paper/{name}"
        return [
            Simulation(
                role, Run(model, DEFAULT, h, saves[-1], seed), i, x0, paths, saves, k, folder, name
            )
            for k, (role, i, x0, saves) in enumerate(runs)
        ]

    @cached_property
    def first(self) -> list[Simulation]:
        return self._example("example1", 0.01, [5.0], [[-5.0], [5.0], [15.0]], DENSITY_TIMES)

    @cached_property
    def second(self) -> list[Simulation]:
        return self._example("example2", 0.05, [5.0, 5.0], [[5.0, 5.0]], [SURFACE_TIME])

    @cached_property
    def data(self) -> dict[str, Task]:
        def task(name: str, function: str, **arguments: Any) -> None:
            found[name] = Task(f"paper/{name}.nc", f"paper.procedures:{function}", **arguments)

        found: dict[str, Task] = {}
        task("fig1_left", "densities_by_time", early=self.first[0], times=DENSITY_TIMES)
        task("fig1_right", "densities_by_start", long=self.first[1:])
        task("fig4", "kernel_surface", shards=self.second[0], time=SURFACE_TIME)
        for n, (early, settled, *_) in enumerate([self.first, self.second], 1):
            task(f"fig{n + 1}", "consecutive_tests", shards=early, count=TESTS)
            inputs = {"published": found[f"fig{n + 1}"], "shards": early, "settled": settled}
            task(f"ks_example{n}", "compare_procedures", **inputs)
        return found

    def figure(self, name: str) -> Drawing:
        data, studies, plot = self.data, self.project.studies, FIGURES[name]
        inputs: list[Any] = [data.get(name)]
        if name == "fig1":
            inputs = [data["fig1_left"], data["fig1_right"]]
        elif name == "delay":
            inputs = [self.beyond["paper/example2_delayed"].sweep]
        elif name == "control":
            variants = {
                "Printed system": "example2",
                "No control": "example2_uncontrolled",
                "Printed controller": "example2_printed_controller",
            }
            inputs = [{label: studies[key].settling for label, key in variants.items()}]
        return Drawing(f"paper/{name}", plot.function, **dict(zip(plot.needs, inputs, strict=True)))

    @cached_property
    def claims(self) -> Task:
        studies = self.project.studies
        return Task(
            "paper/claims.json",
            "paper.claims.judge:judge_claims",
            studies={
                name: {key: getattr(studies[name], key) for key in ("summary", "settling", "rates")}
                for name in PAPER_MODELS
            },
            early=[self.first[0], self.second[0]],
            long=self.first[1:],
            tests=[self.data["ks_example1"], self.data["ks_example2"]],
            exact=studies["example2"].exact,
            costs=studies["example1_from_15"].costs,
            learned=self.learned,
            density_times=DENSITY_TIMES,
            surface_time=SURFACE_TIME,
        )

    @property
    def claims_table(self) -> Task:
        return Task("paper/claims.md", "paper.claims.table:as_markdown", table=self.claims)

    @property
    def findings_table(self) -> Task:
        title = "Beyond the paper: delay and regime switching"
        function = "paper.claims.table:as_markdown"
        return Task("paper/findings.md", function, table=self.findings, title=title)

    def chapters(self) -> list[dict[str, Any]]:
        """The paper's part of the report."""
        if not self.is_covered:
            return []
        own = {name: plot.entry(name, self.figure(name)) for name, plot in FIGURES.items()}
        hybrid = self.beyond["paper/example1_hybrid"].figures
        others = [own.pop("delay")]
        others += [STUDY_FIGURES[k].entry(k, hybrid[k]) for k in ("regimes", "wasserstein")]
        return [
            {
                "title": "The paper",
                "text": f"{REFERENCE} Every verdict is computed from the results. A measurement "
                "can support a theorem on an example, but not prove it.",
                "figures": list(own.values()),
                "table": self.claims,
            },
            {
                "title": "Beyond the paper",
                "text": "The paper names delay equations and hybrid SDEs as open problems. Here "
                "Example 5.2 gets a delayed controller, and Example 5.1 a second, unstable regime. "
                "These findings are ours, and no claims of the paper.",
                "figures": others,
                "table": self.findings,
            },
        ]

    @cached_property
    def _own(self) -> dict[str, Task]:
        return {task.key: task for task in in_order(list(self.data.values()))}

    def find(self, key: str) -> Task | None:
        name = key.removeprefix("paper/")
        if key in self._own or name in PUBLISHED or not self.is_covered:
            return self.figure(name) if name in PUBLISHED else self._own.get(key)
        if name in FIGURES:
            return self.figure(name)
        if name.startswith("rings/"):
            return {task.key: task for task in in_order([self.learned])}.get(key)
        table = self.findings_table if name.startswith("findings") else self.claims_table
        return {task.key: task for task in in_order([table])}.get(key)
