"""Passage times, correlations and Lyapunov exponents whose true values are known independently.

A case is run as ``getattr(es, case.function)(case.model, **case.arguments)``. An autocorrelation
is 1 at lag 0, a correlation time is its integral over positive lags, and a spectrum is
S(ω) = ∫ cov(s) exp(−iωs) ds over all s.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, linalg, special

import ergosde as es

Function = Callable[[float], float]


class Case(NamedTuple):
    function: str
    """Its name in ``ergosde``."""
    model: es.Model
    arguments: dict[str, Any]
    truth: float | list[float]


def integral(function: Function, low: float, high: float) -> float:
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10, limit=200)[0]


def upward_passage(
    density: Function, half_variance: Function, low: float, start: float, end: float
) -> float:
    """The mean time from start up to end, on a line that reaches down to low.

    For the stationary density p and D = g²/2, it is ∫ (∫ p up to y) / (D(y) p(y)) dy.
    """
    return integral(
        lambda y: integral(density, low, y) / (half_variance(y) * density(y)), start, end
    )


def _wells_density(energy: float) -> Function:
    """Of the drift x − x³, with D = energy. It is negligible beyond ±3."""
    return lambda x: math.exp(-((x**2 - 1) ** 2) / (4 * energy))


def wells_passage(energy: float) -> float:
    """From −1 to 1, for the drift x − x³ and D = energy."""
    return upward_passage(_wells_density(energy), lambda x: energy, -3, -1, 1)


def _wells_correlation_time(energy: float) -> float:
    """Jung and Risken's formula, ∫ (∫ x p up to y)² / (D p(y)) dy / ∫ x² p. Both are even."""
    p = _wells_density(energy)
    area = integral(lambda y: integral(lambda x: x * p(x), -3, y) ** 2 / (energy * p(y)), -2.5, 0)
    return area / integral(lambda x: x**2 * p(x), -3, 0)


def _turned_wells() -> es.Model:
    """u is a double well with a barrier of 1/4 = 20 D, and drives v and w.

    The map to (x, y, z) is orthogonal, so u has a noise of its own, and its passage time is that
    on the line.
    """
    definitions = {
        "u": "(x + 2*y + 2*z)/3",
        "v": "(2*x + y - 2*z)/3",
        "w": "(2*x - 2*y + z)/3",
        "fu": "u - u^3",
        "fv": "u^2 - v",
        "fw": "u*v - 2*w",
    }
    drift = ["(fu + 2*fv + 2*fw)/3", "(2*fu + fv - 2*fw)/3", "(2*fu - 2*fv + fw)/3"]
    return es.Model(["x", "y", "z"], drift, ["sqrt(1/40)"] * 3, definitions=definitions)


def _switching_exit(speed: float, rate: float, noise: float) -> float:
    """From 0 out of (−1, 1), for a drift that switches between ±speed.

    D T″ ± speed T′ + rate (the other T − T) = −1 is linear in (T₀, T₁, T₀′, T₁′, 1). By symmetry,
    the time from 0 is the same in both regimes.
    """
    system = np.zeros((5, 5))
    system[:2, 2:4] = np.eye(2)
    system[2:4] = np.array([[rate, -rate, -speed, 0, -1], [-rate, rate, 0, speed, -1]])
    system[2:4] /= noise**2 / 2
    ends = np.vstack([linalg.expm(side * system)[:2] for side in (-1, 1)])
    return float(np.linalg.solve(ends[:, :4], -ends[:, 4])[0])


def _jump_passage(drift: float, noise: float, rate: float, size: float, level: float) -> float:
    """From 0 up to level, with exponential jumps upwards of mean ``size`` (Kou and Wang's model).

    By Wald's identity, it is (level + mean overshoot) / mean speed. A jump does the crossing with
    probability (1 − 1 / (size β)) (1 − exp(−β level)), where E exp(βX₁) = 1 and β > 1 / size.
    """
    beta = np.roots([-size * noise**2 / 2, noise**2 / 2 - drift * size, drift + rate * size]).max()
    by_jump = (1 - 1 / (size * beta)) * -math.expm1(-beta * level)
    return float((level + size * by_jump) / (drift + rate * size))


def _delay_autocorrelation(a: float, b: float, delay: float, lag: float) -> float:
    """Of dx = −(a x + b x(t − delay)) dt + dW with b > |a|, by Küchler and Mensch's formula.

    Beyond one delay, the correlation follows the equation without its noise.
    """
    if lag > delay:
        forced = integral(
            lambda s: math.exp(a * (s - lag)) * _delay_autocorrelation(a, b, delay, s - delay),
            delay,
            lag,
        )
        return _delay_autocorrelation(a, b, delay, delay) * math.exp(a * (delay - lag)) - b * forced
    w = math.sqrt(b**2 - a**2)
    variance = (1 + b * math.sin(w * delay) / w) / (2 * (a + b * math.cos(w * delay)))
    return math.cos(w * lag) - math.sin(w * lag) / (2 * w * variance)


