"""What a model may have beyond smooth coefficients of its present state.

A model lists its features, and each method lists those that it handles: see ``Model.require``. So a
new kind of term is declined everywhere until a method lists it. This module loads no SymPy.
"""

from collections.abc import Iterator, Mapping
from enum import Enum
from itertools import pairwise
from typing import Any

from ergosde.tokens import normal_name, tokenize


class Feature(Enum):
    """Each value completes the sentence "The model has …"."""

    DELAYS = "delayed terms"
    REGIMES = "regimes that switch"
    TIME = "coefficients that depend on the time t"
    REFLECTION = "a reflecting boundary"
    ABSORPTION = "an absorbing boundary"
    ANGLES = "a periodic boundary"
    DISCONTINUOUS_DRIFT = "a drift that may jump"
    DISCONTINUOUS_NOISE = "a noise that may jump"
    CORRELATION = "correlated noises"
    EVENTS = "events"
    STABLE_NOISE = "stable noise"
    LARGE = "arrays of variables that are too large to write out"


# Methods build their lists from these groups, so a new feature belongs in none of them.
BOUNDARIES = frozenset({Feature.REFLECTION, Feature.ABSORPTION, Feature.ANGLES})
COEFFICIENTS = frozenset(
    {Feature.DISCONTINUOUS_DRIFT, Feature.DISCONTINUOUS_NOISE, Feature.CORRELATION}
)
"""The features that μ(x) and g(x) express in full."""
PLAIN = COEFFICIENTS | BOUNDARIES
"""The features of a diffusion whose coefficients depend on the present state alone."""
SMOOTH = frozenset({Feature.DISCONTINUOUS_NOISE, Feature.CORRELATION})
"""The features of a plain model that meets no boundary, and whose drift is continuous."""
BEYOND_STATE = frozenset({Feature.DELAYS, Feature.REGIMES, Feature.TIME})
"""What the coefficients may depend on beside the state."""
JUMPS = frozenset({Feature.EVENTS, Feature.STABLE_NOISE})
"""The features under which paths are not continuous."""
SIMULATED = PLAIN | BEYOND_STATE | JUMPS | {Feature.LARGE}

_FORMULA_KEYS = {"definitions", "drift", "diffusion", "observables"}
_SIMPLE_KEYS = _FORMULA_KEYS | {"variables", "parameters", "calculus", "domain"}
_SIMPLE_WORDS = {"+", "-", "*", "/", "^", "**", "(", ")", ",", "pi", "π"}
_SMOOTH_CALLS = {
    "sqrt", "pow", "exp", "expm1", "log", "ln", "log1p", "log10", "log2", "erf",
    "sin", "cos", "tan", "asin", "acos", "atan", "arcsin", "arccos", "arctan",
    "sinh", "cosh", "tanh", "coth", "asinh", "arcsinh",
}  # fmt: skip
_CONTINUOUS_CALLS = _SMOOTH_CALLS | {"abs", "min", "max", "exprel"}


def surely_has_none(keys: Mapping[str, Any]) -> bool:
    """Whether a model's stored keys show, without being parsed, that it has no feature.

    Every key and every token must be on a list here, so the answer for anything new is False.
    """
    has_arrays = any(isinstance(v, list | dict) for v in keys.get("parameters", {}).values())
    if has_arrays or not keys.keys() <= _SIMPLE_KEYS:
        return False
    known = {*_SIMPLE_WORDS, *keys["variables"], *keys.get("parameters", ())}
    known.update(keys.get("definitions", ()))
    # The change to Itô form puts the noise's slope into the drift, and a kink's slope jumps.
    calls = _CONTINUOUS_CALLS if keys.get("calculus", "ito") == "ito" else _SMOOTH_CALLS
    for formula in _texts([keys[key] for key in _FORMULA_KEYS & keys.keys()]):
        for token, following in pairwise(tokenize(formula)):
            allowed = calls if token.kind == "name" and following.text == "(" else known
            if token.kind not in ("number", "raised") and normal_name(token.text) not in allowed:
                return False
    return True


def _texts(item: Any) -> Iterator[str]:
    if isinstance(item, dict | list):
        for entry in item.values() if isinstance(item, dict) else item:
            yield from _texts(entry)
    else:
        yield str(item)
