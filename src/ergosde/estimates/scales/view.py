"""What is judged of a state, where some of it may settle and the rest may not."""

from functools import lru_cache

import numpy as np

from ergosde.arrays import Array
from ergosde.model.arrays import Block
from ergosde.model.evaluate import Field
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of


@lru_cache(maxsize=32)
def _observables(model: Model) -> tuple[list[str], Field | None]:
    """Those that are functions of the present state."""
    own = {*model.symbols, *model.arrays.parameters}
    found = {k: v for k, v in model.observables.items() if model.bind(v).free_symbols <= own}
    return list(found), model.numeric(list(found.values())) if found else None


def _large_arrays(model: Model) -> list[Block]:
    return [block for block in model.arrays.variables.values() if model.is_large and block.shape]


def column_names(model: Model) -> list[str]:
    """The names of the columns of ``columns``. An observable's has a prefix, so none is shared."""
    over_sites = [
        f"{kind} of {b.name}" for b in _large_arrays(model) for kind in ("mean", "spread")
    ]
    observables = [f"observable {name}" for name in _observables(model)[0]]
    return [*shown_of(model).variables, *over_sites, *observables]


def judged_columns(model: Model) -> list[int]:
    """Those that must settle. A large model's sites are too many to test, so all others count."""
    return list(range(len(column_names(model)) if model.is_large else model.dimension))


def columns(model: Model, states: Array) -> Array:
    """The shown variables of states (..., d), any statistics over sites, and the observables.

    Those statistics vary little, so a few paths show whether they have settled.
    """
    parts, field = [shown_of(model).of(states)], _observables(model)[1]
    for block in _large_arrays(model):
        x, period = states[..., block.sites], model.periods[block.first]
        x = np.exp(2j * np.pi / period * x) if period else x
        parts.append(np.stack([x.mean(axis=-1).real, x.std(axis=-1)], axis=-1))
    parts += [field(states)[..., 0]] if field else []
    return np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
