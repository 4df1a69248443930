"""Let a sample relax from the model's equilibria, for ever longer, and fit the step on the way."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.distances.samples import survivors
from ergosde.errors import ErgosdeError
from ergosde.estimates.scales import starts as starting
from ergosde.estimates.scales.result import Scales
from ergosde.estimates.scales.samples import BUDGET, Runs, is_point, step_effect
from ergosde.estimates.scales.steps import (
    Rates,
    allowed_step,
    follows_short_forcing,
    memory_of,
    require_long_run,
)
from ergosde.estimates.scales.view import judged_columns
from ergosde.model.features import Feature
from ergosde.model.sde import Model
from ergosde.model.survey import (
    conserved_from,
    inside_walls,
    on_support,
    rotations_of,
    shifts_of,
    survey_around,
    survey_of,
)
from ergosde.model.survey.counts import whole_valued
from ergosde.model.survey.large import pooled_sites, uniform_of
from ergosde.schemes.choice import method_for
from ergosde.simulation import arguments
from ergosde.simulation.suitability import require_sound_events
from ergosde.simulation.work import effort

TOO_COARSE, AMPLY_FINE = 0.07, 0.02
"""Halving a step that is too coarse moves the law by over this share of its width."""
LOSS = 0.002
"""A step is also too coarse if it loses this share of paths that half of it keeps."""
MANY_STEPS = 1024
"""From this many steps in a stage, a longer step is tried: first with BEM, and then with θ = ½."""
FEWEST_STEPS = 16
MAX_STAGES = 64
"""Doublings of the time. Brownian motion takes all of them, at a few steps each."""
SLOW_STEPS = 2**12
"""If starts are remembered for more steps or time scales, a free phase may be the cause."""
SHORT_FORCING = 4
"""The factor on the budget where a pulse, and not the dynamics, sets the step."""
UNRESOLVED = 2.0**60
"""A large model's step grows with the time of each stage, until it proves too coarse."""
SPREAD = 100
"""A sample that never settles is said to spread only once it has grown by this factor."""
RUNAWAY = 1e9
"""A sample that grows by this factor in three doublings of the time has no bound."""


def checked_starts(model: Model, starts: ArrayLike | None) -> list[list[float]] | None:
    if starts is None:
        return None
    points = arguments.finite_array(starts, "starts")
    points = model.state_from(np.atleast_1d(points)) if model.indices else points
    if not points.size or points.size % model.dimension:
        raise ErgosdeError(f"starts must be points of {model.dimension} variable(s).")
    points = points.reshape(-1, model.dimension)
    return list(arguments.starts(model, points, len(points), True).tolist())


def find_scales(
    model: Model, starts: ArrayLike | None = None, seed: int = 0, budget: float = BUDGET
) -> Scales:
    """Search from the starts, or else from the equilibria, within a budget of path-steps.

    If the paths do not settle, two more searches are tried, each with a smaller budget: with the
    paths spread along any free phase, and for the variables and observables that did settle.
    """
    require_long_run(model)
    given = checked_starts(model, starts)
    budget *= effort(model) * (SHORT_FORCING if follows_short_forcing(model) else 1)
    runs = Runs(model, method_for(model, starts=given), seed, budget)
    with np.errstate(all="ignore"):  # A sample may overflow, and is then judged to have.
        if model.is_large and rotations_of(model):  # The more sites, the slower such a phase.
            trial = _Search(replace(runs, rotates=True), given).run()
            if trial.settled and (horizon := starting.time_to_spread(runs, trial)):
                return replace(trial, rotates=True, horizon=horizon)
        search = _Search(runs, given)
        if search.conserved and not given:
            return replace(search.result("conserved"), starts=search.sample[:1].tolist())
        found = search.run()
        short = found.h if model.is_large else min(found.h, 1 / search.survey.rate)
        is_dear = found.settled and found.forgetting_time > SLOW_STEPS * short
        if model.dimension == 1 or not (is_dear or found.status in ("slow", "spreads")):
            return found
        if rotations_of(model) and not model.is_large:
            spread = _Search(replace(runs, budget=budget / 2, work=0, rotates=True), given)
            if horizon := starting.time_to_spread(spread.runs, trial := spread.run()):
                is_quicker = not is_dear or trial.forgetting_time < found.forgetting_time / 2
                if trial.settled and is_quicker:
                    return replace(trial, rotates=True, horizon=horizon)
                if not is_dear and len(spread.agreeing) > len(search.agreeing):
                    search, found = spread, trial
        return found if is_dear else _settling_part(search, found)


