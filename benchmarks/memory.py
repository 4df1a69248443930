"""Each job's peak memory against what it asks of a cluster: ``python -m benchmarks.memory``.

It studies a chain of cubic oscillators through the real workflow, with each job in a new process
and an empty kernel cache, as on a cluster's node. It needs Linux.
"""

import argparse
import math
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmarks.machine import describe
from benchmarks.table import section
from ergosde.learned.learn import MOST_VARIABLES
from ergosde.study.project import workflow_root

SNAKEMAKES = 2
"""Snakemake's own processes beside a job on a node, with the Slurm profile."""
SNAKEMAKE = """
import atexit, runpy
from ergosde.job import _peak_bytes
atexit.register(lambda: print(_peak_bytes()))
runpy.run_module("snakemake", run_name="__main__")
"""
"""It reports its own peak, since ``wait4`` would count that of the process which started it."""
MEANS = "results/chain/means.json"


def chain(dimension: int, **study: object) -> dict[str, object]:
    """A model file's content: each variable has a cubic drift, and is pulled by its neighbours."""
    x = [f"x{i}" for i in range(dimension)]
    pulls = [f"({x[i - 1]} + {x[(i + 1) % dimension]})/4" for i in range(dimension)]
    drift = [f"-k*{each} - {each}^3 + {pull}" for each, pull in zip(x, pulls, strict=True)]
    keys = {"variables": x, "parameters": {"k": 1}, "drift": drift, "diffusion": [1] * dimension}
    return keys | {"study": study}


def measure(model: dict[str, object], folder: Path, *flags: str) -> dict[str, tuple[float, float]]:
    """By rule: the peak and the request, in MB, of the job that has the least to spare.

    A rule that stays on the login node has an infinite request.
    """
    (folder / "chain.yaml").write_text(yaml.safe_dump(model))
    command = [sys.executable, "-m", "ergosde", "run", "chain.yaml", "--verbose", *flags]
    site = {"ERGOSDE_WORKER": "", "ERGOSDE_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(
        command, cwd=folder, env=os.environ | site, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    jobs = defaultdict(list)
    for rule, block in re.findall(r"(?:rule|checkpoint) (\w+):\n((?:    .*\n)+)", done.stderr):
        if log := re.search(r"log: (.*)", block):
            peak = re.search(r"(\d+) MB of memory", (folder / log[1]).read_text())
            request = re.search(r"mem_mb=(\d+)", block)
            jobs[rule].append((float(peak[1]), float(request[1] if request else "inf")))
    return {r: max(each, key=lambda job: (job[0] - job[1], job[0])) for r, each in jobs.items()}


def snakemake_peak(folder: Path) -> float:
    """The MB that Snakemake holds to plan one job of a finished study, as it does on a node."""
    command = [sys.executable, "-c", SNAKEMAKE, "-n", "-s", str(workflow_root() / "Snakefile")]
    command += ["--configfile", ".snakemake/ergosde.json", "--quiet", "--force", "--", MEANS]
    printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    return int(printed.split()[-1]) * 1e-6


def study(dimension: int, folder: Path, *flags: str) -> dict[str, tuple[float, float]]:
    """Every rule that asks for memory, with enough paths to fill the buffers."""
    keys = {"steps": [0.125], "paths": 2**19 // dimension, "sweep": {"k": [2]}}
    model = chain(dimension, **keys, learn=dimension <= MOST_VARIABLES)
    flags = *flags, "--config", "shard_work=5e8"
    found = measure(model, folder, *flags, "budget=1e9")  # Its means are split.
    found = measure(model, folder, *flags, "budget=5e8", "--", MEANS) | found
    return found | {"Snakemake itself": (snakemake_peak(folder), math.inf)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimensions", nargs="*", type=int, default=[6, 60])
    parser.add_argument("--cores", default="all")
    arguments, columns = parser.parse_args(), []
    for dimension in arguments.dimensions:
        with TemporaryDirectory() as scratch:
            columns.append(study(dimension, Path(scratch), "--cores", arguments.cores))
    rows = [
        [rule, *("{:.0f} of {:.0f}".format(*c[rule]) if rule in c else "" for c in columns)]
        for rule in sorted({rule for column in columns for rule in column})
    ]
    rows = [[cell.removesuffix(" of inf") for cell in row] for row in rows]
    note = f"Peak MB, and those requested of a cluster.\n{describe(['snakemake'])}"
    print(
        section("Memory", note, ["Rule", *(f"{d} variables" for d in arguments.dimensions)], rows)
    )
    for column in columns:
        beside = SNAKEMAKES * column["Snakemake itself"][0]
        if short := [rule for rule, (peak, asked) in column.items() if peak + beside > asked]:
            sys.exit(f"With Snakemake's {beside:.0f} MB, these exceed their requests: {short}.")


if __name__ == "__main__":
    main()
