import numpy as np
import pytest
from numpy import cos, exp, sin, tanh
from reference import theta_paths
from scipy.optimize import brentq

import ergosde as es


def scalar(drift, diffusion=0, **keys):
    return es.Model(variables="x", drift=drift, diffusion=diffusion, **keys)


def final(*arguments, **keys):
    return es.simulate(*arguments, **keys)["state"].values[-1]


SYSTEMS = {
    1: (
        ["1 - x - 2*x^3"],
        [["x^2", "0.3"]],
        lambda x: [1 - x - 2 * x**3],
        lambda x: [[x**2, 0.3]],
    ),
    2: (
        ["y - x^3", "-x - y^3 - tanh(y)"],
        [["0.5", "0.2*y"], ["cos(x)", "0.1*x*y"]],
        lambda x, y: [y - x**3, -x - y**3 - tanh(y)],
        lambda x, y: [[0.5, 0.2 * y], [cos(x), 0.1 * x * y]],
    ),
    3: (
        ["y + z - x^3", "sin(x*z) - 2*y", "1 - exp(z) - x - z*y^2"],
        [["1", "y/4"], ["z/3", "0"], ["0.2", "x^2/9"]],
        lambda x, y, z: [y + z - x**3, sin(x * z) - 2 * y, 1 - exp(z) - x - z * y**2],
        lambda x, y, z: [[1, y / 4], [z / 3, 0], [0.2, x**2 / 9]],
    ),
}


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize(("scheme", "theta"), [("bem", 1), ("theta", 0.7), ("euler", 0)])
@pytest.mark.parametrize("d", SYSTEMS)
def test_paths_agree_with_an_independent_root_finder(d, scheme, theta):
    drift, diffusion, mu, g = SYSTEMS[d]
    model = es.Model(variables=list("xyz"[:d]), drift=drift, diffusion=diffusion)
    h, x0 = 0.02, [1.5, -1, 0.5][:d]
    increments = np.random.default_rng(d).normal(0, h**0.5, (40, 35, 2))
    keys = {"scheme": scheme, "theta": theta, "increments": increments, "save_every": 1}
    ours = es.simulate(model, x0, h, 0.8, 35, **keys)["state"].values
    assert np.abs(ours - theta_paths(mu, g, x0, h, increments, theta)).max() < 1e-9


@pytest.mark.parametrize(("h", "mean"), [(1 / 4, 0.57252), (1 / 16, 0.56835), (0.01, 0.56681)])
def test_example1_has_the_mean_of_its_chain(example1, h, mean):
    x = final(example1, 5, h, 8, 400_000)
    assert abs(x.mean() - mean) < 4 * x.std() / len(x) ** 0.5


def test_example2_has_the_moments_of_its_chain(example2):
    x = final(example2, [5, 5], 0.05, 8, 400_000)
    u, v = (x - x.mean(axis=0)).T
    values = np.array([*x.T, u * u, v * v, u * v])
    expected = [3.154614, 0.536159, 0.053031, 0.052533, -0.016375]
    assert np.all(abs(values.mean(axis=1) - expected) < 4 * values.std(axis=1) / len(x) ** 0.5)


@pytest.mark.parametrize("x0", [1e8, -1e30, 1e100])
def test_a_distant_start(x0):
    y = final(scalar("-x^3"), x0, 0.1, 0.1, 1).item()
    assert y + 0.1 * y**3 == pytest.approx(x0, rel=2e-12)


def test_a_distant_start_in_two_dimensions():
    model = es.Model(variables=["x", "y"], drift=["y - x^3", "-x - y^5"], diffusion=[0, 0])
    ((x, y),) = final(model, [1e8, -1e12], 0.1, 0.1, 1)
    assert [x - 0.1 * (y - x**3), y + 0.1 * (x + y**5)] == pytest.approx([1e8, -1e12], rel=2e-12)


