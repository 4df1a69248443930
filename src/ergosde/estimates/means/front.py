"""``expectation``: a long-run mean, to a tolerance."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ergosde.blas import one_blas_thread
from ergosde.errors import ErgosdeError, ErgosdeWarning, EscapeError, UnresolvedLawError, quote
from ergosde.estimates import tails
from ergosde.estimates.means import survivors, tuning
from ergosde.estimates.means.averages import RunOptions
from ergosde.estimates.means.blind_spots import has_rare_peaks, longest_steps
from ergosde.estimates.means.by_law import mean_under
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.scales import Scales, find_scales
from ergosde.estimates.scales.samples import BUDGET as SEARCH_WORK
from ergosde.estimates.scales.search import SLOW_STEPS, checked_starts
from ergosde.estimates.scales.steps import require_long_run
from ergosde.laws.gibbs import gibbs_law
from ergosde.laws.stationary import is_solvable, stationary_law
from ergosde.model.checks import check_observable
from ergosde.model.features import PLAIN, Feature
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated, conserved_from, on_support
from ergosde.simulation import arguments

USUAL_TOLERANCE, SURVIVORS_TOLERANCE = 3e-3, 1e-2
"""The default tolerance, as a share of the formula's standard deviation."""
QUICK_NODES, QUICK_WORK = 12_500, 3e8
"""About a second of each method. In two dimensions either may be far the quicker, so "auto" tries
both for this long before it tries them in full."""


