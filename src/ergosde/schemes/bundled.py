"""The bundled schemes. docs/schemes.md gives each one's source, and what it suits.

They are in the language of users' schemes, with two more names: ``theta`` and ``radius`` are
arguments of ``simulate``. The order of the terms fixes the rounding, and so a seed's paths.
"""

from typing import Any

from ergosde.schemes.base import Scheme

SCHEMES: dict[str, Scheme] = {}


def _add(name: str, label: str, *step: str, **known: Any) -> None:
    SCHEMES[name] = Scheme(name, label, step, is_bundled=True, **known)


_THETA = "next = x + g(x)*dW + (1 - theta)*h*f(x) + theta*h*f(next, t + h)"
_INTO_BALL = "y = x*min(1, radius/norm(x))"

_add("bem", "BEM", "next = x + g(x)*dW + h*f(next, t + h)", is_theta_method=True)
_add("theta", "θ-method", _THETA, is_theta_method=True)
_add("euler", "Euler", "next = x + g(x)*dW + h*f(x)", is_theta_method=True)
_add("tamed", "tamed Euler", "next = x + g(x)*dW + h/(1 + h*norm(f(x)))*f(x)")
_add(
    "truncated",
    "truncated Euler",
    _INTO_BALL,
    "z = y + g(y)*dW + h*f(y)",
    "next = z*min(1, radius/norm(z))",
)
_add("milstein", "Milstein", "next = x + g(x)*dW + h*f(x) + milstein(x)", strong_order=1)
_add("confined", "confined BEM", _THETA, usual_theta=1, confines=True)
_add("conserving", "conserving BEM", _THETA, usual_theta=1, confines=True, conserves=True)
_add("split_step", "split-step BEM", "y = x + h*f(y, t + h)", "next = y + g(y)*dW")
_add("projected", "projected Euler", _INTO_BALL, "next = y + g(y)*dW + h*f(y)")
_add(
    "modified_tamed",
    "modified tamed Euler",
    "next = x + (h*f(x) + g(x)*dW)/sqrt(1 + h*norm(f(x))^2/(1 + norm(x)^2))",
)
_add(
    "leimkuhler_matthews",
    "Leimkuhler–Matthews",
    "n = g(x)*dW",
    "next = x + n + h*f(x + n/2, t + h/2)",
    output=("sample = x + g(x)*dW/2",),
)
_add(
    "postprocessed",
    "post-processed BEM",
    "n = g(x)*dW",
    "next = x + n + h*f(next + a*n, t + h)",
    output=("sample = x + b*g(x)*dW + h/sqrt(2)*f(sample)",),
    parameters={"a": "(sqrt(2) - 1)/2", "b": "sqrt(4*sqrt(2) - 1)/2"},
)
_add(
    "baoab",
    "BAOAB",
    "kicked = x + h/2*force(x)",
    "moved = kicked + h/2*velocity(kicked)",
    "k = h*friction(moved, t + h/2)",
    "shaken = exp(-k)*moved + sqrt(exprel(-2*k))*(g(moved, t + h/2)*dW)",
    "y = shaken + h/2*velocity(shaken, t + h)",
    "next = y + h/2*force(y, t + h)",
)
_add(
    "weak2",
    "implicit weak order 2",
    "noise = (g(x) + h/2*Lg(x))*dW + milstein(x) + levy(x)",
    "next = x + noise + h/2*f(x) + h/2*f(next, t + h)",
    weak_order=2,
)
