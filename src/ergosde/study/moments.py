"""The keys of ``Moments`` on the mean and the covariance."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ergosde.answers.base import Cause, Refusal
from ergosde.estimate import Z95
from ergosde.estimates.means.columns import Quantity
from ergosde.estimates.means.tuning import Mean
from ergosde.model.domain import mean_direction
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of

ROUNDING = 1e-9
"""No moment is claimed to a smaller share of the law's spread than this."""


def _keys(values: Mapping[str, Any], finite: int, evidence: str) -> dict[str, Any]:
    """With the moments of order above finite withheld. The step's bias has been removed."""
    result = dict(values)
    for name in "mean", "covariance":
        result |= dict.fromkeys(
            [f"{name}_bias", f"{name}_bias_se"], np.zeros(np.shape(values[name]))
        )
    reason = f"The law has an infinite {'variance' if finite else 'mean'}, {evidence}."
    for name in ["mean", "covariance"][finite:]:
        for key in (name + end for end in ("", "_se", "_bias", "_bias_se")):
            result[key] = Refusal(Cause.INFINITE, reason)
    return result


def wanted_moments(model: Model, variables: Sequence[int], paired: bool) -> dict[str, Quantity]:
    """What ``from_means`` needs for these of the shown variables, under its names."""
    pairs = [[i, j] for i, j in combinations_with_replacement(variables, 2) if i == j or paired]
    factors, shown = [[i] for i in variables] + pairs, shown_of(model)
    wanted: dict[str, Quantity] = {" ".join(map(str, each)): each for each in factors}
    for i in (i for i in variables if shown.periods[i]):
        angle = f"{float(2 * np.pi / shown.periods[i])!r}*{shown.variables[i]}"
        wanted |= {f"{name} {i}": f"{name}({angle})" for name in ("cos", "sin")}
    return wanted


def from_law(record: Mapping[Any, Any]) -> dict[str, Any]:
    mean, covariance = np.asarray(record["law_mean"]), np.asarray(record["law_covariance"])
    spread = np.sqrt(np.nan_to_num(covariance.diagonal(), posinf=0))
    values = {
        "mean": mean,
        "mean_se": np.asarray(record["law_mean_error"]) + ROUNDING * spread,
        "covariance": covariance,
        "covariance_se": np.asarray(record["law_covariance_error"])
        + ROUNDING * np.outer(spread, spread),
        "moments_from": {"method": "law", "h": 0.0, "paths": 0, "failed": 0},
    }
    finite = int(np.isfinite(mean).all()) + int(np.isfinite(covariance).all())
    return _keys(values, finite, "by the Fokker–Planck solution")


def _turn_to_direction(
    values: dict[str, Any], i: int, cosine: Mean, sine: Mean, ends: Sequence[float], centre: float
) -> float:
    """Replace an angle's mean, which is that of its arc from a rough centre, by its direction.

    Returns the mean arc from that direction.
    """
    low, period = ends[0], np.ptp(ends)
    radius, turn = period / (2 * np.pi), complex(cosine.value, sine.value)
    shift, error = 0.0, period / 2  # A law that may be uniform has no direction.
    if (direction := mean_direction(cosine, sine)).error < np.pi:
        shift = radius * np.angle(np.exp(1j * (direction.value - centre / radius)))
        error = radius * direction.error / Z95
    arc = float(values["mean"][i] - centre - shift)
    values["mean"][i], values["mean_se"][i] = low + (centre + shift - low) % period, error
    # Arcs flip at the far side of the circle, which has moved too. A narrow law has no mass there.
    sizes = np.sqrt(abs(values["covariance"].diagonal()))
    sizes[i] = abs(shift)
    flipped = (1 - min(abs(turn), 1)) * abs(shift) * sizes / Z95
    values["covariance_se"][i] += flipped
    values["covariance_se"][i, i] += 2 * abs(arc) * error if shift else 0
    values["covariance_se"][:, i] = values["covariance_se"][i]
    return arc


def from_means(
    ends: dict[str, Any],
    design: dict[str, Any] | None,
    found: Mapping[str, Mean],
    refused: Mapping[str, str],
    circles: Mapping[str, Sequence[float]],
) -> dict[str, Any]:
    """From the means of products of standardised variables, which are named by their numbers.

    Args:
        ends: The same keys from an ensemble, for whatever was not averaged.
        circles: The ends of each angle, by its number. Its "cos i" and "sin i" are among the means.
    """
    values = {k: np.array(v, dtype=float) for k, v in ends.items() if k != "moments_from"}
    means = {tuple(map(int, k.split())): v for k, v in found.items() if k[0].isdigit()}
    source, orders = ends["moments_from"], [len(k.split()) for k in refused if k[0].isdigit()]
    for factors, mean in means.items():
        assert design
        size, (i, j) = np.take(design["spread"], factors).prod(), (factors[0], factors[-1])
        if len(factors) == 1:
            values["mean"][i] = design["centre"][i] + size * mean.value
            values["mean_se"][i] = size * mean.error / Z95
        elif (a := means.get((i,))) and (b := means.get((j,))):
            error = mean.error + abs(a.value) * b.error + abs(b.value) * a.error
            values["covariance"][[i, j], [j, i]] = size * (mean.value - a.value * b.value)
            values["covariance_se"][[i, j], [j, i]] = size * error / Z95
    arcs = np.zeros(len(values["mean"]))
    for i, circle in ((int(number), circle) for number, circle in circles.items()):
        if design and (i,) in means and f"sin {i}" in found:
            turn = found[f"cos {i}"], found[f"sin {i}"]
            arcs[i] = _turn_to_direction(values, i, *turn, circle, design["centre"][i])
    values["covariance"] += np.outer(arcs, arcs)
    spread = np.sqrt(abs(values["covariance"].diagonal()))  # Exact controls leave only rounding.
    values["mean_se"] += ROUNDING * spread
    values["covariance_se"] += ROUNDING * np.outer(spread, spread)
    if design and means and (batches := design.get("batches")):
        source = {
            "method": "time averages",
            "h": design["h"] / 2 ** max(batch["level"] for batch in batches),
            "paths": sum(batch["paths"] for batch in batches),
            "failed": sum(batch["found"]["lost"] for batch in batches if batch["found"]),
        }
    result = _keys(
        values | {"moments_from": source},
        min(orders, default=3) - 1,
        "or one that cannot be told from that",
    )
    for name in "mean", "covariance":
        if not isinstance(result[name], Refusal) and not np.isfinite(values[f"{name}_se"]).all():
            reason = next(mean.warning for mean in means.values() if not np.isfinite(mean.error))
            reason = f"The {name} does not converge with finer steps or longer runs. {reason}"
            refusal = Refusal(Cause.UNRESOLVED, reason)
            result |= {key: refusal for key in result if key.startswith(name)}
    return result
