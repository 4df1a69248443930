"""A study's answers, as tables of text."""

from dataclasses import dataclass, field
from itertools import groupby

from ergosde.answers.first import FirstAnswer, Moments
from ergosde.answers.summary import Summary, SweepPoint
from ergosde.estimate import Z95, to_digits
from ergosde.tokens import declared

HALF_WIDTHS = "Each ± is a 95% half-width, or the numerical error of a computed law."
_AVERAGES = "From time averages, extrapolated to h = 0, with 95% intervals."


@dataclass(frozen=True)
class Table:
    """The first cell of each row names it."""

    rows: list[list[str]]
    header: list[str] = field(default_factory=list)
    note: str = ""


def point(start: list[float]) -> str:
    text = ", ".join(f"{x:.10g}" for x in start)
    return f"({text})" if start[1:] else text


def sampled(value: float | None, standard_error: float | None, digits: int = 6) -> str:
    """A value with its 95% half-width."""
    return to_digits(value, standard_error and Z95 * standard_error, digits)


def moment(found: Moments, key: str, i: int) -> str:
    """The answer for one variable's "mean" or "covariance", from the law if that was computed."""
    if found.exact_mean:
        return to_digits(found.entry(f"exact_{key}", i), found.entry(f"exact_{key}_error", i))
    return sampled(found.entry(key, i), found.entry(f"{key}_se", i))


def _swept(row: SweepPoint, key: str) -> str:
    if getattr(row, key):
        return moment(row, key, 0)
    return "infinite" if row.is_infinite(key) else "not resolved" if row.stationary else "–"


def moments_table(answer: FirstAnswer) -> Table | None:
    if own := answer.marginals:
        rows = [
            [name, sampled(each.mean, each.mean_se), sampled(each.variance, each.variance_se)]
            for name, each in own.items()
        ]
        return Table(rows, ["", "Mean", "Variance"], _AVERAGES)
    if not (answer.exact_mean or answer.mean):
        return None
    shown = _few_of_each_array(answer.variables)
    note = "These are the survivors'. " * (answer.verdict == "metastable")
    note += "These are over a period. " * bool(answer.period)
    if answer.exact_mean or not (source := answer.moments_from):
        note += "From the Fokker–Planck equation, without sampling."
    elif source.method == "time averages":
        note += _AVERAGES
    elif source.method == "splitting":
        note += "From averages within each well, and the wells' weights, with 95% intervals."
    else:
        note += f"From {source.paths:,} paths at h = {source.h:.3g}, with 95% intervals."
    rows = [
        [name, moment(answer, "mean", i), moment(answer, "covariance", i)]
        for i, name in enumerate(answer.variables)
        if name in shown
    ]
    note += " The figure 'profile' has the other sites." * (len(shown) < len(answer.variables))
    return Table(rows, ["", "Mean", "Variance"], note)


def _few_of_each_array(variables: list[str]) -> set[str]:
    """The first, the middle and the last."""
    groups = (list(sites) for _, sites in groupby(variables, lambda name: declared(name).name))
    return {sites[k] for sites in groups for k in (0, (len(sites) - 1) // 2, -1)}


def sweep_table(summary: Summary) -> Table | None:
    """The first variable's moments, and the first few observables."""
    if not (rows := summary.sweep):
        return None
    name, observables = summary.variables[0], list(rows[0].observables)[:3]
    has_peaks = any(row.peaks for row in rows)
    cells = [
        [*(f"{value:.10g}" for value in row.point.values()), row.verdict.replace("_", " ")]
        + [_swept(row, key) for key in ("mean", "covariance")]
        + [
            "–" if mean.value is None else to_digits(mean.value, mean.error)
            for mean in (row.observables[each] for each in observables)
        ]
        + ([str(row.peaks.get(name, "could not tell" if row.has_density else "–"))] * has_peaks)
        for row in rows
    ]
    header = [*rows[0].point, "Verdict", f"mean of {name}", f"variance of {name}"]
    return Table(cells, header + observables + [f"peaks of {name}"] * has_peaks, HALF_WIDTHS)


def steps_table(summary: Summary) -> Table:
    """The study's own method at each h."""
    columns = {
        "W₁ from π": [(row.w1, row.w1_error) for row in summary.steps],
        "Strong error": [
            (row.strong_error, row.strong_error_se and Z95 * row.strong_error_se)
            for row in summary.steps
        ],
    }
    shown = {
        title: ["–" if value is None else to_digits(value, error, 3) for value, error in pairs]
        for title, pairs in columns.items()
        if any(value is not None for value, _ in pairs)
    }
    rows = [
        [f"{row.h:.6g}", f"{row.paths:,}", f"{row.failed_paths:,}", *cells]
        for row, *cells in zip(summary.steps, *shown.values(), strict=True)
    ]
    return Table(rows, ["h", "Paths", "Failed", *shown], HALF_WIDTHS)


def settings_table(summary: Summary) -> Table:
    settings = summary.settings
    values = {
        "starts": ", ".join(map(point, settings.starts)),
        "steps": ", ".join(f"{h:.6g}" for h in settings.steps),
        "t_end": f"{settings.t_end:g}",
        "schemes": ", ".join(settings.schemes),
        "seeds": ", ".join(map(str, settings.seeds)),
        "settle_paths": f"{settings.settle_paths:,}",
    }
    note = f"A pilot run chose {', '.join(settings.chosen)}." if settings.chosen else ""
    return Table([list(row) for row in values.items()], note=note)