def _linear_autocorrelation(drift: np.ndarray, i: int, lags: list[float]) -> list[float]:
    """Of variable i in dx = A x dt + dW: cov(s) = exp(As) C, where AC + CAᵀ = −I."""
    cov = linalg.solve_continuous_lyapunov(drift, -np.eye(len(drift)))
    return [float((linalg.expm(lag * drift) @ cov)[i, i] / cov[i, i]) for lag in lags]


def _khasminskii(drift: np.ndarray, noise: np.ndarray, nodes: int = 101) -> list[float]:
    """Both exponents of dx = A x dt + B x dW in the plane.

    The first is the mean growth rate of log |x| over the law of x's angle, which is found by
    Fourier collocation. By Liouville's formula, the two add up to tr A − tr B² / 2.
    """
    angle = np.pi * np.arange(nodes) / nodes
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    (a_along, a_across), (b_along, b_across) = (
        [(direction * (matrix @ along)).sum(axis=0) for direction in (along, across)]
        for matrix in (drift, noise)
    )
    waves = 2j * np.fft.fftfreq(nodes, 1 / nodes)[:, None]
    slope = np.fft.ifft(waves * np.fft.fft(np.eye(nodes), axis=0), axis=0).real
    forward = slope @ slope * b_across**2 / 2 - slope * (a_across - b_along * b_across)
    forward[0] = 1  # One equation is redundant, and gives way to the total mass.
    masses = np.linalg.solve(forward, np.eye(nodes)[0])
    first = float(masses @ (a_along + (b_across**2 - b_along**2) / 2))
    return [first, float(np.trace(drift) - np.trace(noise @ noise) / 2 - first)]


def _times(matrix: np.ndarray, names: list[str]) -> list[str]:
    """The formulas of a matrix times the vector of these variables."""
    return [
        " + ".join(f"({entry:g})*{name}" for entry, name in zip(row, names, strict=True) if entry)
        for row in matrix
    ]


_TEN = [f"x{i}" for i in range(1, 11)]
_WELLS = es.Model("x", "x - x^3", 0.5)
_DELAY = es.Model("x", "-x - 2*x(t - 0.5)", 1)
_SWITCHING = {"rates": [[-1, 1], [1, -1]], "parameters": {"a": [1, -1]}}
_JUMP = {"rate": 1, "draw": {"size": "exponential(0.5)"}, "set": {"x": "x + size"}}
# The coupling is stronger from the left, so the chain is not reversible.
_CHAIN = -2.2 * np.eye(10) + 1.5 * np.eye(10, k=-1) + 0.5 * np.eye(10, k=1)
_SHEAR, _TWIST = np.array([[-0.5, 1], [0, -2]]), np.array([[0.5, -1], [0.7, 0]])
_DELAY_LAGS, _CHAIN_LAGS = [0.25, 0.5, 1.0], [0.25, 1.0, 2.0]
_DELAY_OMEGA, _OSCILLATOR_OMEGA = [0.0, 1.0, 3.0, 6.0], [0.0, 1.0, 2.0, 3.0]

