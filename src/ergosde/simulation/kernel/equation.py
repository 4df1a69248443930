"""A model as the kernel sees it: formulas and kinds of ends, without any of its numbers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from ergosde.model import calculus
from ergosde.model.events import Event, with_values
from ergosde.model.features import SIMULATED
from ergosde.model.functions import above, acos, asin, log1p, where
from ergosde.model.indexed import on_sites
from ergosde.model.rolled import Rolled
from ergosde.model.roots import natural_bounds, roots_in, unguarded, wall_sides
from ergosde.model.sde import Model
from ergosde.model.survey.invariants import Invariant, invariants_of
from ergosde.simulation.kernel.layout import DENSE

_MOST_UNKNOWNS = 512
"""Of a looped step, with its sums. Its matrix then takes up to 32 MB in each thread."""


@dataclass(frozen=True)
class Equation:
    """Models with equal equations share one compiled kernel."""

    symbols: tuple[sp.Symbol, ...]
    parameter_symbols: tuple[sp.Symbol, ...]
    switched: tuple[int, ...]
    regimes: int
    delays: tuple[tuple[sp.Symbol, int], ...]
    """Each delayed symbol, and the index of its variable."""
    ends: tuple[tuple[str, str], ...]
    """As in the model, or "free" if infinite, or "wall" where the variable is confined."""
    mu: sp.ImmutableMatrix
    g: sp.ImmutableMatrix
    jumps: tuple[sp.Expr, ...]
    """The signs by which the drift jumps."""
    invariants: tuple[Invariant, ...] = ()
    """The quantities that a step must keep. These do hold their numbers."""
    jitters: bool = False
    events: tuple[Event, ...] = ()
    is_stable: bool = False

    @property
    def dimension(self) -> int:
        return len(self.symbols)

    @property
    def noises(self) -> int:
        return int(self.g.cols)

    @property
    def remembered(self) -> list[int]:
        """The variables whose history is kept."""
        return sorted({variable for _, variable in self.delays})

    @cached_property
    def drift_jacobian(self) -> sp.ImmutableMatrix:
        return calculus.jacobian(self.mu, self.symbols)

    @property
    def is_linear(self) -> bool:
        """Whether one step of Newton's method, written out, gives the root."""
        if self.jumps or self.is_dense:
            return False
        return bool(self.drift_jacobian.free_symbols.isdisjoint(self.symbols))

    @cached_property
    def rolled(self) -> Rolled:
        return Rolled(self.symbols, list(self.mu))

    @cached_property
    def is_dense(self) -> bool:
        """Whether the implicit step is looped. A root on a jump needs it written out."""
        used = map(calculus.symbols_in, self.mu)
        pattern = [{j for j, x in enumerate(self.symbols) if x in own} for own in used]
        is_long = not self.jumps and calculus.elimination_work(pattern) > DENSE
        return is_long and self.rolled.size <= _MOST_UNKNOWNS

    @cached_property
    def partial_functions(self) -> list[sp.Expr]:
        """The parts of the coefficients that may be undefined at a finite state."""
        parts = (
            part
            for part in unguarded(sp.Tuple(*self.mu, *self.g))
            if isinstance(part, sp.log | log1p | asin | acos | where)
            or (part.is_Pow and not part.exp.is_Integer)
        )
        return sorted(parts, key=sp.default_sort_key)

    @cached_property
    def projection(self) -> dict[sp.Symbol, sp.Expr]:
        return _projection(self.symbols, self.ends)

    def noise_interaction(self, j: int, k: int) -> sp.Matrix:
        return calculus.noise_interaction(self.g, self.symbols, j, k)


def bound_symbols(i: int) -> tuple[sp.Symbol, sp.Symbol]:
    return sp.Symbol(f"low{i}", real=True), sp.Symbol(f"high{i}", real=True)


def tally_symbol(number: int) -> sp.Symbol:
    """In a sum's formula: the firings of an event since the last sum, in unit time."""
    return sp.Symbol(f"tally{number}", real=True)


def _projection(symbols: Any, ends: Any) -> dict[sp.Symbol, sp.Expr]:
    moved = {}
    for i, (x, (below, beyond)) in enumerate(zip(symbols, ends, strict=True)):
        low, high = bound_symbols(i)
        raised = sp.Max(x, low) if below == "wall" else x
        moved[x] = sp.Min(raised, high) if beyond == "wall" else raised
    return moved


@lru_cache(maxsize=64)
def equation_of(
    model: Model, confined: bool, conserving: bool = False, jitters: bool = False, stops: int = 0
) -> tuple[Equation, list[list[float]]]:
    """The equation, and the places of each variable's ends. The last events may be stops."""
    model.require(SIMULATED, "the simulator")
    ends: list[list[str]] = [[box.below, box.above] for box in model.row_intervals]
    bounds = [[box.low, box.high] for box in model.row_intervals]
    for i, walls in enumerate(wall_sides(model) if confined else []):
        for side in (side for side in (0, 1) if walls[side]):
            ends[i][side], bounds[i][side] = "wall", natural_bounds(model)[i][side]
    kinds = tuple(
        (below if low > -math.inf else "free", beyond if high < math.inf else "free")
        for (below, beyond), (low, high) in zip(ends, bounds, strict=True)
    )
    mu, g, roots = model.mu, model.g, roots_in(model) if confined else []
    if roots:
        # The drift's slope is needed, and that of sqrt(max(z, 0)) would be 0/0 below the wall.
        mu = mu.xreplace({root: where(above(root.base, 0), root, 0) for root in roots})
        g = g.xreplace({root: sp.Max(root.base, 0) ** root.exp for root in roots})
        mu, g = (on_sites(matrix, _projection(model.symbols, kinds)) for matrix in (mu, g))
    jumps = [
        sign.xreplace(_projection(model.symbols, kinds))
        for sign in sorted(model.mu.atoms(sp.sign), key=sp.default_sort_key)
        if sign.has(*model.symbols) and not model.is_large
    ]
    events = [with_values(event, _projection(model.symbols, kinds)) for event in model.events]
    for k in range(stops):
        events[k - stops] = replace(events[k - stops], stop=k)
    equation = Equation(
        tuple(model.symbols),
        model.parameter_symbols,
        model.regimes.switched if model.regimes else (),
        model.regimes.count if model.regimes else 0,
        tuple((delay.symbol, delay.variable) for delay in model.delays),
        kinds,
        mu,
        g,
        tuple(jumps),
        invariants_of(model) if conserving else (),
        jitters,
        tuple(events),
        model.stability is not None,
    )
    return equation, bounds
