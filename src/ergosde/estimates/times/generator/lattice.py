"""The generator on a grid whose lines are cut where paths stop.

L is a sum of derivatives along the axes and the diagonals of the grid. Each is taken through the
nearest nodes on its line and the point at which that line enters a region or an absorbing wall, as
in Shortley and Weller's method. So a curved edge costs no order of accuracy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line.volumes import CellAxis
from ergosde.model.calculus import switches
from ergosde.model.evaluate import Field
from ergosde.model.sde import Model

TARGET, BEFORE, WALL, EDGE = range(4)
"""What stops a path: one of the two regions, an absorbing wall, or the edge of the grid."""
FREE = -1
UPWIND_PECLET = 4.0
"""The cell's Péclet number at which first derivatives are half central and half upwind."""
HALVINGS = 20
"""Cuts are found to 10⁻⁶ of a cell."""
WITHIN = (np.outer(np.arange(89), [1, 55]) % 89 + 0.5) / 89 - 0.5
"""Fibonacci's lattice in a cell: its points are evenly spread as seen from any direction."""

Integers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes at the centres of cells. An index counts cells along each axis, from the first node."""

    model: Model
    gaps: list[Field]
    """The gap of the target, and that of any other region."""
    axes: tuple[CellAxis, ...]
    shape: tuple[int, ...]
    leaks: bool
    """Whether paths stop where the grid ends before the domain does. Otherwise they reflect."""

    @cached_property
    def _frame(self) -> Array:
        """For each axis: where t begins, and the width of a cell in t."""
        low, high = np.transpose([axis.even(1) for axis in self.axes])
        return np.array([low, (high - low) / self.shape])

    @cached_property
    def kinds(self) -> np.ndarray:
        """(axis, side): the kind of wall at which the grid ends, or "open"."""
        ends = [zip(a.ends, a.interval.reach, a.interval.kinds, strict=True) for a in self.axes]
        return np.array([[k if end == wall else "open" for end, wall, k in each] for each in ends])

    @cached_property
    def indices(self) -> Integers:
        """(node, axis). Each node comes once for each regime, and the regime runs fastest."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T.repeat(self.regimes, axis=0)

    @property
    def regimes(self) -> int:
        return len(self.model.parameter_table)

    @cached_property
    def regime(self) -> Integers:
        return np.arange(len(self.indices)) % self.regimes

    def state(self, index: Array | Integers) -> Array:
        t = self._frame[0] + self._frame[1] * (self._folded(index) + 0.5)
        return np.stack([axis.x(t[..., i]) for i, axis in enumerate(self.axes)], axis=-1)

    def index_of(self, x: Array) -> Array:
        t = np.stack([axis.t(x[..., i]) for i, axis in enumerate(self.axes)], axis=-1)
        return np.asarray((t - self._frame[0]) / self._frame[1] - 0.5)

    def offsets(self, x: Array) -> Array:
        """From a point to each node, in cells, and the short way round a circle."""
        offsets, turns = self.indices - self.index_of(x), self.kinds[:, 0] == "periodic"
        return np.asarray(offsets - turns * np.round(offsets / self.shape) * self.shape)

    def nearest(self, x: Array, regime: int, count: int = 1) -> Integers:
        """The positions, among the free nodes, of those of a regime that are nearest to a point."""
        distances = np.linalg.norm(self.offsets(x), axis=1) + 1e9 * (self.regime != regime)
        return np.argsort(distances[self.free])[:count]

    @cached_property
    def _ends(self) -> tuple[Array, Array, np.ndarray]:
        """(axis, side): the indices beyond which paths stop; those of the walls; what they are."""
        stops = (self.kinds == "absorb") | ((self.kinds == "open") & self.leaks)
        walls = np.outer(self.shape, [0, 1]) - 0.5
        codes = np.where(self.kinds == "absorb", WALL, EDGE)
        return np.where(stops, walls, [-np.inf, np.inf]), walls, codes

    def _folded(self, index: Array | Integers) -> Array:
        """Indices beyond the grid: wrapped, mirrored, or held at an end that stops paths."""
        folded = []
        for i, n in enumerate(self.shape):
            u = index[..., i].clip(*self._ends[0][i]) + 0.5
            folded.append(u % n if self.model.periods[i] else n - abs(n - abs(u)))
        return np.stack(folded, axis=-1) - 0.5

    def stop_at(self, index: Array | Integers, regime: Integers) -> Integers:
        """What stops a path at each point, or ``FREE``."""
        (stops, walls, codes), x, stop = self._ends, self.state(index), np.full(len(index), FREE)
        for axis, side in np.ndindex(codes.shape):
            beyond = (index[:, axis] - stops[axis, side]) * (2 * side - 1) > 0
            stop[beyond] = codes[axis, side]
            x[beyond | (index[:, axis] == walls[axis, side]), axis] = self._wall(axis, side)
        for code, gap in reversed(list(enumerate(self.gaps))):
            stop[gap(x, regime=regime)[:, 0, 0] >= 0] = code
        return stop

    def _wall(self, axis: int, side: int) -> float:
        """The state at one end of an axis, with no rounding."""
        return float(self.axes[axis].interval.state(np.array(self.axes[axis].ends[side])))

    @cached_property
    def stops(self) -> Integers:
        return self.stop_at(self.indices, self.regime)

    @cached_property
    def free(self) -> Integers:
        """The nodes at which the solution is unknown."""
        return np.flatnonzero(self.stops == FREE)

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """At the free nodes: the drift of the index and half its covariance rate, by Itô's rule."""
        x, regime = self.state(self.indices[self.free]), self.regime[self.free]
        drift, noise = (f(x, regime=regime) for f in (self.model.drift_at, self.model.diffusion_at))
        if switches(self.model.g):
            raise UnresolvedLawError("The noise may jump, which a grid does not resolve.")
        if switches(self.model.mu):  # The mean over a cell knows where in it the drift jumps.
            points = self.state(self.indices[self.free] + WITHIN[:, None, : x.shape[1]])
            drift = self.model.drift_at(points, regime=regime).mean(axis=0)
        for i, (axis, width) in enumerate(zip(self.axes, self._frame[1], strict=True)):
            slope, bend = axis.interval.derivatives(x[:, i])
            offset = axis.interval.free(x[:, i]) - axis.centre
            radius = np.hypot(axis.scale, offset)
            bend = bend - slope**2 * offset / radius**2
            drift[:, i] = slope * drift[:, i] + bend * np.sum(noise[:, i] ** 2, axis=-1) / 2
            drift[:, i] /= radius * width
            noise[:, i] *= (slope / (radius * width))[:, None]
        if not (np.isfinite(drift).all() and np.isfinite(noise).all()):
            raise UnresolvedLawError("A formula is undefined on the grid. Give the model a domain.")
        return drift, noise @ noise.swapaxes(1, 2) / 2

    def _line(self, direction: Integers, radius: int) -> tuple[Array, Integers]:
        """(free node, point): distances along a line, NaN past a cut, and the matrix's columns.

        The columns are the free nodes, and then the four things that stop paths.
        """
        start, regime = self.indices[self.free], self.regime[self.free]
        steps = np.outer([1, -1], np.arange(1, radius + 1))
        points = start[:, None, None] + steps[..., None] * direction
        folded = np.moveaxis(np.round(self._folded(points)).astype(int), -1, 0)
        nodes = np.ravel_multi_index(tuple(folded), self.shape, "clip") * self.regimes
        nodes += regime[:, None, None]
        low, high = self._ends[0].T
        stopped = (self.stops[nodes] != FREE) | ((points < low) | (points > high)).any(axis=-1)
        # A region may begin between the last node and an end that reflects.
        halves = points - np.sign(steps)[..., None] * direction / 2
        turns = ((halves == -0.5) | (halves == self._ends[1][:, 1])).any(axis=-1)
        turns[turns] = self.stop_at(halves[turns], regime[np.nonzero(turns)[0]]) != FREE
        stopped |= turns
        past = np.cumsum(stopped, axis=-1) > stopped
        columns, distances = self._column[nodes], np.where(past, np.nan, steps)

        cut = row, side, _ = np.nonzero(stopped & ~past)
        inside = distances[cut] - (1 - 2 * side)
        outside = inside + (1 - 2 * side) * np.where(turns[cut], 0.5, 1)
        for _ in range(HALVINGS if len(row) else 0):
            middle = (inside + outside) / 2
            is_free = self.stop_at(start[row] + middle[:, None] * direction, regime[row]) == FREE
            inside, outside = np.where(is_free, middle, inside), np.where(is_free, outside, middle)
        stop = self.stop_at(start[row] + outside[:, None] * direction, regime[row])
        distances[cut], columns[cut] = outside, len(start) + stop
        return distances.reshape(len(start), -1), columns.reshape(len(start), -1)

    @cached_property
    def _column(self) -> Integers:
        return np.where(
            self.stops == FREE, np.cumsum(self.stops == FREE) - 1, len(self.free) + self.stops
        )

    def rates(self, radius: int) -> sparse.csr_array:
        """L without its diagonal, to order 2 · radius. With a radius of 1 it is a Markov chain."""
        (drift, spread), n, d = self.coefficients, len(self.free), len(self.shape)
        cross = spread[:, 0, -1] * (d - 1)
        lines = [(e, drift[:, i], spread[:, i, i] - abs(cross)) for i, e in enumerate(np.eye(d))]
        lines += [(np.array([1, s]), 0 * cross, (s * cross).clip(min=0)) for s in (1, -1)]
        parts = []
        for direction, speed, diffusivity in lines:
            if not (speed.any() or diffusivity.any()):
                continue
            distances, columns = self._line(direction.astype(int), radius)
            first, second = _derivatives(distances)
            peclet = abs(speed) / diffusivity.clip(min=1e-300)
            if radius == 1:  # Scharfetter and Gummel's fluxes.
                fitted = abs(speed) / (2 * np.tanh(peclet / 2))
                diffusivity = np.where(peclet > 1e-6, fitted, diffusivity.clip(min=0))
            else:
                ahead = distances * speed[:, None] > 0
                behind = np.tile(np.arange(1, radius + 1), 2) < ahead.sum(axis=1, keepdims=True)
                upwind = _derivatives(
                    np.where(ahead | (behind & (columns < n)), distances, np.nan)
                )[0]
                first += (upwind - first) / (1 + (UPWIND_PECLET / peclet[:, None]) ** 2)
            parts.append((speed[:, None] * first + diffusivity[:, None] * second, columns))
        if self.model.regimes:
            others = (self.free - self.regime[self.free])[:, None] + np.arange(self.regimes)
            parts.append((self.model.regimes.rates[self.regime[self.free]], self._column[others]))
        if not parts:
            raise UnresolvedLawError("The grid has no node at which paths move.")
        values, columns = (np.hstack(each) for each in zip(*parts, strict=True))
        rows = np.broadcast_to(np.arange(n)[:, None], columns.shape)
        used = (values != 0) & (rows != columns)
        return sparse.csr_array((values[used], (rows[used], columns[used])), shape=(n, n + 4))


