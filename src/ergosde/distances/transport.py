"""Exact transport between finitely many weighted points, in any dimension."""

import os
import warnings
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError

MAX_PAIRS = 25_000_000
"""The most pairs of points in one problem. The solver needs about 40 bytes for each."""
MAX_PIVOTS = 100_000_000
MAX_RANGE = 1e4
"""The solver's tolerance grows with the largest cost, so one this far above any in use is cut."""


class Optimum(NamedTuple):
    cost: float
    prices: Array
    """The dual potential at the receiving points."""
    plan: Array
    """The share of all the mass that goes from each point to each."""


def between_samples(a: Array, b: Array, r: float) -> float:
    require_size(len(a), len(b))
    # The cost is a metric, so mass that both sides hold stays where it is.
    points, which = np.unique(np.vstack([a, b]), axis=0, return_inverse=True)
    shares = np.repeat([len(b), -len(a)], [len(a), len(b)])
    excess = np.bincount(which.ravel(), shares).astype(float)  # Whole, so they balance exactly.
    # The solver takes half as long again over points that are sorted.
    order = np.random.default_rng(0).permutation(len(points))
    give, take = order[excess[order] > 0], order[excess[order] < 0]
    return solve(points[give], excess[give], points[take], -excess[take], r).cost / (
        len(a) * len(b)
    )


def require_size(n: int, m: int) -> None:
    if n * m > MAX_PAIRS:
        raise ErgosdeError(
            f"Exact transport between {n:,} and {m:,} points has {n * m:,} pairs, and the limit "
            f"is {MAX_PAIRS:,} (5,000 points a side). Pass fewer points, or compare projections "
            "onto lines, which bound the distance from below."
        )


def solve(
    x: Array, give: Array, y: Array, take: Array, r: float, guess: Array | None = None
) -> Optimum:
    """The least cost of moving the masses `give` at x to the masses `take` at y.

    A guess at the prices changes only the time that it takes.
    """
    if not (len(x) and len(y)):
        return Optimum(0.0, np.zeros(len(y)), np.zeros((len(x), len(y))))
    # The solver's tolerances are absolute, and squared distances can overflow.
    length = 2.0 ** np.frexp(np.abs(np.vstack([x, y]) - x[0]).max())[1]
    cost = cdist(x / length, y / length) ** r
    mass = 2.0 ** np.frexp(give.sum())[1]
    found = _simplex(give / mass, take / mass, cost, None if guess is None else guess / length**r)
    # If the plan for lower costs uses none that were lowered, it is the best for the true ones.
    if cost.max() > (cap := MAX_RANGE * cost[found.plan > 0].max()) > 0:
        capped = _simplex(give / mass, take / mass, np.minimum(cost, cap))
        found = found if capped.plan[cost > cap].any() else capped
    total = found.cost * length**r * mass * (1 + take.sum() / give.sum()) / 2
    return Optimum(total, found.prices * length**r, found.plan * (mass / give.sum()))


def _simplex(give: Array, take: Array, cost: Array, guess: Array | None = None) -> Optimum:
    unit, pot = float(np.median(cost[:: len(give) // 30 + 1])) or 1.0, _pot()
    net = cost / unit
    if guess is not None:  # A constant off a row or a column leaves the best plan as it is.
        net -= guess / unit
        net -= net.min(axis=1, keepdims=True)
    with warnings.catch_warnings():
        # POT only warns of failure, and its status is checked below.
        warnings.filterwarnings("ignore", module=r"ot\b")
        take = take * (give.sum() / take.sum())
        plan, log = pot.emd(give, take, net, MAX_PIVOTS, log=True)
    if log["warning"] is not None:
        raise ErgosdeError(
            f"The transport solver stopped before the optimum ({log['warning']}). Use fewer points."
        )
    prices = log["v"] * unit + (0 if guess is None else guess)
    return Optimum(float(np.vdot(plan, cost)), prices, plan)


def dual_value(x: Array, give: Array, y: Array, prices: Array, r: float) -> float:
    """A lower bound on the cost of moving unit mass at x to equal shares at y, for any prices."""
    cheapest = [
        (cdist(part, y) ** r - prices).min(axis=1) for part in np.array_split(x, len(x) // 64 + 1)
    ]
    return float(np.concatenate(cheapest) @ give + prices.mean())


@cache
def _pot() -> ModuleType:
    """POT, without the tensor libraries that it would otherwise spend seconds importing."""
    switches = {f"POT_BACKEND_DISABLE_{name}" for name in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")}
    added = switches - set(os.environ)
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        import ot
    finally:
        for name in added:
            del os.environ[name]
    return ot
