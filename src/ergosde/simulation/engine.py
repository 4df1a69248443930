"""Runs the compiled kernel on blocks of paths. On a warm cache it imports no SymPy or Numba."""

import ctypes
import json
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.files import STAMP
from ergosde.schemes import SCHEMES
from ergosde.simulation.kernel import native
from ergosde.simulation.kernel.layout import GROUP, TASK, work_size

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_CALL_WORK = 20_000_000
"""Normals drawn in one call of the driver, between which Python reports progress or stops."""
_THREAD_WORK = 10_000
"""The least work that is worth starting a thread for."""


@dataclass(frozen=True)
class Run:
    """Everything that decides a path's values, but for its start and its number."""

    model: dict[str, Any]
    """As ``Model.to_dict`` gives it."""
    scheme: str
    h: float
    steps: int
    seed: int
    theta: float = 0.5
    """Read only by the scheme that leaves θ open."""
    ratio: int = 1
    """Brownian increments summed in each step."""
    radius: float | None = None

    @property
    def dimension(self) -> int:
        return len(self.model["variables"])

    @property
    def noises(self) -> int:
        row = self.model["diffusion"][0]
        return len(row) if isinstance(row, list) else self.dimension

    @property
    def implicit_weight(self) -> float:
        fixed = SCHEMES[self.scheme].theta
        return float(self.theta if fixed is None else fixed)

    @cached_property
    def symbolic(self) -> "Model":
        from ergosde.model.sde import Model

        return Model(**self.model)

    def prepared(self, model: "Model | None" = None) -> "Run":
        """This run, checked by its scheme and with its radius chosen."""
        scheme = SCHEMES[self.scheme]
        if scheme.check:
            scheme.check(model or self.symbolic)
        if scheme.radius and self.radius is None:
            return replace(self, radius=scheme.radius(model or self.symbolic, self.h))
        return self

    def attributes(self) -> dict[str, Any]:
        """The description that is stored with an ensemble."""
        radius = {} if self.radius is None else {"radius": self.radius}
        return {
            "model": json.dumps(self.model, ensure_ascii=False),
            "scheme": self.scheme,
            "theta": self.implicit_weight,
            "h": self.h,
            "steps": self.steps,
            "noise_step": self.h / self.ratio,
            "seed": np.uint64(self.seed),
            **radius,
            **STAMP,
        }


@dataclass(frozen=True)
class Paths:
    """The kernel's output."""

    state: Array
    """(time, path, variable)."""
    last: Array
    """(path, variable): the final state, or the last good one of a failed path."""
    failed_step: NDArray[np.int64]
    cause: NDArray[np.int64]
    """0, or a key of ``layout.CAUSES``."""


def available_threads() -> int:
    """The CPUs that this process may use, or fewer if the environment asks for fewer."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([count or 1, *(int(text) for text in asked if text.isdecimal() and int(text))])


def _register_width() -> int:
    return 8 if "+avx512f" in native.host()[1] else 4


def lane_width(dimension: int) -> int:
    """Enough paths in flight to hide the latency of a step, but no more, since registers spill."""
    return GROUP if dimension <= 2 else _register_width() * (2 if dimension <= 16 else 1)


def load_normals() -> int:
    width = 4 * _register_width()

    def generate() -> str:
        from ergosde.simulation.kernel import noise

        return noise.generate(width)

    return native.load(f"normals {width}", generate, "simulation.kernel.noise").address("normals")


def _load_driver(name: str) -> int:
    def generate() -> str:
        from ergosde.simulation.kernel import driver, pointers

        return pointers.export(driver.FUNCTIONS[name], name)

    return native.load(name, generate, "simulation.kernel.driver").address(name)


def _load_stepper(run: Run) -> native.Library:
    def generate() -> str:
        from ergosde.simulation.kernel import stepper

        return stepper.generate(run.symbolic, SCHEMES[run.scheme], lane_width(run.dimension))

    structure = run.model | {"parameters": list(run.model["parameters"])}
    identity = json.dumps([structure, run.scheme, lane_width(run.dimension)], sort_keys=True)
    return native.load(identity, generate, "simulation.engine")


def compile_run(run: Run) -> tuple[Callable[[int], int], dict[str, int]]:
    """The driver, and the fields of its task that describe the code."""
    stepper = _load_stepper(run)
    fields = {name: stepper.address(name) for name in ("advance", "evaluate")}
    fields |= {"normals": load_normals(), "width": lane_width(run.dimension)}
    fields |= {name: _load_driver(name) for name in ("run_group", "rescue")}
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(_load_driver("drive")), fields


def integrate(
    run: Run,
    x0: Array,
    first_path: int,
    save_steps: NDArray[np.int64],
    *,
    increments: Array | None = None,
    threads: int = 1,
    stop_on_failure: bool = False,
    progress: Callable[[int], object] = lambda path_steps: None,
) -> Paths:
    """Step the paths that start at x0, of shape (paths, d), and save them at increasing steps."""
    drive, fields = compile_run(run)
    count, d, m = len(x0), run.dimension, run.noises
    result = Paths(
        np.empty((len(save_steps), count, d)),
        np.array(x0, dtype=float, order="C"),
        np.full(count, -1),
        np.zeros(count, dtype=np.int64),
    )
    values = run.model["parameters"].values()
    constants = np.array([run.h, run.implicit_weight, run.radius or np.inf, *values], dtype=float)
    variance = np.array([run.h / run.ratio])
    shared = fields | {"dimension": d, "noises": m, "ratio": run.ratio, "stride": count}
    shared |= {
        "seed": run.seed,
        "constants": constants.ctypes.data,
        "variance": variance.ctypes.data,
    }
    cancelled = threading.Event()

    draws = m * run.ratio
    # Blocks of a few milliseconds keep the threads equally busy up to the end.
    size = min(_CALL_WORK // 32 // max(1, run.steps * draws), -(-count // threads))
    size = GROUP * max(1, -(-size // GROUP))
    span = max(1, _CALL_WORK // (size * draws))

    def run_block(begin: int) -> None:
        block = slice(begin, min(begin + size, count))
        paths = block.stop - begin
        work = np.empty(work_size(d, m) + 8)
        task = np.zeros((), TASK)
        for name, value in {
            **shared,
            "paths": paths,
            "first_path": first_path + begin,
            "work": -(-work.ctypes.data // 64) * 64,
            "state": result.last[block].ctypes.data,
            "failed_step": result.failed_step[block].ctypes.data,
            "failed_cause": result.cause[block].ctypes.data,
            "increments": 0 if increments is None else increments[:, block].ctypes.data,
        }.items():
            task[name] = value
        saved = 0
        for start in range(0, max(1, run.steps), span):
            if cancelled.is_set():
                return
            stop = min(start + span, run.steps)
            due = int(np.searchsorted(save_steps, stop, side="right"))
            task["start"], task["stop"], task["saves"] = start, stop, due - saved
            task["save_steps"] = save_steps[saved:].ctypes.data
            task["out"] = result.state[saved:, block].ctypes.data
            drive(task.ctypes.data)
            saved = due
            progress(paths * (stop - start))
            if stop_on_failure and result.cause[block].any():
                cancelled.set()

    blocks = iter(range(0, count, size))

    def work_through() -> None:
        for begin in blocks:
            if cancelled.is_set():
                return
            run_block(begin)

    helpers = min(threads, -(-count // size), count * run.steps * draws // _THREAD_WORK) - 1
    if helpers < 1:
        work_through()
        return result
    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(work_through) for _ in range(helpers)]
        try:
            work_through()
            for other in others:
                other.result()
        finally:
            cancelled.set()
    return result
