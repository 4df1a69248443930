"""Functions in the style of sdeint, traced into formulas."""

import math
import threading
from functools import partial
from math import exp

import numba
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy import zeros
from scipy.special import expit

import ergosde as es

traced = es.Model.from_functions
A = np.array([[-1.0, 0.5, 0.0], [0.25, -2.0, 1 / 3], [0.0, -0.1, -3.0]])
SPARSE = scipy.sparse.csr_array(A)


def unit(y, t):
    return 1.0


def assert_same(model, typed, positive=False):
    rng = np.random.default_rng(1)
    x, t = rng.normal(size=(50, typed.dimension)) * 2, rng.uniform(0, 9, 50)
    x = abs(x) if positive else x
    for name in ("drift_at", "diffusion_at"):
        found, wanted = (getattr(m, name)(x, t=t) for m in (model, typed))
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-12, equal_nan=False)
    assert model.features == typed.features


def lorenz(y, t, sigma=10.0, *, rho=28.0):
    x, v, z = y
    return np.array([sigma * (v - x), x * (rho - z) - v, x * v - 8 / 3 * z])


def duffing(y, t):
    dy = np.zeros(2)
    dy[0] = y[1]
    dy[1] = y[0] - y[0] ** 3 - 0.25 * y[1]
    dy[1] += 0.3 * math.cos(1.2 * t)
    return dy


def heston_noise(y, t):
    root = np.sqrt(np.maximum(y[1], 0.0))
    return np.diag([y[0] * root, 0.3 * root]) @ np.linalg.cholesky(np.array([[1, -0.6], [-0.6, 1]]))


def sir(y, t):
    infections, recoveries = 0.5 * y[0] * y[1], 0.1 * y[1]
    return [0.02 - infections, infections - recoveries]


def sir_noise(y, t):
    stoichiometry = np.array([[-1, 0], [1, -1]])
    return stoichiometry * np.sqrt([0.5 * y[0] * y[1], 0.1 * y[1]])


def opening(v):
    return 0.1 * v / (1 - exp(-v / 10))


def gate(y, t):
    dy = zeros(2)
    dy[:] = -y[0], opening(y[0]) * (1 - y[1]) - 4 * exp(-y[0] / 18) * y[1]
    return dy


