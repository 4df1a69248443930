"""Oscillators, climate, chains, a swimmer and a price."""

import numpy as np
from scipy import special

from benchmarks.models.higher.building import NAN, by_weights
from benchmarks.models.literature import sde
from benchmarks.models.truth import Case, by_lyapunov


def _stuart_landau(a=0.04, coupling=0.01, noise=0.02):
    """The drift is a gradient plus a rotation that keeps the potential, so the law is Gibbs's."""
    keys = sde(
        ["x1", "y1", "x2", "y2"],
        [
            f"(a - x{i}^2 - y{i}^2)*{u}{i} {turn}{i} + G*({u}{j} - {u}{i})"
            for i, j in ("12", "21")
            for u, turn in (("x", "- w*y"), ("y", "+ w*x"))
        ],
        [noise] * 4,
        parameters={"a": a, "G": coupling, "w": "2*pi*0.05"},
        observables={"overlap": "x1*x2 + y1*y2"},
    )

    def truth():
        r, weight = special.roots_legendre(120)
        r = 0.3 * (1 + r)
        weight *= r * np.exp(((a - coupling) * r**2 - r**4 / 2) / noise**2)
        product = np.outer(r, r)
        pull = 2 * coupling * product / noise**2
        overlap = product * special.i1(pull) / special.i0(pull)
        found = by_weights(np.outer(weight, weight) * special.i0(pull), [], r2=r**2, xy=overlap)
        return {"mean": [0] * 4, "variance": [found["r2"] / 2] * 4, "overlap": found["xy"]}

    return keys, truth


def _three_layers():
    """Red noise in the forcing, and a deep ocean that takes centuries."""
    c1, c2, c3, k1, k2, k3, efficacy, gamma = 3.62, 9.47, 98.66, 0.54, 2.39, 0.63, 1.59, 1.73
    keys = sde(
        ["F", "T1", "T2", "T3"],
        [
            f"-{gamma}*F",
            f"(F - {k1}*T1 - {k2}*(T1 - T2))/{c1}",
            f"({k2}*(T1 - T2) - {efficacy}*{k3}*(T2 - T3))/{c2}",
            f"{k3}*(T2 - T3)/{c3}",
        ],
        {"F": 0.43, "T1": 0.32 / c1},
    )
    deep = efficacy * k3
    flows = [[-gamma, 0, 0, 0], [1, -k1 - k2, k2, 0], [0, k2, -k2 - deep, deep], [0, 0, k3, -k3]]
    slopes, noise = flows / np.array([[1], [c1], [c2], [c3]]), np.diag([0.43, 0.32 / c1, 0, 0]) ** 2
    return keys, lambda: by_lyapunov(slopes, np.zeros(4), lambda m: noise)


def _heat_chain(n=5):
    """Unit masses and springs between walls. The ends touch baths at temperatures 2 and 1."""
    springs = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    ends = np.diag([1] + [0] * (n - 2) + [1])
    keys = sde(
        [f"{letter}{i}" for letter in "qp" for i in range(n)],
        [f"p{i}" for i in range(n)]
        + [
            " + ".join(f"q{j}" for j in (i - 1, i + 1) if 0 <= j < n)
            + f" - 2*q{i} - {ends[i, i]}*p{i}"
            for i in range(n)
        ],
        {"p0": 2, f"p{n - 1}": "sqrt(2)"},
    )
    slopes = np.block([[np.zeros((n, n)), np.eye(n)], [springs, -ends]])
    noise = np.diag([0] * n + [4] + [0] * (n - 2) + [2])
    return keys, lambda: by_lyapunov(slopes, np.zeros(2 * n), lambda m: noise)


def _lorenz_96():
    """The noise and the ten sites are chosen. `balance` is exact, by Itô's formula for the energy.

    The rest is from Runge–Kutta steps of 0.02 and 0.01 between kicks of noise, over 2 × 10⁶ units
    of time in all. The standard errors are 0.0005 for the mean and 0.002 for the variance.
    """
    n = 10
    keys = sde(
        [f"x{i}" for i in range(n)],
        [f"(x{(i + 1) % n} - x{(i - 2) % n})*x{(i - 1) % n} - x{i} + 8" for i in range(n)],
        [1] * n,
        observables={"balance": f"({' + '.join(f'x{i}*(x{i} - 8)' for i in range(n))})/{n}"},
    )
    return keys, lambda: {"mean": [2.2576] * n, "variance": [13.463] * n, "balance": 0.5}


