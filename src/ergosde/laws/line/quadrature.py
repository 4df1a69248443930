"""The mean of a function under a law on the line."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ergosde.arrays import Array
from ergosde.laws.line import panels

if TYPE_CHECKING:
    from ergosde.laws.line.law import LineLaw

OCTAVES = 8
"""How far a power-law tail is followed beyond the grid, to see how its part of the mean falls."""
NEGLIGIBLE = 1e-9
SLOWEST_FALL = 0.99
"""A part that falls by less than this in an octave counts as diverging."""


def integral(law: LineLaw, function: Callable[[Array], Array], edges: Array) -> tuple[float, float]:
    """The mean, which is inf or NaN if it does not exist, and the error of the quadrature."""

    def terms(edges: Array) -> Array:
        x = panels.nodes(edges)
        density = law.pdf(x)
        return np.where(density > 0, function(x[..., None]) * density, 0)

    most = 8 * len(edges) + 4000
    for _ in range(60):  # Enough halvings to corner a jump.
        values, width = terms(edges), np.diff(edges)
        # A jump beyond the outermost nodes shows only as a gap between neighbouring panels.
        ends = values @ panels.AT_ENDS
        gaps = np.pad(abs(ends[1:, 0] - ends[:-1, 1]), 1)
        errors = (panels.roughness(values) + (gaps[1:] + gaps[:-1]) / 100) * width
        parts = (values * panels.weights(edges)).sum(axis=1)
        split = (errors > 1e-12 * abs(parts).sum()) & panels.divisible(edges)
        if not split.any() or len(edges) > most:
            break
        edges = panels.bisect(edges, split)
    total, error, size = parts.sum(), errors.sum(), abs(parts).sum()
    for side, tail in enumerate(law.tails):
        if tail.log_mass > -np.inf:
            steps = -np.sign(tail.exponent) * np.arange(OCTAVES + 1)
            outer = np.sort(tail.pivot + (edges[-side] - tail.pivot) * 2.0**steps)
            beyond = (terms(outer) * panels.weights(outer)).sum(axis=1)[:: 2 * side - 1]
            fall = beyond[-1] / beyond[-2] if beyond[-2] else 0
            total += beyond.sum() + beyond[-1] * (
                fall / (1 - fall) if fall < SLOWEST_FALL else np.inf
            )
        elif law.log_density[-side].max() < law.log_density.max() - 100:
            total += parts[-side] * np.inf if abs(parts[-side]) > NEGLIGIBLE * size else 0
    return float(total), float(error + 1e-13 * size)
