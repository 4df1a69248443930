"""The stochastic θ-method.

Formula: y = x + (1 − θ) h μ(x) + θ h μ(y) + g(x) ΔW.
Orders: strong ½, weak 1.
Noise: any.
Use: θ = ½ has no bias in the invariant law of a linear model with additive noise, but damps a
distant start only slowly. Below ½ it can blow up.
"""

from ergosde.schemes.base import Scheme

SCHEME = Scheme(
    "θ-method",
    lambda step: step.euler((1.0 - step.theta) * step.h),
    theta=None,
    strong_order=0.5,
    weak_order=1,
    is_theta_method=True,
)
