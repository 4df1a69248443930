"""What the names in a formula stand for, and the limits on its size."""

from dataclasses import dataclass, field

import sympy as sp

from ergosde.errors import ErgosdeError
from ergosde.model.arrays import Arrays
from ergosde.model.exact import bind
from ergosde.model.indexed import Earlier, Entry

MAX_LENGTH = 10_000
MAX_DEPTH = 40
MAX_DELAYS = 256
TIME = sp.Symbol("t", real=True)


@dataclass(frozen=True)
class Node:
    expr: sp.Expr
    power: float = 1
    """The product of nested exponents, which bounds the size of exact arithmetic on the node."""
    depth: int = 0
    """The levels of a whole formula. It is 0 for a variable or a parameter."""
    arguments: tuple[sp.Symbol, ...] = ()
    """What stands for those of a function in expr, or for the indices of a definition F[i]."""


@dataclass(frozen=True)
class Delay:
    """``symbol`` stands for the variable of this index, ``lag`` earlier."""

    symbol: sp.Symbol
    variable: int
    lag: float


@dataclass
class Scope:
    names: dict[str, Node] = field(default_factory=dict)
    cases: list[dict[sp.Symbol, sp.Float]] = field(default_factory=lambda: [{}])
    """The parameters' values in each regime. A formula must be defined in all."""
    variables: tuple[sp.Symbol, ...] = ()
    barred: dict[str, str] = field(default_factory=dict)
    """Names of the model that may not stand here, each with the reason."""
    fixed: dict[sp.Symbol, float] = field(default_factory=dict)
    """The parameters that do not switch."""
    delays: dict[tuple[sp.Symbol, sp.Expr], Delay] = field(default_factory=dict)
    """The delays met so far, by their variable and the formula of their lag."""
    sources: set[sp.Symbol] = field(default_factory=set)
    """The parameters from which others are computed."""
    arrays: Arrays = field(default_factory=Arrays)

    def delayed(self, variable: sp.Expr, lag: sp.Expr) -> sp.Expr:
        if not lag.free_symbols <= self.fixed.keys():
            raise ErgosdeError(
                "a delay is written x(t - tau), where tau is a constant: it cannot depend on "
                "the time, a variable or the regime."
            )
        value = float(bind(lag, self.fixed))
        if value < 0:
            raise ErgosdeError(f"it looks {-value:g} into the future. A delay cannot be negative.")
        if value == 0:
            return variable
        if isinstance(variable, Entry):
            return Earlier(variable, lag)
        if (variable, lag) not in self.delays:
            if len(self.delays) == MAX_DELAYS:
                raise ErgosdeError(f"the model has more than {MAX_DELAYS} delayed terms.")
            symbol = sp.Symbol(f"lagged{len(self.delays)}", real=True)
            self.delays[variable, lag] = Delay(symbol, self.variables.index(variable), value)
        return self.delays[variable, lag].symbol