@overload
def expectation(model: Model, formula: str, *rest: Any, **keys: Any) -> Mean: ...
@overload
def expectation(
    model: Model, formula: Mapping[str, str] | None = None, *rest: Any, **keys: Any
) -> dict[str, Mean]: ...
def expectation(
    model: Model,
    formula: str | Mapping[str, str] | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    starts: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Mean | dict[str, Mean]:
    """Estimate the long-run mean of a formula, to a tolerance.

    Args:
        model: A ``Model`` of any dimension.
        formula: A formula in the model's names, an observable's name, or a dict of formulas. By
            default, the model's ``observables``.
        tolerance: The 95% half-width to reach, or one for each name. By default, 0.3% of the
            formula's standard deviation.
        seed: The seed of any simulation.
        method: "law" solves the Fokker–Planck equation, and "simulation" averages over time.
            "auto" takes the law where it can be solved to the tolerance.
        budget: The most work, in path-steps of a model with one variable; by default 2 × 10¹⁰,
            or more for a very large model. If it does not reach the tolerance, a warning gives
            the cost of the rest.
        starts: Points from which to look for the long run, if the model's own do not find it.
        threads: By default, all that the process may use. Results do not depend on it.
        progress: Whether to show a bar; by default, after two seconds on a terminal.

    Returns:
        An estimate with ``value``, ``error``, ``method`` and ``work``; or a dict of them, unless
        ``formula`` is text. A simulation's error is ``noise`` + ``step_bias`` + ``burn_in``.

    Raises:
        ErgosdeError: If an argument is wrong, the paths do not settle, or the mean is not finite.

    Example:
        >>> round(es.expectation(es.Model("x", "2 - x", 1), "x^2").value, 6)
        4.5
    """
    method, seed, budget, threads = Request.checked(model, method, seed, budget, threads)
    require_long_run(model)
    formulas = _formulas(model, formula)
    wanted = _tolerances(formulas, tolerance)
    starts = checked_starts(model, starts)

    conserved = conserved_from(model, starts)
    for each in conserved:
        if starts and not each.agrees(np.array(starts), starts[0]).all():
            raise ErgosdeError(f"{each.text} is conserved, so the starts must share its value.")

    found: dict[str, Mean] = {}

    def is_met(name: str) -> bool:
        if (mean := found.get(name)) is None or mean.warning:
            return method == "law"
        limit = wanted[name] or 1e-4 * abs(mean.value) + 1e-9
        return method == "law" or mean.method == "simulation" or mean.error <= limit

    def keep(means: dict[str, Mean]) -> None:
        for name, mean in means.items():
            found[name] = min(mean, found.get(name, mean), key=lambda each: each.error)

    hidden = None if progress is None else not progress
    keys = {"unit": " path-steps", "unit_scale": True, "delay": 0 if progress else 2}
    is_open = method == "auto" and model.dimension == 2 and is_solvable(model) and not conserved
    for is_quick in [True] * is_open + [False]:
        if (method == "law" or not conserved) and not (found and all(map(is_met, formulas))):
            keep(_from_law(model, formulas, method, starts, QUICK_NODES if is_quick else math.inf))
        rest = {name: (formulas[name], wanted[name]) for name in formulas if not is_met(name)}
        if not rest:
            break
        work, search = (min(budget, QUICK_WORK), QUICK_WORK) if is_quick else (budget, SEARCH_WORK)
        with (
            tqdm(desc=model.name, disable=hidden, **keys) as bar,  # type: ignore[call-overload]
            one_blas_thread(),
            suppress(*[ErgosdeError] * is_quick),
        ):
            options = RunOptions(threads, bar.update, lambda work: setattr(bar, "total", work))
            fenced = as_simulated(model, starts)
            keep(_simulated(fenced, rest, seed, (search, work), starts, options))
    for name, mean in found.items():
        limit = wanted[name] or math.inf
        text = mean.warning or f"The law gives it only to {mean.error:.2g}." * (mean.error > limit)
        if text:
            warnings.warn(f"The long-run mean of {name} needs care. {text}", ErgosdeWarning, 2)
    return found[formula] if isinstance(formula, str) else {name: found[name] for name in formulas}


def _formulas(model: Model, given: Any) -> dict[str, str]:
    known = model.source().get("observables", {})
    formulas = {given: known.get(given, given)} if isinstance(given, str) else given
    formulas = known if formulas is None else formulas
    if not isinstance(formulas, Mapping) or not formulas:
        raise ErgosdeError(f"Give a formula, such as 'x^2', or a dict of them, not {quote(given)}.")
    for text in formulas.values():
        check_observable(model, text)
    return dict(formulas)


def _tolerances(formulas: dict[str, str], given: Any) -> dict[str, float | None]:
    named = given if isinstance(given, Mapping) else dict.fromkeys(formulas, given)
    if set(named) != set(formulas):
        raise ErgosdeError(
            f"Give one tolerance, or one for each of {', '.join(map(str, formulas))}."
        )
    return {
        name: None if value is None else arguments.real(value, "tolerance", 0, open_low=True)
        for name, value in named.items()
    }


def _from_law(
    model: Model, formulas: dict[str, str], method: str, starts: Any, max_nodes: float
) -> dict[str, Mean]:
    """The means that the computed law gives.

    In one dimension the law is quick, so even for a simulation it says which means exist.
    """
    if method != "simulation" and (gibbs := gibbs_law(model)):
        means = {name: gibbs.mean(text) for name, text in formulas.items()}
        if method != "law" or None not in means.values():
            return {
                k: Mean(mean.value, mean.error) for k, mean in means.items() if mean is not None
            }
    if method != "law" and not (is_solvable(model) and (method == "auto" or model.dimension == 1)):
        return {}
    found = {}
    with suppress(*[UnresolvedLawError] * (method != "law")):
        law = stationary_law(on_support(model, starts), quasi=True, max_nodes=max_nodes)
        if law.leak:
            text = (
                f"Paths escape after a mean time of {law.lifetime:.3g}: means are the survivors'."
            )
            warnings.warn(text, ErgosdeWarning, stacklevel=3)
        for name, text in formulas.items():
            found[name] = mean_under(law, model, text)
            if not math.isfinite(found[name].value):
                raise ErgosdeError(
                    f"{name} has no long-run mean: under the invariant law it is infinite, or "
                    "undefined. Ask for a lower moment, or for a probability."
                )
    return {} if method == "simulation" else found


def _too_short(model: Model, scales: Scales) -> str | None:
    """The pulse or the narrow well that calls for the shortest steps, if they are far too many."""
    steps = longest_steps(model, tuning.bare_design(model, [], scales, 0))
    what = min(steps, key=lambda name: steps[name])
    return what if steps[what] < scales.forgetting_time / SLOW_STEPS else None


def _simulated(
    model: Model,
    wanted: dict[str, tuple[str, float | None]],
    seed: int,
    budgets: tuple[float, float],
    starts: Any,
    options: RunOptions,
) -> dict[str, Mean]:
    """budgets has that of the search for the model's scales, and that of the means."""
    if model.regimes and len(model.regimes.closed_classes) > 1:
        raise ErgosdeError(f"The chain of {model.name} is reducible, so it has several laws.")
    scales, budget = find_scales(model, starts, seed, budgets[0]), budgets[1]
    absorbs = Feature.ABSORPTION in model.features and model.features <= PLAIN
    of_survivors = absorbs and scales.status == "escapes"
    if scales.status not in ("settled", "point") and not of_survivors:
        advice = " Give starts from which they settle." * (scales.status == "slow" and not starts)
        if scales.status == "slow" and (what := _too_short(model, scales)):
            text = f"{what}, and the search for the long run could not afford such steps."
            return dict.fromkeys(wanted, Mean(math.nan, math.inf, "simulation", warning=text))
        if model.regimes and -model.regimes.rates.min() * scales.h > 10:
            advice = " Its regimes jump many times in each step, which used up the search's budget."
        if scales.status == "conserved":
            names = " and ".join(each.text for each in conserved_from(model, None))
            advice = f" Give starts, which fix {names}."
        raise ErgosdeError(f"No long-run mean was found for {model.name}. {scales.reason}{advice}")
    formulas, tolerances = zip(*wanted.values(), strict=True)
    start = partial(tuning.first_design, model, formulas, scales, seed, options, budget)
    try:
        design, sample = start(of_survivors)
    except EscapeError:
        if not absorbs:
            raise
        design, sample = start(of_survivors := True)
    for name, text, values in zip(wanted, formulas, np.moveaxis(sample, 2, 0), strict=True):
        if reason := tuning.refusal(design, text, values):
            raise ErgosdeError(f"{name} has no long-run mean: {reason}")
        is_light = design.controls or tails.has_mean(values.ravel() ** 2, lenient=True)
        if not (is_light or has_rare_peaks(design, text)):
            text = f"The variance of {name} seems infinite, so its error may be too small."
            warnings.warn(text, ErgosdeWarning, stacklevel=3)
    usual = SURVIVORS_TOLERANCE if of_survivors else USUAL_TOLERANCE
    sizes = zip(tolerances, design.sizes, strict=True)
    tolerance = np.array([given or usual * (size or 1) for given, size in sizes])
    if of_survivors:
        design = replace(design, population=survivors.population_for(design.sizes, tolerance))
        if model.dimension > 1:  # On the line, the law has said so.
            text = "Paths are absorbed at a boundary, so means are the survivors'."
            warnings.warn(text, ErgosdeWarning, stacklevel=3)
    design = tuning.refine(design, tolerance, budget, options)
    return dict(zip(wanted, tuning.results(design, tolerance), strict=True))
