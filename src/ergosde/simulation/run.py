"""What to simulate, as plain data."""

import json
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.files import STAMP
from ergosde.model.features import surely_has_none
from ergosde.schemes import SCHEMES
from ergosde.simulation.grid import whole_ratio

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_COSTLY = re.compile(r"\b(exp|log|ln|pow|erf|coth|a?(rc)?(sin|cos|tan))\w{0,3}\(")


@lru_cache(maxsize=64)
def _parsed(text: str) -> "Model":
    from ergosde.model.sde import Model  # SymPy is slow to load.

    return Model(**json.loads(text))


@dataclass(frozen=True)
class Run:
    """Everything that decides a path's values, but for its start and its number."""

    model: dict[str, Any]
    """As ``Model.to_dict`` gives it."""
    scheme: str
    h: float
    steps: int
    seed: int
    theta: float = 0.5
    """Read only by the schemes that leave θ open."""
    ratio: int = 1
    """Brownian increments summed in each step."""
    radius: float | None = None
    regime0: int = 0
    jitters: bool = False
    """Whether the formulas read a random time within half a step of each step's own."""

    @property
    def dimension(self) -> int:
        return len(self.model["variables"])

    @property
    def noises(self) -> int:
        rows = self.model["diffusion"]
        row = next(iter(rows.values() if isinstance(rows, dict) else rows), None)
        return len(row) if isinstance(row, list) else self.dimension

    @cached_property
    def step_work(self) -> float:
        """The cost of one path-step, in those of a polynomial 1-D model, half of which is noise."""
        from ergosde.simulation.work import extra_work  # SymPy is slow to load.

        extra = extra_work(self.symbolic, self.implicit_weight != 0)
        return self.least_work + max(0.0, extra - self.costly_calls)

    @property
    def least_work(self) -> float:
        """A lower bound on ``step_work``, for which nothing is parsed."""
        return (self.dimension + self.noises * self.ratio) / 2 + self.costly_calls

    @cached_property
    def costly_calls(self) -> int:
        """About how many exponentials, logarithms and their like the formulas have."""
        formulas = [self.model.get(key) for key in ("definitions", "drift", "diffusion")]
        return len(_COSTLY.findall(str(formulas)))

    @property
    def implicit_weight(self) -> float:
        fixed = SCHEMES[self.scheme].theta
        return float(self.theta if fixed is None else fixed)

    @cached_property
    def symbolic(self) -> "Model":
        return _parsed(json.dumps(self.model))

    @cached_property
    def is_simple(self) -> bool:
        """Whether the keys hold every number that the kernel needs, so that nothing is parsed."""
        return not SCHEMES[self.scheme].confines and surely_has_none(self.model)

    @property
    def lags(self) -> list[int]:
        """Each delay, in steps."""
        return [] if self.is_simple else [self._lag(each.lag) for each in self.symbolic.delays]

    def _lag(self, delay: float) -> int:
        if count := whole_ratio(delay, self.h):
            return count
        below = int(delay // self.h)
        nearest = " and ".join(f"{delay / n:.15g}" for n in (below + 1, below) if n)
        raise ErgosdeError(
            f"The delay {delay:.15g} is not a whole number of steps h = {self.h:.15g}. "
            f"The nearest steps that divide it: {nearest}."
        )

    def check_delays(self) -> None:
        """Refuse a step that does not divide every delay."""
        _ = self.lags

    def prepared(self) -> "Run":
        """This run, checked by its scheme and with its radius chosen."""
        scheme = SCHEMES[self.scheme]
        if scheme.check:
            scheme.check(self.symbolic)
        if scheme.radius and self.radius is None:
            return replace(self, radius=scheme.radius(self.symbolic, self.h))
        return self

    def attributes(self) -> dict[str, Any]:
        """The description that is stored with an ensemble."""
        return {
            "model": json.dumps(self.model, ensure_ascii=False),
            "scheme": self.scheme,
            "theta": self.implicit_weight,
            "h": self.h,
            "steps": self.steps,
            "noise_step": self.h / self.ratio,
            "seed": np.uint64(self.seed),
            **({} if self.radius is None else {"radius": self.radius}),
            **({"regime0": self.regime0} if "regimes" in self.model else {}),
            **STAMP,
        }
