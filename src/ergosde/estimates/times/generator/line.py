"""Passages of one variable, by quadrature of the scale and speed densities.

Each side of the start has a resistance S = ∫ s′ and a capacity J = ∫ m r. Here s′ = exp(−∫ 2μ/g²),
m = 2 / (g² s′), and r is the chance of returning to the start. A path leaves by a side with a
chance in proportion to 1 / S, after a mean time Σ J / Σ (1 / S). All is held in logarithms and
nothing is subtracted, so a rare passage is as accurate as a common one.
"""

from dataclasses import dataclass

import numpy as np

from ergosde.arrays import Array
from ergosde.bisection import crossing
from ergosde.errors import ErgosdeError, InfiniteTimeError, UnresolvedLawError
from ergosde.estimate import Estimate
from ergosde.estimates.times.regions import Region, reader
from ergosde.laws.line import exact, panels
from ergosde.laws.line.field import MAX_LANDMARKS, End, LineField, field_of, minimise
from ergosde.model.sde import Model

DEPTH = 60.0
"""A panel that holds less than exp(−60) of every integral need not be resolved."""
STEEPEST = 6.0
"""The change in a logarithm across a panel, up to which the panel integrates it to nine digits."""
ROUGHEST = 1e-10
"""The error that one panel may add to a logarithm, where the coefficients jump or bend."""
BARRIER = 200.0
"""Coefficients that oscillate for ever are followed until log s′ has changed by this much."""
UNSETTLED = 0.01
"""A larger relative error means that a tail is no power law, and its integral may not exist."""


@dataclass(frozen=True)
class _Side:
    """The way from the start, in the direction ``sign``, to the first thing that ends it."""

    field: LineField
    start: float
    sign: int
    end: End
    is_target: bool
    is_exit: bool
    """False if the end sends back the paths that reach it."""
    oscillates: bool = False

    @property
    def place(self) -> str:
        return f"{self.field.name} = {self.end.limit:.6g}"

    def integrals(self, timed: bool) -> Array:
        """log S and log J, as rows for a grid and for a finer one that reaches further."""
        ends = [End(self.start, self.start), self.end][:: self.sign]
        edges = exact.first_edges(self.field, (ends[0], ends[1]))
        if period := self.field.model.periods[0]:
            edges = np.union1d(edges, np.clip(self.field.bounds, edges[0], edges[-1]))
            edges = np.union1d(edges, np.arange(edges[0], edges[-1], period / 16))
        while len(edges) < exact.MAX_PANELS:
            _, split = self._tabulate(edges, timed)
            if not split.any():
                tail = self.end if self.end.reach != self.end.limit else None
                grids = exact.shortened(edges, [None, tail][:: self.sign]), panels.bisect(edges)
                return np.array([self._tabulate(grid, timed)[0] for grid in grids])
            edges = panels.bisect(edges, split)
        raise UnresolvedLawError(
            f"The way to {self.place} needs more than {exact.MAX_PANELS} panels: the noise is very "
            "weak beside the drift, or the coefficients oscillate."
        )

    def _tabulate(self, edges: Array, timed: bool) -> tuple[list[float], np.ndarray]:
        """log S and log J, and which panels to split. The work is done outwards from the start."""
        split, edges = np.zeros(len(edges) - 1, bool), self.sign * edges[:: self.sign]
        x, width = _on_circle(self.field.model, self.sign * panels.nodes(edges)), np.diff(edges)
        pull, log_variance = self.sign * self.field.pull(x), 2 * np.log(self.field.noise(x))
        if not np.isfinite(pull + log_variance).all():
            raise UnresolvedLawError(f"The noise vanishes on the way to {self.place}.")
        rises = np.append(0, np.cumsum(pull @ panels.WEIGHTS * width / 2))
        height = rises[:-1, None] + pull @ panels.RUNNING * width[:, None] / 2
        if self.oscillates and (abs(rises) > BARRIER).any():
            n = int(np.argmax(abs(rises) > BARRIER))
            edges, width = edges[: n + 1], width[:n]
            pull, log_variance, height = pull[:n], log_variance[:n], height[:n]

        resistance, capacity, matters = np.inf, -np.inf, np.zeros(len(width), bool)
        if self.is_exit:
            resistance, beyond, matters = self._integral(edges, -height)
        if timed:
            logs = np.log(2) + height - log_variance
            if resistance < np.inf:
                rest = panels.log_running(edges, -height, backwards=True)
                logs += np.logaddexp(rest, beyond) - resistance
            capacity, _, more = self._integral(edges, logs)
            matters = matters | more

        # A jump between a panel's last node and its edge shows only against the next panel.
        error = panels.roughness(pull) * width + panels.roughness(log_variance)
        for values, weight in (pull, width), (log_variance, width / (edges[1:] - edges[0])):
            at_ends = values @ panels.AT_ENDS
            jumps = np.pad(abs(at_ends[1:, 0] - at_ends[:-1, 1]), 1)
            error += np.maximum(jumps[1:], jumps[:-1]) * weight * (1 + panels.NODES[0])
        rounding = np.ptp(pull, axis=1) + np.ptp(log_variance, axis=1) / width
        rounding = panels.spacing(edges) * rounding + panels.EPS * abs(pull).max(axis=1) * width
        on_the_way = np.logical_or.accumulate(matters[::-1])[::-1] | self.oscillates
        steep = np.ptp(height, axis=1) + np.ptp(log_variance, axis=1) > STEEPEST
        wanted = (matters & steep) | (on_the_way & (error > ROUGHEST + 64 * rounding))
        split[: len(width)] = wanted & panels.divisible(edges)
        return [resistance, capacity], split[:: self.sign]

    def _integral(self, edges: Array, logs: Array) -> tuple[float, float, np.ndarray]:
        """The logarithms of ∫ exp(logs) and of its part beyond the grid; the panels that count."""
        beyond = -np.inf
        if self.oscillates:
            beyond = np.inf if logs[-1, -1] > logs.max() - BARRIER / 2 else beyond
        elif self.end.reach != self.end.limit:
            beyond = log_tail(edges, logs, self.sign * self.end.limit)
        terms = logs + np.log(panels.weights(edges))
        top = terms.max()
        total = float(np.logaddexp(top + np.log(np.exp(terms - top).sum()), beyond))
        # Between the edge of a steep panel and its first node, the integrand can be far larger.
        peaks = np.maximum(terms.max(axis=1), (terms @ panels.AT_ENDS).max(axis=1))
        # The steep panels may be far off, so only the others say what is negligible.
        least = terms[np.ptp(logs, axis=1) < 2 * STEEPEST].max(initial=beyond)
        return total, beyond, peaks > least - DEPTH


