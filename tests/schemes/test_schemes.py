import numpy as np
import pytest

import ergosde as es
from ergosde.schemes import SCHEMES

GEOMETRIC = es.Model(variables="x", drift="-x/2", diffusion="s*x", parameters={"s": 1})
STEPS = 2.0 ** -np.arange(6, 11)
GENERAL = [name for name in SCHEMES if name != "baoab"]
"""Those that take any model."""
ON_PATHS = [name for name in GENERAL if SCHEMES[name].weak_order == 1 and not SCHEMES[name].output]
"""Those whose weak error is larger than the scatter of their paths about the exact ones."""


def final(*arguments, **keys):
    return es.simulate(*arguments, **keys)["state"].values[-1]


def order(errors):
    """The slope from errors (h, batch), and its standard error over the batches."""
    slopes = np.polyfit(np.log(STEPS), np.log(errors), 1)[0]
    return slopes.mean(), slopes.std(ddof=1) / len(slopes) ** 0.5


@pytest.mark.parametrize("scheme", GENERAL)
def test_strong_order_against_geometric_brownian_motion(scheme):
    keys = {"t_end": 1, "paths": 8000, "noise_step": STEPS[-1]}
    w = final(es.Model(variables="x", drift=0, diffusion=1), 0, STEPS[-1], **keys)
    errors = [abs(final(GEOMETRIC, 1, h, scheme=scheme, **keys) - np.exp(w - 1)) for h in STEPS]
    slope, error = order(np.reshape(errors, (len(STEPS), 8, -1)).mean(axis=2))
    # One noise commutes with itself, so weak2 needs no Lévy area here.
    assert (
        abs(slope - (1 if scheme == "weak2" else SCHEMES[scheme].strong_order))
        < 4 * error + STEPS[0]
    )


@pytest.mark.parametrize("scheme", ON_PATHS)
def test_weak_order_against_the_exact_second_moment(scheme):
    """With Ornstein–Uhlenbeck's exact solution on the same noise as a control variate."""
    model, fine = es.Model(variables="x", drift="-x", diffusion=0.25), STEPS[-1]
    dw = np.random.default_rng(0).normal(0, fine**0.5, (1024, 800, 1))
    weights = np.exp(np.arange(-1023.5, 0) * fine)
    exact = 2 * np.exp(-1) + 0.25 * np.tensordot(weights, dw, 1)
    keys = {"scheme": scheme, "theta": 0.8 if scheme == "theta" else None}
    errors = []
    for h in STEPS:
        increments = dw.reshape(round(1 / h), -1, 800, 1).sum(axis=1)
        errors.append(final(model, 2, h, 1, 800, increments=increments, **keys) ** 2 - exact**2)
    slope, error = order(abs(np.reshape(errors, (len(STEPS), 8, -1)).mean(axis=2)))
    assert abs(slope - SCHEMES[scheme].weak_order) < 4 * error + STEPS[0]


@pytest.mark.parametrize("theta", [0, 0.5, 0.8, 1])
def test_theta_method_has_the_exact_invariant_variance(theta):
    model, h = es.Model(variables="x", drift="-2*x", diffusion=3), 0.25
    x = final(model, 0, h, 10, 200_000, scheme="theta", theta=theta)
    assert x.var() == pytest.approx(9 / (4 + (2 * theta - 1) * 4 * h), rel=4 * (2 / len(x)) ** 0.5)


def test_tamed_and_truncated_steps_follow_their_formulas():
    model = es.Model(variables=["x", "y"], drift=["-x^3", "-y^3"], diffusion=["y", 1])
    x, dw, h = np.array([3.0, -4.0]), np.array([[[0.3, -9.0]]]), 0.1
    tamed = x - h * x**3 / (1 + h * np.linalg.norm(x**3)) + [x[1], 1] * dw[0]
    assert final(model, x, h, h, 1, increments=dw, scheme="tamed") == pytest.approx(tamed)
    inner = x * 2 / 5
    y = inner - h * inner**3 + [inner[1], 1] * dw[0]
    ours = final(model, x, h, h, 1, increments=dw, scheme="truncated", radius=2)
    assert ours == pytest.approx(2 * y / np.linalg.norm(y))


def test_the_truncation_radius_solves_its_equation():
    model = es.Model(variables="x", drift="-4*x^3", diffusion=1)
    radius = es.simulate(model, 0, 0.01, 0, 1, scheme="truncated").attrs["radius"]
    assert 4 * radius**3 / (1 + radius) == pytest.approx(2 / 0.1, rel=1e-5)


def test_milstein_has_order_one_with_two_commuting_noises():
    model = es.Model(variables="x", drift=0, diffusion=[["x", "x/2"]])
    dw = np.random.default_rng(0).normal(0, STEPS[-1] ** 0.5, (1024, 1600, 2))
    exact = np.exp(dw.sum(axis=0) @ [1, 0.5] - 1.25 / 2)
    errors = []
    for h in STEPS:
        increments = dw.reshape(round(1 / h), -1, 1600, 2).sum(axis=1)
        x = final(model, 1, h, 1, 1600, increments=increments, scheme="milstein")
        errors.append(abs(x[:, 0] - exact))
    slope, error = order(np.reshape(errors, (len(STEPS), 8, -1)).mean(axis=2))
    assert abs(slope - 1) < 4 * error + STEPS[0]


def test_milstein_refuses_a_diagonal_matrix_that_does_not_commute(example2):
    with pytest.raises(es.ErgosdeError, match="commut"):
        es.simulate(example2, [5, 5], 0.1, 1, 1, scheme="milstein")


def test_euler_blows_up_where_bem_does_not(example1):
    keys = {"x0": 15, "h": 0.01, "t_end": 1, "paths": 1000, "on_failure": "mark"}
    assert es.simulate(example1, scheme="euler", **keys)["failed"].mean() > 0.5
    assert not es.simulate(example1, **keys)["failed"].any()


@pytest.mark.parametrize("scheme", ON_PATHS)
def test_weak_order_under_multiplicative_noise(scheme):
    """E X² of geometric Brownian motion, less that of the exact solution on the same noise."""
    model = GEOMETRIC.with_parameters(s=0.25)
    keys = {"t_end": 1, "paths": 80_000, "noise_step": 4 * STEPS[-1]}
    w = final(es.Model(variables="x", drift=0, diffusion=1), 0, 4 * STEPS[-1], **keys)
    exact = np.exp(w / 4 - 1 / 2 - 1 / 32) / 2
    keys |= {"scheme": scheme, "theta": 0.8 if scheme == "theta" else None}
    errors = [final(model, 0.5, 4 * h, **keys) ** 2 - exact**2 for h in STEPS]
    slope, error = order(abs(np.reshape(errors, (len(STEPS), 8, -1)).mean(axis=2)))
    assert abs(slope - SCHEMES[scheme].weak_order) < 4 * error + 4 * STEPS[0] < 0.5
