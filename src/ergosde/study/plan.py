"""The ensembles that a study of one model needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergosde.answers.first import Pilot
from ergosde.errors import ErgosdeError
from ergosde.estimates.scales.steps import longest_step, require_long_run
from ergosde.model.checks import check_observable, point_text
from ergosde.model.sde import Model
from ergosde.model.study_spec import StudySpec
from ergosde.model.survey import conserved_from
from ergosde.schemes import DEFAULT, find_scheme
from ergosde.schemes.choice import Method, method_for
from ergosde.simulation.grid import MAX_STEPS, step_of, whole_ratio
from ergosde.simulation.one_step import inconsistency
from ergosde.simulation.run import Run
from ergosde.simulation.store.planned import simulated_keys
from ergosde.simulation.suitability import require_suitable
from ergosde.simulation.work import effort
from ergosde.study.ensembles import Simulation
from ergosde.study.longrun.times import REFINEMENT, saved_steps, whole_periods

FOR_ORDERS = 2**28, 2**13
"""The most work in one reference, and the most paths, unless the user gives their number. They
measure an order to about ±0.05, beyond which the bend of the curve is the larger error."""
FOR_SAMPLED_DISTANCES = 2**30, 2**16
"""The same where schemes are compared, which needs a sampling floor below the tolerance on W₁."""
SETTLING_WORK = 2e9
"""Where the pilot chose the steps, the starts are followed at the finest that this affords."""
EVEN_SAVES, ALL_SAVES = 16, 48
"""The most evenly spaced times that a rate ensemble keeps, and about the most in all."""
FEWEST_SETTLING_PATHS, CORRECTION_PATHS = 2048, 4096
LARGE_VALUES, LARGE_PATHS = 2**18, (128, 2048)
"""A large model's long runs hold about so many values at each saved time, within these paths."""


