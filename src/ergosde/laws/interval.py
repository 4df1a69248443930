"""The range of one variable, and a coordinate in which a grid can cover it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ergosde.arrays import Array
from ergosde.model.roots import natural_bounds
from ergosde.model.sde import Model

# A logarithmic coordinate stops at e^±60, where powers of x and 1/x still fit in a float.
_LOG_REACH = 60.0


@dataclass(frozen=True)
class MappedInterval:
    """The free coordinate u sends each open end to infinity. A grid ends at any other."""

    low: float
    high: float
    kinds: tuple[str, str] = ("open", "open")

    @property
    def open_ends(self) -> tuple[float, float]:
        below, above = (kind == "open" for kind in self.kinds)
        return self.low if below else -np.inf, self.high if above else np.inf

    @property
    def is_line(self) -> bool:
        """Whether u is x itself."""
        return bool(np.isinf(self.open_ends).all())

    @property
    def is_periodic(self) -> bool:
        return self.kinds[0] == "periodic"

    @property
    def reach(self) -> tuple[float, float]:
        """The free coordinates of the walls, or between which x can be told from an open end."""
        if self.is_line:
            return self.low, self.high
        width = np.ptp(self.open_ends)
        unit = width if np.isfinite(width) else 1.0
        below, above = (
            float(self.free(np.array(end)))
            if kind != "open"
            else sign * _LOG_REACH
            if np.isinf(end) or end == 0
            else sign * min(_LOG_REACH, -np.log(1e-13 * abs(end) / unit))
            for end, kind, sign in zip((self.low, self.high), self.kinds, (-1, 1), strict=True)
        )
        return below, above

    def free(self, x: Array) -> Array:
        """u at x; not finite beyond an open end."""
        if self.is_line:
            return x
        low, high = self.open_ends
        below = np.log(x - low) if np.isfinite(low) else 0.0
        above = np.log(high - x) if np.isfinite(high) else 0.0
        return np.asarray(below - above)

    def state(self, u: Array) -> Array:
        """x at u."""
        if self.is_line:
            return u
        (low, high), u = self.open_ends, np.clip(u, *self.reach)
        if np.isinf(high):
            return low + np.exp(u)
        if np.isinf(low):
            return high - np.exp(-u)
        return np.where(u < 0, low + (high - low) * expit(u), high - (high - low) * expit(-u))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """du/dx and d²u/dx²."""
        if self.is_line:
            return np.ones_like(x), np.zeros_like(x)
        below, above = 1 / (x - self.open_ends[0]), 1 / (self.open_ends[1] - x)
        return below + above, above**2 - below**2


def mapped_interval(model: Model, i: int) -> MappedInterval:
    """A variable's range: within the domain, and where the model's square roots are real."""
    box, (low, high) = model.intervals[i], natural_bounds(model)[i]
    kinds = box.below if low == box.low else "open", box.above if high == box.high else "open"
    return MappedInterval(float(low), float(high), kinds)
