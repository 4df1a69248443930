"""π̂_h on the line with walls, on a circle, or with regimes, by Nyström's method.

A mirrored or wrapped step lands on one of the images of a node, so the kernel is summed over them.
Between regimes r and r′, the noise is r's and the implicit drift is that of r′.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.special import logsumexp, ndtr

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line import panels
from ergosde.laws.line.chain import ACCURACY, TOLERANCE
from ergosde.laws.line.exact import checked
from ergosde.laws.line.field import LineField
from ergosde.laws.line.kernel import BLUR, RESOLUTION
from ergosde.laws.line.law import LineLaw, Tail
from ergosde.laws.line.markov import MAX_ENTRIES, log_stationary_sparse
from ergosde.laws.line.step import ThetaStep
from ergosde.model.roots import natural_bounds
from ergosde.model.sde import Model

Z_MAX = 10.0
"""Steps are followed to this many standard deviations."""
REGIME_ACCURACY = 1e-6
"""``ACCURACY`` under switching, where π itself is known only to about this."""
MAX_PANELS = 2000
MAX_IMAGES = 64
MAX_GROWTH = 20
"""How often the grid may grow by a quarter. The finer grid shows what it still leaves out."""


class _Chain:
    def __init__(self, model: Model, h: float, theta: float, exact: LineLaw) -> None:
        self.model, self.h, self.exact = model, h, exact
        self.regimes = model.regimes.closed_classes[0] if model.regimes else [0]
        rates = model.regimes.rates[np.ix_(self.regimes, self.regimes)] if model.regimes else [[0]]
        self.moves = expm(h * np.array(rates)).clip(min=0)
        self.steps = [ThetaStep(LineField(model.in_regime(r)), h, theta) for r in self.regimes]
        self.bounds = np.array(natural_bounds(model)[0])
        self.kinds = model.intervals[0].below, model.intervals[0].above
        self.parts = [exact.by_regime[r] for r in self.regimes] if model.regimes else [(1.0, exact)]
        self.accuracy = REGIME_ACCURACY if model.regimes else ACCURACY
        bulk = exact.ppf(np.linspace(0.1, 0.9, 9))
        self.noise = float(max(np.median(step.noise(bulk)) for step in self.steps))
        self.mixing = max(1.0, (exact.spread / self.noise) ** 2)
        """About how many steps it takes to cross the law."""

    def _passing(self, ends: Array) -> Array:
        """The share of π that steps carry beyond each of two points, in the time that it mixes."""
        total, x = np.zeros(2), panels.nodes(self.exact.edges).ravel()
        for r, s in zip(*np.nonzero(self.moves), strict=True):
            (share, part), source = self.parts[r], self.steps[r]
            mass = (np.exp(part.log_density) * panels.weights(part.edges)).ravel()
            gaps = (source.explicit(x) - self.steps[s].implicit(ends)[:, None]) * [[-1], [1]]
            inside = (ends[0] < x) & (x < ends[1])
            passing = np.nan_to_num(ndtr(gaps / source.noise(x))) @ (mass * inside)
            total += self.moves[r, s] * share * passing
        return total * self.mixing

    def span(self, stretch: float) -> Array:
        """The ends of a grid. Unstretched, it holds π and its steps, to the accuracy."""
        if self.kinds[0] == "periodic":
            return self.bounds
        median, tail = self.exact.median, self.accuracy / 10
        ends = self.exact.ppf([tail, 1 - tail]) + 6 * self.noise * np.array([-1, 1])
        for _ in range(MAX_GROWTH):
            ends = ends.clip(*self.bounds)
            if not (grow := (self._passing(ends) > self.accuracy) & (ends != self.bounds)).any():
                break
            ends = ends + grow * (ends - median) / 4
        return np.clip(median + stretch * (ends - median), *self.bounds)

    def resolved(self, edges: Array) -> Array:
        """Split panels until they resolve the steps from where the mass is."""
        while len(edges) <= MAX_PANELS:
            x, widths = panels.nodes(edges), np.diff(edges)
            scale = np.maximum(self.exact.spread, abs(x - self.exact.median).min(axis=1) / 2)
            split = widths > 2 * scale
            for r, s in zip(*np.nonzero(self.moves), strict=True):
                source, target, (share, part) = self.steps[r], self.steps[s], self.parts[r]
                mass = self.moves[r, s] * share * np.diff(part.cdf(edges))[:, None]
                means, noise, rim = source.explicit(x), source.noise(x), target.implicit(edges)
                target.require_increasing(x.ravel())
                landing = panels.locate(rim, means)
                width = np.maximum(widths[:, None], np.diff(rim)[landing])
                # A step that is not resolved is blurred, which G⁻¹ shrinks as it does the panel.
                blur = width * (widths / np.diff(rim))[landing] / RESOLUTION
                needed = mass * (blur / scale[:, None]) ** 2 * self.mixing > self.accuracy
                needed |= (r == s) & (noise > self.noise / 4) & (mass > self.accuracy)
                allowed = np.maximum(RESOLUTION * noise, width / 2)
                split |= np.any(needed & (widths[:, None] > allowed), axis=1)
                for z in -4.0, 0.0, 4.0:
                    landing = panels.locate(rim, means + z * noise)
                    split[landing[needed & (np.diff(rim)[landing] > allowed)]] = True
            if not (split := split & panels.divisible(edges)).any():
                return edges
            edges = panels.bisect(edges, split)
        raise UnresolvedLawError(
            f"At h = {self.h:g} the scheme's law needs more than {MAX_PANELS} panels. Use a "
            "larger h, or h=None for the limit."
        )

    def _images(
        self, x: Array, step: ThetaStep, low: float, high: float
    ) -> tuple[Array, np.ndarray]:
        """The points that fold onto nodes and whose G may be from low to high; and those nodes."""
        (a, b), index = self.bounds, np.arange(len(x))
        pieces = [(x, index)]
        for side, wall in enumerate(self.bounds):
            copy, order = x, index
            for count in range(MAX_IMAGES if self.kinds[side] in ("reflect", "periodic") else 0):
                if not low < step.implicit(np.array([wall]))[0] < high:
                    break
                if self.kinds[side] == "periodic":
                    copy = copy + (2 * side - 1) * (b - a)
                elif count and self.kinds[1 - side] != "reflect":
                    break
                else:
                    copy, order = 2 * wall - copy[::-1], order[::-1]
                pieces.insert(side * len(pieces), (copy, order))
                wall += (2 * side - 1) * (b - a)
        y, nodes = (np.concatenate(each) for each in zip(*pieces, strict=True))
        inner = np.flatnonzero((a < y) & (y < b))
        far = ~((step.implicit(y) > low) & (step.implicit(y) < high))
        first = np.flatnonzero(far[: inner[0]]).max(initial=-1) + 1
        last = inner[-1] + 1 + np.append(np.flatnonzero(far[inner[-1] + 1 :]), len(y))[0]
        step.require_increasing(y[first:last])
        return y[first:last], nodes[first:last]

    def _kernel(
        self, edges: Array, source: ThetaStep, target: ThetaStep
    ) -> tuple[sparse.coo_array, Array]:
        """A step's probabilities from node to node, and of being lost."""
        x, weights = panels.nodes(edges).ravel(), panels.weights(edges).ravel()
        means, noise, rim = source.explicit(x), source.noise(x), target.implicit(edges)
        reached = np.diff(rim)[panels.locate(rim, means)]
        width = np.maximum(np.repeat(np.diff(edges), panels.ORDER), reached)
        blurred = np.maximum(noise, width / BLUR)
        low, high = means - Z_MAX * blurred, means + Z_MAX * blurred
        y, nodes = self._images(x, target, low.min(), high.max())
        landing = target.implicit(y)
        first = np.minimum(np.searchsorted(landing, low), len(y) - 1)
        counts = np.maximum(np.searchsorted(landing, high) - first, 1)
        if counts.sum() > MAX_ENTRIES / 4:
            raise UnresolvedLawError(f"At h = {self.h:g} the scheme's kernel is too large to hold.")
        rows = np.repeat(np.arange(len(x)), counts)
        columns = np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]
        z = ((landing[columns] - means[rows]) / blurred[rows]).clip(-Z_MAX, Z_MAX)
        values = np.exp(-(z**2) / 2) * (target.slope(y) * weights[nodes])[columns]
        loss, survival = np.zeros(len(x)), np.ones(len(rows))
        for side, wall in enumerate(self.bounds):
            if np.isfinite(wall) and self.kinds[side] in ("open", "absorb"):
                gap = (means - target.implicit(np.array([wall]))) * (1 - 2 * side)
                loss += np.nan_to_num(ndtr(-gap / noise))
            if self.kinds[side] == "absorb":  # By a Brownian bridge, as in the kernel.
                survival *= -np.expm1(-2 * ((x - wall) / noise**2)[rows] * (y[columns] - wall))
        values *= ((1 - loss).clip(min=0) / np.bincount(rows, values))[rows]
        loss += np.bincount(rows, values * (1 - survival))
        return sparse.coo_array((values * survival, (rows, nodes[columns])), (len(x),) * 2), loss

    def law(self, edges: Array, coarse: LineLaw | None) -> LineLaw:
        count, weights = len(self.steps), panels.weights(edges)
        matrix, loss = (
            sparse.csr_array((weights.size * count,) * 2),
            np.zeros((weights.size, count)),
        )
        for r, s in zip(*np.nonzero(self.moves), strict=True):
            part, lost = self._kernel(edges, self.steps[r], self.steps[s])
            places = part.row * count + r, part.col * count + s
            matrix += sparse.csr_array((self.moves[r, s] * part.data, places), matrix.shape)
            loss[:, r] += self.moves[r, s] * lost
        log_mass = log_stationary_sparse(matrix, loss.ravel(), self.kinds[0] == "periodic")
        log_mass = np.maximum(log_mass, -1e4)
        by_regime = np.moveaxis(log_mass.reshape(*weights.shape, count), -1, 0) - np.log(weights)
        total, leak = logsumexp(by_regime, axis=0), float(loss.ravel() @ np.exp(log_mass)) / self.h
        name, tails = self.model.variables[0], (Tail(), Tail())
        law = type(self.exact)(name, edges, total, tails, h=self.h, leak=leak, coarse=coarse)
        if self.model.regimes:
            shares = dict(zip(self.regimes, by_regime - total, strict=True))
            law.set_regimes(shares)
        return law


def solve_images(model: Model, h: float, theta: float, exact: LineLaw) -> LineLaw:
    chain = _Chain(model, h, theta, exact)
    inner = exact.ppf(np.linspace(0.1, 0.9, 5))
    edges = chain.resolved(np.union1d(chain.span(1), inner))
    coarse = chain.law(edges, None)
    edges = panels.bisect(chain.resolved(np.union1d(edges, chain.span(2))))
    return checked(chain.law(edges, coarse), TOLERANCE)
