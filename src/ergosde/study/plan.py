"""The ensembles that a study of one model needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.estimates.scales.steps import longest_step, require_long_run
from ergosde.model.checks import check_observable
from ergosde.model.frame import as_simulated
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.schemes import DEFAULT, SCHEMES
from ergosde.schemes.choice import Method, method_for
from ergosde.simulation.grid import step_of, whole_ratio
from ergosde.simulation.run import Run
from ergosde.study.ensembles import Simulation
from ergosde.study.longrun.times import saved_steps, whole_periods

REFINEMENT = 16
"""Each h is compared with h / 16. One reference for all h would rerun when the grid grew."""
WORK_PER_STEP_SIZE = 2**30
"""The budget from which the number of paths follows, where it is not given."""
SETTLING_WORK = 2e9
"""Where the pilot chose the steps, the starts are followed at the finest that this affords."""
FEWEST_SETTLING_PATHS = 2048


@dataclass(frozen=True)
class Plan:
    name: str
    model: dict[str, Any]
    starts: list[list[float]]
    steps: list[float]
    """From the largest down."""
    t_end: float
    paths: int | None
    seeds: list[int]
    schemes: list[str]
    """The baseline first."""
    theta: float
    baseline_theta: float
    tolerance: float | None
    settle_paths: int
    settle_step: float
    chosen: list[str]
    """The keys that the pilot run chose."""
    sweep: dict[str, list[float]] | None = None
    learn: bool = False
    folder: str = "model"
    """The study's folder in the results."""

    @property
    def baseline(self) -> Method:
        return self.method(self.schemes[0])

    def method(self, name: str) -> Method:
        scheme = SCHEMES[name]
        if scheme.theta is not None:
            return Method(name)
        own = scheme.usual_theta if scheme.confines else self.theta
        return Method(name, self.baseline_theta if name == self.schemes[0] else own)

    def _run(self, method: Method, h: float, steps: int, seed: int, ratio: int = 1) -> Run:
        return Run(self.model, method.scheme, h, steps, seed, method.theta, ratio)

    def step_count(self, h: float) -> int:
        """A horizon that is off the grid is rounded up."""
        return whole_ratio(self.t_end, h) or math.ceil(self.t_end / h)

    def paths_at(self, h: float) -> int:
        """Paths for each seed."""
        if self.paths:
            return self.paths
        run = self._run(self.baseline, h, self.step_count(h) * REFINEMENT, 0)
        affordable = math.log2(WORK_PER_STEP_SIZE / (run.steps * run.step_work))
        total = 2 ** int(np.clip(affordable, 7 if "t_end" in self.chosen else 11, 16))
        return max(8, total // len(self.seeds))

    def _simulation(
        self, role: str, run: Run, start: int, paths: int, saves: list[int], stream: int = 0
    ) -> Simulation:
        x0 = self.starts[start]
        return Simulation(role, run, start, x0, paths, saves, stream, self.folder, self.name)

    def _settling(self, role: str, start: int, stream: int) -> Simulation:
        h = self.settle_step
        run = whole_periods(self._run(self.baseline, h, self.step_count(h), self.seeds[0]))
        return self._simulation(role, run, start, self.settle_paths, saved_steps(run), stream)

    @cached_property
    def settling(self) -> list[Simulation]:
        """One for each start, on independent noise."""
        return [self._settling("settle", i, i + 1) for i in range(len(self.starts))]

    @cached_property
    def twin(self) -> list[Simulation]:
        """The second start on the noise of the first, if there is a second."""
        return [self._settling("twin", 1, 1)] if self.starts[1:] else []

    def _rate_saves(self, h: float) -> list[int]:
        """Up to 16 times, and fewer as the ensemble grows: only the last decides the rates."""
        count = int(np.clip(2**22 // (self.paths_at(h) * len(self.starts[0])), 1, 16))
        return sorted({-(-self.step_count(h) * (k + 1) // count) for k in range(count)})

    def _family(self, h: float, seed: int) -> list[Simulation]:
        """The reference, and each scheme on its Brownian paths."""
        steps, saves, paths = self.step_count(h), self._rate_saves(h), self.paths_at(h)
        fine = self._run(self.baseline, h / REFINEMENT, steps * REFINEMENT, seed)
        family = [self._simulation("reference", fine, 0, paths, [k * REFINEMENT for k in saves])]
        for scheme in self.schemes:
            run = self._run(self.method(scheme), h, steps, seed, REFINEMENT)
            family.append(self._simulation("rate", run, 0, paths, saves))
        for each in family:
            each.family = family
        return family

    def coarse(self, h: float) -> list[Simulation]:
        """Each scheme at step h, for each seed."""
        by_scheme = zip(*(self._family(h, seed)[1:] for seed in self.seeds), strict=True)
        return [each for seeds in by_scheme for each in seeds]

    def reference(self, h: float) -> list[Simulation]:
        """The baseline at a finer step on the same Brownian paths, for each seed."""
        return [self._family(h, seed)[0] for seed in self.seeds]

    @cached_property
    def ensembles(self) -> dict[str, Simulation]:
        rates = [each for h in self.steps for each in self.coarse(h) + self.reference(h)]
        return {each.key: each for each in self.settling + self.twin + rates}

    def to_dict(self) -> dict[str, Any]:
        settings = {key: getattr(self, key) for key in self.__dataclass_fields__}
        del settings["folder"]
        return settings | {"paths": [self.paths_at(h) for h in self.steps]}


def pilot_keys(study: StudySpec) -> list[str]:
    """The settings that a pilot run must choose."""
    return [key for key in ("starts", "steps", "t_end") if getattr(study, key) is None]


def sketch(model: Model) -> dict[str, Any]:
    """A stand-in for the pilot's choices, from which to estimate sizes. Nothing is run from it."""
    h = (longest_step(model) or 1) / 2
    steps = [h / 2**k for k in range(5)]
    return {"starts": [[0.0] * model.dimension], "steps": steps, "t_end": 32 * h}


def make_plan(
    model: Model,
    study: StudySpec,
    pilot: dict[str, Any],
    settle_paths: int,
    folder: str,
    settling_work: float = SETTLING_WORK,
) -> Plan:
    """The user's settings, completed by the pilot's. Without ``pilot_keys``, pilot is empty."""
    t_end = study.t_end or max(pilot["t_end"], 8 * min(study.steps or [0]))
    steps, starts = (
        sorted(study.steps or pilot["steps"], reverse=True),
        study.starts or pilot["starts"],
    )
    if study.t_end and not study.steps and not model.delays:  # Shrink them to divide the horizon.
        count = max(8, -(-t_end // steps[0]))
        steps = [t_end / count * h / steps[0] for h in steps]
    baseline, settle_step = method_for(model), steps[-1]
    if not study.steps:
        if "scales" in pilot and study.theta is None:
            baseline = Method(*pilot["scales"]["method"])
        rate = (len(starts) + 1) * t_end * Run(model.dynamics(), DEFAULT, 1, 1, 0).step_work
        affordable = [h for h in steps if settle_paths * rate / h <= settling_work]
        settle_step = min(affordable or steps[:1])
        while (
            settle_paths * rate / settle_step > settling_work
            and settle_paths > FEWEST_SETTLING_PATHS
        ):
            settle_paths //= 2
    return Plan(
        name=model.name,
        model=as_simulated(model, study.starts).to_dict(),
        starts=starts,
        steps=steps,
        t_end=t_end,
        paths=study.paths or (pilot.get("paths") if not study.t_end else None),
        seeds=study.seeds or [1],
        schemes=list(dict.fromkeys([baseline.scheme, DEFAULT, *(study.schemes or [])])),
        theta=0.5 if study.theta is None else study.theta,
        baseline_theta=baseline.theta,
        tolerance=study.tolerance,
        settle_paths=settle_paths,
        settle_step=settle_step,
        chosen=pilot_keys(study),
        sweep=study.sweep,
        learn=bool(study.learn),
        folder=folder,
    )


def checked_study(model: Model, settings: StudySpec) -> StudySpec:
    """The model's own study block under a run's settings, refused now if it cannot be run."""
    require_long_run(model)
    overrides = settings.model_dump(include=set(StudySpec.model_fields), exclude_none=True)
    study = model.checked_study(model.study.model_copy(update=overrides))
    for text in model.source().get("observables", {}).values():
        check_observable(model, text)
    if study.t_end and study.t_end < 2 * (model.period or 0):
        raise ErgosdeError(f"study.t_end must cover at least two periods of {model.period:g}.")
    swept = [{name: value} for name, values in (study.sweep or {}).items() for value in values]
    for each in [model, *(model.with_parameters(**values) for values in swept if model.delays)]:
        longest_step(each)  # Refuses delays that no step divides.
        for h in study.steps or []:
            Run(each.dynamics(), DEFAULT, h, 1, 0).check_delays()
    for h in study.steps or []:
        if study.t_end:
            step_of(study.t_end, h, "study.t_end")
            whole_ratio(study.t_end, h / REFINEMENT)  # Refuses too many steps.
    for scheme in study.schemes or []:
        if check := SCHEMES[scheme].check:
            check(model)
    return study
