"""Where the paths of a passage go, from a coarse Markov chain.

The model need have no invariant law. The grid is widened until paths no longer leave it, or
clearly escape, and then trimmed to the nodes that weigh on the answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, InfiniteTimeError, UnresolvedLawError
from ergosde.estimates.times.generator.lattice import BEFORE, EDGE, TARGET, WALL, Green, Lattice
from ergosde.estimates.times.regions import Region
from ergosde.laws.interval import mapped_interval
from ergosde.laws.line.volumes import CellAxis
from ergosde.laws.plane.generator import describe
from ergosde.model.sde import Model
from ergosde.model.survey import on_support, survey_around, survey_of
from ergosde.model.survey.support import invariant_levels

PILOT_CELLS = {1: 512, 2: 64}
"""Along each axis of the chain that finds where paths go."""
NEGLIGIBLE = 1e-4
"""The grid leaves out what changes the answer by less than this share of the tolerance."""
FARTHEST = 1e5
"""Paths that stray this many times the width of the first grid are taken never to return."""
MAX_TRIMS, SETTLED = 12, 0.85
"""Each trim sharpens the chain, so it is repeated until the grid keeps this share of its size."""
NOTICEABLE = 1e-3
"""A share of the time or of the paths that the coarse chain may not neglect."""


def with_ends(axis: CellAxis, ends: Array, core: Array | None = None) -> CellAxis:
    """The axis with other ends, and about even cells within the core. Both are free coordinates."""
    if axis.interval.is_periodic:
        return axis
    low, high = np.clip(ends, *axis.interval.reach).tolist()
    if core is not None:
        axis = replace(axis, centre=float(core.mean()), scale=float(np.ptp(core)) / 2)
    return replace(axis, ends=(low, high))


@dataclass
class Pilot:
    """A mean time to the first region if ``timed``, or else the chance of reaching it first."""

    model: Model
    x0: Array
    regime: int
    regions: list[Region]
    rtol: float
    timed: bool

    def __post_init__(self) -> None:
        self.model = on_support(self.model, [self.x0.tolist()])
        self.well = self.x0, self.regime
        """The state and the regime in which paths spend most time."""
        self.cutoff = NEGLIGIBLE * min(self.rtol, 0.01)
        self.truncation = 10 * self.cutoff
        """The relative error that the cutoff causes, on all sides together."""

    def lattice(self) -> Lattice | None:
        """A grid that holds the paths that matter. None if the question's answer seems to be 1."""
        self._refuse_rest_points()
        lattice, chances = self._widened(self._first_lattice())
        if not chances[TARGET] > 0:
            raise UnresolvedLawError(f"No path on the grid reaches {self.regions[0].text}.")
        if self.timed and chances[WALL] > 0:
            raise self._absorption(lattice)
        if not (self.timed or chances[BEFORE] or chances[WALL] or chances[EDGE] > self.cutoff):
            return None
        lattice = replace(lattice, leaks=not self.timed)
        for _ in range(MAX_TRIMS):
            lattice, previous = self._trimmed(lattice), lattice
            sizes = [[(np.ptp(a.ends), a.scale) for a in each.axes] for each in (lattice, previous)]
            if (np.divide(sizes[0], sizes[1]) > SETTLED).all():
                break
        return lattice

    def _refuse_rest_points(self) -> None:
        """Paths may settle where both drift and noise vanish, which no node would show."""
        model, survey = self.model, survey_of(self.model)
        for x in np.vstack([survey.equilibria, survey.saddles]):
            pair, regimes = np.array([[x], [x + survey.unit]]), range(len(model.parameter_table))
            at, beside = np.hstack(
                [f(pair, regime=k) for k in regimes for f in (model.drift_at, model.noise_at)]
            )
            is_free = model.contains(x) and not any(each.holds(model, x) for each in self.regions)
            if is_free and (abs(at) <= 1e-6 * abs(beside)).all():
                raise UnresolvedLawError(f"Drift and noise both vanish at {describe(model, x)}.")

    def _absorption(self, lattice: Lattice) -> ErgosdeError:
        """Why there is no mean time, if the chain meets an absorbing wall outside the target."""
        for axis, side in np.argwhere(lattice.kinds == "absorb"):
            index = lattice.indices[lattice.free].astype(float)
            beside = index[:, axis] == side * (lattice.shape[axis] - 1)
            index, regime = index[beside], lattice.regime[lattice.free][beside]
            index[:, axis] += side - 0.5 + 1e-9 * (2 * side - 1)
            x = lattice.state(index)
            x[:, axis] = self.model.bounds[axis][side]
            is_noisy = self.model.noise_at(x, regime=regime)[:, axis] > 0
            leaves = self.model.drift_at(x, regime=regime)[:, axis] * (2 * side - 1) > 0
            if ((is_noisy | leaves) & (lattice.stop_at(index, regime) == WALL)).any():
                return InfiniteTimeError(
                    f"Some paths are absorbed at {self.model.variables[axis]} = {x[0, axis]:g}, "
                    f"and never reach {self.regions[0].text}."
                )
        return UnresolvedLawError("Paths may be absorbed at a wall where the noise vanishes.")

    def _first_lattice(self) -> Lattice:
        """A grid around the start and the equilibria, which reaches every wall."""
        model, survey, axes = self.model, survey_of(self.model), []
        units = np.maximum(survey.unit, survey_around(model, self.x0[None]).unit)
        gaps = [model.numeric([region.gap]) for region in self.regions]
        for i, step in enumerate(np.eye(model.dimension)):
            interval = mapped_interval(model, i)
            if any(interval.low < c < interval.high for c in invariant_levels(model, i)):
                raise UnresolvedLawError(f"No path crosses some level of {model.variables[i]}.")
            u = interval.free(np.append(survey.equilibria[:, i], self.x0[i]))
            u, unit = u[np.isfinite(u)], units[i] if interval.is_line else 0.5
            core = np.array([u.min() - unit, u.max() + unit]).clip(*interval.reach)
            # A region may be far nearer than the model's own scale.
            moves = np.outer(core - u[-1], 0.5 ** np.arange(200))
            x = self.x0 * (1 - step) + interval.state(u[-1] + moves)[..., None] * step
            inside = np.any([gap(x, regime=self.regime)[..., 0, 0] >= 0 for gap in gaps], axis=0)
            core = u[-1] + [
                row[stops][-1] if stops.any() else row[0]
                for row, stops in zip(moves, inside, strict=True)
            ]
            is_open = np.array(interval.kinds) == "open"
            ends = np.where(is_open, core + np.ptp(core) * np.array([-0.2, 0.2]), interval.reach)
            even = CellAxis(interval, interval.low, 1e6 * model.periods[i], interval.reach)
            axes.append(with_ends(even, ends, core))
        return Lattice(model, gaps, tuple(axes), (PILOT_CELLS[len(axes)],) * len(axes), True)

    def _explore(self, lattice: Lattice) -> tuple[Green, Array, Array]:
        """The Markov chain on a grid, and its ``occupation`` from the start."""
        if not len(lattice.free):
            raise UnresolvedLawError("The regions leave too narrow a gap for the grid.")
        rates, start = lattice.rates(1), lattice.nearest(self.x0, self.regime)[0]
        for _ in range(3):
            well = lattice.nearest(*self.well)[0]
            green = Green(rates, well)
            early, late = green.occupation(start)
            peak = lattice.free[np.argmax(abs(early + late) * green.activity)]
            self.well = lattice.state(lattice.indices[peak]), int(lattice.regime[peak])
            if green.rounding < NOTICEABLE:
                return green, early, late
        raise UnresolvedLawError("Paths stay in several wells for too long for floating point.")

    def _widened(self, lattice: Lattice) -> tuple[Lattice, Array]:
        """A grid that paths leave only to escape for good, and the chance of each way to stop."""
        first = [np.ptp(axis.ends) for axis in lattice.axes]
        while True:
            green, early, late = self._explore(lattice)
            chances, lost = (early + late) @ green.exits, (early + late) * green.exits[:, EDGE]
            index, axes, fixed = lattice.indices[lattice.free], list(lattice.axes), []
            for i, side in np.argwhere(lattice.kinds == "open"):
                edge, axis = index[:, i] == side * (lattice.shape[i] - 1), axes[i]
                if lost[edge].sum() <= self.cutoff * chances[TARGET] / 4:
                    continue
                ends, arm = np.array(axis.ends), axis.ends[side] - axis.centre
                if abs(arm) > FARTHEST * first[i] or ends[side] == axis.interval.reach[side]:
                    fixed.append((i, side, edge & (lost > 1e-6 * lost[edge].max())))
                    continue
                ends[side] += arm * (1 + min(abs(arm) / first[i] / 2, 30))
                axes[i] = with_ends(axis, ends)
            if tuple(axes) == lattice.axes:
                break
            lattice = replace(lattice, axes=tuple(axes))
        for i, side, edge in fixed:
            self._judge_escape(lattice, i, side, lattice.free[edge])
        times = early + late
        if self.timed and times[green.exits[:, EDGE] > 0].sum() > NOTICEABLE * times.sum():
            raise UnresolvedLawError(
                "The mean time grows with the grid, and may be infinite: paths stray very far."
            )
        return lattice, chances

    def _judge_escape(self, lattice: Lattice, i: int, side: int, nodes: np.ndarray) -> None:
        """Refuse an escape, unless the formulas confirm it at all greater distances."""
        model, axis, target = self.model, lattice.axes[i], self.regions[0].text
        limit = (axis.interval.low, axis.interval.high)[side]
        place, regime = f"{model.variables[i]} = {limit:g}", lattice.regime[nodes]
        x = np.stack([lattice.state(lattice.indices[nodes])] * 40)
        x[..., i] *= 2.0 ** np.arange(40)[:, None]
        # This is the drift of log |x|, times x².
        outward = model.drift_at(x, regime=regime)[..., i] * x[..., i]
        outward -= model.noise_at(x, regime=regime)[..., i] ** 2 / 2
        if model.regimes:
            outward = outward @ model.regimes.shares[regime]
        recedes = np.diff(lattice.gaps[0](x, regime=regime)[..., 0, 0], axis=0) < 0
        is_away = np.isinf(limit) and (x[..., i] * limit > 0).all()
        if not (is_away and (outward > 0).all() and recedes.all()):
            raise UnresolvedLawError(f"Paths stray too far towards {place} for a grid to follow.")
        if self.timed:
            raise InfiniteTimeError(f"Some paths escape towards {place}, and never reach {target}.")

    def _trimmed(self, lattice: Lattice) -> Lattice:
        """The grid cut down to the nodes at which visits weigh on the answer."""
        green, early, late = self._explore(lattice)
        start, index = lattice.nearest(self.x0, self.regime)[0], lattice.indices[lattice.free]
        values = green(self.source(green))
        times = (early + late) * np.maximum(values / values[start], float(self.timed))
        visits, hits = times * green.activity, (early + late) * green.exits[:, TARGET]
        if self.timed:
            # Excursions that return to the well only take time, which a reflecting edge keeps.
            visits = (early + late * green.escapes) * green.activity / 100 + times / times.sum()
        if not (hits.sum() > 0 and np.isfinite(visits).all()):
            raise UnresolvedLawError(f"No path on the grid reaches {self.regions[0].text}.")
        axes = []
        for i, (axis, n) in enumerate(zip(lattice.axes, lattice.shape, strict=True)):
            faces = axis.centre + axis.scale * np.sinh(axis.even(n))
            faces[[0, -1]] = axis.ends
            used = np.flatnonzero(np.bincount(index[:, i], visits) > self.cutoff)
            ends = faces[np.clip([used[0] - 1, used[-1] + 2], 0, n)]
            core = [index[start, i]]
            for mass in times, hits:
                shares = np.cumsum(np.bincount(index[:, i], mass)) / mass.sum()
                core += list(np.searchsorted(shares, [0.1, 0.9]))
            axes.append(with_ends(axis, ends, faces[[min(core), max(core) + 1]]))
        return replace(lattice, axes=tuple(axes))

    def source(self, green: Green) -> Array:
        return np.ones(len(green.exits)) if self.timed else green.exits[:, TARGET]
