"""Studies of models with a conserved quantity, a free phase or a slow direction."""

import numpy as np
import pytest
from scipy import integrate

import ergosde as es
from benchmarks.models.score import CASES, faults

SMALL = {"paths": 256, "settle_paths": 8192}
TOTAL = es.Model(**CASES["conserved_total"].keys | {"study": None})


@pytest.mark.slow
def test_a_conserved_total_without_a_start_asks_for_one():
    result = es.run_study(TOTAL, **SMALL)
    assert (result.verdict, result.conserved, result.step) == ("undecided", ["A + B"], None)
    assert "conserves A + B" in result.summary["verdict_text"] and "study.starts" in str(result)
    with pytest.raises(es.ErgosdeError, match=r"Give starts, which fix A \+ B"):
        es.expectation(TOTAL, "A")


@pytest.mark.slow
def test_a_start_fixes_the_level_set_and_the_other_starts_lie_on_it():
    result = es.run_study(TOTAL, starts=[[350, 50]], **SMALL)
    starts = np.array(result.summary["settings"]["starts"])
    assert len(starts) > 1 and starts.sum(axis=1) == pytest.approx(400, rel=1e-9)
    assert faults(CASES["conserved_total"], result.summary) == []
    found = es.expectation(TOTAL, "A", starts=[[30, 10]])
    assert abs(found.value - 10) < 2 * found.error + 1e-6


@pytest.mark.slow
def test_starts_on_different_level_sets_are_named_as_the_cause():
    starts = [[350, 50], [350, 51]]
    result = es.run_study(TOTAL, starts=starts, **SMALL)
    assert result.verdict == "starts_differ" and "not on one level set" in str(result)
    with pytest.raises(es.ErgosdeError, match="share its value"):
        es.expectation(TOTAL, "A", starts=starts)


@pytest.mark.slow
def test_the_method_keeps_paths_on_the_sphere():
    model = CASES["sphere"].model("sphere")
    result = es.run_study(model, **SMALL)
    assert faults(CASES["sphere"], result.summary) == [] and len(result.conserved) == 1
    step = result.step
    keys = {"scheme": step.scheme, "theta": step.theta}
    last = es.simulate(model, [0, 0, 1], step.h, 1000 * step.h, 64, **keys)["state"][-1].values
    assert np.linalg.norm(last, axis=1) == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
def test_a_free_phase_holds_nothing_up():
    result = es.run_study(CASES["free_phase"].model("phase"), **SMALL)
    assert faults(CASES["free_phase"], result.summary) == [] and result.burn_in < 20
    # The phase has the variance (1 + 3²) 10⁻⁴ t.
    assert result.summary["free_phase"]["horizon"] == pytest.approx(6.4 / 1e-3, rel=0.3)


