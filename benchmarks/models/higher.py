"""Models of 3 to 12 variables, many with a conserved quantity, a symmetry or a free direction.

A source that says "typical" has the textbook's equations, with values chosen here. Elsewhere the
values are published ones, but for those that a comment or docstring calls chosen.
"""

from itertools import combinations, combinations_with_replacement
from math import factorial

import numpy as np
from scipy import optimize, special, stats
from sympy import RR, ring

from benchmarks.models.literature import KT, sde
from benchmarks.models.truth import Case, by_lyapunov

NAN = np.nan
GYRO = 1.760859e11


def _by_moments(drift, noise, guess, order=8):
    """Means and covariances, where the drift and g gᵀ are polynomials and the law has one peak.

    The equations for the moments about the drift's root are closed by dropping those above `order`.
    """
    d, guess = len(guess), np.array(guess, dtype=float)
    size = np.where(guess, abs(guess), 1)
    root = size * optimize.root(lambda u: drift(*(size * u)) / size, guess / size, tol=1e-13).x
    polynomials, *u = ring(f"u:{d}", RR)
    x = [float(r) + float(s) * v for r, s, v in zip(root, size, u, strict=True)]
    mu, a = drift(*x), noise(*x)
    powers = [
        tuple(factors.count(i) for i in range(d))
        for n in range(order + 1)
        for factors in combinations_with_replacement(range(d), n)
    ]
    place = {power: i for i, power in enumerate(powers)}
    matrix = np.zeros((len(powers),) * 2)
    for row, power in enumerate(powers):
        f, change = polynomials({power: 1}), polynomials(0)
        for i in range(d):
            change += f.diff(u[i]) * mu[i] / float(size[i])
            for j in range(d):
                change += f.diff(u[i]).diff(u[j]) * a[i][j] / float(2 * size[i] * size[j])
        for term, factor in change.items():
            if term in place:
                matrix[row, place[term]] = factor
    moment = np.append(1, np.linalg.solve(matrix[1:, 1:], -matrix[1:, 0]))
    unit, first = np.eye(d, dtype=int), moment[1 : d + 1]
    second = np.array([[moment[place[tuple(i + j)]] for i in unit] for j in unit])
    return root + size * first, (second - np.outer(first, first)) * np.outer(size, size)


def _by_weights(weight, variables, **observables):
    """The moments of arrays of values at the nodes of a quadrature."""

    def mean(values):
        return (weight * values).sum() / weight.sum()

    return {
        "mean": [mean(x) for x in variables],
        "variance": [mean((x - mean(x)) ** 2) for x in variables],
    } | {name: mean(values) for name, values in observables.items()}


def _sphere(n):
    """Unit vectors (3, 2n²) and their weights."""
    z, weight = (np.repeat(each, 2 * n) for each in special.roots_legendre(n))
    angle, radius = np.tile(np.arange(2 * n) * np.pi / n, n), np.sqrt(1 - z**2)
    return np.array([radius * np.cos(angle), radius * np.sin(angle), z]), weight


def _cross(a, b):
    return [f"(({a[i]})*({b[j]}) - ({a[j]})*({b[i]}))" for i, j in ((1, 2), (2, 0), (0, 1))]


def _network(species, steps, **keys):
    """The chemical Langevin equation. A step is what it takes, what it gives, and its rate."""
    drift, diffusion = [], []
    for name in species:
        counts = [b.split().count(name) - a.split().count(name) for a, b, _ in steps]
        pairs = [(n, step[2]) for n, step in zip(counts, steps, strict=True)]
        drift.append(" + ".join(f"({n})*({rate})" for n, rate in pairs if n))
        diffusion.append([f"{n}*sqrt({rate})" if n else 0 for n, rate in pairs])
    return sde(species, drift, diffusion, **keys)


def _network_moments(changes, rates, guess, lift, totals, order=8):
    """Steps change the free species x by `changes`, and all the species are lift · x + totals."""
    changes, lift = np.array(changes, dtype=object), np.array(lift)
    mean, covariance = _by_moments(
        lambda *x: np.array(
            [sum(r * n for r, n in zip(rates(*x), c, strict=True)) for c in changes.T]
        ),
        lambda *x: [
            [sum(r * n for r, n in zip(rates(*x), a * b, strict=True)) for a in changes.T]
            for b in changes.T
        ],
        guess,
        order,
    )
    return {"mean": lift @ mean + totals, "variance": (lift @ covariance @ lift.T).diagonal()}


