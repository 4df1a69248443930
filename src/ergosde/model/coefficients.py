"""A model's keys → its Itô drift and its diffusion."""

from collections.abc import Sequence

import sympy as sp

from ergosde.errors import InvalidSetting
from ergosde.model.arrays import Arrays
from ergosde.model.calculus import derivative, ito_correction
from ergosde.model.definitions import Formulas, at_key
from ergosde.model.indexed import Entry
from ergosde.model.reactions import parse_reaction
from ergosde.model.spec import ModelSpec


def read_coefficients(
    spec: ModelSpec, formulas: Formulas, names: Sequence[str], factor: sp.Matrix | None
) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """μ and g. factor correlates the noises of ``diffusion``, which those of reactions follow."""
    scope = formulas.scope
    mu, g = _rows(spec, formulas, "drift"), _rows(spec, formulas, "diffusion")
    if spec.reactions and not spec.diffusion:
        g = sp.zeros(g.rows, 0)
    elif not spec.has_rows:
        g = sp.diag(*g)
    if factor is not None:
        if factor.rows != g.cols:
            reason = f"expected a row for each of the {g.cols} noise(s), not {factor.rows}."
            raise InvalidSetting(("correlation",), reason)
        g *= factor
    if spec.calculus == "stratonovich" and formulas.is_large:
        mu += g * own_slopes(scope.arrays, g.diagonal()) / 2
    elif spec.calculus == "stratonovich":
        mu += ito_correction(g, scope.variables)
    for k, line in enumerate(spec.reactions):
        with at_key(("reactions", k)):
            changes, text = parse_reaction(line, names)
        (rate,) = formulas.read(text, ("reactions", k))
        if any(rate.xreplace(case).is_negative for case in scope.cases):
            raise InvalidSetting(("reactions", k), "its rate is negative.")
        column = sp.Matrix([changes.get(i, 0) for i in range(len(names))])
        mu, g = mu + column * rate, g.row_join(column * sp.Pow(rate, sp.S.Half))
    return sp.ImmutableMatrix(mu), sp.ImmutableMatrix(g)


def _rows(spec: ModelSpec, formulas: Formulas, key: str) -> sp.Matrix:
    given, rows = getattr(spec, key), list[Sequence[sp.Expr]]()
    blocks = formulas.scope.arrays.variables.values()
    for k, (block, item) in enumerate(zip(blocks, spec.by_variable(given), strict=True)):
        at = key, spec.variables[k] if isinstance(given, dict) else k
        texts = {(*at, j): x for j, x in enumerate(item)} if isinstance(item, list) else {at: item}
        columns = [formulas.read(str(text), where, block.indices) for where, text in texts.items()]
        rows += zip(*columns, strict=True)
    return sp.Matrix(rows)


def own_slopes(arrays: Arrays, formulas: Sequence[sp.Expr]) -> sp.Matrix:
    """The derivative of each block's formula by the site that it belongs to."""
    pairs = enumerate(zip(formulas, arrays.variables.items(), strict=True))
    return sp.Matrix(
        [derivative(e, Entry(x, *b.indices) if b.indices else x, k) for k, (e, (x, b)) in pairs]
    )
