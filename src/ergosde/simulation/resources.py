"""The memory and the time that a simulation needs, told before it starts."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ergosde.errors import ErgosdeError, ErgosdeWarning
from ergosde.files import size_text

STEP_SECONDS = 5e-9
"""About the time of a path-step of a 1-D model. Only forecasts use it, and no result."""
LONG_SECONDS = 7200
"""A single simulation that takes longer may well be a slip in an exponent."""
_SMALL_BYTES = 1e8
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _group_limits() -> Iterator[int]:
    """The limits on memory that a container or a scheduler sets, through Linux's control groups."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []:
        _, controllers, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents) if name else ():
            with suppress(OSError, ValueError):  # A group with no limit says "max".
                yield int((_GROUPS / controllers / folder / str(name)).read_text())


def free_memory() -> int:
    """The bytes that this process may still take, within its limits and the machine's."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available, *(most - used.rss for most in _group_limits())]
    if os.name == "posix":
        import resource

        sizes = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, size in sizes.items():
            most = resource.getrlimit(kind)[0]
            free += [] if most == resource.RLIM_INFINITY else [most - size]
    return max(0, int(min(free)))


def require_memory(size: float, subject: str, remedy: str) -> None:
    """Refuse to go on if so many bytes are not free."""
    if size > _SMALL_BYTES and size > (free := free_memory()):
        raise ErgosdeError(
            f"{subject} need {size_text(size)} of memory, and {size_text(free)} is free. {remedy}"
        )


def require_room_for_states(times: int, values: int) -> None:
    """Refuse an ensemble whose saved states, with the arrays that go with them, cannot be held."""
    require_memory(
        8 * (times * values + 5 * values + 6 * times),
        f"{times:,} saved times of {values:,} values",
        "Save fewer times, simulate fewer paths or ranges of them with first_path, or use the "
        "workflow, which streams to disk.",
    )


def warn_if_long(paths: int, steps: int, work: float, threads: int) -> None:
    """Say what a simulation will cost, if that is a lot. work is in path-steps of a 1-D model."""
    if (seconds := work * STEP_SECONDS / threads) > LONG_SECONDS:
        hours = seconds / 3600
        size, unit = (
            (1, "hours") if hours < 100 else (24, "days") if hours < 2e4 else (8766, "years")
        )
        warnings.warn(
            f"Simulating {paths:,} paths of {steps:.3g} steps will take about {hours / size:,.0f} "
            f"{unit} ({work:.2g} path-steps of a 1-D model). Ctrl-C stops it.",
            ErgosdeWarning,
            stacklevel=2,
        )
