"""A rough Gaussian mixture: it caps the density's tails, proposes draws and defines cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ergosde.arrays import Array
from ergosde.learned.monomials import monomials
from ergosde.learned.network import chunks

_COMPONENTS = 24
_SWEEPS = 25
"""Of expectation–maximisation. A rough fit will do: it only sets the cost of integrals."""
_INFLATION = 0.5
"""Covariances grow by this share over √d, so that the components overlap and cover the tails."""
_WIDE_SHARE, _WIDE_VARIANCE = 0.002, 4.0
"""One wide component keeps the cap above tails that the others cut short."""


@dataclass(frozen=True)
class Mixture:
    shares: Array
    means: Array
    roots: Array
    """Cholesky factors of the covariances."""

    @classmethod
    def fit(cls, u: Array, rng: np.random.Generator) -> Self:
        """The mixture that fits whitened samples u."""
        d, n = u.shape
        upper, table, unit = np.triu_indices(d), monomials(u, 2), np.eye(d)
        means = u[:, rng.choice(n, _COMPONENTS, replace=False)].T
        shares = np.full(_COMPONENTS, 1 / _COMPONENTS)
        mixture = cls(shares, means, np.tile(unit / 2, (_COMPONENTS, 1, 1)))
        for _ in range(_SWEEPS):
            logs = mixture._quadratics @ table
            belongs = np.exp(logs - logs.max(axis=0))
            sums = (belongs / belongs.sum(axis=0)) @ table.T
            # One more sample from the whole keeps a component from collapsing.
            sums += table.mean(axis=1)
            shares, moments = sums[:, 0] / sums[:, 0].sum(), sums / sums[:, :1]
            means, squares = moments[:, 1 : d + 1], np.empty((_COMPONENTS, d, d))
            squares[:, *upper] = squares[:, *upper[::-1]] = moments[:, d + 1 :]
            roots = np.linalg.cholesky(squares - means[:, :, None] * means[:, None])
            mixture = cls(shares, means, roots)
        return cls(
            np.r_[shares * (1 - _WIDE_SHARE), _WIDE_SHARE],
            np.r_[means, np.zeros((1, d))],
            np.r_[roots * np.sqrt(1 + _INFLATION / d**0.5), [unit * _WIDE_VARIANCE**0.5]],
        )

    @cached_property
    def _quadratics(self) -> Array:
        """Each component's log-density, with its share, as coefficients of monomials."""
        d = self.means.shape[1]
        precision = np.linalg.inv(self.roots @ self.roots.mT)
        linear = np.einsum("kij,kj->ki", precision, self.means)
        volume = np.log(np.einsum("kii->ki", self.roots) * np.sqrt(2 * np.pi)).sum(axis=1)
        constant = np.log(self.shares) - volume - (linear * self.means).sum(axis=1) / 2
        return np.c_[constant, linear, (precision * (np.eye(d) / 2 - 1))[:, *np.triu_indices(d)]]

    def logpdf(self, u: Array) -> Array:
        values = []
        for part in chunks(u.shape[1]):
            logs = self._quadratics @ monomials(u[:, part], 2)
            top = logs.max(axis=0)
            values.append(top + np.log(np.exp(logs - top).sum(axis=0)))
        return np.concatenate(values)

    def cells(self, u: Array) -> Array:
        """(component, n): 1 for each point's likeliest component, and 0 for the others."""
        return np.eye(len(self.shares))[:, (self._quadratics @ monomials(u, 2)).argmax(axis=0)]

    def place(self, uniform: Array, normal: Array) -> Array:
        """Draws, from uniform numbers (n) that choose the component and normal ones (d, n)."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], uniform)
        u = np.empty_like(normal)
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            own = np.flatnonzero(chosen == k)
            u[:, own] = mean[:, None] + root @ normal[:, own]
        return u

    def draw(self, n: int, rng: np.random.Generator, widen: float = 1.0) -> Array:
        return self.place(rng.random(n), widen * rng.normal(size=(self.means.shape[1], n)))
