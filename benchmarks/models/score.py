"""Run a default study on each model, and judge it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.models import events, higher, large, literature
from benchmarks.models.truth import Case

HARD = {
    name: Case(**entry | {"truth": entry["truth"].copy})
    for name, entry in yaml.safe_load(Path(__file__).with_name("hard.yaml").read_text()).items()
}
CASES = literature.CASES | HARD | higher.CASES | large.CASES | events.CASES
USEFUL = 0.03
"""An answer counts only if its 95% half-width is within this share of its scale."""


@dataclass(frozen=True)
class Answer:
    name: str
    gap: float
    """From the truth, less the truth's own error."""
    half_width: float
    scale: float
    simulated: bool

    @property
    def covers(self) -> bool:
        return self.gap <= self.half_width

    @property
    def is_right(self) -> bool:
        """Within about four standard errors, which chance exceeds once in 10,000 times."""
        return self.gap <= 2 * self.half_width <= 2 * USEFUL * self.scale


def moments(names: list[str], summary: dict[str, Any]) -> list[np.ndarray]:
    """The means, their standard errors, the variances and theirs."""
    if marginals := summary.get("marginals"):  # Only some variables settle.
        return [
            np.array([marginals.get(name, {}).get(key) for name in names], dtype=float)
            for key in ("mean", "mean_se", "variance", "variance_se")
        ]
    keys = "mean", "mean_se", "covariance", "covariance_se"
    found = [np.array(summary.get(key), dtype=float) for key in keys]
    return found[:2] + [np.diag(np.broadcast_to(each, (len(names),) * 2)) for each in found[2:]]


def answers(case: Case, summary: dict[str, Any]) -> list[Answer]:
    """One for each finite number that the truth gives. A missing answer is NaN, and so wrong."""

    def array(key: str) -> np.ndarray:
        return np.array(summary.get(key), dtype=float)

    found, truths = [], case.truth()
    if {"mean", "variance"} & set(truths):
        names = case.model("any").variables
        mean, mean_se, variance, variance_se = moments(names, summary)
    for name, truth in truths.get("event_rates", {}).items():
        entry = (summary.get("event_rates") or {}).get(name) or {}
        value, error = np.array([entry.get("value"), entry.get("error")], dtype=float)
        gap = abs(value - truth) - case.slack * truth
        found.append(Answer(f"rate of {name}", gap, error, truth, entry.get("method") != "law"))
    for key, truth in truths.items():
        if key == "event_rates":
            continue
        simulated = summary.get("moments_from", {}).get("method") != "law"
        if key == "mean":
            value, error, scale = mean, 1.96 * mean_se, variance**0.5
        elif key == "variance":
            value, error, scale = variance, 1.96 * variance_se, variance
        elif key == "lifetime":
            value, error, scale = array(key), array("lifetime_error"), array(key)
        else:
            entry = summary["observables"][key]
            value, error = np.array([entry["value"], entry["error"]], dtype=float)
            scale = abs(truth) if case.relative else np.inf
            simulated = entry.get("method") != "law"
        truth = np.where(np.isinf(truth), np.nan, truth)
        gap = abs(value - truth) - case.slack * np.abs(truth)
        labels = [f"{key} of {name}" for name in names] if np.ndim(truth) else [key]
        rows = zip(
            labels, *np.broadcast_arrays(*np.atleast_1d(truth, gap, error, scale)), strict=True
        )
        found += [Answer(label, *row, simulated) for label, t, *row in rows if not np.isnan(t)]
    return found


def not_withheld(case: Case, summary: dict[str, Any]) -> list[str]:
    """A fault for each infinite variance to which the study gives a number."""
    infinite = np.isinf(case.truth().get("variance", []))
    if not infinite.any():
        return []
    names = case.model("any").variables
    given = np.isfinite(moments(names, summary)[2])
    return [
        f"the variance of {names[i]} is infinite, and is not withheld"
        for i in np.flatnonzero(infinite & given)
    ]


def faults(case: Case, summary: dict[str, Any]) -> list[str]:
    if summary["verdict"] != case.verdict:
        return [f"the verdict is {summary['verdict']}"]
    return not_withheld(case, summary) + [
        f"the {each.name} is off by {max(each.gap, 0):.2g}, against ± {each.half_width:.2g}"
        for each in answers(case, summary)
        if not each.is_right
    ]
