import numpy as np
import pytest

import ergosde as es
from ergosde.schemes.choice import method_for

XYZ = list("xyz")
TURNS = [[0, "z", "-y"], ["-z", 0, "x"], ["y", "-x", 0]]
SPHERE = es.Model(XYZ, ["-x*z", "-y*z", "x^2 + y^2"], TURNS, calculus="stratonovich")
DIPOLE = es.Model(XYZ, ["-x*z", "-y*z", "1 - z^2"], TURNS, calculus="stratonovich")


def states(model, start, h, t_end, paths, **keys):
    return es.simulate(model, start, h, t_end, paths, scheme="conserving", **keys)["state"].values


def test_the_scheme_is_chosen_where_a_theta_method_would_drift():
    assert str(method_for(SPHERE)) == "conserving BEM"
    assert method_for(DIPOLE, True, [[0, 0, 1]]) == ("conserving", 0.5)
    assert method_for(DIPOLE, starts=[[0, 0, 2]]).scheme == "bem"
    assert method_for(es.Model(["a", "b"], ["b - a", "a - b"], [[1], [-1]])).scheme == "bem"


@pytest.mark.parametrize(("model", "radius"), [(SPHERE, 2), (DIPOLE, 1)])
def test_paths_stay_on_their_sphere(model, radius):
    x = states(model, [0, 0, radius], 1 / 16, 6250, 5)
    assert abs(np.linalg.norm(x, axis=-1) - radius).max() < 1e-10


def test_paths_off_the_one_level_are_not_projected():
    free = es.simulate(DIPOLE, [0, 0, 2], 0.01, 0.1, 5, scheme="confined")["state"].values
    assert states(DIPOLE, [0, 0, 2], 0.01, 0.1, 5) == pytest.approx(free)


@pytest.mark.slow
def test_the_bias_on_the_sphere_has_order_one():
    exact = 1 / np.tanh(2) - 1 / 2
    runs = (states(SPHERE, [0, 0, 1], h, 400, 4000, save_every=32) for h in (1 / 32, 1 / 64))
    means = [x[10:, :, 2].mean() for x in runs]
    assert (means[0] - exact) / (means[1] - exact) == pytest.approx(2, abs=0.4)
    assert 2 * means[1] - means[0] == pytest.approx(exact, abs=0.003)


def test_the_projection_is_the_same_in_other_units():
    a, b = np.array([1e-9, 1, 1e9]), np.array([1e-5, 0, -1e13])
    model = es.Model(
        list("XYZ"),
        [f"{a[i]}*({e})" for i, e in enumerate(["-x*z", "-y*z", "x^2 + y^2"])],
        [[f"{a[i]}*({e})" for e in row] for i, row in enumerate(TURNS)],
        definitions={x: f"({x.upper()} - ({b[i]}))/{a[i]}" for i, x in enumerate(XYZ)},
        calculus="stratonovich",
    )
    x = (states(model, a * [0, 0, 1] + b, 1 / 16, 2, 5) - b) / a
    assert x == pytest.approx(states(SPHERE, [0, 0, 1], 1 / 16, 2, 5), abs=1e-6)


@pytest.mark.parametrize(
    ("field", "second"),
    [
        (["y*z", "-2*x*z", "x*y"], lambda x: x**2 @ [1, 2, 3]),
        (["y - z", "z - x", "x - y"], lambda x: x.sum(axis=-1)),
    ],
)
def test_coupled_invariants_are_both_kept(field, second):
    model = es.Model(XYZ, field, [[f"({e})/2"] for e in field], calculus="stratonovich")
    start = np.array([0.8, 0.5, 0.3])
    x = states(model, start, 1 / 64, 1562.5, 5)
    assert abs(np.sum(x**2, axis=-1) - start @ start).max() < 1e-10
    assert abs(second(x) - second(start)).max() < 1e-10
    assert x[..., 1].std() > 0.1


def test_a_projection_that_fails_has_a_cause():
    # From the end of an axis, an explicit step of h = 1 lands on the centre.
    model = es.Model(["x", "y"], ["-x", "-y"], [["-sqrt(2)*y"], ["sqrt(2)*x"]])
    with pytest.raises(es.ErgosdeError, match="cannot be projected"):
        states(model, [1, 0], 1, 1, 1, theta=0, increments=np.zeros((1, 1, 1)))
