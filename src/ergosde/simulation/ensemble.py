"""Ensembles of paths, in memory."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, ErgosdeWarning, quote
from ergosde.model.roots import roots_in
from ergosde.model.sde import Model
from ergosde.model.survey import pole_warning
from ergosde.model.survey.narrow import forcing_warning
from ergosde.provenance import provenance_json
from ergosde.schemes import DEFAULT, SchemeLike, find_scheme
from ergosde.simulation import arguments
from ergosde.simulation.engine import Paths, available_threads, integrate
from ergosde.simulation.grid import step_of, times_of, whole_ratio
from ergosde.simulation.kernel.layout import ABSORBED, CAUSES, ENDLESS, LEFT_DOMAIN, NEGATIVE_RATE
from ergosde.simulation.one_step import inconsistency
from ergosde.simulation.run import Run
from ergosde.simulation.store.base import CAUSE_ATTRIBUTES, DIMENSIONS, fields_of
from ergosde.simulation.uniqueness import uniqueness_warning


def simulate(
    model: Model,
    x0: ArrayLike,
    h: float,
    t_end: float,
    paths: int,
    seed: int = 0,
    *,
    scheme: SchemeLike = DEFAULT,
    theta: float | None = None,
    radius: float | None = None,
    save_at: Sequence[float] | ArrayLike | None = None,
    save_every: int | None = None,
    first_path: int = 0,
    noise_step: float | None = None,
    increments: ArrayLike | None = None,
    threads: int | None = None,
    on_failure: Literal["raise", "mark"] = "raise",
    progress: bool | None = None,
    regime0: int | None = None,
) -> xr.Dataset:
    """Simulate an ensemble of paths with a fixed step size.

    Args:
        model: A ``Model``.
        x0: One starting point, or one for each path.
        h: The step size.
        t_end: The horizon, which must be a whole number of steps.
        paths: The number of paths.
        seed: From 0 to 2⁶⁴ − 1. Runs with the same seed and path numbers are dependent.
        scheme: A name from docs/schemes.md, such as "bem", "euler", "weak2", or "confined", which
            keeps the paths of a model with square roots. Or your own: a ``Scheme``, or its file.
        theta: For the schemes "theta" (½ by default), "confined" and "conserving" (1).
        radius: For "truncated" and "projected"; by default it follows from the model and h.
        save_at: Times on the step grid; by default 0 and t_end.
        save_every: Save every k-th step instead, from 0.
        first_path: The number of the first path in this seed's ensemble.
        noise_step: Runs with one seed and one noise_step follow the same Brownian paths.
            It must divide h, which is its default.
        increments: The caller's own ΔW, of shape (steps, paths, noises). A scheme's dZ may follow
            along the last axis, and the ΔW of its last output along the first. Otherwise the
            seed gives them.
        threads: By default, all that the process may use. Results do not depend on it.
        on_failure: "mark" makes a failed path NaN from then on, instead of raising.
        progress: Whether to show a bar; by default, after two seconds on a terminal.
        regime0: The regime at time 0, if the model has any; by default 0.

    Returns:
        An xarray dataset of ``state`` (time, path, variable), and ``failed``, ``failure_time`` and
        ``failure_cause`` (path). With regimes, it also has ``regime`` (time, path).

    Raises:
        ErgosdeError: If an argument is wrong, or a path fails and ``on_failure`` is "raise". A path
            that is absorbed at a boundary is marked as failed, with that cause, and raises nothing.

    Example:
        >>> ensemble = es.simulate(es.Model("x", "2 - x", 1), x0=0, h=0.1, t_end=10, paths=10_000)
        >>> round(float(ensemble["state"].sel(time=10).mean()), 1)
        2.0
    """
    if not isinstance(model, Model):
        raise ErgosdeError(f"Expected a Model, not {quote(model)}. Read a file with load_model.")
    if on_failure not in ("raise", "mark"):
        raise ErgosdeError(f"on_failure must be 'raise' or 'mark', not {quote(on_failure)}.")
    paths = arguments.whole(paths, "paths", 1)
    first_path = arguments.whole(first_path, "first_path", 0)
    threads = available_threads() if threads is None else arguments.whole(threads, "threads", 1, 12)
    run = _checked_run(model, h, t_end, seed, scheme, theta, radius, noise_step)
    run = replace(run, regime0=arguments.regime(model, regime0))
    saves = arguments.save_steps(save_at, save_every, run.h, run.steps, paths * model.dimension)
    start = arguments.starts(model, x0, paths, run.implicit_weight == 1)
    given = None if increments is None else arguments.finite_array(increments, "increments")
    if given is not None and noise_step is not None:
        raise ErgosdeError("Give increments or noise_step, not both.")
    given = None if given is None else _completed(given, run, paths)
    if text := inconsistency(run):
        warnings.warn(text, ErgosdeWarning, stacklevel=2)

    hidden = None if progress is None else not progress
    bar = {"unit": " path-steps", "unit_scale": True, "delay": 0 if progress else 2}
    with tqdm(total=paths * run.steps, desc=model.name, disable=hidden, **bar) as shown:  # type: ignore[call-overload]
        result = integrate(
            run,
            np.broadcast_to(start, (paths, model.dimension)),
            first_path,
            saves,
            increments=given,
            threads=threads,
            stop_on_failure=on_failure == "raise",
            progress=shown.update,
        )
    found = (
        uniqueness_warning(model, run.h, run.implicit_weight, start, result),
        pole_warning(model),
        forcing_warning(model, run.h, run.h * run.steps),
    )
    cautions = [text for text in found if text]
    if on_failure == "raise" and (result.cause % ABSORBED).any():
        raise ErgosdeError(" ".join([_failure_message(run, result, first_path), *cautions]))
    for text in cautions:
        warnings.warn(text, ErgosdeWarning, stacklevel=2)

    attributes = run.attributes() | {"model_name": model.name, "first_path": first_path}
    attributes["x0"] = start if start.ndim == 1 else "one for each path"
    attributes["provenance"] = provenance_json()
    if given is not None:
        del attributes["seed"], attributes["noise_step"]
    return xr.Dataset(
        {
            name: (DIMENSIONS[name], values, CAUSE_ATTRIBUTES if name == "failure_cause" else {})
            for name, values in fields_of(result, run.h).items()
        },
        {
            "time": times_of(saves, run.h),
            "path": first_path + np.arange(paths),
            "variable": list(model.variables),
        },
        attributes,
    )


def _completed(given: Array, run: Run, paths: int) -> Array:
    """The caller's increments, with any further ones that the scheme takes."""
    least = run.steps, paths, run.noises
    most = run.steps + bool(run.method.output), paths, run.draws
    if given.ndim != 3 or not all(
        n in pair for n, *pair in zip(given.shape, least, most, strict=True)
    ):
        raise ErgosdeError(
            f"increments must have shape (steps, paths, noises) = {least}, not {given.shape}."
        )
    if given.shape == most:
        return given
    whole = np.random.default_rng(run.seed).normal(0, run.h**0.5, most)
    whole[: len(given), :, : given.shape[2]] = given
    return whole


