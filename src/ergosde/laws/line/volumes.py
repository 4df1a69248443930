"""π on a circle, or with regimes, by finite volumes.

There the probability current need not vanish, so no formula gives the density. The fluxes are
Scharfetter and Gummel's, which make the cells a Markov chain at any ratio of drift to noise. Three
grids, extrapolated in pairs, give the law and its error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import eigs
from scipy.special import exprel, logsumexp

from ergosde.arrays import Array
from ergosde.errors import NoInvariantLawError, UnresolvedLawError
from ergosde.estimate import Rate
from ergosde.laws.interval import MappedInterval, mapped_interval
from ergosde.laws.line import exact, panels
from ergosde.laws.line.circle import CircleLaw
from ergosde.laws.line.field import LineField
from ergosde.laws.line.law import LineLaw, Tail
from ergosde.laws.line.markov import log_stationary_sparse
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of

CELLS, MAX_CELLS = 1024, 16384
PANELS = 128
DEPTH = 45.0
"""The grid ends where the mass of a cell falls to exp(−45) of the largest."""
MAX_EXTENT = 1e9
"""A heavier tail is cut at this many spreads, and continued as a power law."""
TARGET = 1e-7
"""Refinement stops once probabilities move by less than this."""


@dataclass(frozen=True)
class CellAxis:
    """x as a function of t, in which cells are even: asinh of the free coordinate, scaled."""

    interval: MappedInterval
    centre: float
    scale: float
    ends: tuple[float, float]
    """The grid's ends, in the free coordinate."""

    def t(self, x: Array) -> Array:
        return np.arcsinh((self.interval.free(x) - self.centre) / self.scale)

    def x(self, t: Array) -> Array:
        return self.interval.state(self.centre + self.scale * np.sinh(t))

    def even(self, count: int) -> Array:
        low, high = np.arcsinh(np.subtract(self.ends, self.centre) / self.scale)
        return np.linspace(low, high, count + 1)


def cell_rates(model: Model, axis: CellAxis, n: int, regimes: list[int]) -> sparse.csr_array:
    """The chain's rates between states (cell, regime)."""
    t = axis.even(2 * n)
    faces, x = axis.x(t[::2]), axis.x(t[1::2])
    after = np.append(x[1:], x[0] + faces[-1] - faces[0])
    gaps, volumes, cell = after - x, np.diff(faces), np.arange(n)
    joined = (cell < n - 1) | axis.interval.is_periodic
    chain = model.regimes.rates[np.ix_(regimes, regimes)] if model.regimes else np.zeros((1, 1))
    total = sparse.kron(sparse.eye_array(n), chain.clip(min=0), format="csr")
    points = np.stack([x, x + gaps * 0.2113248654051871, x + gaps * 0.7886751345948129])
    points[1:, -1] = faces[0] + (points[1:, -1] - faces[0]) % (faces[-1] - faces[0])
    for k, regime in enumerate(regimes):
        drift = model.drift_at(points[..., None], regime=regime)[..., 0]
        noise = np.sum(model.diffusion_at(points[..., None], regime=regime)[..., 0, :] ** 2, -1)
        spread = noise / 2 + 1e-9 * abs(drift) * gaps + 1e-300  # A regime may have no noise.
        rise = gaps * (drift / spread)[1:].mean(axis=0)  # By Gauss's rule.
        leaving = spread[0] / volumes
        for source, target, z in (cell, cell + 1, -rise), (cell + 1, cell, rise):
            rate = np.where(joined, leaving[source % n] / (gaps * exprel(z)), 0)
            states = (source % n) * len(regimes) + k, (target % n) * len(regimes) + k
            total += sparse.csr_array((rate, states), shape=total.shape)
    if not np.isfinite(total.data).all():
        raise UnresolvedLawError("A formula is undefined on the grid. Give the model a domain.")
    return total


