"""The control variates of a model with many variables."""

import tracemalloc

import numpy as np
import pytest

import ergosde as es
from benchmarks.memory import chain
from ergosde.estimates.means.controls import fit_controls
from ergosde.estimates.means.design import Design


@pytest.mark.slow
def test_fitting_60_variables_takes_little_memory_and_finds_the_known_control():
    """L x₀ is the drift of x₀, so the control for that drift is x₀ with the weight 1."""
    keys = chain(60)
    model = es.Model(keys["variables"], keys["drift"], keys["diffusion"], keys["parameters"])
    x = np.random.default_rng(1).normal(size=(32, 128, 60))
    formulas, starts = keys["drift"][:1], x[0].tolist()
    design = Design(
        model.dynamics(), formulas, "bem", 0.125, 1, 1.0, starts, [0] * 60, [1] * 60, False
    )
    values = model.drift_at(x)[..., :1]
    tracemalloc.start()
    try:
        controls = fit_controls(model, design, *[(x[:, k::2], values[:, k::2]) for k in (0, 1)])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6  # The diffusion matrices of all the points alone would take 118 MB.
    expected = [[float(power == [1] + [0] * 59)] for power in controls.powers]
    np.testing.assert_allclose(controls.weights, expected, atol=1e-6)