CASES = {
    "stuart_landau": Case("Two Stuart–Landau oscillators, typical; seconds", *_stuart_landau()),
    "three_layers": Case(
        "Cummins, Stephenson and Stott's energy balance for HadGEM2-ES; kelvin and years",
        *_three_layers(),
    ),
    "lorenz_96": Case(
        "Lorenz's 1996 ring, with a forcing of 8; units of five days", *_lorenz_96(), slack=5e-4
    ),
    "jansen_rit": Case(
        "Jansen and Rit's cortical column, as in DiffusionDefinition.jl; mV and seconds",
        sde(
            ["x", "y", "z", "u", "v", "w"],
            [
                "u",
                "v",
                "w",
                "A*a*5/(1 + exp(0.56*(6 - y + z))) - 2*a*u - a^2*x",
                "A*a*(220 + 0.8*C*5/(1 + exp(0.56*(6 - C*x)))) - 2*a*v - a^2*y",
                "B*b*C/4*5/(1 + exp(0.56*(6 - C*x/4))) - 2*b*w - b^2*z",
            ],
            {"u": 0.01, "v": 2000, "w": 1},
            parameters={"A": 3.25, "a": 100, "B": 22, "b": 50, "C": 135},
            observables={"output": "y - z"},
        ),
        # From Runge–Kutta steps of 0.5 to 2 ms between kicks of noise, over 1.3 × 10⁶ s in all.
        # The spread of four runs gives y's variance the largest standard error, 0.26%.
        lambda: {
            "mean": [0.107395, 23.9155, 16.3573, 0, 0, 0],
            "variance": [6.824e-4, 3.942, 7.008, 2.2969, 12_676, 18_248],
            "output": 7.5582,
        },
        slack=5e-3,
    ),
    "heat_chain": Case(
        "Rieder, Lebowitz and Lieb's harmonic chain, typical; reduced units", *_heat_chain()
    ),
    "toda": Case(
        "Toda's chain, pressed against a wall, with a bath at its end, typical; reduced units",
        sde(
            ["q1", "q2", "q3", "p1", "p2", "p3"],
            [
                "p1",
                "p2",
                "p3",
                "exp(-q1) - exp(q1 - q2)",
                "exp(q1 - q2) - exp(q2 - q3)",
                "exp(q2 - q3) - 1 - p3",
            ],
            {"p3": 1},
        ),
        # At temperature ½ the bonds r are independent, and 2 exp(−r) has a gamma law of shape 2.
        lambda: {
            "mean": np.array([1, 2, 3, 0, 0, 0]) * (np.log(2) - special.digamma(2)),
            "variance": [*special.polygamma(1, 2) * np.array([1, 2, 3]), 0.5, 0.5, 0.5],
        },
    ),
    "swimmer": Case(
        "An active Brownian particle in a harmonic trap, typical; micrometres and seconds",
        sde(
            ["x", "y", "phi"],
            ["v*cos(phi) - k*x", "v*sin(phi) - k*y", 0],
            ["sqrt(2*Dt)", "sqrt(2*Dt)", "sqrt(2*Dr)"],
            parameters={"v": 3, "k": 1, "Dt": 0.22, "Dr": 0.16},
            domain={"phi": ["-pi", "pi"]},
            boundary={"phi": "periodic"},
            observables={"outward": "x*cos(phi) + y*sin(phi)"},
        ),
        lambda: {
            "mean": [0, 0, NAN],
            "variance": [0.22 + 4.5 / 1.16] * 2 + [NAN],
            "outward": 3 / 1.16,
        },
    ),
    "log_price": Case(
        "Heston's log price with Vasicek's short rate, typical; years",
        sde(
            ["s", "v", "r"],
            ["r - v/2", "2*(0.04 - v)", "0.5*(0.03 - r)"],
            ["sqrt(v)", "0.3*sqrt(v)", 0.01],
            correlation=[[1, -0.7, 0.2], [-0.7, 1, 0], [0.2, 0, 1]],
        ),
        lambda: {"mean": [NAN, 0.04, 0.03], "variance": [NAN, 9e-4, 1e-4]},
        "unsettled",
    ),
}
