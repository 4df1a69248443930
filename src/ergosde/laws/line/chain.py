"""The invariant law π̂_h of the θ-method in one dimension: its support, grid and refinement."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ergosde.arrays import Array
from ergosde.errors import LeakWarning, NoInvariantLawError, UnresolvedLawError
from ergosde.laws.line import panels
from ergosde.laws.line.exact import checked
from ergosde.laws.line.field import End
from ergosde.laws.line.kernel import RESOLUTION, Balance, Kernel
from ergosde.laws.line.law import LineLaw, Tail
from ergosde.laws.line.step import ThetaStep, tail_indices
from ergosde.laws.stepping import MAX_ESCAPE
from ergosde.model.survey.poles import is_pole

MAX_PANELS = 4000
MAX_ROUNDS = 40
ACCURACY = 1e-8
"""The error that one panel of the coarse grid may cause, as a share of the law's spread."""
TOLERANCE = 1e-3
"""A law whose distribution function moves by more than this under refinement is refused."""
NOTABLE_LOSS = 1e-2
"""A warning is given if a larger share of paths leaves the domain while the chain mixes."""
SEVERAL_WELLS, ONE_WELL = 25.0, 13.0
"""Steps are followed to this many standard deviations. The rarest ones decide between wells."""
BARRIER = 5.0
"""A dip of this much in the log-density parts two wells."""
STEEPEST = 20.0
"""A step that climbs more than this many standard deviations is too rare for floating point."""
TAIL_PANELS, SWAPPING_TAIL_PANELS = 400, 24
"""What a heavy tail may take. Steps that swap the tails fill the whole matrix, not a band."""
HEAVY = 40.0
"""A tail with a smaller index is followed until it is a pure power, and continued as one."""
FAR_ORIGIN = 1e3
"""A law this many spreads from 0 is held as offsets from its median, to keep its digits."""
FARTHEST = 1e6
"""In widths of the bulk: how far out a heavy or an unstable tail is examined."""
LIGHT_REACH, HEAVY_REACH = 1.25, 3.0
"""The fine grid reaches this much further than the coarse, so that its error sees the tails."""
FIRST_REACH = 7.5
"""The first grid spans π's quantiles at this many standard deviations of a normal: 3e-14."""
NEGLIGIBLE, MOMENTS = 1e-12, 8
"""Mass below the first needs no grid, unless it counts in moments up to the second."""
LANDING_SIGMAS = 8.0
"""A step must land on resolved panels out to this many standard deviations: a share of 1e-15."""
TAIL_ROUGHNESS = 1e-3
"""In the tails, the share of a panel's density that its polynomial may miss."""
MAX_ATOM = 1e-5
"""The mass that may fall into a gap in the range of G before the drift counts as jumping."""
ROUNDINGS, NARROWEST = 16, 4096
"""In last bits: what rounding may add in one step, and the narrowest panel that is worth adding."""
EDGE_ZONE, EDGE_FACTOR = 256, 30
"""Mass within 256 of the least gaps from a boundary stands for up to 30 times more beyond it."""


def solve_chain(step: ThetaStep, exact: LineLaw) -> LineLaw:
    """π̂_h, searched for around the SDE's own law."""
    return _Solver(step, exact).solve()


