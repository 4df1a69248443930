"""This checkout against the first release, in turns: ``python -m benchmarks.release``.

It needs the git history. The release runs in this environment, from a copy of its source.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.machine import describe
from benchmarks.table import figure, section, spread
from ergosde.paper.config import PAPER_MODELS

RELEASE = "4072116"
ROOT = Path(__file__).parents[1]
MODEL = """variables: [x]
parameters: {sigma: 0.5}
drift: [1 - x - x^3]
diffusion: [sigma*(1 + x^2/2)]
"""
KERNEL = """
import sys, time, ergosde as es
from benchmarks.workloads import WORKLOADS
models = {name: w.model() for name, w in WORKLOADS.items()}
for line in sys.stdin:
    w, began = WORKLOADS[name := line.strip()], time.process_time()
    es.simulate(models[name], w.x0, w.h, w.h * w.steps, w.paths, threads=1)
    print(time.process_time() - began, flush=True)
"""
FIGURES = "density settling approach strong sampled wasserstein"
TARGETS = [f"figures/{name}/{kind}.png" for name in PAPER_MODELS for kind in FIGURES.split()]
TARGETS += [f"figures/paper/{name}.png" for name in ("ks_example1", "ks_example2", "control")]
TARGETS += ["paper", "results/paper/claims.md", "figures/example1_from_15/schemes.png"]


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


def studies(old: Path, scratch: Path, repeats: int) -> list[list[str]]:
    run, ways = ("-m", "ergosde", "run", "cubic.yaml"), {}
    ways["The release's `ergosde run`"] = old, scratch / "old", *run
    ways["`ergosde run`"] = ROOT, scratch / "new", *run
    ways["`es.run_study`"] = (
        ROOT,
        scratch / "api",
        "-c",
        "import ergosde as es; es.run_study('cubic.yaml')",
    )
    times = np.array([[seconds(*way) for way in ways.values()] for _ in range(repeats + 1)])[1:]
    rows = [
        [
            f"{name}, on the README's model",
            spread(own, unit=" s"),
            spread(times[:, 0] / own, unit="×"),
        ]
        for name, own in zip(ways, times.T, strict=True)
    ]
    summaries = (scratch / name / "results/cubic/summary.json" for name in ("old", "new"))
    before, now = (error_bars(json.loads(file.read_text())) for file in summaries)
    widest = max(before, key=lambda key: now[key] / before[key])
    return [
        *rows,
        [
            f"The error bar that narrowed least: {widest}",
            "",
            f"{before[widest] / now[widest]:.2f}×",
        ],
    ]


def error_bars(summary: dict) -> dict[str, float]:
    bars = {key: np.max(summary[key]) for key in ("mean_se", "covariance_se", "resolution")}
    for key in "wasserstein_order", "strong_order":
        bars[key] = summary[key]["high"] - summary[key]["low"]
    for row in summary["steps"]:
        bars |= {f"{key} at h = {row['h']}": row[key] for key in row if key.endswith("_se")}
    return bars


def kernels(old: Path, repeats: int) -> list[list[str]]:
    from benchmarks.workloads import WORKLOADS

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command, rows = [sys.executable, "-W", "ignore", "-c", KERNEL], []
    with (
        subprocess.Popen(command, env=environment(old), **pipes) as before,
        subprocess.Popen(command, env=environment(ROOT), **pipes) as now,
    ):

        def ask(process: subprocess.Popen, name: str) -> float:
            print(name, file=process.stdin)
            return float(process.stdout.readline())

        for name, workload in WORKLOADS.items():
            a, b = np.array([[ask(p, name) for p in (before, now)] for _ in range(repeats + 1)])[
                1:
            ].T
            rows.append(
                [f"`simulate`, on {workload.title}", spread(b, 1e3, " ms"), spread(a / b, unit="×")]
            )
    return rows


def pipeline(old: Path, scratch: Path) -> list[list[str]]:
    before, now = (
        seconds(
            source,
            scratch / "make",
            "-m",
            "snakemake",
            "-s",
            str(source / "Snakefile"),
            "--cores",
            "8",
            *TARGETS,
        )
        for source in (old, ROOT)
    )
    return [["The release's figures and claims, once", f"{figure(now)} s", f"{before / now:.2f}×"]]


def main() -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), ["kernels", "studies", "pipeline"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments, machine, rows = parser.parse_args(), describe(["snakemake"]), []
    with TemporaryDirectory() as name:
        scratch, old = Path(name), Path(name, "release")
        subprocess.run(["git", "archive", "-o", scratch / "a.tar", RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(scratch / "a.tar", old)
        for source in old, ROOT:
            compileall.compile_dir(source / "src", quiet=1)
        rows += kernels(old, 7 * arguments.repeats) if "kernels" in arguments.parts else []
        rows += studies(old, scratch, arguments.repeats) if "studies" in arguments.parts else []
        rows += pipeline(old, scratch) if "pipeline" in arguments.parts else []
    print(section(f"Against release {RELEASE}", machine, ["Measure", "Time", "Gain"], rows))


if __name__ == "__main__":
    main()
