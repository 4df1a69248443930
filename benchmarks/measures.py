"""Ratios and waiting times. Each function gives rows of a measure and what was measured."""

import compileall
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import ergosde
from benchmarks import tasks
from benchmarks.comparison import Comparison
from benchmarks.peers import PEERS
from benchmarks.table import figure, section, spread
from benchmarks.timing import Worker, interleave
from benchmarks.workloads import COUPLINGS, WORKLOADS

Row = list[str]
FEW, MANY, LONG = 1000, 65536, 4 * 10**6
JOB_PATHS, JOB_STEPS = 10**6, 1000


def table(rows: Sequence[Row]) -> str:
    note = "A ratio is taken within each round of repeats."
    return section("Ratios", note, ["Measure", "Measured"], rows)


def ratio_row(measure: str, ratios: Sequence[float]) -> Row:
    return [measure, spread(ratios, unit="×")]


def against_peers(comparison: Comparison) -> Iterator[Row]:
    for name, timings in comparison.timings.items():
        for scheme, kind in ("bem", "BEM"), ("euler", "explicit"):
            rivals = [peer for peer in comparison.peers if PEERS[peer].scheme == scheme]
            for peer in sorted(rivals, key=lambda peer: timings[peer].median)[:1]:
                measure = f"{WORKLOADS[name].title}: our BEM's speed over the fastest {kind} peer's"
                ratios = timings[peer].ratios_to(timings["bem"])
                yield ratio_row(f"{measure} ({PEERS[peer].title})", ratios)


def threads(name: str, two_cores: Worker, repeats: int) -> Row:
    runs = {count: two_cores.timed(tasks.simulate, name, "bem", count, MANY) for count in (1, 2)}
    timings = interleave(runs, repeats)
    measure = f"Speed of two threads over one ({WORKLOADS[name].title}, {MANY:,} paths)"
    return ratio_row(measure, timings[1].ratios_to(timings[2]))


def few_paths(name: str, ours: Worker, repeats: int) -> Row:
    """Both take the same steps, so the fixed cost of a call counts against the smaller."""
    workload = WORKLOADS[name]
    runs = {paths: ours.timed(tasks.simulate, name, "bem", 1, paths) for paths in (FEW, MANY)}
    timings = interleave(runs, repeats)
    ratios = [ratio * MANY / FEW for ratio in timings[FEW].ratios_to(timings[MANY])]
    sizes = f"{workload.title}, {workload.steps:,} steps"
    return ratio_row(f"Cost of a path-step with {FEW:,} paths over {MANY:,} ({sizes})", ratios)


def long_paths(ours: Worker, repeats: int) -> Iterator[Row]:
    runs = {n: ours.timed(tasks.simulate, "example1", "bem", 1, n, LONG) for n in (1, 4, 8)}
    timings = interleave({0: ours.timed(tasks.numba_loop, LONG)} | runs, repeats)
    loop = timings.pop(0)
    cost = spread(loop.seconds, 1e9 / LONG, " ns")
    yield ["A step of one path in a plain Numba loop (Example 5.1)", cost]
    for n, own in timings.items():
        ratios = [ratio / n for ratio in own.ratios_to(loop)]
        yield ratio_row(f"Cost of our path-step over that loop's, with {n} long path(s)", ratios)


def sites(ours: Worker, repeats: int) -> Row:
    timings = interleave({n: ours.timed(tasks.chain, n) for n in (6, 60)}, repeats)
    return ratio_row(
        "Cost of a site in a chain of 60 over one of 6", timings[60].ratios_to(timings[6])
    )


def coupled(ours: Worker) -> Iterator[Row]:
    """Measured once, with only the code that all models share in the cache."""
    for coupling in COUPLINGS[:2]:
        seconds, _ = ours.timed(tasks.first_call, coupling, 64)(0)
        yield [f"The first `simulate` of 64 variables with {coupling}", f"{figure(seconds)} s"]


def features(ours: Worker, repeats: int) -> Iterator[Row]:
    timings = interleave({key: ours.timed(tasks.feature, key) for key in tasks.FEATURES}, repeats)
    for key in list(tasks.FEATURES)[1:]:
        ratios = timings[key].ratios_to(timings["plain"])
        yield ratio_row(f"Cost of Example 5.1 with {key} over without", ratios)


def text(names: Sequence[str], ours: Worker, repeats: int) -> Iterator[Row]:
    for name in dict.fromkeys(names):
        runs = {key: ours.timed(tasks.simulate, name, key) for key in ("bem", "text")}
        bundled, own = interleave(runs, repeats).values()
        measure = f"Cost of BEM written as text over the bundled one ({WORKLOADS[name].title})"
        yield ratio_row(measure, own.ratios_to(bundled))


def waiting(name: str, ours: Worker, repeats: int) -> Iterator[Row]:
    # An installed package has its byte code, which a checkout may lack.
    compileall.compile_dir(Path(ergosde.__file__).parent, quiet=1)
    program = str(Path(sys.executable).with_name("ergosde"))
    runs = {
        "help": ours.timed(tasks.command, [program, "--help"]),
        "call": ours.timed(tasks.simulate, name, "bem", 1, 1, 1),
    }
    timings = interleave(runs, repeats)
    yield ["`ergosde --help`", spread(timings["help"].seconds, 1e3, " ms")]
    yield ["A warm `simulate` call of one path-step", spread(timings["call"].seconds, 1e3, " ms")]


def job(name: str, ours: Worker, folder: Path, repeats: int) -> Row:
    runs = {
        "kernel": ours.timed(tasks.kernel, name, JOB_PATHS, JOB_STEPS),
        "job": ours.timed(tasks.job, name, JOB_PATHS, JOB_STEPS, folder),
    }
    kernel, whole = interleave(runs, repeats).values()
    measure = (
        f"Time of the workflow's job, {figure(whole.median)} s, over the bare kernel's "
        f"({WORKLOADS[name].title}, {JOB_PATHS:,} paths × {JOB_STEPS:,} steps)"
    )
    return ratio_row(measure, whole.ratios_to(kernel))
