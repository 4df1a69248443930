"""Time ergosde beside its peers, and print Markdown tables."""

import argparse
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import accuracy, machine, measures
from benchmarks.comparison import compare
from benchmarks.peers import PEERS
from benchmarks.timing import cpu_time, worker
from benchmarks.workloads import WORKLOADS

MEASURES = ("threads", "paths", "sites", "features", "text", "waiting", "job", "accuracy")
SUBJECT = "example1"
"""The workload of those measures. It is the cheapest, so fixed costs show most in it."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    for flag, choices in ("--workloads", WORKLOADS), ("--peers", PEERS), ("--measures", MEASURES):
        parser.add_argument(
            flag,
            nargs="+" if choices is WORKLOADS else "*",
            choices=list(choices),
            default=list(choices),
            help="default: all",
        )
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each (default: 5)")
    parser.add_argument(
        "--cpu-time",
        action="store_true",
        help="on a busy machine, count processor time; threads are still timed by the clock",
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


def installed(peers: list[str]) -> list[str]:
    for peer in peers:
        if not PEERS[peer].installed:
            print(f"Skipping {peer}: it is not installed. `make bench` has it.", file=sys.stderr)
    return [peer for peer in dict.fromkeys(peers) if PEERS[peer].installed]


def main() -> None:
    arguments = parse_arguments()
    peers, repeats, cores = installed(arguments.peers), arguments.repeats, machine.physical_cores()
    clock = cpu_time if arguments.cpu_time else time.perf_counter
    print(machine.describe([PEERS[peer].package for peer in peers]))
    kind = "processor" if arguments.cpu_time else "wall-clock"
    print(f"Figures are medians of {kind} time, with the least and the greatest in brackets.\n")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        cache = {"ERGOSDE_CACHE_DIR": str(folder / "cache")}
        ours = stack.enter_context(worker(cores[-1:], clock, **cache))
        theirs = {peer: stack.enter_context(worker(cores[-1:], clock)) for peer in peers}
        comparison = compare(list(dict.fromkeys(arguments.workloads)), ours, theirs, repeats)
        print(*comparison.tables(), sep="\n", flush=True)

        rows, wanted = list(measures.against_peers(comparison)), arguments.measures
        if "threads" in wanted and len(cores) < 2:
            print("Skipping threads: there is only one physical core.", file=sys.stderr)
        elif "threads" in wanted:
            with worker(cores[-2:], time.perf_counter, **cache) as two_cores:
                rows.append(measures.threads(SUBJECT, two_cores, 3 * repeats))
        rows += [measures.few_paths(SUBJECT, ours, 3 * repeats)] if "paths" in wanted else []
        rows += measures.long_paths(ours, 3 * repeats) if "paths" in wanted else []
        rows += [measures.sites(ours, 3 * repeats)] if "sites" in wanted else []
        rows += measures.coupled(ours) if "sites" in wanted else []
        rows += measures.features(ours, 3 * repeats) if "features" in wanted else []
        rows += measures.text(arguments.workloads, ours, 3 * repeats) if "text" in wanted else []
        rows += measures.waiting(SUBJECT, ours, 3 * repeats) if "waiting" in wanted else []
        rows += [measures.job(SUBJECT, ours, folder, min(repeats, 3))] if "job" in wanted else []
        if rows:
            print(measures.table(rows), flush=True)
        if "accuracy" in wanted and "diffrax-tuned" in theirs:
            print(accuracy.table(ours, theirs["diffrax-tuned"]))

    if comparison.disagreements:
        cases = ", ".join(f"{peer} on {name}" for name, peer in comparison.disagreements)
        sys.exit(f"These disagree with ergosde, so their timings mean nothing: {cases}.")


if __name__ == "__main__":
    main()