def log_masses(model: Model, axis: CellAxis, n: int, regimes: list[int]) -> Array:
    """(cell, regime)."""
    rates = cell_rates(model, axis, n, regimes)
    exits = rates.sum(axis=1) + 1e-300
    jumps = sparse.diags_array(1 / exits) @ rates
    log_mass = log_stationary_sparse(jumps, 0 * exits, axis.interval.is_periodic) - np.log(exits)
    return np.maximum(log_mass - logsumexp(log_mass), -1e4).reshape(n, -1)


def fitted_axis(model: Model, regimes: list[int]) -> CellAxis:
    interval, survey = mapped_interval(model, 0), survey_of(model)
    if interval.is_periodic:
        return CellAxis(
            interval, interval.low, 1e6 * (interval.high - interval.low), interval.reach
        )
    centre = interval.free(survey.equilibria[0]).clip(*interval.reach)
    axis = CellAxis(interval, centre[0], survey.unit[0] if interval.is_line else 1.0, (0, 0))
    for _ in range(12):
        low, high = np.clip(
            axis.centre + MAX_EXTENT * axis.scale * np.array([-1, 1]), *interval.reach
        )
        axis = replace(axis, ends=(low, high))
        u = axis.centre + axis.scale * np.sinh(axis.even(CELLS))
        log_mass = logsumexp(log_masses(model, axis, CELLS, regimes), axis=1)
        first, last = np.interp([0.16, 0.84], np.cumsum(np.exp(log_mass)), u[1:])
        if max(log_mass[[0, -1]][np.array(interval.kinds) == "open"], default=-np.inf) > -9:
            raise NoInvariantLawError(
                "The SDE has no invariant law with a density: its mass moves towards an end of "
                "the domain. The unstable regimes outweigh the stable ones there."
            )
        scale, deep = (last - first) / 2, np.flatnonzero(log_mass > log_mass.max() - DEPTH)
        fits = abs(np.log(scale / axis.scale)) < 0.5 and first < axis.centre < last
        axis = CellAxis(interval, (first + last) / 2, scale, (u[deep[0]], u[deep[-1] + 1]))
        if fits:
            return axis
    raise UnresolvedLawError("No grid settles on the law: its mass may collapse onto a point.")


def _check(model: Model) -> list[int]:
    """The regimes that last. Refuses what the grid's reflecting ends would hide."""
    classes = model.regimes.closed_classes if model.regimes else [[0]]
    if len(classes) > 1:
        raise NoInvariantLawError(
            f"The chain of regimes is reducible: it never leaves any of {classes}. So the SDE has "
            "several invariant laws, and the first regime decides which one a path sees."
        )
    if mapped_interval(model, 0).is_periodic:
        return classes[0]
    fields = [LineField(model.in_regime(regime)) for regime in classes[0]]
    for x in set.intersection(*(set(field.rest_points.tolist()) for field in fields)):
        raise NoInvariantLawError(
            f"Drift and noise vanish at {model.variables[0]} = {x:.6g} in every regime, so no "
            "path crosses that point. Give the model a domain on one side of it."
        )
    for field in fields:
        for end in (end for ends in exact.pieces(field) for end in ends):
            is_bound = end.limit in model.bounds[0] and np.isfinite(end.limit)
            fate = exact.feller(field, end)[0] if is_bound else None
            if fate and fate is not exact.Fate.COLLAPSES:
                raise UnresolvedLawError(
                    f"In one regime {fate.at(field, end)}. Simulate the model instead."
                )
    return classes[0]


