"""``lyapunov_exponents``."""

from dataclasses import replace

import sympy as sp
from numpy.typing import ArrayLike

from ergosde.errors import ErgosdeError, NoInvariantLawError, UnresolvedLawError
from ergosde.estimates.means.by_law import mean_under
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.scales.search import checked_starts
from ergosde.estimates.scales.steps import memory_of, require_long_run
from ergosde.estimates.times.choice import Question, answer, obstacle_in
from ergosde.estimates.times.ladder import Ladder
from ergosde.estimates.times.settled import Settled, settled_of
from ergosde.estimates.times.stepping import Stepping
from ergosde.estimates.times.tangents import Tangents
from ergosde.laws.stationary import stationary_law
from ergosde.model.calculus import derivative
from ergosde.model.features import SIMULATED, Feature
from ergosde.model.indexed import Entry
from ergosde.model.sde import Model
from ergosde.model.survey import on_support, survey_of
from ergosde.simulation import arguments
from ergosde.simulation.kernel.layout import GROUP

WITHOUT_TANGENT = {
    Feature.REFLECTION,
    Feature.ABSORPTION,
    Feature.DISCONTINUOUS_DRIFT,
    Feature.DISCONTINUOUS_NOISE,
}
CLOSE = 0.15
"""Two exponents that a burn-in of T cannot tell apart leave an error of at most this over T."""


def lyapunov_exponents(
    model: Model,
    count: int = 1,
    tolerance: float = 0.01,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    starts: ArrayLike | None = None,
    threads: int | None = None,
) -> list[Mean]:
    """Estimate the rates at which nearby paths part, when they share their noise.

    If the largest is negative, such paths merge. For a linear model it decides whether paths decay,
    which moments cannot: they may grow while almost every path falls to 0.

    Args:
        model: A ``Model`` whose paths settle, or a linear one. Its step must have a tangent, which
            rules out walls, coefficients that jump, and events whose times depend on the state.
        count: How many exponents; at most the number of variables, unless the model has delays.
        tolerance: The 95% half-width to reach, in the model's units of 1 / time.
        method: "law" averages μ′ − |g′|² / 2 over the law of one variable, and "simulation"
            follows the tangents. "auto" takes the first that can do it.
        seed, budget, starts, threads: As for ``expectation``.

    Returns:
        An estimate for each, with ``value``, ``error``, ``method`` and ``work``; the largest first.

    Raises:
        ErgosdeError: If an argument is wrong, the paths do not settle, or there is no tangent.

    Example:
        >>> growth = es.Model("x", "0.3*x", "x")  # Its mean grows, and yet its paths decay.
        >>> round(es.lyapunov_exponents(growth)[0].value, 6)
        -0.2
    """
    request = Request.checked(model, method, seed, budget, threads)
    return answer(question(model, count, tolerance, starts, request))


def question(
    model: Model, count: int, tolerance: float, starts: ArrayLike | None, request: Request
) -> Question:
    require_long_run(model)
    _require_tangent(model)
    count, given = arguments.whole(count, "count", 1, bits=16), checked_starts(model, starts)
    tolerance = arguments.real(tolerance, "tolerance", 0, open_low=True)
    if count > model.dimension and not model.delays:
        raise ErgosdeError(f"{model.name} has {model.dimension} exponent(s), not {count}.")
    obstacle = obstacle_in(model) or "it has two variables." * (model.dimension > 1) or None
    return Question(
        f"the top {count} Lyapunov exponents" if count > 1 else "the top Lyapunov exponent",
        request.method,
        obstacle,
        lambda: [_by_law(model, given)],
        lambda: _simulated(model, count, tolerance, given, request),
        tolerance,
        is_relative=False,
    )


def _require_tangent(model: Model) -> None:
    model.require(SIMULATED - WITHOUT_TANGENT, "a Lyapunov exponent, which needs a smooth step")
    for event in model.events:
        if event.trigger == "when" or event.written[0].has(*_unknowns(model)):
            raise ErgosdeError(
                f"The times of the event {event.name} depend on the state, so neighbouring paths "
                "fire at different steps, and the step has no tangent for a Lyapunov exponent."
            )


def _unknowns(model: Model) -> list[sp.Symbol]:
    return [*model.arrays.variables, *model.symbols, *(delay.symbol for delay in model.delays)]


def _is_linear(model: Model) -> bool:
    terms = [*model.mu, *model.g, *(change for event in model.events for change in event.changes)]
    if model.periods.any() or any(term.has(Entry) for term in terms):
        return False
    unknowns = _unknowns(model)
    return not any(derivative(term, x).has(*unknowns) for term in terms for x in unknowns)


def _by_law(model: Model, starts: list[list[float]] | None) -> Mean:
    (x,) = model.symbols
    rate = derivative(model.mu[0], x) - sum(derivative(entry, x) ** 2 for entry in model.g) / 2
    if not (model.regimes or rate.has(x)):
        return Mean(value := float(model.bind(rate)), 1e-15 * abs(value))
    try:
        found = mean_under(stationary_law(on_support(model, starts)), model, model.display(rate))
    except NoInvariantLawError as error:
        raise UnresolvedLawError(f"The exponent has no law to be averaged over. {error}") from error
    if found.value == -float("inf"):
        raise ErgosdeError("The exponent is −∞: neighbouring paths merge where the noise vanishes.")
    return found


def _simulated(
    model: Model, count: int, tolerance: float, starts: list[list[float]] | None, request: Request
) -> list[Mean]:
    if is_linear := _is_linear(model):
        keys = {key: value for key, value in model.source().items() if key != "domain"}
        model = Model(**keys, name=model.name)
        origin = survey_of(model).equilibria[:1]
        stepping = Stepping.around(model, origin, request.seed)
        settled = Settled(stepping, origin, max(4 * stepping.h, memory_of(model)))
    else:
        settled = settled_of(model, starts, request.seed)
    tangents = Tangents(settled, count, 4 * settled.mixing_time, is_linear)
    if has_turning := model.dimension > 1 or bool(model.delays):
        rate = 40 * GROUP * (1 + count) * model.dimension / settled.stepping.h
        longest = min(4 * CLOSE / tolerance, request.budget / 8 / rate)
        tangents = replace(tangents, burn_in=max(tangents.burn_in, longest))
    hidden = CLOSE / tangents.burn_in * has_turning
    found = Ladder(tangents, max(tolerance - hidden, tolerance / 2), False, request).climb()
    found = [replace(e, error=e.error + hidden, burn_in=e.burn_in + hidden) for e in found]
    return sorted(found, key=lambda each: -each.value)
