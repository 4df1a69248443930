"""Long-run means from a computed law."""

import math
from dataclasses import astuple

import numpy as np

from ergosde.estimates.means.tuning import Mean
from ergosde.laws.base import Law
from ergosde.laws.line import panels
from ergosde.laws.line.law import LineLaw
from ergosde.model.calculus import switches
from ergosde.model.sde import Model
from ergosde.model.survey import narrow


def mean_under(law: Law, model: Model, formula: str) -> Mean:
    """A formula's mean under a law. Its value is not finite if the mean does not exist."""
    expr = model.parse(formula)
    field, rough = model.numeric([expr]), bool(switches(expr))
    switched = {model.parameter_symbols[i] for i in model.regimes.switched} if model.regimes else ()
    parts: dict[int, tuple[float, Law]] = {0: (1.0, law)}
    if isinstance(law, LineLaw) and not expr.free_symbols.isdisjoint(switched):
        parts = dict(law.by_regime)
    if isinstance(law, LineLaw):
        nodes = np.unique(panels.nodes(law.edges))
        finer = narrow.refined(model, [expr], model.symbols[0], nodes, nodes[:1, None])
        cuts = np.setdiff1d(finer, nodes)
        parts = {r: (share, part.cut_at(cuts)) for r, (share, part) in parts.items()}  # type: ignore[attr-defined]
    terms = [
        share * np.array(astuple(part.expect(lambda x, r=r: field(x, regime=r)[..., 0, 0], rough)))  # type: ignore[misc]
        for r, (share, part) in parts.items()
    ]
    value, error = np.sum(terms, axis=0)
    is_shaped = law.dimension > 1 and not expr.is_polynomial()
    if is_shaped and narrow.narrowest_share(model, expr, law.sample(2048)) < narrow.NARROW:
        return Mean(float(value), math.inf, warning="It is too narrow for the law's grid.")
    return Mean(float(value), float(error) if math.isfinite(value) else math.inf)
