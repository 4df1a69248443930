"""π̂_h on a grid: the left eigenvector of the θ-method's transition matrix.

With G(y) = y − θhμ(y), a step from x solves G(Y) = x + (1 − θ)hμ(x) + g(x)ΔW. Each node gets
its row of the matrix in one of two ways:

* Where the law of Y is wider than a cell in every direction, on this grid or one a few times
  finer, its density N(G(y); x + (1 − θ)hμ(x), h g gᵀ) |det DG(y)| is sampled at the nodes.
* Where it is narrower, or lies on a curve because g has rank one, the step is solved at quadrature
  points of ΔW, and each result is shared among nodes by spline interpolation of degree 7. Unlike
  binning, which adds a variance of order Δx² a step, this keeps seven moments of the step.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, gmres

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.plane.generator import (
    Resolvent,
    TooLargeError,
    coefficients_on,
    damping,
    describe,
)
from ergosde.laws.plane.grid import Grid, Solution, mirror
from ergosde.laws.plane.step import (
    MINOR,
    Implicit,
    choose_orders,
    choose_sampling,
    determinant,
    divide,
    normal_rule,
)
from ergosde.model.sde import Model

Block = tuple[np.ndarray, sparse.csc_array]
"""Some nodes, and where one step sends the mass of each."""

_DEGREE = 7
_MARGIN = (_DEGREE + 1) // 2
_MAX_BYTES = 6.5e8


class _Linear(Protocol):
    lost: Array

    def __call__(self, mass: Array) -> Array: ...


_Step = TypeVar("_Step", bound=_Linear)


def _splines(index: Array, n: int) -> sparse.csr_array:
    """Mirrored B-splines centred on the n nodes. A point beyond the grid stops at its edge."""
    knots = np.arange(-2 * _MARGIN, n + 2 * _MARGIN, dtype=np.float64)
    plain = BSpline.design_matrix(np.clip(index, -0.5, n - 0.5), knots, _DEGREE, extrapolate=True)
    columns = mirror(plain.indices - _MARGIN, n)
    return sparse.csr_array((plain.data, columns, plain.indptr), shape=(len(index), n))


def _check_room(entries: float, room: float) -> None:
    if entries > room:
        raise TooLargeError(
            "The scheme's transition matrix outgrows the memory set aside for it. "
            "Use a smaller h, or simulation."
        )


class Transition:
    """One step of the scheme, acting on the masses at the nodes.

    `rough` is a rough guess at the invariant masses, which shows where accuracy matters.
    """

    def __init__(self, model: Model, grid: Grid, h: float, theta: float, rough: Array) -> None:
        self._grid, self._implicit = grid, Implicit(model, theta * h)
        x = grid.nodes.reshape(-1, 2)
        drift, noise = coefficients_on(model, grid)
        folded = ~(determinant(self._implicit.jacobian(x)) > 0)
        if folded.any():
            raise UnresolvedLawError(
                f"At h = {h:g} the implicit step has more than one solution, or none: "
                f"det(I − θh Dμ) ≤ 0 at {describe(model, x[folded][0])}. "
                "Use a smaller h."
            )
        self._means = x + (1 - theta) * h * drift.reshape(-1, 2)
        self._unit = np.abs(np.diff(np.quantile(x, [0.45, 0.55], axis=0), axis=0))[0]

        # Linearise each step about its noise-free result, to find its widths in cells.
        centres = self._implicit.invert(self._means, x, self._unit)
        self._centres = np.where(np.isnan(centres), x, centres)
        kicks = np.sqrt(h) * noise.reshape(grid.size, 2, -1)
        kicks = np.concatenate([kicks, np.zeros((grid.size, 2, 1))], axis=-1)
        moves = divide(self._implicit.jacobian(self._centres)[:, None], kicks.swapaxes(1, 2))
        cells = np.nan_to_num(
            grid.in_cells(self._centres, moves.swapaxes(1, 2)), posinf=0, neginf=0
        )
        frame, widths, directions = np.linalg.svd(cells, full_matrices=False)
        self._kicks = kicks @ directions.swapaxes(1, 2)

        self.lost = self._implicit.loss(grid, self._centres, self._means, self._kicks)
        # What the preconditioner's banded factors leave, at 12 bytes an entry.
        self._room = (_MAX_BYTES - 100 * grid.size * min(grid.shape)) / 12
        _check_room(np.minimum(np.prod(13 * widths + 8, axis=-1), grid.size / 2).sum(), self._room)
        self._pending = np.ones(grid.size, dtype=bool)
        factors, wide = choose_sampling(cells, rough)
        fine = replace(grid, shape=(grid.shape[0] * factors[0], grid.shape[1] * factors[1]))
        self._sampled = list(self._sample(np.flatnonzero(wide), fine))

        rows = np.flatnonzero(self._pending)
        matched = min(rough[rows].sum(), rough[~self._pending].sum()) > MINOR
        orders = choose_orders(widths[rows], rough[rows], matched)
        # Principal directions turn abruptly where the widths are equal; the grid's axes do not.
        round_ = (orders > 1).all(axis=-1) & (orders[:, 0] <= orders[:, 1] + 3)
        orders[round_] = orders[round_].max(initial=0)
        self._kicks[rows[round_]] @= frame[rows[round_]].swapaxes(1, 2)
        self._shared = list(self._share(rows, orders))
        self._deconvolve = [deconvolution(n) for n in grid.shape]
        self._coarsen = [
            _splines((np.arange(n * factor) + 0.5) / factor - 0.5, n) @ inverse
            if factor > 1
            else np.eye(n)
            for n, factor, inverse in zip(grid.shape, factors, self._deconvolve, strict=True)
        ]

    def __call__(self, mass: Array) -> Array:
        moved = np.zeros(self._grid.shape)
        for blocks, (left, right) in (
            (self._shared, self._deconvolve),
            (self._sampled, self._coarsen),
        ):
            total = np.zeros(len(left) * len(right))
            for rows, block in blocks:
                total += block @ mass[rows]
            moved += left.T @ total.reshape(len(left), len(right)) @ right
        return moved.ravel()

    def _spend(self, entries: int) -> None:
        _check_room(entries, self._room)
        self._room -= entries

    def _sample(self, wide: np.ndarray, grid: Grid) -> Iterator[Block]:
        """Rows from the kernel's density on `grid`, where that proves fine enough for it."""
        nodes = grid.nodes.reshape(-1, 2)
        images = self._implicit(nodes)
        areas = np.abs(determinant(self._implicit.jacobian(nodes))) / grid.cells_per_area(nodes)
        i, j = (-1.0) ** grid.indices.reshape(-1, 2).T
        probes = np.stack([np.ones(grid.size), i, j, i * j], axis=-1)
        origin = np.median(images, axis=0)
        lifted = np.vstack([(images - origin).T, np.ones(grid.size)])
        parts = np.array_split(wide, 1 + len(wide) * grid.size // 500_000)
        work = np.empty((2, len(parts[0]), grid.size))  # Fresh memory costs more than the sums.
        for rows in parts:
            whiten = np.linalg.inv(self._kicks[rows])
            affine = np.concatenate([whiten, whiten @ (origin - self._means[rows])[..., None]], -1)
            z = np.matmul(affine.swapaxes(0, 1), lifted, out=work[:, : len(rows)])
            z *= z
            square = np.add(z[0], z[1], out=z[0])
            near = np.flatnonzero(square < 64)
            row, column = np.divmod(near, grid.size)
            height = np.abs(determinant(whiten)) / (2 * np.pi)
            values = np.exp(-0.5 * square.ravel()[near]) * areas[column] * height[row]
            starts = np.searchsorted(row, np.arange(len(rows) + 1))
            block = sparse.csr_array(
                (values, column.astype(np.int32), starts.astype(np.int32)),
                shape=(len(rows), grid.size),
            )
            # An alternating sum is the error of a grid half as fine; its fourth power is ours.
            total, *alternating = (block @ probes).T
            good = (np.max(np.abs(alternating), axis=0) < 0.01 * total) & (total < 1.001)
            block.data *= ((1 - self.lost[rows]) / total)[row]
            self._pending[rows[good]] = False
            block = block[good]
            self._spend(block.nnz)
            yield rows[good], block.T

    def _share(self, pending: np.ndarray, orders: np.ndarray) -> Iterator[Block]:
        """The remaining rows, by quadrature over ΔW."""
        for pair in np.unique(orders, axis=0):
            group = pending[(orders == pair).all(axis=1)]
            (first, first_weights), (second, second_weights) = map(normal_rule, pair)
            points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
            weights = np.outer(first_weights, second_weights).ravel()
            kept = weights > 1e-15
            points, weights = points[kept], weights[kept] / weights[kept].sum()
            for rows in np.array_split(group, 1 + len(group) * len(points) // 20_000):
                if len(rows):
                    yield rows, self._deposit(rows, points, weights)

    def _deposit(self, rows: np.ndarray, points: Array, weights: Array) -> sparse.csc_array:
        grid = self._grid
        targets = self._means[rows, None] + points @ self._kicks[rows].swapaxes(1, 2)
        guesses = np.repeat(self._centres[rows], len(points), axis=0)
        index = grid.index_of(self._implicit.invert(targets.reshape(-1, 2), guesses, self._unit))
        failed = np.isnan(index).any(axis=1).reshape(len(rows), -1)
        solved, expected = np.where(failed, 0, weights), self.lost[rows]
        missed = failed @ weights
        # Failures that the edge of the domain does not explain are losses too.
        explained = (expected > 0) & (np.abs(missed - expected) < 0.25) & ~failed.all(axis=1)
        self.lost[rows] = np.where(explained, expected, missed)
        solved *= np.where(explained, (1 - expected) / solved.sum(axis=1), 1)[:, None]
        block = deposit(grid, index, solved)
        self._spend(block.nnz)
        return block


def deposit(grid: Grid, index: Array, weights: Array) -> sparse.csc_array:
    """For each row of weights, the sum of the splines at its points, whose indices are (n, 2)."""
    (n, m), (rows, points) = grid.shape, weights.shape
    first, second = (_splines(np.nan_to_num(index[:, i]), grid.shape[i]) for i in range(2))

    # Giving each row its own copy of the first axis sums the outer products in one product.
    owner = np.repeat(np.arange(rows), points * (_DEGREE + 1))
    values = first.data * np.repeat(weights.ravel(), _DEGREE + 1)
    spread = sparse.csc_array(
        (values, first.indices + n * owner, first.indptr), shape=(rows * n, len(index))
    )
    product = spread.tocsr() @ second
    columns = product.indices + m * (np.repeat(np.arange(rows * n), np.diff(product.indptr)) % n)
    return sparse.csc_array(
        (product.data, columns.astype(np.int32), product.indptr[::n].astype(np.int32)),
        shape=(grid.size, rows),
    )


def deconvolution(n: int) -> Array:
    """The matrix that turns sums of splines along an axis into masses at its nodes."""
    return np.linalg.inv(_splines(np.arange(n, dtype=np.float64), n).toarray())


def solve_chain(model: Model, h: float, theta: float, grid: Grid, starts: list[Array]) -> Solution:
    """π̂_h on the grid, given that paths stay in the domain."""
    return fixed_point(model, h, partial(Transition, model, grid, h, theta), grid, starts)[0]


def fixed_point(
    model: Model, h: float, transition: Callable[[Array], _Step], grid: Grid, starts: list[Array]
) -> tuple[Solution, _Step]:
    """The masses that a step keeps, and that step, which is built for a guess at them."""
    velocity, diffusivity = grid.coefficients(*coefficients_on(model, grid))
    smoothing = h * damping(grid, velocity, diffusivity, h)
    resolvent = Resolvent(grid, velocity, diffusivity)
    continuous, *others = (resolvent.settle(start) for start in starts)
    ambiguity = max((float(np.abs(other - continuous).sum()) for other in others), default=0.0)
    mass = continuous if np.abs(continuous).sum() < 2 else starts[0].ravel() / starts[0].sum()
    step = transition(np.abs(mass))

    # P is close to exp(hL), and 1 + 1/z is within 30% of 1/(1 − exp(−z)) for every z > 0. So this
    # keeps the iteration count flat as h falls, and finds the slow exchange between wells.
    def precondition(residual: Array) -> Array:
        slow = resolvent(residual - residual.sum() * continuous) / h
        return residual + slow - slow.sum() * continuous

    def defect(vector: Array) -> Array:
        return (1 - step.lost @ mass) * vector - step(vector) - smoothing @ vector

    # Newton's method on defect(mass) = 0, among vectors of total mass 1.
    operator = LinearOperator(
        (grid.size, grid.size),
        lambda vector: precondition(defect(vector) - (step.lost @ vector) * mass),
        dtype=np.float64,
    )
    change = np.inf
    for _ in range(8):
        residual = -precondition(defect(mass))
        correction, _ = gmres(operator, residual, rtol=1e-7, atol=1e-15, restart=60, maxiter=1)
        mass = (mass + correction) / (mass + correction).sum()
        previous, change = change, float(np.abs(residual).sum() + np.abs(correction).sum())
        if change < 1e-10 or change > previous / 2:
            break
    lost = max(float(step.lost @ mass), 0.0)
    return Solution(grid, mass.reshape(grid.shape), change + ambiguity, lost), step
