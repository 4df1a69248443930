import ctypes

import numpy as np
import pytest
from llvmlite import ir
from scipy import stats

import ergosde as es
from ergosde.simulation.kernel import elementary, native, noise
from ergosde.simulation.kernel.lanes import Function

BROWNIAN = es.Model(variables=["x", "y"], drift=[0, 0], diffusion=[1, 1])


def on_lanes(function, *rows):
    """Compile function, and apply it to arrays of reals."""
    data = np.array(rows, dtype=float)
    count, module = data.shape[1], ir.Module()
    code = Function(module, "test", 1, 1)
    with code.repeat(count) as i:
        arguments = [code.load(code.arguments[0], i + k * count) for k in range(len(rows))]
        for k, result in enumerate(function(*arguments)):
            code.store(code.arguments[0], i + k * count, result)
    code.finish()
    library = native.Library(native.compile_ir(str(module)))
    ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(library.address("test"))(data.ctypes.data)
    return data


def test_philox_gives_the_known_answers_of_random123():
    vectors = [
        "00000000 " * 6 + "6627e8d5 e169c58d bc57ac4c 9b00dbd8",
        "ffffffff " * 6 + "408f276d 41c83b0e a20bc7c6 6d5451fd",
        "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
    ]
    words = np.array([[int(word, 16) for word in line.split()] for line in vectors], np.uint64).T

    def generate(*inputs):
        inputs = [value.bits() for value in inputs]
        return [word.bits() for word in noise.philox(inputs[:4], inputs[4:])]

    output = on_lanes(generate, *words[:6].view(float)).view(np.uint64)
    assert np.array_equal(output[:4] & 0xFFFFFFFF, words[6:])


def test_box_muller_is_exact_at_the_ends_of_its_range():
    words = np.array([[0, 2**64 - 1, 2**51 + 2**19]] * 2, np.uint64)

    def transform(first, second):
        return noise.box_muller(first.bits(), second.bits(), first.like(1))

    first, second = on_lanes(transform, *words.view(float))
    uniform = np.array([2.0**-53, 1 - 2.0**-53, 0.5 + 2.0**-33 + 2.0**-53])
    assert np.hypot(first, second) == pytest.approx(np.sqrt(-2 * np.log(uniform)), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "name",
    ["exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "expm1", "log1p", "asinh"],
)
def test_elementary_functions_agree_with_numpy(name):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000) * 10 ** rng.uniform(-12, 12, 60_000)
    special = [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 709.7, -745, 711, np.pi, np.pi / 2]
    x = np.concatenate([x, rng.uniform(-9, 9, 60_000), special])
    (ours,) = on_lanes(lambda value: [getattr(elementary, name)(value)], x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, getattr(np, name)(x), rtol=1.2e-15, atol=1e-323)


def test_powers_agree_with_numpy():
    x, p = np.meshgrid([-2.5, -1, 0, 1e-9, 0.3, 1, 7, 1e9, np.nan], [-3, -0.4, 0, 1 / 3, 2, 3, 4.7])
    ours = on_lanes(lambda a, b: [elementary.power(a, b)], x.ravel(), p.ravel())[0]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, (x**p).ravel(), rtol=3e-14)


@pytest.fixture(scope="module")
def normals():
    return np.diff(es.simulate(BROWNIAN, [0, 0], 1, 100, 50_000, save_every=1)["state"], axis=0)


def test_normals_fill_every_bin_as_they_should_tails_included(normals):
    edges = np.array([-np.inf, *np.linspace(-4.5, 4.5, 37), np.inf])
    counts = np.histogram(normals, edges)[0]
    assert stats.chisquare(counts, normals.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    for cut in 3, 4, 5:
        beyond = int(np.sum(abs(normals) > cut))
        assert stats.binomtest(beyond, normals.size, 2 * stats.norm.sf(cut)).pvalue > 1e-3


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["steps", "paths", "noises"])
def test_neighbouring_normals_are_uncorrelated_and_so_are_their_squares(normals, axis):
    for values in normals, (normals**2 - 1) / 2**0.5:
        values = np.moveaxis(values, axis, 0)
        products = values[1:] * values[:-1]
        assert abs(products.mean()) < 4 / products.size**0.5


@pytest.mark.parametrize("keys", [{}, {"noise_step": 0.01}, {"scheme": "postprocessed"}])
def test_a_few_paths_are_those_of_a_whole_group(keys):
    """They take narrower vectors, and their noise is made along the steps."""
    model = es.Model(["x", "y"], ["sin(y) - x^3", "x - y"], ["1 + x/4", 1])

    def paths(first, count):
        found = es.simulate(model, [3, 0], 0.07, 14.07, count, 5, first_path=first, **keys)
        return found["state"].values[-1]

    whole = paths(0, 64)
    for count in 1, 2, 4, 5, 8, 9, 12, 13, 16, 17, 33:
        assert np.array_equal(paths(7, count), whole[7 : 7 + count]), count


def test_one_column_is_one_shared_noise():
    shared = es.Model(variables=["x", "y"], drift=[0, 0], diffusion=[[1], [1]])
    x, y = es.simulate(shared, [0, 0], 0.1, 1, 50)["state"].values[-1].T
    assert np.array_equal(x, y) and x.std() > 0.5


def test_seeds_and_distant_paths_share_nothing():
    keys = [{"seed": seed} for seed in (1, 2, 2**32 + 1, 2**63, 2**63 + 1)]
    keys.append({"seed": 1, "first_path": 2**32})
    ends = np.array([es.simulate(BROWNIAN, [0, 0], 1, 1, 500, **k)["state"][-1] for k in keys])
    assert len(np.unique(ends)) == ends.size


@pytest.mark.parametrize("h", [0.02, 0.03, 0.35, 1.05])
def test_runs_with_one_noise_step_follow_the_same_brownian_paths(h):
    keys = {"t_end": 2.1, "paths": 40, "noise_step": 0.01, "save_every": 1}
    fine, coarse = (es.simulate(BROWNIAN, [0, 0], step, **keys)["state"] for step in (0.01, h))
    assert np.abs(fine.sel(time=coarse["time"]).values - coarse.values).max() < 1e-13


@pytest.mark.parametrize("noise_step", [None, 0.25 / 3])
def test_paths_are_bit_identical_however_the_work_is_split(example1, noise_step, monkeypatch):
    def run(first, count, threads, **keys):
        keys |= {"first_path": first, "threads": threads, "noise_step": noise_step}
        return es.simulate(example1, 1e9, 0.25, 50, count, **keys)["state"].values

    whole = run(0, 333, 1, save_every=1)
    parts = [run(first, count, 2, save_every=1) for first, count in [(0, 1), (1, 100), (101, 232)]]
    assert np.array_equal(np.concatenate(parts, axis=1), whole)
    monkeypatch.setattr("ergosde.simulation.engine._CALL_SECONDS", 0)
    assert np.array_equal(run(0, 333, 2, save_every=7), whole[::7])
