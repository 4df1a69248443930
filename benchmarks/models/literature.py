"""Standard models from six fields, in each field's units, with parameters of typical size."""

import numpy as np
from scipy import special, stats

from benchmarks.models.truth import (
    Case,
    by_birth_and_death,
    by_lyapunov,
    by_quadrature,
    moments_of,
    weighted,
)

KT = 300 * 1.380649e-23


def sde(variables, drift, diffusion, **keys):
    return {"variables": variables, "drift": drift, "diffusion": diffusion, **keys}


def _cable(n=5):
    """Compartments of 2 pF, each with a leak of 0.1 nS, joined by 200 nS. The first gets noise."""
    links = np.diag(np.ones(n - 1), 1) + np.diag(np.ones(n - 1), -1)
    slopes = (200e-9 * (links - np.diag(links.sum(axis=1))) - 0.1e-9 * np.eye(n)) / 2e-12
    drift = [
        f"({' + '.join(f'ga*(v{j} - v{i})' for j in np.flatnonzero(links[i]))} + gl*(EL - v{i}))/C"
        for i in range(n)
    ]
    values = {"ga": 200e-9, "gl": 0.1e-9, "C": 2e-12, "EL": -0.07}
    keys = sde([f"v{i}" for i in range(n)], drift, {"v0": "2e-13/C"}, parameters=values)
    noise = np.diag(np.eye(n)[0] * 0.1**2)
    return keys, lambda: by_lyapunov(slopes, np.full(n, -0.07 * 50), lambda m: noise)


def _rotator():
    """Fourier modes of the Fokker–Planck equation, for θ′ = 1 − 1.1 cos θ with noise 0.5."""
    k = np.arange(-60, 61)
    matrix = np.diag(-1j * k - k**2 / 8) + 0.55j * k[:, None] * (
        np.eye(121, k=1) + np.eye(121, k=-1)
    )
    matrix[60] = k == 0
    first = np.linalg.solve(matrix, k == 0)[59]
    return {"cosine": first.real, "sine": first.imag}


def _lennard_jones(s=3.4e-10):
    r = np.linspace(2e-10, 2e-9, 20_001)
    energy = 6.6e-21 * ((s / r) ** 12 - (s / r) ** 6) + (r - s) ** 2 / 10
    bond = weighted(r, np.exp(-energy / KT))
    return {"mean": [*bond["mean"], 0], "variance": [*bond["variance"], KT / 3.3e-26]}


def _laser():
    intensity = stats.truncnorm(-3 / 2**0.5, np.inf, 3, 2**0.5).mean()
    return {"mean": [0, 0], "variance": [intensity / 2] * 2, "intensity": intensity}


def _delayed_oscillator(a=-0.5, b=2.4, tau=0.4):
    """Küchler and Mensch's variance, for unit noise."""
    w = np.sqrt(b**2 - a**2)
    return {
        "mean": [0],
        "variance": [(1 + b * np.sin(w * tau) / w) / (2 * (a + b * np.cos(w * tau)))],
    }


_COSINE = np.linspace(-1, 1, 20_001)

