"""Stationary correlations of a formula φ, from the generator L of a model with d ≤ 2."""

from functools import partial

import numpy as np

from ergosde.arrays import Array
from ergosde.blas import one_blas_thread
from ergosde.errors import ErgosdeError, UnresolvedLawError
from ergosde.estimate import Estimate
from ergosde.estimates.times.generator.line import log_tail
from ergosde.estimates.times.generator.modes import Allowed, Statistic, on_line, on_plane
from ergosde.laws.line import exact, panels
from ergosde.laws.line.field import field_of
from ergosde.laws.line.law import LineLaw
from ergosde.laws.plane.law import PlaneLaw
from ergosde.laws.stationary import stationary_law
from ergosde.model.calculus import switches
from ergosde.model.sde import Model
from ergosde.model.survey import survey_of

SUBCELLS = {1: 256, 2: 8}
"""A formula that jumps is averaged over this many points along each side of a cell."""
CORNERING = 36
"""A panel in which φ jumps is halved this often, which leaves an error far below 10⁻⁷."""
FLOOR = 1e-6
"""S can vanish, as a velocity's does at 0. Below this share of var / rate, errors are absolute."""
LEAST = 1e-3
"""No error below this share of the tolerance is claimed: errors that small need not be regular."""
ACCEPTABLE = 0.2
"""With a larger relative error, the grids are too coarse for their differences to bound it."""


class _Correlations:
    def __init__(self, model: Model, text: str) -> None:
        self.model, self.text, self.law = model, text, stationary_law(model)
        expression = model.parse(text)
        self._field, self.is_rough = model.numeric([expression]), bool(switches(expression))
        parts = getattr(self.law, "by_regime", None) or {0: (1.0, self.law)}

        def centred(power: int, origin: float, regime: int, x: Array) -> Array:
            return (self(x, regime) - origin) ** power

        def moment(power: int, origin: float) -> Array:
            total = np.zeros(2)
            for k, (share, law) in parts.items():
                part = law.expect(partial(centred, power, origin, k), self.is_rough)
                total += share * np.array([part.value, part.error])
            return total

        self.mean = float(moment(1, 0)[0])
        self.variance = Estimate(*moment(2, self.mean).tolist())
        if not np.isfinite(self.variance.value):
            raise ErgosdeError(f"{text} has no finite variance under the invariant law.")
        if self.variance.value <= (1e-12 * self.mean) ** 2 or not expression.free_symbols:
            raise ErgosdeError(f"{text} is constant under the invariant law: its variance is 0.")
        if not self.variance.error < ACCEPTABLE * self.variance.value:
            raise UnresolvedLawError(f"The invariant law does not resolve the variance of {text}.")

    def __call__(self, x: Array, regime: int | Array) -> Array:
        return self._field(x, regime=regime)[..., 0, 0]

    def refined(self, statistic: Statistic, allowed: Allowed) -> tuple[Array, Array]:
        """The statistic and its error, which is at most ``allowed`` if a grid can achieve that."""
        model, law = self.model, self.law
        points = SUBCELLS[model.dimension] if self.is_rough else 1
        if isinstance(law, PlaneLaw):
            grids, truncation = on_plane(model, law, self, points), np.array(0.0)
            is_smooth = not (self.is_rough or law.solution.grid.has_walls or switches(model.mu))
        else:
            assert isinstance(law, LineLaw)
            grids, is_smooth = on_line(model, law, self, points), False
            truncation = next(grids).answer(statistic, allowed)[0]
        raw: list[Array] = []
        values = []
        for grid in grids:
            value, error = grid.answer(statistic, allowed)
            if isinstance(law, LineLaw):  # The chain is of order 2, and its cells are halved.
                truncation = truncation if raw else 4 * abs(value - truncation)
                raw.append(value)
                if len(raw) == 1:
                    continue
                value = (4 * value - raw[-2]) / 3
            values.append(value)
            changes = abs(np.diff(values[-3:], axis=0))
            if len(changes) < 2:
                continue
            # The variance of the law's own quadrature shows what the grid misses.
            missed = abs(grid.variance / self.variance.value - 1)
            change = 4 * changes[-1] + changes[0] / (4 if is_smooth else 1)
            error = 2 * error + _spread(change, allowed(value)) + truncation
            error += missed * abs(value) + LEAST * allowed(value)
            if (error <= allowed(value)).all():
                break
        return value, error


def _spread(change: Array, scale: Array) -> Array:
    """A change may vanish by chance at one lag or frequency, so each gets a share of the worst."""
    return np.asarray(np.maximum(change, scale * np.max(change / scale, initial=0) / 4))


def _checked(error: Array, size: Array | float) -> None:
    if not (error < ACCEPTABLE * size).all():
        raise UnresolvedLawError(
            "The correlations do not settle as the grid is refined and widened: they may decay too "
            "slowly, or the wells be too deep for floating point."
        )


def _power(omega: Array, variance: float, exponents: np.ndarray, weights: np.ndarray) -> Array:
    lines = -2 * exponents / (exponents**2 + omega[..., None] ** 2)
    return np.asarray(variance * (lines @ weights).real)