@dataclass(frozen=True)
class Plan:
    sde: Model
    starts: list[list[float]]
    steps: list[float]
    """From the largest down."""
    t_end: float
    paths: int | None
    seeds: list[int]
    schemes: list[str]
    """Their keys, the baseline's first."""
    theta: float
    baseline_theta: float
    tolerance: float | None
    settle_paths: int
    settle_step: float
    chosen: list[str]
    """The keys that the pilot run chose."""
    rotated: bool = False
    """Whether the starts are spread along the model's rotations."""
    compares: bool = False
    """Whether the user has asked for further schemes."""
    sweep: dict[str, list[float]] | None = None
    learn: bool = False
    folder: str = "model"
    """The study's folder in the results."""

    @property
    def model(self) -> dict[str, Any]:
        """The model's keys, as it is simulated from the first start."""
        return simulated_keys(self.sde, tuple(self.starts[0]))

    @property
    def thetas(self) -> list[float]:
        return [self.method(key).theta for key in self.schemes]

    @property
    def baseline(self) -> Method:
        return self.method(self.schemes[0])

    def method(self, key: str) -> Method:
        scheme = find_scheme(key)
        if scheme.theta is not None:
            return Method(key)
        own = scheme.usual_theta if scheme.confines else self.theta
        return Method(key, self.baseline_theta if key == self.schemes[0] else own)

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
        work, most = FOR_SAMPLED_DISTANCES if self.compares or self.tolerance else FOR_ORDERS
        fewest = 2**5 if self.sde.is_large else 2**7 if "t_end" in self.chosen else 2**11
        total = 2 ** int(math.log2(np.clip(work / (run.steps * run.step_work), fewest, most)))
        return max(8, total // len(self.seeds))

    def _simulation(
        self, purpose: str, run: Run, start: int, paths: int, saves: list[int], stream: int = 0
    ) -> Simulation:
        x0 = self.starts[start]
        keys: dict[str, Any] = {"folder": self.folder, "model": self.sde, "rotated": self.rotated}
        return Simulation(purpose, run, start, x0, paths, saves, stream, **keys)

    @property
    def long_run(self) -> Run:
        """The run from each start on which the verdict is first tried."""
        h = self.settle_step
        return whole_periods(self._run(self.baseline, h, self.step_count(h), self.seeds[0]))

    def long_runs(self, attempt: int, run: Run) -> tuple[list[Simulation], list[Simulation]]:
        """One for each start, on independent noise; and any second start on the first's noise."""
        paths, again = self.settle_paths, str(attempt) * (attempt > 1)
        paths, saves = min(paths, CORRECTION_PATHS) if again else paths, saved_steps(run)
        numbers = range(len(self.starts))
        return (
            [self._simulation(f"settle{again}", run, i, paths, saves, i + 1) for i in numbers],
            [self._simulation(f"twin{again}", run, i, paths, saves, 1) for i in numbers[1:2]],
        )

    def _rate_saves(self, h: float) -> list[int]:
        """Evenly spaced steps, fewer as the ensemble grows; and early ones, for the transient.

        The early steps are a factor √2 apart, so they miss the peak of t exp(−t) by under 2%. A
        large ensemble keeps them only if schemes are compared.
        """
        steps, room = self.step_count(h), 2**22 // (self.paths_at(h) * self.sde.dimension)
        count = int(np.clip(room, 1, EVEN_SAVES))
        saves = {-(-steps * (k + 1) // count) for k in range(count)}
        if self.compares or room >= ALL_SAVES:
            until = steps / (4 if count == EVEN_SAVES else 2)
            saves |= {round(2 ** (k / 2)) for k in range(math.ceil(2 * math.log2(until)))}
        return sorted(saves)

    def _family(self, h: float, seed: int) -> list[Simulation]:
        """The reference, and each scheme on its Brownian paths."""
        steps, saves, paths = self.step_count(h), self._rate_saves(h), self.paths_at(h)
        fine = self._run(self.baseline, h / REFINEMENT, steps * REFINEMENT, seed)
        family = [self._simulation("reference", fine, 0, paths, [k * REFINEMENT for k in saves])]
        for scheme in self.schemes:
            run = self._run(self.method(scheme), h, steps, seed, REFINEMENT)
            family.append(self._simulation("rate", run, 0, paths, saves))
        for each in family:
            each.family, each.is_transient = family, True
        return family

    def coarse(self, h: float) -> list[Simulation]:
        """Each scheme at step h, for each seed."""
        by_scheme = zip(*(self._family(h, seed)[1:] for seed in self.seeds), strict=True)
        return [each for seeds in by_scheme for each in seeds]

    def reference(self, h: float) -> list[Simulation]:
        """The baseline at a finer step on the same Brownian paths, for each seed."""
        return [self._family(h, seed)[0] for seed in self.seeds]

    def bytes_at(self, h: float) -> int:
        return sum(each.stored_bytes for each in self.coarse(h) + self.reference(h))

    @cached_property
    def ensembles(self) -> dict[str, Simulation]:
        rates = [each for h in self.steps for each in self.coarse(h) + self.reference(h)]
        starts, twin = self.long_runs(1, self.long_run)
        return {each.key: each for each in starts + twin + rates}

    def to_dict(self) -> dict[str, Any]:
        """The key ``settings`` of the summary."""
        own = [key for key in self.__dataclass_fields__ if key not in ("sde", "compares", "folder")]
        settings = {key: getattr(self, key) for key in ["model", *own]}
        schemes = list(map(find_scheme, self.schemes))
        settings["schemes"] = [each.name for each in schemes]
        if written := {each.name: each.to_dict() for each in schemes if not each.is_bundled}:
            settings["scheme_definitions"] = written
        return {"name": self.sde.name, **settings, "paths": list(map(self.paths_at, self.steps))}


def pilot_keys(study: StudySpec) -> list[str]:
    """The settings that a pilot run must choose."""
    return [key for key in ("starts", "steps", "t_end") if getattr(study, key) is None]


def sketch(model: Model) -> Pilot:
    """A stand-in for the pilot's choices, from which to estimate sizes. Nothing is run from it."""
    h = (longest_step(model) or 1) / 2
    steps = [h / 2**k for k in range(5)]
    return Pilot(starts=[[0.0] * model.dimension], steps=steps, t_end=32 * h)


def make_plan(
    model: Model,
    study: StudySpec,
    pilot: Pilot | None,
    settle_paths: int,
    folder: str = "model",
    settling_work: float = SETTLING_WORK,
) -> Plan:
    """The user's settings, completed by the pilot's. There is a pilot if any are left open."""
    pilot = pilot or sketch(model)
    t_end = study.t_end or max(pilot.t_end, 8 * min(study.steps or [0]))
    steps, starts = sorted(study.steps or pilot.steps, reverse=True), study.starts or pilot.starts
    if pilot.scales and not starts[1:] and conserved_from(model, study.starts):
        starts = pilot.starts  # It adds others on the level set.
    if study.t_end and not study.steps and not model.lags:  # Shrink them to divide the horizon.
        count = max(8, -(-t_end // steps[0]))
        steps = [t_end / count * h / steps[0] for h in steps]
    baseline, settle_step = method_for(model, starts=study.starts), steps[-1]
    if model.is_large:
        held = np.clip(2 ** int(math.log2(LARGE_VALUES / model.dimension)), *LARGE_PATHS)
        settle_paths, settling_work = min(settle_paths, int(held)), settling_work * effort(model)
    if not study.steps:
        if pilot.scales and study.theta is None:
            baseline = Method(*pilot.scales["method"])
        runs = (Run(model.dynamics(), baseline.scheme, h, math.ceil(t_end / h), 0) for h in steps)
        work = {run.h: (len(starts) + 1) * t_end * run.step_work / run.h for run in runs}
        affordable = [h for h in steps if settle_paths * work[h] <= settling_work]
        settle_step = min(affordable or steps[:1])
        while (
            settle_paths * work[settle_step] > settling_work
            and settle_paths > FEWEST_SETTLING_PATHS
        ):
            settle_paths //= 2
    return Plan(
        sde=model,
        starts=starts,
        steps=steps,
        t_end=t_end,
        paths=study.paths or (pilot.paths if not study.t_end else None),
        seeds=study.seeds or [1],
        schemes=list(dict.fromkeys([baseline.scheme, DEFAULT, *(study.schemes or [])])),
        theta=0.5 if study.theta is None else study.theta,
        baseline_theta=baseline.theta,
        tolerance=study.tolerance,
        settle_paths=settle_paths,
        settle_step=settle_step,
        chosen=pilot_keys(study),
        rotated=bool(pilot.scales.get("rotates")),
        compares=bool(set(study.schemes or []) - {DEFAULT}),
        sweep=study.sweep,
        learn=bool(study.learn),
        folder=folder,
    )


def swept_study(model: Model, study: StudySpec, settings: StudySpec) -> StudySpec:
    """A study, for the model at one value of its sweep.

    The keys that came from a run's settings stand. The others are the model's own, whose formulas
    follow the swept value.
    """
    given = {
        key: value for key, value in study if value is not None and value == getattr(settings, key)
    }
    left_out = dict.fromkeys(["sweep", "threshold", "times", "learn", "schemes"])
    return model.study.model_copy(update=given | left_out)


def checked_study(model: Model, settings: StudySpec) -> StudySpec:
    """The model's own study block under a run's settings, refused now if it cannot be run."""
    require_long_run(model)
    overrides = {k: v for k, v in settings if k in StudySpec.model_fields and v is not None}
    study = model.checked_study(model.study.model_copy(update=overrides))
    for text in model.source().get("observables", {}).values():
        check_observable(model, text)
    _check_grid(model, study)
    if study.times:
        from ergosde.study.times import check_times  # It loads the solvers.

        check_times(model, study.times)
    ends = [{name: end} for name, both in (study.threshold or {}).items() for end in both]
    for key, points in ("sweep", study.sweep_points), ("threshold", ends):
        for point in points:
            each = model.with_parameters(**point)
            own = StudySpec(starts=study.starts)
            try:
                own = swept_study(each, study, settings) if key == "sweep" else own
                _check_grid(each, each.checked_study(own))
            except ErgosdeError as error:
                raise ErgosdeError(f"In the {key}, with {point_text(point)}: {error}") from None
    for h in study.steps or []:  # A sweep runs no references.
        Run(
            model.dynamics(), DEFAULT, h / REFINEMENT, _most_steps(study, h / REFINEMENT), 0
        ).check_limits()
    for scheme in study.schemes or []:
        require_suitable(find_scheme(scheme), model)
    return study


def inconsistencies(model: Model, study: StudySpec) -> list[str]:
    """A warning for each of the study's schemes that does not converge to the SDE."""
    own = [key for key in study.schemes or [] if not find_scheme(key).is_bundled]
    runs = (Run(model.to_dict(), key, (study.steps or sketch(model).steps)[0], 1, 0) for key in own)
    return list(filter(None, map(inconsistency, runs)))


def _most_steps(study: StudySpec, h: float) -> int:
    return math.ceil(study.t_end / h) if study.t_end else MAX_STEPS


def _check_grid(model: Model, study: StudySpec) -> None:
    if study.t_end and study.t_end < 2 * (model.period or 0):
        raise ErgosdeError(f"study.t_end must cover at least two periods of {model.period:g}.")
    longest_step(model)  # Refuses delays that no step divides.
    for h in study.steps or []:
        if study.t_end:
            step_of(study.t_end, h, "study.t_end")
            whole_ratio(study.t_end, h / REFINEMENT)  # Refuses too many steps.
        Run(model.dynamics(), DEFAULT, h, _most_steps(study, h), 0).check_limits()
