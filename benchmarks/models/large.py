"""Fields, networks and mean fields, and two small models written with `diff` and reactions.

A source that says "typical" has the textbook's equations, with values chosen here. Each function
returns a model's keys and its truth, at a size that can be changed.
"""

import numpy as np
from scipy import sparse, special
from scipy.linalg import solve_continuous_lyapunov

from benchmarks.models.higher.building import by_weights
from benchmarks.models.literature import KT, sde
from benchmarks.models.truth import Case, by_lyapunov

LENGTH = 20
"""Of the Allen–Cahn ring."""


def ring_square(n, dx, growth=1.0):
    """E u² on a ring with the force growth × u − u³, from the transfer operator of Gibbs's law."""
    u = np.arange(-3.5, 3.5, min(dx**0.5 / 4, 0.05))
    site = dx * (u**4 / 4 - growth * u**2 / 2)
    values, modes = np.linalg.eigh(np.exp(-((u - u[:, None]) ** 2) / dx - site - site[:, None]))
    return np.average(u**2 @ modes**2, weights=(values / values[-1]) ** n)


def field(n=1024, dx=LENGTH / 1024):
    keys = sde(
        ["u[i]"],
        {"u[i]": "(u[i-1] - 2*u[i] + u[i+1])/dx^2 + u[i] - u[i]^3"},
        {"u[i]": "1/sqrt(dx)"},
        indices={"i": n},
        ends={"u": "periodic"},
        parameters={"dx": dx},
        observables={"square": "mean(i, u[i]^2)"},
    )
    return keys, lambda: {"square": ring_square(n, dx)}


def shell(n=100):
    """The radius has the density rⁿ⁻¹ exp(r²/2 − r⁴/4)."""
    keys = sde(
        ["x[i]"],
        {"x[i]": "(1 - sum(j, x[j]^2))*x[i]"},
        {"x[i]": "sqrt(2)"},
        indices={"i": n, "j": n},
        observables={"square": "mean(i, x[i]^2)"},
    )

    def truth():
        r = np.linspace(0, 4 + n**0.25, 20_001)[1:]
        return {"square": r**2 @ special.softmax((n - 1) * np.log(r) + r**2 / 2 - r**4 / 4) / n}

    return keys, truth


def kuramoto(n=1000, coupling=1.5):
    """The law is exp(K n × order), with K the coupling.

    The Hubbard–Stratonovich transformation leaves one integral, over the size a of a common field.
    """
    keys = sde(
        ["theta[i]"],
        {"theta[i]": f"{coupling}*mean(j, sin(theta[j] - theta[i]))"},
        {"theta[i]": 1},
        indices={"i": n, "j": n},
        domain={"theta": ["-pi", "pi"]},
        boundary={"theta": "periodic"},
        observables={"order": "mean(i, cos(theta[i]))^2 + mean(i, sin(theta[i]))^2"},
    )

    def truth():
        a = np.linspace(0, 10 * coupling, 100_001)[1:]
        weight = special.softmax(np.log(a) + n * (np.log(special.i0(a)) - a**2 / (4 * coupling)))
        return {"order": a**2 @ weight / (2 * coupling) ** 2 - 1 / (n * coupling)}

    return keys, truth


def network(n=1000):
    """Each node hears its four nearest on a ring, and one node in ten hears a random one too.

    The weights are random and not symmetric. Node 0 is a hub, which hears one node in fifty.
    """
    rng, nodes = np.random.default_rng(0), np.arange(n)
    pairs = [(nodes, (nodes + shift) % n) for shift in (-2, -1, 1, 2)]
    pairs += [(nodes[::10], rng.permutation(n)[::10]), (0 * nodes[25::50], nodes[25::50])]
    rows, columns = np.hstack(pairs)
    links = sparse.csr_array((rng.uniform(0.2, 1.8, len(rows)), (rows, columns)), shape=(n, n))
    slopes = sparse.csr_array(links - sparse.diags_array(links.sum(axis=1) + 0.5))
    keys = sde(
        ["x[i]"],
        {"x[i]": "sum(j, A[i, j]*x[j])"},
        {"x[i]": 1},
        indices={"i": n, "j": n},
        parameters={"A": slopes},
        observables={"square": "mean(i, x[i]^2)", "hub": "x[0]^2"},
    )

    def truth():
        variance = solve_continuous_lyapunov(slopes.toarray(), -np.eye(n)).diagonal()
        return {"square": variance.mean(), "hub": variance[0]}

    return keys, truth


