"""Transport from a law in two dimensions: quadrature, then atoms, then exact transport."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from ergosde.arrays import Array
from ergosde.distances.transport import MAX_PAIRS, dual_value, solve
from ergosde.errors import ErgosdeError, UnresolvedLawError
from ergosde.laws.plane.law import PlaneLaw

MAX_SAMPLE = 5_000
ATOMS = 1_500
"""For each sign of the difference between two laws."""
_CORNERS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])


class _Atoms(NamedTuple):
    centres: Array
    masses: Array
    label: np.ndarray
    """The atom of each point that has positive mass."""


def from_law(law: PlaneLaw, other: PlaneLaw | Array, r: float) -> tuple[float, float]:
    """The distance to another law or to a sample, and its error."""
    laws = [law, other] if isinstance(other, PlaneLaw) else [law]
    unbounded = sum(not np.isfinite(each.mean()).all() for each in laws)
    if unbounded == 1 and r == 1:
        return np.inf, 0.0
    if unbounded:
        raise UnresolvedLawError(
            "A law has no finite mean, so it cannot be decided whether W_r is finite. "
            "Change variables so that its tails are lighter."
        )
    if not isinstance(other, PlaneLaw) and len(other) > MAX_SAMPLE:
        raise ErgosdeError(
            f"Exact transport from a law in two dimensions allows a sample of {MAX_SAMPLE:,} "
            f"points, not {len(other):,}. Pass fewer points."
        )
    points, areas, masses = _quadrature(*laws)
    error = sum(_law_error(each, points, areas, m, r) for each, m in zip(laws, masses, strict=True))
    masses = masses / masses.sum(axis=1, keepdims=True)

    if isinstance(other, PlaneLaw):
        value, change = _between_laws(points, masses[0] - masses[1], r)
    else:
        value, change = _to_sample(points, masses[0], other, r)
    return value, change + error


def _between_laws(points: Array, excess: Array, r: float) -> tuple[float, float]:
    # The cost is a metric, so only the difference moves. Atoms spent on it alone keep the same
    # relative accuracy however close the laws are.
    if not excess.max() > 0 > excess.min():
        return 0.0, 0.0
    counts = (ATOMS // 16, ATOMS // 4, ATOMS)
    give, take = (_atoms(points, sign * excess, counts, r) for sign in (1, -1))
    costs, guess = [], None
    for a, b, finer in zip(give, take, [*take[1:], None], strict=True):
        found = solve(a.centres, a.masses, b.centres, b.masses, r, guess)
        costs.append(found.cost)
        if finer:  # Each level's prices, carried over to the next, nearly halve its work.
            own = (cdist(a.centres, b.centres) ** r - found.prices).min(axis=1, keepdims=True)
            guess = (cdist(a.centres, finer.centres) ** r - own).min(axis=0)
    # The earlier change guards against two levels that agree by chance.
    return costs[2], max(abs(costs[2] - costs[1]), abs(costs[1] - costs[0]) / 4)


def _to_sample(points: Array, mass: Array, sample: Array, r: float) -> tuple[float, float]:
    n, points, mass = len(sample), points[mass > 0], mass[mass > 0]
    count = min(max(3 * n // 2, 3_000), MAX_PAIRS // n)
    few, some, many = _atoms(points, mass, (count, 2 * count, 6 * count), r)
    optimum = solve(few.centres, few.masses, sample, np.full(n, 1 / n), r)
    finest = (points, mass) if n * len(points) < 20_000_000 else (many.centres, many.masses)
    lower = dual_value(*finest, sample, optimum.prices, r)
    quadrature = abs(lower - dual_value(some.centres, some.masses, sample, optimum.prices, r))

    # Sending every point where its atom goes is a coupling, and so an upper bound.
    atom, target = np.nonzero(optimum.plan)
    members = csr_array((mass / few.masses[few.label], (few.label, np.arange(len(mass)))))
    routes = members[atom].tocoo()
    lengths = np.linalg.norm(points[routes.col] - sample[target[routes.row]], axis=1)
    upper = float((optimum.plan[atom, target][routes.row] * routes.data) @ lengths**r)

    # The lumpiness of the atoms raises their own cost about as much as it lowers the dual value.
    value = max((optimum.cost + lower) / 2, lower)
    return value, max(value - lower, upper - value) + quadrature


@lru_cache(maxsize=1)  # Each exponent needs the same.
def _quadrature(*laws: PlaneLaw) -> tuple[Array, Array, Array]:
    """Gauss points in cells that are quartered where the mass is; their areas; each law's mass."""
    axes = [np.unique(lines) for lines in zip(*(law.axes(64) for law in laws), strict=True)]
    centres = _pairs([(axis[1:] + axis[:-1]) / 2 for axis in axes])
    halves = _pairs([np.diff(axis) / 2 for axis in axes])
    done: list[Array] = []
    while len(centres):
        points = centres[:, None] + halves[:, None] * _CORNERS / np.sqrt(3)
        areas = np.repeat(halves.prod(axis=1)[:, None], 4, axis=1)
        masses = np.stack([law.pdf(points) * areas for law in laws], axis=-1)
        # A cell is also split if the density varies much across it, as along a thin ridge.
        split = (masses.sum(axis=1) > 2e-4) | (np.ptp(masses, axis=1) > 4e-6)
        split = split.any(axis=1) & (len(done) < 12)
        done.append(np.concatenate([points, areas[..., None], masses], axis=-1)[~split])
        centres = (centres[split, None] + halves[split, None] * _CORNERS / 2).reshape(-1, 2)
        halves = np.repeat(halves[split] / 2, 4, axis=0)
    table = np.concatenate(done).reshape(-1, 3 + len(laws))
    found = table[:, 3:].sum(axis=0)
    if np.abs(found - 1).max() > 1e-3:
        raise UnresolvedLawError(
            f"Quadrature finds a mass of {found[np.argmax(np.abs(found - 1))]:.4f} in a law, not "
            "1: it lies along too thin a ridge. Compare samples drawn from it instead."
        )
    return table[:, :2], table[:, 2], table[:, 3:].T.copy()