def _checked_run(
    model: Model,
    h: float,
    t_end: float,
    seed: int,
    scheme: SchemeLike,
    theta: float | None,
    radius: float | None,
    noise_step: float | None,
) -> Run:
    method = find_scheme(scheme)
    h = arguments.real(h, "h", 0, open_low=True)
    t_end = arguments.real(t_end, "t_end", 0)
    if theta is not None and method.theta is not None and theta not in (method.theta, 0.5):
        raise ErgosdeError(f"theta applies to scheme='theta', not to scheme={method.name!r}.")
    if radius is not None and "radius" not in method.uses:
        raise ErgosdeError(
            f"radius applies to scheme='truncated' or 'projected', not to scheme={method.name!r}."
        )
    fine = h if noise_step is None else arguments.real(noise_step, "noise_step", 0, open_low=True)
    ratio = whole_ratio(h, fine)
    if not ratio:
        raise ErgosdeError(f"h = {h:.15g} must be a whole multiple of noise_step = {fine:.15g}.")
    steps = step_of(t_end, h, "t_end")
    whole_ratio(t_end, fine)  # Refuses more increments than the generator can count.
    return Run(
        model.to_dict(),
        method.key,
        h,
        steps,
        arguments.whole(seed, "seed", 0, 64),
        method.usual_theta if theta is None else arguments.real(theta, "theta", 0, 1),
        ratio,
        None if radius is None else arguments.real(radius, "radius", 0, open_low=True),
    ).prepared()


def _failure_message(run: Run, result: Paths, first_path: int) -> str:
    path = int(np.flatnonzero(result.cause % ABSORBED)[0])
    (time,) = times_of(result.failed_step[path], run.h)
    last = result.last[path]
    shown = np.sort(np.argsort(-abs(last))[: 3 if run.is_large else None])
    state = ", ".join(f"{run.variables[i]} = {last[i]:.10g}" for i in shown) + ", …" * run.is_large
    remedy = f"Try a smaller h than {run.h:g} or another scheme"
    if roots_in(run.symbolic) and not run.method.confines:
        remedy = "To keep the paths of a model with square roots, use scheme='confined'"
    elif result.cause[path] == NEGATIVE_RATE:
        remedy = "Keep the rate from falling below 0, as in max(rate, 0)"
    elif result.cause[path] == ENDLESS:
        remedy = f"See that no events set each other off, or use a smaller h than {run.h:g}"
    elif result.cause[path] == LEFT_DOMAIN and run.model["domain"]:
        remedy += ", give the model a boundary if its domain ends at a wall"
    return (
        f"Path {first_path + path} fails in the step from time t = {time:.15g} and state {state}: "
        f"{CAUSES[result.cause[path]]}. {remedy}, or pass "
        "on_failure='mark' to flag such paths and go on."
    )