def lattice(n=32):
    """Each Fourier mode is an Ornstein–Uhlenbeck process. The two axes differ in stiffness."""
    across, along = "u[i-1, j] - 2*u[i, j] + u[i+1, j]", "u[i, j-1] - 2*u[i, j] + u[i, j+1]"
    keys = sde(
        ["u[i, j]"],
        {"u[i, j]": f"4*({across}) + {along} - 0.25*u[i, j]"},
        {"u[i, j]": "sqrt(2)"},
        indices={"i": n, "j": n},
        ends={"u": "periodic"},
        observables={
            "square": "mean(i, mean(j, u[i, j]^2))",
            "neighbours": "mean(i, mean(j, u[i, j]*u[i+1, j]))",
        },
    )

    def truth():
        first, second = np.meshgrid(*[np.cos(2 * np.pi * np.arange(n) / n)] * 2)
        variance = 1 / (8 * (1 - first) + 2 * (1 - second) + 0.25)
        return {"square": variance.mean(), "neighbours": (first * variance).mean()}

    return keys, truth


def dendrite(n=500):
    """A cable of 2 mm with sealed ends, a length constant of 0.5 mm and a time constant of 20 ms.

    Its modes are cosines. The noise would give an endless cable a spread of 1 mV.
    """
    values = {"dx": 2e-3 / n, "ell": 5e-4, "tau": 0.02, "EL": -0.07, "spread": 1e-3}
    keys = sde(
        ["v[i]"],
        {"v[i]": "(ell^2*(v[i-1] - 2*v[i] + v[i+1])/dx^2 + EL - v[i])/tau"},
        {"v[i]": "2*spread*sqrt(ell/(tau*dx))"},
        indices={"i": n},
        ends={"v": "no_flux"},
        parameters=values,
        observables={"square": "mean(i, (v[i] - EL)^2)", "tip": "(v[0] - EL)^2"},
    )

    def truth():
        half, cells = np.pi * np.arange(n) / (2 * n), values["ell"] / values["dx"]
        variance = 2 * values["spread"] ** 2 * cells / (1 + (2 * cells * np.sin(half)) ** 2)
        at_tip = np.where(half, 2 * np.cos(half) ** 2, 1)
        return {"square": variance.mean(), "tip": (at_tip * variance).mean()}

    return keys, truth


def polymer_loop(n=100, bond=1e-7):
    """One coordinate of beads of radius 30 nm in water. Both ends are tied to one point.

    The chain is a Gaussian bridge of n + 1 bonds.
    """
    keys = sde(
        ["x[i]"],
        {"x[i]": "k*(x[i-1] - 2*x[i] + x[i+1])/drag"},
        {"x[i]": "sqrt(2*kT/drag)"},
        indices={"i": n},
        ends={"x": 0},
        parameters={"kT": KT, "k": 3 * KT / bond**2, "drag": "6*pi*1e-3*3e-8"},
        observables={"square": "mean(i, x[i]^2)", "stretch": "mean(i, (x[i] - x[i-1])^2)"},
    )
    return keys, lambda: {"square": bond**2 * (n + 2) / 18, "stretch": bond**2 * n / (3 * n + 3)}


def conductor(n=40):
    """Unit masses and springs between walls. The ends touch baths at temperatures 2 and 1."""
    friction, temperature = np.zeros((2, n))
    friction[[0, -1]], temperature[[0, -1]] = 1, (2, 1)
    keys = sde(
        ["q[i]", "p[i]"],
        {"q[i]": "p[i]", "p[i]": "q[i-1] - 2*q[i] + q[i+1] - friction[i]*p[i]"},
        {"q[i]": 0, "p[i]": "sqrt(2*friction[i]*T[i])"},
        indices={"i": n},
        ends={"q": 0},
        parameters={"friction": friction.tolist(), "T": temperature.tolist()},
        observables={"kinetic": "mean(i, p[i]^2)", "flux": f"sum(i, q[i-1]*p[i])/{n - 1}"},
    )

    def truth():
        springs = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
        slopes = np.block([[np.zeros((n, n)), np.eye(n)], [springs, -np.diag(friction)]])
        noise = np.diag(np.append(np.zeros(n), 2 * friction * temperature))
        squares = solve_continuous_lyapunov(slopes, -noise).diagonal()[n:]
        return {"kinetic": squares.mean(), "flux": temperature[0] - squares[0]}

    return keys, truth


def banks(n=500):
    """Reserves revert to a target and, by lending, to their mean. Two moments close exactly."""
    values = {"a": 0.5, "b": 2, "target": 4, "sigma": 1.2}
    keys = sde(
        ["x[i]"],
        {"x[i]": "a*(target - x[i]) + b*(mean(j, x[j]) - x[i])"},
        {"x[i]": "sigma*sqrt(x[i])"},
        indices={"i": n, "j": n},
        domain={"x": [0, "inf"]},
        parameters=values,
        observables={"reserve": "mean(i, x[i])", "square": "mean(i, (x[i] - target)^2)"},
    )
    a, b, target, sigma = values.values()
    square = sigma**2 * target / 2 * (1 / (n * a) + (1 - 1 / n) / (a + b))
    return keys, lambda: {"reserve": target, "square": square}


