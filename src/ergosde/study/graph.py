"""The tasks of one study. ``run_study`` and the workflow both run this graph."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ergosde.fingerprint import fingerprint
from ergosde.graph.task import Costly, Drawing, Task, in_order
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.plots.catalogue import FIGURES
from ergosde.schemes import SCHEMES
from ergosde.study.plan import SETTLING_WORK, Plan, make_plan, pilot_keys
from ergosde.study.settings import RunSettings

Resolve = Callable[[Task], Any]
"""Gives the result of a task on which the shape of the graph depends, such as the pilot."""
MAX_PARTS = 1000
_BRIEF = "pilot", "ensembles", "longrun.long_run", "means", "summary"
"""The modules of the tasks that lead to ``outcome``."""


class StudyGraph:
    """A figure's function takes the results of these tasks, by their names.

    Args:
        brief: Whether to judge without the theorems and the grid of steps, as a sweep does.
    """

    def __init__(
        self,
        folder: str,
        model: Model,
        study: StudySpec,
        settings: RunSettings,
        resolve: Resolve,
        brief: bool = False,
    ) -> None:
        self.folder, self.sde, self.study, self.settings = folder, model, study, settings
        self.resolve, self.brief = resolve, brief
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
        return self._law("exact", h=None, brief=self.brief)

    def _law(self, name: str, **arguments: Any) -> Task:
        function = "study.accuracy.law_records:record_law"
        arguments |= {"model": self.model, "starts": self.study.starts, "exponents": self.exponents}
        return self.task(f"laws/{name}.nc", function, **arguments)

    @cached_property
    def pilot(self) -> Task | None:
        if not pilot_keys(self.study):
            return None
        # On the line the law is quick. Elsewhere it is solved while the pilot runs.
        inputs = {"model": self.model, "exact": self.exact if self.sde.dimension == 1 else None}
        return self.task("pilot.json", "study.pilot:run_pilot", starts=self.study.starts, **inputs)

    @cached_property
    def sweep(self) -> list[Task]:
        study = self.study.model_dump(exclude={"sweep", "learn"}, exclude_none=True)
        code = fingerprint(*(f"study.{name}" for name in _BRIEF))
        shared = {"model": self.model, "study": study, "code": code}
        return [
            self.task(
                f"sweep/{value!r}.json", "study.sweep:study_at", values={name: value}, **shared
            )
            for name, values in (self.study.sweep or {}).items()
            for value in values
        ]

    @cached_property
    def learned(self) -> Task | None:
        inputs = {"model": self.model, "pilot": self.pilot, "starts": self.study.starts}
        seed = (self.study.seeds or [1])[0]
        task = self.task("learned.nc", "study.learning:record_learned", seed=seed, **inputs)
        return task if self.study.learn else None

    @property
    def early(self) -> list[Task]:
        """The tasks that can run before the pilot has, or beside it."""
        return [task for task in (self.pilot, self.exact, self.assumptions, *self.sweep) if task]

    # These follow from the plan.

    @cached_property
    def plan(self) -> Plan:
        pilot = self.resolve(self.pilot) if self.pilot else {}
        work = SETTLING_WORK / (4 if self.brief else 1)
        return make_plan(self.sde, self.study, pilot, self.settings.settle_paths, self.folder, work)

    @cached_property
    def chains(self) -> dict[float, Task]:
        """The baseline's law at each h, where laws can be computed."""
        method = self.plan.baseline
        if self.sde.dimension > 2 or self.brief or not SCHEMES[method.scheme].is_theta_method:
            return {}
        inputs = {"exact": self.exact, "method": list(method)}
        return {h: self._law(f"h{h}", h=h, **inputs) for h in self.plan.steps}

    @cached_property
    def steps(self) -> list[Task]:
        return [
            self.task(
                f"steps/h{h}.nc",
                "study.accuracy.one_step:analyse_step",
                reference=self.plan.reference(h),  # First, since it leads the others.
                runs=self.plan.coarse(h),
                exact=self.exact,
                exponents=self.exponents,
            )
            for h in self.plan.steps
        ]

    @cached_property
    def settling(self) -> Task:
        return self.task(
            "settling.nc",
            "study.longrun.long_run:analyse_long_run",
            starts=self.plan.settling,
            twin=[] if self.brief else self.plan.twin,
            chain=self.chains.get(self.plan.settle_step),
            exact=self.exact,
            assumptions=None if self.brief else self.assumptions,
            finest=None if self.brief else self.steps[-1],
            pilot=self.pilot,
            chosen=self.plan.chosen,
        )

    @cached_property
    def means(self) -> Task:
        inputs = {"model": self.model, "settled": self.plan.settling[0], "settling": self.settling}
        inputs |= {"exact": self.exact, "pilot": self.pilot}  # type: ignore[dict-item]
        budget, most = self.study.budget or 0, self.settings.shard_work
        settings = {"accuracy": self.study.accuracy, "budget": self.study.budget}

        def task(key: str, name: str, work: float, **arguments: Any) -> Task:
            return Costly(f"{self.folder}/{key}", f"study.means:{name}", work, **arguments)

        if budget <= most:
            return task("means.json", "estimate", budget, **inputs, **settings)
        count = min(MAX_PARTS, -int(-budget // most))
        state = task("means/design.json", "prepare", 2 * most, pause=most, **inputs, **settings)
        parts = [
            task(
                f"means/{k + 1}-of-{count}.nc",
                "part",
                budget / count,
                state=state,
                number=k,
                count=count,
            )
            for k in range(count)
        ]
        return task("means.json", "finish", budget / 2, state=state, parts=parts)

    @cached_property
    def rates(self) -> Task:
        laws = {"chains": list(self.chains.values()), "exact": self.exact}
        function = "study.accuracy.rates:collect_rates"
        return self.task(
            "rates.nc", function, steps=self.steps, assumptions=self.assumptions, **laws
        )

    @cached_property
    def costs(self) -> Task:
        plan = self.plan
        runs = [each for h in plan.steps for each in plan.coarse(h)[:: len(plan.seeds)]]
        function = "study.accuracy.cost:measure_costs"
        return self.task("costs.nc", function, ensembles=runs, settled=plan.settling[0])

    @cached_property
    def outcome(self) -> Task:
        inputs = {name: getattr(self, name) for name in ("model", "settling", "exact", "means")}
        return self.task("outcome.json", "study.summary:outcome", **inputs)

    @cached_property
    def summary(self) -> Task:
        inputs = {
            name: getattr(self, name) for name in ("assumptions", "rates", "sweep", "learned")
        }
        inputs |= self.outcome.arguments
        return self.task(
            "summary.json", "study.summary:summarise", plan=self.plan.to_dict(), **inputs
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
