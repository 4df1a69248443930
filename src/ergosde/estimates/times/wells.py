"""The wells of a model: the sets in which paths settle and stay, and the saddles between them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.estimates.scales.steps import memory_of
from ergosde.estimates.times.stepping import Stepping
from ergosde.model.sde import Model
from ergosde.model.survey import conserved_from, inside_walls, survey_of
from ergosde.model.survey.counts import whole_valued
from ergosde.simulation.kernel.layout import ARRIVED

PATHS, WORK = 512, 1e8
"""The paths that try one place, and the most work that they get to settle in."""
FORGOTTEN = 0.25
"""Paths have settled once a doubling of their time leaves no larger correlation, and changes no
mean or spread by a larger share of the spread. Their noise is a fifth of that."""
CORE, OVERLAP = 0.2, 0.02
"""The share of a well's sample in its core, and that of another's which makes the two one well."""
FAR = 4
"""A path has escaped at this many times the distance of the furthest saddle or settled state."""
MOST_WELLS, MOST_SADDLES = 8, 32


def embedded(model: Model, x: Array) -> Array:
    """The states, with each angle as a point on a circle."""
    if not (angles := model.periods > 0).any():
        return x
    phases = 2 * np.pi * x[..., angles] / model.periods[angles]
    return np.concatenate([x[..., ~angles], np.cos(phases), np.sin(phases)], axis=-1)


class Well:
    """A settled sample, and a core: a set within it, from which a path is sure to settle there."""

    def __init__(self, model: Model, sample: Array, time: float) -> None:
        self.model, self.sample, self.time = model, sample, time
        z = embedded(model, sample)
        self.mean, self.spread = z.mean(axis=0), z.std(axis=0)
        floor = 1e-6 * np.append(survey_of(model).unit[model.periods == 0], np.ones(z.shape[1]))
        self.spread = np.maximum(self.spread, floor[: z.shape[1]])
        centres = np.vstack([self.mean, z[:16]])  # The middle of a cycle is not in the well.
        radii = [np.quantile(self._distance(z, centre), CORE) for centre in centres]
        self.centre, self.radius = centres[np.argmin(radii)], min(radii) + 1e-3
        self._fences: list[tuple[Array, float]] = []

    @property
    def middle(self) -> Array:
        return np.asarray(self.sample[self.gap(self.sample).argmax()])

    def _distance(self, z: Array, centre: Array) -> Array:
        offsets = (z - centre) / self.spread
        return np.asarray(np.sqrt(np.einsum("...i,...i", offsets, offsets)))

    def gap(self, x: Array, regime: object = None) -> Array:
        return self.radius - self._distance(embedded(self.model, x), self.centre)

    def holds(self, x: Array) -> NDArray[np.bool_]:
        inside = self.gap(x) > 0
        for normal, level in self._fences:
            inside[inside] = embedded(self.model, x[inside]) @ normal <= level
        return inside

    def fence_off(self, other: "Well") -> None:
        """In many dimensions a ball reaches far along any one, so it is cut off towards a well."""
        normal = (other.centre - self.centre) / self.spread**2
        self._fences.append((normal, np.quantile(embedded(self.model, self.sample) @ normal, 0.9)))


@dataclass
class Landscape:
    wells: list[Well] = field(default_factory=list)
    saddles: list[tuple[Array, set[int]]] = field(default_factory=list)
    """Each with the wells that paths from it reach; −1 stands for an escape."""
    reach: float = np.inf
    """The distance from the first well, in its spreads, at which a path has escaped."""

    @property
    def has_escape(self) -> bool:
        return any(-1 in sides for _, sides in self.saddles)

    def exits(self, x: Array, home: int | None = None) -> NDArray[np.intp]:
        """For each state: the well whose core holds it, their number if it has escaped, or −1.

        The well that is home does not count.
        """
        found = np.full(len(x), -1)
        if self.reach < np.inf:
            found[self.wells[0].gap(x) < -self.reach] = len(self.wells)
        for k, well in enumerate(self.wells):
            if k != home:
                found[well.holds(x)] = k
        return found


def settle(stepping: Stepping, start: Array) -> Well | None:
    """Follow paths for ever longer, until they have forgotten the first half of their time."""
    model, walk = stepping.model, stepping.walk(start, PATHS)
    steps, work = max(4, int(2 * memory_of(model) / stepping.h)), walk.program.run.step_work
    before, unit = walk.advance([steps]).state[0], survey_of(model).unit
    while walk.path_steps * work < WORK:
        later = walk.advance(walk.step - np.arange(4)[::-1] * max(1, walk.step // 8)).state
        if (alive := np.isfinite(later[-1]).all(axis=1)).mean() < 0.25:
            break
        z, last = embedded(model, later[:, alive]), embedded(model, before[alive])
        floor = 1e-6 * (unit.min() if model.periods.any() else unit)  # A variable may collapse.
        mean, spread = z[-1].mean(axis=0), z[-1].std(axis=0) + floor
        z, last = (((each - mean) / spread).clip(-3, 3) for each in (z, last))
        shared = (z * (last - last.mean(axis=0))).mean(axis=1)
        changes = np.vstack([shared, last.mean(axis=0), last.std(axis=0) - z[-1].std(axis=0)])
        if abs(changes).max() < FORGOTTEN * alive.mean() ** -0.5:
            return Well(model, later[-1, alive], walk.time)
        before = later[-1]
    return None


def _add(wells: list[Well], well: Well | None) -> None:
    """Of two samples that overlap, the longer run has seen more of the well."""
    if well is None:
        return
    same = [
        other
        for other in wells
        if max(other.holds(well.sample).mean(), well.holds(other.sample).mean()) > OVERLAP
    ]
    place = wells.index(same[0]) if same else len(wells)
    wells[:] = [each for each in wells if each not in same]
    wells.insert(place, max([*same, well], key=lambda each: each.time))


def _descend(stepping: Stepping, start: Array, found: Landscape) -> tuple[set[int], Array]:
    """The wells that paths from here reach, with −1 if some fail; and where the others are."""
    walk, sides = stepping.walk(start, PATHS // 4), set[int]()
    time = max((well.time for well in found.wells), default=16 * stepping.h)
    for _ in range(128):
        causes = walk.advance([max(1, int(time / stepping.h / 4))]).cause
        exits = found.exits(walk.states)
        sides.update(k if k < len(found.wells) else -1 for k in exits[exits >= 0].tolist())
        sides.update(-1 for cause in causes if 0 < cause < ARRIVED)
        walk.keep(np.flatnonzero((exits < 0) & (causes == 0)))
        if not len(walk) or walk.path_steps * walk.program.run.step_work > WORK:
            break
    return sides, walk.states


def _usable(model: Model, points: Array) -> Array:
    """Those in the domain, with whole numbers for the variables that count something."""
    if not model.is_large:
        points = np.where(whole_valued(model), points.round(), points)
    return np.asarray(points[model.contains(points) & inside_walls(model, points)])


def passes_of(model: Model) -> Array:
    """The zeros of the drift, if it has several. Paths leave a well through one of them."""
    survey = survey_of(model)
    points = np.vstack([survey.saddles, survey.equilibria])
    points = _usable(model, points[: len(points) * (len(points) > 1)])
    return points[:MOST_SADDLES]


def find_wells(stepping: Stepping, starts: Array) -> Landscape:
    """Try the starts and the equilibria, and then follow paths down from each saddle."""
    model, found = stepping.model, Landscape()

    def explore(start: Array) -> None:
        if not found.wells or len(_descend(stepping, start, found)[1]) > PATHS // 16:
            well = settle(stepping, start)  # Its time includes the way there, so it is redone.
            _add(found.wells, well and (settle(stepping, well.middle) or well))
        if len(found.wells) > MOST_WELLS:
            remedy = " Give a target that encloses the start, such as 'abs(x) > 2*pi'."
            raise ErgosdeError(
                f"{model.name} has more than {MOST_WELLS} wells that paths seldom leave, which is "
                f"too many to find the rates between.{remedy if stepping.stops else ''}"
            )

    def on_level(points: Array) -> Array:
        for each in conserved_from(model, starts.tolist()):
            points = points[each.agrees(points, starts[0])]
        return points

    with np.errstate(all="ignore"):
        for start in [*starts, *on_level(_usable(model, survey_of(model).equilibria))]:
            explore(start)
        saddles = (passes := on_level(passes_of(model)))[found.exits(passes) < 0]
        for saddle in saddles:
            for start in _descend(stepping, saddle, found)[1][:2]:
                explore(start)
        for saddle in saddles if found.wells else ():
            sides, rest = _descend(stepping, saddle, found)
            seen = np.vstack([saddles, *(well.sample for well in found.wells)])
            reach = FAR * (found.wells[0].radius - found.wells[0].gap(seen).min())
            if (found.wells[0].gap(rest) < -reach).any():
                sides.add(-1)
            found.reach = reach if -1 in sides else found.reach
            found.saddles += [(saddle, sides)] * (len(sides) > 1)
    for well in found.wells:
        for other in (each for each in found.wells if each is not well):
            well.fence_off(other)
    return found
