"""Indices, sums and arrays mean what NumPy says, whether they are written out or looped over."""

import json
import pickle

import numpy as np
import pytest
from scipy import sparse

import ergosde as es
from ergosde.model.sites import shown_of
from ergosde.model.survey import rotations_of, shifts_of, uniform_of

SIZES = pytest.mark.parametrize("n", [5, 70])


def chain(drift, n=70, diffusion=1, **keys):
    return es.Model(["u[i]"], [drift], [diffusion], indices={"i": n, "j": n}, **keys)


def state(n):
    return np.random.default_rng(n).normal(size=n)


@SIZES
@pytest.mark.parametrize(
    ("ends", "padded"),
    [
        ("periodic", lambda u: np.pad(u, 2, "wrap")),
        ("no_flux", lambda u: np.pad(u, 2, "symmetric")),
        (-1.5, lambda u: np.pad(u, 2, constant_values=-1.5)),
        (["2*a", "no_flux"], lambda u: np.r_[6, 6, u, u[-1], u[-2]]),
    ],
)
def test_what_lies_past_an_end(n, ends, padded):
    model, u = chain("u[i-2] + 3*u[i+2]*u[i-1]", n, ends={"u": ends}, parameters={"a": 3}), state(n)
    wide = padded(u)
    assert model.is_large == (n == 70) and model.variables[3] == "u[3]"
    assert model.drift_at(u) == pytest.approx(wide[:-4] + 3 * wide[4:] * wide[1:-3])


@SIZES
@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        ("mean(j, sin(u[j] - u[i] + 0.3))", lambda u, a: np.sin(u - u[:, None] + 0.3).mean(1)),
        ("sum(j, (u[j] - u[i])^3)", lambda u, a: ((u - u[:, None]) ** 3).sum(1)),
        ("sum(j, tanh(u[j] - u[i]))", lambda u, a: np.tanh(u - u[:, None]).sum(1)),
        ("tanh(sum(j, A[i, j]*u[j]))", lambda u, a: np.tanh(a @ u)),
        ("2*(sum(j, A[j, i]*(u[j] - u[i])) - 1)", lambda u, a: 2 * (u @ a - a.sum(0) * u - 1)),
        ("sum(j, A[i, j]*u[j])*sum(j, A[j, i])", lambda u, a: (a @ u) * a.sum(0)),
        ("sum(j, where(i == j, 0, 1/(u[j] - u[i])))", lambda u, a: 1 / gaps(u) @ np.ones(len(u))),
        ("i*u[N - 1 - i] - u[0]", lambda u, a: np.arange(len(u)) * u[::-1] - u[0]),
        ("S(u[i]) + sum(j, S(u[j]))", lambda u, a: (u + u.sum()) * u.sum()),
        ("diff(sum(j, u[j]^2)^2, u[i])", lambda u, a: 4 * (u @ u) * u),
        ("diff(sum(i, sum(j, A[i, j]*u[i]*u[j])), u[i])", lambda u, a: (a + a.T) @ u),
    ],
)
def test_sums(n, drift, expected):
    a, u = sparse.random_array((n, n), density=0.3, rng=1), state(n)
    keys = {"parameters": {"A": a, "N": n}, "definitions": {"S(v)": "sum(j, v*u[j])"}}
    assert chain(drift, n, **keys).drift_at(u) == pytest.approx(expected(u, a.toarray()))


def gaps(u):
    return u - u[:, None] + np.diag(np.full(len(u), np.inf))


@SIZES
@pytest.mark.parametrize("ends", ["periodic", "no_flux", 1])
def test_the_gradient_of_an_energy_over_bonds(n, ends):
    energy = {"E": "sum(i, (u[i+1] - u[i])^4 + u[i-1]*cos(u[i]))"}
    model = chain("diff(E, u[i])", n, ends={"u": ends}, definitions=energy, observables={"E": "E"})
    u, value = state(n), model.numeric([model.observables["E"]])
    slopes = (value(u + 1e-6 * np.eye(n)) - value(u - 1e-6 * np.eye(n))).ravel() / 2e-6
    assert model.drift_at(u) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("shape", [(2, 3), (9, 11)])
