"""The theorems, propositions and lemmas, on one example."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ergosde.answers.base import interval
from ergosde.answers.claims import Claim
from ergosde.estimate import to_digits, with_error
from ergosde.paper.claims.table import Study, claim
from ergosde.report.answers import with_interval

Row = Callable[..., Claim]
"""Makes a claim about one example."""
SIGMAS = 4.5
"""Among some hundred comparisons, chance exceeds this many standard errors once in 1,000 runs."""
MAX_ERROR = 0.25


def departure_from_chain(rates: xr.Dataset) -> float | None:
    """The largest gap between a simulated moment and that of π̂_h, in standard errors."""
    if "law_mean" not in rates:
        return None
    bem, gaps = rates.sel(scheme="bem"), []
    for name in "mean", "covariance":
        simulated, error, law, law_error = (
            bem[key].transpose("h", ...).values
            for key in (name, f"{name}_se", f"law_{name}", f"law_{name}_error")
        )
        gap = np.where(np.isnan(simulated), np.inf, abs(simulated - law) / (error + law_error))
        gaps.append(np.nanmax(gap))
    return float(max(gaps))


def theory_claims(key: str, example: str, study: Study) -> Iterator[Claim]:
    def row(name: str, source: str, statement: str, *rest: Any, **values: Any) -> Claim:
        return claim(f"{name}.{key}", f"{source}, on {example}: {statement}", *rest, **values)

    for part in _foundations, _long_run, _convergence:
        yield from part(row, study)


def _foundations(row: Row, study: Study) -> Iterator[Claim]:
    summary, settling = study.summary, study.settling
    found = summary["assumptions"]
    q, l1, l2 = (float(found[name]) for name in ("q", "l1_max", "l2_max"))
    yield row(
        "assumptions",
        "Assumptions 2.1 to 2.4",
        "they hold.",
        f"l₁ ≥ 2 and l₂ ≥ 4q − 3 = {4 * q - 3:g} are feasible",
        f"q = {q:g}, l₁ up to {l1:.4g}, l₂ up to {l2:.4g} ({found['evidence']})",
        found["holds"],
        q=q,
        l1_max=l1,
        l2_max=l2,
    )
    failed, paths = summary["failed_paths"], summary["simulated_paths"]
    yield row(
        "lemma2.1",
        "Lemma 2.1",
        "every BEM step has a solution.",
        "no path fails",
        f"{failed:,} of {paths:,} paths fail",
        failed == 0,
        failed_paths=failed,
        paths=paths,
    )

    yield _moments_row(row, study, l2)
    yield _order_row(
        partial(row, "proposition3.2", "Proposition 3.2", "paths are ½-Hölder in mean square."),
        interval(settling["holder"]),
        0.5,
    )


def _moments_row(row: Row, study: Study, l2: float) -> Claim:
    """An infinite moment shows in a sample as a standard error about as large as the estimate."""
    settling, index = study.settling, float(study.rates.get("exact_tail_index", np.nan))
    power = max(p for p in settling["power"].values.tolist() if p <= max(l2 + 1, 2))
    late = settling.sel(power=power, time=slice(settling["time"][-1] / 2, None))
    value, error = late["moment"].values, late["moment_se"].values
    with np.errstate(all="ignore"):
        rise, relative = (
            (value[-1] - value[0]) / np.hypot(error[-1], error[0]),
            np.median(error / value),
        )
    name = f"E|X|^{power}"
    criterion = (
        f"in the second half of the run, {name} is known to {MAX_ERROR:.0%} and rises by less than "
        f"{SIGMAS} standard errors"
    )
    ends = [with_error(value[i], error[i]) for i in (0, -1)]
    measured = f"{name} goes from {ends[0]} to {ends[1]}"
    if np.isfinite(index):
        criterion += "; and π has every moment up to the largest feasible l₂ + 1"
        measured += f"; moments of π are finite below order {index:.3g}, and l₂ + 1 ≤ {l2 + 1:.3g}"
    return row(
        "proposition3.1",
        "Proposition 3.1",
        "moments up to order l₂ + 1 stay bounded.",
        criterion,
        measured,
        bool(relative < MAX_ERROR and rise < SIGMAS and not index <= l2 + 1),
        rise=rise,
        relative_error=relative,
        tail_index=index,
    )


def _order_row(row: Row, order: dict[str, float] | None, least: float, sound: Any = True) -> Claim:
    criterion = f"the order's interval reaches {least:g}, and lies above {0.8 * least:g}"
    if order is None:
        return row(criterion, "too few resolved points", None if sound else sound)
    holds = order["high"] >= least and (order["low"] > 0.8 * least or None)
    caveat = "" if sound else "; the simulation does not confirm the laws"
    return row(criterion, f"order {with_interval(order)}{caveat}", sound and holds, **order)


def _exponent(row: Row, summary: dict[str, Any], xi1: float) -> Claim:
    """By Jensen's inequality, a mean square that falls at the rate 2ξ₁ bounds the exponent."""
    asked = [e for e in summary.get("times", {}).values() if e["kind"] == "lyapunov_exponents"]
    words = (
        "lemma4.2-exponent",
        "Lemma 4.2",
        "in its sharp form, nearby paths merge exponentially.",
        f"the top Lyapunov exponent is at most −ξ₁ = {-xi1:.3g}",
    )
    if not (asked and asked[0]["value"] and asked[0]["error"][0] is not None):
        return row(*words, "the exponent was not found", None)
    value, error = asked[0]["value"][0], asked[0]["error"][0]
    holds = value < -xi1 if abs(value + xi1) > error else None
    return row(*words, f"exponent {to_digits(value, error)}", holds, exponent=value, error=error)


