"""The quantities on which the two inequalities of Assumption 2.3 turn.

Assumptions 2.1, 2.3 and 2.4 hold for some split μ = −Ax + f exactly when, for some κ > 0 and c₁,

    monotonicity:  Dμ + Dμᵀ + l₁ Σₖ Dgₖᵀ Dgₖ ≤ −κI
    coercivity:    2⟨u, μ⟩ + l₂‖g‖² ≤ c₁ − κ|u|²

at every u, where gₖ are the columns of g. So nothing here needs A.
"""

from typing import Literal, NamedTuple, Protocol

from ergosde.arrays import Array

Evidence = Literal["proved", "searched"]


class Extremum(NamedTuple):
    value: float
    point: Array | None = None
    error: float = 0.0
    """For a limit at infinity, how much it changed between the last two radii."""


class Margins(Protocol):
    """Computed exactly for a polynomial on the line, and by search otherwise."""

    def contraction(self, l1: float) -> Extremum:
        """The largest κ in the monotonicity inequality; if none is positive, a witness."""

    def dissipation(self, l2: float) -> Extremum:
        """The supremum of κ in the coercivity inequality; if none is positive, a witness."""

    def offset(self, l2: float, kappa: float) -> float:
        """The least c₁ in the coercivity inequality."""

    def l1_max(self) -> float:
        """The supremum of l₁ with κ > 0, or 0 if there is none."""

    def l2_max(self) -> Extremum:
        """The supremum of l₂ with κ > 0, or 0 if there is none."""
