"""The Wasserstein distance W_r = min E|Y₁ − Y₂|^r, between laws and samples."""

from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.distances import transport_line
from ergosde.distances.samples import as_sample
from ergosde.errors import ErgosdeError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw


class Distance(NamedTuple):
    value: float
    error: float
    """The numerical error, from the laws and from discretising them. A sample counts as the
    empirical law that it is, so sampling noise is no part of this."""


def wasserstein(a: Law | ArrayLike, b: Law | ArrayLike, r: float = 1) -> float:
    """Compute W_r, the least E|Y₁ − Y₂|^r over all couplings of two laws or samples.

    Args:
        a, b: Each is a law from ``stationary_law``, or a sample of shape (n,) or (n, d).
        r: The exponent, with 0 < r ≤ 1. No root is taken.

    Returns:
        The distance. ``wasserstein_estimate``, in this module, also gives its error.

    Raises:
        ErgosdeError: If the dimensions differ, or a sample has NaN or inf. A sample too large for
            exact transport is refused too, never thinned.

    Example:
        >>> es.wasserstein([0, 1], [3, 4])
        3.0
    """
    return wasserstein_estimate(a, b, r).value


def wasserstein_estimate(a: Law | ArrayLike, b: Law | ArrayLike, r: float = 1) -> Distance:
    """Give the ``value`` of ``wasserstein`` for ``a``, ``b`` and ``r``, and its ``error``.

    The error is numerical, and leaves out sampling noise. The refusals are ``wasserstein``'s.

    Example:
        >>> from ergosde.distances.wasserstein import wasserstein_estimate
        >>> wasserstein_estimate([0], [4], r=0.5)
        Distance(value=2.0, error=0.0)
    """
    if isinstance(r, bool) or not isinstance(r, Real) or not 0 < float(r) <= 1:
        raise ErgosdeError(f"r must be a number with 0 < r ≤ 1, not {r!r}.")
    r = float(r)
    first = a if isinstance(a, Law) else as_sample(a, "a")
    second = b if isinstance(b, Law) else as_sample(b, "b")
    if _dimension(first) != _dimension(second):
        raise ErgosdeError(
            f"a has {_dimension(first)} variable(s) and b has {_dimension(second)}. "
            "Give both the same variables, with samples shaped (points, variables)."
        )
    if first is second:
        return Distance(0.0, 0.0)
    if isinstance(second, Law) and not isinstance(first, Law):
        first, second = second, first
    if _dimension(first) == 1 and r < 1:
        _require_line_size(max(0 if isinstance(s, Law) else len(s) for s in (first, second)))

    match first, second:
        case LineLaw(), LineLaw():
            value, error = transport_line.from_law(first, second, r)
        case LineLaw(), np.ndarray():
            value, error = transport_line.from_law(first, second[:, 0], r)
        case np.ndarray(), np.ndarray() if _dimension(first) == 1:
            value, error = transport_line.between_samples(first[:, 0], second[:, 0], r), 0.0
        case _:
            value, error = _beyond_the_line(first, second, r)
    return Distance(float(value), float(error))


def _beyond_the_line(first: Law | Array, second: Law | Array, r: float) -> tuple[float, float]:
    from ergosde.distances import transport, transport_plane  # These are slow to load.
    from ergosde.laws.plane.law import PlaneLaw

    match first, second:
        case PlaneLaw(), _ if first.periods.any():
            raise ErgosdeError("With an angle, W_r is computed only in one dimension.")
        case PlaneLaw(), PlaneLaw() | np.ndarray():
            return transport_plane.from_law(first, second, r)
        case np.ndarray(), np.ndarray():
            return transport.between_samples(first, second, r), 0.0
    raise ErgosdeError("Only laws from stationary_law can be compared. Pass a sample.")


def _dimension(side: Law | Array) -> int:
    return side.dimension if isinstance(side, Law) else side.shape[1]


def _require_line_size(n: int) -> None:
    if n > transport_line.MAX_SAMPLE:
        raise ErgosdeError(
            f"Exact transport with r < 1 allows samples of {transport_line.MAX_SAMPLE:,} points, "
            f"not {n:,}. Pass fewer points, or use r = 1, which has no limit in one dimension."
        )
