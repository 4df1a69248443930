"""Times that are whole multiples of one time."""

import math
from fractions import Fraction

import numpy as np


def common_divisor(lengths: list[float], most_parts: int) -> float | None:
    """The longest such time, if it cuts the first length into at most so many parts for each."""
    ratios = [Fraction(length / lengths[0]).limit_denominator(most_parts) for length in lengths]
    exact = np.allclose(np.array(ratios, float) * lengths[0], lengths, rtol=1e-12, atol=0)
    return lengths[0] / math.lcm(*(ratio.denominator for ratio in ratios)) if exact else None
