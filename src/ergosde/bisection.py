"""Where a condition stops holding.

SciPy's root finders want a function of one number with a zero. These searches end on poles, jumps
and the edges of domains, and run along segments in several dimensions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ergosde.arrays import Array

HALVINGS = 80
"""The 53 bits of a float, and more for an end that is far nearer to 0 than the segment is long."""


def crossing(holds: Callable[[Array], Any], inside: Array, outside: Array) -> tuple[Array, Array]:
    """The last point from inside towards outside at which a condition holds, and the next one.

    ``holds`` gives one flag for a point, or one for each of several numbers.
    """
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        if np.all((middle == inside) | (middle == outside)):
            break
        flag = holds(middle)
        inside, outside = np.where(flag, middle, inside), np.where(flag, outside, middle)
    return inside, outside
