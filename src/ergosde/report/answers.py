"""A study's summary, in words."""

import textwrap

from ergosde.estimate import with_error
from ergosde.plots.catalogue import HORIZON, LAW, SETTLES, STEP
from ergosde.report.tables import Summary, has_moments, moment, moments_source, point

_HEADLINES = {
    "stationary": "It settles.",
    "point": "It collapses to a point.",
    "metastable": "It settles, until a rare escape.",
    "periodic": "It settles into a periodic law.",
    "undecided": "Could not tell.",
}


def with_interval(slope: dict[str, float]) -> str:
    return "{estimate:.3f} ({low:.3f} to {high:.3f})".format(**slope)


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
    failed = f"{summary['failed_paths']:,} of {summary['simulated_paths']:,} BEM paths failed"
    failed += (
        "; statistics use the rest." if summary["failed_paths"] and summary["stationary"] else "."
    )
    word = "Not in this simulation." if summary["law_evidence"] else "No."
    word = "Yes." if summary["stationary"] else word
    result = {SETTLES: [f"{word} {summary['verdict_text']}", failed]}
    if summary["stationary"] or "exact_mean" in summary:
        result[LAW] = _law(summary, tabulated)
    if summary["verdict"] == "stationary":
        result[HORIZON] = [
            f"Until t = {summary['burn_in']:.3g}. From then on, no start can be told from the end "
            f"of the run, at a resolution of {summary['resolution']:.2g} in the K-S distance."
        ]
        if rate := summary["approach_rate"]:
            result[HORIZON].append(
                f"The remaining distance falls like exp(−λt), with λ = {with_interval(rate)}."
            )
        result[STEP] = _steps(summary)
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


def _law(summary: Summary, tabulated: bool) -> list[str]:
    lines = []
    if has_moments(summary) and not tabulated:
        lines = [
            f"{name}: mean {moment(summary, 'mean', i)}, "
            f"variance {moment(summary, 'covariance', i)}."
            for i, name in enumerate(summary["settings"]["model"]["variables"])
        ]
        lines.append(moments_source(summary))
    for name, mean in summary.get("observables", {}).items():
        value = mean.get("reason") or f"{with_error(mean['value'], mean['error'])}."
        lines.append(f"Long-run mean of {name}: {value}")
    if summary["stationary"] and summary["covariance"] is None:
        lines.append(summary["covariance_reason"])
    return lines


def _steps(summary: Summary) -> list[str]:
    lines = [f"The tolerance on W₁ is {summary['tolerance']:.3g}."]
    for name, scheme in summary["schemes"].items():
        sure, possible = scheme["largest_step"], scheme["largest_step_not_ruled_out"]
        line = f"{name}: " + (
            f"h = {sure:.15g} meets it" if sure else "no h on the grid is shown to meet it"
        )
        if possible != sure and possible:
            line += f", and h = {possible:.15g} is not ruled out"
        lost, h = max(zip(scheme["lost_share"], summary["settings"]["steps"], strict=True))
        if lost:
            line += f"; its worst loss of paths is {100 * lost:.3g}%, at h = {h:.15g}"
        lines.append(line + ".")
    if summary["largest_step"] is None:
        lines.append(summary["largest_step_reason"])
    for key, label in (
        ("wasserstein_order", "Order of W₁"),
        ("strong_order", "Strong order on this grid"),
    ):
        method = f", from {summary[f'{key}_method']}" if f"{key}_method" in summary else ""
        found = f"{with_interval(summary[key])}{method}." if summary[key] else "not measured. "
        if summary[key] and summary[key]["low"] <= 0:
            found += " The interval holds 0, so this shows no convergence. Add finer steps."
        lines.append(f"{label} for BEM: {found}{summary.get(f'{key}_reason', '')}")
    return lines


def as_text(summary: Summary) -> str:
    lines = [summary["name"], "=" * len(summary["name"])]
    for question, sentences in answers(summary).items():
        indents = {"initial_indent": "  ", "subsequent_indent": "    "}
        lines += [question, *(textwrap.fill(line, 100, **indents) for line in sentences)]  # type: ignore[arg-type]
    return "\n".join(lines)
