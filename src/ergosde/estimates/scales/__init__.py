"""A model's spreads and time scales, from small simulations that assume no units."""

from ergosde.estimates.scales.result import Scales
from ergosde.estimates.scales.search import find_scales

__all__ = ["Scales", "find_scales"]
