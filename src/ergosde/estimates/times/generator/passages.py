"""Mean passage times and hitting probabilities, from the generator L of a model with d ≤ 2.

One variable without regimes needs only quadrature. Otherwise a coarse Markov chain shows where the
paths go, and L is differenced there to high order, on grids that are refined axis by axis.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import sympy as sp
from scipy.ndimage import maximum_filter, minimum_filter

from ergosde.arrays import Array
from ergosde.blas import one_blas_thread
from ergosde.errors import UnresolvedLawError
from ergosde.estimate import Estimate
from ergosde.estimates.times.generator import line
from ergosde.estimates.times.generator.lattice import Green, Lattice
from ergosde.estimates.times.generator.pilot import Pilot, with_ends
from ergosde.estimates.times.regions import Region
from ergosde.model.calculus import switches
from ergosde.model.sde import Model

FIRST_CELLS = {1: 128, 2: 17}
GROWTH = 2**0.5
"""The ratio of the cells along an axis in successive grids."""
MAX_NODES = 20_000
"""A larger grid takes more than about a second to solve."""
RADIUS = 3
"""Differences reach this many nodes each way, and so are of order 6, or 5 where upwind."""
ACCEPTABLE = 0.2
"""With a larger relative error, the grids are too coarse for their differences to bound it."""


@np.errstate(all="ignore")
def mean_time(model: Model, x0: Array, regime: int, target: Region, rtol: float) -> Estimate:
    """The solution of Lτ = −1 at the start, with τ = 0 on the target."""
    if model.dimension == 1 and not model.regimes:
        return line.mean_time(model, float(x0[0]), target)
    return _solve(Pilot(model, x0, regime, [target], rtol, timed=True))


@np.errstate(all="ignore")
def probability(
    model: Model, x0: Array, regime: int, target: Region, before: Region | None, rtol: float
) -> Estimate:
    """The solution of Lq = 0 at the start, with q = 1 on the target and 0 where paths are lost."""
    if model.dimension == 1 and not model.regimes:
        return line.probability(model, float(x0[0]), target, before)
    regions = [target, before] if before else [target]
    return _solve(Pilot(model, x0, regime, regions, rtol, timed=False))


@one_blas_thread()
def _solve(pilot: Pilot) -> Estimate:
    if lattice := pilot.lattice():
        return _refined(pilot, lattice)
    # The chain can reach states that degenerate noise cannot. A finite mean time rules that out.
    model = pilot.model
    noise = model.diffusion_at(pilot.x0, regime=np.arange(len(model.parameter_table)))
    is_additive = model.g.free_symbols.isdisjoint(model.symbols)
    if not (is_additive and np.all(np.linalg.matrix_rank(noise) == model.dimension)):
        _solve(replace(pilot, regions=pilot.regions[:1], rtol=ACCEPTABLE, timed=True))
    return Estimate(1.0, pilot.truncation)


def _value(pilot: Pilot, lattice: Lattice) -> tuple[float, float]:
    """The answer on one grid, and the relative error of rounding."""
    green = Green(lattice.rates(RADIUS), lattice.nearest(*pilot.well)[0])
    values, d = green(pilot.source(green)), len(lattice.shape)
    # The start lies between nodes, so a polynomial is fitted to the nearest.
    near = lattice.nearest(pilot.x0, pilot.regime, (2 * RADIUS) ** d)
    offsets = lattice.offsets(pilot.x0)[lattice.free[near]]
    powers = [p for p in product(range(2 * RADIUS), repeat=d) if sum(p) < 2 * RADIUS + 1 - d]
    weights = (0.1 + np.sum(offsets**2, axis=1)) ** -2.0
    basis = np.prod(offsets[:, None] ** np.array(powers), axis=-1) * weights[:, None]
    return float((np.linalg.pinv(basis)[0] * weights) @ values[near]), green.rounding


def _refined(pilot: Pilot, lattice: Lattice) -> Estimate:
    d = len(lattice.shape)
    is_rough = bool(switches(pilot.model.mu))
    for gap in (region.gap for region in pilot.regions if d > 1):
        is_rough |= gap.has(sp.Min, sp.Max, sp.Abs) and all(map(gap.has, pilot.model.symbols))

    def at(levels: tuple[int, ...]) -> Lattice:
        return replace(lattice, shape=tuple(round(FIRST_CELLS[d] * GROWTH**k) for k in levels))

    value_at = cache(lambda levels: _value(pilot, at(levels)))
    levels, steps = np.full(d, 2 + is_rough), np.eye(d, dtype=int)
    while True:
        value, rounding = value_at(tuple(levels))
        errors = np.array(
            [
                _remainder([value_at(tuple(levels - k * e))[0] for k in range(3 + is_rough)])
                for e in steps
            ]
        )
        is_hidden = _hides_a_region(at(tuple(levels)))
        error = errors.sum() + abs(value) * (4 * rounding + pilot.truncation)
        finer = levels + (~(errors < errors.max() / 3) | is_hidden)
        if np.prod(at(tuple(finer)).shape) > MAX_NODES:
            finer = levels + steps[np.argmax(errors)]
        is_last = np.prod(at(tuple(finer)).shape) * lattice.regimes > MAX_NODES
        is_last |= is_hidden and levels.min() > 3
        if is_last or (error < pilot.rtol * value and not is_hidden):
            break
        levels = finer
    if is_hidden:
        raise UnresolvedLawError("A part of a region is too narrow for the grid.")
    # Cells are added at the open ends, and the others stay, so only truncation changes.
    coarse = tuple(levels - 1)
    error += 2 * abs(_value(pilot, _padded(at(coarse)))[0] / value_at(coarse)[0] - 1) * value
    if not error < ACCEPTABLE * value:
        raise UnresolvedLawError(
            "The answer does not settle as the grid is refined and widened: the noise may be "
            "too weak, or the target too small or out of reach."
        )
    return Estimate(value if pilot.timed else min(value, 1.0), float(error))


def _remainder(values: list[float]) -> float:
    """A bound on the error of the first of some values, which are from ever coarser grids.

    A jump or a corner leaves an error of low order and of no steady sign, and is given four grids.
    """
    changes = np.diff(values)
    if len(changes) > 2:
        return float(4 * abs(changes).max())
    # The changes still to come are summed as a geometric series. One change may vanish by chance.
    last, previous = abs(changes)
    ratio = min(last / previous, 0.85) if previous else 0.0
    share = 1 / 3 if changes.prod() > 0 else 1
    return float(max(last * max(2, 3 * ratio / (1 - ratio)), share * previous))


def _padded(lattice: Lattice) -> Lattice:
    """The grid with an eighth more cells beyond each end that is no wall."""
    axes, shape = [], []
    for axis, n, kinds in zip(lattice.axes, lattice.shape, lattice.kinds, strict=True):
        t, extra = axis.even(1), (kinds == "open") * (n // 8)
        ends = axis.centre + axis.scale * np.sinh(t + np.ptp(t) / n * extra * [-1, 1])
        axes.append(with_ends(axis, np.where(extra, ends, axis.ends)))
        shape.append(n + int(extra.sum()))
    return replace(lattice, axes=tuple(axes), shape=tuple(shape))


def _hides_a_region(lattice: Lattice) -> bool:
    """Whether a region's gap has a peak between free nodes, steep enough to reach 0."""
    x = lattice.state(lattice.indices)
    for gap in lattice.gaps:
        values = gap(x, regime=lattice.regime).reshape(*lattice.shape, -1)
        size = (3,) * len(lattice.shape) + (1,)
        peaks = (values == maximum_filter(values, size)) & (values < 0)
        steep = 2 * values > minimum_filter(values, size)
        if (peaks & steep)[(slice(1, -1),) * len(lattice.shape)].any():
            return True
    return False
