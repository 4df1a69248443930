"""``ergosde reproduce``: run stored results again from their inputs, and say what agrees."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ergosde import files
from ergosde.errors import ErgosdeError, listed
from ergosde.graph.compare import Comparison
from ergosde.graph.runner import Runner
from ergosde.graph.task import Task
from ergosde.model.sde import Model
from ergosde.netcdf import opened
from ergosde.paper.config import PAPER_MODELS
from ergosde.paper.pipeline import Pipeline
from ergosde.provenance import provenance
from ergosde.study.inputs import FILE
from ergosde.study.project import bundled_model, lock_folder
from ergosde.study.run import running

TIMED_FILE = "costs.nc"
TIMED_KEYS = tuple(f"claims[implicit-cost].{key}" for key in ("measured", "verdict", "values"))
FLOOR = 1e-10
"""A mean that is 0 by symmetry, or an error near rounding, has no digit that another CPU repeats.
Other BLAS kernels were seen to move such numbers by up to 1.1e-12."""
LINES = 20
"""The most differences that are printed for one study. ``LIST`` has them all."""
LIST = "differences.txt"


@dataclass
class Rerun:
    """A stored study, or the paper's folder, and the tasks that make it again under a name."""

    folder: Path
    name: str
    pipeline: Pipeline

    def targets(self) -> list[Task]:
        pipeline, paper = self.pipeline, self.pipeline.paper
        if self.name != "paper":
            return [pipeline.inputs(self.name)]
        tables = [paper.claims, paper.findings] if paper.is_covered else []
        compared = paper.comparison if paper.is_covered else []
        summaries = [graph.summary for graph in paper.beyond.values()]
        return [paper.inputs, *paper.figures, *summaries, *map(paper.table, tables), *compared]

    def run(self) -> None:
        runner = Runner(self.pipeline.storage)
        self.pipeline.resolve = runner.value
        with running(runner, self.name, None):
            paper = self.pipeline.paper.models if self.name == "paper" else []
            runner.run([*paper, *(graph.model for graph in self.pipeline.all_studies.values())])
            runner.run(self.targets())


def reproduce(folder: str, out: str) -> int:
    """Returns the exit status: 0 if every value agrees, and otherwise 1."""
    new = Path(out).absolute()
    reruns = [_planned(each, new) for each in _folders(Path(folder))]
    for rerun in reruns:
        rerun.pipeline.check_disk()
    results = reruns[0].pipeline.results
    if any(results.glob("*/*")):
        raise ErgosdeError(f"{out} holds results already. Give --out a new folder.")
    lock, differences = lock_folder(results), []
    try:
        for rerun in reruns:
            rerun.run()
            differences += _compare(rerun)
        if differences:
            files.write_text(new / LIST, "\n".join(differences) + "\n")
            print(f"Not reproduced. {Path(out, LIST)} lists the differences.", flush=True)
        else:
            print("Reproduced. Timings and provenance were not compared.", flush=True)
        _write_report(reruns)
    finally:
        lock.release()
    return int(bool(differences))


def _folders(top: Path) -> list[Path]:
    """The folders of the studies, and last the paper's, whose claims reuse them."""
    with files.reading(top):
        top = top.parent if top.is_file() else top.resolve(strict=True)
        for pattern in "", "*/", "results/*/":
            marks = FILE, "summary.json", "ks_example1.nc"
            if found := {file.parent for mark in marks for file in top.glob(pattern + mark)}:
                return sorted(found, key=lambda each: (_is_paper(each), each))
    raise ErgosdeError(f"{top} holds no finished study. Name the folder that a run wrote to.")


def _is_paper(folder: Path) -> bool:
    return any(folder.glob("ks_example*.nc"))


