"""The tasks of one study. ``run_study`` and the workflow both run this graph."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ergosde.graph.task import Drawing, Task, in_order
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.plots.catalogue import FIGURES
from ergosde.study.plan import Plan, make_plan, pilot_keys
from ergosde.study.settings import RunSettings

Resolve = Callable[[Task], Any]
"""Gives the result of a task on which the shape of the graph depends, such as the pilot."""


class StudyGraph:
    """A figure's function takes the results of these tasks, by their names."""

    def __init__(
        self, folder: str, model: Model, study: StudySpec, settings: RunSettings, resolve: Resolve
    ) -> None:
        self.folder, self.sde, self.study, self.settings = folder, model, study, settings
        self.resolve = resolve
        self.exponents = list(dict.fromkeys([1.0, *settings.exponents]))

    def task(self, key: str, function: str, /, **arguments: Any) -> Task:
        return Task(f"{self.folder}/{key}", function, **arguments)

    # These need no plan.

    @cached_property
    def model(self) -> Task:
        sde = self.sde
        return self.task("model.json", "model.reader:rebuild", name=sde.name, keys=sde.source())

    @cached_property
    def assumptions(self) -> Task:
        return self.task("assumptions.json", "study.conditions:check_conditions", model=self.model)

    @cached_property
    def exact(self) -> Task:
        return self._law("exact", h=None)

    def _law(self, name: str, **arguments: Any) -> Task:
        function = "study.accuracy.law_records:record_law"
        arguments |= {"model": self.model, "exponents": self.exponents}
        return self.task(f"laws/{name}.nc", function, **arguments)

    @cached_property
    def pilot(self) -> Task | None:
        if not pilot_keys(self.study):
            return None
        starts = self.study.starts
        return self.task("pilot.json", "study.pilot:run_pilot", model=self.model, starts=starts)

    @property
    def early(self) -> list[Task]:
        """The tasks that can run before the pilot has, or beside it."""
        return [task for task in (self.pilot, self.exact, self.assumptions) if task]

    # These follow from the plan.

    @cached_property
    def plan(self) -> Plan:
        pilot = self.resolve(self.pilot) if self.pilot else {}
        return make_plan(self.sde, self.study, pilot, self.settings.settle_paths, self.folder)

    @cached_property
    def chains(self) -> list[Task]:
        """The scheme's law at each h, where laws can be computed."""
        steps = self.plan.steps if self.sde.dimension <= 2 else []
        return [self._law(f"h{h}", h=h, exact=self.exact) for h in steps]

    @cached_property
    def settling(self) -> Task:
        return self.task(
            "settling.nc",
            "study.longrun.long_run:analyse_long_run",
            starts=self.plan.settling,
            twin=self.plan.twin,
            chain=self.chains[-1] if self.chains else None,
            exact=self.exact,
            assumptions=self.assumptions,
        )

    @cached_property
    def rates(self) -> Task:
        steps = [
            self.task(
                f"steps/h{h}.nc",
                "study.accuracy.one_step:analyse_step",
                runs=self.plan.coarse(h),
                reference=self.plan.reference(h),
                exact=self.exact,
                exponents=self.exponents,
            )
            for h in self.plan.steps
        ]
        laws = {"chains": self.chains, "exact": self.exact, "assumptions": self.assumptions}
        return self.task("rates.nc", "study.accuracy.rates:collect_rates", steps=steps, **laws)

    @cached_property
    def costs(self) -> Task:
        plan = self.plan
        runs = [each for h in plan.steps for each in plan.coarse(h)[:: len(plan.seeds)]]
        function = "study.accuracy.cost:measure_costs"
        return self.task("costs.nc", function, ensembles=runs, settled=plan.settling[0])

    @cached_property
    def summary(self) -> Task:
        return self.task(
            "summary.json",
            "study.summary:summarise",
            plan=self.plan.to_dict(),
            assumptions=self.assumptions,
            settling=self.settling,
            rates=self.rates,
        )

    @property
    def figure_names(self) -> list[str]:
        return [name for name, plot in FIGURES.items() if plot.wanted(self.sde, self.study)]

    @cached_property
    def figures(self) -> dict[str, Drawing]:
        return {
            name: Drawing(
                f"{self.folder}/{name}",
                FIGURES[name].function,
                **{need: getattr(self, need) for need in FIGURES[name].needs},
            )
            for name in self.figure_names
        }

    @cached_property
    def _early(self) -> dict[str, Task]:
        return {task.key: task for task in in_order(self.early)}

    @cached_property
    def _planned(self) -> dict[str, Task]:
        targets = [self.summary, self.costs, *self.figures.values()]
        return {task.key: task for task in in_order(targets)}

    def find(self, key: str) -> Task | None:
        return self._early.get(key) or self._planned.get(key)

    def pilots_of(self, task: Task) -> list[Task]:
        """The pilot, if the task's settings come from it."""
        return [self.pilot] if self.pilot and task.key not in self._early else []
