"""The variables that a study reports: all, or in a large model a few that stand for the rest."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.model.indexed import Entry, Index, Total
from ergosde.model.sde import Model

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Shown:
    places: NDArray[np.int64]
    """In the state."""
    variables: list[str]
    periods: Array
    bounds: list[tuple[float, float]]
    sites: list[sp.Expr]
    """Each as it stands in a formula."""
    pooled: list[sp.Expr]
    """The same with free indices, if all the sites of its array have one law."""

    def __len__(self) -> int:
        return len(self.places)

    def of(self, states: Array) -> Array:
        return states if states.shape[-1] == len(self) else states[..., self.places]


@lru_cache(maxsize=32)
def shown_of(model: Model) -> Shown:
    """Of a large array: one site if all are alike, and else the first, the middle and the last."""
    rows = [] if model.is_large else [(i, x, x) for i, x in enumerate(model.symbols)]
    for x, block in model.arrays.variables.items() if model.is_large else ():
        is_alike = _events_are_alike(model) and all(
            _is_homogeneous(model, index) for index in block.indices
        )
        ends = [[(n - 1) * k // 2 for n in block.shape] for k in range(1 if is_alike else 3)]
        for site in dict.fromkeys(map(tuple, ends)):
            place = block.first + int(np.ravel_multi_index(site, block.shape) if site else 0)
            own = Entry(x, *site) if site else x
            rows.append((place, own, Entry(x, *block.indices) if is_alike and site else own))
    places, sites, pooled = map(list, zip(*rows, strict=True))
    names, bounds = [model.variables[i] for i in places], [model.bounds[i] for i in places]
    return Shown(np.array(places), names, model.periods[places], bounds, sites, pooled)


def stand_ins(model: Model) -> dict[str, str]:
    """By variable, the shown one that has its law, if any has."""
    shown = shown_of(model)
    found = {name: name for name in shown.variables}
    for name, site, pooled in zip(shown.variables, shown.sites, shown.pooled, strict=True):
        if site != pooled:
            found |= dict.fromkeys(model.variables[model.arrays[site.args[0]].sites], name)
    return found


def are_equal(a: Array, b: Array) -> bool:
    """Whether two results at the probe points agree to rounding, and any of them is finite."""
    kept = np.isfinite(a + b).all(axis=1)
    sizes = np.maximum(abs(a[kept]).max(axis=1, keepdims=True), 1e-300)
    return bool(kept.any() and np.all(abs(a - b)[kept] <= _ROUNDING * sizes))


def probe_terms(model: Model) -> tuple[Array, dict[str, np.ndarray]]:
    """``Model.probe_terms``, of which half have no negative value, so that roots are real."""
    terms = model.probe_terms
    x = terms.pop("x").copy()
    x[::2] = np.where(model.periods > 0, x[::2], abs(x[::2]))
    return x, terms


@np.errstate(all="ignore")
def _is_homogeneous(model: Model, index: Index) -> bool:
    """Whether moving every site on by one along an index changes no coefficient."""

    def rolled(x: Array) -> Array:
        parts = []
        for block in model.arrays.variables.values():
            is_like = len(block.indices) == 1 and block.shape == (index.size,)
            axes = [k + 1 for k, own in enumerate(block.indices) if own == index or is_like]
            grid = x[:, block.sites].reshape(len(x), *block.shape)
            parts.append((np.roll(grid, 1, axes) if axes else grid).reshape(len(x), -1))
        return np.hstack(parts)

    x, terms = probe_terms(model)
    pairs = [
        (f(rolled(x), **terms), rolled(f(x, **terms))) for f in (model.drift_at, model.noise_at)
    ]
    blocks = model.arrays.variables.values()
    return all(
        are_equal(a[:, block.sites], b[:, block.sites]) for a, b in pairs for block in blocks
    )


def _events_are_alike(model: Model) -> bool:
    """Whether no event can tell one site from another.

    The formulas are read and not probed, since a threshold may lie beyond every probe point.
    """

    def is_alike(expr: sp.Expr) -> bool:
        if isinstance(expr, Total):
            return is_alike(expr.args[1])
        if not isinstance(expr, Entry):
            return not isinstance(expr, Index) and all(map(is_alike, expr.args))
        block, subscripts = model.arrays.variables.get(expr.args[0]), expr.args[1:]
        return block is not None and all(
            isinstance(given, Index)
            and given.size == own.size
            and (len(subscripts) == 1 or given.number == own.number)
            for given, own in zip(subscripts, block.indices, strict=True)
        )

    return all(is_alike(sp.Tuple(*event.written)) for event in model.events)
