"""The diffusion whose drift and noise have the mean and the variance of a model's events.

It only suggests equilibria, scales and conserved quantities. Nothing is simulated from it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from ergosde.model.events import FIRED, Event
from ergosde.model.indexed import Entry

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_MEAN_AND_SD = {"normal": (0, 1), "exponential": (1, 1), "uniform": (0.5, 12**-0.5)}


def jumps_of(model: Model, event: Event, site: int) -> list[sp.Matrix]:
    """What one firing adds, with every variate one deviation above its mean, and one below."""
    own = [Entry(x, *b.indices) if b.indices else x for x, b in model.arrays.variables.items()]
    jump = sp.Matrix(event.changes) - sp.Matrix(own if model.is_large else model.symbols)
    found = []
    for side in (1, -1) if event.variates else (0,):
        laws = (_MEAN_AND_SD[str(z).rstrip("0123456789")] for z in event.variates)
        numbers = [1, *(sp.Rational(f"{mean + side * sd:.3f}") for mean, sd in laws)]
        values = dict(zip((FIRED, *event.variates), numbers, strict=True))
        if model.is_large:  # All sites together.
            values |= {e: values[e.args[0]] for e in jump.atoms(Entry) if e.args[0] in values}
        else:
            at_sites = [n * int(i == site) for n in numbers for i in range(event.sites)]
            values = dict(zip(event.inputs, at_sites, strict=True))
        found.append(jump.xreplace(values))
    return found


def averaged_coefficients(model: Model, thresholds: bool) -> tuple[sp.Matrix, sp.Matrix]:
    """μ and g. With thresholds, a condition counts as a rate, which is 1 where it holds."""
    mu, g = sp.Matrix(model.mu), sp.Matrix(model.g)
    for event in (each for each in model.events if thresholds or each.trigger != "when"):
        for site, test in enumerate(event.tests):
            jumps = jumps_of(model, event, site)
            rate = (test / sp.Float(event.interval) if event.interval else test) / len(jumps)
            # In a large model, only a site's own rate can stand in its formula.
            blocks = model.arrays.variables.values() if model.is_large else ()
            kept = [{*test.free_symbols} & {*event.indices} <= {*b.indices} for b in blocks]
            for jump in (sp.diag(*map(int, kept)) * j if kept else j for j in jumps):
                mu += rate * jump
                if event.interval and not (event.variates or thresholds):
                    continue
                if model.is_large:
                    pairs = zip(g.diagonal(), jump, strict=True)
                    g = sp.diag(*(sp.sqrt(a**2 + abs(rate) * b**2) for a, b in pairs))
                else:
                    g = g.row_join(jump * (1 if thresholds else sp.sqrt(abs(rate))))
    return mu, g