def _pairs(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def _law_error(law: PlaneLaw, points: Array, areas: Array, mass: Array, r: float) -> float:
    """A bound on W_r from the quadrature points to the true law, but for their spacing."""
    distance = np.linalg.norm(points - law.mean(), axis=1) ** r
    # The axes leave out about 1e-7 of the mass on each of four sides.
    missing = abs(mass.sum() - 1) * float(mass @ distance) + 4e-7 * float(distance.max())
    if r == 1 or law.coarse is None:
        return missing + law.error.distance
    # Sending the whole difference through the mean bounds its cost.
    return missing + 2 * float(np.abs(mass - law.coarse.pdf(points) * areas) @ distance)


def _atoms(points: Array, mass: Array, counts: tuple[int, ...], r: float) -> list[_Atoms]:
    """The positive mass gathered into each of these numbers of centres of mass.

    The clusters that cost most to gather are cut across their longer side, again and again.
    """
    points, mass = points[mass > 0], mass[mass > 0]
    label, levels = np.zeros(len(mass), dtype=np.intp), []
    for target in counts:
        while True:
            total = np.bincount(label, mass)
            centre = np.column_stack([np.bincount(label, mass * x) / total for x in points.T])
            offset = points - centre[label]
            scatter = np.column_stack([np.bincount(label, mass * u**2) / total for u in offset.T])
            beyond = offset[np.arange(len(mass)), scatter.argmax(axis=1)[label]] > 0
            far_side = np.bincount(label, beyond)
            cost = total * scatter.sum(axis=1) ** (r / 2)
            cost[(far_side == 0) | (far_side == np.bincount(label))] = 0
            room = min(target - len(total), int(np.sum(cost > cost.max() / 2)))
            if room <= 0:
                break
            new = np.zeros(len(total), dtype=np.intp)
            new[np.argsort(-cost)[:room]] = len(total) + np.arange(room)
            label = np.where(beyond & (new[label] > 0), new[label], label)
        levels.append(_Atoms(centre, total.astype(float), label))
    return levels