def _settling_part(whole: "_Search", found: Scales) -> Scales:
    """The scales of the columns that settle, from starts that differ in the others, if any do."""
    # Where the rest spreads far, the step outgrows what had settled.
    settling, runs = whole.ever if found.status == "spreads" else whole.agreeing, whole.runs
    slowest = Rates(runs.model, found.sample, found.sample[:0]).slowest
    horizon = max(found.forgetting_time, 6 / slowest)
    for _ in range(3):
        if not settling or {*judged_columns(runs.model)} <= {*settling}:
            break
        part = _Search(
            replace(runs, budget=runs.budget / 4, work=0, settling=settling), found.starts
        )
        if (trial := part.run()).settled:
            keys = {"settling": settling, "rotates": runs.rotates, "horizon": horizon}
            return replace(trial, status=found.status, starts=found.starts, **keys)  # type: ignore[arg-type]
        if settling == (settling := [k for k in settling if k in part.agreeing]):
            break
    return found


class _Search:
    def __init__(self, runs: Runs, starts: list[list[float]] | None) -> None:
        self.runs, self.model, self.starts = runs, runs.model, starts
        runs.method = method_for(
            runs.model, starts=starts
        )  # An earlier search may have centred it.
        self.conserved = conserved_from(runs.model, starts)
        # The equilibria of a model that conserves a quantity are not on the starts' level set.
        is_level = self.conserved and starts
        self.survey = (
            survey_around(self.model, np.array(starts)) if is_level else survey_of(self.model)
        )
        self.equilibria = self.survey.equilibria[: 0 if is_level else None]
        self.agreeing: list[int] = []
        self.ever: list[int] = []
        """The columns that are steady now, and those that have been at some stage."""
        shape = runs.paths, runs.model.dimension
        given = starts and self.model.state_from(starts)
        self.sample = self._scatter() if given is None else np.resize(given, shape)
        self.size = np.maximum(self.survey.unit / 4, np.ptp(self.sample, axis=0) / 8)
        """The widest that the sample has been, beside which a variable may count as a point."""
        self.time = max(8 / self.survey.rate, 2 * memory_of(runs.model))
        self.stretch, self.ceiling = 1.0, math.inf
        """The step as a multiple of the resolving one, and a step that has proved too coarse."""
        self.centred = self.loses = False
        self.h = 0.0
        if not all(each.is_linear for each in self.conserved):
            self._centre()  # Motion on a curved level set turns, and BEM damps that.
        if self.model.is_large:  # BEM damps short waves, and resolving them would cost too much.
            self._centre()
            self.stretch = UNRESOLVED

    def run(self) -> Scales:
        model, runs, given, found = self.model, self.runs, self.starts, self.relax()
        region = (
            on_support(uniform_of(model), None if model.is_large else given)
            if model.lags
            else model
        )
        chosen = self._choose_starts(found)
        found = replace(found, starts=chosen)
        if model.lags and found.status == "slow":  # Growth can make a model too stiff to follow.
            lag = max(model.lags)
            afresh = replace(found, h=allowed_step(model, lag / 8), forgetting_time=lag)
            far = starting.try_far_starts(runs, region, afresh, self.size)
            return replace(found, status="spreads") if far.status == "diverges" else found
        if found.status not in ("settled", "point"):
            return found
        # Paths from the starts may meet steeper slopes on their way in.
        way_in = np.vstack([found.sample[:256], np.repeat(model.state_from(chosen), 16, axis=0)])
        expansion = Rates(model, way_in, self.equilibria).expansion
        safe = allowed_step(model, min(found.h, 0.9 / (expansion or 1e-300)))
        found = replace(found, h=max(safe, found.h / 16))
        found = self._forget(found)
        if model.lags and found.status in ("settled", "point"):
            return starting.try_far_starts(runs, region, found, self.size)
        return found

    def _forget(self, found: Scales) -> Scales:
        """The time to forget the starts, at a step that lets their short waves settle."""
        runs, model, size = self.runs, self.model, self.size

        def is_settled(sample: Array) -> bool:
            return bool(runs.agreement(sample, found.sample, size)[runs.judged].all())

        time = 4 * found.forgetting_time
        fastest = (
            model.is_large and self.centred and Rates(model, found.sample, self.equilibria).fastest
        )
        while (
            fastest * found.h**2 > time / 4
        ):  # Until the fastest mode fades 16 times in that time.
            x0, steps = np.repeat(found.starts, runs.paths, axis=0), runs.steps_to(time, found.h)
            if not runs.affords(4 * len(x0) * steps, found.h):
                break
            if all(
                map(is_settled, np.split(runs.states(x0, found.h, [steps])[0], len(found.starts)))
            ):
                break
            found = replace(found, h=found.h / 2)
        tested, self.agreeing = starting.time_to_forget(runs, found, size, not self.starts)
        keeps = model.is_large and tested.settled and is_settled(tested.sample)
        return replace(tested, sample=found.sample) if keeps else tested

    def _choose_starts(self, found: Scales) -> list[list[float]]:
        """The user's, to which a level set adds its own if there is only one."""
        model, given, sample = self.model, self.starts, found.sample
        if given and (given[1:] or not self.conserved):
            return given
        if given:
            on_level = np.all([each.agrees(sample, given[0]) for each in self.conserved], axis=0)
            others = starting.extreme_points(model, sample[on_level])[:2] if on_level.any() else []
            return given + others
        # Along a free direction, a variable's spread says nothing of how far it may move alone.
        is_free = found.status != "settled" and model.dimension > 1 and len(shifts_of(model))
        is_tied = (is_free or self.runs.rotates) and not model.is_large
        if is_tied and (points := starting.extreme_points(model, sample)):
            return points
        # A large model starts from uniform states, which are far from the law in any mean.
        sites, size = pooled_sites(model, sample), pooled_sites(model, self.size[None]).max(axis=0)
        region, whole = on_support(uniform_of(model)), whole_valued(model)
        return starting.spread_starts(region, sites, size, self.loses, whole)

    def _scatter(self) -> Array:
        rng, region = np.random.default_rng(self.runs.seed), on_support(uniform_of(self.model))
        survey = survey_of(uniform_of(self.model)) if self.model.is_large else self.survey
        sample = np.resize(survey.equilibria, (self.runs.paths, region.dimension))
        for share in 1e-6, 1e-2, 0.3:  # As far out as the domain allows.
            moved = sample + share * survey.unit * rng.normal(size=sample.shape)
            inside = region.contains(moved) & inside_walls(region, moved)
            sample = np.where(inside[:, None], moved, sample)
        sample = np.where(whole_valued(self.model), sample.round(), sample)
        inside = region.contains(sample)
        return self.model.on_sites(
            np.resize(sample[inside], sample.shape) if inside.any() else sample
        )

    def _centre(self) -> bool:
        """Change to θ = ½, if that has not been done.

        On a jump of the drift it would chatter, and after a vast stable increment it would ring.
        """
        if self.centred or self.model.features & {
            Feature.DISCONTINUOUS_DRIFT,
            Feature.STABLE_NOISE,
        }:
            return False
        self.centred, self.stretch, self.ceiling = True, 1.0, math.inf
        self.runs.method = method_for(self.model, centred=True, starts=self.starts)
        return True

    def _stage(self, thrift: int) -> Array | None:
        """The sample after one more stage, at a fine enough step; None if that costs too much."""
        rates, lost = Rates(self.model, self.sample, self.equilibria), 0.0
        resumes = self.h > 0
        while True:
            limit = rates.step_limit(self.centred, self.time)
            wanted = min(self.stretch * rates.resolving_step(), self.time / FEWEST_STEPS)
            self.h = h = allowed_step(self.model, min(wanted, limit))
            steps = self.runs.steps_to(self.time, h)
            damped = rates.spiral > rates.expansion and limit < wanted
            if (
                steps > MANY_STEPS
                and (damped or self.stretch < 1 / 4)
                and lost < 0.5
                and self._centre()
            ):
                continue
            if not self.runs.affords(4 * thrift * len(self.sample) * steps, h):
                return None
            saves = sorted({*(steps * np.array([0.53, 0.71, 0.83])).astype(int).tolist(), steps})
            fine = self.runs.states(self.sample, h / 2, [2 * k for k in saves], False, resumes)
            coarse = self.runs.states(self.sample, h, saves, True, resumes)
            lost, more = (np.isnan(x[-1, :, 0]).mean() for x in (fine, coarse))
            least, most = step_effect(self.model, fine, coarse, self.size)
            spurious = (
                more - lost > LOSS + 3 * (more / len(self.sample)) ** 0.5 and more > 1.5 * lost
            )
            # Where both steps lose most paths, only a much finer one can show why.
            undecided = lost > 0.5 and self.stretch > 1 / 64
            if not (least > TOO_COARSE or spurious or undecided) or self.stretch < 2**-20:
                break
            self.ceiling = h
            self.stretch = min(self.stretch / 2, h / 2 / min(rates.resolving_step(), self.time))
        if steps > MANY_STEPS and lost < 0.5 and allowed_step(self.model, min(2 * h, limit)) > h:
            if (most < AMPLY_FINE or self.centred) and 2 * h < self.ceiling:
                self.stretch *= 2
            elif steps > 2 * MANY_STEPS:
                self._centre()
        self.loses |= lost > 0
        require_sound_events(self.model, self.runs.causes)
        return fine[-1]

    def result(self, status: str) -> Scales:
        h = self.h or allowed_step(self.model, 1 / self.survey.rate)
        return Scales(status, self.runs.method, h, self.time, [], self.sample)

    def relax(self) -> Scales:
        """Double the time until the sample stops changing."""
        steady, widths, modest = np.zeros(1, dtype=int), [self.size], None
        for _ in range(MAX_STAGES):
            # A sample that races out meets ever stiffer places, which are not worth following far.
            races = len(widths) > 2 and np.any(widths[-1] > SPREAD * widths[-2])
            method, later = self.runs.method, self._stage(thrift=16 if races else 1)
            if later is None:  # A sample that is shooting out can also make its model stiff.
                shoots = len(widths) > 2 and np.any(widths[-1] > RUNAWAY ** (1 / 3) * widths[-2])
                wanders = np.any(widths[-1] > SPREAD * widths[0]) and len(shifts_of(self.model))
                return modest if (shoots or wanders) and modest else self.result("slow")
            # A large model's few paths can look steady merely because they have hardly moved.
            may_wait = self.model.is_large and self.time < MANY_STEPS * self.h
            memory = self.runs.remembers(self.sample, later, self.h) if may_wait else False
            if len(later := survivors(later)) < len(self.sample) / 2:
                return self.result("escapes")
            widths.append(abs(later - self.survey.equilibria[0]).mean(axis=0) + widths[0])
            if not np.all(widths[-1] < np.minimum(RUNAWAY * widths[-4:][0], 1e100)):
                return modest or self.result("spreads")
            if np.all(widths[-1] < SPREAD * widths[0]):  # The scales on which to show it spreading.
                modest = self.result("spreads")
            self.size = np.maximum(self.size, abs(later - np.median(later, axis=0)).mean(axis=0))
            steady = (steady + 1) * self.runs.agreement(self.sample, later, self.size)
            self.agreeing = np.flatnonzero(np.where(memory, 0, steady) >= 2).tolist()
            if np.any(memory) and np.any(widths[-1] > SPREAD**2 * widths[0]):
                return modest or self.result("spreads")
            self.ever = sorted({*self.ever, *self.agreeing})
            self.sample = np.resize(later, self.sample.shape)
            # Between a fast mode and a slow one, a sample can look steady for many doublings.
            is_steady = {*self.runs.judged} <= {*self.agreeing} and (
                self.runs.settling is not None
                or self.time * Rates(self.model, self.sample, self.equilibria).slowest >= 1
            )
            if is_steady and method == self.runs.method:
                return self.result("point" if is_point(later, self.size).all() else "settled")
            self.time *= 2
        if np.all(widths[-1] < SPREAD * widths[0]):  # Running out of stages shows nothing.
            return self.result("slow")
        return modest or self.result("spreads")
