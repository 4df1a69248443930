"""SymPy expressions, written as formulas and read back."""

import operator
import random

import numpy as np
import pytest
import sympy as sp

import ergosde as es
from ergosde.model.functions import ARGUMENTS, COMPARISONS, FUNCTIONS
from ergosde.model.written import formula_text

x, y = sp.symbols("x y", real=True)
POINTS = [(0.3, 1.7), (-1.25, 0.4), (2.6, -0.9), (-0.7, -2.2)]
UNARY = [
    sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.atan, sp.acot, sp.tanh, sp.sech, sp.csch,
    sp.coth, sp.asinh, sp.acsch, sp.erf, sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.frac, sp.sinc,
    sp.Heaviside, operator.neg, lambda z: sp.exp(-(z**2)), lambda z: sp.log(1 + z**2, 3),
    lambda z: sp.acosh(1 + z**2), lambda z: sp.atanh(sp.sin(z) / 2), lambda z: sp.acoth(2 + z**2),
    lambda z: sp.asec(2 + z**2), lambda z: sp.acsc(-2 - z**2), lambda z: z**-2, lambda z: 2**-z,
    lambda z: (1 + z**2) ** sp.Rational(-2, 3), lambda z: sp.sqrt(1 + z**2),
]  # fmt: skip
BINARY = [
    *[operator.add, operator.sub, operator.mul, operator.truediv] * 5,
    sp.Max, sp.Min, sp.atan2,
    lambda a, b: (1 + a**2) ** sp.sin(b), lambda a, b: sp.Mod(a, 2 + b**2),
    lambda a, b: sp.Piecewise((a, (x > y) & ~(y >= 0)), (b, (x < -1) | (y > 1)), (a - b, True)),
]  # fmt: skip


def read_back(expr, points=POINTS):
    return es.Model(["x", "y"], [formula_text(expr), 0], [0, 0]).drift_at(points)[:, 0]


def by_sympy(expr, points=POINTS):
    return [float(expr.subs({x: a, y: b})) for a, b in points]


