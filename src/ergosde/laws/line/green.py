"""Survivors' laws and spectral gaps on the line, from Green's functions.

Both are leading eigenpairs of (K u)(x) = m(x) ∫ L(min(x, y)) R(max(x, y)) u(y) dy, for positive m,
L and R. Nothing in K subtracts, so a rate of 10⁻²⁰⁰ comes out as accurately as one of 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ergosde.arrays import Array
from ergosde.errors import NoInvariantLawError, UnresolvedLawError
from ergosde.estimate import Rate
from ergosde.laws.line import exact, panels
from ergosde.laws.line.field import End, LineField
from ergosde.laws.line.law import LineLaw, Tail

NO_RETURN = 1e-10
"""A path has escaped once its chance of returning to the nearest well is below this."""
MAX_BARRIER = 600.0
"""A higher barrier in the log-density is cut here, so the lifetime is only a lower bound."""
MAX_ITERATIONS = 400
FIRST_DEPTH = 32.0
"""The gap is first sought where all but exp(−32) of the mass is, then twice as deep each time."""


@dataclass(frozen=True)
class _Green:
    """The logarithms of m, L and R at the nodes."""

    edges: Array
    m: Array
    left: Array
    right: Array

    def __call__(self, log_u: Array) -> Array:
        below = panels.log_running(self.edges, self.left + log_u)
        above = panels.log_running(self.edges, self.right + log_u, backwards=True)
        return np.asarray(self.m + np.logaddexp(self.right + below, self.left + above))

    def leading_pair(self) -> tuple[float, Array]:
        """The logarithms of the eigenvalue and its function, by the power method."""
        log_weights = np.log(panels.weights(self.edges))
        log_u = self.m + self.left + self.right
        for _ in range(MAX_ITERATIONS):
            log_u = log_u - logsumexp(log_u + log_weights)
            image = self(log_u)
            growth = float(logsumexp(image + log_weights))
            change = np.abs(np.exp(image - growth + log_weights) - np.exp(log_u + log_weights))
            log_u = image
            if change.sum() < 1e-12:
                return growth, log_u - growth
        raise UnresolvedLawError(
            "Paths escape about as fast as they mix, so the survivors have no clear law."
        )

    def leading_value(self) -> float:
        """The eigenvalue's logarithm, by Arnoldi's method, which a close second does not slow."""
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

        # In these coordinates K is symmetric, and so well conditioned.
        scale = (self.m - np.log(panels.weights(self.edges))) / 2
        ones = self(scale) - scale
        size, shape = ones.max(), scale.shape

        def apply(v: Array) -> Array:
            shift = 2 * abs(v).max()  # K takes only positive functions.
            image = self(np.log(v.reshape(shape) + shift) + scale) - scale
            return np.ravel(np.exp(image - size) - shift * np.exp(ones - size))

        operator = LinearOperator((scale.size,) * 2, apply, dtype=float)
        try:
            (value,) = eigs(operator, 1, v0=np.exp(ones - size).ravel(), ncv=12, tol=1e-10)[0]
        except ArpackNoConvergence:
            raise UnresolvedLawError("The slowest mode could not be told from the rest.") from None
        return float(np.log(value.real) + size)


def _cut(field: LineField, well: float, end: End) -> tuple[End, bool]:
    """Where a path has escaped towards this end; and whether the barrier was cut short."""
    between = field.grid[(field.grid - well) * (end.reach - field.grid) > 0]
    x = np.concatenate([[well], between[:: 1 if end.reach > well else -1], [end.reach]])
    pull = np.nan_to_num(field.pull((x[1:] + x[:-1]) / 2))
    height = -np.cumsum(pull * np.diff(x))
    if len(over := np.flatnonzero(height > MAX_BARRIER)):
        return End(end.limit, x[over[0]]), True
    scale = np.logaddexp.accumulate((height + np.log(abs(np.diff(x))))[::-1])[::-1]
    lost = np.flatnonzero(scale < scale[0] + np.log(NO_RETURN))
    return End(end.limit, x[lost[0]]) if len(lost) else end, False


def solve_survivors(field: LineField) -> LineLaw:
    """The quasi-stationary law of a model whose paths all escape in the end."""
    roots = field.roots[field.drift(field.roots + 1e-7 * abs(field.roots) + 1 / field.far) < 0]
    pieces = [
        (ends, roots[(ends[0].reach < roots) & (roots < ends[1].reach)])
        for ends in exact.pieces(field)
    ]
    pieces = [piece for piece in pieces if len(piece[1])] or pieces
    if len(pieces) != 1:
        raise NoInvariantLawError(
            "The survivors have no single law. Give the model a domain that holds just one well."
        )
    (ends, wells), bounded = pieces[0], []
    verdicts = [exact.feller(field, end) for end in ends]
    exits, indices = [fate is not None for fate, _ in verdicts], [i for _, i in verdicts]
    cut = list(ends)
    for side, fate in ((side, fate) for side, (fate, _) in enumerate(verdicts) if fate):
        if len(wells):
            cut[side], is_short = _cut(field, wells[-side], ends[side])
            bounded.append(is_short)
        elif np.isinf(ends[side].limit) or not field.noise(ends[side].limit) > 0:
            raise NoInvariantLawError(
                f"No well holds the paths back: {fate.at(field, ends[side])}. "
                "The survivors have no law."
            )
    ends = cut[0], cut[1]
    edges = exact.adapted_edges(field, ends)
    short = exact.shortened(edges, [None if e else end for end, e in zip(ends, exits, strict=True)])
    coarse = _survivors(field, short, ends, exits, indices, None)
    law = _survivors(field, panels.bisect(edges), ends, exits, indices, coarse)
    law.leak_is_bound = bool(bounded) and all(bounded)
    return exact.checked(law, exact.TOLERANCE)


def _survivors(
    field: LineField,
    edges: Array,
    ends: tuple[End, End],
    exits: list[bool],
    indices: list[float],
    coarse: LineLaw | None,
) -> LineLaw:
    """Here m is the speed density, and L and R are the scale function, measured from the exits."""
    log_density, _, log_variance = exact.tabulate(field, edges)
    span = exact.relevant(edges, log_density, exact.DEPTH)[1]
    whole = span.start == 0, span.stop == len(log_density)
    edges, log_density = edges[span.start : span.stop + 1], log_density[span]
    slope = -log_density - log_variance[span]
    left, right = (
        panels.log_running(edges, slope, backwards=bool(side)) if exits[side] else 0 * slope
        for side in (0, 1)
    )
    total = logsumexp(slope + np.log(panels.weights(edges))) if all(exits) else 0
    log_lifetime, log_law = _Green(
        edges, log_density + np.log(2) - total, left, right
    ).leading_pair()
    tails = exact.tails_of(field, edges, log_law, ends, indices, whole)
    first, second = (Tail() if e else tail for tail, e in zip(tails, exits, strict=True))
    leak = float(np.exp(-log_lifetime))
    return LineLaw(field.name, edges, log_law, (first, second), leak=leak, coarse=coarse)


def spectral_gap(field: LineField, law: LineLaw) -> Rate:
    """K acts on the slope of a function. There m = 2 / (g² p), and L and R are π's two tails."""
    edges, log_p = law.edges, law.log_density
    tails = [
        np.logaddexp(tail.log_mass, panels.log_running(edges, log_p, backwards=bool(side)))
        for side, tail in enumerate(law.tails)
    ]
    m = np.log(2) - 2 * np.log(field.noise(panels.nodes(edges))) - log_p
    depths = np.array([-tail.max(axis=1) for tail in tails])
    # The outermost panels miss the mass beyond the grid.
    deepest = depths.max(axis=1, keepdims=True) - 1

    def rate(share: float) -> float:
        inside = np.flatnonzero((depths <= np.maximum(share * deepest, FIRST_DEPTH)).all(axis=0))
        part = slice(inside[0], inside[-1] + 1)
        green = _Green(edges[part.start : part.stop + 1], m[part], tails[0][part], tails[1][part])
        return float(np.exp(-green.leading_value()))

    rates: list[float] = []
    for share in 0.5 ** np.arange(max(2, int(np.log2(deepest.max() / FIRST_DEPTH))), -1, -1):
        rates.append(rate(share))
        if len(rates) > 1 and (change := abs(rates[-2] - rates[-1])) < 1e-7 * rates[-1]:
            return Rate(rates[-1], change + 1e-9 * rates[-1])
    # The mode spreads as far as it is allowed to. At the foot of a continuous spectrum the changes
    # fall about fourfold with each doubling, and Aitken's rule finds the limit.
    first, second = np.diff(rates[-3:])
    rest = second**2 / (first - second) if abs(second) < abs(first) else -np.inf
    if rates[-1] + 2 * rest <= 0:
        return Rate(0.0, rates[-1], continuous=True)
    return Rate(float(rates[-1] + rest), float(abs(rest)), continuous=True)
