"""Computed laws as a study stores them: with their moments, or with a reason for having none."""

import json
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from ergosde.answers.base import Cause, Refusal
from ergosde.answers.first import RelaxationRate
from ergosde.errors import ErgosdeError, EscapeError, LeakWarning, NoInvariantLawError
from ergosde.laws.base import Law
from ergosde.laws.line.law import LineLaw
from ergosde.laws.relaxation import rate_towards
from ergosde.laws.stationary import (
    is_solvable,
    law_from_dataset,
    scheme_law_on_line,
    stationary_law,
)
from ergosde.model.sde import Model
from ergosde.model.survey import conserved_from, inside_walls, narrowed, on_support
from ergosde.schemes.choice import Method


@dataclass(frozen=True)
class LawRecord:
    """What a file in laws/ says. If paths escape, its law is the survivors'."""

    data: xr.Dataset

    @classmethod
    def from_stored(cls, data: xr.Dataset) -> Self:
        return cls(data)

    @property
    def refusal(self) -> Refusal | None:
        said = self.data.attrs
        if "refusal" not in said:
            return None
        kind = Cause.UNSUPPORTED if said.get("unsolvable") else Cause.UNRESOLVED
        return Refusal(Cause.NO_LAW if said.get("no_law") else kind, said["refusal"])

    @property
    def rules_out_a_law(self) -> bool:
        """Whether the solver has shown that there is no single law with a density."""
        return self.refusal is not None and self.refusal.kind is Cause.NO_LAW

    @cached_property
    def law(self) -> Law | None:
        return law_from_dataset(self.data) if self.refusal is None else None

    @property
    def leak(self) -> float:
        """The share of paths that escape in unit time."""
        return float(self.data.get("law_leak", 0))

    @property
    def escapes(self) -> bool:
        """Whether the solver saw mass escape, even if it found no law of the survivors."""
        return bool(self.data.attrs.get("escapes"))

    @property
    def region(self) -> str:
        """Where the law's support is less than the model's domain; or ""."""
        return str(self.data.attrs.get("region", ""))

    @property
    def tail_index(self) -> float:
        return float(self.data.get("law_tail_index", np.nan))

    @property
    def relaxation_rate(self) -> RelaxationRate | Refusal | None:
        data = self.data
        if reason := data.attrs.get("relaxation_refusal"):
            return Refusal(Cause.UNSUPPORTED, reason)
        if "relaxation_rate" not in data:
            return None
        value, error = float(data["relaxation_rate"]), float(data["relaxation_rate_error"])
        return RelaxationRate(value=value, error=error, continuous="continuous" in data.attrs)


def exact_law(model: Model, starts: list[list[float]] | None, brief: bool = False) -> xr.Dataset:
    """Solve the stationary Fokker–Planck equation for π. A refusal is stored, not raised.

    Args:
        brief: Whether to leave out the relaxation rate.
    """
    described: dict[str, Any] = {}
    if conserved := conserved_from(model, starts):
        error = ErgosdeError(f"{conserved[0].text} is conserved, so the law has no density.")
        return _refused(model, error).assign_attrs(unsolvable=1)
    try:
        if starts and model.dimension == 2 and not inside_walls(model, np.array(starts)).all():
            raise ErgosdeError("A start lies beyond a wall that no path crosses.")
        region = on_support(model, starts) if is_solvable(model) else model
        with warnings.catch_warnings(action="ignore", category=LeakWarning):
            law = _law_or_survivors(region, described)
        record = _record(model, law).assign_attrs(described)
    except ErgosdeError as error:
        return _refused(model, error).assign_attrs(described)
    if sides := narrowed(model, region):
        record.attrs["region"] = sides
    if model.regimes and isinstance(law, LineLaw) and np.isfinite(law.cov()).all():
        with suppress(ErgosdeError):  # The summary then gives each regime's simulated moments.
            record.update(_by_regime(law, model.regimes.count))
    return record if brief else record.merge(_relaxation(region, law), combine_attrs="no_conflicts")


def chain_law(
    model: Model,
    exact: LawRecord,
    starts: list[list[float]] | None,
    scheme: str,
    theta: float,
    h: float,
) -> xr.Dataset:
    """Find π̂_h, the fixed point of the scheme's transition kernel. A refusal is stored."""
    try:
        if exact.refusal is not None:
            raise ErgosdeError(exact.refusal.reason)
        region, h, law = on_support(model, starts), float(h), exact.law
        with warnings.catch_warnings(action="ignore", category=LeakWarning):
            if isinstance(law, LineLaw):
                law = scheme_law_on_line(region, h, Method(scheme, theta), law)
            else:
                theta = Method(scheme, theta).weight
                law = stationary_law(region, h, scheme=scheme, theta=theta, quasi=bool(exact.leak))
        return _record(model, law)
    except ErgosdeError as error:
        return _refused(model, error)


def _record(model: Model, law: Law) -> xr.Dataset:
    record = law.to_dataset()
    moments = {"mean": (law.mean(), law.error.mean), "covariance": (law.cov(), law.error.cov)}
    for name, (value, error) in moments.items():
        dimensions = ("variable", "other")[: value.ndim]
        record[f"law_{name}"], record[f"law_{name}_error"] = (
            (dimensions, value),
            (dimensions, error),
        )
    record["law_leak"], record["lifetime_error"] = law.leak, law.lifetime_error
    record["law_tail_index"] = getattr(law, "tail_index", np.nan)
    return record.assign_attrs(model=json.dumps(model.to_dict()))


def _refused(model: Model, error: ErgosdeError) -> xr.Dataset:
    kind = {"no_law": isinstance(error, NoInvariantLawError), "unsolvable": not is_solvable(model)}
    said = {"refusal": str(error), "model": json.dumps(model.to_dict())}
    return xr.Dataset(attrs=said | {key: int(value) for key, value in kind.items()})


def _by_regime(law: LineLaw, count: int) -> xr.Dataset:
    table = np.full((4, count, 1), np.nan)
    for r, (_, part) in law.by_regime.items():
        table[:, r] = part.mean(), part.error.mean, part.cov()[0], part.error.cov[0]
    names = "mean", "mean_se", "variance", "variance_se"
    rows = zip(names, table, strict=True)
    return xr.Dataset({f"regime_{name}": (("given", "variable"), row) for name, row in rows})


def _law_or_survivors(model: Model, described: dict[str, Any]) -> Law:
    """π or, if paths escape, the survivors' law. That they do is noted, even if it is not found."""
    try:
        return stationary_law(model)
    except EscapeError as escape:
        described["escapes"] = 1
        try:
            return stationary_law(model, quasi=True)
        except ErgosdeError:
            raise escape from None


def _relaxation(model: Model, law: Law) -> xr.Dataset:
    try:
        model.require_plain("the relaxation rate")
        if law.leak:
            raise ErgosdeError("Paths escape, so the slowest rate is 1 / lifetime.")
        rate = rate_towards(model, law)
    except ErgosdeError as error:
        return xr.Dataset(attrs={"relaxation_refusal": str(error)})
    values = {"relaxation_rate": rate.value, "relaxation_rate_error": rate.error}
    return xr.Dataset(values, attrs={"continuous": 1} if rate.continuous else {})
