"""What every run of a design could miss, though the formulas show it.

An error from the differences between runs cannot see what none of them meets. So the step must
resolve each pulse, wave and narrow well, and the runs must last long enough to meet each regime and
each narrow part of a formula many times. If the budget cannot pay for that, the error is infinite.
"""

import math
from dataclasses import replace

import numpy as np

from ergosde.estimates.means.columns import Quantity
from ergosde.estimates.means.design import Design
from ergosde.model.indexed import averaged
from ergosde.model.sde import Model
from ergosde.model.survey import narrow
from ergosde.model.survey.large import pooled_sites, uniform_of

VISITS = 200
"""The meetings with anything rare that a batch expects, which show their variance to about 20%."""
RARE = 2e-3
"""A regime with a smaller share leaves only a few outliers in the sample whose tails are judged."""
SELDOM = 0.02
"""So does an event that fires less often than this in a mixing time."""
AFFORDABLE = 0.5
"""The share of the budget that the first round may take."""


def _texts(model: Model, design: Design) -> list[str]:
    """The formulas that can be searched for narrow parts. A large model's cannot."""
    return [each for each in design.formulas if isinstance(each, str) and not model.is_large]


def longest_steps(model: Model, design: Design) -> dict[str, float]:
    """For each feature, in words, the step that resolves it."""
    sample = np.array(design.starts)
    own = narrow.time_scale(model, [model.parse(text) for text in _texts(model, design)], sample)
    steps = {
        f"{what} changes within a time of {time:.1g}": time
        for what, time in (("The forcing", narrow.forcing_scale(model)), ("A formula", own))
    }
    force = narrow.narrow_force(uniform_of(model), pooled_sites(model, sample))
    return steps | ({str(force): force.crossing_time} if force else {})


def _clock_rates(model: Model, design: Design) -> dict[str, float]:
    """By name, the mean rate in the sample of each Poisson clock that runs there."""
    x = np.array(design.starts)
    terms = (
        0.0,
        x[:, [d.variable for d in model.delays]],
        np.arange(len(x)) % len(model.parameter_table),
    )
    found = {
        event.name: event.sites
        * np.nanmean(model.numeric(list(map(averaged, event.tests)))(x, *terms))
        for event in model.events
        if event.trigger == "rate"
    }
    return {name: float(rate) for name, rate in found.items() if rate > 0}


def _least_times(model: Model, design: Design) -> dict[str, float]:
    """For each rare event, in words, the time in which the steps meet it ``VISITS`` times."""
    rates, sample = {}, np.array(design.starts)
    for text in _texts(model, design):
        if (share := narrow.narrowest_share(model, model.parse(text), sample)) < narrow.NARROW:
            rates[f"A part of {text} fills only {share:.1g} of the law's range"] = share / design.h
    if model.regimes and model.regimes.count > 1:
        exits = np.minimum(-model.regimes.rates.diagonal(), 1 / design.h)
        for r, share in enumerate(model.regimes.shares):
            if 0 < share < 1:
                rates[f"Regime {r} has a share of only {share:.1g}"] = share * exits[r]
    for name, rate in _clock_rates(model, design).items():
        rates[f"The event {name} has a rate of only {rate:.1g}"] = rate
    return {what: VISITS / rate for what, rate in rates.items()}


def has_rare_peaks(design: Design, quantity: Quantity) -> bool:
    """Whether a quantity's rare values have a known cause, and would only pass for a heavy tail."""
    model, sample = design.run(0).symbolic, np.array(design.starts)
    shares = model.regimes.shares if model.regimes else np.ones(1)
    is_rare = any(
        rate * design.mixing_time < SELDOM for rate in _clock_rates(model, design).values()
    )
    is_rare &= not model.stability
    if design.blind_spot or is_rare or any(0 < share < RARE for share in shares):
        return True
    if model.is_large or not isinstance(quantity, str):
        return False
    expr = model.parse(quantity)
    in_time = narrow.time_scale(model, [expr], sample) / (model.period or 1)
    return min(in_time, narrow.narrowest_share(model, expr, sample)) < narrow.NARROW


def covering(model: Model, design: Design, budget: float) -> Design:
    """The design, with a step and a length that miss nothing; or with its ``blind_spot`` named."""
    for what, step in longest_steps(model, design).items():
        if step < design.h:
            finer = replace(design, h=design.h / 2 ** math.ceil(math.log2(design.h / step)))
            design = _if_affordable(design, finer, what, budget)
    for what, time in _least_times(model, design).items():
        if time > design.least_time:
            design = _if_affordable(design, replace(design, least_time=time), what, budget)
    return design


def _if_affordable(design: Design, better: Design, what: str, budget: float) -> Design:
    work = better.opened().work
    if work <= max(AFFORDABLE * budget, design.opened().work):
        return better
    cost = f"{work / AFFORDABLE:.1g}"
    return replace(design, blind_spot=f"{what}, which the paths miss unless the budget is {cost}.")
