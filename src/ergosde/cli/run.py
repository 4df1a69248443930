"""``ergosde run`` and ``ergosde paper``: check the input, call Snakemake, and print the answers."""

import argparse
import shutil
import textwrap
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from ergosde.errors import ErgosdeError, quote
from ergosde.files import read_json, write_text
from ergosde.model.yamlfile import YamlFile
from ergosde.report.answers import answers
from ergosde.study.config import PAPER_MODELS, Config
from ergosde.study.project import Project, bundled_model, hold_folder, workflow_root

_EXTRAS = {"slurm": "slurm", "cluster-generic": "cluster"}


def run(arguments: argparse.Namespace, rest: list[str]) -> int:
    out = Path(arguments.out).absolute()
    settings = _settings(arguments.configfile, arguments.config)
    settings["models"] = getattr(arguments, "files", [str(bundled_model(n)) for n in PAPER_MODELS])
    project = Project(settings, out)
    project.check_disk()

    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    config_file = out / ".snakemake" / "ergosde.json"
    flags = ["--snakefile", str(workflow_root() / "Snakefile"), "--directory", str(out)]
    flags += ["--configfile", str(config_file), "--rerun-incomplete"]
    if arguments.profile:
        flags += ["--profile", _profile(arguments.profile)]
    if arguments.cores or not arguments.profile:
        flags += ["--cores", arguments.cores or "all"]
    parser, parsed = parse_args(flags + rest)
    if parsed.quiet is None and not (parsed.dryrun or parsed.verbose):
        parser, parsed = parse_args([*flags, *rest, "--quiet", "rules", "host"])

    hold_folder(project.results)
    # Runs with different results would still share the config file, which cluster jobs read.
    hold_folder(config_file.parent)
    # Snakemake's own locks outlive a killed run. These two do not, so they replace them.
    shutil.rmtree(config_file.parent / "locks", ignore_errors=True)
    write_text(config_file, project.resolved_config())
    try:
        if not args_to_api(parsed, parser):
            return 1
    except Exception as error:
        print_exception(error)
        return 1
    if not (parsed.dryrun or parsed.targets or parsed.until or parsed.omit_from):
        _print_answers(project, out)
    return 0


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


def _print_answers(project: Project, out: Path) -> None:
    if not (out / project.config.report).exists():  # Snakemake was asked only to list or unlock.
        return
    for name in project.models:
        file = project.results / name / "summary.json"
        if not file.exists():
            return
        summary = read_json(file)
        print(f"\n{summary['name']}\n{'=' * len(summary['name'])}")
        for question, lines in answers(summary).items():
            print(question)
            for line in lines:
                print(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    "))
        print(f"Files\n  {file}\n  {out / project.config.figures / name}")
    if project.covers_paper:
        claims = project.results / "paper" / "claims.json"
        counts = Counter(row["verdict"] for row in read_json(claims)["claims"])
        print(f"\nThe paper's claims: {', '.join(f'{n} {word}' for word, n in counts.items())}.")
        print(f"  {claims.with_suffix('.md')}\n  {out / project.config.figures / 'paper'}")
    print(f"\nReport: {out / project.config.report}")
