"""A study's answers, in words."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from ergosde.answers.base import Refusal
from ergosde.answers.first import FirstAnswer, RelaxationRate, StepSize, Verdict
from ergosde.answers.summary import Order, Orders, Summary
from ergosde.errors import listed
from ergosde.estimate import Rate, to_digits
from ergosde.plots.catalogue import HORIZON, LAW, SETTLES, STEP, SWEEP, TIMES
from ergosde.report.limits import on_the_sweep, on_the_threshold, sweep_rows
from ergosde.report.tables import (
    HALF_WIDTHS,
    moments_table,
    point,
    sampled,
    settings_table,
    sweep_table,
)
from ergosde.report.times import on_the_times, on_the_wells
from ergosde.schemes.choice import Method

WATCH = "What should I watch for?"
_HEADLINES = {
    "stationary": "It settles.",
    "point": "It collapses to a point.",
    "metastable": "It settles, until a rare escape.",
    "periodic": "It settles into a periodic law.",
    "undecided": "Could not tell.",
}
_WORDS = {"undecided": "Could not tell.", "metastable": "Yes, for a long time."}
_ORDERS = {
    "wasserstein_order": "Order of W₁",
    "weak_order": "Weak order",
    "strong_order": "Strong order on this grid",
    "uniform_order": "Strong order uniformly in time",
}
_CHECKED = {
    "laws": "From laws computed without sampling.",
    "simulation": "From paths at h and h/2 on the same noise.",
    "extrapolation": "This is extrapolated from a coarser step, and was not checked.",
}


def with_interval(slope: Order | Mapping[str, float]) -> str:
    slope = dict(slope)
    form = ".3f" if 0.05 < max(abs(slope["low"]), abs(slope["high"])) < 1000 else ".3g"
    return "{estimate:{0}} ({low:{0}} to {high:{0}})".format(form, **slope)


def headline(found: Verdict) -> str:
    """The verdict in a few words."""
    unsettled = "It has a law, but the simulation" if found.law_evidence else "It"
    return _HEADLINES.get(found.verdict, f"{unsettled} does not settle.")


def answers(found: FirstAnswer | dict[str, Any], tabulated: bool = False) -> dict[str, list[str]]:
    """Each question, and the sentences that answer it. A summary answers more of them.

    Args:
        tabulated: Whether to leave out what ``tables`` shows.
    """
    answer = Summary.from_stored(found) if isinstance(found, dict) else found
    has_law = answer.stationary or answer.exact_mean or answer.settled_part
    result = {
        SETTLES: list(_settles(answer)),
        LAW: list(_law(answer, tabulated)) if has_law else [],
        HORIZON: list(_horizon(answer)),
        STEP: list(_step(answer)),
        WATCH: answer.law_notes,
    }
    if isinstance(answer, Summary):
        del result[WATCH]
        for question, lines in _of_the_summary(answer, tabulated).items():
            result[question] = result.get(question, []) + lines
    return {question: lines for question, lines in result.items() if lines}


def _settles(found: FirstAnswer) -> Iterator[str]:
    word = "Not in this simulation." if found.law_evidence else "No."
    yield f"{_WORDS.get(found.verdict, 'Yes.' if found.stationary else word)} {found.verdict_text}"
    if found.conserved and found.stationary:
        yield f"It conserves {listed(found.conserved)}. This is the law on the starts' level set."
    if part := found.settled_part:
        rest = listed(name for name in found.variables if name not in part.variables)
        time = f"need at least about t = {part.horizon:.1g}" if part.horizon else "never settle"
        settling = listed([*part.variables, *part.observables])
        yield f"These settle: {settling}. These {time}: {rest or 'statistics over all sites'}."
    yield from on_the_wells(found)
    if found.lifetime_is_lower_bound:
        yield f"The mean time to escape is at least {found.lifetime:.2g}."
    elif found.lifetime:
        yield f"The mean time to escape is {to_digits(found.lifetime, found.lifetime_error, 4)}."
    failed = f"{found.verdict_failed_paths:,} of {found.verdict_paths:,} {found.method} paths"
    rest = "; statistics use the rest" * bool(found.verdict_failed_paths and found.stationary)
    yield f"{failed} {'were lost' if found.lifetime else 'failed'}{rest}."


def _law(answer: FirstAnswer, tabulated: bool) -> Iterator[str]:
    if (table := moments_table(answer)) and not tabulated:
        yield from (f"{name}: mean {mean}, variance {var}." for name, mean, var in table.rows)
        yield table.note
    for r, share in enumerate(answer.regime_shares):
        parts = [
            f"; {name} has mean {sampled(found.mean[r][i], found.mean_se[r][i])} and "
            f"variance {sampled(found.variance[r][i], found.variance_se[r][i])}"
            for i, name in enumerate(answer.variables[:3])
            if (found := answer.regimes) and share and answer.covariance
        ]
        yield f"Regime {r}: {100 * share:.4g}% of the time{''.join(parts)}."
    means = {f"Long-run mean of {name}": each for name, each in answer.observables.items()}
    means |= {f"Rate of {name}": each for name, each in answer.event_rates.items()}
    for what, each in means.items():
        yield f"{what}: {each.reason or f'{to_digits(each.value, each.error or math.inf)}.'}"
    if answer.regimes or any(each.error for each in means.values()):
        yield HALF_WIDTHS
    if answer.stationary and isinstance(answer.covariance, Refusal):
        yield answer.covariance.reason


def _horizon(found: Verdict) -> Iterator[str]:
    if isinstance(found.burn_in, float) and (found.simulation_settled or found.settled_part):
        yield (
            f"Until {found.burn_in_text}. From then on, no start can be told from the end of "
            f"the run, at a resolution of {found.resolution:.2g} in the K-S distance."
        )
    elif isinstance(found.burn_in, float):
        yield f"Until about t = {found.burn_in:.2g}, going by the relaxation rate."
    elif found.has_density and found.burn_in is not None:
        yield found.burn_in.reason
    if isinstance(rate := found.relaxation_rate, RelaxationRate):
        yield f"Relaxation rate, from the generator: {Rate(**dict(rate))}."


def _step(answer: FirstAnswer) -> Iterator[str]:
    if isinstance(step := answer.step, StepSize):
        part, text = answer.settled_part, "Each observable is then within its accuracy."
        if not part or part.variables:
            text = (
                f"Each {'settling ' * bool(part)}variable's law is then within "
                f"{100 * step.error:.2g}% of its spread in W₁"
                f"{', and each observable within its accuracy' * bool(answer.observables)}."
            )
        yield f"{Method(step.scheme, step.theta)} with h = {step.h:.10g}. {text}"
        yield _CHECKED[step.method]
    elif (answer.has_density or answer.settled_part) and step is not None:
        yield step.reason


def _of_the_summary(summary: Summary, tabulated: bool) -> dict[str, list[str]]:
    """What the summary adds to the first answer."""
    result: dict[str, list[str]] = {}
    if learned := summary.learned:
        error = learned.error or 0
        text = f"The learned density has an L¹ error of at most about {error:.2g}."
        poor = f" That is poor: the main cause is {learned.cause}."
        result[LAW] = [learned.refusal or text + poor * (error > (learned.tolerance or 1))]
    if isinstance(rate := summary.approach_rate, Order) and not summary.relaxation_rate:
        falls = f"The remaining distance falls like exp(−λt), with λ = {with_interval(rate)}."
        result[HORIZON] = [falls]
    result[TIMES] = list(on_the_times(summary))
    if summary.schemes:
        result[STEP] = [*_on_the_grid(summary), *_orders(summary)]
    if (table := sweep_table(summary)) and not tabulated:
        result[SWEEP] = list(sweep_rows(table))
    result[SWEEP] = [*result.get(SWEEP, []), *on_the_sweep(summary), *on_the_threshold(summary)]
    result |= {"Do the theorems apply?": [summary.assumptions.summary], WATCH: summary.notes}
    if not tabulated:
        steps, run = summary.settings.steps, summary.settings
        grid = f"h from {steps[0]:g} to {steps[-1]:g}" if steps[1:] else f"h = {steps[0]:g}"
        text = f"{grid}, up to t = {run.t_end:g}, from x₀ = {', '.join(map(point, run.starts))}."
        result["What was run?"] = [text, *filter(None, [settings_table(summary).note])]
    return result


def _on_the_grid(summary: Summary) -> Iterator[str]:
    yield f"The grid of steps is judged by W₁ alone, with the tolerance {summary.tolerance:.3g}."
    measures = {scheme.largest_step_method for scheme in summary.schemes.values()}
    if len(measures) == 1 and summary.largest_step_method:
        whom = "Every scheme" if len(summary.schemes) > 1 else "Each step"
        yield f"{whom} is judged by {summary.largest_step_method}."
    for name, scheme in summary.schemes.items():
        sure, possible = scheme.largest_step, scheme.largest_step_not_ruled_out
        line = f"h = {sure:.10g} meets it" if sure else "no h on the grid is shown to meet it"
        if possible != sure and possible:
            line += f", and h = {possible:.10g} is not ruled out"
        if len(measures) > 1:
            line += f", judged by {scheme.largest_step_method}"
        lost, h = max(zip(scheme.lost_share, summary.settings.steps, strict=True))
        if lost:
            line += f"; its worst loss of paths is {100 * lost:.3g}%, at h = {h:.10g}"
        refusal = summary.largest_step if name == next(iter(summary.schemes)) else None
        yield f"{name}: {line}." + (f" {refusal.reason}" if isinstance(refusal, Refusal) else "")


def _orders(summary: Summary) -> Iterator[str]:
    """Each measure in turn, for every scheme. Version 0.1.0 has only those of its own method."""
    rivals = list(summary.schemes.values())[1:]
    schemes: list[tuple[str | None, Orders]] = [(summary.method, summary)]
    schemes += [(each.label, each) for each in rivals]
    for key, title in _ORDERS.items():
        for label, found in schemes:
            order, method, caveat = (
                getattr(found, key + k, None) for k in ("", "_method", "_caveat")
            )
            if isinstance(order, Refusal):
                yield f"{title} for {label}: not measured. {order.reason}"
            elif order:
                text = with_interval(order) + (f", from {method}." if method else ".")
                if order.low <= 0:
                    more = ", or more paths" * (key in ("strong_order", "uniform_order"))
                    text += " The interval holds 0, so this shows no convergence."
                    text += f" Add finer steps{more}."
                yield f"{title} for {label}: {text} {caveat or ''}".rstrip()


def as_text(answer: FirstAnswer, after: FirstAnswer | None = None) -> str:
    """The answers under the model's name, without the sentences of any that came before."""
    title = answer.name + ", continued" * bool(after)
    lines = [title, "=" * len(title)]
    said = answers(after) if after else {}
    for question, sentences in answers(answer).items():
        new = [line for line in sentences if line not in said.get(question, [])]
        wrapped = (textwrap.wrap(line, 98, subsequent_indent="  ") for line in new)
        lines += [question] * bool(new) + [f"  {part}" for parts in wrapped for part in parts]
    return "\n".join(lines)
