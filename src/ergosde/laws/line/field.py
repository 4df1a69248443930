"""The coefficients of a scalar SDE, and the points at which they change character."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import log2

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from ergosde.arrays import Array
from ergosde.bisection import crossing
from ergosde.model.roots import natural_bounds
from ergosde.model.sde import Model
from ergosde.model.survey import narrow, survey_of
from ergosde.model.survey.equilibria import landmarks
from ergosde.model.survey.poles import is_pole

PER_OCTAVE = 32
MAX_LANDMARKS = 128
"""Of each kind, those nearest the origin. Oscillating coefficients have no end of them."""


@dataclass(frozen=True)
class End:
    """One end of an interval: where it is, and the last point at which formulas can be trusted."""

    limit: float
    reach: float


class LineField:
    """μ and |g| of a model with one variable, scanned over its whole domain.

    Several noises act as one whose amplitude is the Euclidean norm of theirs.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.name = model.variables[0]
        self.bounds = natural_bounds(model)[0]
        # Thirty decades beyond any scale that the constants can set, the asymptotics hold.
        # Going further only invites overflow inside formulas.
        numbers = (model.mu.atoms(sp.Number) | model.g.atoms(sp.Number)) - {sp.S.Zero}
        constants = [*map(float, numbers), *model.parameters.values(), *self.bounds]
        decades = max((abs(np.log10(abs(c))) for c in constants if 0 < abs(c) < np.inf), default=0)
        self.far = float(2.0 ** np.ceil(min(30 + 2 * decades, 150) * np.log2(10)))

        # A law far from the origin can be narrower than the grid's spacing there.
        anchors = np.array([0.0, *filter(np.isfinite, self.bounds), *landmarks(model)[0][:8]])
        self.grid = np.union1d(self._around(anchors), self._at_narrow_features())
        self.corners = narrow.corners(
            model, [*model.mu, *model.g], model.symbols[0], self.grid, self.grid[:1, None]
        )
        """Where a table has a kink."""
        self.grid = np.union1d(self.grid, self.corners)
        # The second pass separates landmarks that lie close together, far from the origin.
        self.grid = np.union1d(self.grid, self._around(self._find_landmarks()[0]))
        self.landmarks, self.roots = self._find_landmarks()
        inner = self.landmarks[self.usable(self.landmarks - self._gap(self.landmarks))]
        inner = inner[self.usable(inner + self._gap(inner))]
        noise, drift = self._order(self.noise, inner), self._order(self.drift, inner)
        self.poles = inner[(noise < 0) | (drift < 0)]
        self.noise_zeros = inner[noise > 0]
        silent = self.roots[self.noise(self.roots) == 0]
        stalled = inner[(noise > 0) & ((drift > 0) | (self.drift(inner) == 0))]
        self.rest_points = np.union1d(silent, stalled)
        """Where both drift and noise vanish, so that a path stays for ever."""

    def kind_at(self, limit: float) -> str:
        """What happens to a path at this end of an interval."""
        box = self.model.intervals[0]
        return {box.low: box.below, box.high: box.above}.get(limit, "open")

    def drift(self, x: ArrayLike) -> Array:
        return self.model.drift_at(np.asarray(x)[..., None])[..., 0]

    def drift_slope(self, x: ArrayLike) -> Array:
        return self.model.drift_jacobian_at(np.asarray(x)[..., None])[..., 0, 0]

    def noise(self, x: ArrayLike) -> Array:
        g = self.model.diffusion_at(np.asarray(x)[..., None])[..., 0, :]
        return np.hypot.reduce(np.abs(g), axis=-1)

    def pull(self, x: ArrayLike) -> Array:
        """2μ/g², the slope of the logarithm of g² times the stationary density."""
        noise = self.noise(x)
        return 2 * (self.drift(x) / noise) / noise

    def defined(self, x: Array) -> NDArray[np.bool_]:
        inside = (self.bounds[0] < x) & (x < self.bounds[1])
        return inside & (np.abs(self.drift(x)) < 1e250) & (self.noise(x) < 1e250)

    def usable(self, x: Array) -> NDArray[np.bool_]:
        """Where there is noise, and the Fokker–Planck solution can be integrated."""
        return self.defined(x) & (self.noise(x) > 1e-250) & (np.abs(self.pull(x) * x) < 1e250)

    def intervals(
        self, test: Callable[[Array], NDArray[np.bool_]], cuts: Array
    ) -> list[tuple[End, End]]:
        """The longest intervals on which `test` holds, cut at the given points."""
        grid, found = self.grid, []
        steps = np.diff(test(grid).astype(int), prepend=0, append=0)
        runs = list(zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0) - 1, strict=True))
        for first, last in sorted(runs, key=lambda run: run[0] - run[1])[:MAX_LANDMARKS]:
            low, high = self._end(test, int(first), -1), self._end(test, int(last), 1)
            inside = cuts[(low.reach < cuts) & (cuts < high.reach)]
            ends = [low, *(self._near(c, sign) for c in inside for sign in (-1, 1)), high]
            found += [(a, b) for a, b in list(pairwise(ends))[::2] if a.reach < b.reach]
        return sorted(found, key=lambda ends: ends[0].reach)

    def _gap(self, x: ArrayLike) -> Array:
        """The least distance from x at which a power law can still be measured."""
        return np.maximum(4096 * np.spacing(np.abs(x)), 1 / self.far)

    def _near(self, limit: float, inward: int) -> End:
        return End(float(limit), float(limit + inward * self._gap(limit)))

    def _end(self, test: Callable[[Array], NDArray[np.bool_]], i: int, outward: int) -> End:
        bound, inside = self.bounds[outward > 0], self.grid[i : i + 1]
        if not 0 <= i + outward < len(self.grid):
            return self._near(bound, -outward) if np.isfinite(bound) else End(bound, inside[0])
        outside = self.grid[[i + outward]]
        if inside[0] * outside[0] < 0:
            return self._near(0.0, -outward)
        noise = self.noise(inside)[0]
        if not (1e-100 < noise < 1e100 and abs(self.pull(inside)[0] * inside[0]) < 1e100) or (
            abs(self.drift(inside)[0]) > 1e100
        ):
            # Overflow or underflow ended the run, not the model.
            towards_zero = inside[0] * outward < 0 and bound * outward >= 0
            return End(0.0 if towards_zero else bound, inside[0])
        return self._near(crossing(test, inside, outside)[1][0], -outward)

    def _around(self, anchors: Array) -> Array:
        """Points at every scale of distance from each anchor, within the domain."""
        points = [np.empty(0)]
        for anchor in anchors:
            stop = 2 * abs(anchor) if anchor else self.far
            octaves = np.arange(log2(self._gap(anchor)), log2(stop) + 1e-9, 1 / PER_OCTAVE)
            points += [anchor - 2**octaves, anchor + 2**octaves]
        grid = np.unique(np.concatenate(points))
        return grid[(self.bounds[0] < grid) & (grid < self.bounds[1])]

    def _at_narrow_features(self) -> Array:
        """Points that show any narrow well or barrier within some spreads of the equilibria."""
        model = self.model
        if all(entry.is_polynomial(*model.symbols) for entry in (*model.mu, *model.g)):
            return np.empty(0)
        x, reach = survey_of(model).equilibria[:, 0], 10 * survey_of(model).unit[0]
        low, high = np.clip([x.min() - reach, x.max() + reach], *self.bounds)
        even = np.linspace(low, high, 2048)[1:-1]
        if not narrow.narrow_force(model, even[:, None]):
            return np.empty(0)
        return narrow.refined(model, list(model.mu), model.symbols[0], even, even[:1, None])

    def _find_landmarks(self) -> tuple[Array, Array]:
        """The origin, the extrema of |g| and |μ| and the sign changes of μ; and the last alone."""
        grid, drift, noise = self.grid, self.drift(self.grid), self.noise(self.grid)
        signed = np.flatnonzero(np.abs(drift) > 0)
        flips = np.flatnonzero(np.diff(np.sign(drift[signed])))
        flips = flips[np.argsort(np.abs(grid[signed[flips]]))[:MAX_LANDMARKS]]
        left, right = grid[signed[flips]], grid[signed[flips + 1]]
        signs = np.sign(drift[signed[flips]])
        roots = crossing(lambda x: self.drift(x) * signs > 0, left, right)[1]
        roots = np.unique(np.where((left < 0) & (right > 0), 0.0, roots))
        found = [roots, np.zeros(1)]
        for function, sign, values in [
            (self.noise, 1, noise),
            (self.noise, -1, noise),
            (self.drift, -1, drift),
        ]:
            v = sign * np.abs(values)
            dips = (v[1:-1] <= np.minimum(v[:-2], v[2:])) & (grid[:-2] * grid[2:] > 0)
            dips &= np.maximum(v[:-2], v[2:]) - v[1:-1] > 1e-6 * np.abs(v[1:-1])
            at = np.flatnonzero(dips & np.isfinite(v[1:-1]))
            at = at[np.argsort(np.abs(grid[at]))[:MAX_LANDMARKS]]
            found.append(minimise(function, sign, grid[at], grid[at + 2]))
        marks = np.unique(np.concatenate(found))
        marks = marks[np.diff(marks, prepend=-np.inf) > self._gap(marks)]
        return marks[(self.bounds[0] < marks) & (marks < self.bounds[1])], roots

    def _order(self, function: Callable[[Array], Array], points: Array) -> Array:
        """The power of the distance that |function| follows at each point; 0 if it follows none."""
        offsets = self._gap(points)[:, None, None] * np.outer([-1, 1], 4.0 ** np.arange(4))
        sizes = np.abs(function(points[:, None, None] + offsets)).T  # (probe, side, point)
        slopes = np.diff(np.log(sizes), axis=0) / np.log(4)
        steady = np.ptp(slopes, axis=0) < 0.02 * np.abs(slopes[0])
        follows = steady & (is_pole(sizes, 4) | is_pole(1 / sizes, 4))
        return np.where(follows.all(axis=0), slopes[0, 0], 0.0)


@lru_cache(maxsize=8)
def field_of(model: Model) -> LineField:
    return LineField(model)


def minimise(function: Callable[[Array], Array], sign: int, low: Array, high: Array) -> Array:
    """Where sign · |function| is least in each bracket, to the last bit if it has a cusp."""
    rows, best = np.arange(len(low)), low
    for _ in range(14 if len(low) else 0):
        x = np.linspace(low, high, 33, axis=-1)
        at = np.argmin(sign * np.abs(function(x)), axis=-1)
        low, best, high = x[rows, np.add.outer([-1, 0, 1], at).clip(0, 32)]
    return best
