"""Linear and quadratic conserved quantities: the I with gᵀ∇I = 0 and LI = 0."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import combinations
from math import lcm
from random import Random
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray
from sympy.utilities.iterables import connected_components

from ergosde.arrays import Array
from ergosde.model.exact import exact
from ergosde.model.functions import mod, where
from ergosde.model.sde import Model
from ergosde.model.survey.expansion import (
    Terms,
    TooManyTerms,
    covariance,
    expanded,
    product,
    relations,
    tagged,
    total,
)
from ergosde.model.tables import Table

SAME_LEVEL = 1e-9
"""The share of Σ|xᵢ ∂ᵢI| within which two values of I count as one."""
MAX_QUADRATIC = 24
"""Among more variables, products are formed only within groups that share noises."""
Noise = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True)
class Invariant:
    """A quantity that is constant along paths."""

    expr: sp.Expr
    text: str
    level: float | None
    """The one value on which it is conserved, or None if it is from every start."""
    symbols: tuple[sp.Symbol, ...]

    @cached_property
    def gradient(self) -> dict[int, sp.Expr]:
        """The derivatives that are not 0, by variable."""
        used = self.expr.free_symbols
        return {i: self.expr.diff(x) for i, x in enumerate(self.symbols) if x in used}

    @property
    def is_linear(self) -> bool:
        return all(slope.is_number for slope in self.gradient.values())

    @cached_property
    def _function(self) -> Any:
        size = sp.Add(*(abs(self.symbols[i] * slope) for i, slope in self.gradient.items()))
        return sp.lambdify(self.symbols, [self.expr.evalf(17), size.evalf(17)], "numpy")

    def _with_size(self, points: ArrayLike) -> Array:
        return np.array(self._function(*np.moveaxis(np.asarray(points, dtype=float), -1, 0)))

    def values(self, points: ArrayLike) -> Array:
        """The quantity at points (..., d)."""
        return np.asarray(self._with_size(points)[0])

    def agrees(self, points: ArrayLike, point: ArrayLike) -> NDArray[np.bool_]:
        """Which points (..., d) are on the same level as this one, to rounding."""
        (values, sizes), (value, size) = self._with_size(points), self._with_size(point)
        return np.asarray(abs(values - value) <= SAME_LEVEL * np.maximum(sizes, size))

    def holds_from(self, points: ArrayLike) -> NDArray[np.bool_]:
        """From which points (..., d) it is conserved."""
        values, sizes = self._with_size(points)
        level = values if self.level is None else self.level
        return np.asarray(abs(values - level) <= SAME_LEVEL * sizes)


@lru_cache(maxsize=64)
def invariants_of(model: Model) -> tuple[Invariant, ...]:
    """Functionally independent conserved quantities, the linear ones first."""
    if any(list(event.changes) != list(model.symbols) for event in model.events):
        # Their averages keep a linear quantity only if they do.
        kept = () if model.is_large else invariants_of(model.averaged(thresholds=True))
        return tuple(each for each in kept if each.is_linear and each.level is None)
    mu, g = ({}, {}) if model.is_large else _candidates(model)
    if not mu:
        return ()
    x, first = model.symbols, dict[int, int]()
    groups = connected_components((list(mu), [(i, first.setdefault(k, i)) for i, k in g]))
    groups = [sorted(group) for group in groups]
    blocks = [list(mu)] if len(mu) <= MAX_QUADRATIC else groups
    pairs = [pair for b in blocks if len(b) <= MAX_QUADRATIC for pair in combinations(b, 2)]
    linear = [(i,) for i in mu]
    found = list[Invariant]()
    with suppress(TooManyTerms):
        for monomials in linear, [*linear, *((i, i) for i in mu), *pairs]:
            found += [_tidy(model, form) for form in _solve(model, mu, g, monomials)]
    found = _independent(found)
    for degree in 1, 2:
        for group in dict.fromkeys(tuple(group) for group in [*groups, mu] if len(group) > 1):
            form = _tidy(model, {(i,) * degree: sp.QQ.one for i in group})
            if len(_independent([*found, form])) > len(found):
                for level in _kept_levels(model, group, degree):
                    found.append(Invariant(form.expr, form.text, level, x))
                    break
    return tuple(sorted(found, key=lambda each: not each.is_linear))


def conserved_from(model: Model, starts: list[list[float]] | None) -> tuple[Invariant, ...]:
    """The quantities that are conserved from all these starts or, with none, from every start."""
    return tuple(
        each
        for each in invariants_of(model)
        if each.level is None or (starts is not None and each.holds_from(starts).all())
    )


def _candidates(model: Model) -> tuple[dict[int, sp.Expr], Noise]:
    """The drift and noise of the variables that may occur in a conserved quantity.

    Nothing can cancel a noise that one of them has to itself, nor a dependence of one drift alone
    on a variable that is ruled out.
    """
    ends = ({box.below, box.above} for box in model.intervals)
    kept = {i for i, kinds in enumerate(ends) if not kinds & {"reflect", "periodic"}}
    g = {place: b for place, e in model.g.todok().items() if (b := model.bind(e)) != 0}
    drift = cache(lambda i: model.bind(model.mu[i]))
    while True:
        g = {place: entry for place, entry in g.items() if place[0] in kept}
        out = {x for i, x in enumerate(model.symbols) if i not in kept}
        out -= set().union(*(entry.free_symbols for entry in g.values()))
        alone = _sole_users(g) or _sole_users(
            [(i, x) for i in kept for x in drift(i).free_symbols & out]
        )
        if not alone:
            return {i: drift(i) for i in sorted(kept)}, g
        kept -= alone


def _sole_users(uses: Collection[tuple[int, Any]]) -> set[int]:
    counts = Counter(used for _, used in uses)
    return {i for i, used in uses if counts[used] == 1}


def _solve(model: Model, mu: dict[int, sp.Expr], g: Noise, monomials: list[Any]) -> list[Terms]:
    """Conserved sums of these monomials: the positive ones first, and then a basis."""
    rows = {i: {-1: expanded(mu[i])} for i in mu}
    for (i, k), entry in g.items():
        rows[i][k] = expanded(entry)

    def change(monomial: tuple[int, ...]) -> Terms:
        if len(monomial) == 1:
            return total((1, tagged(k, terms)) for k, terms in rows[monomial[0]].items())
        parts = [tagged(-1, covariance(g, *monomial))]
        for i, j in monomial, monomial[::-1]:
            parts += [tagged(k, product(e, {model.symbols[j]: 1})) for k, e in rows[i].items()]
        return total((1, part) for part in parts)

    found = relations([change(monomial) for monomial in monomials])
    degree = len(monomials[-1])
    basis = {
        monomials[j]: {monomials[k]: c for k, c in weights.items()}
        for j, weights in found.items()
        if len(monomials[j]) == degree
    }
    rays = [form for last, form in basis.items() if len(set(last)) == 1]
    for m in ((i,) * degree for i in mu):  # Farkas's elimination, for the cone of positive sums.
        up, down = ([r for r in rays if sign * r.get(m, 0) > 0] for sign in (1, -1))
        rays = [r for r in rays if r.get(m, 0) >= 0]
        rays += [total([(-b[m], a), (a[m], b)]) for a in up for b in down]
        rays = sorted(rays, key=len)[: 4 * len(basis)]
    return [*rays, *basis.values()]


def _independent(found: list[Invariant]) -> list[Invariant]:
    """Those whose gradients, at a random point, do not depend on the earlier ones."""
    rng, symbols = Random(0), found[0].symbols if found else ()
    point = {x: sp.Integer(rng.randrange(1, 2**40)) for x in symbols}
    slopes = [{i: e.xreplace(point) for i, e in each.gradient.items()} for each in found]
    dependent = relations([{i: sp.QQ.from_sympy(c) for i, c in s.items() if c} for s in slopes])
    return [each for j, each in enumerate(found) if j not in dependent]


def _tidy(model: Model, form: Terms) -> Invariant:
    """A sum of monomials, with small coefficients and about its centre, where no digits cancel."""
    x, degree = model.symbols, max(map(len, form))
    leading = [form[m] for m in sorted(form) if len(m) == degree]
    scale = (1 if leading[0] > 0 else -1) / min(map(abs, leading))
    multiple = lcm(*(int((c * scale).denominator) for c in leading))
    form = total([(scale * (multiple if multiple <= 12 else 1), form)])
    centre: Terms = {}
    if degree == 2:
        slope = {m[0]: c for m, c in form.items() if len(m) == 1}
        squares = {m: c for m, c in form.items() if len(m) == 2}
        entries = [(*ij, c) for m, c in squares.items() for ij in (m, m[::-1])]
        hessian = [total((c, {j: 1}) for k, j, c in entries if k == i) for i in range(len(x))]
        if centre := relations([*hessian, slope]).get(len(x), {}):
            form = squares
    y = [symbol - sp.QQ.to_sympy(centre.get(i, sp.QQ.zero)) for i, symbol in enumerate(x)]
    terms = [sp.Mul(sp.QQ.to_sympy(form[m]), *(y[i] for i in m)) for m in sorted(form)]
    text = " + ".join(map(model.display, terms)).replace("+ -", "- ")
    return Invariant(sp.Add(*terms), text, None, x)


def _kept_levels(model: Model, group: tuple[int, ...], degree: int) -> Iterator[float | None]:
    """The levels at which Σ xᵢ^degree is conserved: None for all, 1, a parameter or its square.

    The test is at random points with 100 digits. It allows only for what the rounding of long
    parameters can explain, so that a slow leak is not taken for rounding.
    """
    x, rng = model.symbols, Random(0)
    slopes = {i: degree * x[i] ** (degree - 1) for i in group}
    sums = {-1: [slope * model.mu[i] for i, slope in slopes.items()]}
    for (i, k), entry in model.g.todok().items():
        if i in slopes:
            sums.setdefault(k, []).append(slopes[i] * entry)
            sums[-1].append((degree - 1) * entry**2)
    # A term that switches on far away must cancel too, so each stands for any number.
    rows = [sp.Tuple(*sums[k]) for k in sorted(sums, reverse=True)]
    kinks = sp.Tuple(*rows).atoms(sp.sign, sp.Abs, sp.Max, sp.Min, where, mod, Table)
    moving = {*x, model.time, *(delay.symbol for delay in model.delays)}
    free = sorted(moving | {k for k in kinks if k.free_symbols & moving}, key=sp.default_sort_key)

    def holds(level: sp.Expr | None, values: Array) -> bool:
        numbers = dict(zip(model.parameter_symbols, values, strict=True))
        long = [p for p, value in numbers.items() if float(f"{value:.13g}") != value]
        given = {p: sp.Float(exact(value), 100) for p, value in numbers.items()}
        given |= {each: sp.Float(rng.uniform(0.1, 1), 100) for each in free}
        norm = sum(given[x[i]] ** degree for i in group)

        def terms(row: sp.Tuple, changes: Terms, off: Any = 0) -> list[Any]:
            at = given | changes
            if level is not None:
                factor = (level.xreplace(at) / norm) ** sp.Rational(1, degree)
                at |= {x[i]: at[x[i]] * (factor + factor * off) for i in group}
            return [term.xreplace(at).evalf(100) for term in row]

        for row in rows:
            residual = sum(parts := terms(row, {}))
            nearby = [terms(row, {p: given[p] + given[p] / 10**15}) for p in long if row.has(p)]
            nearby.append(terms(row, {}, sp.Rational(1, 10**70)))
            slack = sum(abs(sum(other) - residual) for other in nearby)
            excess = sp.N(abs(residual) - slack - sum(map(abs, parts)) / 10**70)
            if not excess.is_nonpositive:
                return False
        return True

    fixed = [p for p in model.parameter_symbols if model.symbol_names.get(p) in model.parameters]
    levels = {model.bind(e): e for e in [sp.S.One, *fixed, *(p**2 for p in fixed)]}
    for value, level in [(None, None), *((float(v), e) for v, e in levels.items() if v > 0)]:
        if all(holds(level, values) for values in model.parameter_table for _ in range(2)):
            yield value