@pytest.mark.slow
def test_a_phase_that_does_not_diffuse_is_not_called_uniform(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.BUDGET", 2e8)
    drift = ["x*(n - x^2 - y^2)", "y*(n - x^2 - y^2)", "1 - n"]
    result = es.run_study(es.Model(list("xyn"), drift, {"n": 0.1}), **SMALL)
    assert result.verdict == "undecided" and result.moments["x"] is None


@pytest.mark.slow
def test_velocities_settle_while_their_common_angle_wanders():
    result = es.run_study(CASES["two_machines"].model("grid"), **SMALL)
    assert faults(CASES["two_machines"], result.summary) == [] and result.step
    assert result.moments["a1"] is None and "never settle: a1 and a2" in str(result)
    variance = result.moments["w2"].variance
    assert abs(variance.value - 0.01) < 2 * variance.error < 1e-3


@pytest.mark.slow
def test_a_slow_direction_that_is_no_symmetry_is_named_with_its_horizon(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.BUDGET", 2e8)
    monkeypatch.setattr("ergosde.study.wells.WELLS", 1e4)
    observables = {"own": "y^2", "other": "x > 0"}
    drift, noise = ["x - x^3", "1 - y", "x - z"], [0.15, 1, 1]
    result = es.run_study(es.Model(list("xyz"), drift, noise, observables=observables), **SMALL)
    assert result.verdict == "undecided" and "These need at least about t = " in str(result)
    assert result.moments["x"] is None and result.moments["z"] is None
    mean, found = result.moments["y"].mean, result.answer["observables"]
    assert abs(mean.value - 1) < 2 * mean.error < 0.05 and found["other"]["value"] is None
    assert abs(found["own"]["value"] - 1.5) < 2 * found["own"]["error"]


@pytest.mark.slow
def test_advice_does_not_ask_for_what_was_given(monkeypatch):
    monkeypatch.setattr("ergosde.study.pilot.BUDGET", 1e8)
    model = es.Model(list("xyz"), ["-1e-7*x", "x - y", "y - z"], [1e-4, 0.1, 0.1])
    result = es.run_study(model, starts=[[1, 1, 1], [-1, -1, -1]], **SMALL)
    text = result.answer["verdict_text"]
    assert result.verdict == "undecided" and "study.t_end" in text and "starts" not in text


@pytest.mark.slow
def test_the_wall_of_a_simplex_is_no_escape():
    payoffs = {"z": "1 - x - y", "a": "2*y - z", "b": "2*z - x", "m": "x*a + y*b + z*(2*x - y)"}
    drift, noise = ["x*(a - m)", "y*(b - m)"], ["x*z/10", "y*z/10"]
    result = es.run_study(es.Model(["x", "y"], drift, noise, definitions=payoffs), **SMALL)
    assert result.verdict == "stationary" and "lifetime" not in result.answer
    assert np.all(result.data("settling")["x0"].sum("variable") < 1)


def in_units(keys, seed):
    """The model of X = a x + b, with time running c times as fast; and a, b and c."""
    rng, names = np.random.default_rng(seed), keys["variables"]
    a, c = 10 ** rng.uniform(-9, 9, len(names)), 10 ** rng.uniform(-9, 9)
    b = a * rng.uniform(-1e4, 1e4, len(names))
    rows = np.diag(keys["diffusion"]) if np.ndim(keys["diffusion"]) == 1 else keys["diffusion"]
    starts = keys.get("study", {}).get("starts")
    model = es.Model(
        [f"new_{name}" for name in names],
        [f"a{i}*c*({formula})" for i, formula in enumerate(keys["drift"])],
        [[f"a{i}*sqrt(c)*({e or 0})" for e in row] for i, row in enumerate(rows)],
        {"c": c} | {f"{k}{i}": v for k, row in (("a", a), ("b", b)) for i, v in enumerate(row)},
        definitions={x: f"(new_{x} - b{i})/a{i}" for i, x in enumerate(names)}
        | keys.get("definitions", {}),
        calculus=keys.get("calculus"),
        study=starts and {"starts": (a * starts + b).tolist()},
    )
    return model, a, b, c


def cubic_variance():
    weight = [
        integrate.quad(lambda x, k=k: x**k * np.exp(-(x**2) - x**4 / 2), -9, 9)[0] for k in (0, 2)
    ]
    return weight[1] / weight[0]


THREE = {"variables": list("xyz"), "drift": ["-x - x^3", "-y", "y - z"], "diffusion": [1, 1, 0]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["three", "conserved_total", "sphere", "free_phase"],
)
def test_units_change_neither_the_structure_nor_the_step(name):
    keys = THREE if name == "three" else CASES[name].keys
    variances = (
        [cubic_variance(), 0.5, 0.25] if name == "three" else CASES[name].truth()["variance"]
    )
    model, a, _, c = in_units(keys, len(name))
    usual, other = (es.run_study(each, **SMALL) for each in (es.Model(**keys), model))
    assert (other.verdict, len(other.conserved)) == ("stationary", len(usual.conserved))
    assert ("free_phase" in other.answer) == ("free_phase" in usual.answer)
    # Each search stops between 45% and 100% of the tolerance.
    assert other.step.scheme == usual.step.scheme and 0.4 < c * other.step.h / usual.step.h < 2.5
    for found, unit, known in zip(other.moments.values(), a, variances, strict=True):
        gap = abs(found.variance.value / unit**2 - known)
        assert not gap > 2 * found.variance.error / unit**2 + 1e-5 * known
