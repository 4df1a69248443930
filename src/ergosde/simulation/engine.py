"""Runs the compiled kernel on blocks of paths, in threads."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.simulation import resources
from ergosde.simulation.kernel import layout
from ergosde.simulation.kernel.layout import GROUP, TASK
from ergosde.simulation.program import Program, Sums
from ergosde.simulation.run import Run

_CALL_SECONDS = 0.05
"""About the length of a call of the driver, between which Python reports progress or stops."""
_CALL_WORK = 2_000_000
"""Blocks of a few milliseconds keep the threads equally busy up to the end."""
_BLOCK_BYTES = 2**22
_THREAD_WORK = 100_000
"""The least work that is worth starting a thread for."""
_SHARED_BYTES = 2**26
"""The most that a thread holds of increments that several runs share."""
_NEVER = 2**62
ON_STEPS: ContextVar[Callable[[Run, int], object] | None] = ContextVar("ON_STEPS", default=None)
"""Is told the path-steps of each run that starts in this context, by the threads that make them."""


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
    regime: NDArray[np.int16] | None
    """(time, path), if the model has regimes."""
    sums: Array
    """(time, path, formula): the sums since the saved time before. The first are 0."""


def available_threads() -> int:
    """The CPUs that this process may use, or fewer if the environment asks for fewer."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([count or 1, *(int(text) for text in asked if text.isdecimal() and int(text))])


