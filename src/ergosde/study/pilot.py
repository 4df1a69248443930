"""Starts, step sizes and a horizon for a study, from the model's own scales."""

import math

from ergosde.answers.first import Pilot, RelaxationRate
from ergosde.estimates.scales import find_scales
from ergosde.estimates.scales.samples import BUDGET
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated
from ergosde.simulation.run import Run
from ergosde.study.law_records import LawRecord

HORIZON = 4
"""The horizon, in times that it takes to forget a start. The second half is what is judged."""
MAX_WORK = 2**17
"""The most that one path may cost at the coarsest step, in path-steps of a 1-D model."""
SHORT_WORK = 2**11
"""That cost, for a model whose paths cannot be followed until they settle."""
LARGE_STEP_WORK = 16
FEW_PATHS = 1024
"""For each step size of such a model, where more would measure nothing more."""
LEVELS = {2**13: 5, 2**14: 4, math.inf: 3}
"""The number of step sizes, up to each such cost."""


def run_pilot(
    model: Model, starts: list[list[float]] | None = None, exact: LawRecord | None = None
) -> Pilot:
    """Choose the starts (unless they are given), the steps and the horizon, from small runs.

    Args:
        exact: The record of π. Its relaxation rate, if any, spares the search its longest runs.
    """
    gap = exact and exact.relaxation_rate
    rate = gap.value if isinstance(gap, RelaxationRate) else 0.0
    budget = BUDGET / 8 if rate else BUDGET
    scales = find_scales(as_simulated(model, starts), starts, budget=budget)
    settles, time = scales.status in ("settled", "point"), scales.forgetting_time
    settles |= scales.settling is not None
    if rate and scales.status == "slow":
        settles, time = True, max(time, 3 / rate)
    step_work = Run(model.dynamics(), scales.method.scheme, scales.h, 32, 0).step_work
    if model.is_large:  # It takes fewer paths, and so can afford as many steps as a small one.
        step_work = LARGE_STEP_WORK
    count = max(32, 8 * math.ceil(HORIZON * time / scales.h / 8))
    is_short = count * step_work > (MAX_WORK if settles else SHORT_WORK)
    if is_short:
        count = max(32, 8 * int(SHORT_WORK / step_work / 8))
    levels = next(levels for most, levels in LEVELS.items() if count * step_work <= most)
    levels = min(LEVELS.values()) if model.is_large else levels
    return Pilot(
        starts=scales.starts,
        steps=[scales.h / 2**k for k in range(levels)],
        t_end=scales.h * count,
        is_short=is_short,
        paths=None if model.is_large or (settles and not is_short) else FEW_PATHS,
        model=model.to_dict(),
        scales=scales.to_dict(),
    )
