"""Means under the survivors' law, where paths are absorbed too soon to be averaged over time.

A population takes the place of a path, and each member that is lost restarts from a survivor
(Fleming and Viot). A population of n has a bias of order 1/n.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.estimates.means.design import Batch, Design
from ergosde.estimates.scales import Scales
from ergosde.estimates.scales.steps import Rates, allowed_step
from ergosde.model.sde import Model
from ergosde.simulation import streams
from ergosde.simulation.engine import integrate
from ergosde.simulation.program import Sums
from ergosde.simulation.run import Run

FEWEST, MOST = 2**8, 2**16
"""Members of a population."""
BIAS_SHARE = 0.1
"""The share of the tolerance that is left to the population's bias."""
_PILOT, _STAGES, _LEAST_STEPS = 2048, 64, 8


def _stages(
    run: Run, x: Array, key: Sequence[int], lengths: Sequence[int], sums: Sums | None, threads: int
) -> Iterator[tuple[Array, Array]]:
    """After each stage of so many steps: the renewed populations, and the survivors' formulas.

    Both are (population, member, …), and the formulas are NaN for a member that was lost.
    """
    rng, shape = np.random.default_rng([run.seed, *key]), (*x.shape[:2], -1)
    for steps in lengths:
        # Each stage has a seed of its own, so that it needs no range of path numbers.
        stage = replace(run, steps=steps, seed=int(rng.integers(2**63)))
        ends, saves = sums and replace(sums, every=steps), np.array([0, steps])
        found = integrate(stage, np.vstack([*x]), streams.MEANS, saves, sums=ends, threads=threads)
        x, lost = found.state[1].reshape(shape), (found.cause > 0).reshape(shape[:2])
        for members, gone in zip(x, lost, strict=True):
            if gone.all():
                raise ErgosdeError("A whole population was lost at once, so it has no survivors.")
            members[gone] = members[rng.choice(np.flatnonzero(~gone), gone.sum())]
        values = found.sums[1].reshape(shape) if sums else x
        yield x, np.where(lost[..., None], np.nan, values)


def scales_of(model: Model, scales: Scales, seed: int) -> Scales:
    """A sample of the survivors' law, a step that loses few, and the lifetime as the time scale."""
    scheme, theta = scales.method
    h, x = scales.h, np.resize(scales.sample, (1, _PILOT, model.dimension))
    lifetime = _LEAST_STEPS * h
    for k in range(_STAGES):
        run = Run(model.dynamics(), scheme, h, 0, seed, theta)
        steps = int(np.clip(lifetime / 4 / h, 1, 256))
        ((x, kept),) = _stages(run, x, [k], [steps], None, 1)
        lifetime = steps * h / np.log((_PILOT + 1) / np.isfinite(kept[..., 0]).sum())
        rates = Rates(model, x[0], x[0, :0])
        limits = lifetime / _LEAST_STEPS, rates.resolving_step(), rates.step_limit(False, lifetime)
        h = allowed_step(model, min(2 * h, *limits))
    return replace(scales, status="settled", h=h, forgetting_time=3 * lifetime, sample=x[0])


def sampled(design: Design, threads: int) -> Array:
    """The formulas (1, member, formula) at the design's starts, after one step."""
    x, sums = np.array([design.starts]), design.sums(design.formulas, 1)
    ((_, values),) = _stages(design.run(2), x, [_STAGES], [1], sums, threads)
    return values[:, np.isfinite(values[0, :, -1]), : len(design.formulas)]


def population_for(sizes: Sequence[float], tolerance: Array) -> int:
    return int(np.clip(np.max(sizes / tolerance) / BIAS_SHARE, FEWEST, MOST))


def averages(design: Design, batch: Batch, level: int, paths: range, threads: int) -> Array:
    """(population, window, column): the means in the windows of a batch that follow its first."""
    longest = max(1, int(design.mixing_time / 2 / design.h))
    windows = [n >> batch.level for n in (batch.burn, batch.burn, batch.steps, batch.steps)]
    parts = [np.diff(np.linspace(0, n, 1 - (-n // longest)).round()).astype(int) for n in windows]
    x = np.resize(design.starts, (len(paths), design.population, len(design.centre)))
    lengths, sums = (np.concatenate(parts) * 2**level).tolist(), design.sums(design.formulas, 1)
    key = batch.stream, paths.start, level
    means = (
        np.nanmean(v, 1) for _, v in _stages(design.run(level), x, key, lengths, sums, threads)
    )
    return np.stack([np.mean([next(means) for _ in part], axis=0) for part in parts][1:], axis=1)
