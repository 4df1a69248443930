"""``ergosde run`` and ``ergosde paper``: check the input, call Snakemake, and print the answers."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from ergosde.answers.claims import Claims
from ergosde.answers.first import FirstAnswer
from ergosde.answers.summary import Summary
from ergosde.errors import ErgosdeError, quote
from ergosde.files import write_text
from ergosde.paper.config import PAPER_MODELS, Config
from ergosde.paper.pipeline import Pipeline
from ergosde.report.answers import as_text, headline
from ergosde.study.project import bundled_model, hold_folder, workflow_root
from ergosde.study.run import announce
from ergosde.yamlfile import YamlFile

_EXTRAS = {"slurm": "slurm", "cluster-generic": "cluster"}


def run(arguments: argparse.Namespace, rest: list[str]) -> int:
    out = Path(arguments.out).absolute()
    settings = _settings(arguments.configfile, arguments.config)
    if files := getattr(arguments, "files", [str(bundled_model(name)) for name in PAPER_MODELS]):
        settings["models"] = files
    elif "models" not in settings:
        raise ErgosdeError("Name a model file, or a config file that has the key 'models'.")
    project = Pipeline(settings, out)
    project.check_disk()

    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    from ergosde.cli.display import Display

    config_file = out / ".snakemake" / "ergosde.json"
    flags = ["--snakefile", str(workflow_root() / "Snakefile"), "--directory", str(out)]
    flags += ["--configfile", str(config_file), "--rerun-incomplete"]
    flags += ["--nolock"]  # Snakemake's locks outlive a killed run. Those taken below do not.
    if arguments.profile:
        flags += ["--profile", _profile(arguments.profile)]
    if arguments.cores or not arguments.profile:
        flags += ["--cores", arguments.cores or "all"]
    parser, parsed = parse_args(flags + rest)
    is_plain = parsed.quiet is None and not (arguments.verbose or _asks_for_text(parsed))

    if not (parsed.executor or parsed.profile or any("--max-jobs-per" in word for word in rest)):
        # The limit is meant for schedulers. Its timers pile up, and soon keep a whole core busy.
        parsed.max_jobs_per_timespan = None
    is_whole = not (_asks_for_text(parsed) or parsed.targets or parsed.until or parsed.omit_from)
    # On a cluster, the number of jobs that will run at once is unknown.
    threads = 1 if arguments.profile else min(int(parsed.cores), os.cpu_count() or 1)
    printer = _Printer(project, threads if is_whole and parsed.quiet is None else 0)
    if is_whole and not project.paper.is_covered:
        parsed.prioritize = [*(parsed.prioritize or []), *printer.expected]

    hold_folder(project.results)
    # Runs with different results would still share the config file, which cluster jobs read.
    hold_folder(config_file.parent)
    write_text(config_file, project.resolved_config())
    # On a node, a job starts as python -m snakemake, which would import a signal.py in its folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    is_remote = parsed.executor not in (None, "local")
    display = Display(out, config_file.stat().st_mtime, is_remote, is_plain, printer.print_first)
    has_succeeded = False
    try:
        with display:
            printer.forecast(project.studies)
            has_succeeded = args_to_api(parsed, parser)
    except Exception as error:
        if not display.stopped_by:
            print_exception(error)
    if display.stopped_by:
        print("Stopped. Finished files are kept: repeat the command to go on.", file=sys.stderr)
        return 128 + display.stopped_by
    if not has_succeeded:
        return 1
    if is_whole:
        printer.print_rest()
    return 0


def _asks_for_text(parsed: argparse.Namespace) -> bool:
    """Whether Snakemake is to do something other than run the jobs, such as list or draw them."""
    prefixes = ("list", "delete_", "cleanup_", "print_compilation")
    modes = "dryrun dag rulegraph filegraph d3dag summary detailed_summary unlock lint report touch"
    return any(
        value and (key in modes.split() or key.startswith(prefixes))
        for key, value in vars(parsed).items()
    )


def _profile(entry: str) -> str:
    """The user's own profile, wherever Snakemake finds it, or else the bundled one of that name."""
    from snakemake.cli import get_profile_dir

    name = entry.removeprefix("profiles/").rstrip("/")
    bundled = workflow_root() / "profiles" / name
    if get_profile_dir(entry) or not bundled.is_dir():
        return entry
    if name in _EXTRAS and not find_spec(f"snakemake_executor_plugin_{name.replace('-', '_')}"):
        raise ErgosdeError(
            f"The {name} profile needs a plugin. Install ergosde with the extra [{_EXTRAS[name]}]."
        )
    return str(bundled)


def _settings(files: list[str], overrides: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name in files:
        file = YamlFile(Path(name))
        with file.locating():
            Config.checked(file.data)
        settings |= file.data
    for entry in overrides:
        key, equals, text = entry.partition("=")
        if not equals:
            raise ErgosdeError(f"--config takes KEY=VALUE, not {quote(entry)}.")
        try:
            settings[key] = yaml.load(text, yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            raise ErgosdeError(
                f"--config {key}: cannot read {quote(text)}. Check its brackets."
            ) from None
    return settings


class _Printer:
    """Prints each study's first answer as soon as it is stored, and the rest at the end.

    Reading checks that each result is that of these settings, whatever the jobs reported.

    Args:
        threads: Those for which a long study's time is forecast; 0 for no forecast.
    """

    def __init__(self, project: Pipeline, threads: int) -> None:
        self._threads, results = threads, project.config.results
        self._pilots = {str(Path(results, n, "pilot.json")): n for n in project.studies}
        self._project, self._said = project, dict[str, FirstAnswer]()
        studies = {} if project.paper.is_covered else project.studies
        self.expected = {str(Path(results, n, "answer.json")): n for n in studies}

    def forecast(self, names: Iterable[str]) -> None:
        """Announce each of these studies whose plan is known, if much of it is still to do."""
        project = self._project
        for name in names if self._threads else ():
            if not (pilot := project.studies[name].pilot) or project.is_current(pilot):
                ensembles = project.plan(name).ensembles.values()
                announce(name, (e for e in ensembles if not project.is_current(e)), self._threads)

    def print_first(self, files: list[str], say: Callable[[str], object]) -> None:
        """Given the files that a job has just made."""
        self.forecast(filter(None, map(self._pilots.get, files)))
        for name in filter(None, map(self.expected.get, files)):
            stored = self._project.read(self._project.studies[name].answer)
            self._said[name] = FirstAnswer.from_stored(stored)
            say(f"\n{as_text(self._said[name])}\n")

    def print_rest(self) -> None:
        project, storage, paper = self._project, self._project.storage, self._project.paper
        for name, graph in project.studies.items():
            summary = Summary.from_stored(project.read(graph.summary))
            if paper.is_covered:
                print(f"{name}: {headline(summary)}")
                continue
            print(f"\n{as_text(summary, self._said.get(name))}")
            print(f"Files\n  {graph.summary.files(storage)[0]}\n  {Path(storage.figures, name)}")
        if paper.is_covered:
            print(f"\nThe paper's claims: {Claims.from_stored(project.read(paper.claims)).tally}.")
            print(f"Claims:  {paper.table(paper.claims).files(storage)[0]}")
            print(f"Figures: {storage.figures}\nData:    {storage.results}")
        print(f"Report:  {storage.report}")
