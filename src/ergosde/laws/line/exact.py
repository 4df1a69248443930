"""The invariant law π of a scalar SDE: g⁻² exp(∫ 2μ/g²), on the one interval that carries it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
import sympy as sp
from scipy.special import logsumexp

from ergosde.arrays import Array
from ergosde.errors import EscapeError, NoInvariantLawError, UnresolvedLawError
from ergosde.laws.line import panels
from ergosde.laws.line.field import End, LineField
from ergosde.laws.line.law import LineLaw, Tail

DEPTH = 700.0
"""The grid covers every place whose mass is within a factor exp(−DEPTH) of the largest."""
MAX_PANELS = 40_000
TOLERANCE = 1e-4
"""A law whose distribution function moves by more than this under refinement is refused."""
_QUASI = "For the law of the survivors and their lifetime, pass quasi=True."


class Fate(Enum):
    """Why an end of an interval rules out an invariant law. Each value is its message."""

    CROSSES = "paths pass through {}"
    COLLAPSES = "paths collapse onto {}"
    ABSORBED = "paths are absorbed at {}"
    LEAVES = "paths reach {} and leave the domain"
    ESCAPES = "paths escape towards {}"
    SPREADS = "paths spread out towards {} without settling"

    def at(self, field: LineField, end: End) -> str:
        return self.value.format(_place(field, end))


def _place(field: LineField, end: End) -> str:
    return f"{field.name} = {end.limit:.6g}"


def solve_exact(field: LineField) -> LineLaw:
    ends, indices = _support(field)
    edges = adapted_edges(field, ends)
    coarse = _law(field, shortened(edges, ends), ends, indices, DEPTH - 100, None)
    return checked(_law(field, panels.bisect(edges), ends, indices, DEPTH, coarse), TOLERANCE)


def checked(law: LineLaw, tolerance: float) -> LineLaw:
    """The law, unless refinement or rounding moves it by more than the tolerance."""
    assert law.coarse is not None
    if law.spread < 1e5 * np.spacing(abs(law.median)):
        raise UnresolvedLawError(
            f"The law is too narrow for floating point: its width is about {law.spread:.1e} at "
            f"{law.median:.6g}. Rewrite the model in the distance from that point."
        )
    change = np.abs(law.cdf(law.edges) - law.coarse.cdf(law.edges)).max() + law.roundoff
    if not change <= tolerance:
        raise UnresolvedLawError(
            f"The law does not settle: refinement and rounding move probabilities by {change:.1e}. "
            "Its tails may decay too slowly, its wells be too deep, or the coefficients too "
            "rough. Simulate the model instead."
        )
    return law


@dataclass(frozen=True)
class _Powers:
    """Local powers of the distance to a finite end, or of |x| at an infinite one."""

    scale: Array
    """Of exp(∫ 2μ/g²), the reciprocal of the scale function's slope."""
    noise: Array

    @property
    def mass(self) -> Array:
        """Of the density times the distance, which is the mass per e-fold."""
        return self.scale - 2 * self.noise + 1


def _pivot(end: End) -> float:
    return end.limit if np.isfinite(end.limit) else 0.0


def _powers(field: LineField, end: End, x: Array) -> _Powers:
    pivot, inward = _pivot(end), 2.0 if np.isfinite(end.limit) else 0.5
    ratio = field.noise(pivot + (x - pivot) * inward) / field.noise(x)
    return _Powers(field.pull(x) * (x - pivot), np.log(ratio) / np.log(inward))


def feller(field: LineField, end: End) -> tuple[Fate | None, float]:
    """Feller's test: why this end rules out an invariant law, if it does; and the tail index."""
    if np.isfinite(end.limit):
        powers = _powers(field, end, np.array([end.reach]))
        # Beside a boundary other than 0, formulas are evaluated with few correct digits.
        slack = 1e-3 if end.limit else 1e-9
        if not powers.mass[0] > slack:
            return Fate.CROSSES if powers.scale[0] < -1e3 else Fate.COLLAPSES, np.inf
        # Where the noise dies like a square root and the drift points inwards, as in the CIR
        # model, paths touch the boundary and come back by themselves.
        returns = powers.noise[0] > 0.49 and powers.scale[0] > slack
        kind = field.kind_at(end.limit)
        if powers.scale[0] < 1 - slack and kind == "absorb":
            return Fate.ABSORBED, np.inf
        if powers.scale[0] < 1 - slack and not returns and kind != "reflect":
            return Fate.LEAVES, np.inf
        return None, np.inf

    span = 1e-4 if abs(end.reach) > 1e20 else 0.5
    powers = _powers(field, end, end.reach * np.geomspace(span, 1, 16))
    index = -powers.mass
    steady = np.ptp(index) < 1e-6 or np.all(np.diff(index) > 0) or np.all(np.diff(index) < 0)
    if np.all(powers.scale > 1 + 1e-9):
        return Fate.ESCAPES, np.inf
    if np.all(index < 1e-9):
        return Fate.SPREADS, np.inf
    if index.min() > 1e3 and not steady:
        return None, np.inf
    if not steady or index[-1] < 1e-9 or powers.scale[-1] > 1 + 1e-9:
        raise UnresolvedLawError(
            f"The coefficients keep oscillating towards {_place(field, end)}, so it cannot be "
            "decided whether an invariant law exists. "
            + (_angle_hint(field) or "Simulate the model instead.")
        )
    return None, np.inf if index[-1] > 1.05 * index[0] else float(index[-1])