@pytest.mark.filterwarnings("ignore:.*not unique")
def test_a_zero_pivot():
    model = es.Model(variables=["x", "y"], drift=["2*x - 8*y", "8*x - 3*y"], diffusion=[0, 0])
    expected = np.linalg.solve([[0, 4], [-4, 2.5]], [1, 2])
    assert final(model, [1, 2], 0.5, 0.5, 1)[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("x0", [1, 1e-200, 1e200])
def test_tolerances_are_relative(x0):
    result = es.simulate(scalar("-1e10*x"), x0, 1e-13, 1e-10, 1, save_every=1)
    assert result.sizes["time"] == 1001
    assert result["state"].values[-1].item() / x0 == pytest.approx(1.001**-1000, rel=1e-11)


@pytest.mark.parametrize(("drift", "rest"), [("1e12*(0.3 - x)", 0.3), ("1e9*(1 - exp(x))", 0)])
def test_a_stiff_step_is_solved_to_rounding(drift, rest):
    assert final(scalar(drift), 1, 0.1, 1, 1).item() == pytest.approx(rest, abs=1e-14)


@pytest.mark.parametrize(("drift", "x0"), [("x^2", 10)])
def test_no_root_is_refused_with_path_time_and_state(drift, x0):
    with pytest.raises(es.ErgosdeError, match=rf"Path 7 .* t = 0 .* x = {x0}: .* no root"):
        es.simulate(scalar(drift), x0, 0.1, 1, 3, first_path=7)


@pytest.mark.parametrize("drift", ["-1/(x - 1)", "8*x"])
def test_neither_a_pole_nor_infinity_is_a_root(drift):
    with pytest.raises(es.ErgosdeError, match="no root"):
        es.simulate(scalar(drift), 1.1, 0.125, 0.125, 1)


def test_several_roots_give_a_warning_with_the_safe_step(recwarn):
    model = scalar("x - x^3", 1)
    es.simulate(model, 0.1, 0.5, 2, 4)
    assert not recwarn
    with pytest.warns(es.ErgosdeWarning, match=r"not unique.* below h = 1\."):
        es.simulate(model, 0.1, 2, 2, 4)


@pytest.mark.parametrize("names", ["x", "xy"])
def test_an_exploding_path_fails_instead_of_taking_a_root_past_the_fold(names):
    drift = ["x^3", "x - y"][: len(names)]
    model = es.Model(variables=list(names), drift=drift, diffusion=[0.1] * len(names))
    with pytest.warns(es.ErgosdeWarning, match="not unique"):
        result = es.simulate(model, [2] * len(names), 0.01, 1, 200, on_failure="mark")
    assert result["failed"].all() and abs(result["failure_time"].median() - 1 / 8) < 0.04


def test_a_refusal_past_the_fold_names_the_safe_step():
    with pytest.raises(es.ErgosdeError, match=r"no root.* below h = 1\."):
        es.simulate(scalar("x - x^3"), 0, 2, 2, 1)


@pytest.mark.parametrize(
    ("drift", "far"),
    [
        (["x^2"], [60]),
        (["exp(x)"], [5]),
        (["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"], [0, 0, -2000]),
    ],
)
def test_unbounded_slopes_give_a_warning_only_where_the_paths_meet_them(drift, far, recwarn):
    d = len(drift)
    model = es.Model(variables=list("xyz"[:d]), drift=drift, diffusion=[0.1] * d)
    es.simulate(model, [0.1] * d, 0.001, 0.2 if d == 1 else 20, 64)
    assert not recwarn
    with pytest.warns(es.ErgosdeWarning, match="no step is safe for every path") as caught:
        es.simulate(model, far, 0.01, 0.01, 1, on_failure="mark")
    assert "largest safe" not in str(caught[0].message)


def test_a_start_at_which_the_drift_overflows():
    y = final(scalar("-sinh(x)"), 2000, 0.1, 0.1, 1).item()
    assert y + 0.1 * np.sinh(y) == pytest.approx(2000, rel=1e-11)


@pytest.mark.parametrize(
    "drift", ["-sign(x)", "where(x > 0, -1, 1)", "1 - 2*heaviside(x)", "(x < 0) - (x > 0)"]
)
def test_dry_friction_takes_a_soft_threshold(drift):
    dw = np.random.default_rng(0).normal(0, 0.2, (1, 100, 1))
    expected = np.sign(dw) * np.maximum(abs(dw) - 0.1, 0)
    ours = final(scalar(drift, 1), 0, 0.1, 0.1, 100, increments=dw)
    assert ours == pytest.approx(expected[0], abs=1e-13) and (expected == 0).sum() > 20


def test_friction_between_two_bodies_keeps_their_momentum():
    model = es.Model(["u", "v"], ["-sign(u - v)", "sign(u - v)/3"], [1, 1])
    dw = np.random.default_rng(0).normal(0, 0.2, (1, 100, 2))
    (u, v), (a, b) = final(model, [0, 0], 0.1, 0.1, 100, increments=dw).T, dw[0].T
    assert u + 3 * v == pytest.approx(a + 3 * b, abs=1e-12)
    assert u - v == pytest.approx(np.sign(a - b) * np.maximum(abs(a - b) - 0.4 / 3, 0), abs=1e-12)


def test_a_step_can_end_on_the_tooth_of_a_saw():
    dw = np.array([0.01, -0.02, 0.3]).reshape(1, 3, 1)
    ours = final(scalar("where(mod(x, 1) < 0.8, -1, 4)", 1), 1, 0.1, 0.1, 3, increments=dw)
    assert ours[:, 0] == pytest.approx([1, 1, 1.2], abs=1e-12)


def test_a_pole_in_the_domain_gives_a_warning_and_a_removable_one_does_not(recwarn):
    es.simulate(scalar("sin(x)/x - x", 1), 1, 0.01, 1, 8)
    es.simulate(scalar("1/x - x", 1, domain={"x": [0, "inf"]}), 1, 0.01, 1, 8)
    assert not recwarn
    with pytest.warns(es.ErgosdeWarning, match="pole where x = 0"):
        es.simulate(scalar("1/x - x", 1), 1, 0.01, 1, 8)


def test_paths_that_leave_the_domain_are_refused_or_marked():
    model = scalar("0.1 - x", "2*sqrt(x)")
    with pytest.raises(es.ErgosdeError, match="leaves the domain"):
        es.simulate(model, 0.01, 0.01, 0.01, 100)
    dw = np.random.default_rng(0).normal(0, 0.1, (3, 100, 1))
    result = es.simulate(
        model, 0.01, 0.01, 0.03, 100, increments=dw, save_every=1, on_failure="mark"
    )
    x = [np.full((100, 1), 0.01)]
    for step in dw:
        y = (x[-1] + 0.001 + 2 * np.sqrt(x[-1]) * step) / 1.01
        x.append(np.where(y >= 0, y, np.nan))
    assert result["state"].values == pytest.approx(np.array(x), nan_ok=True)
    assert np.array_equal(result["failed"], np.isnan(x[-1][:, 0]))
    first_nan = np.isnan(x).argmax(axis=0)[:, 0] / 100
    assert np.array_equal(np.nan_to_num(result["failure_time"]), first_nan)
    assert 0 < result["failed"].sum() < 100


def test_the_root_inside_the_domain_is_found():
    model = scalar("1/x", 1, domain={"x": [0, "inf"]})
    y = final(model, 1, 0.1, 0.1, 1, increments=[[[-3.0]]]).item()
    assert y == pytest.approx(-1 + 1.1**0.5, rel=1e-10)


@pytest.mark.parametrize(
    ("formula", "drift"),
    [
        ("-x*sqrt(abs(x))", lambda x: -x * abs(x) ** 0.5),
        ("-sign(x)*x^2", lambda x: -np.sign(x) * x**2),
        ("-sign(x)*abs(x)^(1/3)", lambda x: -np.cbrt(x)),
        ("-100*atan(x)", lambda x: -100 * np.arctan(x)),
    ],
)
def test_drifts_that_defeat_plain_newton(formula, drift):
    dw = np.array([0, 1e-9, -1e-3, 0.4, -9])
    ours = final(scalar(formula, 1), 0, 0.1, 0.1, 5, increments=dw.reshape(1, 5, 1))[:, 0]
    for y, b in zip(ours, dw, strict=True):
        keys = {"xtol": 1e-300, "maxiter": 5000}
        exact = brentq(lambda y, b=b: y - 0.1 * drift(y) - b, -10, 10, **keys) if b else 0
        assert y == pytest.approx(exact, rel=1e-9, abs=0)


def test_one_failed_path_leaves_the_others_alone():
    model, x0 = scalar("x^2 - 3*x", 0.1), np.full(1000, 0.1)
    with pytest.warns(es.ErgosdeWarning):
        clean = final(model, x0, 0.1, 1, 1000)
        x0[500] = 10
        marked = es.simulate(model, x0, 0.1, 1, 1000, on_failure="mark")
    assert np.flatnonzero(marked["failed"]).tolist() == [500]
    last = marked["state"].values[-1]
    assert np.array_equal(np.delete(last, 500), np.delete(clean, 500))
    for compare in es.ks_test, es.wasserstein:
        with pytest.raises(es.ErgosdeError, match="NaN"):
            compare(last, clean)


@pytest.mark.filterwarnings("error")
def test_roots_that_are_not_unique_only_far_from_the_paths_give_no_warning():
    drift = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]
    es.simulate(es.Model(["x", "y", "z"], drift, [1, 1, 1]), [1, 1, 20], 0.001, 2, 32)
