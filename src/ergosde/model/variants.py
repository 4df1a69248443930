"""A model's keys as JSON data, and the keys of the models that derive from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.model.parameters import Parameters
from ergosde.model.spec import ModelSpec
from ergosde.tokens import declared, normal_name, without_delays

if TYPE_CHECKING:
    from ergosde.model.sde import Model

Keys = dict[str, Any]
_ALWAYS = ("variables", "parameters", "drift", "diffusion", "calculus", "domain")
"""Any other key is stored only if it is used, so that a model's stored form never changes."""


def _bounds(ends: Any) -> list[float | str]:
    return [str(end) if end in (-math.inf, math.inf) else end for end in ends]


def as_json(spec: ModelSpec) -> Keys:
    data = spec.model_dump(exclude={"study", "format_version"})
    data["domain"] = {name: _bounds(ends) for name, ends in data["domain"].items()}
    data["events"] = {
        k: event.model_dump(exclude_defaults=True) for k, event in spec.events.items()
    }
    return {key: value for key, value in data.items() if key in _ALWAYS or value}


def in_numbers(model: Model, parameters: Parameters) -> Keys:
    """The keys, with a number for every parameter, bound, rate and period."""
    data = model.source()
    arrays = {
        name: values.tolist() if isinstance(values, np.ndarray) else data["parameters"][name]
        for name, values in parameters.arrays.items()
    }
    data["parameters"] = parameters.fixed | arrays
    data["domain"] = {
        name: [end if end in ("-inf", "inf") else parameters.number(end) for end in ends]
        for name, ends in data["domain"].items()
    }
    data |= {"indices": dict(parameters.counts)} if parameters.counts else {}
    if model.regimes:
        switched = {name: list(values) for name, values in parameters.switched.items()}
        data["regimes"] = {"rates": model.regimes.rates.tolist(), "parameters": switched}
    if "period" in data:
        data["period"] = parameters.number(data["period"])
    return data


def study_without(study: Any, *keys: str) -> Keys:
    return {name: value for name, value in dict(study).items() if name not in keys}


def with_parameters(keys: Keys, values: Mapping[str, Any]) -> Keys:
    switched = keys.get("regimes", {}).get("parameters", {})
    for written, value in values.items():
        name = normal_name(written)
        if name not in switched and name not in keys["parameters"]:
            hint = suggest(name, [*keys["parameters"], *switched])
            raise ErgosdeError(f"The model has no parameter {quote(name)}.{hint}")
        (switched if name in switched else keys["parameters"])[name] = value
    return keys


def in_regime(keys: Keys, regime: int) -> Keys:
    chain = keys.pop("regimes", {"rates": [[0]], "parameters": {}})
    if not isinstance(regime, Integral) or not 0 <= regime < len(chain["rates"]):
        raise ErgosdeError(
            f"The regimes count from 0 to {len(chain['rates']) - 1}, so {quote(regime)} is none."
        )
    keys["parameters"] |= {name: values[regime] for name, values in chain["parameters"].items()}
    return keys


def at_time(keys: Keys, t: float) -> Keys:
    """The time becomes a parameter, each delayed value the present one, and the noise normal."""

    def present(item: Any) -> Any:
        if isinstance(item, dict):
            return {name: present(entry) for name, entry in item.items()}
        if isinstance(item, list):
            return [present(entry) for entry in item]
        if not isinstance(item, str):
            return item
        reaction, mark, formula = item.rpartition(";")
        return reaction + mark + without_delays(formula, keys["variables"])

    blocks = "definitions", "drift", "diffusion", "reactions", "events"
    keys |= {key: present(keys[key]) for key in blocks if key in keys}
    keys.pop("period", None)
    keys.pop("noise", None)
    names = ("variables", "parameters", "definitions", "indices")
    if "t" not in [declared(name).name for key in names for name in keys.get(key, ())]:
        keys["parameters"]["t"] = t
    return keys
