"""A study's answers against one parameter, or two."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ergosde.answers.summary import SweepPoint
from ergosde.estimate import Z95
from ergosde.plots.style import (
    COLOURS,
    GUIDE,
    label_with,
    legend_below,
    log_axis,
    look,
    number,
    panels,
    styled,
    symbol,
    titles,
)

MAX_LINES = 6
_SHADES = ["0.85", "#F0E442", "#F2C6DE", "#BFE3F7", "#BFE8D9"]
_KEYS = "mean", "covariance", "observables"
_PEAKS = "Peaks of the densities"
_UNKNOWN = "no density", "could not tell"
_USUAL = "stationary", "periodic", "finite", "1"
"""These states have the first colour in every map."""


def _gap(row: dict[str, Any], key: str) -> str:
    """Why a panel has no point at this value, if it has none."""
    if not row["stationary"]:
        return f"Verdict: {row['verdict'].replace('_', ' ')}"
    if row[key] is not None:
        return ""
    return "Infinite" if row.get(f"{key}_refusal") == "infinite" else "Not resolved"


def draw_sweep(
    rows: Sequence[dict[str, Any]], variables: Sequence[str], limit: tuple[str, float] | None = None
) -> Figure:
    """limit is the label and the place of a vertical line."""
    rows = sorted(rows, key=lambda row: row["value"])
    values, observables = [row["value"] for row in rows], list(rows[0]["observables"])
    has_peaks = any(max(row.get("peaks", {}).values(), default=0) > 1 for row in rows)
    figure, axes = panels(1, 2 + bool(observables) + has_peaks, (3.9, 3.8))

    def line(axis: Any, i: int, name: str, pairs: list[Any]) -> None:
        value, error = np.array(pairs, dtype=float).T
        axis.errorbar(values, value, error, label=symbol(name), **look(i))

    for axis, key in zip(axes, _KEYS[:2], strict=False):
        for i, name in enumerate(variables[:MAX_LINES]):
            own = (i, i)[: 1 + (key == "covariance")]
            pairs = [
                (np.nan,) * 2 if row[key] is None
                else (np.array(row[key])[own], Z95 * np.array(row[f"{key}_se"], dtype=float)[own])
                for row in rows
            ]  # fmt: skip
            line(axis, i, name, pairs)
    for i, name in enumerate(observables[:MAX_LINES]):
        found = [row["observables"][name] for row in rows]
        line(axes[2], i, name, [(each["value"], each["error"]) for each in found])
    for i, name in enumerate(variables[: MAX_LINES * has_peaks]):
        counts = [row.get("peaks", {}).get(name, np.nan) for row in rows]
        axes[-1].plot(values, counts, linestyle="none", label=symbol(name), **look(i))
        axes[-1].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    drawn = np.concatenate([each.get_ydata() for each in axes[1].lines]).astype(float)
    if (drawn := drawn[drawn > 0]).size and drawn.max() > 30 * drawn.min():
        log_axis(axes[1])
    gaps = [(row["value"], _gap(row, key), k) for row in rows for k, key in enumerate(_KEYS)]
    kinds = list(dict.fromkeys(text for _, text, _ in gaps if text))
    texts = [("Long-run means", "Mean"), ("Long-run variances", "Variance")]
    texts += [("Observables", "Mean")] * bool(observables) + [(_PEAKS, "Peaks")] * has_peaks
    for k, (axis, (_, label)) in enumerate(zip(axes, texts, strict=True)):
        for value, text, _ in (gap for gap in gaps if gap[1] and gap[2] == k):
            shade = _SHADES[kinds.index(text) % len(_SHADES)]
            axis.axvline(value, color=shade, linewidth=5, zorder=0, label=text)
        if limit:
            axis.axvline(limit[1], color=GUIDE, linestyle="--", linewidth=0.9, label=limit[0])
        axis.update_datalim([(x, 1) for x in values], updatey=False)
        axis.autoscale_view()
        label_with(axis.xaxis, rows[0]["parameter"])
        axis.set_ylabel(label)
        legend_below(axis, columns=2)
    titles(axes, [title for title, _ in texts])
    return figure


def draw_map(rows: Sequence[dict[str, Any]], variables: Sequence[str]) -> Figure:
    """A cell for each point of a grid, evenly spaced whatever the values."""
    points = [SweepPoint.from_stored(row) for row in rows]
    names, places = list(points[0].point), np.array([[*row.point.values()] for row in points])
    ticks, cells = zip(*(np.unique(each, return_inverse=True) for each in places.T), strict=True)
    several = [name for name in variables if any(row.peaks.get(name, 0) > 1 for row in points)]
    shown = {"verdict": "Verdict", "variance": "Variances"}
    shown |= {f"peaks of {x}": f"Peaks of {symbol(x)}" for x in several[:2] or variables[:1]}
    figure, axes = panels(1, len(shown), (3.6, 3.8))
    for axis, key in zip(axes, shown, strict=True):
        unknown = [_UNKNOWN[row.has_density or row.verdict == "undecided"] for row in points]
        states = np.array([row.states.get(key, k) for row, k in zip(points, unknown, strict=True)])
        colours = cycle(COLOURS)
        for state in sorted({*states}, key=lambda state: (state not in _USUAL, state)):
            x, y = (each[states == state] for each in cells)
            colour = ("0.9", "0.65")[_UNKNOWN.index(state)] if state in _UNKNOWN else next(colours)
            label = state.replace("_", " ").capitalize()
            axis.bar(x, 1, 1, y - 0.5, color=colour, edgecolor="white", label=label)
        for ruler, name, values in zip((axis.xaxis, axis.yaxis), names, ticks, strict=True):
            kept = range(0, len(values), -(-len(values) // 6))
            ruler.set_ticks(kept, [number(values[k], digits=4) for k in kept])
            label_with(ruler, name)
        axis.margins(0)
        axis.grid(False)
        legend_below(axis, columns=2)
    titles(axes, shown.values())
    return figure


@styled
def sweep(summary: dict[str, Any]) -> Figure:
    """The long-run means and variances at each value of the parameter, with 95% intervals. Shaded
    stripes show where the paths do not settle, or a moment is infinite. Peaks are shown if a
    density has several. For two parameters: maps of the verdict, the variances and the peaks.
    """
    return (draw_map if summary["sweep"][0].get("second") else draw_sweep)(
        summary["sweep"], summary.get("variables") or summary["settings"]["model"]["variables"]
    )
