"""A study's summary, in words."""

import math
import textwrap

from ergosde.estimate import Rate, to_digits
from ergosde.plots.catalogue import HORIZON, LAW, SETTLES, STEP, SWEEP
from ergosde.report.tables import Summary, has_moments, moment, moments_source, point, sweep_table

_HEADLINES = {
    "stationary": "It settles.",
    "point": "It collapses to a point.",
    "metastable": "It settles, until a rare escape.",
    "periodic": "It settles into a periodic law.",
    "undecided": "Could not tell.",
}
_WORDS = {"undecided": "Could not tell.", "metastable": "Yes, for a long time."}


def with_interval(slope: dict[str, float]) -> str:
    form = ".3f" if 0.05 < max(abs(slope["low"]), abs(slope["high"])) < 1000 else ".3g"
    return "{estimate:{0}} ({low:{0}} to {high:{0}})".format(form, **slope)


def headline(summary: Summary) -> str:
    """The verdict in a few words."""
    unsettled = "It has a law, but the simulation" if summary["law_evidence"] else "It"
    return _HEADLINES.get(summary["verdict"], f"{unsettled} does not settle.")


def answers(summary: Summary, tabulated: bool = False) -> dict[str, list[str]]:
    """Each question, and the sentences that answer it.

    Args:
        tabulated: Whether to leave out what ``tables`` shows.
    """
    settings = summary["settings"]
    result = {SETTLES: _settles(summary)}
    if summary["stationary"] or "exact_mean" in summary:
        result[LAW] = _law(summary, tabulated)
    if lines := _horizon(summary):
        result[HORIZON] = lines
    if "schemes" in summary:
        result[STEP] = _steps(summary)
    if (table := sweep_table(summary)) and not tabulated:
        result[SWEEP] = [
            f"{table.header[0]} = {value}: {verdict}"
            + "".join(f"; {k} {v}" for k, v in zip(table.header[2:], rest, strict=True) if v != "–")
            for value, verdict, *rest in table.rows
        ]
    result["Do the theorems apply?"] = [summary["assumptions"]["summary"]]
    steps, chosen = settings["steps"], ", ".join(settings["chosen"])
    grid = f"h from {steps[0]:g} to {steps[-1]:g}" if steps[1:] else f"h = {steps[0]:g}"
    starts = ", ".join(map(point, settings["starts"]))
    if summary["notes"]:
        result["What should I watch for?"] = summary["notes"]
    if not tabulated:
        result["What was run?"] = [
            f"{grid}, up to t = {settings['t_end']:g}, from x₀ = {starts}.",
            *([f"A pilot run chose {chosen}."] if chosen else []),
        ]
    return result


def _settles(summary: Summary) -> list[str]:
    word = "Not in this simulation." if summary["law_evidence"] else "No."
    word = _WORDS.get(summary["verdict"], "Yes." if summary["stationary"] else word)
    lines = [f"{word} {summary['verdict_text']}"]
    if summary.get("lifetime_is_lower_bound"):
        lines.append(f"The mean time to escape is at least {summary['lifetime']:.2g}.")
    elif "lifetime" in summary:
        lifetime = to_digits(summary["lifetime"], summary["lifetime_error"], 4)
        lines.append(f"The mean time to escape is {lifetime}.")
    failed = (
        f"{summary['failed_paths']:,} of {summary['simulated_paths']:,} {_method(summary)} paths"
    )
    rest = "; statistics use the rest" * bool(summary["failed_paths"] and summary["stationary"])
    return [*lines, f"{failed} {'were lost' if 'lifetime' in summary else 'failed'}{rest}."]


def _method(summary: Summary) -> str:
    return str(summary.get("method", "BEM"))  # The first release knew no other.


