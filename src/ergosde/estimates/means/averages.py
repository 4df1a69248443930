"""Runs a design's pending batches, whole or in parts, and takes in their results."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ergosde.arrays import Array
from ergosde.estimates.means import survivors
from ergosde.estimates.means.design import Batch, BatchResult, Design
from ergosde.model.sites import shown_of
from ergosde.model.survey import rotations_of
from ergosde.simulation import streams
from ergosde.simulation.engine import integrate
from ergosde.simulation.kernel.layout import GROUP

MEMORY = 0.15
"""Paths remember if this share of a deviation lasts through the burn-in, or from one half of the
average to the next. Were the mixing time right, at most 0.03 would."""
MEMORY_SIGMAS = 3.5
"""Standard errors by which that share must differ from 0. Each column of each batch is tested, and
a false alarm restarts the design."""
ROUNDING = 1e-12
"""The relative error that implicit steps and long sums leave."""


@dataclass(frozen=True)
class RunOptions:
    """How to run. Nothing here changes a result."""

    threads: int = 1
    progress: Callable[[float], object] = lambda work: None
    planned: Callable[[float], object] = lambda work: None


def _population_rows(design: Design, batch: Batch, paths: range, options: RunOptions) -> Array:
    """``_rows``, for populations. A twin has noise of its own, and the states say nothing."""
    rows = np.zeros((len(paths), 2, 3, len(design.formulas) + len(design.centre)))
    for twin in range(1 + batch.paired):
        rows[:, twin] = survivors.averages(
            design, batch, batch.level - twin, paths, options.threads
        )
    options.progress(design.work_of(batch) * len(paths) / batch.paths)
    return np.pad(rows.reshape(len(paths), -1), [(0, 0), (0, 2 * len(design.centre))])


def _rows(design: Design, batch: Batch, paths: range, options: RunOptions) -> Array:
    """For each path: the three windows' averages, its twin's, and its states around the burn-in."""
    count, controls = len(design.formulas), design.controls
    width = count + len(design.centre)
    edges = np.cumsum([batch.burn, batch.burn, batch.steps, batch.steps])
    # Each stream takes the starts up at another place.
    starts = np.take(design.starts, np.array(paths) + 389 * batch.stream, axis=0, mode="wrap")
    work = design.work_of(batch) / (batch.paths * edges[-1] * (1 + batch.paired / 2))
    averages = np.zeros((len(paths), 2, 3, width))
    for twin in range(1 + batch.paired)[::-1]:
        level, saves = batch.level - twin, edges // (1 + twin)
        run = replace(design.run(level, 1 + twin), steps=int(saves[-1])).prepared()
        every = design.stride(level)
        result = integrate(
            run,
            starts,
            streams.MEANS + batch.stream * streams.MEANS_STRIDE + paths.start,
            saves,
            sums=design.sums(design.formulas, every),
            threads=options.threads,
            progress=lambda path_steps: options.progress(path_steps * work),
        )
        means = result.sums[1:].swapaxes(0, 1) / np.diff(saves // every)[:, None]
        # Summed in a fixed order: a matrix product's rounding depends on its shape.
        for k, weights in enumerate(controls.weights if controls else [], width):
            means[..., :count] -= means[..., [k]] * weights
        # From here on NaN means a lost path, and inf a formula with no value.
        averages[:, twin] = np.nan_to_num(means[..., :width], nan=np.inf, posinf=np.inf)
        averages[result.cause > 0, twin] = np.nan
    shown = shown_of(run.symbolic)
    return np.hstack([averages.reshape(len(paths), -1), *map(shown.of, (starts, result.state[1]))])


def run_part(
    design: Design, part: int = 0, parts: int = 1, options: RunOptions | None = None
) -> Array:
    """A row for each path in one of several parts, of about equal work, of the pending batches."""
    total, done = sum(map(design.work_of, design.pending)), 0.0
    rows = [np.empty((0, 6 * len(design.formulas) + 8 * len(design.centre)))]
    for batch in design.pending:
        middles = (np.arange(batch.paths) // GROUP + 0.5) * GROUP / batch.paths
        owners = ((done + middles * design.work_of(batch)) / total * parts).astype(int)
        if paths := range(*np.searchsorted(owners, [part, part + 1])):
            rows_of = _population_rows if design.population else _rows
            rows.append(rows_of(design, batch, paths, options or RunOptions()))
        done += design.work_of(batch)
    return np.vstack(rows)


def _remembers(before: Array, after: Array, negligible: Array) -> bool:
    """Whether, in any column, the later values depend on the earlier ones."""
    negligible = negligible + ROUNDING * abs(before).max(axis=0)
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    products = before * after
    shared = products.sum(axis=0)
    large = shared > MEMORY * (before**2).sum(axis=0) + len(before) * negligible**2
    return bool(np.any(large & (shared > MEMORY_SIGMAS * np.linalg.norm(products, axis=0))))


def _moments(design: Design, batch: Batch, rows: Array) -> BatchResult:
    d, alive = len(design.centre), ~np.isnan(rows).any(axis=1)
    lost, kept = int(np.isnan(rows[:, 0]).sum()), int(alive.sum())
    rows = rows[alive] if kept > 1 else np.zeros((2, rows.shape[1]))
    fine, twin = np.moveaxis(rows[:, : -2 * d].reshape(len(rows), 2, 3, -1), 1, 0)
    own, result = fine[:, 1:].mean(axis=1), (fine - twin)[:, 1:].mean(axis=1)
    mean = result.mean(axis=0)
    found = (
        mean,
        result.var(axis=0, ddof=1),
        ((result - mean) ** 4).mean(axis=0),
        (fine - twin)[:, 0].mean(axis=0) - mean,
        own.mean(axis=0),
        own.var(axis=0, ddof=1),
    )
    # A sum along an orbit leaves a remainder that depends on the phase, which paths do remember.
    negligible = (1e-3 if design.rotates else 1e3 * ROUNDING) * np.append(design.sizes, np.ones(d))
    model, slack = design.run(0).symbolic, 1e-3 * np.array(design.spread)
    turned = [i for each in (rotations_of(model) if design.rotates else ()) for i in each.variables]
    slack[shown_of(model).of(model.on_sites(np.isin(range(len(model.symbols)), turned)))] = np.inf
    slack[design.wandering] = np.inf
    remembers = _remembers(fine[:, 1], fine[:, 2], negligible) or _remembers(
        rows[:, -2 * d : -d], rows[:, -d:], slack
    )
    return BatchResult(*(each.tolist() for each in found), kept, lost, remembers)  # type: ignore[call-arg]


def combine(design: Design, parts: Iterable[Array]) -> Design:
    """The design with no batch pending, from the rows of all its parts in order."""
    rows, batches = np.vstack(list(parts)), []
    if len(rows) != sum(batch.paths for batch in design.pending):
        raise ValueError("These are not the parts of this design.")
    for batch in design.batches:
        if batch.found is None:
            own, rows = np.split(rows, [batch.paths])
            with np.errstate(all="ignore"):
                batch = replace(batch, found=_moments(design, batch, own))
        batches.append(batch)
    return replace(design, batches=batches)


def complete(design: Design, options: RunOptions) -> Design:
    return combine(design, [run_part(design, options=options)])
