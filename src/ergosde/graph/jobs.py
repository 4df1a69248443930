"""Run one task from its description: ``python -m ergosde.graph.jobs LOG [WORKER] < JOB``."""

import json
import os
import sys
import traceback
from pathlib import Path
from typing import Any

from ergosde.errors import ErgosdeError


def run_job(job: dict[str, Any]) -> None:
    """Read the inputs, call the function, and write its result. ``Task.job`` describes a job."""
    from ergosde.graph import results
    from ergosde.graph.task import find_function

    def with_inputs(data: Any) -> Any:
        if isinstance(data, list):
            return [with_inputs(item) for item in data]
        if not isinstance(data, dict):
            return data
        if "$read" in data:
            return results.read(**data["$read"])
        return {key: with_inputs(item) for key, item in data.items()}

    value = find_function(job["function"])(**with_inputs(job["arguments"]))
    if "files" in job:  # A simulation writes as it goes.
        results.write(job["files"], value, job["stamp"])


def run_logged(log: str) -> int:
    """Run the job on the standard input, with its warnings in a file. Returns the exit status."""
    console = sys.stderr
    try:
        sys.stderr = Path(log).open("w", encoding="utf-8", buffering=1)  # noqa: SIM115
        run_job(json.load(sys.stdin))
    except Exception as error:
        # An error that the user can mend goes without a trace.
        text = f"Error: {error}" if isinstance(error, ErgosdeError) else traceback.format_exc()
        for stream in dict.fromkeys([console, sys.stderr]):  # The disk may be full.
            print(text, file=stream, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    from ergosde.graph import worker

    log, address = [*sys.argv[1:], ""][:2]
    status = worker.hand_over(address, log)
    # A plain exit would spend half a second collecting the objects of SymPy and SciPy.
    os._exit(run_logged(log) if status is None else status)