def _seirs():
    """The town of 100,000 is chosen, and so is one infectious visitor, who prevents extinction.

    A birth replaces each death.
    """
    values = {"beta": 0.21, "sigma": 1 / 7, "gamma": 1 / 14, "omega": 1 / 365, "mu": 1 / 27740}
    keys = _network(
        ["S", "E", "I", "R"],
        [
            ("S", "E", "beta*S*(I + 1)/N"),
            ("E", "I", "sigma*E"),
            ("I", "R", "gamma*I"),
            ("R", "S", "(omega + mu)*R"),
            ("E", "S", "mu*E"),
            ("I", "S", "mu*I"),
        ],
        parameters=values | {"N": 100_000},
        study={"starts": [[33_000, 1000, 2500, 63_500], [40_000, 1000, 2000, 57_000]]},
    )
    beta, sigma, gamma, omega, mu = values.values()

    def rates(s, e, i):
        waning = (omega + mu) * (1e5 - s - e - i)
        return beta * s * (i + 1) / 1e5, sigma * e, gamma * i, waning, mu * e, mu * i

    changes = [[-1, 1, 0], [0, -1, 1], [0, 0, -1], [1, 0, 0], [1, -1, 0], [1, 0, -1]]
    lift = [*np.eye(3), [-1, -1, -1]]
    return keys, lambda: _network_moments(changes, rates, [33e3, 1200, 2400], lift, [0, 0, 0, 1e5])


def _closed_enzyme():
    """E + S ⇌ C ⇌ E + P, with 500 enzymes and 3,000 molecules of substrate in any form."""
    keys = _network(
        ["E", "S", "C", "P"],
        [
            ("E S", "C", "0.01*E*S"),
            ("C", "E S", "10*C"),
            ("C", "E P", "2*C"),
            ("E P", "C", "0.001*E*P"),
        ],
        study={"starts": [[200, 2000, 300, 700], [300, 500, 200, 2300]]},
    )

    def rates(c, p):
        return 0.01 * (500 - c) * (3000 - c - p), 10 * c, 2 * c, 0.001 * (500 - c) * p

    changes, lift = [[1, 0], [-1, 0], [-1, 1], [1, -1]], [[-1, 0], [-1, -1], [1, 0], [0, 1]]
    return keys, lambda: _network_moments(changes, rates, [240, 1840], lift, [500, 3000, 0, 0])


def _receptor(count=10_000_000, agonist=1e-7):
    """Independent channels have multinomial moments. O is open, and a digit counts the ligands.

    The count of channels and the concentration are chosen.
    """
    states = ["O1", "O2", "C2", "C1", "C0"]
    steps = [
        ("C1", "O1", 15),
        ("O1", "C1", 3000),
        ("C2", "O2", 15_000),
        ("O2", "C2", 500),
        ("C0", "C1", 1e8 * agonist),
        ("C1", "C0", 2000),
        ("C1", "C2", 5e8 * agonist),
        ("C2", "C1", 4000),
        ("O1", "O2", 5e8 * agonist),
        ("O2", "O1", 2 / 3),
    ]
    starts = [[*bound, count - sum(bound)] for bound in ([250, 18_000, 600, 50_000], [1000] * 4)]
    keys = _network(states, [(a, b, f"{k}*{a}") for a, b, k in steps], study={"starts": starts})

    def truth():
        q = np.zeros((5, 5))
        for a, b, k in steps:
            q[states.index(b), states.index(a)] = k
        q -= np.diag(q.sum(axis=0))
        q[-1] = 1
        p = np.linalg.solve(q, np.eye(5)[-1])
        return {"mean": count * p, "variance": count * p * (1 - p)}

    return keys, truth


def _turnover():
    """The total changes a thousand times more slowly than its shares. The moments are Poisson's."""
    keys = _network(
        ["U", "P", "N"],
        [
            ("", "U", "0.2"),
            ("U", "P", "0.05*U"),
            ("P", "U", "0.1*P"),
            ("P", "N", "0.04*P"),
            ("N", "U", "0.02*N"),
            ("U", "", "1e-4*U"),
        ],
    )
    mean = [2000, 100 / 0.14, 200 / 0.14]
    return keys, lambda: {"mean": mean, "variance": mean}


