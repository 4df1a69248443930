"""The time to a given accuracy in a long-run mean, beside diffrax with time averages.

The peer takes Euler steps with tuned noise. Its bias C h and its variance σ² per unit time are
measured first, and not charged to it, nor is its burn-in. The cheapest way to an error ε then has
h = ε / 3C, and takes (1.96 σ / (2ε/3))² / h steps.
Its time is extrapolated from its measured speed.
"""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import ergosde as es
from benchmarks.table import figure, section
from benchmarks.timing import Task, Worker, interleave
from benchmarks.workloads import WORKLOADS

CASES = {
    # The workload, the formula, the same for the peer, and the tolerance.
    "Example 5.2, E x₂": ("example2", "x2", lambda x: x[1], 1e-5),
    "The chain, E u₅²": ("allen_cahn", "u5^2", lambda u: u[4] ** 2, 3e-4),
    "Example 5.1, P(x > 0.8)": ("example1", "x > 0.8", lambda x: 1.0 * (x[0] > 0.8), 3e-5),
}
PROBE_STEP, PROBE_STEPS = 2.0**-6, 4096


def peer(case: str) -> Task:
    from benchmarks.peers.diffrax_euler import prepare

    name, _, formula, _ = CASES[case]
    workload = replace(WORKLOADS[name], h=PROBE_STEP, steps=PROBE_STEPS, paths=8192)
    settled = es.simulate(workload.model(), workload.x0, PROBE_STEP, 32, 8192)["state"].values[-1]
    return prepare(workload, tuned_noise=True, averaged=formula, starts=settled)


def ours(case: str) -> Task:
    """In a new process, so that imports and all of the tuning count."""
    name, formula, _, tolerance = CASES[case]
    code = (
        "import ergosde as es; from benchmarks.workloads import WORKLOADS as W\n"
        f"m = es.expectation(W[{name!r}].model(), {formula!r}, {tolerance}, %d, "
        "method='simulation', budget=1e12)\nprint(m.value)"
    )
    return lambda seed: float(subprocess.check_output([sys.executable, "-c", code % seed]))


def table(our_worker: Worker, peer_worker: Worker) -> str:
    rows = []
    for case, (*_, tolerance) in CASES.items():
        runs = {"ours": our_worker.timed(ours, case), "peer": peer_worker.timed(peer, case)}
        found = interleave(runs, 1)
        averages = found["peer"].results[0][:, -1] / (PROBE_STEP * PROBE_STEPS)
        averages = averages[np.isfinite(averages)]
        # The bias is taken at its smallest, two standard errors in, which favours the peer.
        bias = (
            abs(averages.mean() - found["ours"].results[0])
            - 2 * averages.std() / len(averages) ** 0.5
        )
        h = min(PROBE_STEP, tolerance / 3 / max(bias / PROBE_STEP, 1e-300))
        variance = averages.var() * PROBE_STEP * PROBE_STEPS
        steps = (1.96 * 1.5 / tolerance) ** 2 * variance / h
        theirs = steps * found["peer"].median / (8192 * PROBE_STEPS)
        cells = f"{tolerance:g}", figure(found["ours"].median), figure(theirs), f"{h:.1e}"
        rows.append([case, *cells, f"{theirs / found['ours'].median:,.0f}×"])
    header = ["Quantity", "Tolerance", "Ours (s)", "diffrax (s), extrapolated", "Its h", "Gain"]
    return section("Time to accuracy", "On one core. Ours includes starting Python.", header, rows)
