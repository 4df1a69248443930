"""Schemes that are written as text: their steps against plain NumPy, and their mistakes."""

import pickle

import numpy as np
import pytest
from scipy.optimize import fsolve

import ergosde as es

H, STEPS, PATHS = 0.125, 6, 5
MODEL = es.Model(
    ["u", "v"], ["cos(t) - u - u^3 + v", "-2*v - sin(u)"], [["1 + v^2/9", "t/4"], [0, "cos(u)/2"]]
)
START = np.array([1.5, -0.5])
NOISE = np.random.default_rng(0).normal(0, H**0.5, (STEPS + 1, PATHS, 4))


def f(x, t):
    return np.array([np.cos(t) - x[0] - x[0] ** 3 + x[1], -2 * x[1] - np.sin(x[0])])


def g(x, t):
    return np.array([[1 + x[1] ** 2 / 9, t / 4], [0, np.cos(x[0]) / 2]])


def root(equation, x):
    return fsolve(lambda y: y - equation(y), x, xtol=1e-13, full_output=True)[0]


def heun(x, t, w, z):
    y = x + H * f(x, t) + g(x, t) @ w
    return x + H * (f(x, t) + f(y, t + H)) / 2 + g(x, t) @ w


def two_solves(x, t, w, z):
    y = root(lambda y: x + H / 3 * f(y, t + H / 3) + g(x, t) @ z / 9, x)
    return root(lambda n: x + H * (3 * f(y, t) + f(n - x + y, t + H)) / 4 + g(x, t) @ w, x)


def midpoint(x, t, w, z):
    return root(lambda y: x + H * f((x + y) / 2, t + H / 2) + g(x, t) @ w, x)


def clipped(x, t, w, z):
    size = np.linalg.norm(g(x, t))
    return x + np.tanh(H * f(x, t)) + g(x, t) @ np.clip(w, -1, 0.5) / (1 + H * size**1.3)


def by_rows(x, t, w, z):
    rows = g(x, t) / (1 + H * abs(f(x, t)))[:, None]
    return x - -H * np.where(x > 0, f(x, t), f(x, t + H)) + rows @ w + H * (w**2 - H)


CASES = {
    heun: ["n = g(x)*dW", "y = x + h*f(x) + n", "next = x + h*(f(x) + f(y, t + h))/2 + n"],
    two_solves: [
        "y = x + h/3*f(y, t + h/3) + g(x)*dZ/9",
        "next = x + h*(3*f(y) + f(next - x + y, t + h))/4 + g(x)*dW",
    ],
    midpoint: ["next = x + h*f((x + next)/2, t + 0.5*h) + g(x)*dW"],
    clipped: ["next = x + tanh(h*f(x)) + g(x)*min(max(dW, -1), 1/2)/(1 + h*norm(g(x))^1.3)"],
    by_rows: [
        "rows = g(x)/(1 + h*abs(f(x)))",
        "next = x - -h*where(x > 0, f(x), f(x, t + h)) + rows*dW + h*(dW² - h)",
    ],
}


def simulated(scheme, increments, model=MODEL, x0=START):
    keys = {"scheme": scheme, "increments": increments, "save_every": 1}
    return es.simulate(model, x0, H, H * STEPS, PATHS, **keys)["state"].values


def stepped(step, x0=START):
    states = [np.tile(x0, (PATHS, 1))]
    for k in range(STEPS):
        pairs = zip(states[-1], NOISE[k], strict=True)
        states.append(np.array([step(x, k * H, row[:2], row[2:]) for x, row in pairs]))
    return np.array(states)


@pytest.mark.filterwarnings("ignore:The scheme two_solves is not consistent")
@pytest.mark.parametrize("step", CASES, ids=lambda step: step.__name__)
def test_a_scheme_takes_the_steps_that_its_text_says(step):
    scheme = es.define_scheme(step.__name__, CASES[step])
    given = NOISE[:STEPS, :, : 4 if step is two_solves else 2]
    assert simulated(scheme, given) == pytest.approx(stepped(step), abs=1e-9)


def test_an_output_takes_the_next_increment_and_may_be_solved():
    a, b = (2**0.5 - 1) / 2, (4 * 2**0.5 - 1) ** 0.5 / 2

    def step(x, t, w, z):
        return root(lambda y: x + H * f(y + a * g(x, t) @ w, t + H) + g(x, t) @ w, x)

    def sample(x, t, w):
        return root(lambda y: x + H / 2**0.5 * f(y, t) + b * g(x, t) @ w, x)

    expected = [
        [sample(x, k * H, w[:2]) for x, w in zip(states, NOISE[k], strict=True)]
        for k, states in enumerate(stepped(step))
    ]
    assert simulated("postprocessed", NOISE[..., :2]) == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("scheme", ["leimkuhler_matthews", "postprocessed", "weak2"])
def test_paths_depend_on_no_split_of_the_work(scheme):
    keys = {"x0": START, "h": H, "seed": 3, "scheme": scheme, "save_every": 1}
    whole = es.simulate(MODEL, t_end=101 * H, paths=70, **keys)["state"].values
    part = es.simulate(MODEL, t_end=37 * H, paths=9, first_path=40, **keys)["state"].values
    assert np.array_equal(whole[:38, 40:49], part)


def test_each_of_several_solves_is_rescued():
    """From 400, Newton's method on sinh gains only 1 in each iteration."""
    lines = ["y = x + h/2*f(y)", "z = y + 300 + h/2*f(z)", "next = z + g(z)*dW"]
    with pytest.warns(es.ErgosdeWarning, match="not consistent"):
        paths = es.simulate(
            es.Model("x", "-sinh(x)", 0), 400, 1, 1, 1, scheme=es.define_scheme("two", lines)
        )
    y = fsolve(lambda y: y + np.sinh(y) / 2 - 400, 7)
    assert paths["state"].values[-1, 0] == pytest.approx(
        fsolve(lambda z: z + np.sinh(z) / 2 - y - 300, 7)
    )


