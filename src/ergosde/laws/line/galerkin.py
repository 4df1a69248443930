"""Any scheme's invariant law in one dimension, from its compiled step alone.

The density p is a spline such that one step changes the mean of no B-spline B:
∫ p(x) (E B(next) − B(x)) dx = 0. Splines hold polynomials exactly, so a step that is far shorter
than a cell gains no false variance. Each end of the grid is a state of its own, which takes the
paths that pass it: its mass is a true atom if the scheme truncates, and else asks for a wider grid.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import lu_factor, lu_solve

from ergosde.arrays import Array
from ergosde.errors import LeakWarning, UnresolvedLawError
from ergosde.laws.line import chain, panels
from ergosde.laws.line.exact import checked
from ergosde.laws.line.far import far_field
from ergosde.laws.line.law import LineLaw, Tail
from ergosde.laws.stepping import MAX_ESCAPE, Z_MAX, blows_up, landings, normal_rule
from ergosde.model.roots import natural_bounds
from ergosde.simulation.one_step import one_step
from ergosde.simulation.run import Run

DEGREE = 7
NODES, WEIGHTS = legendre.leggauss(DEGREE + 1)
TOP_TERM = legendre.legvander(NODES, DEGREE)[:, -1] * WEIGHTS * (DEGREE + 0.5)
"""``values @ TOP_TERM`` is the last Legendre coefficient on each cell."""
ACCURACY = 1e-11
"""The error that one cell of the coarse grid may cause, as a share of the law's spread."""
MAX_CELLS, MAX_WORK, MAX_ROUNDS = 300, 250_000, 24
"""The coarse grid is refined no further once it has so many cells, or takes so many steps."""
ORDERS = {1: (32, 1024), 2: (12, 40), 3: (7, 10), 4: (5, 6)}
"""For each number of increments, the fewest and the most nodes on an axis, on the coarse grid."""
FINER = 1.4
"""The fine grid's nodes on an axis are at least this multiple of the coarse grid's."""
FIRST_REACH, FARTHEST = 100, 1e4
"""In spreads: how far the first grid may reach, and beyond which a grid grows no more."""
INDEX_MARGIN = 0.99
"""A tail's index is lowered by this factor, so that a borderline moment counts as infinite."""
THIN = 1e-10
"""An atom is spread over this share of the law's spread, or of its distance from the origin."""


class _Splines:
    """The B-splines on some cells and, unless they close a circle, an atom at each end."""

    def __init__(self, edges: Array, is_circle: bool) -> None:
        self.edges, self.is_circle, cells = edges, is_circle, len(edges) - 1
        self.knots, self.size = np.pad(edges, DEGREE, "edge"), cells + DEGREE + 2
        if is_circle:
            turns, place = np.divmod(np.arange(-DEGREE, cells + DEGREE + 1), cells)
            self.knots, self.size = edges[place] + turns * np.ptp(edges), cells
        widths = np.diff(edges)[:, None]
        atoms = edges[[0, -1]][: 0 if is_circle else 2]
        self.x = np.append(edges[:-1, None] + widths * (NODES + 1) / 2, atoms)
        self.weights = np.append(widths * WEIGHTS / 2, np.ones(len(atoms)))
        self.at_nodes = self.means(self.x[:, None], np.ones(1))
        # Each function is scaled to a mass of 1, so that the unknowns are masses.
        spread = self.at_nodes.multiply(self.weights[:, None]).tocsr()
        self.masses = spread.multiply(1 / spread.sum(axis=0)).tocsr()
        self.gram = (self.at_nodes.T @ self.masses).toarray()

    def means(self, y: Array, weights: Array) -> sparse.csr_array:
        """Each function's mean over each row of points. A NaN counts for nothing."""
        low, high = self.edges[[0, -1]]
        values = np.where(np.isnan(y), 0, weights).reshape(-1, 1)
        points = np.nan_to_num(y, nan=low).ravel().clip(low, high)
        design = BSpline.design_matrix(points, self.knots, DEGREE, extrapolate=True)
        data, columns = (each.reshape(len(points), -1) for each in (design.data, design.indices))
        for side, end in enumerate(() if self.is_circle else (low, high)):
            columns[abs(points - end) <= 16 * np.spacing(abs(end))] = self.size - 2 + side
        columns = columns % self.size if self.is_circle else columns
        starts = np.arange(len(y) + 1) * y.shape[1] * (DEGREE + 1)
        matrix = (data * values).ravel(), columns.ravel(), starts
        return sparse.csr_array(sparse.csr_array(matrix, (len(y), self.size)).toarray())

    def by_cell(self, at_nodes: Array) -> Array:
        return at_nodes[: len(NODES) * (len(self.edges) - 1)].reshape(-1, len(NODES))

    def density(self, masses: Array) -> BSpline:
        count = len(self.knots) - DEGREE - 1
        heights = (DEGREE + 1) / (self.knots[-count:] - self.knots[:count])
        return BSpline(self.knots, np.resize(masses, count) * heights, DEGREE)