def test_two_indices_beside_a_single_variable(shape):
    model = es.Model(
        ["z", "u[i, j]"],
        {"z": "mean(i, u[i, 0])", "u[i,j]": "L[i+1, j] + z*sum(j, u[i, j]^2)"},
        {"u": "u[i, j]"},
        indices=dict(zip("ij", shape, strict=True)),
        definitions={"L[i, j]": "u[i, j-1]"},
        ends={"u": "periodic"},
        calculus="stratonovich",
    )
    x = state(model.dimension)
    u = x[1:].reshape(shape)
    drift = np.roll(u, (-1, 1), (0, 1)) + x[0] * (u**2).sum(1, keepdims=True) + u / 2
    assert model.variables[:3] == ("z", "u[0, 0]", "u[0, 1]")
    assert model.drift_at(x) == pytest.approx(np.r_[u[:, 0].mean(), drift.ravel()])
    assert model.noise_at(x) == pytest.approx(np.r_[0, abs(u).ravel()])


def test_a_separable_coupling_and_a_sparse_one_take_no_pairs():
    n = 20_000
    ring = sparse.eye_array(n, k=1)
    model = chain("mean(j, cos(u[j] - u[i])) + sum(j, A[i, j]*u[j])", n, parameters={"A": ring})
    u = state(n)
    expected = (np.exp(1j * u).mean() * np.exp(-1j * u)).real + ring @ u
    assert model.drift_at(u) == pytest.approx(expected)
    with pytest.raises(es.ErgosdeError, match=r"400,000,000 terms.*sparse matrix"):
        chain("mean(j, tanh(u[j] - u[i]))", n)