BEM = es.define_scheme("own_bem", ["next = x + h*f(next, t + h) + g(x)*dW"])
SWITCHING = {"rates": [[0, 3], [2, 0]], "parameters": {"a": [1, 4]}}
UNIT = {"x": [0, 1]}


@pytest.mark.parametrize(
    "model",
    [
        es.Model("x", "-x^3", 1, domain=UNIT, boundary={"x": ["reflect", "absorb"]}),
        es.Model("x", "-x^3 - x(t - 0.5)", 1),
        es.Model("x", "-a*x^3", "a", regimes=SWITCHING),
        es.Model("x", "-sign(x)", 0.1),
    ],
    ids=["walls", "delay", "regimes", "jump"],
)
def test_bem_as_text_has_the_paths_of_bem(model):
    own, bem = (es.simulate(model, 0.4, 1 / 64, 2, 200, scheme=each) for each in (BEM, "bem"))
    assert np.allclose(own["state"], bem["state"], 0, 1e-10, equal_nan=True)
    assert own.attrs["scheme"] == "own_bem" and "h*f(next" in own.attrs["scheme_definition"]


def test_a_stage_within_the_step_interpolates_a_delay():
    """For dx = −x(t − 1) dt from a past of 1, the midpoint rule is exact up to t = 2."""
    scheme = es.define_scheme("mid", ["next = x + h*f(x, t + h/2) + g(x)*dW"])
    paths = es.simulate(es.Model("x", "-x(t - 1)", 0), 1, 0.25, 2, 1, scheme=scheme)
    assert paths["state"].values[-1, 0, 0] == pytest.approx(-0.5, abs=1e-14)


def test_an_edited_scheme_runs_its_new_text(tmp_path):
    file, model = tmp_path / "my scheme.yaml", es.Model("x", "-x", 0)
    for weight, end in ("0", 0.5), ("1/2", 0.6):
        line = "next = x + (1 - w)*h*f(x) + w*h*f(next, t + h) + g(x)*dW"
        file.write_text(f"parameters: {{w: {weight}}}\nstep: [{line}]")
        paths = es.simulate(model, 1, 0.5, 0.5, 1, scheme=file)
        assert paths["state"].values[-1, 0, 0] == pytest.approx(end)
    scheme = es.load_scheme(str(file))
    assert scheme.name == "my_scheme" and scheme.theta == 0.5
    assert pickle.loads(pickle.dumps(scheme)) == es.define_scheme(**scheme.to_dict()) == scheme


@pytest.mark.parametrize(
    ("lines", "noise", "defect"),
    [
        (["next = x + h*f(x)/2 + g(x)*dW"], "1", "the drift"),
        (["next = x + h*f(x) + h*g(x)*dW"], "1", "the noise"),
        (["next = x + h*f(x) + g(x + g(x)*dW/2)*dW"], "1", None),
        (["next = x + h*f(x) + g(x + g(x)*dW/2)*dW"], "1 + x/2", "the drift"),
        (["next = x + (h*f(x) + g(x)*dW)/(1 + h^0.25*norm(x))"], "1 + x/2", None),
        (["next = x + h*f(x) + g(x)*(dW + dZ)/sqrt(2)"], "1", None),
    ],
)
def test_an_inconsistent_scheme_gets_a_warning(lines, noise, defect, recwarn):
    model, scheme = es.Model("x", "1 - x - x^3", noise), es.define_scheme("mine", lines)
    es.simulate(model, 0, 0.01, 0.1, 4, scheme=scheme)
    said = [str(each.message) for each in recwarn]
    assert [f"an error in {defect}." in text for text in said] == [True] * bool(defect)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("y = __import__('os')", "not defined"),
        ("y = x + h f(x)", "needs its *"),
        ("y = x + dt*f(x)", "The step is h"),
        ("y = x + dW*g(x)", "g(x)*dW, in that order"),
        ("y = x + h*f(y) + g(y)*dW", "only inside one f"),
        ("y = x + x*f(y)", "with a scalar c"),
        ("y = f(x, t + 2*h)", "from 0 to 1"),
        ("y = f(h)", "takes a vector"),
        ("h = 2", "has a meaning already"),
        ("next = x", "the last line"),
        ("x + h*f(x)", "must start with a name"),
        ("y = 9^9^9*x", "too large"),
        ("y = " + "(" * 99 + "x" + ")" * 99, "nested"),
        ("y = x" + "+x" * 99, "in a row"),
    ],
)
def test_a_mistake_is_named_by_its_line(line, words, tmp_path):
    (file := tmp_path / "mine.yaml").write_text(f"step:\n  - a = h\n  - {line}\n  - next = x\n")
    with pytest.raises(es.ErgosdeError, match=r"mine.yaml, line 3: step\[1\]") as error:
        es.load_scheme(file)
    assert words in str(error.value)


def test_what_a_scheme_cannot_be():
    with pytest.raises(es.ErgosdeError, match="belongs to a bundled"):
        es.define_scheme("BEM", ["next = x"])
    with pytest.raises(es.ErgosdeError, match="names a folder"):
        es.define_scheme("../up", ["next = x"])
    bare = es.define_scheme("bare", ["next = x + h*f(x) + dW"])
    with pytest.raises(es.ErgosdeError, match="needs a noise for each variable"):
        es.simulate(es.Model(["x", "v"], ["v", "-x"], [[0], [1]]), [0, 0], 1, 1, 1, scheme=bare)