def _wright_fisher():
    """Wright's density is Dirichlet's times exp(2 × mean fitness). Homozygotes are less fit."""
    theta, cost = np.array([2, 1.5, 3, 1.2]), np.array([2, 4, 6, 3])
    pairs = list(combinations(range(4), 2))
    keys = sde(
        [f"p{i}" for i in range(4)],
        [f"({theta[i]} - {theta.sum()}*p{i})/2 + p{i}*(load - {cost[i]}*p{i})" for i in range(4)],
        [
            [f"{1 if k == i else -1}*sqrt(p{i}*p{j})" if k in (i, j) else 0 for i, j in pairs]
            for k in range(4)
        ],
        definitions={"load": " + ".join(f"{cost[i]}*p{i}^2" for i in range(4))},
        observables={"heterozygosity": "1 - p0^2 - p1^2 - p2^2 - p3^2"},
        study={"starts": [[0.25] * 4, [0.625, 0.125, 0.125, 0.125]]},
    )

    def truth():
        rules = [special.roots_jacobi(24, theta[i + 1 :].sum() - 1, theta[i] - 1) for i in range(3)]
        a, b, c = np.meshgrid(*[(1 + node) / 2 for node, _ in rules], indexing="ij")
        p = np.array([a, (1 - a) * b, (1 - a) * (1 - b) * c, (1 - a) * (1 - b) * (1 - c)])
        weight = np.einsum("i,j,k", *[w for _, w in rules]) * np.exp(-np.tensordot(cost, p**2, 1))
        return _by_weights(weight, p, heterozygosity=1 - (p**2).sum(axis=0))

    return keys, truth


def _replicator():
    """The law is Dirichlet's, and its parameters add up to (win − loss)/σ²."""
    x = ["r", "p", "s"]
    keys = sde(
        x,
        [f"{a}*(f{a} - r*fr - p*fp - s*fs)" for a in x],
        [[f"sigma*{a}*({int(a == b)} - {b})" for b in x] for a in x],
        parameters={"win": 2, "loss": 1, "sigma": 0.4},
        definitions={
            f"f{a}": f"win*{x[i - 1]} - loss*{x[i - 2]} - sigma^2*{a}" for i, a in enumerate(x)
        },
        study={"starts": [[0.5, 0.25, 0.25], [0.125, 0.125, 0.75]]},
    )
    law = stats.dirichlet([1 / 0.48] * 3)
    return keys, lambda: {"mean": law.mean(), "variance": law.var()}


def _magnets(fields, parameters, **keys):
    """Gilbert's equation for unit vectors, from each one's field in tesla. `mu` is their moment."""

    def torque(m, field):
        turn = _cross(m, field)
        return [f"-g*({a} + alpha*{b})" for a, b in zip(turn, _cross(m, turn), strict=True)]

    variables, drift, diffusion, axes = [], [], [], np.eye(3, dtype=int)
    for n, (name, field) in enumerate(fields.items()):
        m = [name + axis for axis in "xyz"]
        variables += m
        drift += torque(m, field)
        for row in zip(*[torque(m, axis) for axis in axes], strict=True):
            after = len(fields) - 1 - n
            diffusion.append([0] * 3 * n + [f"thermal*({e})" for e in row] + [0] * 3 * after)
    derived = {"g": f"{GYRO}/(1 + alpha^2)", "thermal": f"sqrt(2*alpha*{KT}/({GYRO}*mu))"}
    return sde(
        variables,
        drift,
        diffusion,
        parameters=parameters | derived,
        calculus="stratonovich",
        **keys,
    )


def _macrospin(moment=8.6e5 * 5e-25):
    """An easy axis z, a hard axis y, and an oblique field. The barrier is about 3 kT."""
    keys = _magnets(
        {"m": ["0.01", "-0.1*my", "0.06*mz + 0.005"]},
        {"alpha": 0.1, "mu": moment},
        study={"starts": [[0, 0, 1], [0.6, 0, -0.8]]},
    )

    def truth():
        (x, y, z), weight = _sphere(48)
        energy = -moment * (0.01 * x - 0.05 * y**2 + 0.03 * z**2 + 0.005 * z)
        return _by_weights(weight * np.exp(-energy / KT), [x, y, z])

    return keys, truth


