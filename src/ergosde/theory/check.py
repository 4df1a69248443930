"""The assumption check: measure the margins, then prove whatever can be proved."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.features import COEFFICIENTS
from ergosde.model.sde import Model
from ergosde.theory.constants import choose_constants
from ergosde.theory.landscape import Landscape
from ergosde.theory.margins import Evidence, Extremum, Margins
from ergosde.theory.polynomial import LineMargins, Polynomials
from ergosde.theory.regularity import (
    Faults,
    continuous_by_construction,
    find_faults,
    growth_exponent,
)
from ergosde.theory.report import AssumptionReport, Condition, joint_evidence
from ergosde.theory.search import SearchedMargins


def check_assumptions(model: Model, *, h: float = 1.0) -> AssumptionReport:
    """Check Assumptions 2.1 to 2.4 of Liu, Mao and Wu, and find constants that meet them.

    Each verdict says whether it is proved or only searched numerically. A polynomial model on
    the line is always decided exactly. The result is the same on every call.

    Args:
        model: A ``Model`` with no boundary, delay, regimes or forcing.
        h: A step in (0, 1]. The constants aim at step limits h* and h** of at least this, and a
            smaller one buys a sharper moment bound. The verdicts do not depend on it.

    Returns:
        An ``AssumptionReport``, with ``holds``, ``conditions`` and ``constants``, to print or read.

    Raises:
        ErgosdeError: If ``h`` is out of range, or the model is of another kind.

    Example:
        >>> report = es.check_assumptions(es.Model("x", "1 - x - 2*x^3", "x^2"))
        >>> report.holds, report.contractive, report.q, report.l2_max
        (False, True, 3.0, 4.0)
    """
    if not isinstance(model, Model):
        raise ErgosdeError(
            f"check_assumptions needs a Model, not a {type(model).__name__}. "
            "Read a model file with load_model first."
        )
    model.require(COEFFICIENTS, "the paper's theory")
    if not (isinstance(h, Real) and 0 < h <= 1):
        raise ErgosdeError(f"h must be a step in (0, 1], as the theorems need h < 1; got {h!r}.")
    # The search visits overflow and singular points on purpose, and handles NaN itself.
    with np.errstate(all="ignore"):
        return _Check(model).report(float(h))


class _Check:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.land = land = Landscape(model)
        self.whole = bool(np.isinf([land.low, land.high]).all())
        self.forms = forms = Polynomials.of(tuple(model.symbols), land.mu, land.g)
        self.faults = Faults() if forms else find_faults(land)
        self.search = SearchedMargins(land)
        self.exact = forms is not None and self.whole and model.dimension == 1
        self.margins: Margins = LineMargins(forms) if forms and self.exact else self.search

    def report(self, h: float) -> AssumptionReport:
        q, growth = self.growth()
        needed = 4 * q - 3 if math.isfinite(q) else 1.0
        l1_max = 0.0 if self.faults.expanding is not None else self.margins.l1_max()
        if self.faults.steep is not None and l1_max < 1e-9:
            l1_max = 0.0  # the search only stopped short of the point of infinite slope
        l2_limit = self.margins.l2_max()
        l2_max = min(l2_limit.value, self.faults.l2_cap)
        if self.whole and self.continuity().holds:
            # Monotonicity between u and 0 gives coercivity for every l₂ < l₁.
            l2_max = max(l2_max, l1_max)
        l1_max, l1_proved = self.bracket(l1_max, 2, Polynomials.proves_monotone)
        l2_max, l2_proved = self.bracket(l2_max, needed, Polynomials.proves_coercive)

        conditions = {
            "domain": self.domain(),
            "continuity": self.continuity(),
            "growth": growth,
            "monotonicity": self.monotonicity(2, l1_max),
            "coercivity": self.coercivity(needed, l2_max),
        }
        # The feasible l₁ form an interval, and l₂ follows l₁, so l₁_max > 1 decides the matter.
        if l1_max > 1:
            contraction = Condition(True, _evidence((l1_proved or 0) > 1), "")
        else:
            refuted = self.monotonicity(1, l1_max)
            proved = self.exact or (not refuted.holds and refuted.evidence == "proved")
            contraction = Condition(False, _evidence(proved), "")
        weaker = [conditions["domain"], conditions["continuity"], contraction]
        contractive = all(condition.holds for condition in weaker)

        constants = None
        if contractive:
            l1 = 2.0 if conditions["monotonicity"].holds else 1.0
            l2 = needed if conditions["coercivity"].holds else 1.0
            constants = choose_constants(self.margins, self.forms, (l1, l1_max), (l2, l2_max), h)
        return AssumptionReport(
            name=self.model.name,
            variables=tuple(self.model.variables),
            q=q,
            l1_max=l1_max,
            l2_max=l2_max,
            l2_error=l2_limit.error,
            l1_proved=l1_proved,
            l2_proved=l2_proved,
            conditions=conditions,
            contractive=contractive,
            contractive_evidence=joint_evidence(weaker),
            constants=constants,
            reach=None if self.exact else self.land.reach,
        )

    def bracket(
        self, sup: float, needed: float, proves: Callable[[Polynomials, float], bool]
    ) -> tuple[float, float | None]:
        """The supremum of l as found, and the largest of a few trial values that is proved."""
        if self.exact:
            return sup, sup or None
        sup = float(f"{sup:.6g}")  # further digits are the search's noise
        if not self.forms:
            return sup, None
        if self.land.additive:
            return (math.inf, math.inf) if proves(self.forms, 0) else (sup, None)
        trials = [0.9999 * sup, 0.99 * sup, 0.5 * sup] if 0 < sup < math.inf else []
        for trial in sorted([*trials, needed, 1.001], reverse=True):
            if proves(self.forms, trial):
                return max(sup, float(trial)), float(trial)
        return sup, None

    def domain(self) -> Condition:
        if self.whole:
            return Condition(True, "proved", "the state space is all of ℝᵈ")
        detail = "the theorems need all of ℝᵈ; the rest is checked on the stated domain"
        return Condition(False, "proved", detail)

    def continuity(self) -> Condition:
        faults = self.faults
        if all(map(continuous_by_construction, self.land.entries)):
            return Condition(True, "proved", "μ and g are continuous")
        if faults.undefined is not None:
            return _failure(False, "μ or g has no real value; state a domain", faults.undefined)
        if faults.jump is not None:
            return _failure(False, "μ or g jumps", faults.jump)
        if faults.pole is not None and len(self.land.inside(faults.pole[None])):
            return _failure(False, "μ or g has a pole", faults.pole)
        return Condition(True, "searched", "μ and g are continuous")

    def growth(self) -> tuple[float, Condition]:
        faults = self.faults
        for point in (faults.jump, faults.pole, faults.steep):
            if point is not None:
                return math.inf, _failure(False, "no q: μ or g has unbounded slope", point)
        q = Extremum(max(1.0, self.forms.degree)) if self.forms else growth_exponent(self.land)
        if q.value == math.inf:
            return q.value, _failure(False, "no q: μ or g outgrows every power", q.point)
        detail = f"q = {q.value:.4g}"
        return float(q.value), Condition(True, _evidence(self.forms is not None), detail)

    def monotonicity(self, l1: float, sup: float) -> Condition:
        detail = f"needs l₁ ≥ {l1:.4g}; {_allowed('l₁', sup)}"
        if self.forms and self.forms.proves_monotone(l1):
            return Condition(True, "proved", detail)
        if self.faults.expanding is not None:
            return _failure(False, detail, self.faults.expanding)
        rate, point, _ = self.margins.contraction(l1)
        if rate > 0 and sup >= l1 and not self.exact:
            return Condition(True, "searched", detail)
        proved = self.exact or (point is not None and self.search.refutes_monotone(l1, point))
        return _failure(proved, detail + (", exclusive" if sup == l1 else ""), point)

    def coercivity(self, l2: float, sup: float) -> Condition:
        detail = f"needs l₂ ≥ {l2:.4g}; {_allowed('l₂', sup)}"
        if self.forms and self.forms.proves_coercive(l2):
            return Condition(True, "proved", detail)
        if l2 > self.faults.l2_cap:
            return _failure(False, detail, self.faults.pole)
        rate, point, _ = self.margins.dissipation(l2)
        if (sup > l2 or (sup == l2 and rate > 0)) and not self.exact:
            return Condition(True, "searched", detail)
        proved = self.exact
        if self.forms and self.whole and point is not None and not proved:
            ray = (point / np.abs(point).max()).round(3) + 0.0
            proved = self.forms.refutes_coercive(l2, ray)
            point = ray * np.abs(point).max() if proved else point
        return _failure(proved, detail + (", exclusive" if sup == l2 else ""), point)


def _evidence(proved: bool) -> Evidence:
    return "proved" if proved else "searched"


def _failure(proved: bool, detail: str, point: Array | None) -> Condition:
    witness = None if point is None else tuple(float(value) + 0.0 for value in point)
    return Condition(False, _evidence(proved), detail, witness)


def _allowed(name: str, sup: float) -> str:
    if sup == 0:
        return f"no {name} > 0 works"
    return f"every {name} works" if sup == math.inf else f"{name} can go up to {sup:.5g}"
