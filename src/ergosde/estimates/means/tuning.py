"""From a model's scales to a first design, and from there to the tolerance."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import EscapeError
from ergosde.estimate import Estimate
from ergosde.estimates import tails
from ergosde.estimates.means import allocation, levels, survivors
from ergosde.estimates.means.averages import RunOptions, complete
from ergosde.estimates.means.blind_spots import covering, has_rare_peaks
from ergosde.estimates.means.columns import Quantity
from ergosde.estimates.means.controls import fit_controls
from ergosde.estimates.means.design import BURN_IN, Design
from ergosde.estimates.means.second_order import second_order
from ergosde.estimates.scales import Scales
from ergosde.model.calculus import switches
from ergosde.model.domain import centre_and_spread
from ergosde.model.features import Feature
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.simulation import streams
from ergosde.simulation.engine import integrate

SAMPLE_PATHS, SAMPLE_TIMES = 1024, 32
"""The sample from which tails are judged and controls fitted, half a mixing time apart."""
DENSE_PATHS, DENSE_TIMES = 128, 128
"""The sample on which controls are judged, over the time of a burn-in."""
SAMPLE_WORK = 3e8
"""Where that would cost more than this, it takes fewer paths."""
GROWTH = 30
"""A round does at most this many times the work so far, on whose variances it is planned."""
WELL_KNOWN = 3e8
"""After this much work the variances are known well enough to plan all the rest at once."""
FAR_OFF = 4
ROUGH = {Feature.DISCONTINUOUS_DRIFT, Feature.ABSORPTION, Feature.STABLE_NOISE}
"""These may leave a bias of order ½. After a vast increment, no step resolves the way back."""
LONGER = 3
"""The factor on the mixing time, when paths turn out to remember for longer."""


@dataclass(frozen=True)
class Mean(Estimate):
    """A long-run mean. Its error is a 95% half-width: the sum of the three parts, if simulated."""

    method: str = "law"
    """How it was found: from the "law", or by "simulation"."""
    noise: float = 0.0
    step_bias: float = 0.0
    burn_in: float = 0.0
    work: float = 0.0
    """The work spent, in path-steps of a model with one variable."""
    warning: str | None = None


def bare_design(model: Model, quantities: Sequence[Quantity], scales: Scales, seed: int) -> Design:
    """A design with no batch yet, which knows nothing of its quantities' sizes."""
    shown = shown_of(model)
    centre, spread = centre_and_spread(shown.of(scales.sample), shown.periods)
    return Design(
        model.dynamics(),
        list(quantities),
        scales.method.scheme,
        scales.h,
        seed,
        scales.mixing_time,
        scales.sample.tolist(),
        centre.tolist(),
        spread.tolist(),
        rough=bool(model.has_roots or model.features & ROUGH),
        period=model.period,
        theta=scales.method.theta,
        wandering=scales.wandering(len(shown)),
        rotates=scales.rotates,
        sizes=[0.0] * len(quantities),
        jitters=model.depends_on_time,
    )


def sample_quantities(
    design: Design, quantities: Sequence[Quantity], options: RunOptions
) -> tuple[Array, Array, float, bool]:
    """States and quantities (time, path, …) of settled paths, the work, and whether all lasted."""
    every = 2 * math.ceil(design.mixing_time / design.h / 2) + 1  # Odd, so that phases vary.
    saves = every * (2 * BURN_IN + np.arange(SAMPLE_TIMES + 1))
    run = replace(design.run(1), steps=int(saves[-1]))
    paths = int(
        np.clip(SAMPLE_WORK / (run.steps * run.step_work), design.least_paths, SAMPLE_PATHS)
    )
    sums = design.sums(quantities, every)
    starts = np.resize(design.starts, (paths, run.dimension))
    found = integrate(run, starts, streams.MEANS - paths, saves, sums=sums, threads=options.threads)
    if (alive := found.cause == 0).mean() < 0.25:
        raise EscapeError("The paths are lost too soon to have long-run means.")
    x, values = found.state[1:, alive], found.sums[1:, alive, : len(quantities)]
    return x, values, paths * run.steps * run.step_work, bool(alive.all())


def _dense_sample(design: Design, starts: Array) -> tuple[Array, Array]:
    """States and formulas at short intervals, so that their means vary as time averages do."""
    every = math.ceil(BURN_IN * design.mixing_time / design.step(1) / DENSE_TIMES)
    saves, starts = (
        every * np.arange(DENSE_TIMES + 1),
        np.resize(starts, (DENSE_PATHS, starts.shape[1])),
    )
    run, sums = replace(design.run(1), steps=int(saves[-1])), design.sums(design.formulas, every)
    found = integrate(run, starts, streams.MEANS - SAMPLE_PATHS - DENSE_PATHS, saves, sums=sums)
    return found.state[1:], found.sums[1:, :, : len(design.formulas)]


def _best_method(
    model: Model, design: Design, options: RunOptions, budget: float
) -> tuple[Design, tuple[Array, Array, float, bool]]:
    """The design of order 2 if it loses no path of its sample, or else this one; and the sample."""
    if better := second_order(model, design):
        better = covering(model, better, budget)
        with suppress(EscapeError):
            if (sample := sample_quantities(better, better.formulas, options))[3]:
                return better, sample
    design = covering(model, design, budget)
    return design, sample_quantities(design, design.formulas, options)


