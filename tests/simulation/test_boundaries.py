"""Walls, circles and square roots in the kernel."""

import numpy as np
import pytest
from scipy import stats

import ergosde as es
from ergosde.model.roots import natural_bounds


def boxed(drift, kind, box=(0, 1), noise=1):
    return es.Model("x", drift, noise, domain={"x": box}, boundary={"x": kind})


def final(*arguments, **keys):
    return es.simulate(*arguments, **keys)["state"].values[-1]


@pytest.mark.parametrize(
    ("kind", "box", "expected"),
    [
        ("reflect", (0, 1), [0.3, 0.8, 0.6, 0.7]),
        ("reflect", (0, "inf"), [0.3, 1.2, 3.4, 0.7]),
        ("periodic", (0, 1), [0.7, 0.2, 0.4, 0.7]),
    ],
)
def test_a_step_is_mirrored_or_wrapped(kind, box, expected):
    dw = np.reshape([-0.8, 0.7, 2.9, 0.2], (1, 4, 1))
    assert final(boxed(0, kind, box), 0.5, 1, 1, 4, increments=dw)[:, 0] == pytest.approx(expected)


def test_brownian_motion_is_absorbed_at_its_exact_rate_with_any_step():
    found = es.simulate(boxed(0, "absorb", (0, "inf")), 1, 0.5, 2, 100_000)
    share = 2 * stats.norm.cdf(-1 / 2**0.5)
    assert abs(found["failed"].mean() - share) < 4 * (share * (1 - share) / 100_000) ** 0.5
    assert set(np.unique(found["failure_cause"])) == {0, 4}


@pytest.mark.parametrize(
    ("noise", "bounds"),
    [
        (["sqrt(x)", "sqrt(y*(1 - y)/9)"], [(0, np.inf), (0, 1)]),
        (["sqrt(3*x*y)", "sqrt(y - 2)"], [(0, np.inf), (2, np.inf)]),
        (["sqrt(x*(1 - x/100) + x/2)", "sqrt(1 + y^2)"], [(0, 150), (-np.inf, np.inf)]),
        (["sqrt(x*(x - 1))", "(-y)^0.7"], [(1, np.inf), (-np.inf, 0)]),
    ],
)
def test_square_roots_imply_their_walls(noise, bounds):
    found = natural_bounds(es.Model(["x", "y"], [0, 0], noise))
    assert np.array(found) == pytest.approx(np.array(bounds))


@pytest.mark.parametrize("domain", [{}, {"r": [0, "inf"]}])
def test_cir_far_outside_fellers_condition_keeps_its_paths_and_its_mean(domain):
    model = es.Model("r", "0.1*(0.1 - r)", "0.5*sqrt(r)", domain=domain)
    with pytest.raises(es.ErgosdeError, match="scheme='confined'"):
        es.simulate(model, 0.1, 0.05, 10, 100)
    r = final(model, 0.1, 0.05, 80, 40_000, scheme="confined")
    assert r.min() == 0 and abs(r.mean() - 0.1) < 4 * r.std() / 200


def test_wright_fisher_has_its_beta_law():
    model = es.Model("p", "0.6*(1 - p) - 0.9*p", "sqrt(p*(1 - p))")
    p = final(model, 0.5, 0.002, 6, 10_000, scheme="confined")[:, 0]
    assert stats.kstest(p, stats.beta(1.2, 1.8).cdf).pvalue > 1e-3


def test_full_truncation_agrees_with_a_plain_reference():
    model, h = es.Model("x", "1 - 2*x - sqrt(x)", "2*sqrt(x)"), 0.1
    dw = np.random.default_rng(0).normal(0, h**0.5, (50, 40, 1))
    z, expected = np.full((40, 1), 0.3), []
    for step in dw:
        c = z + 2 * z.clip(0) ** 0.5 * step + h
        root = (np.sqrt(h**2 + 4 * (1 + 2 * h) * c.clip(0)) - h) / (2 + 4 * h)
        z = np.where(c > 0, root**2, c)
        expected.append(z.clip(0))
    ours = es.simulate(model, 0.3, h, 5, 40, increments=dw, save_every=1, scheme="confined")
    assert ours["state"].values[1:] == pytest.approx(np.array(expected), abs=1e-8)
