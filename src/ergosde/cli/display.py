"""Snakemake's log, as one progress display on a terminal and a few lines elsewhere."""

import logging
import sys
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from tqdm import tqdm

_LOG_LINES = 12
_ROUTINE = (
    "CalledProcessError",
    "Exiting because a job execution failed",
    "At least one job did not complete successfully",
    "Shutting down, this might take some time",
)
"""What Snakemake says of every failed job, which adds nothing to its cause."""


class Display:
    """While it is entered, the console gets only warnings. Snakemake's log file gets everything.

    Args:
        remote: Whether jobs may run elsewhere, so that their errors do not reach this console.
    """

    def __init__(self, out: Path, remote: bool) -> None:
        self._out, self._remote = out, remote
        self._bar = tqdm(desc="Planning", unit=" jobs", disable=None, leave=False, smoothing=0)
        self._started = False

    def __enter__(self) -> None:
        logger.addFilter(self._watch)

    def __exit__(self, *error: object) -> None:
        logger.removeFilter(self._watch)
        self._bar.close()

    def _watch(self, record: logging.LogRecord) -> bool:
        for handler in logger.handlers:  # Snakemake makes them anew as it starts.
            if not isinstance(handler, logging.FileHandler):
                handler.addFilter(self._for_console)
        return True

    def _for_console(self, record: Any) -> bool:
        event, message = str(getattr(record, "event", "")), record.getMessage()
        if event == "job_info":
            if not self._started and self._bar.disable:
                self._say("Running. --verbose shows each job.")
            self._started = True
            self._bar.set_description(record.rule_name, refresh=False)
        elif event == "progress":
            self._bar.total = record.total
            self._bar.update(record.done - self._bar.n)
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

    def _say(self, text: str) -> None:
        self._bar.write(text, sys.stderr)
