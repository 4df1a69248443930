"""Polynomial models: the inequalities as exact polynomials, and proofs about them."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Self

import numpy as np
import sympy as sp
from sympy.polys.polyutils import parallel_dict_from_expr

from ergosde.arrays import Array
from ergosde.theory import certificate
from ergosde.theory.certificate import Monomial
from ergosde.theory.margins import Extremum

Exact = dict[Monomial, Fraction]

MAX_TERMS = 3000
MAX_DEGREE = 60
_T = sp.Dummy("t")


class Polynomials:
    """Each inequality, written as `room − l · cost ≥ κ · norm`.

    Monotonicity is a polynomial in the point u and a direction v, with norm |v|². Coercivity is
    one in u, with norm |u|².
    """

    def __init__(
        self, dimension: int, degree: int, monotone: list[Exact], coercive: list[Exact]
    ) -> None:
        self.dimension, self.degree = dimension, degree
        self._monotone, self._coercive = monotone, coercive

    @classmethod
    def of(cls, symbols: tuple[sp.Symbol, ...], mu: sp.Matrix, g: sp.Matrix) -> Self | None:
        """None unless the coefficients are polynomials that are small enough to expand."""
        noise = [entry for entry in g if entry != 0]
        entries = [*mu, *noise]
        terms, degree = _size(sp.Add(*entries, evaluate=False))
        if terms > MAX_TERMS or degree > MAX_DEGREE:
            return None
        v = [sp.Dummy() for _ in symbols]

        def along(entry: sp.Expr) -> sp.Expr:
            used = entry.free_symbols
            return sp.Add(
                *(w * entry.diff(u) for u, w in zip(symbols, v, strict=True) if u in used)
            )

        monotone = [
            sp.Add(*(-2 * w * along(entry) for w, entry in zip(v, mu, strict=True))),
            sp.Add(*(along(entry) ** 2 for entry in noise)),
            sp.Add(*(w**2 for w in v)),
        ]
        coercive = [
            sp.Add(*(-2 * u * entry for u, entry in zip(symbols, mu, strict=True))),
            sp.Add(*(entry**2 for entry in noise)),
            sp.Add(*(u**2 for u in symbols)),
        ]
        if any(_size(form)[0] > MAX_TERMS for form in monotone + coercive):
            return None
        return cls(
            len(symbols),
            max((sum(m) for entry in _expand(entries, symbols) for m in entry), default=0),
            _expand(monotone, (*symbols, *v)),
            _expand(coercive, symbols),
        )

    def monotone(self, l1: float, kappa: float = 0) -> Exact:
        return _combine(self._monotone, l1, kappa)

    def coercive(self, l2: float, kappa: float = 0) -> Exact:
        return _combine(self._coercive, l2, kappa)

    def proves_monotone(self, l1: float, kappa: float = 0) -> bool:
        """Whether monotonicity is proved with a constant larger than `kappa`."""
        form, d = self.monotone(l1, kappa), self.dimension
        if d == 1:
            return _positive_on_line(_on_line(form))
        floor = [tuple(int(j == d + i) for j in range(2 * d)) for i in range(d)]
        return certificate.is_positive(_rounded(form), floor)

    def proves_coercive(self, l2: float) -> bool:
        if self.dimension == 1:
            return not any(self.refutes_coercive(l2, np.array([side])) for side in (1.0, -1.0))
        return certificate.grows_quadratically(_rounded(self.coercive(l2)), self.dimension)

    def proves_offset(self, l2: float, kappa: float, c1: float) -> bool:
        form, one = self.coercive(l2, kappa), (0,) * self.dimension
        form[one] = form.get(one, Fraction(0)) + Fraction(c1)
        if self.dimension == 1:
            return _positive_on_line(_on_line(form))
        return certificate.is_positive(_rounded(form), [one])

    def refutes_coercive(self, l2: float, direction: Array) -> bool:
        """Whether coercivity fails far out on the ray through `direction`."""
        w = [Fraction(value) for value in direction]
        ray: dict[int, Fraction] = defaultdict(Fraction)
        for m, value in self.coercive(l2).items():
            ray[sum(m)] += value * math.prod(x**e for x, e in zip(w, m, strict=True) if e)
        top = max((power for power, value in ray.items() if value), default=0)
        return top < 2 or ray[top] < 0


class LineMargins:
    """The margins of a polynomial model on the whole line, from isolated real roots."""

    def __init__(self, forms: Polynomials) -> None:
        self._forms = forms

    def contraction(self, l1: float) -> Extremum:
        p = _on_line(self._forms.monotone(l1))
        least = _infimum(p)
        if least.value == -math.inf:
            return Extremum(-math.inf, _nearest_negative(p))
        if least.value <= 0 or _positive_on_line(p):
            return least
        return Extremum(0.0, least.point)  # p touches 0 at an irrational point

    def dissipation(self, l2: float) -> Extremum:
        p = _on_line(self._forms.coercive(l2))
        if self._forms.proves_coercive(l2):
            return Extremum(float(p.LC()) if p.degree() == 2 else math.inf)
        side = 1 if self._forms.refutes_coercive(l2, np.ones(1)) else -1
        beyond = max((abs(root) for root in _real_roots(p)), default=0)
        return Extremum(0.0, np.array([side * 10.0 * max(1, math.ceil(beyond))]))

    def offset(self, l2: float, kappa: float) -> float:
        return -_infimum(_on_line(self._forms.coercive(l2, kappa))).value

    def l1_max(self) -> float:
        room = _on_line(self._forms.monotone(0))
        cost = room - _on_line(self._forms.monotone(1))
        if not _positive_on_line(room):
            return 0.0
        if cost.is_zero:
            return math.inf
        turns = [*_real_roots(room.diff() * cost - room * cost.diff()), sp.S.Zero]
        inner = [float(room(u) / cost(u)) for u in turns if cost(u) > 0]
        return min([_ratio_at_infinity(room, cost), *inner])

    def l2_max(self) -> Extremum:
        if not self._forms.proves_coercive(0):
            return Extremum(0.0)
        room = _on_line(self._forms.coercive(0))
        return Extremum(_ratio_at_infinity(room, room - _on_line(self._forms.coercive(1))))


def _size(expr: sp.Expr) -> tuple[float, float]:
    """Bounds on the terms and the degree of `expr` expanded; inf if it is no polynomial."""
    if expr.is_number or expr.is_Symbol:
        return 1, int(expr.is_Symbol)
    if expr.is_Add or expr.is_Mul:
        terms, degrees = zip(*map(_size, expr.args), strict=True)
        return (sum(terms), max(degrees)) if expr.is_Add else (math.prod(terms), sum(degrees))
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 2 * MAX_DEGREE:
        count, degree = _size(expr.base)
        if count <= MAX_TERMS:
            power = int(expr.exp)
            return min(math.comb(int(count) + power - 1, power), MAX_TERMS + 1.0), degree * power
    return math.inf, math.inf


def _expand(exprs: list[sp.Expr], symbols: tuple[sp.Symbol, ...]) -> list[Exact]:
    def exact(value: sp.Expr) -> Fraction:
        # An irrational coefficient that survives the expansion is kept to 50 digits.
        ratio = value if value.is_Rational else sp.Rational(value.evalf(50))
        return Fraction(int(ratio.p), int(ratio.q))

    expanded, _ = parallel_dict_from_expr(exprs, gens=symbols)
    return [{m: exact(value) for m, value in terms.items() if value != 0} for terms in expanded]


def _combine(forms: list[Exact], weight: float, kappa: float) -> Exact:
    total: Exact = defaultdict(Fraction)
    for factor, form in zip((1, -weight, -kappa), forms, strict=True):
        for m, value in form.items():
            total[m] += Fraction(factor) * value
    return {m: value for m, value in total.items() if value}


def _rounded(form: Exact) -> certificate.Polynomial:
    return {m: float(sp.Rational(value)) for m, value in form.items()}


def _on_line(form: Exact) -> sp.Poly:
    return sp.Poly.from_dict({m[:1]: sp.Rational(c) for m, c in form.items()}, _T, domain=sp.QQ)


def _real_roots(p: sp.Poly) -> list[sp.Rational]:
    """Every real root, to 30 digits."""
    if p.degree() < 1:
        return []
    p = p.sqf_part()
    roots = []
    for low, high in p.intervals(sqf=True, fast=True):
        while high - low > max(abs(low), abs(high)) / 10**30:
            low, high = p.refine_root(low, high, eps=(high - low) / 10**31, fast=True)
        roots.append((low + high) / 2)
    return roots


def _positive_on_line(p: sp.Poly) -> bool:
    return bool(p(0) > 0) and (p.degree() < 1 or not p.intervals(fast=True))


def _infimum(p: sp.Poly) -> Extremum:
    if p.degree() > 0 and (p.degree() % 2 or p.LC() < 0):
        return Extremum(-math.inf)
    best = min([sp.S.Zero, *_real_roots(p.diff())], key=p)
    return Extremum(float(p(best)), np.array([float(best)]))


def _nearest_negative(p: sp.Poly) -> Array:
    """The first of 0, ±1, ±2, ±4, … at which p, unbounded below, is negative."""
    u = 0
    while p(u) >= 0:
        u = -u if u > 0 else max(1, -2 * u)
    return np.array([float(sp.Integer(u))])


def _ratio_at_infinity(room: sp.Poly, cost: sp.Poly) -> float:
    if cost.is_zero or room.degree() > cost.degree():
        return math.inf
    return float(room.LC() / cost.LC()) if room.degree() == cost.degree() else 0.0
