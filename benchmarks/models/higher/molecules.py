"""Reactions, channels, and the motion of molecules."""

from itertools import combinations

import numpy as np
from scipy import special

from benchmarks.models.higher.building import NAN, by_weights, cross, network, network_moments
from benchmarks.models.literature import KT, sde
from benchmarks.models.truth import Case


def _closed_enzyme():
    """E + S ⇌ C ⇌ E + P, with 500 enzymes and 3,000 molecules of substrate in any form."""
    keys = network(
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
    return keys, lambda: network_moments(changes, rates, [240, 1840], lift, [500, 3000, 0, 0])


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
    keys = network(states, [(a, b, f"{k}*{a}") for a, b, k in steps], study={"starts": starts})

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
    keys = network(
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
    spin, pull = cross([f"I{k}*w{k}" for k in inertia], w), cross([0, "pE", 0], n)
    keys = sde(
        w + n,
        [f"({spin[i]} + {pull[i]} - drag*w{k})/I{k}" for i, k in enumerate(inertia)] + cross(n, w),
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
        found = by_weights(weight, [angle * side / 2], cosine=c)
        return found | {"mean": [0] * 4, "variance": found["variance"] * 2 + [kt / mass] * 2}

    return keys, truth


CASES = {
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
