"""Gauss–Legendre panels: the grid on which every one-dimensional law is held."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ergosde.arrays import Array

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_SERIES = legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
"""``values @ TO_SERIES`` are the Legendre coefficients of each panel's interpolant."""
RUNNING = legendre.legval(NODES, legendre.legint(TO_SERIES, lbnd=-1, axis=1).T)
"""``values @ RUNNING`` is the integral of the interpolant from −1 to each node."""
AT_ENDS = legendre.legval([-1.0, 1.0], TO_SERIES.T)
EPS = float(np.finfo(float).eps)


def nodes(edges: Array, origin: float = 0.0) -> Array:
    """The nodes less `origin`, of shape (panels, ORDER), without first rounding the nodes."""
    return (edges[:-1, None] - origin) + np.diff(edges)[:, None] * (NODES + 1) / 2


def weights(edges: Array) -> Array:
    return np.diff(edges)[:, None] * WEIGHTS / 2


def roughness(values: Array) -> Array:
    """The size of each panel's last Legendre terms: an estimate of the interpolation error."""
    return np.abs(values @ TO_SERIES[:, -2:]).sum(axis=1)


def spacing(edges: Array) -> Array:
    """The gap between neighbouring floats in each panel."""
    return np.spacing(np.maximum(np.abs(edges[:-1]), np.abs(edges[1:])))


def divisible(edges: Array) -> NDArray[np.bool_]:
    """Whether each panel can be halved twice and keep its nodes distinct."""
    return np.diff(edges) > np.maximum(2048 * spacing(edges), 1e-290)


def bisect(edges: Array, which: NDArray[np.bool_] | slice = slice(None)) -> Array:
    return np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[which])


def locate(edges: Array, x: Array) -> NDArray[np.intp]:
    """The panel that holds each x, or the nearest one."""
    return np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)


def evaluate(series: Array, panel: NDArray[np.intp], t: Array) -> Array:
    """Row `panel[i]` of the Legendre `series` at `t[i]`, in pieces that fit in the cache."""
    result = np.empty(len(t))
    columns = np.ascontiguousarray(series.T)
    for start in range(0, len(t), 4096):
        part = slice(start, start + 4096)
        result[part] = legendre.legval(t[part], columns[:, panel[part]], tensor=False)
    return result


def log_running(edges: Array, logs: Array, backwards: bool = False) -> Array:
    """The logarithm of the integral of exp(logs) from the first edge, or the last, to each node."""
    if backwards:
        return log_running(-edges[::-1], logs[::-1, ::-1])[::-1, ::-1]
    top = logs.max(axis=1, keepdims=True)
    values, top = np.exp(logs - top), top + np.log(np.diff(edges) / 2)[:, None]
    before = np.logaddexp.accumulate(np.log(values @ WEIGHTS) + top[:, 0])
    within = np.log(np.maximum(values @ RUNNING, 1e-300)) + top
    return np.asarray(np.logaddexp(np.append(-np.inf, before[:-1])[:, None], within))
