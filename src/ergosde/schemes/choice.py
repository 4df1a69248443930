"""Which scheme suits a model, where the user has not said."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from ergosde.schemes import DEFAULT, SCHEMES, find_scheme

if TYPE_CHECKING:
    from ergosde.model.sde import Model


class Method(NamedTuple):
    scheme: str
    """A ``Scheme.key``."""
    theta: float = 0.5
    """Read only if the scheme leaves θ open."""

    @property
    def weight(self) -> float:
        fixed = find_scheme(self.scheme).theta
        return self.theta if fixed is None else fixed

    def __str__(self) -> str:
        scheme = find_scheme(self.scheme)
        is_usual = scheme.theta is not None or self.theta == 1 == scheme.usual_theta
        return scheme.label + ("" if is_usual else f" (θ = {self.theta:g})")


def method_for(
    model: Model, centred: bool = False, starts: list[list[float]] | None = None
) -> Method:
    """BEM, confined if the model has square roots, and conserving if it would leave a level set.

    A θ-method keeps by itself only the linear quantities that are conserved from every start.

    centred asks for θ = ½, which neither damps an oscillation nor narrows a fast variable.
    """
    conserves = model.needs_projection(starts)
    confines = conserves or model.has_roots
    if not (confines or centred):
        return Method(DEFAULT)
    traits = None, confines, conserves
    name = next(k for k, s in SCHEMES.items() if (s.theta, s.confines, s.conserves) == traits)
    return Method(name, 0.5 if centred else 1.0)
