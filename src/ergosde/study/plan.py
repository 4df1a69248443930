"""The ensembles that a study of one model needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.schemes import SCHEMES
from ergosde.simulation.grid import step_of, whole_ratio
from ergosde.simulation.run import Run
from ergosde.study.ensembles import Simulation, step_work

REFINEMENT = 16
"""Each h is compared with BEM at h / 16. One reference for all h would rerun when the grid grew."""
WORK_PER_STEP_SIZE = 2**30
"""The budget from which the number of paths follows, where it is not given."""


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
    """BEM first."""
    theta: float
    tolerance: float | None
    settle_paths: int
    chosen: list[str]
    """The keys that the pilot run chose."""
    folder: str = "model"
    """The study's folder in the results."""

    def step_count(self, h: float) -> int:
        """Only a horizon that the pilot chose can be off the grid. It is then rounded up."""
        return whole_ratio(self.t_end, h) or math.ceil(self.t_end / h)

    def paths_at(self, h: float) -> int:
        """Paths for each seed."""
        if self.paths:
            return self.paths
        run = Run(self.model, "bem", h, self.step_count(h) * REFINEMENT, 0)
        affordable = WORK_PER_STEP_SIZE / (run.steps * step_work(run.dimension, run.noises))
        total = 2 ** int(np.clip(math.log2(affordable), 11, 16))
        return max(8, total // len(self.seeds))

    def _simulation(
        self, role: str, run: Run, start: int, paths: int, saves: list[int], stream: int = 0
    ) -> Simulation:
        x0 = self.starts[start]
        return Simulation(role, run, start, x0, paths, saves, stream, self.folder, self.name)

    def _settling(self, role: str, start: int, stream: int) -> Simulation:
        h = self.steps[-1]
        last = self.step_count(h)
        shares = np.concatenate([2.0 ** (-np.arange(41) / 4), np.arange(8) / 8])
        saves = {*np.round(last * shares).astype(int).tolist()}
        saves |= {last - lag for lag in (1, 2, 4, 8) if lag < last / 8}  # For increments in time.
        run = Run(self.model, "bem", h, last, self.seeds[0])
        paths = self.settle_paths
        return self._simulation(role, run, start, paths, sorted(saves), stream)

    @cached_property
    def settling(self) -> list[Simulation]:
        """One for each start, on independent noise, at the finest step."""
        return [self._settling("settle", i, i + 1) for i in range(len(self.starts))]

    @cached_property
    def twin(self) -> list[Simulation]:
        """The second start on the noise of the first, if there is a second."""
        return [self._settling("twin", 1, 1)] if self.starts[1:] else []

    def _rate_saves(self, h: float) -> list[int]:
        """Up to 16 times, and fewer as the ensemble grows: only the last decides the rates."""
        count = int(np.clip(2**22 // (self.paths_at(h) * len(self.starts[0])), 1, 16))
        return sorted({-(-self.step_count(h) * (k + 1) // count) for k in range(count)})

    def coarse(self, h: float) -> list[Simulation]:
        """Each scheme at step h, for each seed."""
        steps, saves = self.step_count(h), self._rate_saves(h)
        runs = (
            Run(
                self.model,
                scheme,
                h,
                steps,
                seed,
                self.theta if scheme == "theta" else 0.5,
                REFINEMENT,
            )
            for scheme in self.schemes
            for seed in self.seeds
        )
        return [self._simulation("rate", run, 0, self.paths_at(h), saves) for run in runs]

    def reference(self, h: float) -> list[Simulation]:
        """BEM at a finer step on the same Brownian paths, for each seed."""
        steps, saves = (
            self.step_count(h) * REFINEMENT,
            [k * REFINEMENT for k in self._rate_saves(h)],
        )
        runs = (Run(self.model, "bem", h / REFINEMENT, steps, seed) for seed in self.seeds)
        return [self._simulation("reference", run, 0, self.paths_at(h), saves) for run in runs]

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
    return {
        "starts": [[0.0] * model.dimension],
        "steps": [0.5**k for k in range(1, 6)],
        "t_end": 16,
    }


def make_plan(
    model: Model, study: StudySpec, pilot: dict[str, Any], settle_paths: int, folder: str
) -> Plan:
    """The user's settings, completed by the pilot's. Without ``pilot_keys``, pilot is empty."""
    t_end = study.t_end or max(pilot["t_end"], 8 * min(study.steps or [0]))
    steps = study.steps or pilot["steps"]
    if study.t_end and not study.steps:  # Shrink the pilot's steps to divide the horizon.
        count = max(8, -(-t_end // steps[0]))
        steps = [t_end / count * h / steps[0] for h in steps]
    return Plan(
        name=model.name,
        model=model.to_dict(),
        starts=study.starts or pilot["starts"],
        steps=sorted(steps, reverse=True),
        t_end=t_end,
        paths=study.paths,
        seeds=study.seeds or [1],
        schemes=list(dict.fromkeys(["bem", *(study.schemes or [])])),
        theta=0.5 if study.theta is None else study.theta,
        tolerance=study.tolerance,
        settle_paths=settle_paths,
        chosen=pilot_keys(study),
        folder=folder,
    )


def checked_study(model: Model, settings: StudySpec) -> StudySpec:
    """The model's own study block under a run's settings, refused now if it cannot be run."""
    overrides = settings.model_dump(include=set(StudySpec.model_fields), exclude_none=True)
    study = model.checked_study(model.study.model_copy(update=overrides))
    for h in study.steps or []:
        if study.t_end:
            step_of(study.t_end, h, "study.t_end")
            whole_ratio(study.t_end, h / REFINEMENT)  # Refuses too many steps.
    for scheme in study.schemes or []:
        if check := SCHEMES[scheme].check:
            check(model)
    return study