def pieces(field: LineField) -> list[tuple[End, End]]:
    """The intervals within which noise can move a path anywhere."""
    return field.intervals(field.usable, np.union1d(field.noise_zeros, field.poles))


def _angle_hint(field: LineField) -> str:
    model = field.model
    waves = dict.fromkeys(model.mu.atoms(sp.sin, sp.cos) | model.g.atoms(sp.sin, sp.cos), 0)
    if not waves or any(each.xreplace(waves).has(*model.symbols) for each in (model.mu, model.g)):
        return ""
    return (
        f"If {field.name} is an angle, give it a domain of one turn, and "
        f"boundary: {{{field.name}: periodic}}."
    )


def _support(field: LineField) -> tuple[tuple[End, End], list[float]]:
    """The one interval that carries an invariant law, and the index of each tail."""
    carriers, reasons, fates = [], [], set()
    for ends in pieces(field):
        verdicts = [feller(field, end) for end in ends]
        faults = [
            fate.at(field, end) for (fate, _), end in zip(verdicts, ends, strict=True) if fate
        ]
        fates |= {fate for fate, _ in verdicts}
        if faults:
            reasons.append(f"on {_show(ends)}, {' and '.join(faults)}")
        else:
            carriers.append((ends, [index for _, index in verdicts]))
    laws = [f"a density on {_show(ends)}" for ends, _ in carriers]
    laws += [f"a point mass at {field.name} = {x:.6g}" for x in field.rest_points]
    if len(laws) > 1:
        raise NoInvariantLawError(
            f"The SDE has several invariant laws: {', '.join(laws[:6])}. Which one a path sees "
            "depends on its start. Give the model a domain that holds just one of them."
        )
    if carriers:
        return carriers[0]
    if laws:
        raise EscapeError(
            f"The only invariant law is {laws[0]}, where drift and noise both vanish. It has no "
            f"density. If that is extinction: {_QUASI}"
        )
    reason = "; ".join(reasons[:4]) or "nowhere is the noise both defined and different from 0"
    text = f"The SDE has no invariant law with a density: {reason}."
    if hint := _angle_hint(field):
        raise NoInvariantLawError(f"{text} {hint}")
    if Fate.LEAVES in fates:
        text += f" If that end is a wall, give it boundary: {{{field.name}: reflect}}."
    if Fate.COLLAPSES in fates:
        text += " That is extinction."
    if reasons and Fate.SPREADS not in fates:
        raise EscapeError(f"{text} {_QUASI}")
    raise NoInvariantLawError(f"{text} Nothing holds the paths: check the drift, and the domain.")


def _show(ends: tuple[End, End]) -> str:
    return f"({ends[0].limit:.6g}, {ends[1].limit:.6g})"


def first_edges(field: LineField, ends: tuple[End, End]) -> Array:
    """Panels that double in width away from each end and each landmark."""
    low, high = ends[0].reach, ends[1].reach
    doubling = 2.0 ** np.arange(-np.log2(field.far), np.log2(field.far) + 1)
    points = [np.array([low, high]), field.corners]
    for end, sign in zip(ends, (1, -1), strict=True):
        if np.isfinite(end.limit):
            points.append(end.limit + sign * doubling)
    for mark in field.landmarks[(low < field.landmarks) & (field.landmarks < high)]:
        steps = doubling[(doubling > 4096 * np.spacing(abs(mark))) & (doubling <= abs(mark))]
        for sign in (-1, 1):
            x = mark + sign * (steps if mark else doubling)
            change = np.abs(field.pull(x) * (x - mark))
            change += np.abs(np.log(field.noise(x) / field.noise(x[:1])))
            points += [x[np.cumsum(change > 0.1) > 0], np.array([mark])]
    edges = np.unique(np.concatenate(points))
    edges = edges[(low < edges) & (edges < high)]
    apart = np.diff(edges, prepend=low) > 1024 * np.spacing(np.abs(edges))
    apart &= high - edges > 1024 * np.spacing(np.abs(edges))
    return np.concatenate([[low], edges[apart], [high]])


