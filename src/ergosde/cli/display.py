"""Snakemake's log, as one progress display on a terminal and a few lines elsewhere."""

import logging
import re
import signal
import sys
import threading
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
_NEWS = "Nothing to be done", "SLURM run ID"
"""The starts of the messages that are shown although they are not warnings."""
_AFTER_CAUSE = re.compile("sbatch call:|For further error details")
"""In an executor's message, the whole script or a stock phrase follows the scheduler's words."""


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class Display:
    """While it is entered, it follows the jobs. Snakemake's log file gets everything.

    Args:
        began: When the run began, by the clock of the files. An older log is another run's.
        remote: Whether jobs may run elsewhere, so that their errors do not reach this console.
        is_plain: Whether the console gets only progress and warnings, and not Snakemake's account.
        on_made: Takes the files of each job that ends, and a function that prints above the bar.

    Attributes:
        stopped_by: The signal that stopped the run, or 0. Snakemake reports it as any failure.
    """

    def __init__(
        self,
        out: Path,
        began: float,
        remote: bool,
        is_plain: bool,
        on_made: Callable[[list[str], Callable[[str], object]], object],
    ) -> None:
        self._out, self._remote, self._is_plain, self._on_made = out, remote, is_plain, on_made
        hidden = None if is_plain else True
        self._bar = tqdm(desc="Planning", unit=" jobs", disable=hidden, leave=False, smoothing=0)
        self._outputs: dict[int, list[str]] = {}
        self._last_line = time.monotonic()
        self._began, self._shown = began, dict[Path, float]()
        self._snakemakes_handler: Callable[[int, None], object]
        self.stopped_by = 0

    def __enter__(self) -> None:
        logger.addFilter(self._watch)
        if _is_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt)

    def __exit__(self, kind: object, *error: object) -> bool:
        if signal.getsignal(signal.SIGINT) == self._interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        logger.removeFilter(self._watch)
        self._bar.close()
        return kind is KeyboardInterrupt and bool(self.stopped_by)

    def _interrupt(self, number: int, frame: object) -> None:
        self.stopped_by = number
        raise KeyboardInterrupt

    def _terminate(self, number: int, frame: object) -> None:
        """Snakemake's handler gets a thread: it takes a lock that the interrupted code may hold."""

        def stop() -> None:
            self._snakemakes_handler(number, None)
            self._say("Stopping once the jobs that are under way have ended.")

        self.stopped_by = number
        threading.Thread(target=stop, daemon=True).start()

    def _watch(self, record: Any) -> bool:
        current = signal.getsignal(signal.SIGTERM)  # Snakemake sets its own once it has planned.
        if callable(current) and current != self._terminate and _is_main_thread():
            self._snakemakes_handler = current
            signal.signal(signal.SIGTERM, self._terminate)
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
        if self.stopped_by == signal.SIGINT:  # It ends the jobs too, which is not their failure.
            return False
        if event == "job_info":
            self._bar.set_description(record.rule_name, refresh=False)
        elif event == "progress":
            self._bar.total = record.total
            self._bar.update(record.done - self._bar.n)
            if self._bar.disable and time.monotonic() > self._last_line + _QUIET_SECONDS:
                self._last_line = time.monotonic()
                self._say(f"{record.done} of {record.total} jobs are done.")
        elif message.startswith(_NEWS):
            self._say(message)
        elif event == "job_error":
            self._report_failure(record)
        elif record.levelno >= logging.WARNING and not any(text in message for text in _ROUTINE):
            self._say(message)
        return False

    def _report_failure(self, record: Any) -> None:
        texts = {self._out / name: self._fresh_text(self._out / name) for name in record.log}
        logs = {log: text for log, text in texts.items() if text}
        where = f" Its log is {', '.join(map(str, logs))}." if logs else ""
        self._say(f"The job {record.rule_name} failed.{where}")
        if self._remote:
            lines = "".join(logs.values()).splitlines()[-_LOG_LINES:]
            lines += _AFTER_CAUSE.split(record.rule_msg or "")[0].strip().splitlines()
            self._say("\n".join(lines) or "It left no message: the scheduler dropped or killed it.")

    def _fresh_text(self, log: Path) -> str:
        """A log's text, unless it is of an earlier run or attempt: this job may never have run."""
        try:
            with log.open(encoding="utf-8", errors="replace") as file:  # NFS then renews its time.
                if (written := log.stat().st_mtime) <= self._shown.get(log, self._began):
                    return ""
                self._shown[log] = written
                return file.read()
        except OSError:
            return ""

    def _print(self, text: str) -> None:
        self._bar.write(text, sys.stdout)
        sys.stdout.flush()

    def _say(self, text: str) -> None:
        self._bar.write(text, sys.stderr)
