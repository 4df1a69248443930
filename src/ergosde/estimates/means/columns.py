"""What the kernel sums for a long-run mean: the quantities, the variables' sizes and the controls.

A quantity is a formula, a list of variables whose standardised values are multiplied, a band, or
the number of an event, for its rate at one site.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import TypedDict

import numpy as np
import sympy as sp

from ergosde.fingerprint import fingerprint
from ergosde.model.functions import mod
from ergosde.model.indexed import averaged, indices_in, on_sites
from ergosde.model.sde import Model
from ergosde.model.sites import shown_of
from ergosde.model.survey import rotations_of
from ergosde.simulation.kernel.equation import tally_symbol
from ergosde.simulation.program import Sums


class Band(TypedDict):
    """A standardised variable, clipped to an interval."""

    variable: int
    low: float
    high: float


Quantity = str | list[int] | Band | int
LARGEST_SIZE = 3
"""A variable's size is its distance from the centre in spreads, cut here so that it has a mean."""


@lru_cache(maxsize=256)
def _parsed(model: Model, text: str) -> sp.Expr:
    return model.parse(text)


def _standardised(model: Model, pooled: bool = False) -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """Each shown variable's distance from the centre in spreads, and the symbols for 1 / spread.

    If pooled, an array whose sites are alike keeps its indices, for a mean over them.
    """
    shown = shown_of(model)
    centres, scales, halves = (
        sp.symbols(f"{name}:{len(shown)}", real=True) for name in ("centre", "scale", "half")
    )
    z = []
    for i, x in enumerate(shown.pooled if pooled else shown.sites):
        arc = mod(x - centres[i] + halves[i], 2 * halves[i]) - halves[i]
        z.append(scales[i] * (arc if shown.periods[i] else x - centres[i]))
    return z, scales


def _generator_terms(model: Model, powers: Sequence[Sequence[int]]) -> list[sp.Expr]:
    """Lψ for each monomial ψ of the standardised variables."""
    if not powers:
        return []
    (z, scales), a = _standardised(model), model.g * model.g.T

    def monomial(power: np.ndarray) -> sp.Expr:
        return sp.Mul(*(z[i] ** int(power[i]) for i in np.flatnonzero(power)))

    terms, unit = [], np.eye(model.dimension, dtype=int)
    for power in np.array(powers, dtype=int).reshape(-1, model.dimension):
        parts = []
        for i in np.flatnonzero(power).tolist():
            lower = power - unit[i]
            parts.append(int(power[i]) * scales[i] * model.mu[i] * monomial(lower))
            for j in np.flatnonzero(lower).tolist():
                factor = sp.Rational(int(power[i] * lower[j]), 2) * scales[i] * scales[j]
                parts.append(factor * a[i, j] * monomial(lower - unit[j]))
        terms.append(sp.Add(*parts))
    return terms


def _rate(model: Model, number: int) -> sp.Expr:
    """A clock's own rate varies far less than the count of its firings."""
    event = model.events[number]
    if event.trigger == "when":
        return tally_symbol(number) / event.sites
    return sp.Add(*event.tests) / len(event.tests) / (event.interval or 1)


def sums_of(
    model: Model,
    quantities: Sequence[Quantity],
    centre: Sequence[float],
    spread: Sequence[float],
    every: int,
    powers: Sequence[Sequence[int]] = (),
    wandering: Sequence[int] = (),
    turn: float = 0.0,
) -> Sums:
    """The quantities, the variables' sizes and the controls.

    Args:
        wandering: Variables whose size is left at 0.
        turn: If not 0, the state is seen through the model's rotations, by angles that grow at
            about this rate. A time average is then an average along their orbits too.
    """
    rotations = rotations_of(model) if turn else ()

    def formula(k: int, quantity: Quantity, z: list[sp.Expr]) -> sp.Expr:
        if isinstance(quantity, dict):
            low, high = sp.symbols(f"band_low{k} band_high{k}", real=True)
            above = sp.Max(z[quantity["variable"]], low, evaluate=False)
            return sp.Min(above, high, evaluate=False)
        if isinstance(quantity, int):
            return _rate(model, quantity)
        if isinstance(quantity, str):
            return _parsed(model, quantity)
        is_one_site = len({indices_in(z[i]) for i in quantity}) == 1
        return sp.Mul(*((z if is_one_site else _standardised(model)[0])[i] for i in quantity))

    def formulas() -> list[sp.Expr]:
        z = _standardised(model, pooled=True)[0]
        own = [formula(k, each, z) for k, each in enumerate(quantities)]
        own += [sp.Min(abs(x), LARGEST_SIZE) * int(i not in wandering) for i, x in enumerate(z)]
        for k, rotation in enumerate(rotations):
            moved = rotation.formulas(sp.Symbol(f"turn{k}", real=True) * model.time)
            own = [on_sites(each, moved) for each in own]
        return [*map(averaged, own), *_generator_terms(model, powers)]

    values = {"centre": centre, "scale": np.divide(1, spread), "half": shown_of(model).periods / 2}
    values["turn"] = (
        turn * 2 * np.pi * (np.sqrt([sp.prime(k + 1) for k in range(len(rotations))]) % 1)
    )
    named = {f"{key}{i}": float(x) for key, row in values.items() for i, x in enumerate(row)}
    texts: list[object] = []
    for k, each in enumerate(quantities):
        if isinstance(each, dict):  # Its ends are data, so that other ends compile nothing.
            named |= {f"band_low{k}": each["low"], f"band_high{k}": each["high"]}
            texts.append(each["variable"])
        else:
            texts.append(str(_parsed(model, each)) if isinstance(each, str) else each)
    name = json.dumps(
        [
            texts,
            [e.interval for e in model.events],
            powers,
            wandering,
            len(rotations),
            fingerprint("estimates.means.columns"),
        ]
    )
    return Sums(name, len(quantities) + len(centre) + len(powers), formulas, every, named)
