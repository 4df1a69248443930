"""The number of peaks of each variable's density."""

import numpy as np
from scipy.special import gammaincinv

from ergosde.arrays import Array
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.law import PlaneLaw

POINTS, BINS = 801, (12, 36)
TAIL = 1e-5
"""The mass at each end of a law in which no peak is sought."""
FALSE_PEAK = 1e-3
"""The most that the chance may be of counting a sample's noise as a peak."""


def fewest_peaks(lower: Array, upper: Array, is_periodic: bool) -> int:
    """The fewest peaks of any curve between two bounds. A wall may hold one."""
    if is_periodic:
        order = (upper.argmin() + np.arange(len(upper) + 1)) % len(upper)
        lower, upper = lower[order], upper[order]
    else:
        lower, upper = np.pad(lower, 1), np.pad(upper, 1)
    count, rises, level = 0, False, np.inf
    for low, high in zip(lower, upper, strict=True):
        if high < level if rises else low > level:
            count, rises = count + rises, not rises
        level = max(level, low) if rises else min(level, high)
    return count


def peaks_of_law(law: Law, i: int) -> int:
    """Those that stand out of the solver's error, which is taken from its coarser grid."""
    laws = [law, law.coarse or law]
    if isinstance(law, LineLaw):
        x = law.ppf(np.linspace(TAIL, 1 - TAIL, POINTS))
        x = np.union1d(x, np.linspace(x[0], x[-1], POINTS))
        fine, coarse = (each.pdf(x) for each in laws)
        error = 4 * abs(fine - coarse) + 1e-7 * fine
    else:
        assert isinstance(law, PlaneLaw)
        x = law.axes(POINTS // 4)[i]
        fine, coarse = (each.marginal_pdf(i, x) for each in laws if isinstance(each, PlaneLaw))
        error = 4 * abs(fine - coarse).max() + 1e-7 * fine.max()
    return fewest_peaks(fine - error, fine + error, bool(law.periods[i]))


def peaks_of_sample(values: Array, is_periodic: bool) -> int:
    """Those that stand out of a band which holds the expected count of every bin at once."""
    ends = np.quantile(values, [0, 1] if is_periodic else [0.005, 0.995])
    if ends[1] - ends[0] <= 1e-9 * abs(ends).max():
        return 1
    chance, found = FALSE_PEAK / (2 * sum(BINS)), []
    for bins in BINS:
        counts = np.histogram(values, bins, tuple(ends))[0]
        lower = np.nan_to_num(gammaincinv(counts, chance))  # Garwood's interval.
        found.append(fewest_peaks(lower, gammaincinv(counts + 1, 1 - chance), is_periodic))
    return max(found)
