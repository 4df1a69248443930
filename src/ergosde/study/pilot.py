"""A small, cheap run that chooses starts, step sizes and a horizon for a model."""

import math
from typing import Any

import numpy as np
from scipy.stats import ks_2samp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.sde import Model
from ergosde.simulation.engine import integrate
from ergosde.simulation.run import Run
from ergosde.simulation.uniqueness import expansion_rate

PATHS = 2048
AGREEMENT = 0.07
"""The K-S distance at which two clouds count as alike. Chance exceeds it once in 10,000 times."""
MAX_STEPS = 2048
"""The longest horizon, in coarsest steps."""
UNSETTLED_STEPS = 128
"""The horizon for a model that shows no sign of settling."""


def run_pilot(model: Model, starts: list[list[float]] | None = None) -> dict[str, Any]:
    """Choose ``starts`` (unless given), ``steps`` and ``t_end``."""
    cloud = _scatter(model) if starts is None else np.resize(starts, (PATHS, model.dimension))
    settled = _relax(model, cloud)
    # A variable that collapses to a point keeps its scattered values, to start away from there.
    spread = np.zeros(model.dimension, dtype=bool) if settled is None else ~_is_point(settled)
    typical = cloud if settled is None else np.where(spread, settled, cloud[: len(settled)])
    h = _coarsest_step(model, cloud if settled is None else settled)
    for _ in range(4):  # A path can be lost over the edge of the domain, and less often at small h.
        if settled is None or len(_advance(model, settled, h, 64, 1)) >= 0.998 * len(settled):
            break
        h /= 2
    chosen = starts or _spread_starts(model, typical)
    count = UNSETTLED_STEPS if settled is None else _steps_to_agree(model, chosen, h, spread)
    if settled is not None and count == MAX_STEPS and not starts:
        # A slow variable looks steady on the time scale of a fast one, and is then still scattered.
        later = _advance(model, settled, h, 2 * MAX_STEPS, 26)
        if len(later) == len(settled) and not _is_point(later)[spread].any():
            chosen = _spread_starts(model, np.where(spread, later, typical))
            count = _steps_to_agree(model, chosen, h, spread)
    steps = [h / 2**k for k in range(5)]
    return {"starts": chosen, "steps": steps, "t_end": h * count, "model": model.to_dict()}


def _scatter(model: Model) -> Array:
    """Points on both sides of the origin, or of the domain's middle, out to about 20."""
    rng = np.random.default_rng(0)
    size = (4 * PATHS, model.dimension)
    points = model.into_domain(rng.normal(size=size) * 10 ** rng.uniform(-0.5, 1, (size[0], 1)))
    for candidates in points, model.probe_points:
        if (inside := model.contains(candidates)).any():
            return np.resize(candidates[inside], (PATHS, model.dimension))
    raise ErgosdeError(
        f"No point was found at which the formulas of {model.name} are defined. "
        "Give its domain, or study.starts."
    )


def _advance(model: Model, cloud: Array, h: float, steps: int, seed: int) -> Array:
    """The paths that survive."""
    result = integrate(Run(model.to_dict(), "bem", h, steps, seed), cloud, 0, np.array([steps]))
    return result.last[result.cause == 0]


def _coarsest_step(model: Model, cloud: Array) -> float:
    """A power of two within half of the time scale on which the coefficients change in cloud."""
    x = cloud[:256]
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(model.drift_jacobian_at(x), posinf=0, neginf=0)
        noise = np.nansum(model.diffusion_jacobian_at(x) ** 2, axis=(2, 3)).max(axis=1)
        local = np.quantile(abs(np.linalg.eigvals(slopes)).max(axis=1) + noise, 0.75)
        # A drift such as −sign(x) restores without having a slope.
        secant = np.median(abs(model.drift_at(x) - model.drift_at(x[::-1]))) / np.median(
            abs(x - x[::-1])
        )
    rate = max(float(local), float(secant) if local == 0 and secant > 0 else 0) or 1.0
    if (expansion := expansion_rate(model)) < 100 * rate:  # Beyond that, no path goes there.
        rate = max(rate, expansion)
    return 2.0 ** math.floor(math.log2(0.5 / min(rate, 1e300)) + 1e-9)


def _is_point(cloud: Array) -> Any:
    """For each variable, whether the cloud has shrunk to rounding error."""
    return np.ptp(cloud, axis=0) <= 1e-11 * np.maximum(abs(cloud[0]), 1e-60)


def _alike(a: Array, b: Array) -> bool:
    if min(len(a), len(b)) < PATHS / 4:
        return False
    distances = ks_2samp(a, b, method="asymp").statistic
    threshold = AGREEMENT * math.sqrt(PATHS / min(len(a), len(b)))
    return bool(np.all(_is_point(np.vstack([a, b])) | (distances < threshold)))


def _relax(model: Model, cloud: Array) -> Array | None:
    """Double the elapsed time until the cloud stops changing. None if it ends as no spread law."""
    elapsed, h, steady = 0.0, _coarsest_step(model, cloud) / 4, 0
    for seed in range(2, 26):
        steps = max(16, math.ceil(elapsed / h))
        if steps > 4 * MAX_STEPS:
            break
        later = _advance(model, cloud, h, steps, seed)
        if len(later) < PATHS / 4 or _is_point(later).all():
            break
        steady = steady + 1 if _alike(cloud, later) else 0
        if steady >= 2 and elapsed >= 16 * _coarsest_step(model, later):
            return later
        cloud, elapsed = later, elapsed + h * steps
        h = min(4 * h, _coarsest_step(model, cloud) / 4)
    return None


def _spread_starts(model: Model, cloud: Array) -> list[list[float]]:
    """Beyond the cloud's two extreme corners and, if d > 1, a point of it far from both."""
    low, middle, high = np.quantile(cloud, [0.01, 0.5, 0.99], axis=0)
    width = np.where(high > low, high - low, np.maximum(abs(middle), 1))
    digits = 1 - np.floor(np.log10(width)).astype(int)

    def usable(*candidates: Array) -> list[float]:
        for point in candidates:
            rounded = np.array(
                [round(float(x), int(n)) for x, n in zip(point, digits, strict=True)]
            )
            for choice in rounded + 0.0, point:
                if model.contains(choice):
                    return list(choice.tolist())
        return list(cloud[0].tolist())

    starts = [usable(high + width / 4, high), usable(low - width / 4, low)]
    if model.dimension > 1:
        gaps = np.linalg.norm((cloud[:, None] - [low, high]) / width, axis=2).min(axis=1)
        starts.append(usable(cloud[np.argsort(gaps)[-len(cloud) // 100]]))
    return [start for i, start in enumerate(starts) if start not in starts[:i]]


def _steps_to_agree(model: Model, starts: list[list[float]], h: float, spread: Any) -> int:
    """Four times the steps of size h after which the starts' clouds are alike, and steady."""
    clouds, elapsed = [np.tile(start, (PATHS, 1)) for start in starts], 0
    while 4 * elapsed < MAX_STEPS:
        steps, before = max(4, elapsed), clouds
        seeds = enumerate(clouds, 100 * (elapsed + 1))
        clouds = [_advance(model, cloud, h / 4, 4 * steps, seed) for seed, cloud in seeds]
        first, others = clouds[0][:, spread], before + clouds[1:]
        if elapsed and all(_alike(cloud[:, spread], first) for cloud in others):
            return max(32, 4 * elapsed)
        elapsed += steps
    return MAX_STEPS
