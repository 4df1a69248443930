"""Events and stable noise in the kernels, against a plain reference and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import ergosde as es
from ergosde.model import parsed
from ergosde.simulation import run

SEED, H, STEPS, PATHS = 7, 0.125, 48, 12
INCREMENTS = np.random.default_rng(0).normal(0, H**0.5, (STEPS, PATHS, 1))


def uniform(stream, slot, count, path, event=0):
    """The first number of Philox4x32-10, for an event with one site."""
    key = (SEED + (event << 32) * 0x9E3779B97F4A7C15) % 2**64
    (a, b, c, d), low = (count, stream << 20 | slot << 24, path, 0), 2**32 - 1
    for i in range(10):
        left, right = a * 0xD2511F53, c * 0xCD9E8D57
        keys = (key + i * 0x9E3779B9) & low, ((key >> 32) + i * 0xBB67AE85) & low
        a, b, c, d = right >> 32 ^ b ^ keys[0], right & low, left >> 32 ^ d ^ keys[1], left & low
    return ((a << 32 | b) % 2**52 + 0.5) / 2**52


def bem(x, dw):
    b = x + 0.5 * dw
    return brentq(lambda y: y - H * (1 - y**3) - b, -50, 50, xtol=1e-15)


def by_clock(path):
    x, count = 0.0, 0
    clock = -math.log(uniform(4, 0, 0, path))
    for dw in INCREMENTS[:, path, 0]:
        x, time = bem(x, dw), H
        while clock <= time * (rate := 6 + x**2):
            time -= clock / rate
            x += 0.3 * math.log(uniform(4, 1, count, path))
            count += 1
            clock = -math.log(uniform(4, 0, count, path))
        clock -= time * rate
        yield x


def by_threshold(path):
    x, count = 0.0, 0
    for step, dw in enumerate(INCREMENTS[:, path, 0]):
        y = bem(x, dw)
        if y > 0.8 or uniform(5, 0, step, path) < math.exp(-8 * (0.8 - x) * (0.8 - y) / H):
            y, count = y - 2 + uniform(4, 1, count, path), count + 1
        yield (x := y)


def by_sampling(path):
    x = 0.0
    for step, dw in enumerate(INCREMENTS[:, path, 0]):
        if step % 3 == 0:
            x = step * H / 4 - x * uniform(4, 1, step // 3, path)
        yield (x := bem(x, dw))


EVENTS = {
    by_clock: {"rate": "6 + x^2", "draw": {"z": "exponential(0.3)"}, "set": {"x": "x - z"}},
    by_threshold: {"when": "x > 0.8", "draw": {"z": "uniform(-2, -1)"}, "set": {"x": "x + z"}},
    by_sampling: {"every": "3/8", "draw": {"z": "uniform(0, 1)"}, "set": {"x": "t/4 - x*z"}},
}


@pytest.mark.parametrize("reference", EVENTS)
def test_paths_agree_with_a_plain_reference(reference):
    model = es.Model("x", "1 - x^3", 0.5, events={"one": EVENTS[reference]})
    found = es.simulate(model, 0, H, STEPS * H, PATHS, SEED, increments=INCREMENTS, save_every=1)
    expected = np.transpose([list(reference(path)) for path in range(PATHS)])
    assert found["state"].values[1:, :, 0] == pytest.approx(expected, abs=1e-9)


def final(model, x0, h, t_end, paths, **keys):
    return es.simulate(model, x0, h, t_end, paths, **keys)["state"].values[-1]


def test_steps_share_their_jumps_and_each_draw_has_its_law():
    laws = {
        "normal(1, 2)": stats.norm(1, 2),
        "exponential(3)": stats.expon(scale=3),
        "uniform(-1, 4)": stats.uniform(-1, 5),
        "lognormal(1, 1/2)": stats.lognorm(0.5, scale=math.e),
    }
    draws = dict(zip("pqrs", laws, strict=True))
    jump = {
        "rate": 20,
        "draw": draws,
        "set": dict(zip("abcd", draws, strict=True)) | {"n": "n + 1"},
    }
    model = es.Model([*"abcdn"], [0] * 5, [0] * 5, events={"jump": jump})
    coarse, fine = (final(model, [0] * 5, h, 1, 4000) for h in (0.5, 1 / 64))
    assert np.array_equal(coarse, fine)
    assert (
        min(stats.kstest(x, law.cdf).pvalue for x, law in zip(fine.T, laws.values(), strict=False))
        > 1e-3
    )
    assert abs(np.corrcoef(fine.T) - np.eye(5)).max() < 0.07
    assert fine[:, 4].mean() == pytest.approx(20, abs=0.3)


ALL_AT_ONCE = {
    "variables": ["x", "y"],
    "drift": ["k*(1 - x) + tanh(y(t - 0.25))", "-sinh(y)"],
    "diffusion": [1, 1],
    "domain": {"x": [-1, "inf"]},
    "boundary": {"x": "reflect"},
    "regimes": {"rates": [[-1, 1], [1, -1]], "parameters": {"k": [1, 3]}},
    "events": {
        "far": {"rate": "k/4 + x^2", "set": {"y": 60}},
        "reset": {"when": "x > 1", "set": {"x": "-1.5 + tanh(x(t - 0.5))"}},
        "look": {"every": 0.5, "set": {"y": "-y"}},
    },
}


@pytest.mark.slow
def test_paths_do_not_depend_on_neighbours_that_need_the_safeguarded_solver():
    model = es.Model(**ALL_AT_ONCE)
    whole = final(model, [0, 0], 0.125, 8, 70, threads=2)
    alone = [final(model, [0, 0], 0.125, 8, 1, first_path=k)[0] for k in range(0, 70, 9)]
    assert np.array_equal(whole[::9], alone) and whole[:, 0].min() >= -1


@pytest.mark.parametrize("scheme", ["euler", "tamed", "postprocessed", "weak2", "own"])
def test_every_scheme_takes_events(scheme):
    if scheme == "own":
        scheme = es.define_scheme("own", step=["next = max(x + h*f(x) + g(x)*dW, -9)"])
    model = es.Model("x", "-x", 1, events={"reset": {"rate": 2, "set": {"x": 3}}})
    x = final(model, 0, 1 / 128, 4, 20_000, scheme=scheme)
    assert x.mean() == pytest.approx(2, abs=0.04)


@pytest.mark.slow
def test_a_threshold_has_weak_order_1():
    """Brownian motion with drift 1 takes a mean time of 1 from 0 to 1."""
    spike = {"when": "v > 1", "set": {"v": 0, "n": "n + 1"}}
    model, biases = es.Model(["v", "n"], [1, 0], [1, 0], events={"spike": spike}), []
    for h in 1 / 8, 1 / 32:
        n = es.simulate(model, [0, 0], h, 120, 40_000, save_at=[20, 120])["state"].values[..., 1]
        biases.append(np.mean(n[1] - n[0]) / 100 - 1)
    assert 3.3 < biases[0] / biases[1] < 4.7


def test_a_start_beyond_a_threshold_fires_and_a_jump_can_set_one_off():
    spike = {"when": "v > 1", "set": {"v": 0, "n": "n + 1"}}
    kick = {"rate": 1, "set": {"v": "v + 2", "kicks": "kicks + 1"}}
    model = es.Model(["v", "n", "kicks"], [0] * 3, [0] * 3, events={"kick": kick, "spike": spike})
    v, n, kicks = final(model, [5, 0, 0], 0.5, 5, 100).T
    assert not v.any() and np.array_equal(n, kicks + 1) and kicks.max() > 8


@pytest.mark.slow
def test_events_with_indices_give_the_same_paths_written_out_and_in_loops(monkeypatch):
    spike = {"when": "v[i] > 1", "set": {"v[i]": 0, "v[j]": "v[j] + W[j, i]", "z": "z + 0.1"}}
    kick = {"rate": "1 + z", "draw": {"a": "normal(0, 0.3)"}, "set": {"v[j]": "v[j] + a"}}
    look = {"every": 0.5, "set": {"v[0]": "mean(i, v[i])"}}
    keys = {"indices": {"i": 3, "j": 3}, "events": {"spike": spike, "kick[j]": kick, "look": look}}
    found, weights = [], {"W": np.arange(9).reshape(3, 3) / 30}
    for loops in False, True:
        monkeypatch.setattr(
            parsed, "needs_loops", lambda spec, _, k=loops: k and bool(spec.indices)
        )
        run._parsed.cache_clear()
        model = es.Model(["v[i]", "z"], ["1 - v[i] + z", "-z"], [0.5, 0], weights, **keys)
        found.append(final(model, 0, 1 / 16, 5, 20))
    run._parsed.cache_clear()
    assert np.allclose(*found, 0, 1e-10) and found[0][:, 3].min() > 0


@pytest.mark.slow
def test_a_spike_reaches_the_sites_that_the_matrix_names():
    spike = {"when": "v[i] > 1", "set": {"v[i]": 0, "v[j]": "v[j] + W[j, i]"}}
    keys = {"indices": {"i": 70, "j": 70}, "parameters": {"W": np.diag([2] * 3 + [0.5] * 66, -1)}}
    model = es.Model(["v[i]"], [0], [0], events={"spike": spike}, **keys)
    assert final(model, 2 * np.eye(70)[0], 1, 1, 1)[0].tolist() == (np.eye(70)[4] / 2).tolist()


@pytest.mark.parametrize("sites", [1, 70])
@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"a": {"rate": "1 - t", "set": {"x[i]": 0}}}, "rate of an event is negative"),
        ({"a": {"rate": 1e12, "set": {"x[i]": 0}}}, "without end"),
        ({"a": {"when": "x[i] > 0.5", "set": {"x[i]": "1/(x[i] - x[i]*(t > 0))"}}}, "blows up"),
        (
            {
                "a": {"when": "x[i] > y[i]", "set": {"y[i]": "x[i] + 1"}},
                "b": {"when": "y[i] > x[i]", "set": {"x[i]": "y[i] + 1"}},
            },
            "without end",
        ),
    ],
)
def test_a_fault_of_an_event_is_named(sites, events, message):
    model = es.Model(["x[i]", "y[i]"], [1, 0], [0, 0], indices={"i": sites}, events=events)
    with pytest.raises(es.ErgosdeError, match=message):
        es.simulate(model, 0, 0.25, 2, 2)


def test_a_jump_past_an_absorbing_wall_ends_the_path():
    wall = {"domain": {"x": [0, "inf"]}, "boundary": {"x": "absorb"}}
    model = es.Model("x", 0, 0, events={"ruin": {"rate": 1, "set": {"x": -1}}}, **wall)
    causes = es.simulate(model, 1, 0.25, 1, 10_000)["failure_cause"]
    assert set(causes.values) == {0, 4}
    assert (causes == 0).mean() == pytest.approx(math.exp(-1), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.6, 1, 1.5, 2])
def test_stable_noise_has_its_characteristic_function(alpha):
    model = es.Model(["x", "y"], [0, 0], [1, 1], noise=f"stable({alpha})")
    coarse = final(model, [0, 0], 0.5, 2, 50_000, noise_step=0.125)
    assert coarse == pytest.approx(final(model, [0, 0], 0.125, 2, 50_000), rel=1e-6, abs=1e-6)
    for k in [0.3, 0], [0, 1], [0.5, -0.5]:
        expected = math.exp(-2 * np.sum(np.abs(k) ** alpha))
        assert np.exp(1j * coarse @ k).mean() == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"events": {"a": {"set": {"x": 0}}}}, "exactly one of rate, when and every"),
        ({"events": {"a": {"rate": 1, "every": 1, "set": {"x": 0}}}}, "exactly one"),
        ({"events": {"a": {"rate": 1}}}, "set.*required"),
        ({"events": {"a": {"rate": -1, "set": {"x": 0}}}}, "cannot be negative"),
        ({"events": {"a": {"every": 0, "set": {"x": 0}}}}, "greater than 0"),
        ({"events": {"a": {"every": 0.3, "set": {"x": 0}}}}, "interval 0.3 is not a whole number"),
        ({"events": {"a": {"when": "x", "set": {"x": 0}}}}, "expected a comparison"),
        ({"events": {"a": {"rate": 1, "set": {"k": 0}}}}, "only variables can be set"),
        ({"events": {"a": {"rate": 1, "set": {"y": 0}}}}, "'y' is neither"),
        ({"events": {"a": {"rate": 1, "draw": {"z": "gamma(1)"}, "set": {}}}}, "expected normal"),
        ({"events": {"a": {"rate": 1, "draw": {"z": "uniform(1, 0)"}, "set": {}}}}, "negative"),
        ({"events": {"a": {"rate": 1, "draw": {"k": "normal(0, 1)"}, "set": {}}}}, "Rename"),
        ({"noise": "stable(2.5)"}, "at most 2"),
        ({"noise": "levy"}, r"expected stable\(α\)"),
        ({"noise": "stable(1)", "calculus": "stratonovich"}, "Itô"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.simulate(es.Model("x", "-k*x", 1, {"k": 1}, **keys), 0, 0.25, 1, 2)


@pytest.mark.parametrize(
    "method", [es.stationary_law, es.relaxation_rate, es.learn_law, es.check_assumptions]
)
@pytest.mark.parametrize("keys", [{"events": {"a": EVENTS[by_clock]}}, {"noise": "stable(1.5)"}])
def test_a_method_of_diffusions_declines(method, keys):
    with pytest.raises(es.ErgosdeError, match=r"events|stable noise"):
        method(es.Model("x", "-x", 1, **keys))
