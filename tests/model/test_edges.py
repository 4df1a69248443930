"""Pulses that are far off in time, and keys that are left empty."""

import numpy as np
import pytest
from scipy.integrate import quad

import ergosde as es


@pytest.mark.parametrize(
    ("text", "pulse"),
    [
        ("exp(-(t - 30)^2)", lambda t: np.exp(-((t - 30) ** 2))),
        ("exp(-(t - a)^2/2)", lambda t: np.exp(-((t - 30) ** 2) / 2)),
        ("1/cosh(30*(t - a))", lambda t: 1 / np.cosh(30 * (t - 30))),
        ("1/(1 + exp(30*(a - t)))", lambda t: 1 / (1 + np.exp(30 * (30 - t)))),
    ],
)
def test_a_pulse_may_be_beyond_the_range_of_floats_at_time_0(text, pulse):
    model = es.Model("x", f"-x + {text}", 0, {"a": 30})
    end = es.simulate(model, 0, 2**-12, 32, 1)["state"].values[-1].item()
    exact = quad(lambda t: np.exp(t - 32) * pulse(t), 15, 32, points=[30])[0]
    assert end == pytest.approx(exact, rel=1e-3)


def test_a_constant_factor_of_the_time_must_be_in_range():
    with pytest.raises(es.ErgosdeError, match="beyond the range"):
        es.Model("x", "-x + a*sin(t)*a", 1, {"a": 1e200})


def load(folder, lines):
    (file := folder / "m.yaml").write_text(f"variables: x\ndrift: -x\ndiffusion: 1\n{lines}\n")
    return es.load_model(file)


@pytest.mark.parametrize(
    "lines",
    [
        "boundary: {x: }\ndomain: {x: [0, 1]}",
        "boundary: {x: null}\ndomain: {x: [0, 1]}",
        "boundary:\ndomain: {x: [0, 1]}",
        *(f"{key}:" for key in ("domain", "correlation", "regimes", "period", "calculus")),
        *(f"{key}: {{a: }}" for key in ("parameters", "definitions", "observables")),
        "domain: {x: }",
        "study: {sweep: {a: }}",
    ],
)
def test_an_empty_key_is_refused_with_its_line(lines, tmp_path):
    with pytest.raises(es.ErgosdeError, match=f"line 4: {lines.partition(':')[0]}"):
        load(tmp_path, lines)


def test_blocks_that_cannot_change_the_sde_may_be_empty_and_null_is_absent(tmp_path):
    model = load(tmp_path, "parameters:\ndefinitions:\nobservables:\nstudy:\nperiod: null")
    assert model.to_dict() == load(tmp_path, "").to_dict()
