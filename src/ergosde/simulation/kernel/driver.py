"""The loop over paths and steps. It knows no model, so Numba compiles it once per machine."""

import math
from typing import Any

from ergosde.simulation.kernel.chain import switch
from ergosde.simulation.kernel.layout import FINE_STEPS, GROUP, NOISE_ROWS, OVERFLOW
from ergosde.simulation.kernel.pointers import (
    after,
    call,
    compiled,
    integers,
    reals,
    small_integers,
    task_at,
)
from ergosde.simulation.kernel.rescue import rescue


@compiled
def _normals(address: int, noise: int, first: int, stop: int, out: int) -> None:
    """The increments of steps first … stop − 1, from the even step at or before first."""
    task = task_at(address)
    stride = GROUP * (task.noises if task.ratio == 1 else 1)
    pair, pairs = first >> 1, ((stop + 1) >> 1) - (first >> 1)
    call(task.normals, (address, out, stride, noise, pair, pairs))


@compiled
def _add_up(task: Any, totals: int, fine: int, stride: int, first: int, stop: int, n: int) -> None:
    """Add fine steps first … stop − 1 of one noise, stride rows apart, to totals of n steps."""
    row, k = first // n, first
    while k < stop:
        count = min(stop, (row + 1) * n) - k
        places = after(totals, row * task.noises, 0), after(fine, (k - first) * stride, 0)
        call(task.add_rows, (places[0], places[1], count, stride * GROUP))
        row, k = row + 1, k + count


@compiled
def _increments(address: int, path: int, first: int, stop: int) -> int:
    """Fill rows (step, noise) for steps first … stop − 1, and return their address."""
    task = task_at(address)
    m, ratio, out = task.noises, task.ratio, reals(task.noise)
    if task.given:
        for k in range(first, stop):
            for lane in range(GROUP):
                source = (k * task.stride + min(path + lane, task.paths - 1)) * m
                for j in range(m):
                    out[((k - first) * m + j) * GROUP + lane] = reals(task.given)[source + j]
        return int(task.noise)
    shared = task.shared + path // GROUP * task.shared_size
    if ratio == 1:
        for j in range(m):
            _normals(address, j, first, stop, after(task.noise, j, 0))
        made = after(task.noise, (first & 1) * m, 0)
        for j in range(m if task.shared else 0):
            _add_up(task, after(shared, j, 0), after(made, j, 0), m, first, stop, task.shared_ratio)
        return int(made)
    if task.shared:
        return int(after(shared, first * m, 0))
    for i in range((stop - first) * m * GROUP):
        out[i] = 0.0
    for j in range(m):
        totals, origin = after(task.noise, j, 0), first * ratio
        for begin in range(origin, stop * ratio, FINE_STEPS):
            end = min(begin + FINE_STEPS, stop * ratio)
            _normals(address, j, begin, end, task.fine)
            fine = after(task.fine, begin & 1, 0)
            _add_up(task, totals, fine, 1, begin - origin, end - origin, ratio)
    return int(task.noise)


@compiled
def _end_path(task: Any, lane: int, step: int, cause: int) -> None:
    integers(task.group + task.failed_step)[lane] = step
    integers(task.group + task.cause)[lane] = cause
    x, last = reals(task.group + task.state), reals(task.group + task.last)
    for i in range(task.dimension):
        last[i * GROUP + lane], x[i * GROUP + lane] = x[i * GROUP + lane], math.nan


def _mend(address: int, first_lane: int, step: int) -> int:
    """Take each lane through the step at which ``advance`` stopped, or end its path."""
    task = task_at(address)
    for lane in range(first_lane, first_lane + task.width):
        if math.isnan(reals(task.group + task.state)[lane]):
            continue
        cause = int(reals(task.trouble)[lane])
        for i in range(task.dimension if cause else 0):
            if not abs(reals(task.target)[i * GROUP + lane]) < math.inf:
                cause = OVERFLOW
        if cause == 0 or (0 < cause < OVERFLOW and call(task.redo, (address, lane, step))):
            cause = call(task.finish, (address, lane, step))
        if cause:
            _end_path(task, lane, step, abs(cause))
    return 0


def _show(address: int, step: int) -> int:
    """Apply the scheme's output map. A path for which that has no value ends."""
    task = task_at(address)
    call(task.output, (address, step))
    for lane in range(GROUP):
        cause = int(reals(task.trouble)[lane])
        if cause and not call(task.redo_output, (address, lane, step)):
            _end_path(task, lane, max(0, step - 1), cause)
            for i in range(task.dimension):
                reals(task.sample)[i * GROUP + lane] = math.nan
    return 0


@compiled
def _save(task: Any, path: int, number: int, step: int) -> None:
    d, x, place = task.dimension, reals(task.shown), number * task.stride + path
    totals = reals(task.group + task.total)
    for i in range(task.tallies * GROUP):
        reals(task.group + task.tally)[i] = 0.0
    for lane in range(min(GROUP, task.paths - path)):
        for i in range(d):
            reals(task.saved_states)[(place + lane) * d + i] = x[i * GROUP + lane]
        for i in range(task.sums):
            reals(task.saved_sums)[(place + lane) * task.sums + i] = totals[i * GROUP + lane]
            totals[i * GROUP + lane] = 0.0
        if task.saved_regimes:
            regime = reals(task.regimes)[(step - task.filled) * GROUP + lane]
            small_integers(task.saved_regimes)[place + lane] = int(regime)


def _run_group(address: int, path: int) -> int:
    """Take the task's group, which starts at this one of its paths, from start to stop."""
    task = task_at(address)
    save_steps, saved = integers(task.save_steps), 0
    step = ready = task.start
    next_sum = task.first_sum
    task.shown = task.sample if task.show else task.group + task.state
    while True:
        if step == ready:
            task.filled = step
            ready = min(task.stop, step + 2 * max(1, NOISE_ROWS // (2 * task.noises)))
            # An output takes the increment of the step that follows, even after the last.
            task.increments = _increments(address, path, step, max(ready, step + (task.show > 0)))
            if task.regime_count:
                call(task.switch, (address, step, ready))
        is_saved = saved < task.saves and save_steps[saved] == step
        if task.show and (is_saved or step == next_sum):
            call(task.show, (address, step))
        if step == next_sum:
            call(task.observe, (address, step))
            next_sum += task.sum_every
        if is_saved:
            _save(task, path, saved, step)
            saved += 1
        if step == task.stop:
            return 0
        stop = min(ready, next_sum, save_steps[saved] if saved < task.saves else ready)
        lane = 0  # A range with a variable stride could raise, which needs Numba's run time.
        while lane < min(GROUP, task.paths - path):
            reached = call(task.advance, (address, lane, step, stop))
            while reached < stop:
                call(task.mend, (address, lane, reached))
                reached = call(task.advance, (address, lane, reached + 1, stop))
            lane += task.width
        step = stop


def _drive(address: int) -> int:
    task = task_at(address)
    task.group = task.groups
    for path in range(0, task.paths, GROUP):
        task.path = task.first_path + path
        call(task.run_group, (address, path))
        task.group += task.group_size
    return 0


FUNCTIONS = {
    "drive": _drive,
    "run_group": _run_group,
    "mend": _mend,
    "show": _show,
    "rescue": rescue,
    "switch": switch,
}
"""They call each other by address, since Numba optimises a callee again for each of its callers."""
