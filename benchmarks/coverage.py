"""How often the intervals of ``expectation`` cover the truth: ``python -m benchmarks.coverage``."""

import argparse
import sys

import numpy as np
from scipy import stats

import ergosde as es
from benchmarks.models.truth import by_quadrature
from benchmarks.table import section
from benchmarks.workloads import MODELS

LEAST = 0.9
_WELLS = by_quadrature(lambda x: x - x**3 + 0.05, lambda x: 0.36 + 0 * x, -3, 3)["mean"][0]
_HEAVY = by_quadrature(lambda x: 1 - x - 2 * x**3, lambda x: x**4, 0.05, 200)
_SWITCHING = {"rates": [[-1, 1], [3, -3]], "parameters": {"a": [2, -0.5]}}
_RARE = {"rates": [[0, 0.01], [10, 0]], "parameters": {"m": [0, 100]}}
_WALL = {"domain": {"x": [0, "inf"]}, "boundary": {"x": "reflect"}}
_LORENZ = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]

CASES = {
    # The model, the formula, its long-run mean, and the tolerance.
    "cubic": (es.Model("x", "-x - x^3", 1), "abs(x)", 0.441145644, 5e-4),
    "heavy tail": (
        es.load_model(MODELS / "example1.yaml"),
        "x^2",
        _HEAVY["variance"][0] + _HEAVY["mean"][0] ** 2,
        2e-3,
    ),
    "two wells": (es.Model("x", "x - x^3 + 0.05", 0.6), "x", _WELLS, 1e-2),
    "square root": (
        es.Model("x", "1 - x", "2*sqrt(x)"),
        "exp(-x)",
        3**-0.5,  # The Laplace transform of a gamma law with shape ½ and scale 2.
        5e-3,
    ),
    "wall": (es.Model("x", -1, 1, **_WALL), "x", 0.5, 5e-3),
    "probability": (
        es.Model(["x", "v"], ["v", "-x - v"], [0, "sqrt(2)"]),
        "x + v > 2",
        stats.norm.sf(2**0.5),
        1e-3,
    ),
    "delay": (es.Model("x", "-x - 2*x(t - 0.5)", 1), "x^2", 0.40937173, 3e-3),
    "switching": (es.Model("x", "-a*x", 1, regimes=_SWITCHING), "x^2", 17 / 28, 1e-2),
    "forcing": (es.Model("x", "cos(t) - x", 1, period="2*pi"), "x*sin(t)", 0.25, 2e-3),
    "a short dose": (es.Model("x", "20*(0.3 < mod(t, 1) < 0.35) - x", 0.3, period=1), "x", 1, 1e-2),
    "a rare regime": (es.Model("x", "m - x", 0.3, regimes=_RARE), "x", 100 / 1001, 1e-2),
    # The mean of L arctan(z/10) vanishes. That is no polynomial, so no control variate matches it.
    "Lorenz": (
        es.Model(list("xyz"), _LORENZ, [2, 2, 2]),
        "(x*y - 8*z/3)*10/(100 + z^2) - 40*z/(100 + z^2)^2",
        0,
        3e-3,
    ),
    "rings, d = 6": (
        es.load_model(MODELS / "rings.yaml"),
        "x1^2 + y1^2 > 1",
        0.5 / stats.norm.cdf(2**0.5),
        4e-3,
    ),
    "chain, d = 10": (es.load_model(MODELS / "allen_cahn.yaml"), "u5^2", 0.6099735, 4e-3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    seeds, rows, covered = range(parser.parse_args().seeds), [], []
    for name, (model, formula, truth, tolerance) in CASES.items():
        found = [es.expectation(model, formula, tolerance, k, method="simulation") for k in seeds]
        hits = [abs(each.value - truth) <= each.error for each in found]
        ratio = np.sqrt(np.mean([(each.value - truth) ** 2 / each.error**2 for each in found]))
        rows.append([name, f"{tolerance:g}", f"{sum(hits)} of {len(hits)}", f"{ratio:.2f}"])
        print(*rows[-1], file=sys.stderr)
        covered += hits
    note = f"In all, {sum(covered)} of {len(covered)} intervals cover the truth."
    print(section("Coverage", note, ["Case", "Tolerance", "Covered", "RMS miss / error"], rows))
    sys.exit(bool(np.mean(covered) < LEAST))


if __name__ == "__main__":
    main()
