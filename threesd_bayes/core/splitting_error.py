"""The error of one run of splitting, from the family tree of its chains.

The error of log p is the sum, over levels and chains, of each chain's excess share of the
survivors. Only relatives' excesses are correlated, so the variance is the sum of their products
over pairs of relatives. Distant ones are left out, as all chains are related in the end (Olsson &
Douc 2019, Bernoulli 25, 1504); how distant is chosen to make the variance largest.
"""

from dataclasses import dataclass, field

import numpy as np

from threesd_bayes.core.arrays import Array


@dataclass(eq=False)
class Genealogy:
    """For each level so far, arrays over its chains."""

    parents: list[Array] = field(default_factory=list)
    """The chain of the level before from which each one started."""
    shares: list[Array] = field(default_factory=list)
    """Each one's share of the states that survived."""

    def add(self, parents: Array, survivors: Array) -> None:
        """A further level, with each chain's number of surviving states."""
        self.parents.append(parents)
        self.shares.append(survivors / survivors.sum())

    def _by_parent(self, level: int, values: Array) -> Array:
        return np.bincount(self.parents[level], values, len(self.shares[level - 1]))

    def error(self) -> float:
        """The standard error of the natural logarithm of the product of the shares kept."""
        excess = [shares - 1 / len(shares) for shares in self.shares]
        families, variance = excess, float(sum(x @ x for x in excess))
        for _ in range(min(len(excess) - 1, len(excess[0]) // 4, 24)):
            below = [self._by_parent(n, families[n]) for n in range(1, len(excess))]
            counted = sum(x @ x for x in families[1:])
            families = [*map(np.add, excess, below), excess[-1]]
            variance = max(variance, float(sum(x @ x for x in families) - counted))
        # The larger the variance, the fewer families are left to show it, and the more is missed.
        return float(np.sqrt(variance * (1 + min(variance, 2) / 2)))

    def ancestors(self, back: int) -> float:
        """The effective number of chains, ``back`` levels ago, that the survivors descend from."""
        shares = self.shares[-1]
        for level in range(len(self.shares) - 1, 0, -1)[:back]:
            shares = self._by_parent(level, shares)
        return float(1 / (shares @ shares))
