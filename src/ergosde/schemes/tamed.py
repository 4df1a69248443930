"""Tamed Euler, of Hutzenthaler, Jentzen and Kloeden (Ann. Appl. Probab. 22, 2012).

Formula: y = x + h μ(x) / (1 + h |μ(x)|) + g(x) ΔW.
Orders: strong ½, weak 1.
Noise: any that is globally Lipschitz. Only the drift is tamed, so super-linear noise can blow up.
Use: super-linear drift, where an implicit step costs too much.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ergosde.schemes.base import Scheme, Step, norm

if TYPE_CHECKING:
    from ergosde.simulation.kernel.lanes import Lanes


def tamed(step: Step) -> list[Lanes]:
    return step.euler(step.h / (1.0 + step.h * norm(step.start.drift())))


SCHEME = Scheme("tamed Euler", tamed, theta=0, strong_order=0.5, weak_order=1)
