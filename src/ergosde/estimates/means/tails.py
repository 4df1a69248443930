"""Whether a sampled quantity has a mean."""

import math

import numpy as np

from ergosde.arrays import Array

DEPTHS = (128, 24)
"""The tail is judged from this many of the largest values. A rare, distant well looks like a heavy
tail at one depth, but seldom at both."""
CONFIDENCE = 2.5
"""Standard errors by which an index must exceed 1. Hill's has a relative one of 1/√depth."""


def tail_index(sample: Array, depth: int = DEPTHS[0]) -> float:
    """Hill's estimate of α in P(|X − median| > x) ≈ C x^(−α). It is low for light tails."""
    sizes = np.sort(abs(sample - np.median(sample)))
    if not np.isfinite(sizes[-1]):
        return 0.0
    if np.count_nonzero(sizes) < 4 * depth:
        return math.inf  # These would be the bulk of a rare event, and not its tail.
    excess = float(np.log(sizes[-depth:] / sizes[-depth - 1]).mean())
    return 1 / excess if excess else math.inf


def has_mean(sample: Array, lenient: bool = False) -> bool:
    """False if the mean is infinite or, unless lenient, cannot be told from one that is."""
    margin = 0 if lenient else CONFIDENCE
    return any(tail_index(sample, k) * (1 - margin / math.sqrt(k)) > 1 for k in DEPTHS)
