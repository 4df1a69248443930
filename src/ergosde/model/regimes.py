"""The Markov chain of regimes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergosde.arrays import Array
from ergosde.errors import InvalidSetting

_ROW_SUM = 1e-12
"""How far from 0 rounding may leave the sum of a row, relative to its diagonal."""


@dataclass(frozen=True, eq=False)
class Regimes:
    rates: Array
    """The generator, by rows "from"."""
    switched: tuple[int, ...]
    """The indices, in ``Model.parameter_symbols``, of the parameters that switch."""

    @property
    def count(self) -> int:
        return len(self.rates)

    @cached_property
    def closed_classes(self) -> list[list[int]]:
        """The sets of regimes that the chain never leaves. Each gives its own long-run law."""
        reaches = (self.rates > 0) | np.eye(self.count, dtype=bool)
        for _ in range(self.count.bit_length()):
            reaches = reaches @ reaches
        recurrent = ~(reaches & ~reaches.T).any(axis=1)
        return sorted(map(list, {tuple(np.flatnonzero(r).tolist()) for r in reaches[recurrent]}))

    @property
    def irreducible(self) -> bool:
        return len(self.closed_classes[0]) == self.count

    @cached_property
    def shares(self) -> Array:
        """The long-run share of each regime. With several closed classes, from regime 0."""
        entry = np.eye(self.count)[0]
        passing = sorted(set(range(self.count)).difference(*self.closed_classes))
        if passing:
            times = np.linalg.solve(-self.rates[np.ix_(passing, passing)].T, entry[passing])
            entry = entry + times @ self.rates[passing]
        shares = np.zeros(self.count)
        for members in self.closed_classes:
            shares[members] = entry[members].sum() * _law(self.rates[np.ix_(members, members)])
        return shares


def _law(rates: Array) -> Array:
    """An irreducible chain's law, by GTH elimination: it never subtracts, so rates may differ
    by any factor."""
    rates, law = rates.copy(), np.ones(len(rates))
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    for k in range(1, len(rates)):
        law[k] = law[:k] @ rates[:k, k]
    return law / law.sum()


def jump_rate(rates: Array, time: float) -> float:
    """About how often a chain jumps within a time, on average over the regimes that it starts in.

    This is the long-run rate of a chain that starts afresh once in that time. So a regime that is
    left quickly and entered seldom adds little.
    """
    return float(_law(rates + 1 / (len(rates) * time)) @ -rates.diagonal())


def generator(rows: list[list[float]]) -> Array:
    """The checked generator, with a diagonal of zeros filled in."""
    rates = np.array(rows, dtype=float)
    diagonal = rates.diagonal().copy()
    np.fill_diagonal(rates, 0)
    for i, row in enumerate(rates):
        key, total = ("regimes", "rates", i), sum(row.tolist())
        if row.min() < 0:
            reason = f"the rate from regime {i} to {row.argmin()} is negative: {row.min():g}."
            raise InvalidSetting(key, reason)
        if not np.isfinite(total):
            raise InvalidSetting(key, f"the rates of row {i} are beyond the range of float64.")
        if diagonal.any() and abs(total + diagonal[i]) > _ROW_SUM * total:
            raise InvalidSetting(
                key,
                f"row {i} sums to {total + diagonal[i]:g}, not 0. Each row holds the rates out of "
                f"one regime, not probabilities: put {0 - total:.15g} on its diagonal, or 0 on "
                "the whole diagonal.",
            )
        row[i] = 0 - total
    rates.flags.writeable = False
    return rates
