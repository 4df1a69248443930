"""What a scheme is: a few lines of text, and what is known of it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ergosde.schemes.language import GIVEN, Line, parse_lines, parse_parameters
from ergosde.schemes.terms import FIELDS, Term


@dataclass(frozen=True)
class Scheme:
    """A one-step method, from ``load_scheme`` or ``define_scheme``.

    Attributes:
        name: What results and their folders call it.
        label: What figures and tables call it.
        step, output: Its lines. docs/own-scheme.md has their language.
        parameters: Its constants by name, as text.
        confines: Whether formulas are evaluated at the nearest point where their roots are real.
        is_bundled: Whether it comes with ergosde. Only then do the attributes below mean anything.
        strong_order, weak_order: Its orders under general noise.
        usual_theta: The implicit weight, if the caller may choose one and does not.
        is_theta_method: Whether a step is Gaussian but for its solve, and so has a known density.
        conserves: Whether each new state is projected onto the level set of the model's invariants.

    Example:
        >>> print(es.define_scheme("mine", step=["next = x + h*f(x) + g(x)*dW"]))
        mine
          next = x + h*f(x) + g(x)*dW
    """

    name: str
    label: str
    step: tuple[str, ...]
    output: tuple[str, ...] = ()
    parameters: Mapping[str, str] = field(default_factory=dict, hash=False)
    confines: bool = False
    is_bundled: bool = False
    strong_order: float = 0.5
    weak_order: float = 1
    usual_theta: float = 0.5
    is_theta_method: bool = False
    conserves: bool = False

    @cached_property
    def _known(self) -> dict[str, Term]:
        settings = ("theta", "radius") if self.is_bundled else ()
        return {name: Term("name", name=name) for name in settings} | parse_parameters(
            self.parameters
        )

    @cached_property
    def step_lines(self) -> tuple[Line, ...]:
        return parse_lines("step", self.step, self._known)

    @cached_property
    def output_lines(self) -> tuple[Line, ...]:
        return parse_lines("output", self.output, self._known)

    @cached_property
    def uses(self) -> frozenset[str]:
        """The fields, such as f and milstein, and the given names, such as dZ and theta."""
        parts = [part for line in self.step_lines + self.output_lines for part in line.whole.parts]
        given = {*GIVEN, *(name for name, term in self._known.items() if term.kind == "name")}
        return frozenset(p.name or p.kind for p in parts if p.kind in FIELDS or p.name in given)

    @cached_property
    def theta(self) -> float | None:
        """The largest implicit weight over h: 0 if explicit, and None where the caller chooses."""
        if "theta" in self.uses:
            return None
        return max((line.solve.theta for line in self.step_lines if line.solve), default=0.0)

    @property
    def implicit(self) -> bool:
        return self.theta != 0

    def to_dict(self) -> dict[str, Any]:
        """Give the name, and the keys of a scheme file. ``define_scheme(**keys)`` rebuilds it.

        >>> es.define_scheme("still", step=["next = x"]).to_dict()
        {'name': 'still', 'label': 'still', 'step': ['next = x']}
        """
        keys: dict[str, Any] = {"name": self.name, "label": self.label}
        keys["parameters"] = dict(self.parameters)
        keys |= {"step": list(self.step), "output": list(self.output), "confined": self.confines}
        return {key: value for key, value in keys.items() if value}

    @cached_property
    def key(self) -> str:
        """Text from which ``find_scheme`` gives it back: a bundled name, or all of it as JSON."""
        return self.name if self.is_bundled else json.dumps(self.to_dict())

    def __str__(self) -> str:
        constants = [f"{name} = {text}" for name, text in self.parameters.items()]
        return "\n  ".join([self.label, *constants, *self.step, *self.output])
