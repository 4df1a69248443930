"""The work that a step is counted as."""

import pytest

import ergosde as es
from ergosde.schemes import SCHEMES
from ergosde.simulation.run import Run


def work(model, scheme="bem", **keys):
    return Run(model.to_dict(), scheme, 0.1, 1, 0, **keys).step_work


def coupled(n, neighbours):
    pulls = [" + ".join(f"x{(i + k) % n}" for k in neighbours) for i in range(n)]
    drift = [f"{pull} - x{i}^3" for i, pull in enumerate(pulls)]
    return es.Model([f"x{i}" for i in range(n)], drift, [1] * n)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "weak2"])
def test_a_cubic_is_the_unit(scheme):
    model = es.Model("x", "1 + a*x + a*x^2 - 2*a*x^3", "a*(1 + x^2/2)", {"a": 2})
    assert (work(model, scheme), work(model, scheme, ratio=16)) == (1, 8.5)


def test_a_simple_model_costs_its_variables_and_noises():
    assert work(es.Model(["x", "y"], ["1 - x", "x - y^3"], ["1.5*sqrt(x)", 1])) == 2


def test_newtons_method_is_counted_only_where_a_step_is_implicit():
    model = es.Model("x", "1/x^13 - 1/x^7 - x^1.3", 1)
    assert work(model) == work(model, "theta") > 2 * work(model, "theta", theta=0)
    assert work(model, "theta", theta=0) == work(model, "euler")


def test_a_dense_solve_costs_more_than_a_sparse_one():
    assert work(coupled(24, range(1, 24))) > 5 * work(coupled(24, [-1, 1]))


def test_a_function_of_the_parameters_alone_is_free():
    assert work(es.Model("x", "-x^3*a^1.3/sqrt(a + 1)", 1, {"a": 2})) == 1