def _horizon(summary: Summary) -> list[str]:
    lines = []
    if "schemes" in summary and summary.get("simulation_settled", True):
        lines.append(
            f"Until t = {summary['burn_in']:.3g}. From then on, no start can be told from the end "
            f"of the run, at a resolution of {summary['resolution']:.2g} in the K-S distance."
        )
    elif summary["burn_in"]:
        lines.append(f"Until about t = {summary['burn_in']:.2g}, going by the relaxation rate.")
    elif "schemes" in summary:
        lines.append(summary["burn_in_reason"])
    if rate := summary.get("relaxation_rate"):
        lines.append(f"Relaxation rate, from the generator: {Rate(**rate)}.")
    elif rate := summary.get("approach_rate"):
        lines.append(f"The remaining distance falls like exp(−λt), with λ = {with_interval(rate)}.")
    return lines


def _law(summary: Summary, tabulated: bool) -> list[str]:
    lines = []
    if has_moments(summary) and not tabulated:
        lines = [
            f"{name}: mean {moment(summary, 'mean', i)}, "
            f"variance {moment(summary, 'covariance', i)}."
            for i, name in enumerate(summary["settings"]["model"]["variables"])
        ]
        lines.append(moments_source(summary))
    for r, share in enumerate(summary.get("regime_shares", [])):
        names, found = summary["settings"]["model"]["variables"][:3], summary.get("regimes", {})
        parts = [
            f"; {name} has mean {to_digits(found['mean'][r][i], found['mean_se'][r][i])} and "
            f"variance {to_digits(found['variance'][r][i], found['variance_se'][r][i])}"
            for i, name in enumerate(names if found and share and summary["covariance"] else [])
        ]
        lines.append(f"Regime {r}: {100 * share:.4g}% of the time{''.join(parts)}.")
    for name, mean in summary.get("observables", {}).items():
        value = mean.get("reason") or f"{to_digits(mean['value'], mean['error'] or math.inf)}."
        lines.append(f"Long-run mean of {name}: {value}")
    if summary["stationary"] and summary["covariance"] is None:
        lines.append(summary["covariance_reason"])
    if learned := summary.get("learned"):
        poor = f" That is poor: the main cause is {learned.get('cause')}."
        poor *= learned.get("error", 0) > learned.get("tolerance", 1)
        found = (
            f"The learned density has an L¹ error of at most about {learned.get('error', 0):.2g}."
        )
        lines.append(learned.get("refusal") or found + poor)
    return lines


def _steps(summary: Summary) -> list[str]:
    lines = [f"The tolerance on W₁ is {summary['tolerance']:.3g}."]
    for name, scheme in summary["schemes"].items():
        sure, possible = scheme["largest_step"], scheme["largest_step_not_ruled_out"]
        line = f"{name}: " + (
            f"h = {sure:.10g} meets it" if sure else "no h on the grid is shown to meet it"
        )
        if possible != sure and possible:
            line += f", and h = {possible:.10g} is not ruled out"
        lost, h = max(zip(scheme["lost_share"], summary["settings"]["steps"], strict=True))
        if lost:
            line += f"; its worst loss of paths is {100 * lost:.3g}%, at h = {h:.10g}"
        lines.append(line + ".")
    if summary["largest_step"] is None:
        lines.append(summary["largest_step_reason"])
    for key, label in (
        ("wasserstein_order", "Order of W₁"),
        ("weak_order", "Weak order"),
        ("strong_order", "Strong order on this grid"),
    ):
        if key not in summary:
            continue
        method = f", from {summary[f'{key}_method']}" if f"{key}_method" in summary else ""
        found = f"{with_interval(summary[key])}{method}." if summary[key] else "not measured. "
        if summary[key] and summary[key]["low"] <= 0:
            found += " The interval holds 0, so this shows no convergence. Add finer steps."
        found += f" {summary[f'{key}_caveat']}" if f"{key}_caveat" in summary else ""
        lines.append(f"{label} for {_method(summary)}: {found}{summary.get(f'{key}_reason', '')}")
    return lines


def as_text(summary: Summary) -> str:
    lines = [summary["name"], "=" * len(summary["name"])]
    for question, sentences in answers(summary).items():
        indents = {"initial_indent": "  ", "subsequent_indent": "    "}
        lines += [question, *(textwrap.fill(line, 100, **indents) for line in sentences)]  # type: ignore[arg-type]
    return "\n".join(lines)
