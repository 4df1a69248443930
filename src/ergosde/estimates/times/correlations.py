"""``autocorrelation``, ``correlation_time`` and ``spectrum``."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, quote
from ergosde.estimates.means.tuning import Mean
from ergosde.estimates.request import Request
from ergosde.estimates.scales.search import checked_starts
from ergosde.estimates.scales.steps import require_long_run
from ergosde.estimates.times.choice import Question, answer, obstacle_in
from ergosde.estimates.times.generator import correlations as generator
from ergosde.estimates.times.ladder import Ladder
from ergosde.estimates.times.series import Kind, Series
from ergosde.estimates.times.settled import settled_of
from ergosde.model.checks import check_observable
from ergosde.model.indexed import indices_in
from ergosde.model.sde import Model
from ergosde.model.survey import conserved_from, on_support
from ergosde.simulation import arguments
from ergosde.simulation.program import Sums

if TYPE_CHECKING:
    import xarray as xr


def autocorrelation(
    model: Model,
    formula: str,
    lags: ArrayLike,
    tolerance: float = 0.01,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    starts: ArrayLike | None = None,
    threads: int | None = None,
) -> "xr.Dataset":
    """Estimate the long-run autocorrelation of a formula, which is 1 at lag 0.

    Under a periodic forcing, the covariance is taken about the mean over all phases.

    Args:
        model: A ``Model`` of any dimension.
        formula: A formula in the model's names, or an observable's name.
        lags: Times, in any order. They need not be multiples of any step.
        tolerance: The 95% half-width to reach at each lag.
        method: "law" uses the generator, for one or two variables, and "simulation" averages over
            time. "auto" takes the first that can do it.
        seed, budget, starts, threads: As for ``expectation``.

    Returns:
        A dataset over ``lag``, with ``value`` and ``error``. Its attributes give the ``formula``,
        the ``method`` and the ``work``.

    Raises:
        ErgosdeError: If an argument is wrong, the paths do not settle, or the formula's variance is
            0 or infinite.

    Example:
        >>> found = es.autocorrelation(es.Model("x", "-x", 1), "x", lags=[0, 1])
        >>> found.value.round(2).values.tolist()  # exp(−lag)
        [1.0, 0.37]
    """
    request, points = Request.checked(model, method, seed, budget, threads), _points(lags, "lags")
    found = answer(question(model, formula, "autocorrelation", points, tolerance, starts, request))
    return _dataset("lag", points, found, formula)


def correlation_time(
    model: Model,
    formula: str,
    rtol: float = 0.01,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    starts: ArrayLike | None = None,
    threads: int | None = None,
) -> Mean:
    """Estimate the integral of a formula's autocorrelation over positive lags.

    A time average over T then has the variance 2 × this time × the formula's variance / T.

    Args:
        model, formula, seed, method, budget, starts, threads: As for ``autocorrelation``.
        rtol: The 95% half-width to reach, as a share of the value.

    Returns:
        An estimate with ``value``, ``error``, ``method`` and ``work``.

    Raises:
        ErgosdeError: As ``spectrum`` does.

    Example:
        >>> round(es.correlation_time(es.Model("x", "x - x^3", 0.5), "x").value, 1)
        16.9
    """
    request = Request.checked(model, method, seed, budget, threads)
    return answer(question(model, formula, "correlation_time", np.zeros(1), rtol, starts, request))[
        0
    ]


def spectrum(
    model: Model,
    formula: str,
    omega: ArrayLike,
    rtol: float = 0.02,
    seed: int = 0,
    *,
    method: str = "auto",
    budget: float | None = None,
    starts: ArrayLike | None = None,
    threads: int | None = None,
) -> "xr.Dataset":
    """Estimate a formula's spectrum S(ω) = ∫ cov(s) exp(−iωs) ds, over all s.

    It is two-sided, in radians: the variance is ∫ S dω / 2π. The one-sided density in cycles, as
    ``scipy.signal.welch`` gives it, is 2 S(2πf).

    Args:
        model, formula, seed, method, budget, starts, threads: As for ``autocorrelation``.
        omega: Angular frequencies, in any order.
        rtol: The 95% half-width to reach at each, as a share of the value.

    Returns:
        A dataset over ``omega``, as ``autocorrelation`` gives.

    Raises:
        ErgosdeError: As ``autocorrelation`` does; and under a periodic forcing, which puts lines
            into the spectrum.

    Example:
        >>> found = es.spectrum(es.Model("x", "-x", 1), "x", omega=[0, 1])
        >>> found.value.round(2).values.tolist()  # 1 / (1 + ω²)
        [1.0, 0.5]
    """
    request, points = Request.checked(model, method, seed, budget, threads), _points(omega, "omega")
    found = answer(question(model, formula, "spectrum", points, rtol, starts, request))
    return _dataset("omega", points, found, formula)


def _points(given: Any, name: str) -> Array:
    points = np.atleast_1d(arguments.finite_array(given, name))
    if points.ndim > 1 or not len(points):
        raise ErgosdeError(f"{name} must be a list of numbers, not {quote(given)}.")
    return points


def _dataset(name: str, points: Array, found: list[Mean], formula: str) -> "xr.Dataset":
    import xarray as xr

    values = {key: (name, [getattr(each, key) for each in found]) for key in ("value", "error")}
    method = " and ".join(sorted({each.method for each in found}))
    attributes = {"formula": formula, "method": method, "work": max(each.work for each in found)}
    return xr.Dataset(values, {name: points}, attributes)


def question(
    model: Model,
    name: str,
    kind: Kind,
    points: Array,
    tolerance: float,
    given: ArrayLike | None,
    request: Request,
) -> Question:
    require_long_run(model)
    if not isinstance(name, str):
        raise ErgosdeError(f"Give a formula as text, such as 'x^2', not {quote(name)}.")
    check_observable(model, formula := model.source().get("observables", {}).get(name, name))
    if indices_in(expr := model.parse(formula)):
        raise ErgosdeError(
            f"{quote(formula)} has an open index. Take one site, or a sum or a mean."
        )
    if kind != "autocorrelation" and model.depends_on_time:
        raise ErgosdeError(
            f"{model.name} has a periodic forcing, so its covariances do not fade, and its "
            "spectrum has lines. Ask for the autocorrelation."
        )
    starts, points = checked_starts(model, given), abs(points)  # All three are even functions.
    is_relative = kind != "autocorrelation"
    tolerance = arguments.real(
        tolerance, "rtol" if is_relative else "tolerance", 0, 1, open_low=True
    )

    def by_law() -> list[Mean]:
        own = on_support(model, starts)
        if kind == "correlation_time":
            found = generator.correlation_time(own, formula, tolerance)
            return [Mean(found.value, found.error)]
        solve: Callable[..., tuple[Array, Array]] = getattr(generator, kind)
        return list(map(Mean, *(each.tolist() for each in solve(own, formula, points, tolerance))))

    def by_simulation() -> list[Mean]:
        settled = settled_of(model, starts, request.seed)
        own = settled.stepping.model.parse(formula)
        sums = Sums(str(own), 1, lambda: [own])
        with np.errstate(all="ignore"):
            series = Series(settled, sums, kind, points, tolerance, request.budget).tuned(name)
        found = Ladder(series, tolerance, is_relative, request).climb()
        for k in np.flatnonzero((points == 0) & (not is_relative)):
            found[k] = Mean(1.0, 0.0, "simulation", work=found[k].work)
        text = f"The fourth moment of {name} seems infinite, so the error may be too small."
        return [
            replace(each, warning=each.warning or text * series.is_heavy or None) for each in found
        ]

    what = f"the {kind.replace('_', ' ')} of {name}"
    obstacle = obstacle_in(model, expr)
    if not obstacle and request.method == "auto" and conserved_from(model, starts):
        obstacle = "it conserves a quantity."
    return Question(what, request.method, obstacle, by_law, by_simulation, tolerance, is_relative)
