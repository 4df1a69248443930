"""The kernel of large models, against the written-out one, NumPy and closed forms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_discrete_lyapunov

import ergosde as es
from ergosde.model import parsed
from ergosde.simulation import run
from ergosde.simulation.kernel.looping.formulas import pattern_of

RING = {
    "indices": {"i": 4},
    "variables": ["u[i]"],
    "ends": {"u": "periodic"},
    "drift": ["4*(u[i-1] - 2*u[i] + u[i+1]) + u[i] - u[i]^3"],
    "diffusion": ["1 + sin(u[i])/3"],
}
OTHERS = {
    "angles": {
        "indices": {"i": 3, "j": 3},
        "drift": ["k*mean(j, sin(u[j] - u[i])) + cos(t)"],
        "domain": {"u": ["-pi", "pi"]},
        "boundary": {"u": "periodic"},
        "regimes": {"rates": [[-2, 2], [3, -3]], "parameters": {"k": [1.5, -1]}},
    },
    "wall": {"domain": {"u": [0, "inf"]}, "boundary": {"u": "reflect"}, "ends": {"u": [1, 0]}},
}


@pytest.fixture
def both_ways(monkeypatch):
    def simulate(keys, **options):
        found = []
        for loops in False, True:
            monkeypatch.setattr(
                parsed, "needs_loops", lambda spec, _, k=loops: k and bool(spec.indices)
            )
            run._parsed.cache_clear()
            model = es.Model(**keys)
            found.append(es.simulate(model, 0.3, 0.05, 1, 21, save_every=5, **options)["state"])
        run._parsed.cache_clear()
        return found

    return simulate


@pytest.mark.parametrize("scheme", ["bem", "tamed", "postprocessed", "weak2"])
def test_a_scheme_gives_the_paths_of_the_written_out_model(both_ways, scheme):
    assert np.allclose(*both_ways(RING, scheme=scheme, noise_step=0.025), 0, 1e-10)


@pytest.mark.parametrize("name", OTHERS)
def test_walls_regimes_and_the_time_give_those_paths_too(both_ways, name):
    assert np.allclose(*both_ways(RING | OTHERS[name]), 0, 1e-10)


def test_square_roots_are_confined(both_ways):
    written, looped = both_ways(RING | {"diffusion": ["4*sqrt(u[i])"]}, scheme="confined")
    assert np.allclose(written, looped, 0, 1e-8) and looped.min() == 0


def network(n=300):
    links = sparse.random_array((n, n), density=6 / n, rng=2)
    keys = {"indices": {"i": n, "j": n}, "parameters": {"A": links}}
    return es.Model(["x[i]"], ["sum(j, A[i, j]*(x[j] - x[i])) - x[i]^3"], [1], **keys), links


@pytest.mark.parametrize(
    ("model", "is_exact"),
    [
        (
            es.Model(**RING | {"indices": {"i": 300}, "drift": ["1e5*(u[i-1] - u[i]) - u[i]^3"]}),
            True,
        ),
        (es.Model(["x[i]"], ["(1 - sum(i, x[i]^2))*x[i]"], [1], indices={"i": 300}), True),
        (network()[0], False),
    ],
)
def test_a_long_step_from_far_solves_its_equation(model, is_exact):
    rng, h = np.random.default_rng(0), 0.25
    x0, dw = 30 * rng.normal(size=(9, 300)), rng.normal(size=(1, 9, 300))
    y = es.simulate(model, x0, h, h, 9, increments=dw)["state"].values[-1]
    assert pattern_of(model._drift.loops).is_exact == is_exact
    assert y - h * model.drift_at(y) == pytest.approx(x0 + model.noise_at(x0) * dw[0], abs=1e-8)


def test_paths_do_not_depend_on_threads_shards_or_neighbours():
    model, x0 = network()[0], np.geomspace(0.1, 100, 45)[:, None] * np.ones(300)
    whole = es.simulate(model, x0, 0.1, 2, 45, threads=2)["state"].values
    part = es.simulate(model, x0[13:24], 0.1, 2, 11, first_path=13, threads=1)["state"].values
    assert np.array_equal(whole[:, 13:24], part)


def test_a_variable_that_stays_at_0_does_not_hold_up_the_solver():
    model = es.Model(["v[i]", "z"], ["z - v[i]^3", "-z"], [1, 0], indices={"i": 70})
    assert abs(es.simulate(model, 0, 0.1, 1, 3)["state"].sel(variable="z")).max() < 1e-100


def test_each_site_has_a_noise_of_its_own():
    model = es.Model(["x[i]"], [0], [1], indices={"i": 1100})
    x = es.simulate(model, 0, 1, 1, 4096)["state"].values[-1]
    assert abs(np.cov(x.T) - np.eye(1100)).max() < 6.5 / 64


@pytest.mark.slow
def test_a_sparse_linear_network_matches_its_lyapunov_equation():
    n, h, paths = 1000, 0.5, 256
    links = sparse.random_array((n, n), density=4 / n, rng=3)
    slopes = links - sparse.diags_array(links.sum(axis=1) + np.linspace(0.5, 5, n))
    keys = {"indices": {"i": n, "j": n}, "parameters": {"A": slopes}}
    model = es.Model(["x[i]"], ["sum(j, A[i, j]*x[j])"], [1], **keys)
    x = es.simulate(model, 0, h, 10, paths)["state"].values[-1]
    step = np.linalg.inv(np.eye(n) - h * slopes.toarray())
    covariance = solve_discrete_lyapunov(step, h * step @ step.T)
    white = np.linalg.solve(np.linalg.cholesky(covariance), x.T)
    assert np.mean(white**2) == pytest.approx(1, abs=4 * (2 / white.size) ** 0.5)


@pytest.mark.slow
def test_a_lattice_of_100_000_sites_matches_its_closed_form():
    drift = "u[i-1, j] + u[i+1, j] + u[i, j-1] + u[i, j+1] - 5*u[i, j]"
    keys = {"indices": {"i": 320, "j": 320}, "ends": {"u": "periodic"}}
    u = es.simulate(es.Model(["u[i, j]"], [drift], [1], **keys), 0, 0.5, 3, 2)["state"].values[-1]
    waves = 2 * np.cos(2 * np.pi * np.arange(320) / 320)
    factor = 1 / (1 + 0.5 * (5 - waves - waves[:, None])) ** 2
    variances = 0.5 * sum(factor**k for k in range(1, 7))
    error = (np.mean(variances**2) / variances.size) ** 0.5
    assert np.mean(u**2) == pytest.approx(variances.mean(), abs=4 * error)


@pytest.mark.parametrize(
    ("drift", "scheme", "keys", "cause"),
    [
        ("u[i]^2", "bem", {}, "no root"),
        ("u[i]^2", "euler", {}, "blows up"),
        ("-3", "bem", {"domain": {"u": [0, "inf"]}}, "leaves the domain"),
        ("log(u[i]) - 3", "euler", {}, "leaves the domain"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not unique")
def test_a_path_that_fails_is_named_with_its_cause(drift, scheme, keys, cause):
    model = es.Model(["u[i]"], [drift], [0], indices={"i": 70}, **keys)
    with pytest.raises(es.ErgosdeError, match=rf"Path 0 fails.*u\[\d+\] = .*{cause}"):
        es.simulate(model, 2, 0.25, 5, 3, scheme=scheme)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("milstein", "depend on that site alone"),
        ("baoab", "does not apply"),
        (es.define_scheme("full", step=["next = x + h*f(x) + (g(x) + h)*dW"]), "d × d"),
    ],
)
def test_a_scheme_that_needs_a_full_matrix_is_refused(scheme, message):
    model = es.Model(**RING | {"indices": {"i": 70}, "diffusion": ["cos(u[i+1])"]})
    with pytest.raises(es.ErgosdeError, match=message):
        es.simulate(model, 0, 0.1, 1, 3, scheme=scheme)


def test_the_gradient_of_a_lattice_energy_costs_in_proportion_to_its_sites():
    """All pairs of these 6,400 sites would pass the limit on the terms of a sum."""
    energy = "sum(i, sum(j, k/2*((u[i+1,j] - u[i,j])^2 + (u[i,j+1] - u[i,j])^2) + u[i,j]^4/4))"
    keys = {"indices": {"i": 80, "j": 80}, "ends": {"u": "periodic"}, "definitions": {"E": energy}}
    model = es.Model("u[i,j]", "-diff(E, u[i,j])", 1, {"k": 3}, **keys)
    u = np.random.default_rng(0).normal(size=(80, 80))
    laplacian = sum(np.roll(u, shift, axis) - u for shift in (1, -1) for axis in (0, 1))
    assert model.drift_at(u.ravel()) == pytest.approx((3 * laplacian - u**3).ravel())
