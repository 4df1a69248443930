"""Fewer garbage collections while libraries load, when they would take a sixth of the time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

YOUNG = 200_000
"""New objects between collections. Python's own default is at most 2,000."""


@contextmanager
def collected_seldom() -> Iterator[None]:
    """Raise the collector's first threshold for a while, unless it is off or higher already."""
    usual = gc.get_threshold()
    is_raised = 0 < usual[0] < YOUNG
    if is_raised:
        gc.set_threshold(YOUNG, *usual[1:])
    try:
        yield
    finally:
        if is_raised:
            gc.set_threshold(*usual)
