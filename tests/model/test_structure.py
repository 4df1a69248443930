import numpy as np
import pytest
import sympy as sp

import ergosde as es
from ergosde.errors import EscapeError
from ergosde.model.survey import (
    conserved_from,
    inside_walls,
    invariants_of,
    on_support,
    rotations_of,
    shifts_of,
    slanted_walls,
)

TURNS = [[0, "z", "-y"], ["-z", 0, "x"], ["y", "-x", 0]]
SPHERE = ["-x*z - x", "-y*z - y", "x^2 + y^2 - z"], TURNS
EXCHANGE = ["y - 3*x", "3*x - y"], [["-sqrt(3*x)", "sqrt(y)"], ["sqrt(3*x)", "-sqrt(y)"]]
HOPF = ["(1 - x^2 - y^2)*(x - 3*y)", "(1 - x^2 - y^2)*(y + 3*x)"], [[0.1, 0], [0, 0.1]]
MACHINES = {
    "variables": ["a1", "a2", "w1", "w2"],
    "drift": ["w1", "w2", "0.5 - w1 - 4*sin(a1 - a2)", "-0.5 - w2 - 4*sin(a2 - a1)"],
    "diffusion": {"w1": 0.04, "w2": 0.04},
}


def plain(drift, diffusion, **keys):
    return es.Model(list("xyz"[: len(drift)]), drift, diffusion, **keys)


def found(model):
    return [(each.text, each.level) for each in invariants_of(model)]


def in_other_units(drift, diffusion, seed):
    """The model of a X + b with time running c times as fast; and a and b."""
    d, rng = len(drift), np.random.default_rng(seed)
    a, c = 10 ** rng.uniform(-9, 9, d), 10 ** rng.uniform(-9, 9)
    b = a * rng.uniform(-1e4, 1e4, d)
    model = es.Model(
        list("XYZ"[:d]),
        [f"a{i}*c*({formula})" for i, formula in enumerate(drift)],
        [[f"a{i}*sqrt(c)*({e})" for e in row] for i, row in enumerate(diffusion)],
        {"c": c} | {f"{k}{i}": v[i] for k, v in (("a", a), ("b", b)) for i in range(d)},
        definitions={x: f"({x.upper()} - b{i})/a{i}" for i, x in enumerate("xyz"[:d])},
    )
    return model, a, b


def test_totals_and_spheres_are_found():
    assert found(plain(*EXCHANGE)) == [("x + y", None)]
    assert found(plain(*SPHERE)) == [("x^2 + y^2 + z^2", None)]
    assert found(plain(*HOPF)) == found(es.Model(**MACHINES)) == []


def test_an_enzyme_has_two_positive_totals():
    changes = np.array([[-1, -1, 1, 0], [1, 1, -1, 0], [1, 0, -1, 1]]).T
    rates = ["E*S", "2*C", "3*C"]
    drift = [" + ".join(f"({n})*{r}" for n, r in zip(row, rates, strict=True)) for row in changes]
    noise = [[f"({n})*sqrt({r})" for n, r in zip(row, rates, strict=True)] for row in changes]
    assert found(es.Model(list("ESCP"), drift, noise)) == [("E + C", None), ("S + C + P", None)]


@pytest.mark.parametrize("leak", [1e-3, 1e-12, 1e-30 / 3])
@pytest.mark.parametrize("term", ["k*x", "k*max(x - 50, 0)"])
def test_a_quantity_that_leaks_is_not_conserved(leak, term):
    for drift, noise in EXCHANGE, SPHERE:
        assert not found(plain([f"{drift[0]} - {term}", *drift[1:]], noise, parameters={"k": leak}))


def test_a_rounded_parameter_is_no_leak():
    parameters = {"D": 0.7, "s": "sqrt(2*D)"}
    model = plain(["-D*x", "-D*y"], [["-s*y"], ["s*x"]], parameters=parameters)
    assert found(model) == [("x^2 + y^2", None)]


def test_a_quantity_may_be_conserved_on_one_level():
    drift = ["x*(y - 2*x*y/N)", "y*(x - 2*x*y/N)"]
    model = plain(drift, [["x*y"], ["-x*y"]], parameters={"N": 50})
    assert found(model) == [("x + y", 50)]
    assert conserved_from(model, [[20, 30], [1, 49]])
    assert not conserved_from(model, [[20, 30], [1, 48]])
    assert not conserved_from(model, None)
    dipole = plain(["-x*z - x", "-y*z - y", "1 - z^2 - z"], TURNS)
    assert found(dipole) == [("x^2 + y^2 + z^2", 1)]


