"""Findings on the paper's two open problems. They are ours, and no claims of the paper."""

import math
from collections.abc import Sequence

import xarray as xr

from ergosde.answers.base import Refusal
from ergosde.answers.claims import Claim, Claims
from ergosde.answers.summary import Limit, Summary, SweepPoint
from ergosde.paper.claims.table import claim
from ergosde.paper.claims.theory import SIGMAS, departure_from_chain
from ergosde.report.answers import with_interval
from ergosde.report.tables import moment

GROWTH, FEEDBACK = 2, 5
"""Far out, the first variable of Example 5.2 follows x′ = 2 x(t) − 5 x(t − τ)."""
LINEAR_LIMIT = math.acos(GROWTH / FEEDBACK) / math.sqrt(FEEDBACK**2 - GROWTH**2)
SAMPLED_LIMIT = math.log((FEEDBACK + GROWTH) / (FEEDBACK - GROWTH)) / GROWTH
"""If the controller sees the state every τ, each period multiplies x by 2.5 − 1.5 exp(2τ)."""


def findings(
    delayed: Sequence[SweepPoint], sampled: Limit, hybrid: Summary, rates: xr.Dataset
) -> Claims:
    """Judge our findings on a delayed and a sampled controller, and on a model that switches."""
    return Claims(
        title="Beyond the paper: delay and regime switching",
        text="The paper names delay equations and hybrid SDEs as open problems. Here Example 5.2 "
        "gets a delayed or a sampled controller, and Example 5.1 a second, unstable regime. These "
        "findings are ours, and no claims of the paper.",
        claims=[_delay(delayed), _sampled(sampled), *_hybrid(hybrid, rates)],
    )


def _delay(sweep: Sequence[SweepPoint]) -> Claim:
    verdicts = {row.value: row.verdict for row in sweep}
    unstable = [tau for tau, word in verdicts.items() if word in ("unsettled", "failed")]
    first = min(unstable, default=math.inf)
    stable = [tau for tau, word in verdicts.items() if word == "stationary"]
    largest = max(stable, default=0.0)
    return claim(
        "delay-limit",
        "Example 5.2 with a delayed controller is stable in law up to the linear theory's "
        f"τ = {LINEAR_LIMIT:.3f}.",
        "that limit lies between the largest delay that settles and the smallest that does not",
        f"it settles up to τ = {largest:g}, and not from τ = {first:g}",
        largest < LINEAR_LIMIT < first if stable and unstable else None,
        largest_stable_delay=largest,
        smallest_unstable_delay=first,
        linear_limit=LINEAR_LIMIT,
    )


def _sampled(limit: Limit) -> Claim:
    found = limit.threshold
    words = (
        "sampling-limit",
        "Example 5.2 with a controller that sees the state every τ is stable in law up to the "
        f"linear theory's τ = ½ ln(7/3) = {SAMPLED_LIMIT:.4f}.",
        "that limit lies in the bracket on the largest interval that settles",
    )
    if isinstance(found, Refusal):
        return claim(*words, found.reason, None)
    return claim(
        *words,
        f"the largest interval is between {found.low:g} and {found.high:g}",
        found.low <= SAMPLED_LIMIT <= found.high,
        low=found.low,
        high=found.high,
        linear_limit=SAMPLED_LIMIT,
    )


def _hybrid(summary: Summary, rates: xr.Dataset) -> list[Claim]:
    has_law, gap = bool(summary.exact_mean), departure_from_chain(rates)
    order = summary.wasserstein_orders.get("1")
    law = "π was not computed"
    if has_law:
        law = f"mean {moment(summary, 'mean', 0)}, variance {moment(summary, 'covariance', 0)}"
    return [
        claim(
            "hybrid-law",
            "Example 5.1 keeps one invariant law when it switches to an unstable regime a fifth of "
            "the time.",
            "the coupled Fokker–Planck equations have one solution, and every start settles",
            f"{summary.verdict}; {law}",
            has_law and summary.verdict == "stationary",
        ),
        claim(
            "hybrid-order",
            "Under that switching, W₁(π̂_h, π) = O(h).",
            "the order's interval holds 1 and lies above ½, and simulated moments are within "
            f"{SIGMAS} standard errors of π̂_h's",
            f"order {with_interval(order)}; at most {gap:.3g} standard errors"
            if order and gap
            else "no order",
            0.5 < order.low <= 1 <= order.high and gap < SIGMAS if order and gap else None,
            order=order and dict(order),
        ),
    ]
