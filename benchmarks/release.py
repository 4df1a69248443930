"""This checkout against the latest release, in turns: ``python -m benchmarks.release``.

It needs the git history. The release runs in this environment, from a copy of its source.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.machine import describe
from benchmarks.table import section, spread

RELEASE = "16dc850"
ROOT = Path(__file__).parents[1]
MODEL = """variables: [x]
parameters: {sigma: 0.5}
drift: [1 - x - x^3]
diffusion: [sigma*(1 + x^2/2)]
"""
KERNEL = """
import sys, time, numpy as np, ergosde as es
from functools import cache
from benchmarks.workloads import coupled
model_of = cache(lambda name: es.load_model(name) if name.endswith(".yaml") else coupled(name, 28))
for line in sys.stdin:
    model = model_of(line.strip())
    x0 = (model.study.starts or model.into_domain(np.full((1, model.dimension), 0.5)))[0]
    scheme = "confined" if "sqrt" in str(model.to_dict()["diffusion"]) else "bem"
    paths, began = 32 * max(2, 1024 // model.dimension**2), time.process_time()
    es.simulate(model, x0, 0.01, 10, paths, scheme=scheme, on_failure="mark", threads=1)
    print(time.process_time() - began, flush=True)
"""
MEAN = """
import ergosde as es
from benchmarks.workloads import WORKLOADS
es.expectation(WORKLOADS[{!r}].model(), {!r}, {}, {}, method="simulation", budget=1e12, threads=1)
"""
MEANS = {
    "the chain, E u₅²": ("allen_cahn", "u5^2", 3e-4),
    "Example 5.1, P(x > 0.8)": ("example1", "x > 0.8", 3e-5),
}
STUDY = "import ergosde as es; result = es.run_study('cubic.yaml'); "
WAYS = {
    "`print(es.run_study(model))`": ["-c", STUDY + "print(result)"],
    "`es.run_study(model).summary`": ["-c", STUDY + "result.summary"],
    "`ergosde run`": ["-m", "ergosde", "run", "cubic.yaml"],
}


def environment(source: Path) -> dict[str, str]:
    inherited = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    return inherited | {"PYTHONPATH": f"{source / 'src'}{os.pathsep}{ROOT}"}


def seconds(source: Path, folder: Path, *arguments: str) -> float:
    """The time of a new Python process in an empty folder."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "cubic.yaml").write_text(MODEL)
    began, command = time.perf_counter(), [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment(source), check=True, capture_output=True)
    return time.perf_counter() - began


def row(measure: str, before: np.ndarray, now: np.ndarray) -> list[str]:
    return [
        measure,
        *(spread(each, unit=" s") for each in (before, now)),
        spread(before / now, unit="×"),
    ]


def studies(old: Path, scratch: Path, repeats: int) -> list[list[str]]:
    """The first round, which compiles the kernels, is left out."""
    rounds = [
        [
            [seconds(source, scratch / "study", *way) for source in (old, ROOT)]
            for way in WAYS.values()
        ]
        for _ in range(repeats + 1)
    ]
    return [
        row(name, *times) for name, times in zip(WAYS, np.moveaxis(rounds[1:], 0, 2), strict=True)
    ]


def means(old: Path, scratch: Path, repeats: int) -> list[list[str]]:
    """With a seed for each repeat. A first round, to a loose tolerance, compiles the kernels."""
    rows = []
    for name, (workload, formula, tolerance) in MEANS.items():
        rounds = [(30 * tolerance, 0), *((tolerance, seed) for seed in range(repeats))]
        codes = [MEAN.format(workload, formula, *each) for each in rounds]
        times = [[seconds(s, scratch / "mean", "-c", code) for s in (old, ROOT)] for code in codes]
        rows.append(row(f"`expectation` on {name}, to {tolerance:g}", *np.transpose(times[1:])))
    return rows


def kernels(old: Path, repeats: int) -> list[list[str]]:
    """BEM on each model of the release's gallery, and on 28 variables that are all coupled."""
    from benchmarks.workloads import COUPLINGS

    gallery = {path.stem: str(path) for path in sorted(old.glob("config/models/*.yaml"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    one_thread = {"OMP_NUM_THREADS": "1"}  # An idle thread of BLAS spins, and would count as work.
    command, rows = [sys.executable, "-W", "ignore", "-c", KERNEL], []
    with (
        subprocess.Popen(command, env=environment(old) | one_thread, **pipes) as before,
        subprocess.Popen(command, env=environment(ROOT) | one_thread, **pipes) as now,
    ):

        def ask(process: subprocess.Popen, name: str) -> float:
            print(name, file=process.stdin)
            return float(process.stdout.readline())

        for title, name in (gallery | {name: name for name in COUPLINGS}).items():
            rounds = [[ask(process, name) for process in (before, now)] for _ in range(repeats + 1)]
            rows.append(row(f"`simulate`, on {title}", *np.transpose(rounds[1:])))
    return rows


def pipeline(old: Path, scratch: Path, rounds: int) -> list[list[str]]:
    """What each Makefile runs, in an empty folder. The first round compiles the kernels."""
    ways = [
        (old, "-m", "snakemake", "-s", str(old / "Snakefile"), "--cores", "8"),
        (ROOT, "-m", "ergosde", "run", "--configfile", str(ROOT / "config/config.yaml")),
    ]
    times = [[seconds(way[0], scratch / "make", *way[1:]) for way in ways] for _ in range(rounds)]
    return [row("`make`", *np.transpose(times[1:] or times))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["kernels", "means", "studies", "pipeline"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=2, help="of make; 1 if kernels are warm")
    arguments, machine, rows = parser.parse_args(), describe(["snakemake"]), []
    with TemporaryDirectory() as name:
        scratch, old = Path(name), Path(name, "release")
        subprocess.run(["git", "archive", "-o", scratch / "a.tar", RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(scratch / "a.tar", old)
        for source in old, ROOT:
            compileall.compile_dir(source / "src", quiet=1)
        rows += kernels(old, 7 * arguments.repeats) if "kernels" in arguments.parts else []
        rows += means(old, scratch, arguments.repeats) if "means" in arguments.parts else []
        rows += studies(old, scratch, arguments.repeats) if "studies" in arguments.parts else []
        rows += pipeline(old, scratch, arguments.rounds) if "pipeline" in arguments.parts else []
    print(
        section(f"Against release {RELEASE}", machine, ["Measure", "Release", "Now", "Gain"], rows)
    )


if __name__ == "__main__":
    main()
