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
    excess = np.bincount(which.ravel(), shares) / (len(a) * len(b))
    give, take = excess > 0, excess < 0
    return solve(points[give], excess[give], points[take], -excess[take], r).cost


def require_size(n: int, m: int) -> None:
    if n * m > MAX_PAIRS:
        raise ErgosdeError(
            f"Exact transport between {n:,} and {m:,} points has {n * m:,} pairs, and the limit "
            f"is {MAX_PAIRS:,} (5,000 points a side). Pass fewer points, or compare projections "
            "onto lines, which bound the distance from below."
        )


def solve(x: Array, give: Array, y: Array, take: Array, r: float) -> Optimum:
    """The least cost of moving the masses `give` at x to the masses `take` at y."""
    if not (len(x) and len(y)):
        return Optimum(0.0, np.zeros(len(y)), np.zeros((len(x), len(y))))
    # The solver's tolerances are absolute, and squared distances can overflow.
    length = float(np.abs(np.vstack([x, y]) - x[0]).max()) or 1.0
    cost = cdist((x - x[0]) / length, (y - x[0]) / length) ** r
    unit = float(np.median(cost[:: len(x) // 30 + 1])) or 1.0
    cost /= unit
    pot = _pot()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # POT only warns of failure; its status is checked below.
        plan, log = pot.emd(give / give.sum(), take / take.sum(), cost, MAX_PIVOTS, log=True)
    if log["warning"] is not None:
        raise ErgosdeError(
            f"The transport solver stopped before the optimum ({log['warning']}). Use fewer points."
        )
    unit *= length**r
    return Optimum(float(log["cost"] * unit * (give.sum() + take.sum()) / 2), log["v"] * unit, plan)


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
