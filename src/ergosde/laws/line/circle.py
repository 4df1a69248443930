"""A law on a circle."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.laws.base import LawError, circular_moments
from ergosde.laws.line.law import LineLaw


class CircleLaw(LineLaw):
    """The law of an angle. Its mean is circular, and its variance that of the arc to the mean."""

    @property
    def periods(self) -> Array:
        return np.array([self.edges[-1] - self.edges[0]])

    def pdf(self, x: ArrayLike) -> Array:
        return super().pdf(self.edges[0] + np.mod(np.subtract(x, self.edges[0]), self.periods[0]))

    @cached_property
    def _circular(self) -> tuple[Array, Array, Array, Array]:
        return circular_moments(self, self.edges[:1])

    def mean(self) -> Array:
        return self._circular[0]

    def cov(self) -> Array:
        return self._circular[1]

    def _estimate_error(self) -> LawError:
        return LawError(*self._circular[2:], super()._estimate_error().distance)
