"""How heavy a sample's tails are, and whether it has a mean."""

import math

import numpy as np

from ergosde.arrays import Array
from ergosde.estimate import Estimate

DEPTHS = (128, 24)
"""The tail is judged from this many of the largest values. A rare, distant well looks like a heavy
tail at one depth, but seldom at both."""
MEAN_SIGMAS = 2.5
"""Standard errors by which an index must exceed 1 for the mean to count as finite. An index of
exactly 1 then seldom does, at either depth."""
_FEWEST, _LEVEL = 8, 0.005
"""The fewest values that give an index, and the chance that a power law seems lighter in them."""


def tail_index(sample: Array, depth: int) -> Estimate:
    """Hill's estimate of α in P(|X − median| > x) ≈ C x^(−α), with its standard error.

    Moments of order α and above are infinite. The estimate is low for light tails. It is 0 if a
    value is not finite, and inf if too few values differ from the median to have a tail.

    Args:
        sample: Independent values of one quantity, of shape (n,).
        depth: How many of the largest distances from the median to use.
    """
    sizes = np.sort(abs(sample - np.median(sample)))
    if not np.isfinite(sizes).all():
        return Estimate(0.0, 0.0)
    # With fewer, the largest would be the bulk of a rare event, and not its tail.
    has_tail = 0 < 4 * depth <= np.count_nonzero(sizes)
    excess = float(np.log(sizes[-depth:] / sizes[-depth - 1]).mean()) if has_tail else 0.0
    if not excess:
        return Estimate(math.inf, math.inf)
    return Estimate(1 / excess, 1 / excess / math.sqrt(depth))


def outer_index(sample: Array) -> Estimate:
    """Hill's estimate from the outer 1% of a sample, or from further out if it is lighter there.

    A power law has one index at every depth. The shoulder of a skewed law, or a rare well, has a
    low index only until the sample's tail passes it.
    """
    from scipy.special import gammaincinv

    depth = len(sample) // 100
    found = tail_index(sample, depth)
    for k in (k for k in (depth // 4, depth // 16) if k >= _FEWEST):
        # Under a power law, k α over the estimate has the gamma law of shape k.
        if (outer := tail_index(sample, k)).value * gammaincinv(k, _LEVEL) > k * found.value:
            found = outer
    return found


def has_mean(sample: Array, lenient: bool = False) -> bool:
    """False if the mean is infinite or, unless lenient, cannot be told from one that is."""
    sigmas, indices = 0 if lenient else MEAN_SIGMAS, (tail_index(sample, k) for k in DEPTHS)
    return any(each.value == math.inf or each.value - sigmas * each.error > 1 for each in indices)
