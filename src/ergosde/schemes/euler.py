"""Euler–Maruyama.

Formula: y = x + h μ(x) + g(x) ΔW.
Orders: strong ½, weak 1, for globally Lipschitz coefficients.
Noise: any.
Use: the cheapest step. Under super-linear coefficients, paths that stray far enough blow up.
"""

from ergosde.schemes.base import Scheme

SCHEME = Scheme(
    "Euler",
    lambda step: step.euler(step.h),
    theta=0,
    strong_order=0.5,
    weak_order=1,
    is_theta_method=True,
)