MODELS = {
    "lorenz": (
        lorenz,
        lambda y, t: np.diag(0.1 * y),
        ["10*(y1 - y0)", "y0*(28 - y2) - y1", "y0*y1 - 8/3*y2"],
        ["y0/10", "y1/10", "y2/10"],
    ),
    "forced duffing": (
        duffing,
        lambda y, t: np.array([[0.0], [0.4]]),
        ["y1", "y0 - y0^3 - y1/4 + 0.3*cos(1.2*t)"],
        [[0], [0.4]],
    ),
    "heston": (
        lambda y, t: np.array([0.05 * y[0], 2 * (0.04 - y[1])]),
        heston_noise,
        ["y0/20", "2*(0.04 - y1)"],
        [["y0*sqrt(max(y1, 0))", 0], ["-0.18*sqrt(max(y1, 0))", "0.24*sqrt(max(y1, 0))"]],
    ),
    "sir": (
        sir,
        sir_noise,
        ["0.02 - y0*y1/2", "y0*y1/2 - y1/10"],
        [["-sqrt(y0*y1/2)", 0], ["sqrt(y0*y1/2)", "-sqrt(y1/10)"]],
    ),
    "hodgkin-huxley gate": (
        gate,
        unit,
        ["-y0", "(1 - y1)/exprel(-y0/10) - 4*exp(-y0/18)*y1"],
        [1, 1],
    ),
    "lorenz 96": (
        lambda y, t: (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8,
        lambda y, t: 0.5 * np.eye(5),
        [f"(y{(i + 1) % 5} - y{(i - 2) % 5})*y{(i - 1) % 5} - y{i} + 8" for i in range(5)],
        [0.5] * 5,
    ),
    "kuramoto": (
        lambda y, t: np.arange(3) + 2 * np.mean(np.sin(y[None, :] - y[:, None]), axis=1),
        lambda y, t: np.full(3, 0.2),
        [f"{i} + 2/3*(sin(y0 - y{i}) + sin(y1 - y{i}) + sin(y2 - y{i}))" for i in range(3)],
        [0.2] * 3,
    ),
    "dry friction": (lambda v, t: -np.sign(v) - v / 2, unit, ["-sign(y0) - y0/2"], [1]),
    "one variable, two noises": (
        lambda y, t: np.array([-y[0]]),
        lambda y, t: np.array([[1.0, y[0]]]),
        ["-y0"],
        [[1, "y0"]],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_traced_model_equals_the_typed_one(name):
    f, g, drift, diffusion = MODELS[name]
    typed = es.Model([f"y{i}" for i in range(len(drift))], drift, diffusion)
    model = traced(f, g, len(drift))
    assert_same(model, typed, positive=name == "sir")
    assert_same(es.Model(**model.to_dict()), typed, positive=name == "sir")


def in_place(y, t):
    y *= 2
    dy = np.zeros_like(y)
    dy[1:] -= np.diff(y)
    np.add(dy, 1, out=dy)
    return dy


def filled_diagonal(y, t):
    matrix = np.ones((3, 3))
    np.fill_diagonal(matrix, 0)
    matrix[np.eye(3) > 0] = y
    return matrix.T.dot(y)


def counted(y, t):
    counted.calls += 1
    return -y


counted.calls = 0


@numba.njit
def compiled(y, t):
    dy = np.empty(3)
    for i in range(3):
        dy[i] = y[i - 1] - math.tanh(y[i])
    return dy


class Network:
    gain = 1.5

    def __call__(self, y, t):
        dy = np.zeros(3)
        dy += self.gain * expit(A @ y)
        return dy

    def rates(self, y, t):
        return np.array([math.exp(-self.gain * x * x) for x in y])


IDIOMS = [
    in_place,
    filled_diagonal,
    counted,
    compiled,
    Network(),
    Network().rates,
    partial(lorenz, rho=5.0),
    lambda y, t: A.dot(y) + y @ A + np.dot(A, y) + np.einsum("ij,j->i", A, y),
    lambda y, t: SPARSE @ y + np.linalg.solve(A, y) + scipy.linalg.expm(A) @ y,
    lambda y, t: y * np.sum(y**2) + y.sum() + y.mean() + np.prod(y) + sum(y) + np.cumsum(y),
    lambda y, t: y / np.linalg.norm(y) + np.linalg.norm(y, 1) + np.var(y) + y.std(),
    lambda y, t: np.linalg.norm(np.outer(y, y), axis=1) + np.cross(y, [0, 1.0, 2]),
    lambda y, t: np.where(y > 0, np.sqrt(y), -y) + np.where((y > -1) & ~(y >= 1), 1, t),
    lambda y, t: np.where((y < -1) | (y > 1), y, 0) + np.logical_and(y > 0, t < 3),
    lambda y, t: np.clip(y, -1, 2) + y.clip(0, None) + np.clip(y[0], 0, np.inf) + np.max(y),
    lambda y, t: np.minimum(np.array([y[0], 1, y[2]]), 0.5) + np.exp([y[0] / 9, 0, 1]),
    lambda y, t: (y > 0).astype(float) + (y[0] < t).astype(float) + 2 * (y <= 1) + (t > 5),
    lambda y, t: np.asarray(y, dtype=float)[::-1] + np.array(y, float) + np.ones_like(y),
    lambda y, t: np.concatenate([y[1:], [0]]) + np.hstack((1, y[:2])) + np.r_[y[2], y[:2]],
    lambda y, t: np.append(y[:2], t) + np.pad(y, 1)[2:] + np.stack([y, y]).sum(axis=0),
    lambda y, t: np.polyval([1, 0, -2], y) + np.poly1d([2.0, 1])(y) + np.trace(np.diag(y)),
    lambda y, t: scipy.special.erf(y) + scipy.special.expit(y) + scipy.special.xlogy(y, 2),
    lambda y, t: y % 2 + y // 0.7 + np.floor(y) - np.ceil(2 * y) + np.fmod(y, -3),
    lambda y, t: np.heaviside(y, 1) + np.hypot(y, t) + np.arctan2(y, 1 - y) + np.cbrt(y),
    lambda y, t: np.logaddexp(0, y) + np.copysign(2, y) + np.sinc(y) + np.deg2rad(y),
    lambda y, t: np.arctanh(y / 4) + np.arccosh(1 + abs(y)) + np.log10(y * y) + np.exp2(-y),
    lambda y, t: 2**-y - (-y) ** 2 + (y**2) ** 0.25 - 1 / (2 * y) / (y / 3) - (1 - (y - t)),
    lambda y, t: [math.log(abs(y[0]), 2), math.erf(y[1]) * math.pi, math.pow(math.atan(y[2]), 2)],
    lambda y, t: (y / np.tanh(y) - 1) / y**2 + 1e3 * (np.cos(y) - 1 + y**2 / 2),
    lambda y, t: np.interp(y, [-2, 0, 0.5], [1, 0, 3]) + np.interp(t, [0, 5], np.array([1.0, 2])),
    lambda y, t: np.sin(y**3 / 7) + np.float32(0.1) * y,
]


@pytest.mark.parametrize("f", IDIOMS, ids=map(str, range(len(IDIOMS))))
def test_numpy_idioms_keep_their_values(f):
    model = traced(f, unit, 3)
    for y in np.random.default_rng(2).uniform(-3, 3, (20, 3)):
        with np.errstate(invalid="ignore"):
            wanted = f(y.copy(), 2.5)
        np.testing.assert_allclose(model.drift_at(y, t=2.5), wanted, rtol=1e-9, equal_nan=False)


def test_a_square_root_process_has_its_gamma_law():
    model = traced(
        lambda r, t: 2 * (1.5 - r), lambda r, t: math.sqrt(r), 1, domain={"y0": [0, "inf"]}
    )
    x = np.linspace(0.2, 5, 9)
    wanted = 4**6 * x**5 * np.exp(-4 * x) / math.factorial(5)
    np.testing.assert_allclose(es.stationary_law(model).pdf(x), wanted, rtol=1e-5)


def test_the_other_keys_apply():
    model = traced(
        lambda y, t: -y,
        lambda y, t: y / 2,
        2,
        variables=["x", "v"],
        calculus="stratonovich",
        correlation=[[1, 0.5], [0.5, 1]],
        observables={"energy": "x^2 + v^2"},
        name="pair",
    )
    assert (model.name, model.variables, *model.observables) == ("pair", ("x", "v"), "energy")
    np.testing.assert_allclose(model.drift_at([8, 16]), [-7, -14])
    g = model.diffusion_at([2, 2])
    np.testing.assert_allclose(g @ g.T, [[1, 0.5], [0.5, 1]])


def test_only_a_function_that_uses_the_time_depends_on_it():
    assert not traced(lambda y, t: 0 * t - y, unit, 1).depends_on_time
    assert traced(lambda y, t: -y, lambda y, t: np.cos(t), 1).depends_on_time


def test_a_shared_part_is_written_once_under_a_free_name():
    model = traced(lambda y, t: -y * (y @ y), unit, 20, definitions={"s0": "y0"})
    assert len(str(model.source()["drift"])) < 400
    np.testing.assert_allclose(model.drift_at(np.arange(20.0)), -np.arange(20) * 2470)


def test_a_long_loop_is_traced():
    model = traced(lambda x, t: sum(x / k for k in range(1, 1500)), unit, 1)
    harmonic = scipy.special.digamma(1500) + np.euler_gamma
    assert model.drift_at([1.0]) == pytest.approx([harmonic], rel=1e-12)


def test_other_threads_see_the_real_numpy_and_math():
    seen = []

    def f(y, t):
        thread = threading.Thread(target=eval, args=(look, namespace, {"seen": seen}))
        thread.start()
        thread.join()
        return np.zeros(1) - y

    look, namespace = "seen.append((np.zeros(1).dtype.name, math.exp.__name__))", globals()
    traced(f, unit, 1)
    assert set(seen) == {("float64", "exp")}


def branch(y, t):
    if y[0] > 0:
        return -y
    return y


def masked(y, t):
    y[y < 0] = 0
    return y


BUFFER = np.zeros(2)


def buffered(y, t):
    BUFFER[0] = y[1]
    return BUFFER


def iterated(y, t):
    for _ in range(60):
        y = y * (1 - y)
    return y


def whole_numbers(y, t):
    dy = np.array([0, 0])
    dy[0] = y[1]
    return dy


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (branch, r"line \d+ of test_traced.py \(if y\[0\] > 0:\).*np.where"),
        (lambda y, t: [max(y[0], 0), 1], r"max\(y\[0\], 0\).*np.maximum"),
        (lambda y, t: y if t < 1 else -y, "branches on the state or the time"),
        (lambda y, t: [float(y[0]), 1], r"Leave out float\(\)"),
        (masked, r"\(y\[y < 0\] = 0\).*np.where"),
        (buffered, r"BUFFER\[0\] = y\[1\].*return a new array"),
        (whole_numbers, r"dy\[0\] = y\[1\].*plain number"),
        (lambda y, t: scipy.special.gamma(y), "formulas have no gamma"),
        (lambda y, t: [math.gamma(y[0]), 1], "formulas have no gamma"),
        (lambda y, t: y[2], "IndexError.*2 value"),
        (lambda y: y, r"must take \(y, t\)"),
        (lambda y, t: y[:1], r"must return 2 value\(s\), but its shape is \(1,\)"),
        (lambda y, t: None, "must return 2 value"),
        (lambda y, t: 1j * y, "finite real numbers"),
        (lambda y, t: ["y0", "y1"], "finite real numbers"),
        (lambda y, t: np.sqrt(-1 - y**2), "not finite at any"),
        (iterated, "formulas are refused.*limit"),
        ("-y", "must be a function"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_the_remedy(f, message):
    with pytest.raises(es.ErgosdeError, match=message):
        traced(f, unit, 2)


def test_random_numbers_and_memory_are_caught():
    rng, past = np.random.default_rng(0), [0.0]

    def remembers(y, t):
        past.append(len(past))
        return -y + past[-1]

    for f, g in [(remembers, unit), (unit, lambda y, t: 1e-9 * rng.normal())]:
        with pytest.raises(es.ErgosdeError, match="two different values"):
            traced(f, g, 1)


def forgiving(y, t):
    try:
        return -float(y)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    "f",
    [
        forgiving,
        lambda y, t: -y if isinstance(y, float) else -1.001 * y,
        lambda y, t: (y > 1) + (y > 500),  # NumPy adds booleans as "or".
    ],
)
def test_a_function_that_treats_numbers_otherwise_is_caught(f):
    with pytest.raises(es.ErgosdeError, match="differs from f: at y"):
        traced(f, unit, 1)


@pytest.mark.parametrize(
    ("g", "dimension", "keys", "message"),
    [
        (unit, 65, {}, "indices"),
        (unit, 0, {}, "whole number"),
        (unit, 2.0, {}, "whole number"),
        (unit, 2, {"variables": ["x"]}, "1 name"),
        (unit, 1, {"variables": "x("}, "not a name"),
        (lambda y, t: t, 1, {"variables": "t"}, "a t of its own"),
        (unit, 1, {"drift": "-x"}, "Leave out drift"),
        (lambda y, t: np.ones((1, 2)), 2, {}, "matrix of 2 row"),
        (lambda y, t: np.ones(3), 2, {}, "matrix of 2 row"),
    ],
)
def test_wrong_arguments_are_named(g, dimension, keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        traced(lambda y, t: -y, g, dimension, **keys)
