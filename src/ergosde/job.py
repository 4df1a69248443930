"""The command of every rule: python -m ergosde.job MODULE:FUNCTION --ARGUMENT VALUE … --out FILE

It calls one function of ergosde. Each flag is an argument of that function: a stored result, or a
value as JSON. Add --help after the function's name to see them.
"""

import os
import sys
import time

from ergosde.graph import worker


def _peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # There, getrusage also counts the process that started this one.
        with open("/proc/self/status", "rb") as status:  # noqa: PTH123
            return next(1024 * int(line.split()[1]) for line in status if b"VmHWM" in line)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # In bytes on macOS.


def main(words: list[str]) -> int:
    """Run one job, with an account of it in the file after --log. Returns the exit status."""
    import shlex
    import traceback
    from inspect import getdoc
    from pathlib import Path

    from ergosde.errors import ErgosdeError
    from ergosde.files import size_text
    from ergosde.graph.jobs import find_function, parse_job, run_job

    console, began, work = sys.stderr, time.perf_counter(), time.process_time()
    if not words or words[0].startswith("-"):
        print(__doc__, file=console)
        return 2
    try:
        if "--log" in words[:-1]:
            log = Path(words[words.index("--log") + 1])
            log.parent.mkdir(parents=True, exist_ok=True)
            sys.stderr = log.open("w", encoding="utf-8", errors="backslashreplace", buffering=1)
            print(f"python -m ergosde.job {shlex.join(words)}", file=sys.stderr)
        job = parse_job(words[0], words[1:])
        print((getdoc(find_function(job.function)) or "").partition("\n\n")[0], file=sys.stderr)
        run_job(job)
        for file in job.outputs:
            print(f"Wrote {file} ({size_text(Path(file).stat().st_size)}).", file=sys.stderr)
        print(
            f"It took {time.perf_counter() - began:.2f} s, and {time.process_time() - work:.2f} s "
            f"of CPU time, and at most {_peak_bytes() / 1e6:.0f} MB of memory.",
            file=sys.stderr,
        )
    except SystemExit as stop:  # The parser has said why.
        if stop.code and sys.stderr is not console:
            print(f"Error: wrong arguments. See {log}.", file=console, flush=True)
        sys.stdout.flush()
        return int(stop.code or 0)
    except Exception as error:
        # An error that the user can mend goes without a trace.
        text = f"Error: {error}" if isinstance(error, ErgosdeError) else traceback.format_exc()
        for stream in dict.fromkeys([console, sys.stderr]):  # The disk may be full.
            print(text, file=stream, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    try:
        status = worker.hand_over(sys.argv[1:])
        # A plain exit would spend half a second collecting the objects of SymPy and SciPy.
        os._exit(main(sys.argv[1:]) if status is None else status)
    except KeyboardInterrupt:
        os._exit(130)