def _spin_pair(moment=2e-19):
    """Antiparallel coupling, and a field along the easy axis, about which the pair turns freely."""
    keys = _magnets(
        {
            a: [f"-0.04*{b}x", f"-0.04*{b}y", f"-0.04*{b}z + 0.05*{a}z + 0.03"]
            for a, b in ("ab", "ba")
        },
        {"alpha": 0.2, "mu": moment},
        observables={"alignment": "ax*bx + ay*by + az*bz"},
        study={"starts": [[0, 0, 1, 0, 0, -1], [1, 0, 0, 0, 0.6, 0.8]]},
    )

    def truth():
        m, weight = _sphere(20)
        weight = weight * np.exp(moment * (0.025 * m[2] ** 2 + 0.03 * m[2]) / KT)
        joint = np.outer(weight, weight) * np.exp(-0.04 * moment * (m.T @ m) / KT)
        return _by_weights(joint, [*m[:, :, None], *m[:, None, :]], alignment=m.T @ m)

    return keys, truth


def _diode_laser():
    """The phase is uniform, and the intensity and the carriers obey closed equations.

    The material's values are those common in public code for these equations. The pump, at 1.5
    times the threshold, and the spontaneous share are chosen.
    """
    values = {"G": 8.4e-13, "N0": 1.4e24, "tp": 1.927e-12, "ts": 2.04e-9, "beta": 1e-5}
    gain, clear, tp, ts, beta = values.values()
    threshold = clear + 1 / (gain * tp)
    pump = 1.5 * threshold / ts
    keys = sde(
        ["Ex", "Ey", "N"],
        ["net*(Ex - alpha*Ey)/2", "net*(Ey + alpha*Ex)/2", "J - N/ts - G*(N - N0)*I"],
        {"Ex": "sqrt(beta*N/(2*ts))", "Ey": "sqrt(beta*N/(2*ts))"},
        parameters=values | {"alpha": 3, "J": pump},
        definitions={"I": "Ex^2 + Ey^2", "net": "G*(N - N0) - 1/tp"},
        observables={"intensity": "I", "intensity_squared": "I^2"},
    )

    def truth():
        (intensity, carriers), covariance = _by_moments(
            lambda i, n: np.array(
                [
                    (gain * (n - clear) - 1 / tp) * i + beta * n / ts,
                    pump - n / ts - gain * (n - clear) * i,
                ]
            ),
            lambda i, n: [[2 * beta * n * i / ts, 0], [0, 0]],
            [tp * (pump - threshold / ts), threshold],
            order=20,
        )
        return {
            "mean": [0, 0, carriers],
            "variance": [intensity / 2, intensity / 2, covariance[1, 1]],
            "intensity": intensity,
            "intensity_squared": intensity**2 + covariance[0, 0],
        }

    return keys, truth


def _nine_bus(noise=0.02):
    """The network is reduced to the machines' internal nodes, and has losses.

    The noise in each power balance is chosen. So is the damping, a droop of 4% on each rating.
    """
    admittance = np.array(
        [
            [0.846 - 2.988j, 0.287 + 1.513j, 0.210 + 1.226j],
            [0.287 + 1.513j, 0.420 - 2.724j, 0.213 + 1.088j],
            [0.210 + 1.226j, 0.213 + 1.088j, 0.277 - 2.368j],
        ]
    )
    voltage, power = np.array([1.0566, 1.0502, 1.0170]), [0.716, 1.63, 0.85]
    link, rest = admittance * np.outer(voltage, voltage), np.radians([2.2717, 19.7315, 13.1752])
    mass = (2 * np.array([23.64, 6.4, 3.01]) / (120 * np.pi)).tolist()
    damping = (np.array([2.475, 1.92, 1.28]) / (0.04 * 120 * np.pi)).tolist()
    load = [
        " + ".join(
            f"{y.real}*cos(a{i} - a{j}) + {y.imag}*sin(a{i} - a{j})" if j != i else f"{y.real}"
            for j, y in enumerate(link[i])
        )
        for i in range(3)
    ]
    keys = sde(
        ["a0", "a1", "a2", "w0", "w1", "w2"],
        ["w0", "w1", "w2"]
        + [f"({power[i]} - {damping[i]}*w{i} - ({load[i]}))/{mass[i]}" for i in range(3)],
        {f"w{i}": noise / mass[i] for i in range(3)},
        observables={"lead": "a1 - a0", "lead_squared": "(a1 - a0)^2"},
        study={"starts": [[*rest.tolist(), 0, 0, 0], [0] * 6]},
    )
    turned = link.conj() * np.exp(1j * np.subtract.outer(rest, rest))

    def series(factor, x):
        """The real part of factor × exp(ix)."""
        terms = [float((factor * 1j**n).real / factorial(n)) for n in range(8)]
        return terms[0] + sum(x**n * terms[n] for n in range(1, 8))

    def drift(b1, b2, *w):
        """b is the angle to the first machine, less its value at rest."""
        b = [0, b1, b2]
        sent = [sum(series(turned[i, j], b[i] - b[j]) for j in range(3)) for i in range(3)]
        speeding = [(power[i] - damping[i] * w[i] - sent[i]) / mass[i] for i in range(3)]
        return np.array([w[1] - w[0], w[2] - w[0], *speeding])

    def truth():
        spread = np.diag([0, 0, *(noise / np.array(mass)) ** 2]).tolist()
        mean, covariance = _by_moments(drift, lambda *x: spread, [0] * 5, order=6)
        lead = mean[0] + rest[1] - rest[0]
        return {
            "mean": [NAN] * 3 + [*mean[2:]],
            "variance": [NAN] * 3 + [*covariance.diagonal()[2:]],
            "lead": lead,
            "lead_squared": lead**2 + covariance[0, 0],
        }

    return keys, truth