def test_a_formula_too_large_to_expand_is_passed_over():
    assert not found(plain(["(x + y + z + 1)^20", "x", "y"], [[1], [1], [1]]))


@pytest.mark.parametrize("seed", range(3))
def test_structure_is_found_in_any_units(seed):
    model, a, b = in_other_units(*SPHERE, seed)
    (sphere,) = invariants_of(model)
    points = a * np.array([[0.6, 0, 0.8], [0, -1, 0], [0, 1.001, 0]]) + b
    assert sphere.agrees(points, points[0]).tolist() == [True, True, False]
    assert [i.is_linear for i in invariants_of(in_other_units(*EXCHANGE, seed)[0])] == [True]
    model, a, b = in_other_units(*HOPF, seed)
    (rotation,) = rotations_of(model)
    turned = rotation.apply(a * [1, 0] + b, [0.5, 2])
    assert (turned - b) / a == pytest.approx(np.transpose([np.cos([0.5, 2]), np.sin([0.5, 2])]))
    assert rotation.phase(turned) == pytest.approx([0.5, 2])


def test_a_common_angle_is_a_shift_or_a_rotation():
    assert shifts_of(es.Model(**MACHINES)).tolist() == [[1, 1, 0, 0]]
    assert not rotations_of(es.Model(**MACHINES))
    domain = {name: ["-pi", "pi"] for name in ("a1", "a2")}
    model = es.Model(**MACHINES, domain=domain, boundary=dict.fromkeys(domain, "periodic"))
    (rotation,) = rotations_of(model)
    assert (rotation.variables, shifts_of(model).shape) == ((0, 1), (0, 4))
    assert rotation.apply([0, 3, 1, 2], 1) == pytest.approx([1, 4 - 2 * np.pi, 1, 2])
    assert rotation.phase([1, 0, 0, 0]) == pytest.approx(1)
    formulas = list(rotation.formulas(sp.S.One).values())
    assert model.numeric(formulas)([0, 3, 1, 2])[:, 0] == pytest.approx([1, 4 - 2 * np.pi])


def test_a_field_leaves_one_rotation_of_the_sphere():
    model = plain(*SPHERE)
    (rotation,) = rotations_of(model)
    formulas = list(rotation.formulas(sp.pi / 2).values())
    assert model.numeric(formulas)([1, 2, 3])[:, 0] == pytest.approx([-2, 1])
    assert len(rotations_of(plain(["-x", "-y", "-z"], TURNS))) == 3


def test_noise_walls_and_jumps_break_a_symmetry():
    assert not rotations_of(plain(HOPF[0], [0.1, 0.2]))
    assert not rotations_of(plain(*HOPF, domain={"x": [-2, 2]}, boundary={"x": "reflect"}))
    assert not len(shifts_of(plain(["-sign(x)"], [1])))


def shares(drift, noise):
    return plain(drift, noise, definitions={"z": "1 - x - y", "f": "x*y + y*z + z*x"})


def test_a_replicator_has_a_law_on_its_simplex():
    model = shares(["x*(2*z - y - f)", "y*(2*x - z - f)"], ["0.2*x*z", "0.2*y*z"])
    assert [wall.text for wall in slanted_walls(model)] == ["1 - x - y"]
    assert inside_walls(model, [[0.2, 0.3], [0.6, 0.6]]).tolist() == [True, False]
    assert on_support(model, [[-1, 0.5]]).bounds[0] == (-np.inf, 0)
    law = es.stationary_law(on_support(model))
    assert law.leak == 0
    # L log x has mean 0.
    growth = model.numeric([model.parse("2*z - y - f - 0.02*z^2")])
    assert law.expect(lambda x: growth(x)[..., 0, 0]).value == pytest.approx(0, abs=1e-5)


def test_mass_beside_a_slanted_wall_is_not_said_to_escape(monkeypatch):
    def leak(*arguments):
        raise EscapeError("Paths escape.")

    monkeypatch.setattr("ergosde.laws.plane.solve.solve_plane", leak)
    model = shares(["x*(2*z - y - f)", "y*(2*x - z - f)"], ["0.5*x*z", "0.5*y*z"])
    with pytest.raises(es.UnresolvedLawError, match="wall 1 - x - y = 0"):
        es.stationary_law(on_support(model), quasi=True)


def test_a_wall_that_noise_or_drift_crosses_is_none():
    assert not slanted_walls(shares(["x*(z - y)", "y*(x - z)"], ["x", "y*z"]))
    assert not slanted_walls(shares(["x*(z - y + 1e-4)", "y*(x - z)"], ["x*z", "y*z"]))
    assert not slanted_walls(plain(["-x", "-y"], [1, 1]))
    assert not slanted_walls(es.Model(**MACHINES))