def _long_run(row: Row, study: Study) -> Iterator[Claim]:
    summary, settling = study.summary, study.settling
    settled = summary["verdict"] == "stationary"
    yield row(
        "theorem4.1",
        "Theorems 3.1 and 4.1",
        "the SDE and BEM each have one invariant law.",
        "π exists, and every start settles into π̂_h",
        f"{settling.sizes['start']} starts: {summary['verdict']}; "
        f"p = {float(settling['law_pvalue']):.2g} against π̂_h",
        settled and ("exact_mean" in study.rates or None),
        pvalue=settling["law_pvalue"],
    )
    xi1 = float(settling.get("xi1", np.nan))
    for key, source, statement, name in [
        ("theorem4.1-rate", "Theorem 4.1", "π̂_h is approached exponentially.", "approach_rate"),
        ("lemma4.2-rate", "Lemma 4.2", "two starts contract exponentially.", "contraction_rate"),
    ]:
        rate = interval(settling[name])
        measured = f"rate {with_interval(rate)}" if rate else "too few resolved points"
        holds = rate["low"] >= xi1 if rate and np.isfinite(xi1) else None
        if name == "approach_rate" and not settled:
            measured, holds = "the paths do not settle", False
        yield row(
            key,
            source,
            statement,
            f"the rate is at least ξ₁ = {xi1:.3g}",
            measured,
            holds,
            rate=rate,
            xi1=xi1,
        )

    yield _exponent(row, summary, xi1)

    second = settling.sel(power=2)
    resolved = settling["separation"] > 1e-9
    for key, source, statement, value, bound in [
        (
            "lemma4.1",
            "Lemma 4.1",
            "the second moment is bounded.",
            second["moment"] - SIGMAS * second["moment_se"],
            "moment_envelope",
        ),
        (
            "lemma4.2",
            "Lemma 4.2",
            "the distance between two starts is bounded.",
            settling["separation"].where(resolved),
            "separation_bound",
        ),
    ]:
        ratios = (value / settling.get(bound, np.nan)).isel(time=slice(1, None))
        ratio = float(ratios.max())
        which = "the printed bound" if key == "lemma4.2" else "the sharp bound of its proof"
        yield row(
            key,
            source,
            statement,
            f"below {which} at every saved time",
            f"at most {ratio:.3g} of the bound",
            None if np.isnan(ratio) else ratio < 1,
            ratio=ratio,
        )


def _convergence(row: Row, study: Study) -> Iterator[Claim]:
    rates = study.rates
    bem = rates.sel(scheme="bem")
    gap = departure_from_chain(rates)
    sound = None if gap is None else gap < SIGMAS
    yield row(
        "scheme",
        "The BEM method",
        "simulated paths have its invariant law π̂_h.",
        f"at every h, means and covariances lie within {SIGMAS} standard errors of π̂_h's",
        "π̂_h was not computed" if gap is None else f"at most {gap:.3g} standard errors",
        sound,
        gap=gap,
    )
    strong = partial(row, "theorem4.2", "Theorem 4.2", "the strong order is at least ½.")
    if bem["saturated"][-1]:
        yield strong("paths follow their reference", "they part from it at the finest h", False)
    else:
        yield _order_row(strong, interval(bem["late_order"]), 0.5, sound is not False)

    late = bem["t"] > bem["t"].max("saved") / 2
    # The transient from the start is far larger than the rest, and would hide any growth.
    early = ~late & (bem["t"] >= bem["t"].max("saved") / 16)
    early_peak = bem["strong"].where(early).max("saved")
    # A heavy tail makes single times noisy, so the late half is judged by its median.
    growth = float((bem["strong"].where(late).median("saved") / early_peak).max())
    yield row(
        "theorem4.2-uniform",
        "Theorem 4.2",
        "the strong error is uniform in time.",
        "at every h, its median over the second half is below 1.1 times its peak in the first",
        f"at most {growth:.3g} times, up to t = {float(bem['t'].max()):g}",
        None if np.isnan(growth) else growth < 1.1,
        growth=growth,
    )
    for r in rates["r"].values if "distance" in rates else [1]:
        statement = f"W_r(π̂_h, π) = O(h^(r/2)) for r = {r:g}."
        order = interval(rates["distance_order"].sel(r=r)) if "distance" in rates else None
        yield _order_row(
            partial(row, f"theorem4.3-r{r:g}", "Theorem 4.3", statement), order, r / 2, sound
        )
