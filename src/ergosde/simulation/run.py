"""What to simulate, as plain data."""

import json
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.files import STAMP
from ergosde.model.features import surely_has_none
from ergosde.model.regimes import jump_rate
from ergosde.schemes import Scheme, find_scheme
from ergosde.simulation.grid import whole_ratio
from ergosde.tokens import declared, site_names

if TYPE_CHECKING:
    from ergosde.model.sde import Model

JUMP_WORK = 2
"""A jump of the regimes, in path-steps. A step's own work covers the first."""
MAX_JUMPS = 2**20
"""In one step, which cannot be interrupted. So many take a group of paths about 0.3 s."""
MAX_HISTORY = 2**23
"""The past values that a path keeps must be fewer, since a NumPy record holds under 2 GiB."""
_SUITS_ANY_MODEL = {"x", "h", "dW", "f", "g", "theta"}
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
    """A ``Scheme.key``."""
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
    resumes: bool = False
    """Whether its starts are states of an earlier run, in which a condition may already hold."""
    stops: tuple[str, ...] = ()
    """Conditions that end a path, even between two steps."""

    @property
    def variables(self) -> list[str]:
        return site_names(self.model["variables"], self.model.get("indices", {}))

    @cached_property
    def dimension(self) -> int:
        counts, arrays = self.model.get("indices", {}), map(declared, self.model["variables"])
        return sum(math.prod(counts[index] for index in each.arguments) for each in arrays)

    @property
    def noises(self) -> int:
        rows, reactions = self.model["diffusion"], len(self.model.get("reactions", ()))
        row = next(iter(rows.values() if isinstance(rows, dict) else rows), None)
        own = self.dimension * bool(rows or not reactions)
        return reactions + (len(row) if isinstance(row, list) else own)

    @property
    def method(self) -> Scheme:
        return find_scheme(self.scheme)

    @cached_property
    def draws(self) -> int:
        """The increments that a step takes: dW, and dZ if the scheme has a use for it."""
        uses_second = "dZ" in self.method.uses
        if "levy" in self.method.uses and self.noises > 1:
            from ergosde.simulation.suitability import noises_that_do_not_commute

            uses_second |= bool(noises_that_do_not_commute(self.symbolic, in_symbols=True))
        return self.noises * (1 + uses_second)

    @cached_property
    def step_work(self) -> float:
        """The cost of one path-step, in those of a polynomial 1-D model, half of which is noise."""
        from ergosde.simulation.work import extra_work, jump_work  # SymPy is slow to load.

        extra = extra_work(self.symbolic, self.method, self.implicit_weight != 0)
        jumps = jump_work(self.symbolic, self.h, self.draws * self.ratio)
        return self.least_work + max(0.0, extra - self.costly_calls) + jumps

    @cached_property
    def least_work(self) -> float:
        """A lower bound on ``step_work``, for which nothing is parsed."""
        # A run of one step may stand for steps of any length, so its jumps are unknown.
        jumps = JUMP_WORK * max(0.0, self._jumps(self.steps) - 1) if self.steps > 1 else 0
        return (self.dimension + self.draws * self.ratio) / 2 + self.costly_calls + jumps

    def _jumps(self, steps: int) -> float:
        """The regimes' jumps in a step, on average over so many steps."""
        if "regimes" not in self.model:
            return 0.0
        return self.h * jump_rate(np.array(self.model["regimes"]["rates"]), self.h * steps)

    @cached_property
    def costly_calls(self) -> int:
        """About how many exponentials, logarithms and their like the formulas have."""
        formulas = [
            self.model.get(key) for key in ("definitions", "drift", "diffusion", "reactions")
        ]
        return len(_COSTLY.findall(str(formulas)))

    @property
    def implicit_weight(self) -> float:
        fixed = self.method.theta
        return float(self.theta if fixed is None else fixed)

    @cached_property
    def symbolic(self) -> "Model":
        return _parsed(json.dumps(self.model))

    @cached_property
    def stepped(self) -> "Model":
        """The model, with an event for each stop after its own."""
        if not self.stops:
            return self.symbolic
        own = self.model.get("events", {})
        prefix = "stop" + "_" * max(map(len, own), default=0)
        stops = {f"{prefix}{k}": {"when": text, "set": {}} for k, text in enumerate(self.stops)}
        return _parsed(json.dumps(self.model | {"events": own | stops}))

    @cached_property
    def is_simple(self) -> bool:
        """Whether the keys hold every number that the kernel needs, so that nothing is parsed."""
        return not (self.method.confines or self.stops) and surely_has_none(self.model)

    @property
    def is_large(self) -> bool:
        return "indices" in self.model and self.symbolic.is_large

    @property
    def lags(self) -> list[int]:
        """Each delay, in steps."""
        return [] if self.is_simple else [self._lag(each.lag) for each in self.symbolic.delays]

    def intervals(self) -> list[int]:
        """That of each event in steps, or 0."""
        return [
            self._lag(e.interval, "interval") if e.interval else 0 for e in self.symbolic.events
        ]

    def _lag(self, delay: float, what: str = "delay") -> int:
        if count := whole_ratio(delay, self.h):
            return count
        below = int(delay // self.h)
        nearest = " and ".join(f"{delay / n:.15g}" for n in (below + 1, below) if n)
        raise ErgosdeError(
            f"The {what} {delay:.15g} is not a whole number of steps h = {self.h:.15g}. "
            f"The nearest steps that divide it: {nearest}."
        )

    @property
    def ring(self) -> int:
        """The steps in the history. A lag beyond the horizon only ever reads the start."""
        return 1 << min(max(self.lags, default=0), self.steps + 1).bit_length()

    def check_limits(self) -> None:
        """Refuse times that are off the grid or too long, and a step that would seem to hang."""
        self.intervals()
        count = len({each.variable for each in self.symbolic.delays})
        if self.ring * count >= MAX_HISTORY:
            most = 2 ** (((MAX_HISTORY - 1) // count).bit_length() - 1) - 1
            raise ErgosdeError(
                f"The longest delay spans {max(self.lags):,} steps of h = {self.h:g}. With {count} "
                f"delayed variable(s), the limit is {most:,}. Use a longer step."
            )
        if not (jumps := self._jumps(1)) <= MAX_JUMPS:
            raise ErgosdeError(
                f"The regimes jump about {jumps:.2g} times in each step of h = {self.h:g}, and the "
                f"limit is {MAX_JUMPS:,}. Each jump is simulated. Lower the rates, or average the "
                "drift and the noise's variance over regimes that switch so fast."
            )

    def prepared(self) -> "Run":
        """This run, checked by its scheme and with its radius chosen."""
        scheme = self.method
        if scheme.is_bundled and scheme.uses <= _SUITS_ANY_MODEL:
            return self
        from ergosde.simulation.suitability import radius_for, require_suitable  # They need SymPy.

        require_suitable(scheme, self.symbolic)
        if "radius" in scheme.uses and self.radius is None:
            return replace(self, radius=radius_for(scheme, self.symbolic, self.h))
        return self

    def attributes(self) -> dict[str, Any]:
        """The description that is stored with an ensemble."""
        return {
            "model": json.dumps(self.model, ensure_ascii=False),
            "scheme": self.method.name,
            **({} if self.method.is_bundled else {"scheme_definition": self.scheme}),
            "theta": self.implicit_weight,
            "h": self.h,
            "steps": self.steps,
            "noise_step": self.h / self.ratio,
            "seed": np.uint64(self.seed),
            **({} if self.radius is None else {"radius": self.radius}),
            **({"regime0": self.regime0} if "regimes" in self.model else {}),
            **STAMP,
        }
