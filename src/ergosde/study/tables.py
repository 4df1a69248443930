"""A study's tables for a paper: its errors with their orders, and its moments."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ergosde.answers.first import FirstAnswer
from ergosde.answers.summary import Summary
from ergosde.errors import listed
from ergosde.estimate import Z95
from ergosde.estimates.fits import FITTED, MIN_POINTS, local_slopes
from ergosde.report.tables import moments_table
from ergosde.report.typeset import BRACKETS, ResultTable, concise
from ergosde.study.accuracy.coupling import MAX_LOST

RESOLVED, UNRESOLVED, LOST, ABSENT = "resolved", "not resolved", "lost paths", "not available"
_MARKS = {
    "†": f"† Not resolved, so it gives no order: it is under {FITTED} times its standard error, "
    "or near its sampling floor or the reference's own error, or its paths have parted from the "
    "reference's or are lost in time.",
    "lost": f"“Lost” replaces the errors of a scheme that loses over {MAX_LOST:.0%} of its paths.",
    "–": "A dash marks what is not available.",
}
_ENDS = "", "_error", "_usable", "_order"
_Parts = tuple[xr.DataArray, ...]
"""The values, their half-widths, whether they are resolved, and the fitted order."""


@dataclass(frozen=True)
class _Measure:
    """One error of every scheme at every h."""

    kind: str
    quantity: str
    title: str
    parts: _Parts
    is_shown: bool = True
    """Otherwise it is only in the CSV."""


def _sampled(rates: xr.Dataset, name: str) -> _Parts:
    value, error = rates[name], rates[f"{name}_se"]
    usable = rates.get(f"{name}_usable", abs(value) > FITTED * error)
    return value, Z95 * error, usable, rates["weak_order" if name == "bias" else f"{name}_order"]


def _measures(rates: xr.Dataset, summary: Summary, chosen: bool) -> Iterator[tuple[_Measure, str]]:
    """Each with the sentence that defines it. Quantities that a user has chosen are all shown."""
    is_computed = False
    if summary.has_density and np.any(rates.get("scheme_distance", np.nan) >= 0):
        for i, r in enumerate(rates["r"].values):
            parts = tuple(rates[f"scheme_distance{end}"].isel(r=i) for end in _ENDS)
            is_shown = i == 0 and bool(parts[0].notnull().any())
            is_computed |= is_shown and bool(parts[0].notnull().any("h").all())
            name = "W₁" if r == 1 else f"W({r:g})"
            text = f"{name} to π is from the scheme's invariant law to the SDE's, without sampling."
            yield _Measure("law", f"r = {r:g}", f"{name} to π", parts, is_shown), text
    if summary.has_density:
        on_line = rates.attrs.get("on_line", len(summary.variables) == 1)
        name = "Sampled W₁" if on_line else "Projected W₁"
        text = f"{name} is between the last states and the reference's"
        text += "." if on_line else ", and is a lower bound on W₁."
        yield _Measure("sampled law", "", name, _sampled(rates, "lower"), not is_computed), text
    if summary.weak and (names := rates["quantity"].values.tolist()):
        clarity = (abs(rates["bias"]) / rates["bias_se"]).fillna(0).median("h").sum("scheme")
        shown = [name for name in names if name in summary.observables or chosen]
        for name in names:
            is_shown = name in (shown or [names[int(np.argmax(clarity.values))]])
            text = "A weak error is the bias of a long-run mean or variance, with its sign."
            parts = _sampled(rates.sel(quantity=name), "bias")
            yield _Measure("weak", name, f"Weak: {name}", parts, is_shown), text
    text = "The strong error is the root-mean-square distance from the reference over the second "
    yield _Measure("strong", "", "Strong", _sampled(rates, "late")), text + "half of the run."
    if np.any(rates.get("uniform", np.nan) >= 0):
        text = "The error uniform in time is the largest such distance from the start on."
        yield _Measure("uniform", "", "Uniform in time", _sampled(rates, "uniform")), text


def _records(rates: xr.Dataset, scheme: str, measure: _Measure) -> Iterator[dict[str, Any]]:
    """From the largest h down. An order is from the step before."""
    parts = *measure.parts, rates["lost"]
    value, width, usable, fit, lost = (each.sel(scheme=scheme).values for each in parts)
    is_lost = (lost > MAX_LOST) & (measure.kind != "law")
    status = np.select(
        [is_lost, ~np.isfinite(value), usable == 1], [LOST, ABSENT, RESOLVED], UNRESOLVED
    )
    h, kept = rates["h"].values, np.where(status == RESOLVED, value, np.nan)
    orders, widths = (np.roll(each, 1) for each in local_slopes(h, abs(kept), width))
    orders[np.sign(kept) != np.sign(np.roll(kept, 1))] = np.nan
    if measure.kind != "weak" and np.isfinite(kept).sum() >= MIN_POINTS and np.isnan(fit[0]):
        orders[:] = np.nan  # The study withholds an order that the reference would hide.
    for k in range(len(h)):
        numbers = {"value": value[k], "half_width": width[k]}
        rest = {"order": orders[k], "order_half_width": widths[k] + 0 * orders[k]}
        rest |= dict(zip(("fitted_order", "fitted_low", "fitted_high"), fit, strict=True))
        yield {
            "scheme": scheme,
            "label": rates["label"].sel(scheme=scheme).item(),
            "h": float(h[k]),
            "measure": measure.kind,
            "quantity": measure.quantity,
            **_numbers(numbers),
            "status": str(status[k]),
            **_numbers(rest | {"lost_share": lost[k]}),
        }


def _numbers(values: dict[str, Any]) -> dict[str, float | None]:
    return {k: None if v is None or math.isnan(v) else float(v) for k, v in values.items()}


def _number(record: dict[str, Any], **form: Any) -> str:
    width = math.inf if record["half_width"] is None else record["half_width"]
    return concise(record["value"], width, **form) + "†" * (record["status"] != RESOLVED)


def _column(records: list[dict[str, Any]]) -> Iterator[list[str]]:
    """The error and its order at each h, and then the fitted order."""
    for k, each in enumerate(records):
        error = {LOST: f"{each['lost_share']:.1%} lost", ABSENT: "–"}.get(each["status"])
        order = "–" * (k > 0)
        if each["order"] is not None:
            order = concise(each["order"], each["order_half_width"], places=2)
        yield [error or _number(each), order]
    fit, high = records[0]["fitted_order"], records[0]["fitted_high"]
    yield ["", "–" if fit is None else concise(fit, high - fit, places=2)]


def _steps(grid: list[float]) -> list[str]:
    """All as decimals or, if each is 1/n and that is no longer in all, as fractions."""
    decimals = [f"{h:.6g}" for h in grid]
    units = [f"1/{n}" if math.isclose((n := round(1 / h)) * h, 1) else "" for h in grid]
    units = ["1" if text == "1/1" else text for text in units]
    return units if all(units) and len("".join(units)) <= len("".join(decimals)) else decimals


def _cautions(rates: xr.Dataset, summary: Summary) -> Iterator[str]:
    labels = dict(zip(rates["scheme"].values, rates["label"].values.tolist(), strict=True))
    caveats: dict[str, list[str]] = {}
    for name, label in labels.items():
        if not rates.sel(scheme=name).get("consistent", True):
            yield f"{label} is not consistent with the SDE."
        own = summary if name == summary.settings.schemes[0] else summary.schemes.get(name)
        if own and own.strong_order_caveat:
            caveats.setdefault(own.strong_order_caveat, []).append(label)
    yield from (f"On the strong order of {listed(whose)}: {k}" for k, whose in caveats.items())


def errors(rates: xr.Dataset, summary: Summary, chosen: bool = False) -> ResultTable:
    """Each scheme's errors at each h, with their observed orders."""
    reference, own = rates["reference_h"].values, rates.drop_sel(scheme="reference")
    measures, sections, records = list(_measures(own, summary, chosen)), [], []
    for scheme, label in zip(own["scheme"].values.tolist(), own["label"].values, strict=True):
        rows = [[text] for text in (*_steps(own["h"].values.tolist()), "Fit")]
        for measure, _ in measures:
            records += (found := list(_records(own, scheme, measure)))
            for row, cells in zip(rows, _column(found) if measure.is_shown else [], strict=False):
                row += cells
        sections.append((str(label), rows))
    shown = [(measure, text) for measure, text in measures if measure.is_shown]
    body = " ".join(cell for _, rows in sections for row in rows for cell in row)
    notes = [
        *[summary.verdict_text] * (summary.verdict != "stationary"),
        *dict.fromkeys(text for _, text in shown),
        f"The reference is {summary.method} at h/{own['h'].values[0] / reference[0]:g} on the same "
        "Brownian paths. An order is the slope from the row above, and the fit is to the finest "
        "resolved steps.",
        *_cautions(own, summary),
        BRACKETS,
        *(text for mark, text in _MARKS.items() if mark in body),
    ]
    headings = [(measure.title, ["Error", "Order"]) for measure, _ in shown]
    return ResultTable("h", headings, sections, notes, records)


