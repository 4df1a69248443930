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


def least_work(design: Design) -> float:
    return replace(design, batches=[], tuning=0).with_batch(1, True).work


def halve(design: Design, work: float) -> Halving:
    """Run at the design's step and at half of it, for about this work, or the least that will do.

    Control variates are left out, since they would change the bias.
    """
    stream = streams.HALVING_BATCH
    design = replace(design, batches=[], tuning=0, controls=None, streams=stream)
    design = design.with_batch(1, True, work / design.rate(1, True))
    design = complete(design, RunOptions(available_threads()))
    (batch,), pair, count = design.batches, levels.pooled(design, 1, True), len(design.formulas)
    assert pair and batch.found
    error = np.sqrt(pair.variance[:count]) + 100 * levels.floor(design, pair)
    lost = 1 - batch.found.kept / batch.paths
    return Halving(-pair.mean[:count], error, pair.fine_mean[:count], lost, design.work)
