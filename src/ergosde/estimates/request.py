"""The arguments that every estimate to a tolerance takes."""

from typing import Any, NamedTuple, Self

from ergosde.budgets import REQUEST
from ergosde.errors import ErgosdeError, quote
from ergosde.model.sde import Model
from ergosde.simulation import arguments
from ergosde.simulation.engine import available_threads
from ergosde.simulation.work import effort

METHODS = ("auto", "law", "simulation")


class Request(NamedTuple):
    method: str
    seed: int
    budget: float
    threads: int

    @classmethod
    def checked(cls, model: Any, method: Any, seed: Any, budget: Any, threads: Any) -> Self:
        if not isinstance(model, Model):
            raise ErgosdeError(
                f"Expected a Model, not {quote(model)}. Read a file with load_model."
            )
        if not isinstance(method, str) or method not in METHODS:
            raise ErgosdeError(f"method must be one of {', '.join(METHODS)}, not {quote(method)}.")
        return cls(
            method,
            arguments.whole(seed, "seed", 0, 64),
            REQUEST * effort(model) if budget is None else arguments.real(budget, "budget", 1),
            available_threads() if threads is None else arguments.whole(threads, "threads", 1, 12),
        )
