"""``passage_time`` and ``hitting_probability``."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ergosde.errors import ErgosdeError
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.times.arrivals import simulated
from ergosde.estimates.times.choice import Question, answer, obstacle_in
from ergosde.estimates.times.generator import passages as generator
from ergosde.estimates.times.regions import Region
from ergosde.estimates.times.stepping import Stepping
from ergosde.model.sde import Model
from ergosde.model.survey import as_simulated, with_ends
from ergosde.simulation import arguments


def passage_time(
    model: Model,
    x0: ArrayLike,
    target: str,
    rtol: float = 0.01,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    regime0: int | None = None,
    threads: int | None = None,
) -> Mean:
    """Estimate the mean time that a path takes to reach a target for the first time.

    Args:
        model: A ``Model`` of any dimension. It need not have an invariant law.
        x0: The start, at time 0. With delays, it is the constant past too.
        target: A comparison, such as "x > 1". Join several as "(x > 1)*(y < 0)" for "and", or
            "max(x > 1, y < 0)" for "or".
        rtol: The 95% half-width to reach, as a share of the value.
        seed: The seed of any simulation.
        method: "law" solves Lτ = −1, for one or two variables. "simulation" follows paths, and
            splits them if the passage is rare. "auto" takes the first that can do it.
        budget: The most work, as for ``expectation``.
        regime0: The regime at the start; by default the first.
        threads: By default, all that the process may use. Results do not depend on it.

    Returns:
        An estimate with ``value``, ``error``, ``method`` and ``work``. A simulation's error is
        ``noise`` + ``step_bias`` + ``burn_in``.

    Raises:
        InfiniteTimeError: If some paths never arrive, or their times have no mean.
        ErgosdeError: If an argument is wrong, or the paths neither arrive nor settle.

    Example:
        >>> wells = es.Model("x", "x - x^3", 0.5)
        >>> round(es.passage_time(wells, -1, "x > 1").value, 3)
        41.034
    """
    request = Request.checked(model, method, seed, budget, threads)
    return answer(question(model, x0, [target], regime0, rtol, request))[0]


def hitting_probability(
    model: Model,
    x0: ArrayLike,
    target: str,
    before: str,
    rtol: float = 0.01,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    regime0: int | None = None,
    threads: int | None = None,
) -> Mean:
    """Estimate the chance that a path reaches one set before another.

    A path that is absorbed elsewhere, or blows up, does not reach the target.

    Args:
        model, x0, rtol, seed, budget, regime0, threads: As for ``passage_time``.
        target, before: The two sets, as comparisons. A path that enters both at once has hit.
        method: "law" solves Lq = 0. The others are as for ``passage_time``.

    Returns:
        An estimate, as ``passage_time`` gives.

    Raises:
        ErgosdeError: If an argument is wrong, or the paths neither end nor settle.

    Example:
        >>> fair = es.Model("x", drift=0, diffusion=1)
        >>> round(es.hitting_probability(fair, 0.25, "x >= 1", before="x <= 0").value, 6)
        0.25
    """
    request = Request.checked(model, method, seed, budget, threads)
    return answer(question(model, x0, [target, before], regime0, rtol, request))[0]


def question(
    model: Model,
    x0: ArrayLike,
    texts: list[str],
    regime0: int | None,
    rtol: float,
    request: Request,
) -> Question:
    """With one text it asks for the mean time, and with two for the chance of the first."""
    stops = tuple(map(partial(Region.read, model), texts, ("target", "before")))
    x = arguments.starts(model, x0, 1, implicit=True).reshape(-1)
    regime, is_time = arguments.regime(model, regime0), len(stops) == 1
    rtol = arguments.real(rtol, "rtol", 0, 1, open_low=True)
    inside = [bool(each.holds(model, x, regime)) for each in stops]
    if inside == [True, True]:
        raise ErgosdeError(f"x0 lies in both {stops[0].text} and {stops[1].text}.")

    def by_law() -> list[Mean]:
        if is_time:
            found = generator.mean_time(model, x, regime, stops[0], rtol)
        else:
            found = generator.probability(model, x, regime, stops[0], stops[1], rtol)
        return [Mean(found.value, found.error)]

    def by_simulation() -> list[Mean]:
        fenced = _absorbing_at(as_simulated(model, [x.tolist()]), stops)
        stepping = Stepping.around(fenced, x[None], request.seed, stops, regime)
        return [simulated(stepping, x, is_time, rtol, request)]

    what = f"the mean time to reach {texts[0]}"
    what = what if is_time else f"the chance of reaching {texts[0]} before {texts[1]}"
    what += f" from ({', '.join(f'{each:g}' for each in x)})" * (len(x) < 7)
    obstacle = obstacle_in(model, *(each.test for each in stops))
    if any(inside):
        at_once = [Mean(float(inside[0] and not is_time), 0.0)]
        return Question(what, "law", None, lambda: at_once, by_simulation, rtol, True)
    return Question(what, request.method, obstacle, by_law, by_simulation, rtol, True)


def _absorbing_at(model: Model, stops: tuple[Region, ...]) -> Model:
    """A reflected step hides that it touched its wall. So a wall that is a stop must absorb."""
    boundary = {}
    for i, box in enumerate([] if model.is_large else model.intervals):
        kinds = [box.below, box.above]
        for k, end in enumerate((box.low, box.high)):
            gaps = (model.bind(each.gap).subs(model.symbols[i], end) for each in stops)
            is_wall = kinds[k] == "reflect" or (kinds[k] == "open" and np.isfinite(end))
            if is_wall and any(gap.is_zero for gap in gaps):
                kinds[k], boundary[model.variables[i]] = "absorb", kinds
    return with_ends(model, {}, boundary)
