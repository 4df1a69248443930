"""A model's expressions, evaluated on NumPy arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError
from ergosde.model.blocks import FEW_SITES
from ergosde.model.exact import real
from ergosde.model.loops import Loops, numpy_safe
from ergosde.model.rolled import Rolled

if TYPE_CHECKING:
    from ergosde.model.sde import Model


class Field:
    """A matrix of expressions, as a function from points (..., d) to (..., rows, columns).

    It is NaN where undefined. If the expressions use the time, a delayed value or a switched
    parameter, the call must give ``t``, ``delayed`` (..., delays) or ``regime``. Each broadcasts
    against the points. With by_site, a large model's column has a formula for each of its arrays.
    """

    def __init__(self, model: Model, matrix: Any, by_site: bool = False) -> None:
        matrix, lagged = sp.Matrix(matrix), [delay.symbol for delay in model.delays]
        self._model, self._shape = model, matrix.shape
        self._others = [*model.parameter_symbols, model.time, *lagged]
        self.loops: Loops | None = None
        if model.is_large:
            indices = [block.indices for block in model.arrays.variables.values()]
            pairs = zip(matrix, indices if by_site else [()] * len(matrix), strict=True)
            self.loops = Loops(model.arrays, list(pairs))
            self._shape = (model.dimension, 1) if by_site else matrix.shape
        elif model.dimension > FEW_SITES and (rolled := Rolled(model.symbols, matrix.flat())).pays:
            self.loops = rolled
        else:
            self._places = [index for index in np.ndindex(matrix.shape) if matrix[index] != 0]
            entries = [numpy_safe(real(matrix[index])) for index in self._places]
            arguments = [*model.symbols, *self._others]
            self._function = sp.lambdify(arguments, entries, "numpy", cse=True, docstring_limit=0)
        switched = model.regimes.switched if model.regimes else ()
        terms = {"t": [model.time], "delayed": lagged}
        terms["regime"] = [model.parameter_symbols[i] for i in switched]
        used = set(self.loops.constants) if self.loops else matrix.free_symbols
        self._needs = [key for key, symbols in terms.items() if used & set(symbols)]

    def __call__(
        self, x: ArrayLike, t: Any = None, delayed: Any = None, regime: Any = None
    ) -> Array:
        model, points = self._model, np.asarray(x, dtype=float)
        if points.shape[-1:] != (model.dimension,):
            raise ErgosdeError(f"Points need shape (..., {model.dimension}), not {points.shape}.")
        shape, values = points.shape[:-1], model.parameter_table[0]
        time: Array | float = 0.0
        past = [0.0] * len(model.delays)
        for key in self._needs:
            if (given := {"t": t, "delayed": delayed, "regime": regime}[key]) is None:
                raise ErgosdeError(
                    f"{model.name} has {' and '.join(model.extra_terms or ['the time t'])}, so "
                    f"the state alone does not give this value. Pass {key}=, or use "
                    "model.frozen()."
                )
            if key == "t":
                time = given = np.asarray(given, dtype=float)
            elif key == "delayed":
                past = list(np.moveaxis(np.asarray(given, dtype=float), -1, 0))
                given = past[0]
            else:
                values = np.moveaxis(model.parameter_table[given], -1, 0)
            shape = np.broadcast_shapes(shape, np.shape(given))
        if self.loops:
            given = dict(zip(self._others, [*values, time, *past], strict=True))
            others = [np.broadcast_to(given[key], shape).ravel() for key in self.loops.constants]
            rows = np.broadcast_to(points, (*shape, model.dimension)).reshape(-1, model.dimension)
            with np.errstate(all="ignore"):
                return self.loops(rows, others).reshape(shape + self._shape)
        result, own = np.zeros(shape + self._shape), points.transpose(-1, *range(points.ndim - 1))
        with np.errstate(all="ignore"):
            computed = self._function(*own, *values, time, *past)
        for (i, j), value in zip(self._places, computed, strict=True):
            result[..., i, j] = value
        return result