def _planned(folder: Path, new: Path) -> Rerun:
    if not (folder / FILE).exists():
        raise ErgosdeError(
            f"{folder} has no {FILE}, so the settings that it was run with are unknown. Version "
            "0.1.0 wrote none, and neither does a run that stops early. Run the model again with "
            "'ergosde run', or the paper with 'ergosde paper': those results can be reproduced."
        )
    stored = files.read_json(folder / FILE)
    try:
        config, made = stored["config"], stored["made_from"]["arguments"]
        if "model" in stored:
            model = Model(**stored["model"], name=stored["name"])
            pipeline = Pipeline(config, new, [model])
            (name,), expected = pipeline.studies, {"summary.json": made["summary"]}
        else:
            five = {"models": [str(bundled_model(each)) for each in PAPER_MODELS]}
            has_claims = (folder / "claims.json").exists()
            pipeline, name = Pipeline(config | five, new, None if has_claims else []), "paper"
            expected = {f"ks_example{n}.nc": each for n, each in enumerate(made["tests"], 1)}
    except (KeyError, TypeError, ErgosdeError) as error:
        cause = f"it lacks the key {error}." if isinstance(error, KeyError) else error
        raise ErgosdeError(f"Cannot run {folder / FILE}: {cause}") from None
    for file, identity in expected.items():
        if _keys(folder / file).get("identity") != identity:
            raise ErgosdeError(
                f"{folder / file} is from another run than the {FILE} beside it. Finish that run."
            )
    return Rerun(folder, name, pipeline)


def _keys(file: Path) -> dict[str, Any]:
    """The keys of a JSON file, or the attributes of a NetCDF file."""
    if file.suffix == ".json":
        return files.read_json(file)
    with files.reading(file), opened(file) as dataset:
        return dict(dataset.__dict__)


def _compare(rerun: Rerun) -> list[str]:
    """Print what agrees, and return the differences."""
    old, new = rerun.folder, rerun.pipeline.results / rerun.name
    stored = (file.relative_to(old) for kind in ("json", "nc") for file in old.rglob(f"*.{kind}"))
    # The summary comes first, since it holds the numbers that people cite.
    names = sorted(stored, key=lambda name: (name.stem != "summary", len(name.parts), name))
    names = [name for name in names if name.name not in (TIMED_FILE, FILE)]
    both = [name for name in names if (new / name).exists()]
    changes = _changes_of_provenance([old / name for name in both])
    found = Comparison(_floor(new) if changes else None)
    for name in both:
        found.add(f"{rerun.name}/{name.as_posix()}", old / name, new / name, TIMED_KEYS)
    counts = [f"{found.identical:,} values in {len(both)} files are identical"]
    counts += [f"{found.rounded:,} agree to rounding"] * bool(found.rounded)
    counts += [f"{found.different:,} differ{'s' * (found.different == 1)}"] * bool(found.different)
    lines = changes or ["The provenance is the same, so every bit must agree."]
    if rest := [name.as_posix() for name in names if name not in both]:
        more = [f"{len(rest) - 5} more"] * (len(rest) > 5)
        lines.append(f"Not compared, since this run does not make them: {listed(rest[:5] + more)}.")
    lines += found.differences[:LINES] + ["…"] * (len(found.differences) > LINES)
    print(f"{rerun.name}: {listed(counts)}.", *lines, sep="\n  ", flush=True)
    return found.differences


def _floor(folder: Path) -> float:
    """``FLOOR``, scaled down for a model whose units make all its numbers small."""
    if not (folder / "summary.json").exists():
        return FLOOR
    summary = files.read_json(folder / "summary.json")
    squares = [row[i] for i, row in enumerate(summary["covariance"] or [])]
    squares = squares or [x * x for start in summary["settings"]["starts"] for x in start]
    return FLOOR * float(min([1, *filter(None, squares)]))


def _changes_of_provenance(stored: list[Path]) -> list[str]:
    """How the processes that made these files differ from this one."""
    here, lines = provenance(), dict[str, None]()
    for maker in filter(None, (_keys(file).get("provenance") for file in stored)):
        there = json.loads(maker) if isinstance(maker, str) else maker
        old, new = (each.get("dependencies", {}) | each for each in (there, here))
        for key in new:
            if key != "dependencies" and old.get(key) != new[key]:
                lines[f"Provenance: {key} was {old.get(key)}, and is {new[key]} here."] = None
    return list(lines)


def _write_report(reruns: list[Rerun]) -> None:
    last = reruns[-1].pipeline
    last.studies = {name: graph for each in reruns for name, graph in each.pipeline.studies.items()}
    if last.studies:
        runner = Runner(last.storage)
        with running(runner, "report", None):
            runner.run([last.find("report")])
