"""States and a step for the long run, from which correlations and exponents start."""

from dataclasses import dataclass

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.estimates.means.blind_spots import longest_steps
from ergosde.estimates.means.second_order import second_order
from ergosde.estimates.means.tuning import bare_design
from ergosde.estimates.scales import find_scales
from ergosde.estimates.scales.steps import allowed_step
from ergosde.estimates.times.stepping import RUNG, Stepping
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated
from ergosde.schemes.choice import Method
from ergosde.simulation import streams


@dataclass(frozen=True)
class Settled:
    stepping: Stepping
    sample: Array
    mixing_time: float

    def starts(self, paths: int, first_path: int = 0) -> Array:
        """Each range of path numbers takes the sample up at another place."""
        first = first_path // streams.WALK_STRIDE * paths % len(self.sample)
        return np.take(self.sample, first + np.arange(paths), axis=0, mode="wrap")


def settled_of(model: Model, starts: list[list[float]] | None, seed: int) -> Settled:
    """With the step and the scheme that a long-run mean would take."""
    if model.regimes and len(model.regimes.closed_classes) > 1:
        raise ErgosdeError(f"The chain of {model.name} is reducible, so it has several laws.")
    model = as_simulated(model, starts)
    scales = find_scales(model, starts, seed)
    if scales.status not in ("settled", "point"):
        advice = " If they stay in separate wells, give starts in one." * (scales.status == "slow")
        raise ErgosdeError(f"No long run was found for {model.name}. {scales.reason}{advice}")
    design = bare_design(model, [], scales, seed)
    design = second_order(model, design) or design
    h = allowed_step(
        model, min(design.h, *(RUNG * h for h in longest_steps(model, design).values()))
    )
    stepping = Stepping(model, Method(design.scheme, design.theta), h, seed)
    return Settled(stepping, scales.sample, scales.mixing_time)
