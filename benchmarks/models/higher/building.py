"""Formulas and ways to the truth that several of these models share."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize
from sympy import RR, ring

from benchmarks.models.literature import sde

NAN = np.nan


def by_moments(drift, noise, guess, order=8):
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


def by_weights(weight, variables, **observables):
    """The moments of arrays of values at the nodes of a quadrature."""

    def mean(values):
        return (weight * values).sum() / weight.sum()

    return {
        "mean": [mean(x) for x in variables],
        "variance": [mean((x - mean(x)) ** 2) for x in variables],
    } | {name: mean(values) for name, values in observables.items()}


def cross(a, b):
    return [f"(({a[i]})*({b[j]}) - ({a[j]})*({b[i]}))" for i, j in ((1, 2), (2, 0), (0, 1))]


def network(species, steps, **keys):
    """The chemical Langevin equation. A step is what it takes, what it gives, and its rate."""
    drift, diffusion = [], []
    for name in species:
        counts = [b.split().count(name) - a.split().count(name) for a, b, _ in steps]
        pairs = [(n, step[2]) for n, step in zip(counts, steps, strict=True)]
        drift.append(" + ".join(f"({n})*({rate})" for n, rate in pairs if n))
        diffusion.append([f"{n}*sqrt({rate})" if n else 0 for n, rate in pairs])
    return sde(species, drift, diffusion, **keys)


def network_moments(changes, rates, guess, lift, totals, order=8):
    """Steps change the free species x by `changes`, and all the species are lift · x + totals."""
    changes, lift = np.array(changes, dtype=object), np.array(lift)
    mean, covariance = by_moments(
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
