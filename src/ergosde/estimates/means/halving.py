"""What halving the step changes in long-run means, from one pair of runs on shared noise."""

from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.means import levels
from ergosde.estimates.means.averages import RunOptions, complete
from ergosde.estimates.means.design import Design
from ergosde.simulation import streams
from ergosde.simulation.engine import available_threads


@dataclass(frozen=True)
class Halving:
    """Each array has an entry for each of the design's formulas."""

    change: Array
    """The mean at h, less that at h/2."""
    error: Array
    """The standard error of the change."""
    fine: Array
    """The mean at h/2."""
    lost: float
    """The share of the pairs of which a path failed."""
    work: float
    aliasing: Array
    """What reading a forcing at fixed phases adds to the mean at h. ``change`` leaves it out, since
    it does not fall steadily with h."""


def least_work(design: Design) -> float:
    return replace(design, batches=[], tuning=0).with_batch(1, True).work


def halve(design: Design, work: float) -> Halving:
    """Run at the design's step and at half of it, for about this work, or the least that will do.

    Control variates are left out, since they would change the bias.
    """
    stream = streams.HALVING_BATCH
    design = replace(design, batches=[], tuning=0, controls=None, streams=stream)
    design = design.with_batch(1, True, work / design.rate(1, True))
    done, count = complete(design, RunOptions(available_threads())), len(design.formulas)
    (batch,), pair = done.batches, levels.pooled(done, 1, True)
    assert pair and batch.found
    error = np.sqrt(pair.variance[:count]) + 100 * levels.floor(design, pair)
    lost, aliasing = 1 - batch.found.kept / batch.paths, np.zeros(count)
    if (
        design.period and design.jitters
    ):  # The same Brownian paths, as ``simulate`` would step them.
        fixed = complete(replace(design, jitters=False), RunOptions(available_threads()))
        plain = levels.pooled(fixed, 1, True)
        assert plain
        aliasing = (plain.fine_mean - plain.mean - pair.fine_mean + pair.mean)[:count]
    return Halving(-pair.mean[:count], error, pair.fine_mean[:count], lost, design.work, aliasing)
