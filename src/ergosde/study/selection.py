"""Some of a study's schemes or variables, as the data that its figures and tables take."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ergosde.errors import ErgosdeError, listed, quote, suggest
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.schemes import Scheme, find_scheme

_MOST_VARIABLES = {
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


def variables_for(figure: str, given: Any, model: Model) -> list[str]:
    """The names, checked to be ones that the figure can show."""
    if not (most := _MOST_VARIABLES.get(figure)):
        raise ErgosdeError(
            f"The figure {figure!r} is of all variables together. Variables can be chosen in "
            f"{listed(_MOST_VARIABLES)}."
        )
    observables = model.observables if figure in ("weak", "sweep") else ()
    names = names_among(given, [*shown_of(model).variables, *observables], "variable")
    if len(names) > most:
        raise ErgosdeError(f"The figure {figure!r} shows up to {most}, so name fewer variables.")
    return names


def of_schemes(rates: xr.Dataset, given: Any, settings: Mapping[str, Any]) -> xr.Dataset:
    """The rates of the given schemes, in that order, and of the reference."""
    known = rates["scheme"].values[:-1].tolist()

    def name_of(each: Any) -> Any:
        is_file = isinstance(each, str) and each not in known and each.endswith((".yaml", ".yml"))
        if not (is_file or isinstance(each, Scheme | os.PathLike)):
            return each
        scheme = find_scheme(each)
        ran = settings.get("scheme_definitions", {}).get(scheme.name)
        if ran and ran != scheme.to_dict():
            raise ErgosdeError(
                f"This study ran another version of the scheme {scheme.name!r}. Run it again, or "
                "give the name alone for the version that it ran."
            )
        return scheme.name

    several = given if isinstance(given, list | tuple | np.ndarray) else [given]
    names = names_among([*map(name_of, several)], known, "scheme")
    if "scheme_refusal" in rates and (
        reason := rates["scheme_refusal"].sel(scheme=names[0]).item()
    ):
        rates = rates.assign_attrs(law_refusal=reason)
    return rates.sel(scheme=[*names, "reference"])


def of_exponents(rates: xr.Dataset, given: Any) -> xr.Dataset:
    known = rates["r"].values.tolist() if "r" in rates.coords else [1.0]
    wanted = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not wanted or not all(isinstance(r, Real) and r in known for r in wanted):
        raise ErgosdeError(f"r must be among this study's exponents, {known}, not {quote(given)}.")
    return rates.sel(r=list(dict.fromkeys(wanted))) if "r" in rates.coords else rates


def of_variables(data: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The datasets and the summary, as if the model had these variables and observables alone."""
    cut: dict[str, Any] = {"settling": _settling, "rates": _rates, "summary": _summary}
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
        found["peaks"] = {k: v for k, v in keys.get("peaks", {}).items() if k in names}
        for key in "mean", "mean_se", "covariance", "covariance_se":
            if keys.get(key) is not None:
                table = np.array(keys[key], dtype=object)
                found[key] = table[np.ix_(*[index] * table.ndim)].tolist()
        return {**keys, **found}

    known = summary.get("variables") or summary["settings"]["model"]["variables"]
    variables = [name for name in names if name in known]
    index = np.array(list(map(known.index, variables)), dtype=int)
    return cut(summary) | {"variables": variables, "sweep": [*map(cut, summary.get("sweep", []))]}
