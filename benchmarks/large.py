"""Time large models: the cost of a site, and the way to an accurate mean of a field.

Every solver has the same one core, and works in float64.

**sites** times ``es.simulate`` with BEM on 32 paths, for a ring of Allen–Cahn sites and for
all-to-all oscillators. Both sizes have the same spacing and h, start from a settled state, and take
the same number of steps of a site. A first call is a whole new process, which imports ergosde,
builds the model, compiles it and takes one step.

**field** times the way to ±0.001 (95%, bias included) in the mean square of a ring of 1,024 sites.
Ours is ``es.expectation`` in a new process, with its imports, the model's compilation and all its
tuning. The peers take time averages of explicit Euler steps. They would take hours, so their times
are extrapolated:

1. Euler's bias at each h is from ``euler_cost.bias``. Each peer's mean on a coarse ring must agree
   with it, at a step where the bias is large. That also checks that the peer solves this equation.
2. A time average over T has the variance σ²/T. Long waves set σ², so it is measured on the coarse
   ring, from batch means. It is taken two standard errors low, which favours the peers.
3. The peers get the h that needs the fewest steps for bias + 1.96 σ/√T ≤ 0.001.
4. Their speed is measured at that h on the full ring, and the best batch of paths counts.

Nothing else is charged to a peer: not the search for h, its compilation or its burn-in. A peer does
not subtract the bias, or extrapolate in h.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ergosde as es
from benchmarks import euler_cost, machine
from benchmarks.models import large
from benchmarks.table import figure, section, spread
from benchmarks.timing import Task, Worker, cpu_time, interleave, worker

MODELS = {"field": "Allen–Cahn", "kuramoto": "All-to-all oscillators"}
SIZES, PATHS, STEP, SITE_STEPS = (256, 16_384), 32, 1 / 32, 2**21

TOLERANCE, SITES, COARSE = 0.001, 1024, 64
PEERS = {
    # The title, the package, the batches of paths to try, and the steps of a site in a timed run.
    "jax_field": ("JAX, Euler, tuned noise", "jax", (1, 4, 16, 32, 64, 128), 2**26),
    "pypde_field": ("py-pde, Euler", "py-pde", (1,), 2**24),
}
STRIDE = 256
"""A timed peer takes the mean square once in this many steps, far less than a correlation time."""
BATCH = 40
"""The time in a batch mean, and in the burn-in. The correlation time is about 1."""


def keys(name: str, sites: int) -> dict:
    return getattr(large, name)(sites)[0]


def steps(name: str, sites: int) -> Task:
    model, t_end = es.Model(**keys(name, sites)), STEP * SITE_STEPS / sites
    options = {"scheme": "bem", "threads": 1, "progress": False}
    x0 = es.simulate(model, np.zeros(sites), STEP, 16, 1, **options)["state"].values[-1, 0]
    return lambda seed: es.simulate(model, x0, STEP, t_end, PATHS, seed + 1, **options).attrs["h"]


def first_call(name: str, sites: int) -> str:
    model = f"es.Model(**{keys(name, sites)})"
    return f"es.simulate({model}, [0.0] * {sites}, {STEP}, {STEP}, {PATHS})"


def in_new_process(statement: str, cache: Path) -> str:
    environment = os.environ | {"ERGOSDE_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", f"import ergosde as es\n{statement}"]
    return subprocess.check_output(command, env=environment, text=True)


def uncompiled(statement: str, shared: Path | None) -> Task:
    """Each run has a cache of its own: a copy of the shared one, or an empty one."""

    def run(seed: int) -> str:
        with TemporaryDirectory() as folder:
            if shared:
                shutil.copytree(shared, folder, dirs_exist_ok=True)
            return in_new_process(f"seed = {seed}\n{statement}", Path(folder))

    return run


def sites_table(ours: Worker, shared: Path, repeats: int) -> str:
    rows = []
    for name, title in MODELS.items():
        found = interleave({n: ours.timed(steps, name, n) for n in SIZES}, repeats)
        for n in SIZES:
            cost = spread(found[n].seconds, 1e9 / (SITE_STEPS * PATHS))
            ratio = spread(found[n].ratios_to(found[SIZES[0]]), unit="×") if n > SIZES[0] else "–"
            firsts = [ours.timed(uncompiled, first_call(name, n), c)(0)[0] for c in (shared, None)]
            rows.append([title, f"{n:,}", cost, ratio, *map(figure, firsts)])
    header = ["Model", "Sites", "ns per site, step and path", f"Over {SIZES[0]} sites"]
    header += ["First call (s)", "With an empty cache (s)"]
    note = "A first call is measured once, with only the code that all models share in the cache."
    return section("The cost of a site", note, header, rows)


def peer(module: str, sites: int, h: float, stride: int, samples: int, paths: int) -> Task:
    prepare = import_module(f"benchmarks.peers.{module}").prepare
    return prepare(sites, large.LENGTH / sites, h, stride, samples, paths)


def batch_means(theirs: Worker, module: str, h: float, stride: int, batches: int) -> np.ndarray:
    """That many from each of 16 paths on the coarse ring."""
    samples = (batches + 1) * round(BATCH / (h * stride))
    _, squares = theirs.timed(peer, module, COARSE, h, stride, samples, 16)(0)
    return squares.reshape(batches + 1, -1, 16)[1:].mean(axis=1).ravel()


def bias_table(theirs: Worker, h: float = 0.02) -> str:
    """Raises if a peer's bias is not the predicted one, within four standard errors and 10%."""
    dx, rows = large.LENGTH / COARSE, []
    predicted = euler_cost.bias(COARSE, dx, h)
    for module, (title, *_) in PEERS.items():
        errors = batch_means(theirs, module, h, 10, 64) - large.ring_square(COARSE, dx)
        se = errors.std(ddof=1) / len(errors) ** 0.5
        rows.append([title, f"{predicted:.4f}", f"{errors.mean():.4f} ± {1.96 * se:.4f}"])
        if not abs(errors.mean() - predicted) <= 4 * se + 0.1 * abs(predicted):
            raise ArithmeticError(f"The predicted and measured biases differ: {rows[-1]}.")
    note = f"On a ring of {COARSE} sites, at h = {h}."
    return section("Euler's bias", note, ["Solver", "Predicted", "Measured"], rows)