def log_tail(edges: Array, logs: Array, limit: float) -> float:
    """The logarithm of ∫ exp(logs) from the last edge to the limit, as a power law; maybe inf."""
    pivot = limit if np.isfinite(limit) else 0.0
    distance = np.log(abs(panels.nodes(edges, pivot)[-3:].ravel()))
    per_fold = logs[-3:].ravel() + distance
    decay = (per_fold[0] - per_fold[-1]) / abs(distance[0] - distance[-1])
    # Beside a boundary other than 0, formulas are evaluated with few correct digits.
    if not decay > (1e-3 if pivot else 1e-9):
        return np.inf
    at_edge = per_fold[-1] - decay * abs(np.log(abs(edges[-1] - pivot)) - distance[-1])
    return float(at_edge - np.log(decay))


def _on_circle(model: Model, x: Array) -> Array:
    low, period = model.bounds[0][0], model.periods[0]
    return x - period * np.floor((x - low) / period) if period else x


def _entry(model: Model, region: Region, x: Array) -> float | None:
    """The first point of the region, on the way along the points x."""
    formula = reader(model, region.gap)

    def shortfall(x: Array) -> Array:
        return np.minimum(formula(_on_circle(model, x)[..., None], 0), 0)

    # A narrow region lies between two points, near a peak of the gap.
    gap = shortfall(x)
    stop = int(np.argmax(gap == 0)) if (gap == 0).any() else len(x)
    rise = np.diff(gap[: stop + 1])
    peaks = np.flatnonzero((rise[:-1] > 0) & (rise[1:] <= 0))[:MAX_LANDMARKS]
    peaks = peaks[gap[peaks + 1] + 4 * np.maximum(rise[peaks], -rise[peaks + 1]) > 0]
    if len(peaks):
        best = minimise(shortfall, 1, x[peaks], x[peaks + 2])
        if len(inside := np.flatnonzero(shortfall(best) == 0)):
            x, stop = np.array([x[peaks[inside[0]]], best[inside[0]]]), 1
    if stop == len(x):
        return None
    return float(crossing(lambda x: shortfall(x) == 0, x[stop], x[max(stop - 1, 0)])[0])