@SIZES
@pytest.mark.parametrize(
    ("drift", "keys", "message"),
    [
        ("u[i+1]", {}, r"drift.*index of u reaches \d+, and its range is 0 to \d+.*ends"),
        ("u[i/2]", {}, "0.5, which is no whole number"),
        ("u[j]", {}, r"index j has no value here.*sum\(j"),
        ("u[k]", {}, "If it is an index, give its count"),
        ("u", {}, r"u takes 1 index, as in u\[…\]"),
        ("u[i, j]", {}, "u takes 1 index"),
        ("u[u[i]]", {}, "may use only indices"),
        ("sum(u[j])", {}, "starts with one of the model's indices"),
        ("w[i]", {"parameters": {"w": [1, 2, 3]}}, "index of w reaches 3"),
        ("w[i]", {"parameters": {"w": [1] * 80}}, r"parameters.w.*shape \(80,\), but"),
        ("w[i]", {"parameters": {"w": [[1, 2], [3]]}}, "rows differ in length"),
        ("w[i]", {"parameters": {"w": [1, np.nan]}}, "finite"),
        ("w[i]", {"parameters": {"w": np.ones((2, 2, 2))}}, "one or two dimensions"),
        ("-u[i]", {"ends": {"v": 0}}, "'v' is not an array"),
        ("-u[i]", {"ends": {"u": ["periodic", 0]}}, "must hold for both"),
        ("diff(a*u[i], a)", {"parameters": {"a": 1, "b": "2*a"}}, "cannot follow"),
    ],
)
def test_a_fault_is_named(n, drift, keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        chain(drift, n, **keys)


def test_limits():
    assert chain("-u[i]", 2**18).dimension == 2**18
    with pytest.raises(es.ErgosdeError, match="262,145 variables; the limit is 262,144"):
        chain("-u[i]", 2**18 + 1)
    with pytest.raises(es.ErgosdeError, match="with delayed sites may have 64"):
        chain("-u[i](t - 1)")
    with pytest.raises(es.ErgosdeError, match=r"does not apply.*too large"):
        es.check_assumptions(chain("-u[i]"))
    assert len(chain("-mean(j, u[j](t - 1))", 20).delays) == 20


def test_an_argument_may_not_hide_what_a_definition_uses():
    with pytest.raises(es.ErgosdeError, match="argument x hides"):
        es.Model("x", "S(x)", 1, definitions={"U": "x^2", "S(x)": "diff(U, x)"})


def test_an_array_is_stored_whole_and_follows_its_parameters():
    values = {"N": 70, "a": 2, "w": ["a^2", *range(69)], "A": sparse.eye_array(70, k=3)}
    keys = {"indices": {"i": "N", "j": "N"}, "parameters": values}
    model = es.Model(["u[i]"], ["w[i] + sum(j, A[i, j]*u[j])"], [1], **keys)
    for copy in (
        es.Model(**json.loads(json.dumps(model.to_dict()))),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy.to_dict() == model.to_dict()
        assert np.array_equal(copy.drift_at(state(70)), model.drift_at(state(70)))
    assert model.with_parameters(a=3).drift_at(np.zeros(70))[0] == 9


def test_a_function_of_two_arguments_in_flow_style(tmp_path):
    text = "{variables: x, definitions: {f(a, b): max(a, b), c: 2}, drift: 'f(x, c)', diffusion: 1}"
    (tmp_path / "flow.yaml").write_text(text)
    assert es.load_model(tmp_path / "flow.yaml").drift_at([[1], [3]]).tolist() == [[2], [3]]


@pytest.mark.parametrize(
    ("drift", "ends", "shown"),
    [
        ("u[i+1] - 2*u[i] - mean(j, u[j])", "periodic", ["u[0]"]),
        ("u[i+1] - 2*u[i]", "no_flux", ["u[0]", "u[34]", "u[69]"]),
        ("1e-4*(i == 7) - u[i]", 0, ["u[0]", "u[34]", "u[69]"]),
        ("u[3] - 2*u[i]", 0, ["u[0]", "u[34]", "u[69]"]),
    ],
)
def test_one_site_stands_for_the_rest_only_if_all_are_alike(drift, ends, shown):
    assert shown_of(chain(drift, ends={"u": ends})).variables == shown


def test_a_symmetry_of_the_uniform_states_counts_only_if_the_whole_model_has_it():
    circle = {"domain": {"u": ["-pi", "pi"]}, "boundary": {"u": "periodic"}}
    assert len(rotations_of(chain("mean(j, sin(u[j] - u[i]))", **circle))) == 1
    assert not rotations_of(chain("mean(j, sin(u[j])) - sin(u[i])", **circle))
    assert len(shifts_of(chain("u[i+1] - u[i]", ends={"u": "no_flux"}))) == 1
    assert not len(shifts_of(chain("u[i+1] - u[i]", ends={"u": 0})))
    assert uniform_of(chain("(1 - sum(j, u[j]^2))*u[i]")).drift_at([2]) == [(1 - 70 * 4) * 2]


def kicked(event):
    rates = {"r": np.linspace(1, 3, 100).tolist()}
    return es.Model("u[i]", "-u[i]", 1, rates, indices={"i": 100, "j": 100}, events=event)


@pytest.mark.parametrize(
    ("event", "count"),
    [
        ({"kick[i]": {"rate": 1, "set": {"u[i]": "u[i] + 1"}}}, 1),
        ({"kick[i]": {"when": "u[i] > 1", "set": {"u[i]": "0", "u[j]": "u[j] + 0.01"}}}, 1),
        ({"kick": {"every": 1, "set": {"u[i]": "u[i] - mean(j, u[j])"}}}, 1),
        ({"kick[i]": {"rate": "r[i]", "set": {"u[i]": "u[i] + 1"}}}, 3),
        ({"kick[i]": {"rate": "1 + i", "set": {"u[i]": "u[i] + 1"}}}, 3),
        ({"kick[i]": {"rate": 1, "draw": {"z": "normal(r[i], 1)"}, "set": {"u[i]": "z"}}}, 3),
        ({"kick[i]": {"when": "u[i] > 1e6*r[i]", "set": {"u[i]": "0"}}}, 3),
        ({"kick": {"rate": 1, "set": {"u[0]": "u[0] + 1"}}}, 3),
    ],
)
def test_sites_that_an_event_tells_apart_do_not_stand_for_each_other(event, count):
    assert len(shown_of(kicked(event))) == count


def test_a_model_that_is_large_by_its_events_alone_can_be_averaged():
    centring = {"centre": {"every": 2, "set": {"u[i]": "u[i] - mean(j, u[j])"}}}
    model = es.Model("u[i]", "-u[i]", 1, indices={"i": 30, "j": 30}, events=centring)
    x = np.arange(30.0)
    assert model.averaged().drift_at(x) == pytest.approx(-x - x.mean() / 2)


@pytest.mark.slow
def test_a_study_takes_sites_that_only_their_thresholds_tell_apart():
    """No path reaches a threshold, so each site has the variance ½."""
    model = kicked({"reset[i]": {"when": "u[i] > 1e6*r[i]", "set": {"u[i]": "0"}}})
    moments = es.run_study(model, t_end=20, paths=512).moments
    assert list(moments) == ["u[0]", "u[49]", "u[99]"]
    for each in moments.values():
        assert abs(each.variance.value - 0.5) < 2 * each.variance.error < 0.05