def field_tables(theirs: Worker, ours: Worker, shared: Path | None, repeats: int) -> Iterator[str]:
    """Without the shared cache, only the peers run."""
    yield bias_table(theirs)
    means = batch_means(theirs, "jax_field", 0.005, 10, 256)
    variance, relative_se = BATCH * means.var(ddof=1), (2 / len(means)) ** 0.5
    dx = large.LENGTH / SITES
    h, needed = euler_cost.cheapest(SITES, dx, variance * (1 - 2 * relative_se), TOLERANCE)

    rows, seconds = [], []
    for module, (title, _, batches, work) in PEERS.items():
        sizes = {paths: (STRIDE, work // (SITES * STRIDE * paths), paths) for paths in batches}
        runs = {paths: theirs.timed(peer, module, SITES, h, *sizes[paths]) for paths in batches}
        paths, timing = min(interleave(runs, repeats).items(), key=lambda item: item[1].median)
        seconds.append(timing.median / work * SITES * needed)
        costs = spread(timing.seconds, 1e9 / work)
        rows.append([title, str(paths), costs, f"{figure(seconds[-1])}, extrapolated"])
    note = (
        f"σ² is {variance:.4f} ± {1.96 * relative_se * variance:.4f}. The best h is {h:.2e}, "
        f"with a bias of {euler_cost.bias(SITES, dx, h):.2e}, and it needs {needed:.2e} steps."
    )
    header = ["Solver", "Paths in a batch", "ns per site, step and path", "Seconds"]
    yield section(f"The peers' time to ±{TOLERANCE} in a field's mean square", note, header, rows)
    if shared:
        yield our_table(ours, shared, min(seconds), min(repeats, 3))


def our_table(ours: Worker, shared: Path, fastest: float, seeds: int) -> str:
    model = f"es.Model(**{keys('field', SITES)})"
    call = f"es.expectation({model}, 'square', {TOLERANCE}, seed, budget=1e12)"
    run = ours.timed(uncompiled, f"m = {call}; print(m.value, m.error)", shared)
    truth, rows, gains = large.CASES["field"].truth()["square"], [], []
    for seed in range(seeds):
        seconds, printed = run(seed)
        value, error = map(float, printed.split()[-2:])
        if not abs(value - truth) <= 2 * error <= 2 * TOLERANCE:
            raise ArithmeticError(f"{value} ± {error} is not {truth:.6f} to within {TOLERANCE}.")
        gains.append(fastest / seconds)
        rows.append([str(seed), f"{value:.5f} ± {error:.5f}", figure(seconds), figure(gains[-1])])
    note = f"The truth is {truth:.6f}. The median gain is {figure(statistics.median(gains))}×."
    header = ["Seed", "Estimate", "Seconds", "Gain over the faster peer"]
    return section(f"Our time to ±{TOLERANCE}", note, header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.large",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=["sites", "field", "peers"],
        default=["sites", "field"],
        help="peers is field without ergosde's side (default: sites field)",
    )
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each (default: 5)")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    parts, core = set(arguments.parts), machine.physical_cores()[-1:]
    clock = cpu_time if arguments.cpu_time else time.perf_counter
    try:
        print(machine.describe([each[1] for each in PEERS.values() if parts != {"sites"}]))
    except ImportError as error:
        sys.exit(f"{error}. `make bench` installs the peers.")
    kind = "processor" if arguments.cpu_time else "wall-clock"
    print(f"Figures are medians of {kind} time, with the least and the greatest in brackets.\n")

    with TemporaryDirectory() as folder, worker(core, clock) as ours, worker(core, clock) as theirs:
        shared = Path(folder)
        if parts != {"peers"}:  # Another indexed model compiles what all of them share.
            in_new_process(first_call("polymer_loop", 100), shared)
        if "sites" in parts:
            print(sites_table(ours, shared, arguments.repeats), flush=True)
        if parts != {"sites"}:
            cache = shared if "field" in parts else None
            for table in field_tables(theirs, ours, cache, arguments.repeats):
                print(table, flush=True)


if __name__ == "__main__":
    main()
