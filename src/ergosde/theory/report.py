"""The result of an assumption check, as data and as text."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

from ergosde.theory.constants import Constants
from ergosde.theory.margins import Evidence


@dataclass(frozen=True)
class Condition:
    """The verdict on one condition."""

    holds: bool
    evidence: Evidence
    """"proved" by algebra or at a checked witness, or only "searched" numerically."""
    detail: str
    witness: tuple[float, ...] | None = None
    """A point where the condition fails; if it fails only in a limit, a point on the way."""


@dataclass(frozen=True)
class AssumptionReport:
    """Whether a model meets Assumptions 2.1 to 2.4 of Liu, Mao and Wu."""

    name: str
    variables: tuple[str, ...]
    q: float
    """The least growth exponent; inf if there is none."""
    l1_max: float
    """The supremum of feasible l₁, not always attained: inf if unbounded, 0 if there is none."""
    l2_max: float
    l2_error: float
    """A searched `l2_max` is a limit at infinity: its change between the last two radii."""
    l1_proved: float | None
    """Every smaller l₁ is proved feasible. A searched `l1_max` can only err upwards from it."""
    l2_proved: float | None
    conditions: dict[str, Condition]
    """Under the keys domain, continuity, growth, monotonicity and coercivity."""
    contractive: bool
    """Whether all but growth hold with some l₁, l₂ > 1: enough for a unique invariant law."""
    contractive_evidence: Evidence
    constants: Constants | None
    reach: float | None
    """A search covered |uᵢ| ≤ reach; None if nothing was searched."""

    @property
    def holds(self) -> bool:
        """Whether every assumption holds, so that all the theorems apply."""
        return all(condition.holds for condition in self.conditions.values())

    @property
    def evidence(self) -> Evidence:
        """What `holds` rests on."""
        return joint_evidence(list(self.conditions.values()))

    @property
    def summary(self) -> str:
        """The verdict in plain words."""
        if self.holds:
            return f"The theorems cover this model: every assumption holds ({self.evidence})."
        faults = [(name, c.evidence) for name, c in self.conditions.items() if not c.holds]
        kinds = dict.fromkeys(evidence for _, evidence in faults)
        failed = ", and on ".join(
            f"{' and '.join(name for name, own in faults if own == kind)} ({kind})"
            for kind in kinds
        )
        if self.contractive:
            return (
                f"The theorems on convergence rates do not cover this model: it fails on {failed}. "
                f"It is contractive ({self.contractive_evidence}), so the "
                "proofs of Lemmas 4.1 and 4.2 and Theorem 4.1 still give the scheme a unique "
                "invariant law for small h."
            )
        return (
            f"The theorems do not cover this model: it fails on {failed}. "
            "The assumptions are only sufficient, so it may still have an invariant law."
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the report as data for strict JSON, in which an infinite value is the string "inf".

        >>> es.check_assumptions(es.Model("x", "-x", 1)).to_dict()["l1_max"]
        'inf'
        """
        verdict = {"holds": self.holds, "evidence": self.evidence, "summary": self.summary}
        return _plain(verdict | vars(self))

    def __str__(self) -> str:
        lines = [textwrap.fill(self.summary, 96), ""]
        for name, condition in self.conditions.items():
            verdict = f"{'holds' if condition.holds else 'FAILS'} ({condition.evidence})"
            lines.append(f"  {name:<13} {verdict:<17} {condition.detail}")
            if condition.witness is not None:
                pairs = zip(self.variables, condition.witness, strict=True)
                where = ", ".join(f"{variable} = {value:.6g}" for variable, value in pairs)
                lines.append(textwrap.indent(textwrap.fill(f"witness: {where}", 62), " " * 34))
        if k := self.constants:
            limit = f", h** = {k.h_star_star:.4g}" if self.holds and k.h_star_star else ""
            lines += [
                "",
                f"Feasible constants, for A = λ₁I ({k.evidence}):",
                f"  l₁ = {k.l1:.4g}, l₂ = {k.l2:.4g}, λ₁ = {k.lambda1:.4g}, "
                f"c = {k.c:.4g}, c₁ = {k.c1:.4g}, c₂ = {k.c2:.4g}",
                f"  ξ₁ = {k.xi1:.4g}; step limits h < 1, h* = {k.h_star:.4g}{limit}",
            ]
            if self.holds and k.h_star_star is None:
                lines.append("  Theorems 4.2 and 4.3 admit no step, though: h** > 0 needs l₁ > 2.")
        elif self.contractive:
            lines += ["", "Feasible constants exist, but the search could not resolve them."]
        if self.reach is not None and any("(searched)" in line for line in lines):
            lines += [
                "",
                f"A search is not a proof. It covered coordinates up to {self.reach:.2g}.",
            ]
        return "\n".join(lines)


def joint_evidence(conditions: list[Condition]) -> Evidence:
    """What the verdict on all of `conditions` together rests on."""
    failed = [c.evidence == "proved" for c in conditions if not c.holds]
    proved = any(failed) if failed else all(c.evidence == "proved" for c in conditions)
    return "proved" if proved else "searched"


def _plain(value: Any) -> Any:
    if isinstance(value, Constants):
        return _plain(value.to_dict())
    if isinstance(value, Condition):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value
