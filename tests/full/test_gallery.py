"""Every gallery model with default settings, against its known law. This takes minutes."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import simpson

X = np.linspace(-5, 5, 2001)


def variance(log_density):
    return simpson(X**2 * np.exp(log_density), x=X) / simpson(np.exp(log_density), x=X)


def moments(law):
    return [law.mean()], [law.var()]


def chain_variances(sites=10):
    """By transfer matrices, for k = sigma = 1."""
    bond, site = np.exp(-(np.subtract.outer(X, X) ** 2)), np.exp(X**2 - X**4 / 2)
    left = [np.exp(-(X**2))]
    for _ in range(sites - 1):
        left.append(bond @ (site * left[-1]))
    return [variance(np.log(a * b * site)) for a, b in zip(left, left[::-1], strict=True)]


KNOWN = {
    "ornstein_uhlenbeck": lambda: moments(stats.norm(2, 0.5**0.5)),
    "ginzburg_landau": lambda: moments(stats.nakagami(4)),
    "three_halves": lambda: moments(stats.invgamma(2 + 4 / 0.49, scale=4 / 0.49)),
    "double_well": lambda: ([0], [variance((X**2 - X**4 / 2) / 0.49)]),
    "langevin": lambda: ([0, 0], [variance(-(X**2) - X**4 / 2), 0.5]),
    "allen_cahn": lambda: ([0] * 10, chain_variances()),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_gallery_model_agrees_with_its_law(name, tmp_path):
    subprocess.run([sys.executable, "-m", "ergosde", "run", name], cwd=tmp_path, check=True)
    summary = json.loads((tmp_path / "results" / name / "summary.json").read_text())
    assert summary["verdict"] == "stationary"
    if name == "allen_cahn":
        assert summary["weak_order"]["high"] - summary["weak_order"]["low"] < 0.3
    for key, part, known in zip(
        ["mean", "covariance"], [np.array, np.diag], KNOWN[name](), strict=True
    ):
        error = part(summary[key]) - part(summary[f"{key}_bias"]) - known
        assert np.all(abs(error) < 4 * part(summary[f"{key}_se"]))
        if len(known) <= 2:
            assert part(summary[f"exact_{key}"]) == pytest.approx(known, abs=1e-5)
