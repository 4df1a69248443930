import math
import random

import numpy as np
import pytest
from scipy import special

import ergosde as es


def drift(formula, x, **parameters):
    model = es.Model(variables="x", drift=formula, diffusion=1, parameters=parameters)
    return model.frozen().drift_at([x])[0]


@pytest.mark.parametrize("formula", ["x - x^3", "x - x**3", "x − x³", "x – x·x×x", "-x^3+x"])
def test_spellings_of_one_formula(formula):
    assert drift(formula, 2.0) == -6


@pytest.mark.parametrize(
    ("formula", "value"),
    [("-x^2", -9), ("2^x^2", 512), ("x^-1", 1 / 3), ("x⁻²", 1 / 9), ("12/x/2", 2), ("1-x-1", -3)],
)
def test_precedence(formula, value):
    assert drift(formula, 3.0) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "E", "I", "S", "N", "σ", "pi", "x0"])
def test_any_word_is_a_parameter(name):
    assert drift(f"{name}*x", 2.0, **{name: 7}) == 14


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("2x", r"2\*x"),
        ("alpha x", r"alpha\*x"),
        ("alphax", r"alpha\*x"),
        ("alpha(x+1)", r"alpha\*\("),
        ("alpah*x", "Did you mean 'alpha'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("x(t + 1)", "future"),
        ("|x|", "abs"),
        ("0,5*x", "decimal point"),
        ("x.__class__", "unexpected '.'"),
        ("__import__('os')", "not a function"),
        ("(x", "closing bracket"),
        ("x +", "ends too early"),
        ("x/(alpha - 9)", "divides by zero"),
        ("sqrt(-alpha)", "not real"),
        ("1e999*x", "range of float64"),
        ("9^9^9^9", "over 1024"),
        ("alpha^alpha^alpha^alpha", "over 1024"),
        ("((x+1)^1000)^1000", "over 1024"),
        ("exp(1e9*log(2*x))", "over 1024"),
        ("exp(exp(exp(9)))", "range of float64"),
        ("(" * 1000 + "x" + ")" * 1000, "40 levels"),
        ("(" * 10_000 + "x" + ")" * 10_000, "limit is 10,000"),
        ("-" * 5000 + "x", "40 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(formula, message):
    with pytest.raises(es.ErgosdeError, match=rf"drift\[0\].*{message}"):
        drift(formula, 1.0, alpha=9)


def test_roots_of_high_order_are_quick_and_right():
    assert drift("(12*x)^p + 12^0.712345678901", 2.0, p=0.812345678901) == pytest.approx(
        24**0.812345678901 + 12**0.712345678901, rel=1e-14
    )


UNARY = {name: getattr(math, name) for name in ["sin", "cos", "tanh", "atan"]} | {"abs": abs}


def random_formula(rng, depth):
    """A formula's text, and a plain function that computes it."""
    if depth == 0:
        number = round(rng.uniform(0.1, 3), 2)
        return rng.choice(
            [("x", lambda x: x), ("a", lambda x: 1.3), (str(number), lambda x: number)]
        )
    (u, f), (v, g) = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    name = rng.choice(list(UNARY))
    return rng.choice(
        [
            (f"({u} + {v})", lambda x: f(x) + g(x)),
            (f"({u} - {v})", lambda x: f(x) - g(x)),
            (f"({u} * {v})", lambda x: f(x) * g(x)),
            (f"({u} / (1 + {v}^2))", lambda x: f(x) / (1 + g(x) ** 2)),
            (f"max({u}, {v})", lambda x: max(f(x), g(x))),
            (f"((1 + abs({u}))^0.7)", lambda x: (1 + abs(f(x))) ** 0.7),
            (f"log(2 + sin({u}))", lambda x: math.log(2 + math.sin(f(x)))),
            (f"exp(-{u}^2)", lambda x: math.exp(-(f(x) ** 2))),
            (f"{name}({u})", lambda x: UNARY[name](f(x))),
        ]
    )


@pytest.mark.parametrize("seed", range(25))
def test_random_formulas_agree_with_plain_evaluation(seed):
    rng = random.Random(seed)
    text, function = random_formula(rng, 4)
    model = es.Model(variables="x", drift=text, diffusion=0, parameters={"a": 1.3})
    x = np.array([rng.uniform(-2, 2) for _ in range(8)])
    expected = np.array([function(value) for value in x])
    slopes = [(function(value + 1e-6) - function(value - 1e-6)) / 2e-6 for value in x]
    assert model.drift_at(x[:, None])[:, 0] == pytest.approx(expected, abs=1e-11)
    assert model.drift_jacobian_at(x[:, None]).ravel() == pytest.approx(slopes, abs=1e-5)
    compiled = es.simulate(model, x, h=1, t_end=1, paths=8, scheme="euler")
    assert compiled["state"].values[-1, :, 0] == pytest.approx(x + expected, abs=1e-11)


@pytest.mark.slow
def test_fuzzed_text_is_either_a_model_or_a_clear_error():
    rng = random.Random(0)
    pieces = [*"xxxa0129()+-*/^,.e ²⁻½'[_", "**", "sqrt(", "log(", "max(", "abs(", "exp(", "1e308"]
    pieces += [
        "<",
        ">=",
        "==",
        "where(",
        "mod(",
        "atan2(",
        "exprel(",
        "asin(",
        "x(t-",
        "t",
        "coth(",
    ]
    accepted = 0
    for _ in range(4000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 8)))
        try:
            drift(text + ")" * (text.count("(") - text.count(")")), 0.7, a=2)
        except es.ErgosdeError as error:
            assert "drift" in str(error)
        else:
            accepted += 1
    assert accepted > 100


