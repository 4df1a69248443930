"""A model's coefficients as arrays, and a global minimiser over its domain."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.model.sde import Model
from ergosde.theory.margins import Extremum

Objective = Callable[[Array], Array]

REACH = 1e12
"""The search covers |uᵢ| ≤ REACH: less after overflow, and more for a distant domain."""


class Landscape:
    """Every array function here takes points of shape (n, d), and is NaN where undefined."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.dimension = d = model.dimension
        self.mu, self.g = (sp.Matrix(m).applyfunc(model.bind) for m in (model.mu, model.g))
        self.low, self.high = np.array(model.bounds, dtype=float).T
        self.entries = [*self.mu, *(entry for entry in self.g if entry != 0)]
        self.values = self.compile(self.entries)
        """μ, then the non-zero entries of g."""

        varying = [entry for entry in self.g if entry.free_symbols]
        self.additive = not varying
        self.jacobian = self._jacobian([*self.mu, *varying])
        """Dμ, then a row for each entry of g that varies: all of Dg has d³ entries, mostly 0."""
        nonzero = self.jacobian.todok()
        self._slots = tuple(np.array(list(nonzero), dtype=int).reshape(-1, 2).T)
        self.slopes = self.compile(list(nonzero.values()))
        """The non-zero entries of the Jacobian."""

        # Roots and logarithms are real only where these are not negative.
        radicands = [p.base for e in self.entries for p in e.atoms(sp.Pow) if not p.exp.is_integer]
        radicands += [f.args[0] for e in self.entries for f in e.atoms(sp.log)]
        self._radicands = self.compile(radicands)

        ends = np.abs([self.low, self.high])
        self.reach = REACH * float(ends[np.isfinite(ends)].max(initial=1))
        self.sample = self._scatter(np.random.default_rng(0), 4000 if d <= 16 else 1000)
        self.reach = self._finite_reach()
        self.sample = self.inside(np.concatenate([self._landmarks(), self.sample]))

    def compile(self, exprs: list[sp.Expr]) -> Objective:
        """A function from points (n, d) to the expressions' values (n, len(exprs))."""
        if not exprs:
            return lambda u: np.zeros((len(u), 0))
        function = self.model.numeric(sp.Matrix(exprs))
        return lambda u: np.reshape(function(u), (len(u), len(exprs)))

    def undefined(self, u: Array) -> Array:
        """The points of `u` at which a root or logarithm has no real value."""
        return u[(self._radicands(u) < 0).any(axis=1)]

    def matrices(self, u: Array) -> tuple[Array, Array]:
        """−(Dμ + Dμᵀ) and Σₖ Dgₖᵀ Dgₖ, each of shape (n, d, d)."""
        jacobian = np.zeros((len(u), *self.jacobian.shape))
        jacobian[:, self._slots[0], self._slots[1]] = self.slopes(u)
        jacobian[~np.isfinite(self.values(u)).all(axis=1)] = np.nan
        drift, noise = jacobian[:, : self.dimension], jacobian[:, self.dimension :]
        return -(drift + drift.mT), noise.mT @ noise

    def energies(self, u: Array) -> tuple[Array, Array]:
        """−2⟨u, μ⟩, rounded up so that cancellation cannot refute anything, and ‖g‖²."""
        values = self.values(u)
        products = -2 * u * values[:, : self.dimension]
        room = products.sum(axis=1) + 1e-15 * np.abs(products).sum(axis=1)
        return room, np.square(values[:, self.dimension :]).sum(axis=1)

    def inside(self, u: Array) -> Array:
        """The points of `u` that lie in the domain and within reach."""
        return u[((u > self.low) & (u < self.high) & (np.abs(u) <= self.reach)).all(axis=1)]

    def add_starts(self, u: Array) -> None:
        """Add points to the sample, early enough that every search sees some of them."""
        self.sample = np.concatenate([self.sample[:80], self.inside(u), self.sample[80:]])

    def shell(self, radius: float) -> Array:
        """Points of the domain with radius / 2 ≤ max |uᵢ| ≤ radius; none if it is bounded."""
        u = self.sample[np.abs(self.sample).max(axis=1) > 0]
        size = radius * np.random.default_rng(0).uniform(0.5, 1, (len(u), 1))
        top = np.abs(u).max(axis=1, keepdims=True)
        moved_one = np.where(np.abs(u) == top, np.sign(u) * size, np.clip(u, -size, size))
        return self.inside(np.concatenate([(u / top * size)[::2], moved_one[1::2]]))

    def minimise(
        self, objective: Objective, radius: float | None = None, *, costly: bool = False
    ) -> Extremum:
        """The least value found, over the domain or a shell; inf if there is no finite one.

        The best of many scattered points start random descents, and a quasi-Newton method
        polishes the winner. All work in asinh(u), where a valley such as x ∝ y² runs straight.
        An objective that is `costly`, at O(d³) a point, gets fewer points when d is large.
        """
        d = self.dimension
        outer, inner = (self.reach, 0.0) if radius is None else (radius, radius / 2)

        def score(z: Array) -> Array:
            u = np.sinh(z)
            size = np.abs(u).max(axis=1)
            allowed = ((u > self.low) & (u < self.high)).all(axis=1)
            allowed &= (size >= inner) & (size <= outer)
            values = np.full(len(z), np.inf)
            if allowed.any():
                values[allowed] = objective(u[allowed])
            return np.where(np.isnan(values), np.inf, values)

        lean = costly and d > 16
        z = np.arcsinh(self.sample if radius is None else self.shell(radius))
        z = z[: 150 if lean else 1000 if costly and d > 4 else None]
        values = score(z)
        if not np.any(values < np.inf):
            return Extremum(np.inf)
        starts, trials, rounds = (1, 8, 12) if lean else (4, 12, 25) if d > 4 else (6, 24, 40)
        # Half the starts are the best points near the origin, which far ones would crowd out.
        order = np.argsort(values, kind="stable")
        near = order[np.abs(z[order]).max(axis=1) < 4][: starts // 2]
        chosen = np.concatenate([order[: starts - len(near)], near])
        z, values = _descend(score, z[chosen], values[chosen], trials, rounds)
        best, value = z[values.argmin()], values.min()
        if d > 1 and not lean and np.isfinite(value):
            best, value = _polish(score, best, value)
        return Extremum(float(value), np.sinh(best))

    def _jacobian(self, entries: list[sp.Expr]) -> sp.SparseMatrix:
        # Derivatives almost everywhere. Jumps, which they miss, are probed separately.
        slopes = {
            (i, j): entry.diff(u).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            for i, entry in enumerate(entries)
            for used in [entry.free_symbols]
            for j, u in enumerate(self.model.symbols)
            if u in used
        }
        return sp.SparseMatrix(len(entries), self.dimension, slopes)

    def _scatter(self, rng: np.random.Generator, n: int) -> Array:
        """Points of every size, half of them moderate, with coordinates alike and unlike."""
        shape = (n, self.dimension)
        decades = np.where(
            rng.random((n, 1)) < 0.5, rng.uniform(-1, 1.5, (n, 1)), rng.uniform(-6, 12, (n, 1))
        )
        unlike = np.where(rng.random((n, 1)) < 0.5, 1, rng.uniform(-0.2, 1, shape))
        u = rng.normal(size=shape) * 10 ** (decades * unlike)
        u = np.where(np.isfinite(self.low), self.low + np.abs(u), u)
        u = np.where(np.isfinite(self.high), self.high - np.abs(u), u)
        between = self.low + (self.high - self.low) * rng.beta(0.3, 0.3, shape)
        return self.inside(np.where(np.isfinite(between), between, u))

    def _landmarks(self) -> Array:
        """The origin, and points on the diagonal and the axes, which random points never hit."""
        d = self.dimension
        sizes = np.array([1, -1, 0.5, -0.5, 2, -2, 10, -10, 1e3, -1e3])[:, None]
        axes = np.eye(d)[np.unique(np.linspace(0, d - 1, 4).astype(int))]
        lines = [np.ones(d), (-1.0) ** np.arange(d), *axes]
        return np.concatenate([np.zeros((1, d)), *(sizes * line for line in lines)])

    def _finite_reach(self) -> float:
        u = self.sample[~(self._radicands(self.sample) < 0).any(axis=1)]
        finite = (np.abs(np.hstack([self.values(u), self.slopes(u)])) < 1e120).all(axis=1)
        size = np.abs(u).max(axis=1)
        reach = float((size[~finite & (size > 4)] / 1.25).min(initial=self.reach))
        return reach if np.any(size < reach) else self.reach


def _descend(
    score: Objective, z: Array, values: Array, trials: int, rounds: int
) -> tuple[Array, Array]:
    """Random descent from each row of z, in steps that follow the last successful one in size."""
    rng = np.random.default_rng(0)
    starts, d = z.shape
    rows, stride = np.arange(starts), np.full(starts, 0.3)
    for _ in range(rounds):
        lengths = stride[:, None] * 10 ** rng.uniform(-1.5, 1, (starts, trials))
        moves = rng.normal(size=(starts, trials, d))
        moves[:, ::2] *= np.eye(d)[rng.integers(d, size=moves[:, ::2].shape[:2])]
        tried = z[:, None] + lengths[..., None] * moves
        scores = score(tried.reshape(-1, d)).reshape(starts, trials)
        pick = scores.argmin(axis=1)
        better = scores[rows, pick] < values
        z = np.where(better[:, None], tried[rows, pick], z)
        values = np.where(better, scores[rows, pick], values)
        stride = np.where(better, np.minimum(lengths[rows, pick], 1), stride / 3)
    return z, values


def _polish(score: Objective, z: Array, value: float) -> tuple[Array, float]:
    from scipy import optimize

    d, step, scale = len(z), 1e-6, abs(value) or 1.0
    stencil = step * np.concatenate([np.zeros((1, d)), np.eye(d), -np.eye(d)])

    def with_gradient(point: Array) -> tuple[float, Array]:
        values = np.arcsinh(score(point + stencil) / scale)
        slope = (values[1 : d + 1] - values[d + 1 :]) / (2 * step)
        # A finite wall outside the region lets the line search back off.
        return float(np.clip(values[0], -1e3, 1e3)), np.where(np.isfinite(slope), slope, 0)

    options = {"maxfun": 60, "ftol": 1e-13, "gtol": 1e-10}
    end = optimize.minimize(with_gradient, z, jac=True, method="L-BFGS-B", options=options).x
    polished = float(score(end[None])[0])
    return (end, polished) if polished < value else (z, value)
