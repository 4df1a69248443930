"""An epidemic, alleles and strategies."""

from itertools import combinations

import numpy as np
from scipy import special, stats

from benchmarks.models.higher.building import by_weights, network, network_moments
from benchmarks.models.literature import sde
from benchmarks.models.truth import Case


def _seirs():
    """The town of 100,000 is chosen, and so is one infectious visitor, who prevents extinction.

    A birth replaces each death.
    """
    values = {"beta": 0.21, "sigma": 1 / 7, "gamma": 1 / 14, "omega": 1 / 365, "mu": 1 / 27740}
    keys = network(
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
    return keys, lambda: network_moments(changes, rates, [33e3, 1200, 2400], lift, [0, 0, 0, 1e5])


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
        return by_weights(weight, p, heterozygosity=1 - (p**2).sum(axis=0))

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


CASES = {
    "seirs": Case("SEIRS with the rates of Bjørnstad and others; people and days", *_seirs()),
    "four_alleles": Case(
        "Wright–Fisher with balancing selection, typical; units of 2N generations",
        *_wright_fisher(),
    ),
    "replicator": Case(
        "Rock, paper, scissors with Fudenberg and Harris's shocks, typical; shares", *_replicator()
    ),
}
