"""Backward Euler–Maruyama.

Formula: y = x + h μ(y) + g(x) ΔW.
Orders: strong ½, weak 1.
Noise: any.
Use: the default. It stays stable under super-linear drift and noise, at large steps.
"""

from ergosde.schemes.base import Scheme, Step

SCHEME = Scheme(
    "BEM", Step.plus_noise, theta=1, strong_order=0.5, weak_order=1, is_theta_method=True
)
