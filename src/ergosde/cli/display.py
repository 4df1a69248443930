"""Snakemake's log, as one progress display on a terminal and a few lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from tqdm import tqdm

_LOG_LINES = 12
_QUIET_SECONDS = 15
"""Between two lines of progress, where there is no terminal for a bar."""
_ROUTINE = (
    "CalledProcessError",
    "Exiting because a job execution failed",
    "At least one job did not complete successfully",
    "Shutting down, this might take some time",
)
"""What Snakemake says of every failed job, which adds nothing to its cause."""


class Display:
    """While it is entered, it follows the jobs. Snakemake's log file gets everything.

    Args:
        remote: Whether jobs may run elsewhere, so that their errors do not reach this console.
        is_plain: Whether the console gets only progress and warnings, and not Snakemake's account.
        on_made: Takes the files of each job that ends, and a function that prints above the bar.
    """

    def __init__(
        self,
        out: Path,
        remote: bool,
        is_plain: bool,
        on_made: Callable[[list[str], Callable[[str], object]], object],
    ) -> None:
        self._out, self._remote, self._is_plain, self._on_made = out, remote, is_plain, on_made
        hidden = None if is_plain else True
        self._bar = tqdm(desc="Planning", unit=" jobs", disable=hidden, leave=False, smoothing=0)
        self._outputs: dict[int, list[str]] = {}
        self._last_line = time.monotonic()

    def __enter__(self) -> None:
        logger.addFilter(self._watch)

    def __exit__(self, *error: object) -> None:
        logger.removeFilter(self._watch)
        self._bar.close()

    def _watch(self, record: Any) -> bool:
        event = str(getattr(record, "event", ""))
        if event == "job_info":
            if not self._outputs and self._is_plain and self._bar.disable:
                self._say("Running. --verbose shows each job.")
            self._outputs[record.jobid] = list(map(str, record.output))
        elif event == "job_finished":
            self._on_made(self._outputs.get(record.job_id, []), self._print)
        for handler in logger.handlers if self._is_plain else []:  # Snakemake makes them anew.
            if not isinstance(handler, logging.FileHandler):
                handler.addFilter(self._for_console)
        return True

    def _for_console(self, record: Any) -> bool:
        event, message = str(getattr(record, "event", "")), record.getMessage()
        if event == "job_info":
            self._bar.set_description(record.rule_name, refresh=False)
        elif event == "progress":
            self._bar.total = record.total
            self._bar.update(record.done - self._bar.n)
            if self._bar.disable and time.monotonic() > self._last_line + _QUIET_SECONDS:
                self._last_line = time.monotonic()
                self._say(f"{record.done} of {record.total} jobs are done.")
        elif message.startswith("Nothing to be done"):
            self._say(message)
        elif event == "job_error":
            self._report_failure(record)
        elif record.levelno >= logging.WARNING and not any(text in message for text in _ROUTINE):
            self._say(message)
        return False

    def _report_failure(self, record: Any) -> None:
        logs = [self._out / name for name in record.log]
        self._say(f"The job {record.rule_name} failed. Its log is {', '.join(map(str, logs))}.")
        if self._remote:
            texts = [log.read_text(errors="replace") for log in logs if log.exists()]
            lines = "".join(texts).splitlines()[-_LOG_LINES:]
            lost = "It left no message: the scheduler dropped or killed it."
            self._say("\n".join(lines) or lost)

    def _print(self, text: str) -> None:
        self._bar.write(text, sys.stdout)
        sys.stdout.flush()

    def _say(self, text: str) -> None:
        self._bar.write(text, sys.stderr)
