"""The time that a dry run takes to plan 10⁴ jobs: ``python -m benchmarks.planning``."""

import argparse
import re
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.machine import describe
from benchmarks.table import figure, section
from ergosde.study.project import Project

MODEL = """
variables: [x]
drift: [-x/2 - x^3]
diffusion: [1]
study: {starts: [-1, 1], steps: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7], t_end: 16, paths: 1e7}
"""
LIMIT_SECONDS = 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="?", type=int, default=10_000)
    wanted, machine = parser.parse_args().jobs, describe(["snakemake"])
    with TemporaryDirectory() as scratch:
        model = Path(scratch, "model.yaml")
        model.write_text(MODEL)
        ensembles = Project({"models": [str(model)]}).plan("model").ensembles.values()
        shard_work = int(sum(each.work for each in ensembles) / wanted)
        command = [sys.executable, "-m", "ergosde", "run", model.name]
        command += ["--config", f"shard_work={shard_work}", "--dry-run"]
        begin = time.perf_counter()
        run = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        elapsed = time.perf_counter() - begin
    total = re.search(r"^total +(\d+)", run.stdout + run.stderr, re.MULTILINE)
    if run.returncode or not total:
        sys.exit(run.stderr)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    row = [f"{int(total[1]):,}", figure(seconds), figure(elapsed), f"{megabytes:.0f}"]
    print(section("Planning", machine, ["Jobs", "CPU (s)", "Elapsed (s)", "Memory (MB)"], [row]))
    if seconds > LIMIT_SECONDS:
        sys.exit(f"Planning took more than {LIMIT_SECONDS} s of CPU time.")


if __name__ == "__main__":
    main()
