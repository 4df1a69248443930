"""``ergosde run`` and ``ergosde paper``: check the input, call Snakemake, and print the answers."""

import argparse
from collections import Counter
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from ergosde.errors import ErgosdeError, quote
from ergosde.files import write_text
from ergosde.graph import results
from ergosde.model.yamlfile import YamlFile
from ergosde.paper.config import PAPER_MODELS, Config
from ergosde.paper.pipeline import Pipeline
from ergosde.report.answers import as_text
from ergosde.study.project import bundled_model, hold_folder, workflow_root

_EXTRAS = {"slurm": "slurm", "cluster-generic": "cluster"}


def run(arguments: argparse.Namespace, rest: list[str]) -> int:
    out = Path(arguments.out).absolute()
    settings = _settings(arguments.configfile, arguments.config)
    settings["models"] = getattr(arguments, "files", [str(bundled_model(n)) for n in PAPER_MODELS])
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

    hold_folder(project.results)
    # Runs with different results would still share the config file, which cluster jobs read.
    hold_folder(config_file.parent)
    write_text(config_file, project.resolved_config())
    try:
        with Display(out, remote=bool(arguments.profile)) if is_plain else nullcontext():
            if not args_to_api(parsed, parser):
                return 1
    except Exception as error:
        print_exception(error)
        return 1
    if not (_asks_for_text(parsed) or parsed.targets or parsed.until or parsed.omit_from):
        _print_answers(project)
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
    """A folder of the user's, or else the bundled profile of that name."""
    name = entry.removeprefix("profiles/").rstrip("/")
    bundled = workflow_root() / "profiles" / name
    if (Path(entry) / "config.yaml").exists() or not bundled.is_dir():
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


def _print_answers(project: Pipeline) -> None:
    """Reading checks that each result is that of these settings, whatever the jobs reported."""
    storage = project.storage
    for name, graph in project.studies.items():
        print(f"\n{as_text(results.read(**graph.summary.source(storage)))}")
        print(f"Files\n  {graph.summary.files(storage)[0]}\n  {Path(storage.figures, name)}")
    if project.paper.is_covered:
        claims = results.read(**project.paper.claims.source(storage))["claims"]
        counts = Counter(row["verdict"] for row in claims)
        print(f"\nThe paper's claims: {', '.join(f'{n} {word}' for word, n in counts.items())}.")
        print(f"  {project.paper.claims_table.files(storage)[0]}\n  {storage.figures}/paper")
    print(f"\nReport: {storage.report}")