@one_blas_thread()
@np.errstate(all="ignore")
def autocorrelation(
    model: Model, formula: str, lags: Array, tolerance: float
) -> tuple[Array, Array]:
    """The autocorrelation at each lag, and its error."""

    def decay(exponents: np.ndarray, weights: np.ndarray) -> Array:
        return np.asarray((np.exp(lags[..., None] * exponents) @ weights).real)

    values, errors = _Correlations(model, formula).refined(decay, lambda v: 0 * v + tolerance)
    _checked(errors, 1.0)
    return np.where(lags == 0, 1.0, values), np.where(lags == 0, 0.0, errors)


@one_blas_thread()
@np.errstate(all="ignore")
def spectrum(model: Model, formula: str, omega: Array, rtol: float) -> tuple[Array, Array]:
    """S(ω) = ∫ cov(s) exp(−iωs) ds over all s, and its error."""
    return _spectrum(_Correlations(model, formula), omega, rtol)


def _spectrum(problem: _Correlations, omega: Array, rtol: float) -> tuple[Array, Array]:
    values, errors = np.zeros((2, *omega.shape))
    rest = np.ones(omega.shape, bool)
    model, law = problem.model, problem.law
    floor = FLOOR * problem.variance.value / survey_of(model).rate
    if isinstance(law, LineLaw) and not (model.regimes or model.periods[0] or omega.all()):
        assert law.coarse is not None
        fine, coarse = _at_zero(problem, law), _at_zero(problem, law.coarse)
        rest = omega > 0
        values[~rest], errors[~rest] = fine, 4 * abs(fine - coarse) + 1e-7 * fine
    if rest.any():

        def allowed(values: Array) -> Array:
            return rtol * np.maximum(abs(values), floor)

        power = partial(_power, omega[rest], problem.variance.value)
        values[rest], errors[rest] = problem.refined(power, allowed)
        errors[rest] += abs(values[rest]) * problem.variance.error / problem.variance.value
    _checked(errors, np.maximum(abs(values), floor / rtol))
    return values.clip(min=0), errors


def _at_zero(problem: _Correlations, law: LineLaw) -> float:
    """S(0) = ∫ 4 F² / (g² p), where F = ∫ (φ − Eφ) p. No depth of wells costs it any digits."""
    edges = law.edges
    for _ in range(CORNERING):
        # The panels were made for the density, and φ may jump or bend within them.
        x, scale = panels.nodes(edges), np.sqrt(problem.variance.value)
        values, at_edges = problem(x[..., None], 0), problem(edges[:, None], 0)
        misses = abs(values @ panels.AT_ENDS - np.column_stack([at_edges[:-1], at_edges[1:]]))
        split = misses.max(axis=1) > 1e-9 * (scale + abs(values).max(axis=1))
        if not (split := split & panels.divisible(edges)).any() or len(edges) > exact.MAX_PANELS:
            break
        edges = panels.bisect(edges, split)
    x = panels.nodes(edges)
    log_density, _, log_variance = exact.tabulate(field_of(problem.model), edges)
    log_density += np.log(law.pdf(x.flat[peak := np.argmax(log_density)])) - log_density.flat[peak]
    centred = problem(x[..., None], 0) - problem.mean
    outer = []
    for sign, tail in zip((-1, 1), law.tails, strict=True):
        limit = tail.pivot if tail.exponent > 0 else sign * np.inf
        outer.append((sign, sign * edges[::sign], sign * limit, tail.log_mass > -np.inf))

    def beyond(logs: Array, side: int) -> float:
        sign, ends, limit, has_tail = outer[side]
        return log_tail(ends, logs[::sign, ::sign], limit) if has_tail else -np.inf

    # F is the difference of the integrals of two positive functions, taken from the nearer end.
    size = np.hypot(centred, np.sqrt(problem.variance.value))
    sums = np.array(
        [
            [np.logaddexp(panels.log_running(edges, f, bool(k)), beyond(f, k)) for k in (0, 1)]
            for f in (np.log(size + sign * centred / 2) + log_density for sign in (1, -1))
        ]
    )
    plus, minus = np.where(sums[0, 0] < sums[0, 1], sums[:, 0], sums[:, 1])
    logs = 2 * (plus + np.log(abs(np.expm1(minus - plus)) + 1e-300)) - log_variance - log_density
    total = np.sum(np.exp(logs) * panels.weights(edges))
    if np.inf in (tails := [beyond(logs, 0), beyond(logs, 1)]):
        raise ErgosdeError(
            f"The correlation time of {problem.text} is infinite: paths return so slowly from the "
            "tails of the law that its autocorrelation has no integral."
        )
    return float(4 * (total + np.exp(tails).sum()))


@one_blas_thread()
@np.errstate(all="ignore")
def correlation_time(model: Model, formula: str, rtol: float) -> Estimate:
    """The integral of the autocorrelation over the positive lags, S(0) / (2 var)."""
    problem = _Correlations(model, formula)
    (value,), (error,) = _spectrum(problem, np.zeros(1), rtol)
    variance = problem.variance
    error += value * variance.error / variance.value
    return Estimate(float(value / (2 * variance.value)), float(error / (2 * variance.value)))
