"""A study's summary, in words."""

from typing import Any

from ergosde.estimate import with_error

Summary = dict[str, Any]


def with_interval(slope: dict[str, float]) -> str:
    return "{estimate:.3f} ({low:.3f} to {high:.3f})".format(**slope)


def answers(summary: Summary) -> dict[str, list[str]]:
    """Each question, and the sentences that answer it."""
    settings = summary["settings"]
    failed = f"{summary['failed_paths']:,} of {summary['simulated_paths']:,} BEM paths failed"
    failed += (
        "; statistics use the rest." if summary["failed_paths"] and summary["stationary"] else "."
    )
    word = "Not in this simulation." if summary["law_evidence"] else "No."
    word = "Yes." if summary["stationary"] else word
    result = {"Does it settle?": [f"{word} {summary['verdict_text']}", failed]}
    if summary["stationary"] or "exact_mean" in summary:
        result["What is its invariant law?"] = _law(summary)
    if summary["verdict"] == "stationary":
        result["How long must I simulate?"] = [
            f"Until t = {summary['burn_in']:.3g}. From then on, no start can be told from the end "
            f"of the run, at a resolution of {summary['resolution']:.2g} in the K-S distance."
        ]
        if rate := summary["approach_rate"]:
            result["How long must I simulate?"].append(
                f"The remaining distance falls like exp(−λt), with λ = {with_interval(rate)}."
            )
        result["Which h, and which scheme?"] = _steps(summary)
    result["Do the theorems apply?"] = [summary["assumptions"]["summary"]]
    steps, chosen = settings["steps"], ", ".join(settings["chosen"])
    grid = f"h from {steps[0]:g} to {steps[-1]:g}" if steps[1:] else f"h = {steps[0]:g}"
    starts = ", ".join(map(_point, settings["starts"]))
    result["What was run?"] = [
        f"{grid}, up to t = {settings['t_end']:g}, from x₀ = {starts}.",
        *([f"A pilot run chose {chosen}."] if chosen else []),
        *summary["notes"],
    ]
    return result


def _point(start: list[float]) -> str:
    text = ", ".join(f"{x:.10g}" for x in start)
    return f"({text})" if start[1:] else text


def _to_within(value: float, error: float) -> str:
    return f"{0 if abs(value) < error else value:.6g}, to {error:.0e}"


def _law(summary: Summary) -> list[str]:
    lines = []
    for i, name in enumerate(summary["settings"]["model"]["variables"]):
        for key, label in ("mean", "Mean"), ("covariance", "Variance"):

            def entry(field: str, i: int = i, key: str = key) -> float | None:
                values = summary.get(field.format(key))
                return values and (values[i] if key == "mean" else values[i][i])

            exact, error = entry("exact_{}"), entry("exact_{}_error") or 0
            solved = "not finite" if exact is None else _to_within(exact, error)
            if not summary["stationary"]:
                lines.append(f"{label} of {name}, from the Fokker–Planck equation: {solved}.")
            elif summary[key] is not None:
                line = f"{label} of {name}: {with_error(entry('{}'), entry('{}_se'))}"
                if (bias := entry("{}_bias")) is not None:
                    line += f", with a bias in h of {with_error(bias, entry('{}_bias_se'))}"
                lines.append(line + ("." if exact is None else f" (Fokker–Planck: {solved})."))
    if not summary["stationary"]:
        return lines
    source = summary["moments_from"]
    lines.append(f"From {source['paths']:,} paths at h = {source['h']:.3g}, ± one standard error.")
    return lines + ([summary["covariance_reason"]] if summary["covariance"] is None else [])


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
