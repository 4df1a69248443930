"""The work that is timed. Each function prepares a task, inside a worker."""

import ctypes
import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

import ergosde as es
from benchmarks.peers import PEERS, Solver
from benchmarks.timing import Task
from benchmarks.workloads import WORKLOADS, coupled
from ergosde.arrays import Array
from ergosde.graph import results
from ergosde.simulation import engine, program
from ergosde.simulation.kernel.layout import GROUP, TASK, allocate, record

FEATURES = {
    "plain": {},
    "a delay of 50 steps": {"drift": "b - x(t - 0.5) - 2*x^3"},
    "two regimes": {
        "parameters": {},
        "regimes": {"rates": [[-1, 1], [3, -3]], "parameters": {"b": [1, 2]}},
    },
    "periodic forcing": {"drift": "b + cos(t) - x - 2*x^3", "period": "2*pi"},
    "a rare `rate` event": {"events": {"halve": {"rate": "0.01*x^2", "set": {"x": "x/2"}}}},
    "a rare `when` event": {"events": {"halve": {"when": "x > 2.5", "set": {"x": "x/2"}}}},
    "a rare `every` event": {"events": {"halve": {"every": 5, "set": {"x": "x/2"}}}},
}
BEM_AS_TEXT = "next = x + h*f(next) + g(x)*dW"
"""As a researcher would write it, which is not the bundled line."""


def peer(name: str, workload: str) -> Solver:
    return PEERS[name].prepare(WORKLOADS[workload])


def simulate(
    name: str, scheme: str = "bem", threads: int = 1, paths: int = 0, steps: int = 0
) -> Solver:
    """The public call, with its checks and its labelled result. Sizes replace the workload's."""
    workload = WORKLOADS[name]
    model, h, run = workload.model(), workload.h, es.simulate
    t_end, paths = h * (steps or workload.steps), paths or workload.paths
    # Explicit Euler loses a rare path, as it does in the peers. BEM must lose none.
    on_failure = "mark" if scheme == "euler" else "raise"
    method = es.define_scheme("text", [BEM_AS_TEXT]) if scheme == "text" else scheme
    options = {"scheme": method, "threads": threads, "on_failure": on_failure, "progress": False}

    def solve(seed: int) -> Array:
        return run(model, workload.x0, h, t_end, paths, seed, **options)["state"].values[-1]

    return solve


def numba_loop(steps: int) -> Task:
    loop = import_module("benchmarks.peers.numba_path").path
    return lambda seed: loop(1.0, WORKLOADS["example1"].h, steps, np.random.default_rng(seed))


def noise(name: str) -> Task:
    """As many normals as the workload draws, without its steps.

    Each call from Python makes enough of them to hide its own cost, and few enough for the cache.
    """
    workload, pairs = WORKLOADS[name], 500
    normals = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)(program.load_noise().address("normals"))
    rows, task = allocate(record({"noise": 2 * pairs}), 1), np.zeros((), TASK)
    calls = max(1, workload.path_steps * workload.dimension // (2 * pairs * GROUP))

    def draw(seed: int) -> None:
        task["seed"], task["variance"], task["paths"] = seed, workload.h, GROUP
        addresses = task.ctypes.data, rows.ctypes.data
        for call in range(calls):
            normals(*addresses, GROUP, 0, call * pairs, pairs)

    return draw


def _timed(model: es.Model, x0: float, steps: int, paths: int) -> Task:
    x = np.full(model.dimension, x0)
    return lambda seed: es.simulate(model, x, 0.01, steps / 100, paths, seed, threads=1).attrs["h"]


def chain(sites: int) -> Task:
    """Every length takes the same number of steps of a site."""
    u = ["0", *(f"u{i}" for i in range(sites)), "0"]
    drift = [f"{u[i - 1]} + {u[i + 1]} - {u[i]} - {u[i]}^3" for i in range(1, sites + 1)]
    return _timed(es.Model(u[1:-1], drift, [1] * sites), 0, 250, 32 * 1920 // sites)


def first_call(coupling: str, d: int) -> Task:
    return _timed(coupled(coupling, d), 0, 10, 32)


def feature(key: str) -> Task:
    keys = {"variables": "x", "drift": "b - x - 2*x^3", "diffusion": "x^2", "parameters": {"b": 1}}
    return _timed(es.Model(**keys | FEATURES[key]), 1, 1000, 16384)


def _run(name: str, steps: int) -> engine.Run:
    workload = WORKLOADS[name]
    return engine.Run(workload.model().to_dict(), "bem", workload.h, steps, seed=0)


def compile_model(name: str) -> Task:
    run = _run(name, 1)

    def compile_it(seed: int) -> None:
        program.Program(run)

    return compile_it


def compile_shared() -> Task:
    """What every model shares: the driver and the generator, with the imports that they need."""

    def compile_it(seed: int) -> None:
        program.load_noise()
        for name in import_module("ergosde.simulation.kernel.driver").FUNCTIONS:
            program._load_driver(name)

    return compile_it


def kernel(name: str, paths: int, steps: int) -> Task:
    """The engine alone, in a warm process, keeping the final time in memory."""
    run, x0 = _run(name, steps), np.tile(WORKLOADS[name].x0, (paths, 1))

    def integrate(seed: int) -> None:
        engine.integrate(run, x0, 0, np.array([steps]))

    return integrate


def job(name: str, paths: int, steps: int, folder: Path) -> Task:
    """The same paths as ``kernel``, through the process that the workflow's rule starts."""
    workload, model = WORKLOADS[name], folder / "model.json"
    results.write([str(model)], workload.model(), {"identity": ""})
    flags = {"model": model, "purpose": "benchmark", "scheme": "bem", "theta": 1, "h": workload.h}
    flags |= {"seed": 0, "x0": list(workload.x0), "steps": steps, "paths": paths, "save": steps}
    words = [f"--{key}={value}" for key, value in (flags | {"out": folder / "all.nc"}).items()]
    return command(
        [sys.executable, "-m", "ergosde.job", "simulation.store.planned:simulate", *words]
    )


def command(arguments: Sequence[str]) -> Task:
    def run(seed: int) -> None:
        subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)

    return run
