"""Models with jumps, resets, sampling or stable noise.

A source that says "typical" has the textbook's equations, with values chosen here. Each function
returns a model's keys and its truth.
"""

import numpy as np
from scipy import integrate, special, stats
from scipy.linalg import expm, solve_discrete_lyapunov

from benchmarks.models.literature import sde
from benchmarks.models.truth import Case, moments_of

POSITIVE = [0, "inf"]


def by_siegert(rest, noise, threshold, reset, tau=1.0):
    """The rate, mean and variance for dv = (rest − v) dt/τ + noise dW/√τ.

    The rate is Siegert's. The moments follow from it, since spikes undo what the flow does to them.
    """
    ends = (np.array([reset, threshold]) - rest) / noise
    spikes = 1 / (np.pi**0.5 * integrate.quad(lambda u: special.erfcx(-u), *ends)[0])
    shift, square = -spikes * np.ptp(ends), (1 - spikes * (ends[1] ** 2 - ends[0] ** 2)) / 2
    return spikes / tau, rest + noise * shift, noise**2 * (square - shift**2)


def sampled_feedback(tau=0.5):
    """At the time t after a look, x is (3 − 2eᵗ) × held plus noise of variance (e²ᵗ − 1)/2."""
    keys = sde(
        ["x", "held"],
        ["x - 3*held", 0],
        {"x": 1},
        parameters={"tau": tau},
        events={"look": {"every": "tau", "set": {"held": "x"}}},
    )

    def truth():
        held = np.expm1(2 * tau) / 2 / (1 - (3 - 2 * np.exp(tau)) ** 2)
        total, _ = integrate.quad(
            lambda t: held * (3 - 2 * np.exp(t)) ** 2 + np.expm1(2 * t) / 2, 0, tau
        )
        return {"mean": [0, 0], "variance": [total / tau, held], "event_rates": {"look": 1 / tau}}

    return keys, truth


def rainfall():
    rain = {"rate": 0.5, "draw": {"depth": "exponential(0.3)"}, "set": {"s": "s + depth"}}
    keys = sde(["s"], ["-0.2*s"], [0], events={"rain": rain})
    law = stats.gamma(0.5 / 0.2, scale=0.3)
    return keys, lambda: moments_of(law) | {"event_rates": {"rain": 0.5}}


def _spiking(*values):
    rate, mean, variance = by_siegert(*values)
    return {"mean": [mean], "variance": [variance], "event_rates": {"spike": rate}}


def neuron():
    keys = sde(["v"], ["0.8 - v"], [0.4], events={"spike": {"when": "v > 1", "set": {"v": 0}}})
    return keys, lambda: _spiking(0.8, 0.4, 1, 0)


def cortical_neuron():
    values = {"rest": -55, "sigma": 5, "threshold": -50, "reset": -60, "tau": 20}
    keys = sde(
        ["v"],
        ["(rest - v)/tau"],
        ["sigma/sqrt(tau)"],
        parameters=values,
        events={"spike": {"when": "v > threshold", "set": {"v": "reset"}}},
    )
    return keys, lambda: _spiking(*values.values())


def population(n=200):
    """The neurons are independent, and their drives run from below the threshold to above it."""
    drives = np.linspace(0.6, 1.2, n)
    keys = sde(
        ["v[i]"],
        {"v[i]": "drive[i] - v[i]"},
        {"v[i]": 0.4},
        indices={"i": n},
        parameters={"drive": drives},
        events={"spike": {"when": "v[i] > 1", "set": {"v[i]": 0}}},
        observables={"voltage": "mean(i, v[i])"},
    )

    def truth():
        rate, voltage, _ = np.mean([by_siegert(drive, 0.4, 1, 0) for drive in drives], axis=0)
        return {"voltage": voltage, "event_rates": {"spike": rate}}

    return keys, truth


def hawkes(base=0.5, jump=1.2, decay=2.0):
    keys = sde(
        ["intensity"],
        ["decay*(base - intensity)"],
        [0],
        parameters={"base": base, "jump": jump, "decay": decay},
        domain={"intensity": POSITIVE},
        events={"trade": {"rate": "intensity", "set": {"intensity": "intensity + jump"}}},
    )
    mean = base / (1 - jump / decay)
    variance = mean * jump**2 / (2 * (decay - jump))
    return keys, lambda: {"mean": [mean], "variance": [variance], "event_rates": {"trade": mean}}


def tcp_window(p=0.01, rtt=0.1):
    """Each packet is lost with probability p. The mean is 1.3098/√p, and the mean square 2/p."""
    keys = sde(
        ["w"],
        ["1/rtt"],
        [0],
        parameters={"p": p, "rtt": rtt},
        domain={"w": POSITIVE},
        events={"loss": {"rate": "p*w/rtt", "set": {"w": "w/2"}}},
    )

    def truth():
        powers = 0.25 ** np.arange(1, 40)
        mean = (2 / (np.pi * p)) ** 0.5 * np.prod((1 - powers) / (1 - 2 * powers))
        rates = {"loss": p * mean / rtt}
        return {"mean": [mean], "variance": [2 / p - mean**2], "event_rates": rates}

    return keys, truth


def resetting(diffusivity=0.18, rate=0.05):
    """The law is Laplace's."""
    keys = sde(
        ["x"],
        [0],
        ["sqrt(2*D)"],
        parameters={"D": diffusivity, "r": rate},
        events={"reset": {"rate": "r", "set": {"x": 0}}},
        observables={"distance": "abs(x)"},
    )
    length = (diffusivity / rate) ** 0.5
    others = {"distance": length, "event_rates": {"reset": rate}}
    return keys, lambda: moments_of(stats.laplace(scale=length)) | others


