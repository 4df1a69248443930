"""Each job's peak memory against what it asks of a cluster: ``python -m benchmarks.memory``.

It studies a chain of cubic oscillators through the real workflow, with each job in a new process
and an empty kernel cache, as on a cluster's node. It needs Linux.
"""

import argparse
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

SNAKEMAKE_MB = 400
"""What Snakemake's own processes hold on a node: the Slurm profile starts two."""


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimensions", nargs="*", type=int, default=[6, 60])
    parser.add_argument("--config", nargs="+", default=[], help="more settings for the studies")
    arguments, columns = parser.parse_args(), []
    for dimension in arguments.dimensions:
        with TemporaryDirectory() as scratch:
            model = chain(dimension, steps=[0.125], sweep={"k": [2]}, learn=dimension <= 6)
            # The second run splits the ensembles and the means, as a large study does.
            found = measure(model, Path(scratch), "--config", "budget=1e9", *arguments.config)
            split = "--config", "budget=1e9", "shard_work=5e8", *arguments.config
            columns.append(measure(model, Path(scratch), *split) | found)
    rows = [
        [rule, *("{:.0f} of {:.0f}".format(*c[rule]) if rule in c else "" for c in columns)]
        for rule in sorted({rule for column in columns for rule in column})
    ]
    rows = [[cell.removesuffix(" of inf") for cell in row] for row in rows]
    note = f"Peak MB, and those requested of a cluster.\n{describe(['snakemake'])}"
    print(
        section("Memory", note, ["Rule", *(f"{d} variables" for d in arguments.dimensions)], rows)
    )
    if any(peak + SNAKEMAKE_MB > asked for c in columns for peak, asked in c.values()):
        sys.exit(f"A job leaves less than {SNAKEMAKE_MB} MB of its request to Snakemake.")


if __name__ == "__main__":
    main()
