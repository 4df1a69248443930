"""What a scheme is, and what it may use to write its step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ergosde.model.sde import Model
    from ergosde.simulation.kernel.lanes import Lanes
    from ergosde.simulation.kernel.point import Point


@dataclass(frozen=True)
class Step:
    """One step's data. Arithmetic on it becomes the compiled kernel."""

    start: Point
    dw: list[Lanes]
    h: Lanes
    theta: Lanes
    radius: Lanes

    def plus_noise(self) -> list[Lanes]:
        """x + g(x) ΔW."""
        result = list(self.start.x)
        for (i, j), entry in self.start.model.g.todok().items():
            result[i] = self.start(entry).times_plus(self.dw[j], result[i])
        return result

    def euler(self, weight: Lanes) -> list[Lanes]:
        """x + weight μ(x) + g(x) ΔW."""
        terms = zip(self.start.drift(), self.plus_noise(), strict=True)
        return [mu.times_plus(weight, rest) for mu, rest in terms]


def norm(vector: list[Lanes]) -> Lanes:
    """The Euclidean norm, without overflow in its squares."""
    largest = abs(vector[0])
    if len(vector) == 1:
        return largest
    for entry in vector[1:]:
        largest = (abs(entry) > largest).choose(abs(entry), largest)
    scale = 1.0 / (largest + 1e-300)
    squares = [(entry * scale) * (entry * scale) for entry in vector]
    return sum(squares[1:], squares[0]).sqrt() / scale


@dataclass(frozen=True)
class Scheme:
    """A one-step method y − θ h μ(y) = b(x, ΔW)."""

    label: str
    explicit_part: Callable[[Step], list[Lanes]]
    """b. Each component must be NaN where x is."""
    theta: float | None
    """0 for an explicit scheme, and None where the caller chooses."""
    strong_order: float
    weak_order: float
    check: Callable[[Model], None] | None = None
    """Refuses a model that the scheme does not suit."""
    radius: Callable[[Model, float], float] | None = None
    """Computes ``Step.radius`` from the model and h."""
    usual_theta: float = 0.5
    """The weight that is used if the caller may choose one, and does not."""
    is_theta_method: bool = False
    """Whether b = x + (1 − θ) h μ(x) + g(x) ΔW, for which the invariant law can be computed."""
    confines: bool = False
    """Whether its formulas are evaluated at the nearest point where their roots are real."""
    conserves: bool = False
    """Whether each new state is projected onto the level set of the model's invariants."""

    @property
    def implicit(self) -> bool:
        return self.theta != 0
