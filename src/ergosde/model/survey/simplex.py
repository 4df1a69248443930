"""Slanted walls, such as x + y = 1 for two shares of three, which no domain can express."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from ergosde.arrays import Array
from ergosde.model.features import JUMPS
from ergosde.model.sde import Model
from ergosde.model.survey import support
from ergosde.model.survey.scales import survey_of

WAYS = 64
"""The points at which a wall is tested."""


@dataclass(frozen=True)
class Wall:
    """A linear form, offset + normal·x, that stays positive along paths."""

    expr: sp.Expr
    text: str
    normal: tuple[float, ...]
    offset: float

    def values(self, points: ArrayLike) -> Array:
        """The form at points (..., d)."""
        return np.asarray(np.asarray(points) @ np.array(self.normal) + self.offset)


@lru_cache(maxsize=32)
def slanted_walls(model: Model) -> tuple[Wall, ...]:
    """The sums in the formulas, and 1 less the sum of all variables, whose 0 no path crosses."""
    candidates = [] if model.is_large or model.features & JUMPS else _candidates(model)
    return tuple(w for w in candidates if _closes_simplex(model, w) or _holds(model, w))


def on_support(model: Model, starts: list[list[float]] | None = None) -> Model:
    """The model, with its domain cut to the support of the paths from these starts.

    Shares keep to their simplex, though their drift has zeros outside it too. The rest is left to
    ``support.on_support``.
    """
    domain: dict[str, list[float]] = {}
    for wall in (wall for wall in _candidates(model) if _closes_simplex(model, wall)):
        shares = np.flatnonzero(wall.normal)
        if starts is None or min(wall.values(starts).min(), np.array(starts)[:, shares].min()) > 0:
            free = (i for i in shares if model.bounds[i] == (-np.inf, np.inf))
            domain |= {model.variables[i]: [0, np.inf] for i in free}
    return support.on_support(support.with_ends(model, domain, {}), starts)


def inside_walls(model: Model, points: ArrayLike) -> NDArray[np.bool_]:
    """Which points (..., d) are on the inner side of every slanted wall."""
    inside = np.ones(np.shape(points)[:-1], dtype=bool)
    for wall in slanted_walls(model):
        inside &= wall.values(points) > 0
    return inside


@lru_cache(maxsize=32)
def _candidates(model: Model) -> list[Wall]:
    x, found = model.symbols, dict[sp.Expr, Wall]()
    sums = model.bind(model.mu).atoms(sp.Add) | model.bind(model.g).atoms(sp.Add)
    for form in [1 - sp.Add(*x), *sorted(sums, key=sp.default_sort_key)]:
        parts = [term.as_independent(*x, as_Add=False) for term in sp.Add.make_args(form)]
        if len(form.free_symbols) > 1 and all(c.is_number and z in (1, *x) for c, z in parts):
            scale = abs(form.coeff(min(form.free_symbols, key=x.index)))
            for signed in form, -form:
                found.setdefault(signed / scale, _wall(model, signed))
    return list(found.values())


def _wall(model: Model, form: sp.Expr) -> Wall:
    offset, rest = form.as_independent(*model.symbols, as_Add=True)
    text = f"{model.display(offset)} + {model.display(rest)}" if offset else model.display(rest)
    normal = tuple(float(form.diff(x)) for x in model.symbols)
    return Wall(form, text.replace("+ -", "- "), normal, float(offset))


def _is_closed(model: Model, normal: Array, inner: Array, ends: Array) -> NDArray[np.bool_]:
    """On which ways to a wall the noise across it dies, and no drift is left to cross it.

    Where there is no such noise the drift must die, or any level that it leads away from would do.
    """
    points = ends + np.multiply.outer([1e-10, 1e-2], inner - ends)
    terms = {key: value[: len(ends)] for key, value in model.probe_terms.items() if key != "x"}
    terms["delayed"] = points[:, ::-1, [delay.variable for delay in model.delays]]
    with np.errstate(all="ignore"):
        at, beside = model.drift_at(points, **terms) @ normal
        variance = np.sum((normal @ model.diffusion_at(points, **terms)) ** 2, axis=-1)
        outward = np.where(variance[1] > 0, -at, abs(at))
        return np.asarray((variance[0] <= 1e-6 * variance[1]) & (outward <= 1e-6 * abs(beside)))


@lru_cache(maxsize=64)
def _closes_simplex(model: Model, wall: Wall) -> bool:
    """Whether the wall and the planes xᵢ = 0 bound a simplex that no path leaves."""
    normal, rng = np.array(wall.normal), np.random.default_rng(0)
    if wall.offset <= 0 or normal.max() > 0:
        return False
    shares, inner = np.flatnonzero(normal), np.zeros((WAYS, len(normal)))
    if not normal.all():
        survey = survey_of(model)
        inner += survey.equilibria[0] + survey.unit * rng.random(inner.shape)
    corners = -wall.offset / normal[shares]
    inner[:, shares] = corners / (len(shares) + 1)
    for k, face in enumerate([normal, *np.eye(len(normal))[shares]]):
        weights, ends = np.insert(rng.dirichlet(np.ones(len(shares)), WAYS), k, 0, 1), inner.copy()
        ends[:, shares] = weights[:, 1:] * corners
        if not _is_closed(model, face, inner, ends).all():
            return False
    return True


def _holds(model: Model, wall: Wall) -> bool:
    """Whether the wall is closed within the support, and has the equilibria on its inner side."""
    survey, normal, rng = survey_of(model), np.array(wall.normal), np.random.default_rng(0)
    heights = wall.values(survey.equilibria)
    rounding = 1e-8 * abs(survey.equilibria) @ abs(normal)
    if not (heights > rounding).any() or (heights < -rounding).any():
        return False
    inner = survey.equilibria[heights.argmax()]
    shares = rng.dirichlet(np.ones(np.count_nonzero(normal)), WAYS)
    shares += (shares - shares[::-1]) * rng.choice([0, 1, 10], (WAYS, 1))
    ways = survey.unit * rng.normal(size=(WAYS, len(normal)))
    ways[:, normal != 0] = -heights.max() * shares / normal[normal != 0]
    closed = _is_closed(model, normal, inner, inner + ways)
    met = closed.any() and support.on_support(model).contains(inner + 0.999 * ways)
    return bool(np.any(met) and closed[met].all())