NEW_FUNCTIONS = {
    "log10(x) + log2(x)": lambda x: np.log10(x) + np.log2(x),
    "log1p(x/1e9) + expm1(-x/1e12)": lambda x: np.log1p(x / 1e9) + np.expm1(-x / 1e12),
    "exprel(4*x - 2) + asinh(9*x - 3)": lambda x: special.exprel(4 * x - 2) + np.arcsinh(9 * x - 3),
    "asin(x) - 2*acos(-x)": lambda x: np.arcsin(x) - 2 * np.arccos(-x),
    "atan2(x - 0.5, 0.3 - x)": lambda x: np.arctan2(x - 0.5, 0.3 - x),
    "coth(x) + erf(9*x - 4)": lambda x: 1 / np.tanh(x) + special.erf(9 * x - 4),
    "mod(-7*x, 0.3) + pow(x, 1.3)": lambda x: np.mod(-7 * x, 0.3) + x**1.3,
    "heaviside(x - 0.5) + (x <= 0.2)": lambda x: 1.0 * (x > 0.5) + (x <= 0.2),
    "where(x > 0.5, sqrt(x - 0.5), -x)": lambda x: np.where(x > 0.5, abs(x - 0.5) ** 0.5, -x),
    "abs(exp(sqrt(x)))": lambda x: np.exp(x**0.5),
}


@pytest.mark.parametrize("formula", NEW_FUNCTIONS)
def test_functions_agree_with_scipy_in_python_and_in_the_kernel(formula):
    model = es.Model(["x", "y"], [0, formula], [0, 0])
    x = np.column_stack([np.random.default_rng(0).uniform(0, 1, 200), np.zeros(200)])
    expected = pytest.approx(NEW_FUNCTIONS[formula](x[:, 0]), rel=1e-12, abs=0)
    assert model.drift_at(x)[:, 1] == expected
    assert es.simulate(model, x, 1, 1, 200, scheme="euler")["state"].values[-1, :, 1] == expected


def test_a_removable_singularity_keeps_its_digits():
    x = np.array([0, 1e-300, -1e-17, 1e-9, -1e-5, 0.3])
    model = es.Model(["x", "y"], [0, "x/(exp(x) - 1)"], [0, 0])
    start, expected = np.column_stack([x, 0 * x]), pytest.approx(1 / special.exprel(x), rel=1e-15)
    assert model.drift_at(start)[:, 1] == expected
    assert es.simulate(model, start, 1, 1, 6)["state"].values[-1, :, 1] == expected


@pytest.mark.parametrize(("name", "other"), [("atanh", "tanh'"), ("cot", "cos'"), ("erfc", "erf'")])
def test_a_suggestion_never_changes_the_mathematics(name, other):
    with pytest.raises(es.ErgosdeError) as caught:
        drift(f"{name}(x)", 0.5)
    assert f"Did you mean '{other}" not in str(caught.value)


@pytest.mark.parametrize(
    "formula", ["coth(log2(abs(exprel(0))))", "log(0^x)", "atan(tan(asin(exprel(0))))"]
)
def test_hidden_divisions_by_zero_are_refused(formula):
    with pytest.raises(es.ErgosdeError, match="zero"):
        es.Model("x", formula, 1)


@pytest.mark.slow
def test_comparisons_that_would_double_at_each_level_are_refused():
    with pytest.raises(es.ErgosdeError, match="nested too deeply"):
        es.Model("x", "(x != " * 12 + "1" + ")" * 12, 1)


def test_a_deep_nest_of_hyperbolic_functions_around_a_logarithm():
    model, known = es.Model("x", "tanh(sinh(" * 12 + "log(x)" + "))" * 12, 0), np.log(2)
    for _ in range(12):
        known = np.tanh(np.sinh(known))
    stepped = es.simulate(model, 2, 1, 1, 1, scheme="euler")["state"].values[-1].item()
    assert [model.drift_at([2.0]).item(), stepped - 2] == pytest.approx([known] * 2)