class _Solver:
    def __init__(self, step: ThetaStep, exact: LineLaw) -> None:
        self.step, self.field, self.exact = step, step.field, exact
        self.guide = exact
        self.centre = exact.median
        self.origin = self.centre if abs(self.centre) > FAR_ORIGIN * exact.spread else 0.0
        self.typical_noise = float(np.median(step.noise(exact.ppf(np.linspace(0.1, 0.9, 9)))))
        self.ends = self._domain()
        self.indices = tail_indices(step, self.ends)
        self.escapes = [index == 0 for index in self.indices]
        self.heavy = [0 < index < HEAVY for index in self.indices]
        self.limits = np.array([self._limit(side) for side in (0, 1)])
        self.walls = step.implicit(self.limits, self.limits - self.origin)
        for side, end in enumerate(self.ends):
            if np.isfinite(end.limit):
                self.walls[side] += step.slope(self.limits)[side] * (end.limit - end.reach)
            elif not self.escapes[side]:
                self.walls[side] = end.limit
        self.wells = self._wells()
        self.z_max = SEVERAL_WELLS if self.wells[0] < self.wells[1] else ONE_WELL

    def solve(self) -> LineLaw:
        edges = self._resolved(self._first_edges())
        for _ in range(MAX_ROUNDS):
            kernel = Kernel(self.step, edges, self.origin)
            balance = kernel.balance(self.walls, self.z_max)
            self.guide = self._law(kernel.edges, balance, None)
            edges = panels.bisect(kernel.edges, self._rough(kernel, balance))
            edges = self._resolved(self._widened(edges, self._growth(kernel, balance)))
            if len(edges) == len(kernel.edges):
                break
        else:
            raise UnresolvedLawError(
                f"The scheme's law at h = {self.step.h:g} does not settle on any grid: its paths "
                "may collapse onto a point or drift away. Use a smaller h."
            )
        self._require_continuous(kernel, balance)
        self._require_stable(balance)
        for side in (0, 1):
            if self.heavy[side]:
                self.limits[side] = self.centre + HEAVY_REACH * (self.limits[side] - self.centre)
        reach = np.where(self.heavy, HEAVY_REACH, LIGHT_REACH)
        edges = panels.bisect(self._resolved(self._widened(edges, reach)))
        balance = Kernel(self.step, edges, self.origin).balance(self.walls, self.z_max + 1)
        return checked(self._law(edges, balance, self.guide), TOLERANCE)

    def _domain(self) -> tuple[End, End]:
        """The interval in which a step is defined. Unlike the SDE, it can jump a zero of g."""
        field = self.field
        ends = next(
            ends
            for ends in field.intervals(field.defined, field.poles)
            if ends[0].limit <= self.centre <= ends[1].limit
        )
        grid = np.union1d(field.grid, panels.nodes(self.exact.edges))
        self.step.require_increasing(grid[(ends[0].reach <= grid) & (grid <= ends[1].reach)])
        for end in ends:
            near = end.limit + (end.reach - end.limit) * np.array([1, 16])
            if np.isfinite(end.limit) and self.step.theta == 0 and is_pole(field.drift(near), 16):
                raise UnresolvedLawError(
                    f"The drift is unbounded at {field.name} = {end.limit:.6g}, so explicit steps "
                    'from there jump arbitrarily far. Use scheme="bem".'
                )
        return ends

    def _limit(self, side: int) -> float:
        """The furthest point that the grid may reach on this side."""
        end, step = self.ends[side], self.step
        if np.isfinite(end.limit) or not (self.escapes[side] or self.heavy[side]):
            return end.reach
        bulk = abs(self.exact.ppf(0.95 if side else 0.05) - self.centre) + self.exact.spread
        distance = bulk * np.geomspace(1, FARTHEST, 1000)
        x = self.centre + (2 * side - 1) * distance
        x = x[self.field.defined(x)]
        if self.escapes[side]:
            middle = step.implicit(self.centre)
            after = np.hypot(step.explicit(x) - middle, step.noise(x))
            contracting = np.flatnonzero(after < np.abs(step.implicit(x) - middle))
            if not len(contracting):
                raise self._transient("Its steps do not contract even at the edge of the bulk.")
            return float(x[contracting[-1]])
        noise = step.noise(x)[1:]
        cost = np.abs(np.diff(step.implicit(x))) / (RESOLUTION * noise)
        cost[: np.flatnonzero(noise < self.typical_noise / 2).max(initial=0)] = 0
        cost = np.cumsum(cost)
        swaps = step.explicit(x[-1]) / step.implicit(x[-1]) < -0.99
        # The fine grid goes further, which is dear unless steps grow with distance.
        cost = np.interp(np.log(HEAVY_REACH * distance), np.log(distance[1 : len(x)]), cost)
        affordable = cost < (SWAPPING_TAIL_PANELS if swaps else TAIL_PANELS)
        return float(x[min(max(affordable.sum(), 100), len(x) - 1)])

    def _wells(self) -> tuple[float, float]:
        """The span of the barriers between wells, which matter however little mass they hold."""
        x = panels.nodes(self.exact.edges).ravel()
        depth = self.exact.log_density.ravel() + 2 * np.log(self.field.noise(x))
        rim = np.minimum(np.maximum.accumulate(depth), np.maximum.accumulate(depth[::-1])[::-1])
        valley = x[rim > depth + BARRIER]
        if not len(valley):
            return self.centre, self.centre
        steep = np.abs(self.field.pull(valley)) * self.step.noise(valley)
        if steep.max() > STEEPEST:
            raise UnresolvedLawError(
                f"At h = {self.step.h:g} the steps that cross between the wells are too unlikely "
                "for floating point, so the wells cannot be weighed. Use h below "
                f"{self.step.h * (STEEPEST / steep.max()) ** 2:.3g}, or simulate each well."
            )
        return float(valley[0]), float(valley[-1])

    def _first_edges(self) -> Array:
        edges = self.exact.ppf(ndtr(np.linspace(-FIRST_REACH, FIRST_REACH, 7)))
        margin = self.exact.spread * np.array([-1, 1])
        if self.wells[0] < self.wells[1]:
            edges = np.append(edges, self.wells + margin)
        edges = np.append(edges, self.limits[self.heavy])
        edges = np.unique(np.clip(edges, *self.limits))
        # The origin is where coefficients most often have a kink.
        return np.union1d(edges, [0.0]) if edges[0] < 0 < edges[-1] else edges

    def _growth(self, kernel: Kernel, balance: Balance) -> Array:
        """How far to stretch each side, so that eight moments ignore the mass beyond it."""
        factors, median = 1.5 ** np.arange(16), self.guide.median
        mass = (np.exp(balance.log_density) * panels.weights(kernel.edges)).ravel()
        growth = np.ones(2)
        for side, sign in enumerate((-1, 1)):
            x = np.clip(median + factors * (kernel.edges[-side] - median), *self.limits)
            z = (kernel.means.ravel() - self.step.implicit(x, x - self.origin)[:, None]) * sign
            passing = ndtr(z / (kernel.noise.ravel() + 1e-300)) @ mass
            weight = np.maximum(np.abs(x - median) / self.guide.spread, 1) ** MOMENTS
            cramped = passing * weight * self._mixing_steps() > NEGLIGIBLE
            growth[side] = factors[-1 if cramped.all() else np.argmin(cramped)]
        return growth

    def _mixing_steps(self) -> float:
        """About how many steps it takes to cross the bulk of the law."""
        noise = self.typical_noise / self.step.slope(np.array([self.centre]))[0]
        return float(np.fmax((self.guide.spread / noise) ** 2, 1.0))

    def _widened(self, edges: Array, factors: Array) -> Array:
        new = self.guide.median + factors * (edges[[0, -1]] - self.guide.median)
        new = np.clip(new, *self.limits)
        apart = np.abs(new - edges[[0, -1]]) > NARROWEST * np.spacing(np.abs(new))
        return np.union1d(edges, new[apart & (factors > 1)])

    def _local_scale(self, edges: Array) -> Array:
        """The length over which the law can change: less than its spread near a boundary."""
        room = np.minimum(edges[1:] - self.ends[0].limit, self.ends[1].limit - edges[:-1])
        distance = np.abs(edges[1:] + edges[:-1] - 2 * self.guide.median) / 2
        return np.minimum(room, np.maximum(self.guide.spread, distance))

    def _resolved(self, edges: Array) -> Array:
        """Split panels until they resolve the steps that leave them and land in them."""
        while len(edges) <= MAX_PANELS:
            kernel = Kernel(self.step, edges, self.origin)
            noise, landing = kernel.noise, kernel.landing
            # Near a zero of g that is impossible, and the mass there decides how hard to try.
            scale = (self._local_scale(edges) * kernel.slope.mean(axis=1))[landing]
            width = np.maximum(kernel.source_width, kernel.target_width[landing])
            mass = np.diff(self.guide.cdf(edges))[:, None]
            harm = mass * (width / RESOLUTION / scale) ** 2 * self._mixing_steps()
            # A step is loud if it is not far below the typical one; that is stricter without mass.
            loud = noise > self.typical_noise / np.where(mass > NEGLIGIBLE, 16, 2)
            needed = loud | (harm > ACCURACY)
            needed |= (self.wells[0] < kernel.x) & (kernel.x < self.wells[1])
            # Steps that overshoot the grid need nothing resolved.
            needed &= kernel.means + LANDING_SIGMAS * noise > kernel.target_edges[0]
            needed &= kernel.means - LANDING_SIGMAS * noise < kernel.target_edges[-1]

            allowed = np.maximum(RESOLUTION * noise, width / 2)
            split = np.any(needed & (kernel.source_width > allowed), axis=1)
            split |= loud.any(axis=1) & (noise.max(axis=1) > 3 * noise.min(axis=1))
            for z in np.linspace(-LANDING_SIGMAS, LANDING_SIGMAS, 5):
                target = kernel.lands_in(z)
                split[target[needed & (kernel.target_width[target] > allowed)]] = True
            split &= panels.divisible(edges)
            if not split.any():
                self.step.require_increasing(kernel.x.ravel())
                return edges
            edges = panels.bisect(edges, split)
        raise UnresolvedLawError(
            f"At h = {self.step.h:g} the scheme's law needs more than {MAX_PANELS} panels: a step "
            "is too small beside the range that the law covers. Use a larger h, or h=None for "
            "the limit."
        )

    def _rough(self, kernel: Kernel, balance: Balance) -> NDArray[np.bool_]:
        """The panels on which the density or the coefficients are not yet polynomials."""
        edges, density = kernel.edges, np.exp(balance.log_density)
        width, spread = np.diff(edges), self.guide.spread
        mass = (density * panels.weights(edges)).sum(axis=1)
        error = panels.roughness(density) * width * np.minimum(width / spread, 1)
        scale = spread * kernel.slope.mean(axis=1)
        drift = panels.roughness(self.step.h * self.field.drift(kernel.x)) / scale
        variance = panels.roughness(kernel.noise**2) / scale**2
        error += mass * (drift + variance) * self._mixing_steps()
        floor = ROUNDINGS * panels.spacing(edges) / spread * mass * self._mixing_steps()
        rough = error > ACCURACY + floor
        # Relative accuracy in the tails, for quantiles and high moments.
        uneven = panels.roughness(density) > TAIL_ROUGHNESS * density.max(axis=1)
        rough[1:-1] |= (uneven & (mass > panels.EPS / 2) & (width > spread / 4))[1:-1]
        # What passes the end of a heavy tail piles up there, however fine the panel.
        rough[[0, -1]] &= np.logical_not(self.heavy)
        return rough & panels.divisible(edges)

    def _require_continuous(self, kernel: Kernel, balance: Balance) -> None:
        """Refuse a drift that jumps, which leaves a gap in the range of G."""
        values = np.column_stack([kernel.target_edges[:-1], kernel.target_edges[1:]])
        gaps = np.abs(kernel.targets @ panels.AT_ENDS - values).sum(axis=1)
        gaps += np.abs(np.diff(values)[:, 0] - (kernel.slope * panels.weights(kernel.edges)).sum(1))
        lost = gaps * (np.exp(balance.log_density) / kernel.slope).mean(axis=1)
        if lost.max() > MAX_ATOM:
            raise UnresolvedLawError(
                f"The drift jumps near {self.field.name} = {kernel.edges[np.argmax(lost)]:.6g}, so "
                "implicit steps pile up on that point, and the law has no density. Sample it with "
                'simulate, or use scheme="euler".'
            )

    def _require_stable(self, balance: Balance) -> None:
        if not any(self.escapes):
            if balance.loss.sum() * self._mixing_steps() > NOTABLE_LOSS:
                warnings.warn(
                    f"At h = {self.step.h:g} the scheme loses paths from the domain, at a rate of "
                    f"{self.guide.leak:.2g} per unit time. This is the law of those that remain.",
                    LeakWarning,
                    stacklevel=6,
                )
            return
        loss = balance.loss[self.escapes].sum()
        rate = f"A share of {loss / self.step.h:.2g} of its paths per unit time"
        if loss * self._mixing_steps() > MAX_ESCAPE:
            raise self._transient(f"{rate} leaves the region in which it is stable.")
        low, high = np.where(self.escapes, self.limits, [end.limit for end in self.ends])
        warnings.warn(
            f"Far out, the scheme is unstable at h = {self.step.h:g}, so strictly it has no "
            f"invariant law. This is the law of the paths that stay in ({low:.4g}, {high:.4g}). "
            f"{rate} leaves; see the law's `leak`.",
            LeakWarning,
            stacklevel=6,
        )

    def _transient(self, evidence: str) -> NoInvariantLawError:
        remedy = 'Use a smaller h, or scheme="bem".'
        if self.step.theta == 1:
            remedy = "The noise grows faster than the drift, which no implicit step can offset."
        return NoInvariantLawError(
            f"The scheme has no invariant law at h = {self.step.h:g}: its paths blow up. "
            f"{evidence} {remedy}"
        )

    def _law(self, edges: Array, balance: Balance, coarse: LineLaw | None) -> LineLaw:
        loss, log_density = float(balance.loss.sum()), balance.log_density
        indices = self.indices
        if loss > 1e-14 and any(0 < index < np.inf for index in indices):
            indices = tail_indices(self.step, self.ends, 1 - loss)
        roundoff = self.exact.roundoff + ROUNDINGS * panels.EPS * self._mixing_steps()
        mass = (np.exp(log_density) * panels.weights(edges)).sum(axis=1)
        for end in (end for end in self.ends if np.isfinite(end.limit)):
            near = np.abs(edges - end.limit) <= EDGE_ZONE * abs(end.reach - end.limit)
            roundoff += EDGE_FACTOR * mass[near[:-1] & near[1:]].sum()
        tails = []
        for side in (0, 1):
            if not self.heavy[side]:
                tails.append(Tail(np.inf if self.escapes[side] else indices[side]))
                continue
            # Paths pile up against the end of the grid, so the power law takes over before it.
            end = edges[-side]
            reach = self.step.noise(end) / abs(self.step.implicit(end, end - self.centre))
            inside = abs(end - self.centre) / np.exp(np.clip(LANDING_SIGMAS * reach, 0.3, 3.5))
            keep = np.flatnonzero((2 * side - 1) * (edges - self.centre) <= inside)
            edges, log_density = edges[keep], log_density[keep[:-1]]
            at_edge = log_density[-side] @ panels.AT_ENDS[:, side]
            beyond = at_edge + np.log(abs(edges[-side] - self.centre) / indices[side])
            beyond = beyond if np.isfinite(beyond) else -np.inf
            tails.append(Tail(indices[side], float(beyond), self.centre, -indices[side]))
        left, right = tails
        return LineLaw(
            self.field.name,
            edges,
            log_density,
            (left, right),
            h=self.step.h,
            leak=loss / self.step.h,
            roundoff=roundoff,
            coarse=coarse,
        )