def _sides(model: Model, start: float, target: Region, before: Region | None) -> list[_Side]:
    field, period = field_of(model), model.periods[0]
    pieces, grid = exact.pieces(field), field.grid
    around = [ends for ends in pieces if ends[0].limit <= start <= ends[1].limit]
    if len(around) != 1 or (period and len(pieces) > 1):
        where = "on the circle" if period else "at the start"
        raise UnresolvedLawError(f"The noise vanishes, or the drift has a pole, {where}.")
    ends = around[0]
    if period:
        grid = np.add.outer([-period, 0, period], np.linspace(*field.bounds, 2048)[:-1]).ravel()
        ends = End(start - period, start - period), End(start + period, start + period)
    for end in ends:
        if start == end.limit:  # The mean time has no slope at a wall.
            start += 1024 * (end.reach - end.limit)
    if not ends[0].reach < start < ends[1].reach:
        raise UnresolvedLawError("The start is too close to an end of the domain.")

    sides = []
    for sign, end in zip((-1, 1), ends, strict=True):
        way = grid[(sign * (grid - start) > 0) & (sign * (end.reach - grid) > 0)][::sign]
        way = np.concatenate([[start], way, [end.reach], [end.limit] * int(np.isfinite(end.limit))])
        entries = [_entry(model, region, way) for region in (target, before) if region]
        found = [(sign * x, k) for k, x in enumerate(entries) if x is not None]
        if found:
            x, k = sign * min(found)[0], min(found)[1]
            end = End(x, x) if sign * (end.reach - x) > 0 else end
            sides.append(_Side(field, start, sign, end, k == 0, True))
        elif period:
            sides.append(_Side(field, start, sign, end, False, False))
        else:
            try:
                returns = exact.feller(field, end)[0] is None
                sides.append(_Side(field, start, sign, end, False, not returns))
            except UnresolvedLawError:
                sides.append(_Side(field, start, sign, end, False, True, oscillates=True))
    return sides


def _settled(logs: Array) -> Estimate:
    """A number, from its logarithm on the two grids."""
    error = 4 * abs(logs[1] - logs[0]) + 16 * ROUGHEST * (1 + abs(logs[1]) / 100)
    if not error < UNSETTLED:
        raise UnresolvedLawError("The integrals converge too slowly at an end of the domain.")
    if logs[1] > np.log(np.finfo(float).max):
        size = logs[1] / np.log(10)
        raise ErgosdeError(f"The mean time is about 10^{size:.0f}, beyond the range of floats.")
    value = float(np.exp(logs[1]))
    return Estimate(value, float(value * error + np.finfo(float).tiny))


def _resistance(side: _Side) -> Array:
    """log S on the two grids. Refuses a singular point that paths may pass."""
    logs, field, limit = side.integrals(False)[:, 0], side.field, side.end.limit
    is_inner = side.end.reach != limit and field.bounds[0] < limit < field.bounds[1]
    if logs[1] < np.inf and is_inner and not side.is_target and limit not in field.rest_points:
        raise UnresolvedLawError(
            f"Paths may pass {side.place}, where the noise vanishes or the drift has a pole."
        )
    return logs


def mean_time(model: Model, start: float, target: Region) -> Estimate:
    """The mean time to reach the target, to about nine digits."""
    sides = _sides(model, start, target, None)
    if not any(side.is_target for side in sides):
        for side in sides:
            _resistance(side)
        raise InfiniteTimeError(f"No path from the start can reach {target.text}.")
    rows = []
    for side in sides:
        if not side.is_target and _resistance(side)[1] < np.inf:
            raise InfiniteTimeError(
                f"Some paths never reach {target.text}: they are lost towards {side.place}."
            )
        rows.append(side.integrals(True))
        if rows[-1][1, 1] == np.inf:
            raise InfiniteTimeError(
                f"Paths approach {side.place}, but do not reach it in a finite time."
                if side.is_target
                else f"Paths stray towards {side.place} for so long that the mean time to reach "
                f"{target.text} is infinite."
            )
    (left, first), (right, second) = (row.T for row in rows)
    if min(left[1], right[1]) == np.inf:
        raise InfiniteTimeError(f"Paths cannot reach {target.text}, at the end of the domain.")
    return _settled(np.logaddexp(first, second) - np.logaddexp(-left, -right))


def probability(model: Model, start: float, target: Region, before: Region | None) -> Estimate:
    """The chance of reaching the target first, to about nine digits."""
    sides = _sides(model, start, target, before)
    logs = -np.array([_resistance(side) for side in sides])
    # A target at an end of the domain is reached in a finite time only if J is finite.
    hits = [
        side.is_target
        and conductance[1] > -np.inf
        and (side.end.reach == side.end.limit or side.integrals(True)[1, 1] < np.inf)
        for side, conductance in zip(sides, logs, strict=True)
    ]
    if not any(hits):
        return Estimate(0.0, 0.0)
    return _settled(np.logaddexp.reduce(logs[hits]) - np.logaddexp.reduce(logs))