def first_design(
    model: Model,
    quantities: Sequence[Quantity],
    scales: Scales,
    seed: int,
    options: RunOptions,
    budget: float,
    of_survivors: bool = False,
) -> tuple[Design, Array]:
    """A design with no batch yet, and a sample (time, path, quantity) of what it will average."""
    scales = survivors.scales_of(model, scales, seed) if of_survivors else scales
    design = bare_design(model, quantities, scales, seed)
    if of_survivors:
        design = covering(model, design, budget)
        values, work, all_lasted = survivors.sampled(design, options.threads), 0.0, False
    else:
        design, (x, values, work, all_lasted) = _best_method(model, design, options, budget)
    finite = np.nan_to_num(values, nan=0, posinf=0, neginf=0).reshape(-1, len(quantities))
    sizes, reaches = finite.std(axis=0), np.ptp(finite, axis=0)
    # A formula that has not moved may be the indicator of something rare.
    jumps = [isinstance(each, str) and bool(switches(model.parse(each))) for each in quantities]
    counts = [isinstance(each, int) and model.events[each].trigger == "when" for each in quantities]
    reaches = np.where(reaches > 0, reaches, np.add(jumps, np.divide(counts, design.mixing_time)))
    design = replace(design, sizes=sizes.tolist(), reaches=reaches.tolist(), tuning=work)
    # A control has mean 0 only if all that it uses has settled.
    if (
        all_lasted
        and np.isfinite(values).all()
        and not (design.wandering or design.rotates or model.is_large)
    ):
        with np.errstate(all="ignore"):
            half = x.shape[1] // 2
            sparse, dense = (x[:, :half], values[:, :half]), _dense_sample(design, x[-1, half:])
            design = replace(design, controls=fit_controls(model, design, sparse, dense))
    return design, values


def refusal(design: Design, quantity: Quantity, values: Array) -> str | None:
    """Why a quantity with this sample has no long-run mean, if it has none."""
    if np.isnan(values).any():
        return "it is undefined in places that the paths visit."
    if not (tails.has_mean(values.ravel()) or has_rare_peaks(design, quantity)):
        index = tails.tail_index(values.ravel(), tails.DEPTHS[0]).value
        return f"its mean is infinite, or cannot be told from one that is (tail index {index:.2g})."
    return None


def without(design: Design, kept: list[int]) -> Design:
    """The design for some of its quantities."""
    lists = {
        key: [getattr(design, key)[k] for k in kept] for key in ("formulas", "sizes", "reaches")
    }
    controls = design.controls and replace(
        design.controls, weights=np.array(design.controls.weights)[:, kept].tolist()
    )
    return replace(design, **lists, controls=controls)  # type: ignore[arg-type]


def _doubled(design: Design) -> Design:
    keys = [(design.base, False), *((k, True) for k in range(design.base + 1, design.top + 1))]
    for key, term in [(key, levels.pooled(design, *key)) for key in keys]:
        design = design.with_batch(*key, term.time if term else 0)
    return design


def _remembers(design: Design) -> bool:
    return any(batch.found and batch.found.remembers for batch in design.batches)


def refine(
    design: Design,
    tolerance: Array,
    budget: float,
    options: RunOptions,
    pause: float = math.inf,
    reserve: float = 0.0,
) -> Design:
    """Add and run batches until the tolerance is met, or the budget spent.

    Args:
        pause: Return before a round with more work than this, for the caller to share it out.
        reserve: Further work, for as long as some error is FAR_OFF times its tolerance.
    """
    design = design if design.batches else design.opened()
    while True:
        if design.pending:
            if sum(map(design.work_of, design.pending)) > pause:
                return design
            options.planned(design.work)
            design = complete(design, options)
        if design.blind_spot:
            return design
        if _remembers(design):
            longer = design.restarted(mixing_time=LONGER * design.mixing_time).opened()
            if longer.work > budget + reserve:
                return design
            design = longer
            continue
        with np.errstate(all="ignore"):
            error = levels.limit(design).error
            if budget < 1.25 * design.work and reserve:
                return refine(design, FAR_OFF * tolerance, budget + reserve, options, pause)
            if np.all(error <= tolerance) or (left := budget - design.work) < design.work / 4:
                return design
            most = GROWTH * design.work if design.work < WELL_KNOWN else math.inf
            design = allocation.extend(design, tolerance, min(left, most))
        if not design.pending:  # The forecast is met, and yet the error is not.
            doubled = _doubled(design)
            if doubled.work > budget or not np.isfinite(levels.limit(design).error).all():
                return design
            design = doubled


def results(design: Design, tolerance: Array) -> list[Mean]:
    with np.errstate(all="ignore"):
        found = levels.limit(design)
        rest = (
            0.0 if np.all(found.error <= tolerance) else allocation.Forecast(design).work(tolerance)
        )
    means = []
    for k, wanted in enumerate(tolerance):
        parts = [float(found.noise[k]), float(found.step_bias[k]), float(found.burn_in[k])]
        warning = None
        if design.blind_spot:
            parts[1], warning = math.inf, design.blind_spot
        elif _remembers(design):
            parts[2], warning = (
                math.inf,
                "Its paths remember their past for longer than the budget.",
            )
        elif not sum(parts) <= wanted:
            cost = (
                f"would take about {max(rest, design.work):.1g} more"
                if rest < math.inf
                else "is beyond any step"
            )
            warning = (
                f"Its error is {sum(parts):.2g} after {design.work:.1g} path-steps, and the "
                f"tolerance of {wanted:.2g} {cost}."
            )
        value = float(found.value[k])
        means.append(Mean(value, sum(parts), "simulation", *parts, design.work, warning))  # type: ignore[call-arg, arg-type]
    return means
