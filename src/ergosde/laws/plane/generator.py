"""π on a grid: the null vector of the transposed generator.

The generator L f = a·∇f + D:∇²f is differenced to eighth order, and its transpose is the
Fokker–Planck operator. L maps constants to zero, so mass is conserved exactly and the edge of the
grid reflects. Differences are used rather than a global spectral basis because their error is
relative to the local density: that keeps the weights of wells and the powers of tails right.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.ndimage import gaussian_filter1d

from ergosde.arrays import Array
from ergosde.errors import UnresolvedLawError
from ergosde.laws.line.markov import folded_order
from ergosde.laws.plane.grid import Grid, Solution, mirror
from ergosde.model.sde import Model

_FIRST = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
_SECOND = np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
_FOURTH_DIFFERENCE = (1.0, -4.0, 6.0, -4.0, 1.0)
# Central differences less |a| δ⁸ / 280 are the seventh-order upwind differences.
_UPWIND = 1 / 280
# At an absorbing wall each iteration gains only the ratio of the two slowest rates.
_LEAKY_ITERATIONS = 40


class TooLargeError(UnresolvedLawError):
    """The grid needs more memory or time than the solver allows itself."""


def coefficients_on(model: Model, grid: Grid) -> tuple[Array, Array]:
    """μ and g at the nodes, all finite."""
    drift, noise = model.drift_at(grid.nodes), model.diffusion_at(grid.nodes)
    defined = (np.abs(drift) < 1e120).all(axis=-1) & (np.abs(noise) < 1e60).all(axis=(-2, -1))
    if not defined.all():
        raise UnresolvedLawError(
            f"The drift or diffusion is undefined or overflows at "
            f"{describe(model, grid.nodes[~defined][0])}, where the search for the invariant law "
            "led. If the process never goes there, give the model a `domain` that excludes it."
        )
    return drift, noise


def describe(model: Model, point: Array) -> str:
    return ", ".join(f"{name} = {x:.4g}" for name, x in zip(model.variables, point, strict=True))


def _stencil(weights: Array, grid: Grid, axis: int) -> sparse.csr_array:
    """Beyond an edge a function is mirrored, with its sign changed if the edge absorbs."""
    n = grid.shape[axis]
    rows, values = np.repeat(np.arange(n), len(weights)), np.tile(weights, n)
    columns = rows + np.tile(np.arange(len(weights)) - len(weights) // 2, n)
    for side, beyond in enumerate([columns < 0, columns >= n]):
        values[beyond] *= -1 if grid.wall(axis, side) == "absorb" else 1
    columns = columns % n if grid.intervals[axis].is_periodic else mirror(columns, n)
    return _on_axis(sparse.csr_array((values, (rows, columns)), shape=(n, n)), axis, grid)


def _on_axis(matrix: sparse.csr_array, axis: int, grid: Grid) -> sparse.csr_array:
    other = sparse.eye_array(grid.shape[1 - axis])
    return sparse.kron(*((matrix, other) if axis == 0 else (other, matrix)), format="csr")


def damping(grid: Grid, velocity: Array, diffusivity: Array, h: float = 0.0) -> sparse.csr_array:
    """A symmetric, conservative term of order 7 that acts where drift outweighs noise.

    Without it a coordinate that has no noise leaves odd and even nodes uncoupled, and the null
    vector is not unique. A step h that crosses several cells needs no more of it than one that
    crosses one.
    """
    total = sparse.csr_array((grid.size, grid.size))
    for axis, n in enumerate(grid.shape):
        speed = np.sqrt(gaussian_filter1d(velocity[..., axis] ** 2, 1.5, axis=axis))
        share = speed / np.maximum(np.hypot(speed, 2 * diffusivity[..., axis, axis]), 1e-300)
        weight = _UPWIND * share**2 * speed / np.hypot(1, h * speed)
        inner = np.take(weight, np.arange(2, n - 2), axis=axis)
        fourth = _on_axis(
            sparse.diags_array(_FOURTH_DIFFERENCE, offsets=range(5), shape=(n - 4, n)), axis, grid
        )
        total -= fourth.T @ sparse.diags_array(inner.ravel()) @ fourth
    return total


def generator(grid: Grid, velocity: Array, diffusivity: Array) -> sparse.csr_array:
    first = [_stencil(_FIRST, grid, axis) for axis in (0, 1)]
    total = damping(grid, velocity, diffusivity)
    for axis in 0, 1:
        second = _stencil(_SECOND, grid, axis)
        total += sparse.diags_array(velocity[..., axis].ravel()) @ first[axis]
        total += sparse.diags_array(diffusivity[..., axis, axis].ravel()) @ second
    if diffusivity[..., 0, 1].any():
        total += sparse.diags_array(2 * diffusivity[..., 0, 1].ravel()) @ (first[0] @ first[1])
    return total


class Banded:
    """(shift − Lᵀ)⁻¹, by banded LU."""

    def __init__(self, grid: Grid, matrix: sparse.csr_array, shift: Array) -> None:
        entries, order = matrix.tocoo(), np.arange(grid.size).reshape(grid.shape)
        # The axis that gives the narrower band runs fastest. Folding a circle doubles the band.
        turns = [interval.is_periodic for interval in grid.intervals]
        slow = int(grid.shape[1] * (1 + turns[0]) > grid.shape[0] * (1 + turns[1]))
        order = order.T if slow else order
        self._order = (order[folded_order(len(order))] if turns[slow] else order).ravel()
        self._position = np.argsort(self._order)
        rows, columns = self._position[entries.col], self._position[entries.row]
        self._band = band = int(np.abs(rows - columns).max(initial=0))
        packed = np.zeros((3 * band + 1, grid.size), shift.dtype, order="F")
        packed[2 * band + rows - columns, columns] = -entries.data
        packed[2 * band] += shift[self._order]
        factorise, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (packed,))
        self._factors, self._pivots, _ = factorise(packed, band, band, overwrite_ab=True)

    def __call__(self, vector: Array) -> Array:
        band = self._band
        solved, _ = self._solve(self._factors, band, band, vector[self._order], self._pivots)
        return solved[self._position]


class Resolvent(Banded):
    """The resolvent of L, with a shift just above the rounding error of L in the law's core.

    Far out the shift falls as 1/distance². Mass takes a time of order distance² to diffuse there,
    so a constant one would starve a heavy tail and make its moments look finite.
    """

    def __init__(self, grid: Grid, velocity: Array, diffusivity: Array) -> None:
        self.generator = generator(grid, velocity, diffusivity)
        distance = np.abs(grid.offsets_at(grid.indices) / grid.scale).max(axis=-1).ravel()
        core = np.argsort(distance)[:100]
        shift = 1e-14 * (float(np.median(np.abs(self.generator.diagonal()[core]))) or 1.0)
        self._taper = 1 / np.maximum(distance / 100, 1) ** 2
        super().__init__(grid, self.generator, shift * self._taper)

    def settle(self, start: Array, iterations: int = 5) -> Array:
        """Where the mass `start` ends up, by inverse iteration."""
        mass = start.ravel()
        for _ in range(iterations):
            mass = self(self._taper * mass)
            mass /= mass.sum()
        if not np.isfinite(mass).all():
            raise UnresolvedLawError(
                "The Fokker–Planck equation is singular on the grid. Check that noise reaches "
                "both variables, directly or through the drift; otherwise use simulation."
            )
        return mass


def solve_generator(model: Model, grid: Grid, starts: list[Array]) -> Solution:
    """π on the grid. Its ``solver_error`` is how much it depends on the choice among `starts`."""
    resolvent = Resolvent(grid, *grid.coefficients(*coefficients_on(model, grid)))
    absorbs = any(grid.wall(*edge) == "absorb" for edge in np.ndindex(2, 2))
    mass, *others = (resolvent.settle(x, _LEAKY_ITERATIONS if absorbs else 5) for x in starts)
    error = max((float(np.abs(other - mass).sum()) for other in others), default=0.0)
    lost = -float(mass @ resolvent.generator.sum(axis=1)) if absorbs else 0.0
    return Solution(grid, mass.reshape(grid.shape), error, lost)
