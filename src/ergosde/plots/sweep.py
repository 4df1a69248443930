"""A study's answers against a parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ergosde.plots.style import look, panels, styled

MAX_LINES = 6


def draw_sweep(rows: Sequence[dict[str, Any]], variables: Sequence[str]) -> Figure:
    rows = sorted(rows, key=lambda row: row["value"])
    values, observables = [row["value"] for row in rows], list(rows[0]["observables"])
    figure, axes = panels(1, 2 + bool(observables), (3.9, 3.3))

    def line(axis: Any, i: int, label: str, pairs: list[Any]) -> None:
        value, error = np.array(pairs, dtype=float).T
        axis.errorbar(values, value, error, label=label, **look(i))

    for axis, key in zip(axes, ("mean", "covariance"), strict=False):
        for i, name in enumerate(variables[:MAX_LINES]):
            own = (i, i)[: 1 + (key == "covariance")]
            pairs = [
                (np.nan,) * 2 if row[key] is None
                else (np.array(row[key])[own], 2 * np.array(row[f"{key}_se"], dtype=float)[own])
                for row in rows
            ]  # fmt: skip
            line(axis, i, name, pairs)
    for i, name in enumerate(observables[:MAX_LINES]):
        found = [row["observables"][name] for row in rows]
        line(axes[2], i, name, [(each["value"], each["error"]) for each in found])
    drawn = np.concatenate([each.get_ydata() for each in axes[1].lines]).astype(float)
    if (drawn := drawn[drawn > 0]).size and drawn.max() > 30 * drawn.min():
        axes[1].set_yscale("log")
    for axis, label in zip(axes, ("Mean", "Variance", "Long-run mean"), strict=False):
        others = [row for row in rows if not row["stationary"]]
        for k, verdict in enumerate(dict.fromkeys(row["verdict"] for row in others)):
            at = [row["value"] for row in others if row["verdict"] == verdict]
            keys = {"color": "0.35", "marker": "x+1"[k % 3], "linestyle": "", "markersize": 6}
            text = f"Verdict: {verdict.replace('_', ' ')}"
            axis.plot(
                at, [0.97] * len(at), transform=axis.get_xaxis_transform(), label=text, **keys
            )
            axis.update_datalim([(x, 1) for x in at], updatey=False)
        axis.autoscale_view()
        axis.set(xlabel=rows[0]["parameter"], ylabel=label)
        axis.legend()
    return figure


@styled
def sweep(summary: dict[str, Any]) -> Figure:
    """The long-run means and variances at each value of the parameter, with 95% intervals. Marks at
    the top show where the paths do not settle.
    """
    return draw_sweep(summary["sweep"], summary["settings"]["model"]["variables"])
