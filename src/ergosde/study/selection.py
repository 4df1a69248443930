"""Some of a study's schemes or variables, as the data that its figures and tables take."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ergosde.errors import ErgosdeError, listed, quote, suggest
from ergosde.schemes import Scheme, find_scheme

MOST_VARIABLES = {
    "density": 10, "learned": 64, "phases": 3, "regimes": 3, "settling": 1, "sweep": 6, "weak": 3
}  # fmt: skip
"""How many each figure can show. The others are of the whole state."""


def names_among(given: Any, known: Sequence[str], kind: str) -> list[str]:
    """One name or several, checked, and each once."""
    is_several = isinstance(given, list | tuple | np.ndarray)
    names = list(given) if is_several else [given]
    if not names:
        raise ErgosdeError(f"Name at least one {kind}. This study has {listed(known)}.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            hint = suggest(name, known) or f" It has {listed(known)}."
            raise ErgosdeError(f"This study has no {kind} {quote(name)}.{hint}")
    return list(dict.fromkeys(map(str, names)))


def of_variables(data: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The datasets and the summary, as if the model had these variables and observables alone."""
    cut = {"settling": _settling, "rates": _rates, "summary": _summary}
    return {key: cut[key](value, names) if key in cut else value for key, value in data.items()}


def _rates(rates: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    if "quantity" not in rates.coords:
        return rates
    forms = (form.format(name) for name in names for form in ("mean of {}", "variance of {}", "{}"))
    return rates.sel(quantity=[each for each in forms if each in rates["quantity"]])


def _settling(data: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    known = data["variable"].values.tolist()
    index = [known.index(name) for name in names]
    whole_starts = data["x0"].drop_vars("variable").rename(variable="coordinate")
    data = data.isel(variable=index).assign(x0=whole_starts)
    if "exact_pair" in data and index == [1, 0]:
        data["exact_pair"] = data["exact_pair"].dims, data["exact_pair"].values.T
    if "pair_density" not in data:
        return data
    tables = {}
    for (i, j), table in zip(data["pair_variables"].values, data["pair_density"], strict=True):
        tables[i, j], tables[j, i] = table.values, table.values.T
    pairs = list(combinations(range(len(index)), 2))
    found = [tables.get((index[a], index[b]), np.nan * table.values) for a, b in pairs]
    return data.drop_dims("pair").assign(
        pair_variables=(("pair", "side"), np.reshape(pairs, (-1, 2)).astype(int)),
        pair_density=(data["pair_density"].dims, np.reshape(found, (-1, *table.shape))),
    )


def _summary(summary: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    def cut(keys: Mapping[str, Any]) -> dict[str, Any]:
        found = {
            "observables": {k: v for k, v in keys.get("observables", {}).items() if k in names}
        }
        for key in "mean", "mean_se", "covariance", "covariance_se":
            if keys.get(key) is not None:
                table = np.array(keys[key], dtype=object)
                found[key] = table[np.ix_(*[index] * table.ndim)].tolist()
        return {**keys, **found}

    model = summary["settings"]["model"]
    variables = [name for name in names if name in model["variables"]]
    index = np.array([model["variables"].index(name) for name in variables], dtype=int)
    settings = summary["settings"] | {"model": model | {"variables": variables}}
    return cut(summary) | {"settings": settings, "sweep": [*map(cut, summary.get("sweep", []))]}
