"""The paper's experiments, as tasks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ergosde.graph.task import Drawing, Index, Task
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.paper.config import BEYOND_MODELS, PAPER_MODELS, Config
from ergosde.paper.experiments import (
    COMPARED_STEPS,
    DENSITY_TIMES,
    EXAMPLES,
    LONG_TIME,
    SURFACE_TIME,
    TESTS,
)
from ergosde.schemes import DEFAULT, SCHEMES
from ergosde.simulation.run import Run
from ergosde.study import inputs
from ergosde.study.ensembles import Simulation
from ergosde.study.graph import StudyGraph, model_task
from ergosde.study.project import Project, bundled_model


def _data(name: str, function: str, /, **arguments: Any) -> Task:
    return Task(f"paper/{name}.nc", f"paper.procedures:{function}", **arguments)


def _figure(name: str, function: str, /, **arguments: Any) -> Drawing:
    return Drawing(f"paper/{name}", f"paper.figures:{function}", **arguments)


class PaperGraph:
    """The four figures need no study. The claims need the project to hold the paper's five."""

    def __init__(self, project: Project) -> None:
        assert isinstance(project.config, Config)
        self.project, self.config = project, project.config
        files = {path.resolve() for path in project.files.values()}
        self.is_covered = all(bundled_model(name).resolve() in files for name in PAPER_MODELS)
        self.find = Index(self._groups).find

    def _groups(self) -> Iterator[list[Task]]:
        yield self.models
        yield [*self.figures, self.learned, self.inputs]
        if self.is_covered:
            yield self.comparison
            yield [self.control, self.delay, self.table(self.claims)]
            yield [self.table(self.findings)]

    @cached_property
    def _models(self) -> dict[str, Model]:
        return {name: load_model(bundled_model(name)) for name in [*EXAMPLES, "rings"]}

    @property
    def models(self) -> list[Task]:
        return [model_task(f"paper/{name}", model) for name, model in self._models.items()]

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

    def _example(self, name: str) -> list[Simulation]:
        """One ensemble for the early times, and a long one from each start, all independent."""
        (h, start, starts, times), model = EXAMPLES[name], self._models[name]
        runs = [("early", 0, start, sorted({*range(TESTS + 1), *(round(t / h) for t in times)}))]
        runs += [("long", i, x0, [round(LONG_TIME / h)]) for i, x0 in enumerate(starts)]
        paths, seed, folder = self.config.paper_paths, self.config.paper_seed, f"paper/{name}"
        return [
            Simulation(purpose, run, i, x0, paths, saves, k, folder, model)
            for k, (purpose, i, x0, saves) in enumerate(runs)
            for run in [Run(model.to_dict(), DEFAULT, h, saves[-1], seed)]
        ]

    @cached_property
    def ensembles(self) -> list[list[Simulation]]:
        return list(map(self._example, EXAMPLES))

    @cached_property
    def tests(self) -> list[Task]:
        """For each example, the published K-S procedure beside a valid one."""
        return [
            _data(f"ks_example{n}", "compare_procedures", published=own, early=early, long=long)
            for n, (early, *long) in enumerate(self.ensembles, 1)
            for own in [_data(f"fig{n + 1}", "consecutive_tests", early=early, count=TESTS)]
        ]

    @cached_property
    def inputs(self) -> Task:
        keys = {"config": self.config.for_any_folder(), "tests": self.tests}
        return Task(f"paper/{inputs.FILE}", "study.inputs:of_paper", **keys)

    @cached_property
    def figures(self) -> list[Drawing]:
        (first, *long), (second, _) = self.ensembles
        by_time = _data("fig1_left", "densities_by_time", early=first, times=DENSITY_TIMES)
        by_start = _data("fig1_right", "densities_by_start", long=long)
        surface = _data("fig4", "kernel_surface", early=second, time=SURFACE_TIME)
        return [
            _figure("fig1", "figure1", by_time=by_time, by_start=by_start),
            _figure("fig2", "figure2", data=self.tests[0].arguments["published"]),
            _figure("fig3", "figure3", data=self.tests[1].arguments["published"]),
            _figure("fig4", "figure4", data=surface),
            *(_figure(f"ks_example{n}", "procedures", tests=self.tests[n - 1]) for n in (1, 2)),
        ]

    @cached_property
    def control(self) -> Drawing:
        names = "example2", "example2_uncontrolled", "example2_printed_controller"
        found = [self.project.studies[name].settling for name in names]
        return _figure("control", "second_moments", settling=found)

    @cached_property
    def delay(self) -> Drawing:
        return _figure("delay", "delay", rows=self.beyond["paper/example2_delayed"].sweep)

    @cached_property
    def comparison(self) -> list[Task]:
        """The figure and the table of every scheme that suits Example 5.1."""
        from ergosde.paper.comparison import unsuitable  # It loads the solvers.

        model, exact = self._models["example1"], self.project.studies["example1"].exact
        left_out = unsuitable(model)
        names = [name for name in SCHEMES if name not in left_out]
        keys = {"model": model, "exact": exact, "steps": COMPARED_STEPS}
        laws = [
            Task(f"paper/schemes/{name}.nc", "paper.comparison:distances", scheme=name, **keys)
            for name in names
        ]
        costs = Task(
            "paper/costs.nc",
            "study.accuracy.cost:measure_costs",
            settled=self.ensembles[0][1],
            schemes=names,
            thetas=[SCHEMES[name].usual_theta for name in names],
            steps=COMPARED_STEPS,
        )
        both = {"laws": laws, "costs": costs}
        table = Task("paper/schemes.md", "paper.comparison:as_markdown", model=model, **both)
        return [_figure("schemes", "schemes", **both), table]

    @cached_property
    def learned(self) -> Task:
        keys = {"model": self._models["rings"], "seed": self.config.paper_seed}
        function = "study.learning:record_learned"
        return Task("paper/rings/learned.nc", function, pilot=None, starts=None, **keys)

    @cached_property
    def claims(self) -> Task:
        studies = self.project.studies
        return Task(
            "paper/claims.json",
            "paper.claims.judge:judge_claims",
            summaries=[studies[name].summary for name in PAPER_MODELS],
            settling=[studies[name].settling for name in PAPER_MODELS],
            rates=[studies[name].rates for name in PAPER_MODELS],
            early=[each[0] for each in self.ensembles],
            long=self.ensembles[0][1:],
            tests=self.tests,
            exact=studies["example2"].exact,
            costs=studies["example1_from_15"].costs,
            learned=self.learned,
        )

    @cached_property
    def findings(self) -> Task:
        delayed, sampled, hybrid = self.beyond.values()
        keys = {"delayed": delayed.sweep, "hybrid": hybrid.summary, "rates": hybrid.rates}
        return Task(
            "paper/findings.json", "paper.beyond:findings", sampled=sampled.threshold, **keys
        )

    def table(self, claims: Task) -> Task:
        key = claims.key.replace(".json", ".md")
        return Task(key, "paper.claims.table:as_markdown", table=claims)

    def chapters(self) -> dict[str, Any]:
        """The paper's part of the report."""
        if not self.is_covered:
            return {}
        hybrid = self.beyond["paper/example1_hybrid"].figures
        return {
            "claims": self.claims,
            "claims_figures": [*self.figures, self.control],
            "findings": self.findings,
            "findings_figures": [
                self.delay,
                hybrid["regimes"],
                hybrid["wasserstein"],
                self.comparison[0],
            ],
        }
