"""Milstein's explicit method.

Formula: y = x + h μ + g ΔW + ½ Σⱼₖ Dgₖ gⱼ (ΔWⱼ ΔWₖ − h δⱼₖ), all at x.
Orders: strong 1, weak 1, for globally Lipschitz coefficients.
Noise: commutative, Dgₖ gⱼ = Dgⱼ gₖ. Diagonal noise is, if each entry depends only on its own
variable.
Use: accurate paths. It is no more accurate than Euler in law, and no more stable.
"""

from __future__ import annotations

from itertools import combinations, combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.schemes.base import Scheme, Step

if TYPE_CHECKING:
    from ergosde.model.sde import Model
    from ergosde.simulation.kernel.lanes import Lanes


def milstein(step: Step) -> list[Lanes]:
    model, y = step.start.model, step.euler(step.h)
    for j, k in combinations_with_replacement(range(model.noises), 2):
        for i, entry in enumerate(model.noise_interaction(j, k)):
            if entry != 0:
                product = step.dw[j] * step.dw[k]
                area = 0.5 * (product - step.h) if j == k else product
                y[i] = step.start(entry).times_plus(area, y[i])
    return y


def check_commutative(model: Model) -> None:
    for j, k in combinations(range(model.noises), 2):
        forward, backward = model.noise_interaction(j, k), model.noise_interaction(k, j)
        if forward == backward:
            continue
        a, b = (model.numeric(side)(**model.probe_terms) for side in (forward, backward))
        with np.errstate(invalid="ignore", over="ignore"):
            differs = np.any(abs(a - b) > 1e-9 * (abs(a) + abs(b)))
        if differs:
            raise ErgosdeError(
                f"Milstein needs commutative noise, but noises {j + 1} and {k + 1} of {model.name} "
                "do not commute, so its step would need Lévy areas. Use bem or another scheme."
            )


SCHEME = Scheme(
    "Milstein", milstein, theta=0, strong_order=1, weak_order=1, check=check_commutative
)
