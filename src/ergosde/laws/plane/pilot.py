"""What a model shows before any grid exists: where its drift leads, and why it may have no law.

A grid sees only the region it covers. Following the drift from starts of every size finds the
wells that the grid must hold, and the escapes that lie beyond a well.
"""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ergosde.arrays import Array
from ergosde.errors import EscapeError, NoInvariantLawError
from ergosde.laws.interval import MappedInterval, mapped_interval
from ergosde.laws.plane.generator import describe
from ergosde.laws.plane.grid import Grid
from ergosde.laws.plane.tails import hold
from ergosde.model.calculus import switches
from ergosde.model.sde import Model
from ergosde.model.survey import inside_walls, survey_of
from ergosde.model.survey.support import invariant_levels, is_barrier

_STEPS = 600
_FAR = 1e15
# Directions off the axes and diagonals, which are often invariant under the drift.
_ANGLES = (np.arange(12) + 0.37) * np.pi / 6
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)


def _intervals(model: Model) -> tuple[MappedInterval, MappedInterval]:
    return mapped_interval(model, 0), mapped_interval(model, 1)


def _frame(model: Model) -> tuple[Array, Array]:
    """An origin, and units in which every equilibrium lies within about 1 of it."""
    survey = survey_of(model)
    half_span = np.ptp(survey.equilibria, axis=0) / 2
    return survey.equilibria.mean(axis=0), np.maximum(survey.unit, half_span)


def _rings(model: Model, radii: Array) -> Array:
    """Points of the domain, of shape (radii, directions, 2), from near its middle to far out."""
    (origin, unit), plane, columns = _frame(model), radii[:, None, None] * _DIRECTIONS, []
    for i, interval in enumerate(_intervals(model)):
        middle = np.nan_to_num(interval.free(origin[i]), posinf=0, neginf=0)
        u = middle + (unit[i] * plane[..., i] if interval.is_line else np.arcsinh(plane[..., i]))
        columns.append(interval.state(u.clip(*interval.reach)))
    return np.stack(columns, axis=-1)


def _radius(model: Model, x: Array) -> Array:
    origin, unit = _frame(model)
    return np.asarray(np.linalg.norm((x - origin) / unit, axis=-1))


def _eigenvalues(jacobian: Array) -> np.ndarray:
    return np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))


def refuse_spreading(model: Model) -> None:
    """Refuse constant noise with a drift that nowhere contracts area.

    In equilibrium the entropy that the noise adds is taken away at the rate −E div μ.
    """
    if np.isfinite(model.bounds).any():
        return
    divergence = model.bind(model.drift_jacobian).trace()
    if not (model.bind(model.g).free_symbols or switches(model.mu)) and divergence.is_nonnegative:
        raise NoInvariantLawError(
            "The process has no invariant law with a density: the noise is constant and the "
            "divergence of the drift is never negative, so the law spreads for ever. It needs "
            "damping or a restoring drift."
        )


def refuse_invariant_lines(model: Model) -> None:
    """Refuse a line xᵢ = c that no path crosses: differences would couple its two sides."""
    for i, name in enumerate(model.variables):
        for level in invariant_levels(model, i):
            if mapped_interval(model, i).low < level < mapped_interval(model, i).high:
                raise NoInvariantLawError(
                    f"The drift and noise of {name} both vanish on the line {name} = {level:g}, so "
                    "no path crosses it and the long-run law depends on the start. Give the model "
                    "a `domain` on one side of that line."
                )


def refuse_unstable_scheme(model: Model, h: float, theta: float) -> None:
    """Refuse a step that amplifies, at every large radius, a motion that the SDE damps."""
    if theta >= 0.5:
        return
    points = _rings(model, np.array([1e3, 1e6, 1e9]))
    z = h * _eigenvalues(model.drift_jacobian_at(points))
    amplified = (z.real <= 0) & (np.abs(1 + (1 - theta) * z) > np.abs(1 - theta * z) * (1 + 1e-12))
    far = _radius(model, points[-1]) > 1e6
    if (amplified.any(axis=-1).all(axis=0) & far).sum() >= 3:
        raise NoInvariantLawError(
            f"With θ = {theta:g} and h = {h:g} the scheme overshoots far from the origin, so its "
            "paths blow up sooner or later and it has no invariant law. Use θ ≥ 1/2; if the drift "
            "grows at most linearly, a smaller h also helps."
        )


def _follow_drift(model: Model) -> Array:
    """Paths of dx = μ dt by linearly implicit steps, each moving x by at most a quarter.

    Only where they end matters, so the steps are as long as stability allows. A library solver
    would track every turn of every spiral on the way there.
    """
    x = _rings(model, np.logspace(-3, 3, 13)).reshape(-1, 2)
    x = x[inside] if (inside := inside_walls(model, x)).any() else x
    low, high = np.transpose([(interval.low, interval.high) for interval in _intervals(model)])
    dt, (origin, unit) = np.full(len(x), 1e-9 / survey_of(model).rate), _frame(model)
    paths = np.empty((_STEPS, *x.shape))
    for k in range(_STEPS):
        (a, b), (c, d) = np.nan_to_num(model.drift_jacobian_at(x)).transpose(1, 2, 0)
        u, v = model.drift_at(x).T
        fastest = (a + d) / 2 + np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        dt = np.minimum(dt, np.where(fastest.real > 0, 0.2 / np.abs(fastest), 1e60))
        step = np.stack([(1 - dt * d) * u + dt * b * v, (1 - dt * a) * v + dt * c * u], axis=-1)
        step *= (dt / ((1 - dt * a) * (1 - dt * d) - dt**2 * b * c))[:, None]
        radius = np.hypot(*((x - origin) / unit).T)
        taken = (np.hypot(*(step / unit).T) < 0.25 * radius + 1e-4) & (radius < _FAR)
        taken &= ((x + step > low) & (x + step < high)).all(axis=-1)
        taken &= inside_walls(model, x + step)
        paths[k] = x = np.where(taken[:, None], x + step, x)
        dt *= np.where(taken, 1.5, 0.4)
    return paths