def tabulate(field: LineField, edges: Array) -> tuple[Array, Array, Array]:
    """The logarithm of the density, 2μ/g² and log g², at the nodes."""
    x, half = panels.nodes(edges), np.diff(edges)[:, None] / 2
    pull, log_variance = field.pull(x), 2 * np.log(field.noise(x))
    bad = ~np.isfinite(pull + log_variance)
    if bad.any():
        raise UnresolvedLawError(
            f"The noise vanishes or a formula is undefined near {field.name} = {x[bad][0]:.6g}, "
            "in a way that could not be classified. Restrict the domain to one side of it."
        )
    rises, within = (pull * half) @ panels.WEIGHTS, (pull * half) @ panels.RUNNING
    # The integral is huge in the tails. Summing from anywhere but the mode would swamp the part
    # that matters, and each pass gains sixteen digits on where the mode is.
    mode = int(np.argmin(np.abs(edges[:-1])))
    for _ in range(20):
        at_edges = np.concatenate(
            [-np.cumsum(rises[:mode][::-1])[::-1], [0], np.cumsum(rises[mode:-1])]
        )
        log_density = at_edges[:, None] + within - log_variance
        previous, mode = mode, int(np.argmax(at_edges - log_variance[:, 0] + np.log(half[:, 0])))
        if mode == previous:
            break
    return log_density, pull, log_variance


def relevant(edges: Array, log_density: Array, depth: float) -> tuple[Array, slice]:
    """The logarithm of each panel's share of the mass, and the panels that span the law."""
    log_mass = logsumexp(log_density + np.log(panels.weights(edges)), axis=1)
    log_mass -= logsumexp(log_mass)
    deep = np.flatnonzero(log_mass > -depth)
    return log_mass, slice(deep[0], deep[-1] + 1)


def adapted_edges(field: LineField, ends: tuple[End, End]) -> Array:
    edges = first_edges(field, ends)
    while len(edges) < MAX_PANELS + len(field.corners):
        log_density, pull, log_variance = tabulate(field, edges)
        log_mass, _ = relevant(edges, log_density, DEPTH)
        width, gap = np.diff(edges), panels.spacing(edges)
        # An error in the integral misweighs everything on one side against the other.
        lighter_side = np.minimum(
            np.logaddexp.accumulate(log_mass), np.logaddexp.accumulate(log_mass[::-1])[::-1]
        )
        error = panels.roughness(pull) * width + panels.roughness(log_variance)
        rounding = 64 * panels.EPS * (np.abs(pull).max(axis=1) * width + np.abs(log_variance[:, 0]))
        rounding += 64 * gap * (np.ptp(pull, axis=1) + np.ptp(log_variance, axis=1) / width)
        split = (error > rounding) & (error * np.exp(lighter_side / 2) > 1e-11)
        split |= (np.ptp(log_density, axis=1) > 6) & (log_mass > -DEPTH - 10)
        split &= panels.divisible(edges)
        if not split.any():
            return edges
        edges = panels.bisect(edges, split)
    raise UnresolvedLawError(
        f"The density needs more than {MAX_PANELS} panels: the coefficients oscillate, or lose "
        "their digits to cancellation. Simplify the formulas, or simulate the model."
    )


def shortened(edges: Array, ends: Sequence[End | None]) -> Array:
    """The grid stopped short of each end, so that refinement also tests the power-law tails."""
    keep = np.ones(len(edges), dtype=bool)
    for end, sign in zip(ends, (1, -1), strict=True):
        if end is None:
            continue
        arm = end.reach - _pivot(end)
        factor = 16.0 if end.limit else 1e8
        if not np.isfinite(end.limit):
            factor = 1e-8 if abs(arm) > 1e20 else 1.0
        elif end.limit == 0 and abs(arm) > 1e-20:
            factor = 1.0
        keep &= sign * edges >= sign * (_pivot(end) + arm * factor)
    return edges[keep] if keep.sum() > 1 else edges


def _law(
    field: LineField,
    edges: Array,
    ends: tuple[End, End],
    indices: list[float],
    depth: float,
    coarse: LineLaw | None,
) -> LineLaw:
    log_density, pull, _ = tabulate(field, edges)
    log_mass, span = relevant(edges, log_density, depth)
    bulk = relevant(edges, log_density, 30.0)[1]
    climb = float((np.abs(pull) * panels.weights(edges))[bulk].sum())
    whole = (span.start == 0, span.stop == len(log_mass))
    edges, log_density = edges[span.start : span.stop + 1], log_density[span]
    tails = tails_of(field, edges, log_density, ends, indices, whole)
    return LineLaw(
        field.name, edges, log_density, tails, roundoff=panels.EPS * climb, coarse=coarse
    )


def tails_of(
    field: LineField,
    edges: Array,
    log_density: Array,
    ends: tuple[End, End],
    indices: list[float],
    whole: tuple[bool, bool],
) -> tuple[Tail, Tail]:
    """The power laws beyond the grid. whole says on which sides it reaches as far as it can."""
    tails = []
    for side, (end, index) in enumerate(zip(ends, indices, strict=True)):
        edge = edges[[-side]]
        power = float(_powers(field, end, edge).mass[0])
        if (whole[side] or np.isfinite(index)) and (power > 0) == np.isfinite(end.limit):
            at_edge = log_density[-side] @ panels.AT_ENDS[:, side]
            beyond = at_edge + np.log(np.abs((edge[0] - _pivot(end)) / power))
            tails.append(Tail(index, float(beyond), _pivot(end), power))
        else:
            tails.append(Tail(index))
    return tails[0], tails[1]
