"""A model lists its features, and a method declines any that it does not list."""

import subprocess
import sys
from enum import Enum

import pytest

import ergosde as es
from ergosde.laws.stationary import is_solvable
from ergosde.model.features import Feature, surely_has_none
from ergosde.model.functions import ARGUMENTS, FUNCTIONS
from ergosde.model.spec import ModelSpec
from ergosde.model.survey import survey_of

UNIT = {"domain": {"x": [0, 1]}}
EXAMPLES = {
    Feature.DELAYS: {"drift": "-x(t - 1)"},
    Feature.REGIMES: {"regimes": {"rates": [[-1, 1], [1, -1]]}},
    Feature.TIME: {"drift": "f - x", "definitions": {"f": "sin(t)"}},
    Feature.REFLECTION: UNIT | {"boundary": {"x": "reflect"}},
    Feature.ABSORPTION: UNIT | {"boundary": {"x": "absorb"}},
    Feature.ANGLES: UNIT | {"boundary": {"x": "periodic"}},
    Feature.DISCONTINUOUS_DRIFT: {"diffusion": "1 + abs(x)", "calculus": "stratonovich"},
    Feature.DISCONTINUOUS_NOISE: {"diffusion": "1 + (x ≥ 0)"},
    Feature.CORRELATION: {"diffusion": [[1, 1]], "correlation": [[1, 0.5], [0.5, 1]]},
    Feature.EVENTS: {"events": {"reset": {"rate": 1, "set": {"x": 0}}}},
    Feature.STABLE_NOISE: {"noise": "stable(1.5)"},
    Feature.LARGE: {"indices": {"i": 65}, "variables": "x[i]", "drift": "-x[i]", "ends": {"x": 0}},
}


def model_with(**keys):
    return es.Model(**{"variables": "x", "drift": "-x", "diffusion": 1} | keys)


@pytest.mark.parametrize("feature", Feature)
def test_each_feature_is_found_and_needs_parsing(feature):
    model = model_with(**EXAMPLES[feature])
    assert model.features == {feature} and not surely_has_none(model.to_dict())


def test_every_key_of_a_model_is_featureless_or_has_an_example():
    featureless = {"format_version", "variables", "parameters", "period", "observables", "study"}
    featureless.add("reactions")  # They only add to the drift and the noise.
    assert set(ModelSpec.model_fields) == featureless.union(*EXAMPLES.values())


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_no_function_hides_a_feature_from_the_unparsed_keys(calculus):
    for name in FUNCTIONS:
        call = f"{name}({', '.join(['x', '2', '3'][: ARGUMENTS.get(name, [1])[0]])})"
        model = model_with(drift=call, diffusion=call, calculus=calculus)
        assert not (surely_has_none(model.to_dict()) and model.features), name


def test_an_unknown_key_or_token_needs_parsing():
    keys = model_with(drift="a*sin(2*π*x) - x³ − t", parameters={"a": 1, "t": 2}).to_dict()
    assert surely_has_none(keys)
    for change in {"memory": [1]}, {"drift": ["x[1]"]}, {"drift": ["levy(x)"]}, {"drift": ["u"]}:
        assert not surely_has_none(keys | change)


@pytest.mark.parametrize(
    "method",
    [
        es.stationary_law,
        es.relaxation_rate,
        es.learn_law,
        es.check_assumptions,
        survey_of,
        lambda model: es.expectation(model, "x"),
        lambda model: es.simulate(model, 0, 0.1, 1, 8),
    ],
)
def test_an_unknown_feature_is_declined(method, monkeypatch):
    new = Enum("Feature", {"MEMORY": "a memory"}).MEMORY
    monkeypatch.setattr(es.Model, "features", property(lambda model: frozenset({new})))
    model = model_with(drift="-x - sign(x)/7.125")  # Parsed, and in no other test's cache.
    assert not (model.is_plain or is_solvable(model))
    with pytest.raises(es.ErgosdeError, match="does not apply to model, which has a memory"):
        method(model)


@pytest.mark.slow
def test_a_model_without_features_simulates_without_sympy_on_a_warm_cache():
    keys = model_with(drift="a - x^3 - tanh(x)", parameters={"a": 1}).to_dict()
    code = f"""
import sys, numpy as np
from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run
integrate(Run({keys}, "bem", 0.1, 4, 0), np.zeros((8, 1)), 0, np.array([4]))
print("sympy" in sys.modules)
"""
    outputs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert outputs[-1] == "False\n"


def test_paths_slide_on_a_jump_that_only_the_change_to_ito_form_brings():
    model = model_with(diffusion="1 + exp(-abs(x))", calculus="stratonovich")
    assert not es.simulate(model, 0.3, 0.1, 5, 200, on_failure="mark")["failed"].any()