def _star_grid():
    """One generator feeds three consumers. Each line's angle has a tilted Gibbs density.

    A line slips over a barrier of 26 times the temperature, which is too rare to count.
    """
    angles, lines = [f"a{i}" for i in range(4)], [f"8*sin(a0 - a{i})" for i in (1, 2, 3)]
    keys = sde(
        angles + [f"w{i}" for i in range(4)],
        [f"w{i}" for i in range(4)]
        + [f"3 - w0 - {' - '.join(lines)}"]
        + [f"-1 - w{i} + {line}" for i, line in enumerate(lines, 1)],
        {f"w{i}": 1 for i in range(4)},
        domain={a: ["-pi", "pi"] for a in angles},
        boundary=dict.fromkeys(angles, "periodic"),
        observables={"flow": lines[0], "cosine": "cos(a0 - a1)", "phase": "cos(a0)"},
    )

    def truth():
        x = np.linspace(-np.pi, np.pi, 2001) - np.arcsin(1 / 8)
        line = _by_weights(np.exp(2 * (x + 8 * np.cos(x))), [], cosine=np.cos(x))
        moments = {"mean": [NAN] * 4 + [0] * 4, "variance": [NAN] * 4 + [0.5] * 4}
        return line | moments | {"flow": 1, "phase": 0}

    return keys, truth


def _rouse(bond=1e-7):
    """Four beads of radius 30 nm in water. The bonds are independent and Gaussian."""
    beads = [(axis, i) for i in range(4) for axis in "xyz"]

    def squared(i, j):
        return " + ".join(f"({axis}{i} - {axis}{j})^2" for axis in "xyz")

    keys = sde(
        [f"{axis}{i}" for axis, i in beads],
        [
            f"k*({' + '.join(f'{a}{j} - {a}{i}' for j in (i - 1, i + 1) if 0 <= j < 4)})/drag"
            for a, i in beads
        ],
        ["sqrt(2*kT/drag)"] * 12,
        parameters={"kT": KT, "k": 3 * KT / bond**2, "drag": "6*pi*1e-3*3e-8"},
        observables={
            "end_to_end": squared(0, 3),
            "gyration": f"({' + '.join(squared(*pair) for pair in combinations(range(4), 2))})/16",
        },
    )
    nothing = {"mean": [NAN] * 12, "variance": [NAN] * 12}
    return keys, lambda: nothing | {"end_to_end": 3 * bond**2, "gyration": 5 * bond**2 / 8}


