"""Variables that count things, or name a mode, and so must start from whole numbers."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ergosde.model.averaged import jumps_of
from ergosde.model.indexed import averaged
from ergosde.model.sde import Model


@lru_cache(maxsize=32)
def whole_valued(model: Model) -> NDArray[np.bool_]:
    """For each row of the drift, whether only events move it, and by whole numbers from such."""
    rows = zip(model.mu, model.g.tolist(), strict=True)
    whole = np.array([bool(model.events) and not any([f, *g]) for f, g in rows])
    jumps = [j for e in model.events for k in range(len(e.tests)) for j in jumps_of(model, e, k)]
    for _ in range(len(whole) if whole.any() else 0):  # One may follow another that is not.
        x = np.random.default_rng(0).uniform(0, 9, (16, len(whole)))
        x = model.on_sites(np.where(whole, x.round(), x))
        past = x[:, [delay.variable for delay in model.delays]]
        moves = model.numeric([list(map(averaged, jump)) for jump in jumps])(x, 0.0, past, 0)
        if (
            kept := whole & (abs(moves - moves.round()) < 1e-9).all(axis=(0, 1))
        ).sum() == whole.sum():
            break
        whole = kept
    return whole
