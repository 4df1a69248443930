"""Waiting for another process, in a way that no slow machine can turn into a failure."""

import time

PATIENCE = 300
"""Seconds after which a process counts as hung: far longer than any that the tests start needs."""


def until(condition, process=None):
    """The condition's first true value. The process, if one is given, must live that long."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert process is None or process.poll() is None, "The process ended too soon."
        assert time.monotonic() < deadline, "The condition was never met."
        time.sleep(0.05)
    return value