class Blocks:
    """One integration, whose blocks of paths any thread may take."""

    def __init__(
        self, program: Program, x0: Array, first_path: int, saves: NDArray[np.int64]
    ) -> None:
        self.program, run, fields = program, program.run, program.fields
        d, chains = run.dimension, int(fields["regime_count"] > 0)
        resources.require_room_for_states(len(saves), len(x0) * d)
        history = program.ring * len(program.remembered)
        self.carried = layout.record(
            layout.carried_rows(d, fields["sums"], chains, history, program.events)
        )
        unknowns = 0 if run.is_large else d + fields["signs"]
        self.scratch = layout.record(layout.scratch_rows(d, run.draws, unknowns))
        self.task = np.zeros((), TASK)
        offsets = {name: self.carried.fields[name][1] for name in self.carried.names}  # type: ignore[index, union-attr]
        for name, value in (fields | offsets | {"group_size": self.carried.itemsize}).items():
            self.task[name] = value
        self.again(len(x0), first_path, saves).result.last[:] = x0
        self.cancelled, self.on_steps = threading.Event(), ON_STEPS.get()
        # At first, as if each step solved a dense system at 1 ns an operation.
        self.speed = 1e9 / (10 * run.least_work + unknowns**3)
        """The speed so far, in path-steps a second."""

    def again(self, count: int, first_path: int, saves: NDArray[np.int64]) -> Self:
        """Make room for the results of so many paths."""
        self.first_path, self.saves, self.task["stride"] = first_path, saves, count
        d, fields = self.program.run.dimension, self.program.fields
        self.result = Paths(
            np.empty((len(saves), count, d)),
            np.empty((count, d)),
            np.full(count, -1),
            np.zeros(count, dtype=np.int64),
            np.empty((len(saves), count), np.int16) if fields["regime_count"] else None,
            np.empty((len(saves), count, fields["sums"])),
        )
        return self

    def start(self, block: slice) -> np.ndarray:
        x0, run = self.result.last[block], self.program.run
        groups = layout.allocate(self.carried, -(-len(x0) // GROUP))
        padded = np.full((len(groups) * GROUP, run.dimension), np.nan)
        padded[: len(x0)] = x0
        groups["state"] = padded.reshape(len(groups), GROUP, -1).transpose(0, 2, 1)
        groups["failed_step"], groups["regime"] = -1, run.regime0
        for k, variable in enumerate(kept := self.program.remembered):
            groups["history"][:, k :: len(kept)] = groups["state"][:, [variable]]
        return groups

    def _collect(self, block: slice, groups: np.ndarray) -> None:
        def by_path(name: str) -> np.ndarray:
            rows = groups[name].transpose(0, 2, 1)
            return rows.reshape(-1, rows.shape[2])[: block.stop - block.start]

        result, cause = self.result, by_path("cause")
        result.cause[block], result.failed_step[block] = cause[:, 0], by_path("failed_step")[:, 0]
        result.last[block] = np.where(cause > 0, by_path("last"), by_path("state"))
        for i, low, high in self.program.walls:
            for values in result.last[block, i], result.state[:, block, i]:
                values.clip(low, high, out=values)

    def run(
        self,
        block: slice,
        given: Array | None = None,
        stop_on_failure: bool = False,
        progress: Callable[[int], object] = lambda path_steps: None,
        shared: Array | None = None,
        groups: np.ndarray | None = None,
        span: tuple[int, int] | None = None,
    ) -> None:
        """Take a block through the whole run; or take its groups from one step to another."""
        result, saves, (start, steps) = self.result, self.saves, span or (0, self.program.run.steps)
        groups = self.start(block) if groups is None else groups
        scratch, task = layout.allocate(self.scratch, 1), self.task.copy()
        for name, (_, offset, *_) in (self.scratch.fields or {}).items():
            task[name] = scratch.ctypes.data + offset
        work = layout.allocate(np.dtype(float), self.program.work)
        task["work"] = work.ctypes.data
        paths, every = block.stop - block.start, int(task["sum_every"])
        task["paths"], task["first_path"] = paths, self.first_path + block.start
        task["groups"] = groups.ctypes.data
        task["given"] = 0 if given is None else given[:, block].ctypes.data
        if shared is not None:
            task["shared"], task["shared_size"] = shared.ctypes.data, shared.strides[0]
            task["shared_ratio"] = steps // shared.shape[1]
        saved = 0
        while not self.cancelled.is_set():
            stop = min(steps, start + 2 * int(1 + _CALL_SECONDS * self.speed / paths / 2))
            due = int(np.searchsorted(saves, stop, side="right"))
            task["start"], task["stop"], task["saves"] = start, stop, due - saved
            task["first_sum"] = (max(start, saves[0]) // every + 1) * every if every else _NEVER
            task["save_steps"] = saves[saved:].ctypes.data
            task["saved_states"] = result.state[saved:, block].ctypes.data
            task["saved_sums"] = result.sums[saved:, block].ctypes.data
            if result.regime is not None:
                task["saved_regimes"] = result.regime[saved:, block].ctypes.data
            began = time.perf_counter()
            self.program.drive(task.ctypes.data)
            self.speed = paths * max(1, stop - start) / (time.perf_counter() - began + 1e-6)
            progress(paths * (stop - start))
            if self.on_steps:
                self.on_steps(self.program.run, paths * (stop - start))
            if stop_on_failure and (groups["cause"] % layout.ABSORBED).any():
                self.cancelled.set()
            start, saved = stop, due
            if stop == steps:
                break
        self._collect(block, groups)


def integrate(
    run: Run,
    x0: Array,
    first_path: int,
    save_steps: NDArray[np.int64],
    *,
    increments: Array | None = None,
    sums: Sums | None = None,
    threads: int = 1,
    stop_on_failure: bool = False,
    progress: Callable[[int], object] = lambda path_steps: None,
) -> Paths:
    """Step the paths that start at x0, of shape (paths, d), and save them at increasing steps."""
    saves = np.ascontiguousarray(save_steps, np.int64)
    blocks = Blocks(Program(run, sums, len(x0)), x0, first_path, saves)
    _spread(
        [blocks], threads, lambda block: blocks.run(block, increments, stop_on_failure, progress)
    )
    return blocks.result


def integrate_together(
    runs: Sequence[Run], x0: Array, first_path: int, saves: Sequence[Sequence[int]], threads: int
) -> list[Paths]:
    """What ``integrate`` gives for each run, with the noise made only once.

    Noise is most of a step's cost, and a coarse run would make all of the fine run's again.

    Args:
        runs: A run with no output map, and then any runs of one longer step whose ``ratio`` sums
            its noise.
    """
    fine, *coarse = every = [
        Blocks(Program(run), x0, first_path, np.array(steps, np.int64))
        for run, steps in zip(runs, saves, strict=True)
    ]
    shape = runs[-1].steps, runs[0].draws, GROUP

    def work(block: slice) -> None:
        size = -(-(block.stop - block.start) // GROUP), *shape
        fits = coarse and layout.WORD * np.prod(size) <= _SHARED_BYTES
        shared = np.zeros(size) if fits else None
        for blocks in fine, *coarse:
            method, has_own = blocks.program.run.method, blocks.program.run.draws != shape[1]
            blocks.run(block, shared=None if has_own or method.output else shared)

    _spread(every, threads, work)
    return [blocks.result for blocks in every]


def _spread(every: Sequence[Blocks], threads: int, work_on: Callable[[slice], None]) -> None:
    """Cut the paths into blocks that suit the first integration, and share them among threads."""
    first = every[0]
    count, run = len(first.result.last), first.program.run
    work = max(1, run.steps * run.least_work)
    size = min(_CALL_WORK / work, count / threads, GROUP * _BLOCK_BYTES / first.carried.itemsize)
    least = GROUP // 2 if run.is_large else GROUP  # Its few paths must keep the threads busy.
    size = least if size <= least else GROUP * int(-(-size // GROUP))
    starts = iter(range(0, count, size))

    def work_through() -> None:
        for begin in starts:
            if first.cancelled.is_set():
                return
            work_on(slice(begin, min(begin + size, count)))

    helpers = min(threads, -(-count // size), int(count * work // _THREAD_WORK)) - 1
    workers, groups = max(1, helpers + 1), -(-count // GROUP)
    if first.program.remembered:
        size_held = workers * min(size // GROUP, groups) * first.carried.itemsize
        resources.require_memory(size_held, "The delays", "Use a longer step, or fewer threads.")
    lanes = count + -count % first.program.fields["width"]  # Spare ones cost as much as paths.
    resources.warn_if_long(count, run.steps, lanes * work, workers)
    if helpers < 1:
        return work_through()
    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(work_through) for _ in range(helpers)]
        try:
            work_through()
            for other in others:
                other.result()
        finally:
            for blocks in every:
                blocks.cancelled.set()
    return None