def cargo(n=200):
    """A bead in a quartic trap drags n others on springs.

    Under Gibbs's law, the bead and the springs' extensions are independent.
    """
    values = {"kT": 4.14, "c": 1e-4, "k": 0.05, "drag": 0.01, "small": 1e-4}
    keys = sde(
        ["X", "y[i]"],
        {"X": "(k*sum(i, y[i] - X) - c*X^3)/drag", "y[i]": "k*(X - y[i])/small"},
        {"X": "sqrt(2*kT/drag)", "y[i]": "sqrt(2*kT/small)"},
        indices={"i": n},
        parameters=values,
        observables={"square": "X^2", "stretch": "mean(i, (y[i] - X)^2)"},
    )
    kt, c, k, *_ = values.values()
    square = 2 * (kt / c) ** 0.5 * special.gamma(0.75) / special.gamma(0.25)
    return keys, lambda: {"square": square, "stretch": kt / k}


def community(n=200):
    """Each species has its own growth, crowding and noise, and all of them persist.

    The mean rate of change of each log x is then 0, which is a linear equation for the means.
    """
    rng, rivalry = np.random.default_rng(1), 0.005
    r, own, sigma = rng.uniform([1, 0.005, 0.2], [2, 0.02, 0.5], (n, 3)).T
    keys = sde(
        ["x[i]"],
        {"x[i]": "x[i]*(r[i] - own[i]*x[i] - rivalry*mean(j, x[j]))"},
        {"x[i]": "sigma[i]*x[i]"},
        indices={"i": n, "j": n},
        domain={"x": [0, "inf"]},
        parameters={"r": r, "own": own, "sigma": sigma, "rivalry": rivalry},
        observables={"abundance": "mean(i, x[i])", "first": "x[0]"},
    )

    def truth():
        mean = np.linalg.solve(np.diag(own) + rivalry / n, r - sigma**2 / 2)
        return {"abundance": mean.mean(), "first": mean[0]}

    return keys, truth


def reactions():
    """The rates are linear, so the first two moments close."""
    keys = {
        "variables": ["A", "B"],
        "reactions": ["-> A; 40", "A -> ; 0.1*A", "A -> B; A", "B -> A; 2*B"],
    }

    def noise(mean):
        a, b = mean
        return np.diag([40 + 0.1 * a, 0]) + (a + 2 * b) * np.array([[1, -1], [-1, 1]])

    return keys, lambda: by_lyapunov([[-1.1, 2], [1, -2]], [40, 0], noise)


def three_wells(kt=15):
    """The law is Gibbs's."""
    potential = (
        "-200*exp(-(x - 1)^2 - 10*y^2) - 100*exp(-x^2 - 10*(y - 0.5)^2)"
        " - 170*exp(-6.5*(x + 0.5)^2 + 11*(x + 0.5)*(y - 1.5) - 6.5*(y - 1.5)^2)"
        " + 15*exp(0.7*(x + 1)^2 + 0.6*(x + 1)*(y - 1) + 0.7*(y - 1)^2)"
    )
    keys = sde(
        ["x", "y", "u", "v"],
        ["u", "v", "-diff(U, x) - u", "-diff(U, y) - v"],
        {"u": "sqrt(2*kT)", "v": "sqrt(2*kT)"},
        parameters={"kT": kt},
        definitions={"U": potential},
    )

    def truth():
        x, y = np.meshgrid(np.linspace(-4, 2, 601), np.linspace(-2, 4, 601))
        energy = sum(
            depth * np.exp(a * (x - x0) ** 2 + b * (x - x0) * (y - y0) + c * (y - y0) ** 2)
            for depth, a, b, c, x0, y0 in [
                (-200, -1, 0, -10, 1, 0),
                (-100, -1, 0, -10, 0, 0.5),
                (-170, -6.5, 11, -6.5, -0.5, 1.5),
                (15, 0.7, 0.6, 0.7, -1, 1),
            ]
        )
        found = by_weights(np.exp(-energy / kt), [x, y])
        return {"mean": [*found["mean"], 0, 0], "variance": [*found["variance"], kt, kt]}

    return keys, truth


SOURCES = {
    field: "The Allen–Cahn equation with space-time white noise, on a ring",
    shell: "Brosse, Durmus, Moulines and Sabanis's double well",
    kuramoto: "Kuramoto's identical oscillators, coupled all to all, with noise",
    network: "Leaky consensus on a directed small world, typical",
    lattice: "The Gaussian free field with a mass, on a torus, typical; lattice units",
    dendrite: "The passive cable equation with white noise, typical; SI units",
    polymer_loop: "Rouse's chain with fixed ends, typical; SI units",
    conductor: "Rieder, Lebowitz and Lieb's harmonic chain, typical; reduced units",
    banks: "Square-root diffusions with interbank lending, typical; billions and years",
    cargo: "A trapped bead in a bath of Maxwell elements, typical; pN, nm and ms",
    community: "Lotka–Volterra competition in a random environment, typical; individuals and years",
    reactions: "Binding and turnover, as a chemical Langevin equation",
    three_wells: "Underdamped motion in Müller and Brown's potential",
}
CASES = {build.__name__: Case(source, *build(), relative=True) for build, source in SOURCES.items()}
