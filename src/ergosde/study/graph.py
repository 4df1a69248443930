"""The tasks of one study, each with the inputs that it needs.

``run_study`` runs these tasks, and the workflow's rules call the same functions on the same inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any

from ergosde.answers.first import Attempt, Pilot
from ergosde.graph.task import Drawing, Index, Tabulation, Task
from ergosde.model.sde import Model
from ergosde.model.study_spec import StudySpec
from ergosde.model.times_spec import CURVES, TimeSpec
from ergosde.plots.catalogue import FIGURES
from ergosde.schemes import find_scheme
from ergosde.schemes.choice import Method
from ergosde.simulation.run import Run
from ergosde.simulation.work import effort
from ergosde.study.ensembles import Simulation
from ergosde.study.longrun.times import whole_periods
from ergosde.study.plan import SETTLING_WORK, Plan, make_plan, pilot_keys, swept_study
from ergosde.study.settings import RunSettings

Resolve = Callable[[Task], Any]
"""Gives the result of a task on which the shape of the graph depends: a pilot, or a verdict."""
TABLES = "errors", "moments"
MAX_PARTS = 1000
CORRECTION = 4
"""The factor by which a horizon that proves too short grows, or a step that loses paths shrinks."""
CORRECTION_WORK = 4e9
"""The budget for all corrections, in path-steps of a 1-D model."""


@dataclass(frozen=True)
class LongRuns:
    """One attempt at the verdict."""

    starts: list[Simulation]
    twin: list[Simulation]
    chain: Task | None
    checks: Task
    tests: Task
    verdict: Task


def model_task(folder: str, model: Model) -> Task:
    return Task(f"{folder}/model.json", "model.stored:as_read", source=model)


class StudyGraph:
    """A figure's function takes the results of these tasks, by their names.

    Args:
        brief: Whether to judge without the theorems and the schemes' laws, as a sweep does.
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
        self.model = model_task(folder, model)
        self.find = Index(self._groups).find
        self._attempts: list[LongRuns] = []

    def _task(self, key: str, function: str, /, **arguments: Any) -> Task:
        return Task(f"{self.folder}/{key}", f"study.{function}", **arguments)

    def _of_model(self, key: str, function: str, /, **arguments: Any) -> Task:
        return self._task(key, function, model=self.sde, **arguments)

    def _groups(self) -> Iterator[list[Task | None]]:
        yield [self.model, *self.early, self.learned, self.wells, *self.times]
        yield [self.rates]
        for each in self.attempts():
            yield [each.verdict, *each.twin]
        yield [self.summary, self.costs, *self.figures.values(), *self.tables]

    # These need no plan.

    @cached_property
    def assumptions(self) -> Task:
        return self._of_model("assumptions.json", "conditions:check_conditions")

    @cached_property
    def exact(self) -> Task:
        keys = {"starts": self.study.starts, "brief": self.brief or None}
        return self._of_model("laws/exact.nc", "law_records:exact_law", **keys)

    @cached_property
    def pilot(self) -> Task | None:
        """A delay equation always has one, since only the pilot tries far starts."""
        if not (pilot_keys(self.study) or self.sde.delays):
            return None
        # On the line the law is quick. Elsewhere it is solved while the pilot runs.
        exact = self.exact if self.sde.dimension == 1 else None
        return self._of_model(
            "pilot.json", "pilot:run_pilot", starts=self.study.starts, exact=exact
        )

    @cached_property
    def sweep(self) -> list[Task]:
        def task(point: dict[str, float]) -> Task:
            model, ((name, value), *second) = self.sde.with_parameters(**point), point.items()
            study = swept_study(model, self.study, self.settings).model_dump(exclude_none=True)
            keys = {"parameter": name, "value": value, "second": dict(second) or None}
            file = f"sweep/{'_'.join(map(repr, point.values()))}.json"
            return self._of_model(file, "sweep:study_at", study=study, **keys)

        return list(map(task, self.study.sweep_points))

    @cached_property
    def threshold(self) -> Task | None:
        if not self.study.threshold:
            return None
        ((name, ends),) = self.study.threshold.items()
        keys = {"parameter": name, "ends": ends, "starts": self.study.starts}
        return self._of_model("threshold.json", "threshold:find_threshold", **keys)

    @cached_property
    def learned(self) -> Task | None:
        keys = {"starts": self.study.starts, "seed": (self.study.seeds or [1])[0]}
        task = self._of_model("learned.nc", "learning:record_learned", pilot=self.pilot, **keys)
        return task if self.study.learn else None

    @cached_property
    def wells(self) -> Task:
        keys = {"starts": self.study.starts, "budget": self.study.budget}
        return self._of_model(
            "wells.json", "wells:weigh_wells", exact=self.exact, pilot=self.pilot, **keys
        )

    @cached_property
    def times(self) -> list[Task]:
        def task(name: str, spec: TimeSpec) -> Task:
            is_open = spec.kind in CURVES and not (spec.lags or spec.omega)
            return self._of_model(
                f"times/{name}.json",
                "times:measure",
                name=name,
                question=spec.model_dump(exclude_none=True),
                exact=self.exact if is_open else None,
                pilot=self.pilot if is_open else None,
                starts=self.study.starts,
                seed=(self.study.seeds or [1])[0],
                budget=self.study.budget,
            )

        return [task(*each) for each in (self.study.times or {}).items()]

    @property
    def early(self) -> list[Task]:
        """The tasks that can run before the pilot has, or beside it."""
        tasks = self.pilot, self.exact, self.assumptions, *self.sweep, self.threshold
        return [task for task in tasks if task]

    # The grid of steps follows from the plan.

    @cached_property
    def plan(self) -> Plan:
        pilot = Pilot.from_stored(self.resolve(self.pilot)) if self.pilot else None
        work = SETTLING_WORK / (4 if self.brief else 1)
        return make_plan(self.sde, self.study, pilot, self.settings.settle_paths, self.folder, work)

    def _laws_of(self, method: Method, folder: str = "") -> dict[float, Task]:
        keys = {"exact": self.exact, "starts": self.study.starts, **method._asdict()}
        return {
            h: self._of_model(f"laws/{folder}h{h}.nc", "law_records:chain_law", h=h, **keys)
            for h in self.plan.steps
        }

    @cached_property
    def chains(self) -> dict[float, Task]:
        """The law of the study's own method at each h, where it is quick enough for every study."""
        method = self.plan.baseline
        if self.sde.dimension > 2 or self.brief or not find_scheme(method.scheme).is_theta_method:
            return {}
        return self._laws_of(method)

    @cached_property
    def scheme_laws(self) -> dict[str, dict[float, Task]]:
        """By name and h: those laws and, if schemes are compared, all others that can be found."""
        laws = {self.plan.schemes[0]: self.chains} if self.chains else {}
        is_wanted = self.plan.compares and self.study.scheme_laws is not False
        for scheme in map(find_scheme, self.plan.schemes if is_wanted else []):
            from ergosde.laws.stationary import has_scheme_law  # It loads the solvers.

            if scheme.name not in laws and has_scheme_law(self.sde, scheme):
                folder = "" if scheme.key == self.plan.schemes[0] else f"{scheme.name}/"
                laws[scheme.name] = self._laws_of(self.plan.method(scheme.key), folder)
        return laws

    @cached_property
    def distances(self) -> list[Task]:
        function = "accuracy.distances:between_laws"
        keys = {"exact": self.exact, "exponents": self.exponents}
        return [
            self._task(f"distances/{file}", function, chain=chain, **keys)
            for laws in self.scheme_laws.values()
            for chain in laws.values()
            for file in [chain.key.removeprefix(f"{self.folder}/laws/")]
        ]

    @cached_property
    def steps(self) -> list[Task]:
        return list(map(self._comparison, self.plan.steps))

    def _comparison(self, h: float) -> Task:
        inputs = {"reference": self.plan.reference(h), "runs": self.plan.coarse(h)}
        halving = f"halving/h{h}.nc", "accuracy.weak:measure_halving"
        return self._task(
            f"steps/h{h}.nc",
            "accuracy.one_step:compare",
            **inputs,
            halving=self._task(*halving, **inputs, paths=self.study.paths),
            exact=self.exact,
            exponents=self.exponents,
        )

    @cached_property
    def rates(self) -> Task:
        return self._task(
            "rates.nc",
            "accuracy.rates:fit_rates",
            steps=self.steps,
            distances=self.distances,
            solved=list(self.scheme_laws),
            exact=self.exact,
            assumptions=self.assumptions,
        )

    # The verdict may ask for its long runs to be redone.

    def attempts(self) -> Iterator[LongRuns]:
        """Each attempt is planned only once the verdict on the one before is known."""
        run, work, most = self.plan.long_run, 0.0, CORRECTION_WORK * effort(self.sde)
        for number in count(1):
            if number > len(self._attempts):
                self._attempts.append(self._attempt(number, run))
            yield (last := self._attempts[number - 1])
            work += sum(each.work for each in last.starts + last.twin) * (number > 1)
            correction = self.pilot and Attempt.from_stored(self.resolve(last.verdict)).correction
            h = run.h / CORRECTION if correction == "finer" else run.h
            run = whole_periods(replace(run, h=h, steps=run.steps * CORRECTION))
            starts, twin = self.plan.long_runs(number + 1, run)
            if not correction or work + sum(each.work for each in starts + twin) > most:
                return

    def attempt(self, number: int) -> LongRuns:
        """They count from 1."""
        return [*islice(self.attempts(), number)][-1]

    def _attempt(self, number: int, run: Run) -> LongRuns:
        (starts, twin), folder = self.plan.long_runs(number, run), f"attempts/{number}"
        exact, chain = None if self.brief else self.exact, self.chains.get(run.h)
        checks = self._task(
            f"{folder}/checks.nc", "longrun.checks:run_checks", starts=starts, exact=exact
        )
        function = "longrun.ks_tests:assess_settling"
        tests = self._task(f"{folder}/ks.nc", function, starts=starts, chain=chain, checks=checks)
        verdict = self._of_model(
            f"{folder}/verdict.json",
            "longrun.evidence:judge",
            tests=tests,
            checks=checks,
            exact=self.exact,
            assumptions=None if self.brief else self.assumptions,
            pilot=self.pilot,
            wells=self.wells,
            chosen=self.plan.chosen,
        )
        return LongRuns(starts, twin, chain, checks, tests, verdict)

    # These follow from the verdict.

    @cached_property
    def long_runs(self) -> LongRuns:
        """The last attempt, whose verdict is the study's."""
        *_, last = self.attempts()
        return last

    @property
    def _settled(self) -> dict[str, Any]:
        runs = self.long_runs
        return {"tests": runs.tests, "verdict": runs.verdict, "exact": self.exact}

    @cached_property
    def settling(self) -> Task:
        return self._task(
            "settling.nc",
            "longrun.settling:describe_settling",
            starts=self.long_runs.starts,
            twin=self.long_runs.twin,
            assumptions=self.assumptions,
            **self._settled,
        )

    @property
    def parts(self) -> int:
        """The jobs that share the largest round of time averages; 0 if one job does it all."""
        budget, most = self.study.budget or 0, self.settings.shard_work
        return 0 if budget <= most else min(MAX_PARTS, -int(-budget // most))

    @cached_property
    def means(self) -> Task:
        keys = {"starts": self.long_runs.starts, "pilot": self.pilot, **self._settled}
        keys |= {"wells": self.wells, "accuracy": self.study.accuracy, "budget": self.study.budget}
        if not (n := self.parts):
            return self._of_model("means.json", "means:estimate", **keys)
        keys["pause"] = self.settings.shard_work
        state = self._of_model("means/design.json", "means:prepare", **keys)
        parts = [
            self._task(f"means/{k}-of-{n}.nc", "means:part", state=state, number=k, count=n)
            for k in range(1, n + 1)
        ]
        return self._task("means.json", "means:finish", state=state, parts=parts)

    @cached_property
    def step(self) -> Task:
        return self._of_model(
            "step.json",
            "accuracy.step_size:find_step",
            settled=self.long_runs.starts[0],
            chain=self.long_runs.chain,
            pilot=self.pilot,
            starts=self.study.starts,
            accuracy=self.study.accuracy,
            **self._settled,
        )

    @cached_property
    def answer(self) -> Task:
        keys = {"moments": self.means, "step": self.step, "assumptions": self.assumptions}
        return self._of_model("answer.json", "summary:first_answer", **self._settled, **keys)

    @cached_property
    def costs(self) -> Task:
        plan = self.plan
        keys = {"schemes": plan.schemes, "thetas": plan.thetas, "steps": plan.steps}
        function = "accuracy.cost:measure_costs"
        return self._task("costs.nc", function, settled=self.long_runs.starts[0], **keys)

    @cached_property
    def summary(self) -> Task:
        names = "rates", "answer", "settling", "exact", "assumptions", "pilot", "sweep", "learned"
        return self._of_model(
            "summary.json",
            "summary:summarise",
            **{name: getattr(self, name) for name in names},
            threshold=self.threshold,
            times=self.times,
            study=self.study.model_dump(exclude_none=True),
            settle_paths=self.settings.settle_paths,
        )

    @cached_property
    def tables(self) -> list[Task]:
        keys = {"rates": self.rates, "summary": self.summary}
        return [
            Tabulation(f"{self.folder}/tables/{name}", "study.tables:tabulate", name=name, **keys)
            for name in TABLES
        ]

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
