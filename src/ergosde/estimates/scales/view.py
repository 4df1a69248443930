"""What is judged of a state, where some of it may settle and the rest may not."""

from functools import lru_cache

import numpy as np

from ergosde.arrays import Array
from ergosde.model.evaluate import Field
from ergosde.model.sde import Model


@lru_cache(maxsize=32)
def _observables(model: Model) -> tuple[list[str], Field | None]:
    """Those that are functions of the present state."""
    own = {*model.symbols}
    found = {k: v for k, v in model.observables.items() if model.bind(v).free_symbols <= own}
    return list(found), model.numeric(list(found.values())) if found else None


def column_names(model: Model) -> list[str]:
    """The names of the columns of ``columns``. An observable's has a prefix, so none is shared."""
    return [*model.variables, *(f"observable {name}" for name in _observables(model)[0])]


def columns(model: Model, states: Array) -> Array:
    """States (..., d), each followed by its observables."""
    field = _observables(model)[1]
    return states if field is None else np.concatenate([states, field(states)[..., 0]], axis=-1)
