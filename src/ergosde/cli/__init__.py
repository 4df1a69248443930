"""The ``ergosde`` command. This module imports nothing slow, so that ``--help`` is quick."""

import argparse
import os
import sys
from collections.abc import Sequence

from ergosde._version import __version__
from ergosde.errors import ErgosdeError

# Snakemake would take some of these for flags of its own.
_MEANT_AS_OUT = {"-o", "-d", "--dir", "--directory", "--output", "--outdir", "--output-dir"}


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a positive whole number or 'all', not {text!r}")
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ergosde",
        description="Where an SDE settles in the long run, and how far a simulation is from that.",
    )
    parser.add_argument("--version", action="version", version=f"ergosde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=epilog, allow_abbrev=False
        )

    model = "a model file, or the name of a bundled model"
    add("init", "write a commented model file to start from").add_argument("file", metavar="FILE")
    check = add("check", "print a model as understood, and the assumption check")
    check.add_argument("file", metavar="FILE", help=model)
    rest = "Other flags, such as --dry-run, go on to Snakemake. Put them last."
    run = add("run", "study models", rest)
    run.add_argument("files", nargs="*", metavar="FILE", help=f"{model} (default: the config's)")
    for command in (
        run,
        add("paper", "reproduce the paper of Liu, Mao and Wu, and test its claims", rest),
    ):
        option = command.add_argument
        option("--out", default=".", metavar="DIR", help="where to write (default: here)")
        option("--cores", "-c", type=_cores, metavar="N", help="cores to use (default: all)")
        option("--profile", metavar="DIR", help="a Snakemake profile, or slurm or cluster-generic")
        option("--verbose", action="store_true", help="show Snakemake's account of each job")
        many = {"nargs": "+", "action": "extend", "default": []}
        option("--config", "-C", metavar="KEY=VALUE", help="override settings", **many)  # type: ignore[arg-type]
        option("--configfile", "--configfiles", metavar="FILE", help="read settings", **many)  # type: ignore[arg-type]
    again = add("reproduce", "run stored results again, and say what agrees")
    again.add_argument("folder", metavar="FOLDER", help="the results of a run, or of one model")
    again.add_argument("--out", required=True, metavar="DIR", help="a new folder to write to")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if the workflow fails or results differ, and 2 for bad input."""
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    if rest and arguments.command not in ("run", "paper"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    for flag in _MEANT_AS_OUT.intersection(word.partition("=")[0] for word in rest):
        parser.error(f"there is no flag {flag}. Did you mean --out?")
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # A terminal may lack the mathematical symbols.
            stream.reconfigure(errors="backslashreplace")
    try:
        if arguments.command in ("run", "paper"):
            from ergosde.graph import worker

            if not {"-n", "--dry-run", "--dryrun"}.intersection(rest):
                worker.start()  # It imports while this process does.
            worker.import_for_good("ergosde.cli.run")
            from ergosde.cli.run import run

            return run(arguments, rest)
        if arguments.command == "reproduce":
            from ergosde.cli.reproduce import reproduce

            return reproduce(arguments.folder, arguments.out)
        from ergosde.cli import model_files

        getattr(model_files, arguments.command)(arguments.file)
        sys.stdout.flush()
    except ErgosdeError as error:
        print(f"ergosde: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As in `ergosde check FILE | head`. Python flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