def _derivatives(distances: Array) -> tuple[Array, Array]:
    """The weights of f(distance) − f(0) in f′(0) and f″(0), by Lagrange's formula. NaN gets 0."""
    distances = np.where(np.isnan(distances), 0, distances)
    inverse = np.where(distances == 0, 0, 1 / distances)
    first = inverse.copy()
    for k in range(distances.shape[1]):
        factor = 1 - distances * inverse[:, k, None]
        factor[:, k] = 1
        first /= factor
    return first, -2 * first * (inverse.sum(axis=1, keepdims=True) - inverse)


class Green:
    """(−L)⁻¹ on the free nodes, which stays accurate however long paths stay in one well.

    Paths are stopped at a node in the well too, which makes the matrix well conditioned. Sherman
    and Morrison's formula then restores their returns to it, and needs no subtraction.
    """

    def __init__(self, rates: sparse.csr_array, well: int) -> None:
        n, total = rates.shape[0], rates.sum(axis=1)
        self.exits = rates[:, n:].toarray()
        """(node, stop): the rate at which paths are stopped."""
        self.activity = abs(rates).sum(axis=1)
        self._well, self._unit = well, np.eye(1, n, well)[0] * self.activity[well]
        matrix = sparse.diags_array(total + self._unit) - rates[:, :n]
        try:
            self._factors = splu(
                (sparse.diags_array(1 / self.activity) @ matrix).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-3,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise UnresolvedLawError("Paths stay for ever at some nodes of the grid.") from None
        self._returns = self._solve(self._unit)
        self.escapes = self._solve(self.exits.sum(axis=1))
        """The chance of being stopped before meeting the well."""
        self.rounding = float(abs(self._returns + self.escapes - 1).max())
        """About the relative error that a second deep well causes."""

    def _solve(self, source: Array) -> Array:
        return np.asarray(self._factors.solve(source / self.activity))

    def __call__(self, source: Array) -> Array:
        solved = self._solve(source)
        return np.asarray(solved + self._returns * solved[self._well] / self.escapes[self._well])

    def occupation(self, start: int) -> tuple[Array, Array]:
        """The mean time that a path spends at each node: before it meets the well, and after."""
        before, again = (
            self._factors.solve(source, "T") / self.activity
            for source in (np.eye(1, len(self._unit), start)[0], self._unit)
        )
        return before, again * before[self._well] / self.escapes[self._well]