def stable_ou(alpha=1.5):
    """The law is stable, with the characteristic function exp(−|k|^α/α)."""
    keys = sde(["x"], ["-x"], [1], noise=f"stable({alpha})", observables={"cosine": "cos(x)"})
    return keys, lambda: {"variance": [np.inf], "cosine": np.exp(-1 / alpha)}


def cauchy_quartic():
    """The density is 1/(π(1 − x² + x⁴)): the variance is finite, and the fourth moment is not."""
    keys = sde(["x"], ["-x^3"], [1], noise="stable(1)", observables={"cosine": "cos(x)"})
    cosine = 2 / 3**0.5 * np.exp(-1 / 2) * np.cos(3**0.5 / 2 - np.pi / 6)
    return keys, lambda: {"mean": [0], "variance": [1], "cosine": cosine}


def electricity(speed=100, level=3.5, sigma=1.6, rate=8.5, size=0.4, spread=0.5):
    """x is the logarithm of the price. Campbell's theorem gives its cumulants."""
    spike = {"rate": rate, "draw": {"z": f"normal({size}, {spread})"}, "set": {"x": "x + z"}}
    keys = sde(
        ["x"],
        ["speed*(level - x)"],
        ["sigma"],
        parameters={"speed": speed, "level": level, "sigma": sigma},
        events={"spike": spike},
        observables={"price": "exp(x)"},
    )

    def truth():
        jumps, _ = integrate.quad(lambda u: np.expm1(size * u + (spread * u) ** 2 / 2) / u, 0, 1)
        return {
            "mean": [level + rate * size / speed],
            "variance": [(sigma**2 + rate * (size**2 + spread**2)) / (2 * speed)],
            "price": np.exp(level + (sigma**2 / 4 + rate * jumps) / speed),
            "event_rates": {"spike": rate},
        }

    return keys, truth


def bursty_gene(on=0.5, off=2.0, make=25.0, decay=0.5):
    """The gene is 0 or 1, and n counts its transcripts. The starts are given, as whole numbers."""
    keys = sde(
        ["gene", "n"],
        [0, 0],
        [0, 0],
        parameters={"kon": on, "koff": off, "k": make, "decay": decay},
        events={
            "opening": {"rate": "kon*(1 - gene)", "set": {"gene": 1}},
            "closing": {"rate": "koff*gene", "set": {"gene": 0}},
            "birth": {"rate": "k*gene", "set": {"n": "n + 1"}},
            "death": {"rate": "decay*n", "set": {"n": "n - 1"}},
        },
        observables={"absent": "n < 0.5"},
        study={"starts": [[0, 0], [1, 50]]},
    )

    def truth():
        active = on / (on + off)
        mean, fano = make * active / decay, 1 + make * (1 - active) / (on + off + decay)
        rates = dict.fromkeys(["opening", "closing"], off * active)
        return {
            "mean": [active, mean],
            "variance": [active * (1 - active), mean * fano],
            "absent": special.hyp1f1(on / decay, (on + off) / decay, -make / decay),
            "event_rates": rates | dict.fromkeys(["birth", "death"], make * active),
        }

    return keys, truth


def dosing(ka=1.0, ke=0.1, volume=40, dose=250, tau=12, spread=0.3):
    """The amount absorbed varies from dose to dose. The moments are over a period."""
    taken = {
        "every": "tau",
        "draw": {"share": f"lognormal(0, {spread})"},
        "set": {"gut": "gut + dose*share"},
    }
    keys = sde(
        ["gut", "c"],
        ["-ka*gut", "ka*gut/volume - ke*c"],
        [0, 0],
        parameters={"ka": ka, "ke": ke, "volume": volume, "dose": dose, "tau": tau},
        events={"taken": taken},
    )

    def truth():
        slopes = np.array([[-ka, 0], [ka / volume, -ke]])
        amount, period = stats.lognorm(spread, scale=dose), expm(slopes * tau)
        after = np.linalg.solve(np.eye(2) - period, [amount.mean(), 0])
        square = solve_discrete_lyapunov(period, np.diag([amount.var(), 0]))
        square += np.outer(after, after)

        def at(t):
            flow = expm(slopes * t)
            return np.array([flow @ after, np.diag(flow @ square @ flow.T)])

        mean, second = integrate.quad_vec(at, 0, tau)[0] / tau
        return {"mean": mean, "variance": second - mean**2, "event_rates": {"taken": 1 / tau}}

    return keys, truth


SOURCES = {
    sampled_feedback: "An unstable linear system, whose controller sees it at intervals",
    rainfall: "Soil moisture under Poisson rain, typical",
    neuron: "The leaky integrate-and-fire neuron; reduced units",
    cortical_neuron: "The leaky integrate-and-fire neuron, typical; mV and ms",
    population: "Leaky integrate-and-fire neurons with unequal drives, typical; reduced units",
    hawkes: "Hawkes's process with an exponential kernel, typical; trades and seconds",
    tcp_window: "TCP's additive increase and multiplicative decrease, typical; packets and seconds",
    resetting: "Evans and Majumdar's diffusion with stochastic resetting, typical; µm and seconds",
    stable_ou: "The Ornstein–Uhlenbeck process with stable noise; reduced units",
    cauchy_quartic: "Chechkin's quartic well with Cauchy noise; reduced units",
    electricity: "A mean-reverting jump diffusion for the spot price, typical; €/MWh and years",
    bursty_gene: "Peccoud and Ycart's gene with two states, typical; molecules and hours",
    dosing: "Repeated oral doses in one compartment, typical; mg, litres and hours",
}
PERIODIC = sampled_feedback, dosing
CASES = {
    build.__name__: Case(
        source, *build(), verdict="periodic" if build in PERIODIC else "stationary", relative=True
    )
    for build, source in SOURCES.items()
}
