"""Each job's CPU time and peak memory as a study grows: ``python -m benchmarks.scaling``."""

import argparse
import pickle
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.machine import describe
from benchmarks.table import figure, section
from ergosde.graph.task import in_order
from ergosde.study.project import Project

MODEL = """
variables: [x]
drift: [-x/2 - x^3]
diffusion: [1]
study: {starts: [1], steps: [0.25, 0.125], t_end: 1}
"""
CAP_MB = 1000

# Each job runs in a process of its own, as on a cluster, and reports the kernel's own count.
PROBE = """
import pickle, sys, time
from ergosde.graph.jobs import run_job

run_job(pickle.load(sys.stdin.buffer))
with open("/proc/self/status") as status:
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
print(time.process_time(), peak * 1024e-6)
"""


@dataclass
class Usage:
    seconds: float = 0
    """Of all jobs of one kind."""
    megabytes: float = 0
    """Of the largest."""


def measure(folder: Path, paths: int, done: set[str]) -> dict[str, Usage]:
    """Run the study's jobs in order, and add up the usage by the function that each calls."""
    project = Project({"models": [str(folder / "model.yaml")], "paths": paths}, folder)
    kinds: dict[str, Usage] = defaultdict(Usage)
    for task in in_order([project.studies["model"].summary]):
        for file in task.files(project.storage) if task.identity not in done else []:
            job = pickle.dumps(task.job(project.storage, file))
            command = [sys.executable, "-c", PROBE]
            seconds, megabytes = map(float, subprocess.check_output(command, input=job).split())
            usage = kinds[task.function.partition(":")[2]]
            usage.seconds, usage.megabytes = (
                usage.seconds + seconds,
                max(usage.megabytes, megabytes),
            )
        done.add(task.identity)
    return dict(kinds)


def cell(usage: Usage | None) -> str:
    return f"{figure(usage.seconds)} s, {usage.megabytes:.0f} MB" if usage else "not rerun"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=int, default=[10**5, 10**6, 10**7])
    sizes, machine = parser.parse_args().paths, describe(["snakemake"])
    done: set[str] = set()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.yaml").write_text(MODEL)
        # In one folder, so that what does not depend on paths runs once.
        columns = [measure(folder, paths, done) for paths in sizes]
    kinds = dict.fromkeys(kind for column in columns for kind in column)
    rows = [[kind, *(cell(column.get(kind)) for column in columns)] for kind in kinds]
    note = f"CPU time of all jobs of a kind, and peak memory of the largest.\n{machine}"
    print(section("Scaling", note, ["Job", *(f"{paths:,} paths" for paths in sizes)], rows))
    if max(usage.megabytes for column in columns for usage in column.values()) > CAP_MB:
        sys.exit(f"A job needed more than {CAP_MB} MB.")


if __name__ == "__main__":
    main()