def _refuse_escape(model: Model, paths: Array) -> None:
    start, end = paths[0], paths[-1]
    origin, unit = _frame(model)
    outward = np.sum((end - origin) * model.drift_at(end) / unit**2, axis=-1)
    noise = np.sum((model.diffusion_at(end) / unit[:, None]) ** 2, axis=(-2, -1))
    escaped = (_radius(model, end) >= _FAR) & (outward > 4 * noise)
    for i, ends in enumerate(model.bounds):  # From beside a pole a path is flung far, but returns.
        for pole in (c for c in ends if np.isfinite(c) and is_barrier(model, i, c)):
            escaped &= abs(start[:, i] - pole) > abs(origin[i] - pole) / 3
    if escaped.any():
        raise EscapeError(
            f"The process has no invariant law: from {describe(model, start[escaped][0])} the "
            "drift carries it to infinity, and the noise is too weak to turn it back. If that "
            "variable is an angle, give it a `domain` and a periodic `boundary`. If the escape is "
            "rare, pass quasi=True for the law of the survivors."
        )


def _absorbing(model: Model, i: int) -> MappedInterval:
    """The interval, absorbing at each open end that the noise can carry a path across."""
    interval, kinds = mapped_interval(model, i), []
    for end, kind in zip((interval.low, interval.high), interval.kinds, strict=True):
        point = np.where(np.arange(2) == i, end, _frame(model)[0])
        crossed = kind == "open" and np.isfinite(end) and model.diffusion_at(point)[i].any()
        kinds.append("absorb" if crossed else kind)
    return MappedInterval(interval.low, interval.high, (kinds[0], kinds[1]))


def first_grid(model: Model, shape: tuple[int, int], quasi: bool) -> tuple[Grid, Array]:
    """A first grid, and the points of the drift's attractors, which every grid must hold."""
    paths = _follow_drift(model)
    intervals, unit = _intervals(model), _frame(model)[1]
    if quasi:
        intervals = _absorbing(model, 0), _absorbing(model, 1)
    else:
        _refuse_escape(model, paths)
    free_unit = np.where([interval.is_line for interval in intervals], unit, 1)
    free = np.stack([intervals[i].free(paths[..., i]) for i in range(2)], axis=-1)

    # A path at rest or on a cycle covers the same range in its last two quarters.
    earlier, later = np.split(free[_STEPS // 2 :], 2)
    slack = (
        0.05 * np.ptp(later, axis=0)
        + 1e-6 * np.abs(later[-1] - free[0].mean(axis=0))
        + 1e-9 * free_unit
    )
    settled = np.abs(later.min(axis=0) - earlier.min(axis=0)) < slack
    settled &= np.abs(later.max(axis=0) - earlier.max(axis=0)) < slack
    reach = np.array([interval.reach for interval in intervals])
    reach += [[5, -5] * np.isfinite(interval.open_ends) for interval in intervals]
    settled &= (later[-1] >= reach[:, 0]) & (later[-1] <= reach[:, 1])
    settled = settled.all(axis=-1) & (_radius(model, paths[-1]) < _FAR)
    anchors = paths[-_STEPS // 4 :: 10, settled].reshape(-1, 2)
    visited = later[::10, settled].reshape(-1, 2) if settled.any() else free[0, :12]

    # Near a stable point the law is Gaussian, with the covariance of the linearised SDE.
    cov = np.zeros((2, 2))
    for point in paths[-1, settled][:: max(1, settled.sum() // 12)]:
        jacobian, noise = model.drift_jacobian_at(point), model.diffusion_at(point)
        rates = _eigenvalues(jacobian).real
        if (
            np.isfinite(jacobian).all()
            and np.isfinite(noise).all()
            and rates.max() < min(-1e-9 * survey_of(model).rate, 1e-14 * rates.min())
        ):
            slope = np.array([intervals[i].derivatives(point[i])[0] for i in range(2)])
            scaled, stretch = noise / unit[:, None], slope * unit
            local = solve_continuous_lyapunov(jacobian * unit / unit[:, None], -scaled @ scaled.T)
            local *= np.outer(stretch, stretch)
            cov = max(cov, local, key=lambda each: each.diagonal() @ free_unit**-2)
    centre = (visited.min(axis=0) + visited.max(axis=0)) / 2
    visited = visited - centre
    if not cov[0, 0] > 1e-24 * centre[0] ** 2 + 1e-60:
        cov[0] = cov[:, 0] = 0
    correlated = not model.has_boundaries and not quasi
    correlated &= cov[0, 1] ** 2 > 0.36 * cov[0, 0] * cov[1, 1]
    shear = (
        float(cov[0, 1] / cov[0, 0])
        if correlated and np.ptp(visited[:, 0]) ** 2 < cov[0, 0]
        else 0.0
    )
    visited[:, 1] -= shear * visited[:, 0]
    spread = np.sqrt(np.abs([cov[0, 0], cov[1, 1] - shear * cov[0, 1]]))
    spread = np.where(spread > 1e-12 * np.abs(centre) + 1e-30, spread, free_unit / 4)
    spread = np.where([i.is_line for i in intervals], spread, np.minimum(spread, 0.5))
    half = 8 * spread + 1.5 * np.abs(visited).max(axis=0)
    grid = Grid(intervals, centre, shear, half / 2.5, np.stack([-half, half], axis=-1), shape)
    return hold(grid, anchors[:0]) if grid.has_walls else grid, anchors
