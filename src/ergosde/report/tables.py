"""A study's summary, as tables of text."""

from dataclasses import dataclass, field
from typing import Any

from ergosde.estimate import to_digits

Summary = dict[str, Any]


@dataclass(frozen=True)
class Table:
    """The first cell of each row names it."""

    rows: list[list[str]]
    header: list[str] = field(default_factory=list)
    note: str = ""


def point(start: list[float]) -> str:
    text = ", ".join(f"{x:.10g}" for x in start)
    return f"({text})" if start[1:] else text


def _entry(summary: Summary, key: str, i: int) -> float | None:
    """A vector's entry, or that on a matrix's diagonal."""
    values = summary.get(key)
    found: float | None = values and (values[i][i] if "covariance" in key else values[i])
    return found


def moment(summary: Summary, key: str, i: int) -> str:
    """The answer for one variable's "mean" or "covariance", from the law if that was computed."""
    if f"exact_{key}" in summary:
        return to_digits(
            _entry(summary, f"exact_{key}", i), _entry(summary, f"exact_{key}_error", i)
        )
    return to_digits(_entry(summary, key, i), _entry(summary, f"{key}_se", i))


def moments_source(summary: Summary) -> str:
    whose = "These are the survivors'. " * (summary["verdict"] == "metastable")
    whose += "These are over a period. " * ("period" in summary)
    if "exact_mean" in summary:
        return f"{whose}From the Fokker–Planck equation, without sampling."
    source = summary["moments_from"]
    if source.get("method") == "time averages":
        return f"{whose}From time averages, extrapolated to h = 0, ± one standard error."
    return f"{whose}From {source['paths']:,} paths at h = {source['h']:.3g}, ± one standard error."


def has_moments(summary: Summary) -> bool:
    return "exact_mean" in summary or summary["mean"] is not None


def moments_table(summary: Summary) -> Table | None:
    if not has_moments(summary):
        return None
    rows = [
        [name, moment(summary, "mean", i), moment(summary, "covariance", i)]
        for i, name in enumerate(summary["settings"]["model"]["variables"])
    ]
    return Table(rows, ["", "Mean", "Variance"], moments_source(summary))


def sweep_table(summary: Summary) -> Table | None:
    """The first variable's moments, and the first few observables."""
    if not (rows := summary.get("sweep")):
        return None
    name, observables = (
        summary["settings"]["model"]["variables"][0],
        list(rows[0]["observables"])[:3],
    )
    cells = [
        [f"{row['value']:.10g}", row["verdict"].replace("_", " ")]
        + ["–" if row[key] is None else moment(row, key, 0) for key in ("mean", "covariance")]
        + [
            "–" if mean["value"] is None else to_digits(mean["value"], mean["error"])
            for mean in map(row["observables"].get, observables)
        ]
        for row in rows
    ]
    header = [rows[0]["parameter"], "Verdict", f"mean of {name}", f"variance of {name}"]
    return Table(cells, header + observables)


def steps_table(summary: Summary) -> Table | None:
    """The baseline scheme at each h."""
    columns = {
        "W₁ from π": ("w1", "w1_error"),
        "Strong error": ("strong_error", "strong_error_se"),
    }
    steps = summary["steps"]
    shown = {k: v for k, v in columns.items() if any(row.get(v[0]) is not None for row in steps)}
    rows = [
        [f"{row['h']:.6g}", f"{row['paths']:,}", f"{row['failed_paths']:,}"]
        + ["–" if row.get(a) is None else to_digits(row[a], row[b], 3) for a, b in shown.values()]
        for row in steps
    ]
    return Table(rows, ["h", "Paths", "Failed", *shown]) if rows else None


def settings_table(summary: Summary) -> Table:
    settings = summary["settings"]
    values = {
        "starts": ", ".join(map(point, settings["starts"])),
        "steps": ", ".join(f"{h:.6g}" for h in settings["steps"]),
        "t_end": f"{settings['t_end']:g}",
        "schemes": ", ".join(settings["schemes"]),
        "seeds": ", ".join(map(str, settings["seeds"])),
        "settle_paths": f"{settings['settle_paths']:,}",
    }
    chosen = ", ".join(settings["chosen"])
    note = f"A pilot run chose {chosen}." if chosen else ""
    return Table([list(row) for row in values.items()], note=note)