CASES: dict[str, Case] = {
    "two wells, passage": Case(
        "passage_time", _WELLS, {"x0": -1, "target": "x > 1", "rtol": 0.03}, wells_passage(1 / 8)
    ),
    "logistic growth, passage": Case(
        "passage_time",
        es.Model("x", "x*(1 - x)", "x/2", domain={"x": [0, "inf"]}),
        {"x0": 0.2, "target": "x > 1.5", "rtol": 0.02},
        # The stationary law is a gamma law, with shape 7 and rate 8.
        upward_passage(lambda x: x**6 * math.exp(-8 * x), lambda x: x**2 / 8, 0, 0.2, 1.5),
    ),
    "exit from a ball, d = 10": Case(
        "passage_time",
        es.Model(_TEN, [f"-{x}" for x in _TEN], [1] * 10),
        {"x0": [0] * 10, "target": " + ".join(f"{x}^2" for x in _TEN) + " > 9", "rtol": 0.02},
        # The radius is a diffusion of its own, with unit noise and the density r⁹ exp(−r²).
        upward_passage(lambda r: r**9 * math.exp(-(r**2)), lambda r: 0.5, 0, 0, 3),
    ),
    "barrier of 20, d = 3": Case(
        "passage_time",
        _turned_wells(),
        # The start is the equilibrium (u, v, w) = (−1, 1, −1/2), and the target is u > 1.
        {"x0": [0, 0, -1.5], "target": "x + 2*y + 2*z > 3", "rtol": 0.1},
        wells_passage(1 / 80),
    ),
    "a neuron, rare passage": Case(
        "passage_time",
        es.Model("v", "(-58 - v)/20", "3/sqrt(20)"),
        {"x0": -60, "target": "v > -50", "rtol": 0.08},
        # Siegert's formula, in milliseconds.
        20 * math.sqrt(math.pi) * integral(lambda u: special.erfcx(-u), -2 / 3, 8 / 3),
    ),
    "regimes, passage": Case(
        "passage_time",
        es.Model("x", "a", 0.7, regimes=_SWITCHING),
        {"x0": 0, "target": "abs(x) > 1", "rtol": 0.02},
        _switching_exit(speed=1, rate=1, noise=0.7),
    ),
    "jumps, passage": Case(
        "passage_time",
        es.Model("x", 0.2, 0.5, events={"jump": _JUMP}),
        {"x0": 0, "target": "x > 1", "rtol": 0.02},
        _jump_passage(drift=0.2, noise=0.5, rate=1, size=0.5, level=1),
    ),
    "hitting": Case(
        "hitting_probability",
        es.Model("x", "1 - x", "sqrt(1 + x^2)"),
        {"x0": 0.3, "target": "x >= 1", "before": "x <= 0", "rtol": 0.02},
        # A ratio of the scale function, whose slope is exp(−∫ 2μ/g²) = (1 + x²) exp(−2 atan x).
        integral(lambda x: (1 + x**2) * math.exp(-2 * math.atan(x)), 0, 0.3)
        / integral(lambda x: (1 + x**2) * math.exp(-2 * math.atan(x)), 0, 1),
    ),
    "rare hitting": Case(
        "hitting_probability",
        es.Model("x", "-x", 0.22),
        {"x0": 0.2, "target": "x >= 1", "before": "x <= 0", "rtol": 0.15},
        # The scale function is erfi(x / σ).
        float(special.erfi(0.2 / 0.22) / special.erfi(1 / 0.22)),
    ),
    "two wells, correlation time": Case(
        "correlation_time", _WELLS, {"formula": "x", "rtol": 0.05}, _wells_correlation_time(1 / 8)
    ),
    "delay, autocorrelation": Case(
        "autocorrelation",
        _DELAY,
        {"formula": "x", "lags": _DELAY_LAGS, "tolerance": 0.02},
        [_delay_autocorrelation(1, 2, 0.5, lag) for lag in _DELAY_LAGS],
    ),
    "chain, autocorrelation, d = 10": Case(
        "autocorrelation",
        es.Model(_TEN, _times(_CHAIN, _TEN), [1] * 10),
        {"formula": "x5", "lags": _CHAIN_LAGS, "tolerance": 0.02},
        _linear_autocorrelation(_CHAIN, 4, _CHAIN_LAGS),
    ),
    "delay, spectrum": Case(
        "spectrum",
        _DELAY,
        {"formula": "x", "omega": _DELAY_OMEGA, "rtol": 0.05},
        # The squared modulus of the transfer function, here and for the oscillator.
        [float(abs(1j * w + 1 + 2 * np.exp(-0.5j * w)) ** -2) for w in _DELAY_OMEGA],
    ),
    "oscillator, spectrum": Case(
        "spectrum",
        es.Model(["x", "v"], ["v", "-4*x - 0.4*v"], [0, 1]),
        {"formula": "x", "omega": _OSCILLATOR_OMEGA, "rtol": 0.05},
        [abs(4 - w**2 + 0.4j * w) ** -2 for w in _OSCILLATOR_OMEGA],
    ),
    "multiplicative noise, Lyapunov": Case(
        "lyapunov_exponents",
        es.Model("x", "x - x^3", "x/2", domain={"x": [0, "inf"]}),
        {"count": 1, "tolerance": 0.03},
        # It is E(1 − 3x²) − σ²/2, and E x² = 1 − σ²/2 since log x has no mean drift.
        [-2 + 0.5**2],
    ),
    "non-commuting noise, Lyapunov": Case(
        "lyapunov_exponents",
        es.Model(["x", "y"], _times(_SHEAR, ["x", "y"]), [[g] for g in _times(_TWIST, ["x", "y"])]),
        {"count": 2, "tolerance": 0.02},
        _khasminskii(_SHEAR, _TWIST),
    ),
    "delay, Lyapunov": Case(
        "lyapunov_exponents",
        _DELAY,
        {"count": 1, "tolerance": 0.02},
        # The rightmost root of λ = −1 − 2 exp(−λ/2), from the principal branch of Lambert's W.
        [float(-1 + 2 * special.lambertw(-math.exp(0.5)).real)],
    ),
}