def _moment(answer: FirstAnswer, key: str, i: int) -> tuple[Any, Any, str]:
    """A variable's "mean" or "covariance", its half-width and its status."""
    name, own = answer.variables[i], key.replace("covariance", "variance")
    if not (answer.settles(name) or answer.exact_mean):
        return None, None, ABSENT
    if marginal := answer.marginals.get(name):
        value, error, factor = getattr(marginal, own), getattr(marginal, f"{own}_se"), Z95
    elif answer.exact_mean:
        value, error = (answer.entry(f"exact_{key}{end}", i) for end in ("", "_error"))
        factor = 1
    else:
        value, error, factor = answer.entry(key, i), answer.entry(f"{key}_se", i), Z95
    if value is None:
        return None, None, "infinite" if answer.is_infinite(key) else UNRESOLVED
    return (value, None, UNRESOLVED) if error is None else (value, factor * error, RESOLVED)


def moments(answer: FirstAnswer, chosen: list[str] | None = None) -> ResultTable:
    """The long-run mean and variance of each variable, and the mean of each observable."""
    found: dict[str, dict[str, tuple[Any, Any, str]]] = {}
    for i, name in enumerate(answer.variables):
        kinds = {f"mean of {name}": "mean", f"variance of {name}": "covariance"}
        found[name] = {quantity: _moment(answer, key, i) for quantity, key in kinds.items()}
    cautions = []
    for name, each in answer.observables.items():
        is_sound = None not in (each.value, each.error) and not (each.warning or each.reason)
        found[name] = {name: (each.value, each.error, RESOLVED if is_sound else UNRESOLVED)}
        if (caution := each.warning or each.reason) and name in (chosen or [name]):
            cautions.append(f"{name}: {caution}")
    rows, records = [], []
    for name in chosen or found:
        own = [
            {"quantity": quantity, "value": value, "half_width": width, "status": status}
            for quantity, (value, width, status) in found[name].items()
        ]
        cells = [
            _number(r, digits=6, plain=True) if r["value"] is not None else r["status"] for r in own
        ]
        rows.append([name, *cells, ""][:3])
        records += own
    source = moments_table(answer)
    notes = [answer.verdict_text] * (answer.verdict != "stationary")
    notes += [source.note] if source else []
    notes += [BRACKETS, *["† Not resolved."] * any("†" in cell for row in rows for cell in row)]
    headings = [("", ["Mean", "Variance"])]
    return ResultTable("", headings, [("", rows)], notes + cautions + answer.law_notes, records)


def tabulate(name: str, rates: xr.Dataset, summary: Summary) -> ResultTable:
    """Make the table "errors" or "moments"."""
    return errors(rates, summary) if name == "errors" else moments(summary)
