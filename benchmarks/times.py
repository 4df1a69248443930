"""How often the intervals of simulated times cover the truth: ``python -m benchmarks.times``."""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import ergosde as es
from benchmarks.coverage import LEAST
from benchmarks.table import section
from benchmarks.time_cases import CASES
from ergosde.simulation.engine import available_threads


def attempt(name: str, seed: int) -> tuple[np.ndarray, float]:
    """Each miss as a share of its error, and the seconds on one core. No error counts as a miss."""
    case, began = CASES[name], time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ErgosdeWarning)
        keys = case.arguments | {"seed": seed, "method": "simulation", "threads": 1}
        found = getattr(es, case.function)(case.model, **keys)
    if isinstance(found, list):
        values, errors = np.array([(each.value, each.error) for each in found]).T
    else:
        values, errors = np.atleast_1d(found.value, found.error)
    misses = np.where(np.isfinite(errors), abs(values - case.truth) / errors, np.inf)
    return misses, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="by default, all")
    given, rows, covered = parser.parse_args(), [], []
    with ProcessPoolExecutor(available_threads()) as pool:
        for name in given.cases:
            found = list(pool.map(attempt, [name] * given.seeds, range(given.seeds)))
            misses = np.concatenate([each for each, _ in found])
            seconds = np.median([each for _, each in found])
            hits, ratio = (misses <= 1).tolist(), np.sqrt(np.mean(misses**2))
            rows.append([name, f"{sum(hits)} of {len(hits)}", f"{ratio:.2f}", f"{seconds:.1f}"])
            print(*rows[-1], file=sys.stderr)
            covered += hits
    note = f"In all, {sum(covered)} of {len(covered)} intervals cover the truth."
    header = ["Case", "Covered", "RMS miss / error", "Seconds on one core"]
    print(section("Coverage of times", note, header, rows))
    sys.exit(bool(np.mean(covered) < LEAST))


if __name__ == "__main__":
    main()