def _top():
    """In the body's frame: w is the angular velocity, and n the direction of an electric field."""
    inertia, energy = {"a": 1.02e-47, "b": 1.92e-47, "c": 2.94e-47}, 6.17e-30 * 1e9
    w, n = [f"w{k}" for k in inertia], [f"n{k}" for k in inertia]
    spin, pull = _cross([f"I{k}*w{k}" for k in inertia], w), _cross([0, "pE", 0], n)
    keys = sde(
        w + n,
        [f"({spin[i]} + {pull[i]} - drag*w{k})/I{k}" for i, k in enumerate(inertia)] + _cross(n, w),
        {f"w{k}": f"sqrt(2*drag*kT)/I{k}" for k in inertia},
        parameters={f"I{k}": v for k, v in inertia.items()}
        | {"pE": energy, "drag": 2e-34, "kT": KT},
        study={"starts": [[0, 0, 0, 0, 1, 0], [1e13, 0, 0, 0.6, 0, 0.8]]},
    )
    field = energy / KT
    along = 1 / np.tanh(field) - 1 / field
    across = along / field
    return keys, lambda: {
        "mean": [0, 0, 0, 0, along, 0],
        "variance": [KT / v for v in inertia.values()]
        + [across, 1 - 2 * across - along**2, across],
    }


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
        found = _by_weights(np.outer(weight, weight) * special.i0(pull), [], r2=r**2, xy=overlap)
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


def _adatom():
    """Sodium on a square lattice of copper, at 300 K, with a barrier of 75 meV."""
    mass, kt, side = 23 * 0.1036427, 25.852, 2.557
    keys = sde(
        ["x", "y", "u", "v"],
        [
            "u",
            "v",
            "-k*sin(k*x)*(A + B*cos(k*y))/m - eta*u",
            "-k*sin(k*y)*(A + B*cos(k*x))/m - eta*v",
        ],
        {"u": "sqrt(2*eta*kT/m)", "v": "sqrt(2*eta*kT/m)"},
        parameters={"A": 21, "B": 16.5, "k": 2 * np.pi / side, "m": mass, "kT": kt, "eta": 0.5},
        domain={x: [-side / 2, side / 2] for x in "xy"},
        boundary=dict.fromkeys("xy", "periodic"),
        observables={"cosine": "cos(k*x)"},
    )

    def truth():
        angle, rule = special.roots_legendre(64)
        c = np.cos(np.pi * angle)
        weight = np.outer(rule, rule) * np.exp((21 * (c + c[:, None]) + 16.5 * np.outer(c, c)) / kt)
        found = _by_weights(weight, [angle * side / 2], cosine=c)
        return found | {"mean": [0] * 4, "variance": found["variance"] * 2 + [kt / mass] * 2}

    return keys, truth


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


POPULATIONS = {
    "seirs": Case("SEIRS with the rates of Bjørnstad and others; people and days", *_seirs()),
    "four_alleles": Case(
        "Wright–Fisher with balancing selection, typical; units of 2N generations",
        *_wright_fisher(),
    ),
    "replicator": Case(
        "Rock, paper, scissors with Fudenberg and Harris's shocks, typical; shares", *_replicator()
    ),
}
MOLECULES = {
    "closed_enzyme": Case(
        "A reversible enzyme in a closed vessel, typical; molecules and seconds", *_closed_enzyme()
    ),
    "receptor": Case(
        "Colquhoun and Hawkes's five-state receptor; channels and seconds", *_receptor()
    ),
    "turnover": Case(
        "A signalling cycle with slow turnover, typical; molecules and seconds", *_turnover()
    ),
    "rouse": Case("Rouse's free chain, typical; SI units", *_rouse(), "unsettled"),
    "asymmetric_top": Case(
        "The Euler–Langevin equations of a water molecule, typical; SI units", *_top()
    ),
    "adatom": Case("An atom on a crystal's surface, typical; ångströms, ps and meV", *_adatom()),
}
DEVICES = {
    "macrospin": Case(
        "The Landau–Lifshitz–Gilbert equation with Brown's field, typical; seconds", *_macrospin()
    ),
    "spin_pair": Case("Two coupled macrospins, typical; seconds", *_spin_pair()),
    "diode_laser": Case("The Lang–Kobayashi equations without feedback; SI units", *_diode_laser()),
    "nine_bus": Case(
        "Anderson and Fouad's three machines on nine buses; radians and seconds",
        *_nine_bus(),
        "unsettled",
    ),
    "star_grid": Case(
        "Swing equations on a star, with periodic angles, typical; radians and seconds",
        *_star_grid(),
    ),
}
OTHERS = {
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
CASES = POPULATIONS | MOLECULES | DEVICES | OTHERS