def solve_volumes(model: Model) -> LineLaw:
    regimes = _check(model)
    axis = fitted_axis(model, regimes)
    edges = axis.x(axis.even(PANELS))
    if axis.interval.is_periodic:
        edges[[0, -1]] = model.bounds[0]
    x = panels.nodes(edges)
    stretch = axis.interval.derivatives(x)[0] / (axis.scale * np.cosh(axis.t(x)))

    def at_nodes(n: int) -> tuple[Array, Array]:
        """The log-density (regime, panel, node), and the slope of log mass in t near each end."""
        t, log_mass = axis.even(2 * n)[1::2], log_masses(model, axis, n, regimes)
        spline = CubicSpline(t, log_mass - np.log(t[1] - t[0]))
        inner, total = np.array([[n // 16, n // 8], [-n // 16, -n // 8]]), logsumexp(log_mass, 1)
        slopes = np.diff(total[inner])[:, 0] / abs(np.diff(t[inner])[:, 0])
        return np.moveaxis(spline(axis.t(x)), -1, 0) + np.log(stretch), slopes

    def build(first: tuple[Array, Array], second: tuple[Array, Array]) -> LineLaw:
        # Far out the fluxes are upwind, so there the order is 1.
        log_density, slopes = (4 * second[0] - first[0]) / 3, 2 * second[1] - first[1]
        return _law(model, regimes, axis, edges, log_density, slopes, law)

    n, law = 2 * CELLS, None
    levels = [at_nodes(CELLS), at_nodes(n)]
    law = build(*levels)
    while n < MAX_CELLS:
        n, law.coarse = 2 * n, None
        levels = [levels[1], at_nodes(n)]
        law, previous = build(*levels), law
        if abs(law.cdf(edges) - previous.cdf(edges)).max() < TARGET:
            break
    return exact.checked(law, exact.TOLERANCE)


def _law(
    model: Model,
    regimes: list[int],
    axis: CellAxis,
    edges: Array,
    log_density: Array,
    slopes: Array,
    coarse: LineLaw | None,
) -> LineLaw:
    tails, total, u = [], logsumexp(log_density, axis=0), abs(np.subtract(axis.ends, axis.centre))
    for side, (slope, end) in enumerate(zip(slopes, axis.interval.open_ends, strict=True)):
        at_edge = total[-side] @ panels.AT_ENDS[:, side]
        if np.isfinite(end):  # In the logarithm of the distance, a power law falls linearly.
            near = panels.nodes(edges)[-side][[0, -1]]
            power = 1 + np.diff(total[-side][[0, -1]])[0] / np.diff(np.log(abs(near - end)))[0]
            mass = at_edge + np.log(abs(edges[-side] - end) / power)
            tails.append(Tail(np.inf, mass, end, power) if 0 < power < 2 else Tail())
        elif (
            axis.interval.kinds[side] == "open"
            and axis.interval.is_line
            and u[side] > 30 * axis.scale
        ):
            mass = at_edge + np.log(u[side] / slope)
            # An index that is exactly whole must not pass for a hair more.
            tails.append(Tail(float(slope) * (1 - 1e-3), mass, axis.centre, -float(slope)))
        elif axis.interval.kinds[side] == "open" and not axis.interval.is_line:
            near = panels.nodes(edges)[-side][[0, -1]]
            index = -1 - np.diff(total[-side][[0, -1]])[0] / np.diff(np.log(abs(near)))[0]
            tails.append(Tail(float(index) * (1 - 1e-2) if index < 20 else np.inf))
        else:
            tails.append(Tail())
    kind: type[LineLaw] = CircleLaw if axis.interval.is_periodic else LineLaw
    law = kind(model.variables[0], edges, total, (tails[0], tails[1]), coarse=coarse)
    if model.regimes:
        law.set_regimes(dict(zip(regimes, log_density - total, strict=True)))
    return law


def gap_on_circle(model: Model) -> Rate:
    axis = fitted_axis(model, [0])

    def rate(n: int) -> float:
        rates = cell_rates(model, axis, n, [0])
        generator = sparse.diags_array(rates.sum(axis=1)) - rates
        shift = -1e-9 * np.median(generator.diagonal())
        values = eigs(generator.tocsc(), 8, sigma=shift, v0=np.cos(np.arange(n)))[0]
        return float(np.sort(values.real)[1])

    values = np.array([rate(CELLS * 2**k) for k in range(3)])
    coarse, fine = (4 * values[1:] - values[:-1]) / 3
    rounding = 1e-14 * np.median(cell_rates(model, axis, 4 * CELLS, [0]).sum(axis=1))
    return Rate(float(fine), float(2 * abs(fine - coarse) + rounding))
