"""The log-density's form: a polynomial plus one hidden layer, with derivatives by hand."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ergosde.arrays import Array
from ergosde.learned.equation import Coefficients
from ergosde.learned.monomials import gradient, monomials, raised

_CHUNK = 1024
"""Points at a time, so that a table of monomials stays in the cache."""


def chunks(n: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, max(n, 1), _CHUNK)]


@dataclass(frozen=True)
class Network:
    """f(u) = polynomial + Σₖ outerₖ log cosh(innerₖ · (1, u)), up to a constant.

    The units grow linearly, as the logarithm of a power tail does in the chart.
    """

    degree: int
    """The polynomial's degree, which is at least 2."""
    coefficients: Array
    outer: Array
    inner: Array
    """(units, 1 + d)."""

    @property
    def dimension(self) -> int:
        return self.inner.shape[1] - 1

    @property
    def parameters(self) -> Array:
        """All parameters, with those in which f is linear first."""
        return np.concatenate([self.coefficients, self.outer, self.inner.ravel()])

    def with_parameters(self, values: Array) -> Self:
        first, outer, inner = np.split(values, np.cumsum([len(self.coefficients), len(self.outer)]))
        return replace(self, coefficients=first, outer=outer, inner=inner.reshape(self.inner.shape))

    def __str__(self) -> str:
        units = f" and {len(self.outer)} hidden units" if len(self.outer) else ""
        return f"a polynomial of degree {self.degree}{units}"

    def _inputs(self, u: Array) -> Array:
        return self.inner[:, :1] + self.inner[:, 1:] @ u

    def __call__(self, u: Array) -> Array:
        values = []
        for part in chunks(u.shape[1]):
            z = abs(self._inputs(u[:, part]))
            polynomial = self.coefficients @ monomials(u[:, part], self.degree)
            values.append(polynomial + self.outer @ (z + np.log1p(np.exp(-2 * z))))
        return np.concatenate(values)

    def _local(self, terms: Coefficients) -> tuple[Array, ...]:
        """The residual; a∇f + v; the lower monomials; and each unit's tanh and w · a w."""
        d, w = self.dimension, self.inner[:, 1:]
        lower = monomials(terms.u, self.degree - 1)
        first = gradient(self.coefficients, d, self.degree)
        second = gradient(first, d, self.degree - 1).reshape(d * d, -1)
        a = terms.a.reshape(d * d, -1)
        tanh = np.tanh(self._inputs(terms.u))
        across = (w[:, :, None] * w[:, None]).reshape(-1, d * d) @ a
        slope = first @ lower + (w.T * self.outer) @ tanh
        curvature = np.einsum("kn,kn->n", second @ lower[: second.shape[1]], a)
        curvature += self.outer @ ((1 - tanh**2) * across)
        pull = terms.times(slope)
        residual = curvature / 2 + ((pull / 2 + terms.v) * slope).sum(axis=0) + terms.c
        return residual, pull + terms.v, lower, tanh, across

    def residual(self, terms: Coefficients) -> Array:
        """L*q/q for q = exp f."""
        return np.concatenate([self._local(terms[part])[0] for part in chunks(len(terms.c))])

    def jacobian(self, terms: Coefficients) -> Array:
        """∂ residual/∂ parameters, (parameters, n): ½ a : ∇² + (a∇f + v) · ∇ of each ∂f."""
        d, w = self.dimension, self.inner[:, 1:]
        _, drift, lower, tanh, across = self._local(terms)
        result = np.zeros((len(self.parameters), len(terms.c)))
        rows, powers = raised(d, self.degree)
        rows2, powers2 = raised(d, self.degree - 1)
        for i in range(d):
            flux = lower * drift[i]
            for j in range(i, d):  # a is symmetric.
                entry = terms.a[i, j] / (2 if i == j else 1)
                flux[rows2[j]] += powers2[j, :, None] * lower[: rows2.shape[1]] * entry
            result[rows[i]] += powers[i, :, None] * flux
        start, units = len(self.coefficients), len(self.outer)
        bend, along = 1 - tanh**2, w @ drift
        result[start : start + units] = bend * across / 2 + tanh * along
        inner = result[start + units :].reshape(units, d + 1, len(terms.c))
        outer = self.outer[:, None]
        inner[:, 0] = outer * bend * (along - tanh * across)
        bend, tanh = outer * bend, outer * tanh
        for i in range(d):
            inner[:, i + 1] = inner[:, 0] * terms.u[i] + bend * (w @ terms.a[i]) + tanh * drift[i]
        return result

    def score_equations(self, u: Array) -> tuple[Array, Array]:
        """Σ ∇b ∇bᵀ and Σ Δb over the points, for the functions b in which f is linear."""
        d, w, size = self.dimension, self.inner[:, 1:], len(self.coefficients)
        lower, tanh = monomials(u, self.degree - 1), np.tanh(self._inputs(u))
        table = np.concatenate([lower, tanh])
        products, sums = table @ table.T, lower.sum(axis=1)
        rows, powers = raised(d, self.degree)
        rows2, powers2 = raised(d, self.degree - 1)
        gram, laplacian = np.zeros((size + len(w),) * 2), np.zeros(size + len(w))
        for i in range(d):
            index, factor = np.r_[rows[i], size : len(gram)], np.r_[powers[i], w[:, i]]
            gram[np.ix_(index, index)] += products * factor * factor[:, None]
            twice = powers[i, rows2[i]] * powers2[i]
            laplacian[rows[i, rows2[i]]] += twice * sums[: len(twice)]
        laplacian[size:] = (w**2).sum(axis=1) * (1 - tanh**2).sum(axis=1)
        return gram, laplacian
