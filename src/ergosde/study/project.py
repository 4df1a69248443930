"""The studies that a config asks for, checked before anything is simulated."""

import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from ergosde.errors import ErgosdeError, InvalidSetting, suggest
from ergosde.files import free_bytes, read_json, size_text
from ergosde.model.reader import load_model
from ergosde.model.sde import Model
from ergosde.model.spec import StudySpec
from ergosde.schemes import SCHEMES
from ergosde.simulation.grid import step_of, whole_ratio
from ergosde.study.config import PAPER_MODELS, Config
from ergosde.study.ensembles import Ensemble
from ergosde.study.plan import REFINEMENT, Plan

_PILOT_KEYS = ("starts", "steps", "t_end")
_NO_PARAMETERS = " A model's parameters are set in its file."
_RESERVED = ("paper", "logs", "readme.md", "answers.rst")


def workflow_root() -> Path:
    """The folder of the Snakefile: inside an installed package, or at the top of a clone."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]


def bundled_model(name: str) -> Path:
    return workflow_root() / "config" / "models" / f"{name}.yaml"


def find_model(entry: str) -> Path:
    """A file, or else the bundled model of that name."""
    path = Path(entry).expanduser()
    names = [file.stem for file in bundled_model("any").parent.glob("*.yaml")]
    if path.is_file():
        return path
    if entry in names:
        return bundled_model(entry)
    if path.exists():
        raise ErgosdeError(f"{entry} is not a file. Name a model file.")
    raise ErgosdeError(f"There is no model file or bundled model {entry!r}.{suggest(entry, names)}")


def folder_name(name: str) -> str:
    """A model's name, without the characters that Snakemake or a scheduler would interpret."""
    safe = re.sub(r"[^\w .()+-]|^[ .-]| $", "_", name)
    return f"{safe}_" if safe.casefold() in _RESERVED else safe


@cache
def hold_folder(results: Path) -> BaseFileLock:
    """Keep other runs out of the results folder for as long as this process lives."""
    lock = FileLock(results / ".lock", thread_local=False)
    try:
        results.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise ErgosdeError(
            f"Another run is working in {results}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise ErgosdeError(f"Cannot write to {results}: {error.strerror}.") from None
    return lock


class Project:
    """The config's models, by the name of their folder, and the plan for each."""

    def __init__(self, settings: Mapping[str, Any], workdir: Path | None = None) -> None:
        try:
            self.config = Config.checked(settings)
        except InvalidSetting as error:
            hint = _NO_PARAMETERS if set(settings) - set(Config.model_fields) else ""
            raise ErgosdeError(f"In the config, {error}{hint}") from None
        self.results = (workdir or Path.cwd()) / self.config.results
        self.models: dict[str, Model] = {}
        self.files: dict[str, Path] = {}
        self._studies: dict[str, StudySpec] = {}
        self._plans: dict[tuple[str, str], Plan] = {}
        for path in dict.fromkeys(find_model(entry).absolute() for entry in self.config.models):
            model = load_model(path)
            name = folder_name(model.name)
            for other, file in self.files.items():
                if other.casefold() == name.casefold():
                    raise ErgosdeError(f"{file} and {path} would share a folder. Rename one.")
            self.models[name], self.files[name] = model, path
            try:
                self._studies[name] = self._checked_study(model)
            except ErgosdeError as error:
                raise ErgosdeError(f"{path}: {error}") from None
        schemes = {scheme for study in self._studies.values() for scheme in study.schemes or []}
        if self.config.theta is not None and "theta" not in schemes:
            raise ErgosdeError(
                "In the config, theta is the weight of the scheme 'theta', which no study runs. "
                f"Add it to schemes.{_NO_PARAMETERS}"
            )

    def _checked_study(self, model: Model) -> StudySpec:
        overrides = self.config.model_dump(include=set(StudySpec.model_fields), exclude_none=True)
        study = model.checked_study(model.study.model_copy(update=overrides))
        for h in study.steps or []:
            if study.t_end:
                step_of(study.t_end, h, "study.t_end")
                whole_ratio(study.t_end, h / REFINEMENT)  # Refuses too many steps.
        for scheme in study.schemes or []:
            if check := SCHEMES[scheme].check:
                check(model)
        return study

    @property
    def covers_paper(self) -> bool:
        files = {path.resolve() for path in self.files.values()}
        return all(bundled_model(name).resolve() in files for name in PAPER_MODELS)

    def resolved_config(self) -> str:
        """Every setting as JSON, for another call of Snakemake from any folder."""
        models = [str(path) for path in self.files.values()]
        return json.dumps(self.config.model_dump() | {"models": models}, ensure_ascii=False)

    def given_starts(self, name: str) -> list[list[float]] | None:
        return self._studies[name].starts

    def pilot_keys(self, name: str) -> list[str]:
        """The settings that a pilot run must choose."""
        return [key for key in _PILOT_KEYS if getattr(self._studies[name], key) is None]

    def plan(self, name: str) -> Plan:
        """The study's plan. If it needs a pilot that has not run, the plan is only a sketch."""
        file = self.results / name / "pilot.json"
        is_known = self.pilot_keys(name) and file.exists()
        key = (name, str(file.stat().st_mtime_ns) if is_known else "")
        if key not in self._plans:
            self._plans[key] = self._new_plan(name, read_json(file) if is_known else None)
        return self._plans[key]

    def _new_plan(self, name: str, pilot: dict[str, Any] | None) -> Plan:
        model, study = self.models[name], self._studies[name]
        if pilot is None or pilot["model"] != model.to_dict():
            steps = [0.5**k for k in range(1, 6)]
            pilot = {"starts": [[0.0] * model.dimension], "steps": steps, "t_end": 16.0}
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
            settle_paths=self.config.settle_paths,
            chosen=self.pilot_keys(name),
        )

    def shard_files(self, name: str, ensembles: list[Ensemble]) -> list[str]:
        return [
            f"{self.config.results}/{name}/ensembles/{ensemble.key}/{shard}.nc"
            for ensemble in ensembles
            for shard in ensemble.shards(self.config.shard_work)
        ]

    def check_disk(self) -> None:
        """Refuse to start if the ensembles that are still to be written cannot fit."""
        needed = 0
        for name in self.models:
            for ensemble in self.plan(name).ensembles.values():
                folder = self.results / name / "ensembles" / ensemble.key
                shards = ensemble.shards(self.config.shard_work)
                size = len(shards) * ensemble.size(-(-ensemble.paths // len(shards)))
                kept = {file.stem: file for file in folder.glob("*.nc")}
                size -= sum(kept[shard].stat().st_size for shard in shards if shard in kept)
                needed += max(size, 0)
        if needed > (free := free_bytes(self.results)):
            raise ErgosdeError(
                f"The study needs {size_text(needed)} more on the disk that holds "
                f"{self.results}, and {size_text(free)} is free. Use fewer paths, steps, "
                "seeds or schemes, or write to another disk."
            )
