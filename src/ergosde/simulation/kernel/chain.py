"""The Markov chain of regimes, sampled jump by jump in continuous time.

Jump k of a path takes the k-th draw of its own stream, so its chain does not depend on the step.
"""

import math
from typing import Any

from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.kernel.pointers import after, call, compiled, integers, reals, task_at

_UNCHANGED = -1.0


@compiled
def _jump(task: Any, lane: int) -> None:
    """Row r of the task's rates holds the running sums of the rates from r to the other regimes."""
    count, regime = task.regime_count, reals(task.group + task.regime)
    jumps = integers(task.group + task.jumps)
    if jumps[lane]:  # Draw 0 gives only the wait in the first regime.
        sums = reals(after(task.rates, 0, int(regime[lane]) * count))
        level, to = reals(task.choices)[lane] * sums[count - 1], 0
        for k in range(count - 1):
            to += sums[k] < level
        regime[lane] = to
    rate = reals(task.rates)[int(regime[lane]) * count + count - 1]
    reals(task.group + task.next_jump)[lane] += reals(task.waits)[lane] / rate
    jumps[lane] += 1


def switch(address: int, first: int, stop: int) -> int:
    """Take the group's chains to step stop, and fill in their regimes at steps first … stop."""
    task = task_at(address)
    rows, regime = reals(task.regimes), reals(task.group + task.regime)
    next_jump = reals(task.group + task.next_jump)
    for lane in range(GROUP):
        rows[lane] = regime[lane]
    for i in range(GROUP, (stop - first + 1) * GROUP):
        rows[i] = _UNCHANGED
    while True:
        due = False
        for lane in range(GROUP):
            due |= next_jump[lane] / task.h <= stop
        if not due:
            break
        call(task.draws, (address,))
        for lane in range(GROUP):
            when = next_jump[lane] / task.h
            if when <= stop:
                _jump(task, lane)
                rows[(math.ceil(when) - first) * GROUP + lane] = regime[lane]
    for k in range(stop - first):
        earlier, later = reals(after(task.regimes, k, 0)), reals(after(task.regimes, k + 1, 0))
        for lane in range(GROUP):
            old, new = earlier[lane], later[lane]
            later[lane] = old if new == _UNCHANGED else new
    return 0