FINANCE = {
    "vasicek": Case(
        "Vasicek's short rate; years",
        sde("r", "0.15*(0.05 - r)", 0.015),
        lambda: moments_of(stats.norm(0.05, 0.015 / 0.3**0.5)),
    ),
    "double_heston": Case(
        "Heston's variance with a wandering level; years",
        sde(["v", "w"], ["5.5*(w - v)", "0.3*(0.04 - w)"], ["0.7*sqrt(v)", "0.1*sqrt(w)"]),
        lambda: by_lyapunov(
            [[-5.5, 5.5], [0, -0.3]], [0, 0.012], lambda m: np.diag([0.49, 0.01] * m)
        ),
    ),
    "ait_sahalia": Case(
        "Aït-Sahalia's short rate; years",
        sde("r", "7e-4/r - 0.035 + 0.7*r - 4*r^2", "0.8*r^1.5", domain={"r": [0, "inf"]}),
        lambda: by_quadrature(
            lambda r: 7e-4 / r - 0.035 + 0.7 * r - 4 * r**2, lambda r: 0.64 * r**3, 4e-3, 4
        ),
    ),
    "garch": Case(
        "The GARCH diffusion; days",
        sde("v", "0.035*(1e-4 - v)", "0.12*v"),
        lambda: moments_of(stats.invgamma(1 + 0.07 / 0.0144, scale=7e-6 / 0.0144)),
    ),
    "correlation": Case(
        "The Jacobi process of correlation; years",
        sde("rho", "2*(0.6 - rho)", "sqrt(1 - rho^2)"),
        lambda: moments_of(stats.beta(3.2, 0.8, -1, 2)),
    ),
    "target_zone": Case(
        "An exchange rate in a target zone; years",
        sde("f", "-3*(f - 0.01)", 0.04, domain={"f": [-0.0225, 0.0225]}, boundary={"f": "reflect"}),
        lambda: by_quadrature(lambda f: 0.03 - 3 * f, lambda f: 0.0016 + 0 * f, -0.0225, 0.0225),
    ),
}
ECOLOGY = {
    "logistic": Case(
        "Logistic growth in a random environment; cells and hours",
        sde("N", "0.7*N*(1 - N/2e9)", "0.3*N"),
        lambda: moments_of(stats.gamma(1.4 / 0.09 - 1, scale=2e9 * 0.09 / 1.4)),
    ),
    "predator_prey": Case(
        "Lotka–Volterra with environmental noise; animals and years",
        sde(
            ["H", "L"],
            ["H*(0.9 - 1e-5*H - 4e-4*L)", "L*(-0.6 + 2e-5*H - 1e-4*L)"],
            ["0.2*H", "0.2*L"],
        ),
        lambda: {"mean": np.linalg.solve([[1e-5, 4e-4], [2e-5, -1e-4]], [0.88, 0.62])},
    ),
    "demographic": Case(
        "Logistic growth with demographic noise; animals and years",
        sde("N", "0.1*N*(1 - N/120)", "sqrt(N)"),
        lambda: by_birth_and_death(lambda n: 0.1 * n * (1 - n / 120), lambda n: n, 0, 400, 0),
        "metastable",
        2e-4,
    ),
    "three_alleles": Case(
        "Wright–Fisher with three alleles; units of 2N generations",
        sde(
            ["p", "q"],
            ["1 - 3*p", "0.75 - 3*q"],
            [["sqrt(p*q)", "sqrt(p*r)", 0], ["-sqrt(p*q)", 0, "sqrt(q*r)"]],
            definitions={"r": "1 - p - q"},
        ),
        lambda: {"mean": [1 / 3, 1 / 4], "variance": stats.dirichlet([2, 1.5, 2.5]).var()[:2]},
    ),
}
NEUROSCIENCE = {
    "potassium_gate": Case(
        "Hodgkin and Huxley's gate n, clamped at −65 mV; ms",
        sde(
            "n",
            "a*(1 - n) - b*n",
            "sqrt((a*(1 - n) + b*n)/180)",
            parameters={"V": -65, "a": "0.1/exprel(-(V + 55)/10)", "b": "0.125*exp(-(V + 65)/80)"},
        ),
        lambda: {"mean": [(n := 1 / (1 + 1.25 * (np.e - 1)))], "variance": [n * (1 - n) / 180]},
    ),
    "rotator": Case(
        "The active rotator; radians",
        sde(
            "phi",
            "1 - 1.1*cos(phi)",
            0.5,
            domain={"phi": [0, "2*pi"]},
            boundary={"phi": "periodic"},
            observables={"cosine": "cos(phi)", "sine": "sin(phi)"},
        ),
        _rotator,
    ),
    "integrate_and_fire": Case(
        "Leaky integrate-and-fire; mV and ms",
        sde("V", "(-62 - V)/20", 0.8, domain={"V": ["-inf", -50]}, boundary={"V": "absorb"}),
        lambda: by_birth_and_death(lambda v: (-62 - v) / 20, lambda v: 0.64 + 0 * v, -85, -50, -1),
        "metastable",
        2e-4,
    ),
    "cable": Case("A passive cable of five compartments; SI units", *_cable()),
}
CHEMISTRY = {
    "enzyme": Case(
        "Michaelis and Menten's mechanism, fed at a constant rate; molecules and seconds",
        sde(
            ["S", "C", "P"],
            ["50 - bind + C/2", "bind - 1.5*C", "C - P/10"],
            [
                ["sqrt(50)", "-sqrt(bind)", "sqrt(C/2)", 0, 0],
                [0, "sqrt(bind)", "-sqrt(C/2)", "-sqrt(C)", 0],
                [0, 0, 0, "sqrt(C)", "-sqrt(P/10)"],
            ],
            definitions={"bind": "S*(100 - C)/100"},
        ),
        lambda: {"mean": [np.nan, 50, 500]},  # All that is fed passes through each step.
    ),
    "gene": Case(
        "Two-stage gene expression; molecules and seconds",
        sde(
            ["m", "p"],
            ["0.1 - 0.0058*m", "0.115*m - 1.9e-4*p"],
            ["sqrt(0.1 + 0.0058*m)", "sqrt(0.115*m + 1.9e-4*p)"],
        ),
        lambda: by_lyapunov(
            [[-0.0058, 0], [0.115, -1.9e-4]], [0.1, 0], lambda m: np.diag([0.2, 0.23 * m[0]])
        ),
    ),
    "schloegl": Case(
        "Schlögl's bistable reaction; molecules and seconds",
        sde(
            "X",
            "gain - loss",
            "sqrt(gain + loss)",
            definitions={
                "gain": "0.015*X*(X - 1) + 200",
                "loss": "1e-4/6*X*(X - 1)*(X - 2) + 3.5*X",
            },
            domain={"X": [0, "inf"]},
            boundary={"X": "reflect"},
        ),
        lambda: by_quadrature(
            lambda x: 0.015 * x * (x - 1) + 200 - 1e-4 / 6 * x * (x - 1) * (x - 2) - 3.5 * x,
            lambda x: 0.015 * x * (x - 1) + 200 + 1e-4 / 6 * x * (x - 1) * (x - 2) + 3.5 * x,
            0,
            1200,
        ),
    ),
    "cascade": Case(
        "The chemical Langevin equation of three first-order steps; molecules and minutes",
        sde(
            ["A", "B", "C"],
            ["40 - 2*A", "2*A - B/2", "B/2 - 4*C"],
            [
                ["sqrt(40)", "-sqrt(2*A)", 0, 0],
                [0, "sqrt(2*A)", "-sqrt(B/2)", 0],
                [0, 0, "sqrt(B/2)", "-sqrt(4*C)"],
            ],
        ),
        lambda: {"mean": [20, 80, 10], "variance": [20, 80, 10]},
        slack=1e-3,  # The equation's C touches 0, where Poisson's moments stop being exact.
    ),
}
CLIMATE = {
    "thermohaline": Case(
        "Stommel and Cessi's ocean boxes; diffusion times",
        sde("y", "1.1 - y*(1 + 6.2*(1 - y)^2)", 0.2),
        lambda: by_quadrature(
            lambda y: 1.1 - y * (1 + 6.2 * (1 - y) ** 2), lambda y: 0.04 + 0 * y, -1, 2.5
        ),
    ),
    "recharge": Case(
        "El Niño's recharge oscillator; kelvin, metres and months",
        sde(["T", "h"], ["-0.076*T + 0.0236*h", "-1.25*T - 0.008*h"], [0.22, 1.6]),
        lambda: by_lyapunov(
            [[-0.076, 0.0236], [-1.25, -0.008]], [0, 0], lambda m: np.diag([0.0484, 2.56])
        ),
    ),
    "delayed_oscillator": Case(
        "El Niño's delayed oscillator; kelvin and years",
        sde("T", "0.5*T - 2.4*T(t - 0.4)", 1),
        _delayed_oscillator,
    ),
    "mixed_layer": Case(
        "Hasselmann's mixed layer, with seasons; kelvin and seconds",
        sde(
            "T",
            "(288 - T)/tau + 1e-6*cos(2*pi*t/year)",
            "0.6*sqrt(2/tau)",
            parameters={"tau": 8e6, "year": 3.15576e7},
            period="year",
        ),
        lambda: {"mean": [288], "variance": [0.36 + 32 / (1 + (2 * np.pi * 8e6 / 3.15576e7) ** 2)]},
        "periodic",
    ),
    "lorenz": Case(
        "Lorenz's system, with noise; the means of two time derivatives vanish",
        sde(
            ["x", "y", "z"],
            ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"],
            [2, 2, 2],
            observables={"flux": "x*y - 8*z/3", "power": "10*x*(x - y)"},
        ),
        lambda: {"mean": [0, 0, np.nan], "flux": 0, "power": 2},
    ),
}
PHYSICS = {
    "dumbbell": Case(
        "A finitely extensible spring, with no domain given",
        sde("q", "-q/(2*(1 - q^2/50))", 1),
        lambda: moments_of(stats.beta(26, 26, -(50**0.5), 2 * 50**0.5)),
    ),
    "lennard_jones": Case(
        "A tethered pair of argon atoms; SI units",
        sde(
            ["r", "v"],
            ["v", "(24*e*(2*s^12/r^13 - s^6/r^7) - (r - s)/5)/m - 2e12*v"],
            {"v": "sqrt(4e12*kT/m)"},
            parameters={"e": 1.65e-21, "s": 3.4e-10, "m": 3.3e-26, "kT": KT},
        ),
        _lennard_jones,
    ),
    "levitated_bead": Case(
        "An optically levitated bead; SI units",
        sde(
            ["x", "v"],
            ["v", "-gamma*v - w^2*x"],
            {"v": "sqrt(2*gamma*kT/m)"},
            parameters={"m": 3e-18, "w": "2*pi*1.2e5", "gamma": 2e4, "kT": KT},
        ),
        lambda: {"mean": [0, 0], "variance": KT / 3e-18 * np.array([(2 * np.pi * 1.2e5) ** -2, 1])},
    ),
    "nanomagnet": Case(
        "Néel–Brown magnetisation, in the cosine of the polar angle; seconds",
        sde("z", "((1 - z^2)*(6*z + 0.5) - 2*z)/2e-9", "sqrt((1 - z^2)/1e-9)"),
        lambda: weighted(_COSINE, np.exp(3 * _COSINE**2 + 0.5 * _COSINE)),
    ),
    "josephson": Case(
        "A shunted Josephson junction, without bias; seconds",
        sde(
            ["phi", "w"],
            ["w", "-2e10*w - 1e22*sin(phi)"],
            {"w": "sqrt(2*2e10*1e22/1.5)"},
            domain={"phi": ["-pi", "pi"]},
            boundary={"phi": "periodic"},
            observables={"cosine": "cos(phi)"},
        ),
        lambda: {"variance": [np.nan, 1e22 / 1.5], "cosine": special.i1(1.5) / special.i0(1.5)},
    ),
    "laser": Case(
        "A single-mode laser, above threshold",
        sde(
            ["a", "b"],
            ["(3 - I)*a", "(3 - I)*b"],
            ["sqrt(2)"] * 2,
            definitions={"I": "a^2 + b^2"},
            observables={"intensity": "I"},
        ),
        _laser,
    ),
}
CASES = FINANCE | ECOLOGY | NEUROSCIENCE | CHEMISTRY | CLIMATE | PHYSICS
