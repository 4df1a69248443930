"""Magnets, a laser and power grids."""

from math import factorial

import numpy as np
from scipy import special

from benchmarks.models.higher.building import NAN, by_moments, by_weights, cross
from benchmarks.models.literature import KT, sde
from benchmarks.models.truth import Case

GYRO = 1.760859e11


def _sphere(n):
    """Unit vectors (3, 2n²) and their weights."""
    z, weight = (np.repeat(each, 2 * n) for each in special.roots_legendre(n))
    angle, radius = np.tile(np.arange(2 * n) * np.pi / n, n), np.sqrt(1 - z**2)
    return np.array([radius * np.cos(angle), radius * np.sin(angle), z]), weight


def _magnets(fields, parameters, **keys):
    """Gilbert's equation for unit vectors, from each one's field in tesla. `mu` is their moment."""

    def torque(m, field):
        turn = cross(m, field)
        return [f"-g*({a} + alpha*{b})" for a, b in zip(turn, cross(m, turn), strict=True)]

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
        return by_weights(weight * np.exp(-energy / KT), [x, y, z])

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
        return by_weights(joint, [*m[:, :, None], *m[:, None, :]], alignment=m.T @ m)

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
        (intensity, carriers), covariance = by_moments(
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
        mean, covariance = by_moments(drift, lambda *x: spread, [0] * 5, order=6)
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
        line = by_weights(np.exp(2 * (x + 8 * np.cos(x))), [], cosine=np.cos(x))
        moments = {"mean": [NAN] * 4 + [0] * 4, "variance": [NAN] * 4 + [0.5] * 4}
        return line | moments | {"flow": 1, "phase": 0}

    return keys, truth


CASES = {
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
