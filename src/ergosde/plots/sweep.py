"""A study's answers against a parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ergosde.answers.first import Z95
from ergosde.plots.style import (
    GUIDE,
    label_with,
    legend_below,
    log_axis,
    look,
    panels,
    styled,
    symbol,
    titles,
)

MAX_LINES = 6
_SHADES = ["0.85", "#F0E442", "#F2C6DE", "#BFE3F7", "#BFE8D9"]
_KEYS = "mean", "covariance", "observables"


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
    figure, axes = panels(1, 2 + bool(observables), (3.9, 3.8))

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
    drawn = np.concatenate([each.get_ydata() for each in axes[1].lines]).astype(float)
    if (drawn := drawn[drawn > 0]).size and drawn.max() > 30 * drawn.min():
        log_axis(axes[1])
    gaps = [(row["value"], _gap(row, key), k) for row in rows for k, key in enumerate(_KEYS)]
    kinds = list(dict.fromkeys(text for _, text, _ in gaps if text))
    for k, (axis, label) in enumerate(zip(axes, ("Mean", "Variance", "Mean"), strict=False)):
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
    titles(axes, ["Long-run means", "Long-run variances", "Observables"])
    return figure


@styled
def sweep(summary: dict[str, Any]) -> Figure:
    """The long-run means and variances at each value of the parameter, with 95% intervals. Shaded
    stripes show where the paths do not settle, or a moment is infinite.
    """
    return draw_sweep(
        summary["sweep"], summary.get("variables") or summary["settings"]["model"]["variables"]
    )
