"""Schemes that a seeded generator writes from the language's grammar."""

import random
import warnings

import numpy as np
import pytest

import ergosde as es
from benchmarks.scheme_texts import Writer
from ergosde.schemes import find_scheme

MODEL = es.Model(["x", "y"], ["y - x^3", "-x - y"], [[1, "x/4", 0], [0, 1, "sin(y)"]])


def test_damaged_schemes_are_refused_clearly_or_else_travel_as_their_key():
    source, accepted = random.Random(0), 0
    for _ in range(500):
        writer = Writer(source.randbytes(200))
        keys = writer.keys()
        es.define_scheme("whole", **keys)
        try:
            scheme = es.define_scheme(
                "s", **keys | {"step": writer.damaged("\n".join(keys["step"]))}
            )
        except es.ErgosdeError as error:
            assert str(error).startswith("step")
        else:
            assert find_scheme(scheme.key) == scheme
            accepted += 1
    assert 50 < accepted < 450


@pytest.mark.parametrize("term", ["h/0*f(next)", "h*1e200*1e200*f(next)", "1e200*f(1e200*next)"])
def test_an_implicit_weight_that_is_not_finite_is_refused_with_its_line(term):
    with pytest.raises(es.ErgosdeError, match=r"step\[0\]: cannot read .* a constant in it"):
        es.define_scheme("s", [f"next = x + {term}"])


@pytest.mark.parametrize("seed", range(3))
def test_a_random_scheme_compiles_and_each_path_is_finite_or_marked_as_failed(seed):
    scheme = es.define_scheme("random", **Writer(random.Random(seed).randbytes(100)).keys())
    with warnings.catch_warnings(action="ignore", category=es.ErgosdeWarning):
        run = es.simulate(MODEL, [0.3, 0.2], 0.125, 0.25, 40, scheme=scheme, on_failure="mark")
    assert (np.isfinite(run["state"].values[-1]).all(axis=1) != run["failed"].values).all()