@dataclass(frozen=True)
class _Solution:
    splines: _Splines
    masses: Array
    """Those of the sample's law."""
    errors: Array
    """What each cell may cost in W₁, as a share of the spread."""
    piled: Array
    """The mass at each end of the grid."""
    lost: Array
    """The shares of paths in one step that fail, and that leave the stable region."""
    slowest: float
    """About how many steps the law takes to settle, with the exchange between wells."""
    work: int


class _Solver:
    def __init__(self, run: Run, exact: LineLaw) -> None:
        self.run, self.exact, self.is_circle = run, exact, bool(exact.periods[0])
        self.guide: Callable[[Array], Array] = exact.pdf
        """The latest density."""
        self.bounds = np.array(natural_bounds(run.symbolic)[0], dtype=float)
        self.far = far_field(run, exact, self.bounds)
        self.ends = self.bounds if run.method.output else self.far.limits
        """How far a sample may lie."""
        bulk, (z, weights) = exact.ppf(np.linspace(0.1, 0.9, 9))[:, None], normal_rule(3, run.draws)
        moves = abs(landings(run, bulk, z)[0][..., 0] - bulk)
        self.steps = float(np.fmax((exact.spread / np.median(moves @ weights)) ** 2, 1))
        """About how many steps it takes to cross the bulk."""

    def solve(self) -> LineLaw:
        is_heavy, ends = self.far.indices < np.inf, self.exact.ppf([1e-9, 1 - 1e-9])
        ends = ends.clip(
            *self.exact.median + self.exact.spread * np.array([-FIRST_REACH, FIRST_REACH])
        )
        edges = self._spanning(ends[:0], self.ends if self.is_circle else ends, 1.2)
        for _ in range(MAX_ROUNDS):
            found, distance = self._solve(edges, 1), self._distance(edges[[0, -1]])
            cramped = found.piled * np.where(is_heavy, 1, distance**2) > ACCURACY
            growth = np.where(cramped & (distance < FARTHEST), 2, 1)
            rough = found.errors > max(ACCURACY, found.errors.max() / 1e3)
            rough &= (
                panels.divisible(edges)
                & (found.work < MAX_WORK * self.run.draws)
                & (len(edges) < MAX_CELLS)
            )
            edges = self._spanning(panels.bisect(edges, rough), edges[[0, -1]], growth)
            if len(edges) == len(found.splines.edges):
                break
        self._require_stable(found)
        edges = found.splines.edges
        reach = np.where(
            is_heavy, 1 + chain.HEAVY_REACH / self.far.indices.clip(min=1), chain.LIGHT_REACH
        )
        fine = self._solve(panels.bisect(self._spanning(edges, edges[[0, -1]], reach)), FINER)
        law = checked(self._law(fine, self._law(found, None)), chain.TOLERANCE)
        self._warn_of_leak(law)
        return law

    def _distance(self, x: Array) -> Array:
        return 1 + abs(x - self.exact.median) / self.exact.spread

    def _spanning(self, edges: Array, ends: Array, growth: Array | float) -> Array:
        """The edges, out to the stretched ends, with no cell wide beside its distance."""
        ends = (ends + (growth - 1) * (ends - self.exact.median)).clip(*self.ends)
        ends = np.where(abs(ends - self.ends) < self.exact.spread / 100, self.ends, ends)
        edges = np.union1d(edges.clip(*ends), ends)
        while True:
            distance = self._distance(edges) * self.exact.spread
            if not (wide := np.diff(edges) > 0.25 * np.minimum(distance[1:], distance[:-1])).any():
                return edges
            edges = panels.bisect(edges, wide)

    def _orders(self, splines: _Splines, fineness: float) -> np.ndarray:
        """Nodes on an axis for each point, so that its steps land at most ⅔ of a cell apart."""
        z, draws = np.linspace(-5, 5, 21), self.run.draws
        lines = (np.eye(draws)[:, None] * z[:, None]).reshape(-1, draws)
        y = np.stack(landings(self.run, splines.x[:, None], lines)).reshape(2, -1, draws, len(z))
        cells = np.interp(y, splines.edges, np.arange(len(splines.edges)))
        jumps = np.nan_to_num(abs(np.diff(cells)), nan=8).max(axis=(0, 2, 3))
        wanted, mass = (
            jumps * 3 * Z_MAX / (z[1] - z[0]),
            abs(self.guide(splines.x)) * splines.weights,
        )
        wanted = np.fmin(wanted, 4096 * mass**0.15)  # A point with little mass makes do with fewer.
        wanted = 2 ** (np.ceil(2 * np.log2(wanted)) / 2)
        return np.ceil(fineness * wanted.clip(*ORDERS[draws])).astype(int)

    def _solve(self, edges: Array, fineness: float) -> _Solution:
        run, (limits, escapes, _) = self.run, self.far
        outputs = _Splines(edges, self.is_circle)
        states = _Splines(np.unique(edges.clip(*limits)), self.is_circle)
        low, high = np.where(escapes, limits, [-np.inf, np.inf])
        x, orders = states.x, self._orders(states, fineness)
        moved, sampled = np.zeros((states.size,) * 2), np.zeros((outputs.size, states.size))
        lost, shapes = np.zeros((2, len(x))), np.zeros((2, len(x)))
        work = 0
        for order in np.unique(orders):
            (z, weights), group = normal_rule(order, run.draws), np.flatnonzero(orders == order)
            work += len(group) * len(z)
            for rows in np.array_split(group, 1 + len(group) * len(z) // 50_000):
                y, samples = self._landings(x[rows], z)
                y[np.isnan(samples) | (y < self.bounds[0]) | (y > self.bounds[1])] = np.nan
                gone = (y < low) | (y > high)
                lost[:, rows] = np.isnan(y) @ weights, gone @ weights
                y[gone] = np.nan
                moved += (states.means(y, weights).T @ states.masses[rows]).toarray()
                if run.method.output:
                    sampled += (outputs.means(samples, weights).T @ states.masses[rows]).toarray()
                moves = self._bounded(y, x[rows, None])
                shapes[:, rows] = moves @ weights, moves**2 @ weights
        masses, slowest = self._fixed_point(states, moved)
        at_nodes, self.guide = states.masses @ masses, states.density(masses)
        # The quadrature in x misses a kink of the step, as at the radius of a projection.
        kinks = sum(abs(states.by_cell(shape) @ TOP_TERM) for shape in shapes) / 100
        errors = kinks * states.by_cell(abs(at_nodes)).sum(axis=1) * self.steps
        errors += self._roughness(states, masses)
        piled = np.zeros(2) if self.is_circle else abs(masses[-2:])
        if run.method.output:
            masses = np.linalg.solve(outputs.gram, sampled @ masses)
            owners = panels.locate(edges, states.edges[:-1])
            errors = np.bincount(owners, errors, len(edges) - 1) + self._roughness(outputs, masses)
            piled = piled * (limits != states.edges[[0, -1]]) + abs(masses[-2:]) * (piled > 0)
        return _Solution(outputs, masses, errors, piled, abs(lost @ at_nodes), slowest, work)

    def _landings(self, x: Array, z: Array) -> Array:
        """A failing solve is slow, so a node between two at which steps fail is not tried."""
        found, tried = np.full((2, len(x), len(z)), np.nan), np.ones((len(x), len(z)), bool)
        if self.run.draws == 1 and self.run.implicit_weight and np.isfinite(self.bounds).any():
            marks = np.linspace(z[0, 0], z[-1, 0], 13)
            failed = np.isnan(landings(self.run, x[:, None], marks[:, None])[0][..., 0])
            tried = ~(failed[:, 1:] & failed[:, :-1])[:, panels.locate(marks, z[:, 0])]
        rows, nodes = np.nonzero(tried)
        if len(rows):
            found[:, tried] = np.stack(
                one_step(self.run, x[rows, None], z[nodes] * self.run.h**0.5)
            )[..., 0]
        return found

    def _bounded(self, y: Array, x: Array) -> Array:
        """A move, as a bounded share of the local scale, which is smooth round a circle."""
        if self.is_circle:
            return np.nan_to_num(np.sin((y - x) * 2 * np.pi / self.exact.periods))
        return np.nan_to_num(
            np.arctan((y - x) / np.hypot(self.exact.spread, x - self.exact.median))
        )

    def _fixed_point(self, splines: _Splines, moved: Array) -> tuple[Array, float]:
        """Inverse iteration from π. A term of rank one makes the matrix regular."""
        shares = self.exact.cdf(splines.x)
        guess = np.nan_to_num(self.exact.pdf(splines.x), posinf=0) * splines.weights
        guess[splines.by_cell(guess).size :] = 0
        source = splines.at_nodes.T @ guess / guess.sum()
        factors = lu_factor(splines.gram - moved + source[:, None], check_finite=False)
        masses = anchor = lu_solve(factors, source, check_finite=False)
        loss = 1 - anchor.sum()  # A step from the anchor loses this share.
        for _ in range(200 if abs(loss) > 1e-13 else 0):
            response = lu_solve(factors, splines.gram @ masses, check_finite=False)
            masses, previous = loss * response + response.sum() * anchor, masses
            masses /= masses.sum()
            if abs(masses - previous).sum() < 1e-14:
                break
        tilt = guess * (shares - shares @ guess / guess.sum())
        slowest = 4 * abs(lu_solve(factors, splines.at_nodes.T @ tilt, check_finite=False)).sum()
        if not np.isfinite(masses.sum() + slowest):
            raise UnresolvedLawError(
                f"At h = {self.run.h:g} the steps of {self.run.method.label} settle on no law "
                "near that of the SDE. Sample them with simulate."
            )
        return masses / masses.sum(), float(slowest)

    def _roughness(self, splines: _Splines, masses: Array) -> Array:
        """The error of the density on each cell, from its last derivative and its negative part."""
        edges, widths = splines.edges, np.diff(splines.edges)
        middles = edges[:-1] + widths / 2
        jumps = np.pad(abs(np.diff(splines.density(masses)(middles, DEGREE))), 1, "edge")
        errors = (jumps[1:] + jumps[:-1]) * (widths / (2 * np.pi)) ** (DEGREE + 1)
        errors -= splines.by_cell(splines.masses @ masses).clip(max=0).sum(axis=1)
        return errors * np.sqrt(widths / self.exact.spread * self._distance(middles) ** 3)

    def _require_stable(self, found: _Solution) -> None:
        loss = found.lost[1] + found.lost[0] * np.isinf(self.bounds).all()
        if loss * self.steps > MAX_ESCAPE:
            rate = f"A share of {loss / self.run.h:.2g} of them per unit time"
            raise blows_up(self.run, f"{rate} fails, or leaves the region in which it is stable.")

    def _warn_of_leak(self, law: LineLaw) -> None:
        run, (limits, escapes, _) = self.run, self.far
        if escapes.any():
            low, high = np.where(escapes, limits, self.bounds)
            cause = (
                f"Far out, {run.method.label} is unstable at h = {run.h:g}, so strictly it has no "
                f"invariant law. This is the law of the paths that stay in ({low:.4g}, {high:.4g})."
            )
        elif law.leak * run.h * self.steps > chain.NOTABLE_LOSS:
            cause = (
                f"At h = {run.h:g}, {run.method.label} loses paths from the domain. This is the "
                "law of those that remain."
            )
        else:
            return
        share = f"A share of {law.leak:.2g}" if law.leak else "Too small a share to compute"
        rate = f"{share} of its paths per unit time leaves; see the law's `leak`."
        warnings.warn(f"{cause} {rate}", LeakWarning, stacklevel=9)

    def _continued(self, edges: Array, density: Array, side: int) -> tuple[Array, Array, Tail]:
        """Paths pile up against the end of the grid, so a power law takes over before it."""
        index, centre = self.far.indices[side], self.exact.median
        arms = (edges - centre) * (2 * side - 1)
        keep = np.flatnonzero(arms <= arms[-side] / min(8, 1000 ** (1 / index)))
        edges, density = edges[keep], density[keep[:-1]]
        last = slice(-4, None) if side else slice(4)
        mass = abs((density * panels.weights(edges))[last].sum())
        mass /= ((edges[-side] - centre) / (edges[-5 if side else 4] - centre)) ** index - 1
        return edges, density, Tail(INDEX_MARGIN * index, np.log(mass), centre, -index)

    def _law(self, found: _Solution, coarse: LineLaw | None) -> LineLaw:
        edges, exact = found.splines.edges, self.exact
        atoms = np.zeros(2) if self.is_circle else found.masses[-2:]
        thin = np.minimum(THIN * (exact.spread + abs(edges[[0, -1]])), np.diff(edges)[[0, -1]] / 2)
        held = (edges[[0, -1]] == self.ends) & (atoms > ACCURACY)
        edges = np.union1d(edges, (edges[[0, -1]] + thin * [1, -1])[held])
        density = found.splines.density(found.masses)(panels.nodes(edges))
        density[[0, -1]] += (held * atoms / np.diff(edges)[[0, -1]])[:, None]
        tails = [Tail(), Tail()]
        for side in np.flatnonzero(self.far.indices < np.inf).tolist():
            edges, density, tails[side] = self._continued(edges, density, side)
        # Negative mass, and atoms that the law does not hold, count as error.
        dropped = abs(atoms[~held]).sum() - (density.clip(max=0) * panels.weights(edges)).sum()
        rounding = panels.EPS * (chain.ROUNDINGS + abs(exact.median) / exact.spread)
        return type(exact)(
            exact.variables[0],
            edges,
            np.log(density.clip(min=1e-300)),
            (tails[0], tails[1]),
            h=self.run.h,
            leak=float(found.lost.sum()) / self.run.h,
            roundoff=dropped + rounding * max(found.slowest, self.steps),
            coarse=coarse,
        )


@np.errstate(all="ignore")
def solve_galerkin(run: Run, exact: LineLaw) -> LineLaw:
    """The law of the run's samples, searched for around the SDE's own law."""
    return _Solver(run, exact).solve()
