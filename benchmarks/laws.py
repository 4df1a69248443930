"""Laws with a closed form: the 2-D solver beside fplanck, and the learned densities.

``python -m benchmarks.laws [PYTHON]``, where PYTHON is that of an environment with fplanck.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ergosde as es
from benchmarks import learned_cases as cases
from benchmarks.table import figure, section

LEARNED = {
    "Five turning rings, d = 10": cases.ring(5),
    "Student's law, with rotation, d = 3": cases.student(3),
    "A cycle of predators, with gamma laws and a current, d = 3": cases.food_cycle(3),
    "Two particles on a soft bond, d = 4": cases.oscillators(),
    "Two unequal wells, d = 3": cases.two_wells(3),
}


def plane(python: str | None) -> str:
    case = cases.ring(1)
    es.stationary_law(es.Model(["x", "y"], ["-x", "-y"], [1, 1]))  # Imports are not timed.
    began, law = time.perf_counter(), es.stationary_law(case.model)
    elapsed, axis = time.perf_counter() - began, np.linspace(-2.5, 2.5, 501)
    x = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    error = abs(law.pdf(x) - np.exp(case.logpdf(x))).sum() * 0.01**2
    rows = [["ergosde", figure(elapsed), f"{error:.1e}"]]
    if python:
        script = Path(__file__).with_name("peers") / "fplanck_ring.py"
        for line in subprocess.check_output([python, "-P", script], text=True).splitlines():
            cells, elapsed, error = map(float, line.split())
            rows.append([f"fplanck, {cells:.0f}² cells", figure(elapsed), f"{error:.1e}"])
    return section(
        "A law in two dimensions", "One turning ring.", ["Solver", "Seconds", "L¹ error"], rows
    )


def learned() -> str:
    rows = []
    for title, case in LEARNED.items():
        began, law = time.perf_counter(), es.learn_law(case.model)
        elapsed = time.perf_counter() - began
        rows.append(
            [title, law.form, f"{case.distance(law):.2g}", f"{law.error:.2g}", f"{elapsed:.0f}"]
        )
    note = f"The peak memory is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB."
    return section(
        "Learned densities", note, ["Law", "Form", "L¹ error", "Estimate", "Seconds"], rows
    )


if __name__ == "__main__":
    print(plane(next(iter(sys.argv[1:]), None)), learned(), sep="\n")