def random_expression(rng, depth):
    if depth == 0:
        weight = rng.choice([1, -1, sp.Rational(-2, 7), sp.pi, sp.E, rng.uniform(-2, 2)])
        return weight * rng.choice([x, y]) + rng.uniform(-1, 1)
    if rng.random() < 0.4:
        return rng.choice(UNARY[:17])(random_expression(rng, 0)) + random_expression(rng, depth - 1)
    return rng.choice(BINARY)(random_expression(rng, depth - 1), random_expression(rng, depth - 1))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_expression_reads_back_to_its_values(seed):
    expr = random_expression(random.Random(seed), 3)
    np.testing.assert_allclose(read_back(expr), by_sympy(expr), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("function", UNARY, ids=map(str, range(len(UNARY))))
def test_each_function_keeps_its_brackets(function):
    expr = y - 1 / (3 + function(x - y / 3)) - x * function(-x * y) ** 2
    np.testing.assert_allclose(read_back(expr), by_sympy(expr), rtol=1e-12)


@pytest.mark.parametrize("name", [*FUNCTIONS, *COMPARISONS])
def test_the_parsers_own_expressions_read_back(name):
    arguments = ["x/4", "y", "x*y"][: ARGUMENTS.get(name, [1])[0]]
    text = f"{name}({', '.join(arguments)})" if name in FUNCTIONS else f"x {name} y"
    model = es.Model(["x", "y"], [text, 0], [0, 0])
    points = [*POINTS, (1, 1)]
    for expr in (model.mu[0], model.drift_jacobian[0, 0]):
        named = expr.xreplace(dict(zip(model.symbols, (x, y), strict=True)))
        wanted = model.numeric([expr])(points)[:, 0, 0]
        np.testing.assert_allclose(read_back(named, points), wanted, rtol=1e-13)


@pytest.mark.parametrize(
    "expr",
    [
        sp.Heaviside(x),
        sp.Heaviside(x, 1),
        sp.Heaviside(x, 0),
        sp.sinc(x),
        sp.floor(x) + 10 * sp.ceiling(y),
        sp.KroneckerDelta(x, y),
        sp.Piecewise((1, sp.Eq(x, 0)), (2, sp.Ne(x, y)), (3, True)),
        sp.Piecewise((sp.sqrt(x), x > 0), (y, x <= 0)),
        sp.Max(x, *range(17), evaluate=False),
        sp.Derivative(x**3 * y, x) + sp.Sum(x ** sp.Symbol("k"), ("k", 1, 3)),
        sp.Mul(-1, sp.Mul(-1, x + y, evaluate=False), evaluate=False),
        sp.Pow(sp.Pow(x + 3, 2, evaluate=False), y, evaluate=False) + sp.EulerGamma,
    ],
    ids=str,
)
def test_values_at_ties_and_unevaluated_forms(expr):
    points = [(0, 0), (0, 1), (1, 1), (-2, 3), (40, -1)]
    np.testing.assert_allclose(read_back(expr, points), by_sympy(expr.doit(), points), rtol=1e-14)


@pytest.mark.parametrize("value", [0.1 + 0.2, 1 / 3, -2.5e-300, 1.2345678901234567e250, 1e16])
def test_a_float_keeps_every_digit(value):
    assert float(formula_text(sp.Float(value))) == value
    assert read_back(value * x, [(1, 0)])[0] == value


def test_names_indices_and_calls():
    u, i, t, tau = sp.IndexedBase("u"), sp.Idx("i"), sp.Symbol("t"), sp.Symbol("tau")
    assert formula_text(u[i - 1] * sp.Symbol("lambda")) == "lambda*u[i - 1]"
    assert formula_text(u[i, 2] ** 2) == "u[i, 2]^2"
    assert formula_text(sp.Function("x")(t - tau)) == "x(t - tau)"
    assert formula_text(sp.Function("U")(x).diff(x)) == "diff(U(x), x)"


def test_a_variable_named_pi_does_not_replace_the_constant():
    for expr, value in [(sp.pi * sp.Symbol("pi"), 2 * np.pi), (1 / sp.pi, 1 / np.pi)]:
        model = es.Model("pi", expr, 1)
        assert model.drift_at([2]) == pytest.approx([value], rel=1e-15)


@pytest.mark.parametrize(
    ("expr", "message"),
    [
        (sp.gamma(x), "cannot hold gamma.*The functions are"),
        (sp.erfc(x), r"write 1 - erf\(x\)"),
        (sp.I * x, "cannot hold I"),
        (sp.oo * x, "range of float64"),
        (sp.nan, "range of float64"),
        (sp.Float("1e-400") * x, "range of float64"),
        (sp.Piecewise((x, x > 0)), r"End it with \(value, True\)"),
        (sp.Sum(sp.IndexedBase("u")["j"], ("j", 0, "n")), r"sum\(j, …\)"),
        (sp.Symbol("a+b"), "A name has letters"),
        (sp.Dummy("x"), "Use a Symbol"),
        (sp.ImmutableMatrix([x, y]), "one real number"),
    ],
)
def test_what_has_no_formula_is_refused(expr, message):
    with pytest.raises(es.ErgosdeError, match=message):
        formula_text(expr)


def test_a_model_takes_expressions_where_it_takes_formulas():
    a = sp.Symbol("a")
    potential = a * (x**2 - 1) ** 2
    model = es.Model(
        ["x", "y"],
        [y, -potential.diff(x) - y],
        [[0], [sp.sqrt(2)]],
        parameters={"a": 0.25},
        observables={"energy": potential + y**2 / 2},
    )
    assert es.Model(**model.to_dict()).drift_at([2, 1]).tolist() == [1, -7]
    assert model.numeric([model.observables["energy"]])([3, 2]).item() == 18


def test_indexed_expressions_give_a_ring():
    u, i = sp.IndexedBase("u"), sp.Idx("i")
    drift = {"u[i]": u[i - 1] - 2 * u[i] + u[i + 1]}
    model = es.Model(["u[i]"], drift, {"u[i]": 1}, indices={"i": 4}, ends={"u": "periodic"})
    assert model.drift_at([1, 0, 0, 0]).tolist() == [-2, 1, 0, 1]
