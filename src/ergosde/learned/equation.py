"""The stationary Fokker–Planck equation, for the logarithm of a density in a chart."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.learned.chart import Chart
from ergosde.model.calculus import derivative
from ergosde.model.sde import Model


@dataclass(frozen=True)
class Coefficients:
    """L*q/q = ½ a : (∇²f + ∇f ∇fᵀ) + v · ∇f + c for q = exp f, at the points u."""

    u: Array
    a: Array
    """(d, d, n)."""
    v: Array
    c: Array

    def __getitem__(self, points: slice | np.ndarray) -> "Coefficients":
        return Coefficients(*(part[..., points] for part in (self.u, self.a, self.v, self.c)))

    def times(self, vectors: Array) -> Array:
        """a times a vector at each point."""
        return np.einsum("ijn,jn->in", self.a, vectors)


class FokkerPlanck:
    def __init__(self, model: Model, chart: Chart) -> None:
        self.chart = chart
        x, a = model.symbols, model.g * model.g.T
        spread = sp.Matrix([_divergence(a[i, :], x) for i in range(len(x))])
        self._a = model.numeric(a)
        self._rest = model.numeric([*(spread - model.mu), _divergence(spread / 2 - model.mu, x)])

    def at(self, u: Array) -> Coefficients:
        """The density of x is exp(f(u) + ℓ(x)), with ℓ the chart's log-volume: the chain rule."""
        x = self.chart.back(u)
        a = np.ascontiguousarray(np.moveaxis(self._a(x.T), 0, -1))
        rest = self._rest(x.T)[..., 0].T
        v, c = rest[:-1], rest[-1]
        log_slope, first, second = self.chart.log_slopes(x)
        pull, diagonal = np.einsum("ijn,jn->in", a, first), np.einsum("iin->in", a)
        c = c + ((v + pull / 2) * first + diagonal * second / 2).sum(axis=0)
        slope, whitening = np.exp(log_slope), self.chart.whitening
        v = whitening @ (slope * (v + pull + diagonal * first / 2))
        a = whitening @ np.tensordot(whitening, a * slope * slope[:, None], 1)
        return Coefficients(u, a, v, c)


def _divergence(field: sp.Matrix, x: tuple[sp.Symbol, ...]) -> sp.Expr:
    return sp.Add(*(derivative(entry, symbol) for entry, symbol in zip(field, x, strict=True)))
