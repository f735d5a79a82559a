"""Monte Carlo p-values for many data sets, each simulated only as far as it needs.

A data set gets replicates until a set number of them reach its statistic (Besag and Clifford
1991). Its p-value then lies in a known cell, and a uniform draw from that cell is exactly uniform
if the replicates are distributed as the data set is: the resolution biases no false-alarm rate.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import at_least
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment

_GROWTH = 1.5
"""Of the replicates from one batch to the next: few batches, and at most a third wasted."""


@dataclass(frozen=True)
class Stop:
    """Stop at this many exceedances, or else at this many replicates."""

    exceedances: int
    replicates: int


@dataclass(frozen=True, eq=False)
class Counts:
    """Of K data sets: how many replicates were looked at, and how many reached the statistic."""

    exceedances: Array
    replicates: Array
    stopped: Array
    """Whether the count ended at an exceedance."""
    squares: Array
    """The sum, over the draws, of the square of each one's exceedances."""

    @property
    def p_value(self) -> Array:
        """The top of each cell: the p-value as one would quote it."""
        more = 1 - self.stopped
        return (self.exceedances + more) / (self.replicates + more)

    def mcse(self, draws: int) -> Array:
        """The error of `p_value`, with the ``draws`` that took turns as the independent unit."""
        p, hits, total = self.p_value, self.exceedances, self.replicates
        between = (self.squares - hits**2 / np.minimum(draws, total)) / total**2
        return np.sqrt(np.maximum(between, p * (1 - p) / total))

    def smoothed(self, rng: np.random.Generator) -> Array:
        """A uniform draw from each cell."""
        floor = self.exceedances / (self.replicates + 1)
        return self.p_value - (self.p_value - floor) * rng.random(len(floor))

    def take(self, index: Array | slice) -> "Counts":
        """Select data sets."""
        return Counts(
            self.exceedances[index],
            self.replicates[index],
            self.stopped[index],
            self.squares[index],
        )


def among(pool: Array, levels: Array) -> Counts:
    """The counts of statistics (K,) in one null distribution that they all share."""
    hits = np.array([at_least(pool, level).sum() for level in levels])
    return Counts(hits, np.full(len(levels), len(pool)), np.zeros(len(levels), dtype=int), hits)


def sequential(
    experiment: Experiment,
    datasets: Replicates,
    draws: Sequence[Values | None],
    levels: Array,
    stop: Stop,
    seeds: Seeds,
) -> Counts:
    """Count, for K data sets with their own draws, the replicates that reach ``levels`` (K,).

    One without draws gets no replicates.
    """
    members = np.flatnonzero([each is not None for each in draws])
    sources = {
        i: (experiment.generating.observing(datasets.take(slice(i, i + 1))), draws[i] or {})
        for i in members.tolist()
    }
    hits, used = np.zeros((2, len(datasets)), dtype=int)
    carriers: list[list[int]] = [[] for _ in draws]
    start, end = 0, min(2 * stop.exceedances, stop.replicates)
    while start < end and len(live := members[hits[members] < stop.exceedances]):
        own = [sources[i] for i in live]
        statistics = experiment.for_datasets(own, range(start, end), seeds)
        for i, row in zip(live, statistics, strict=True):
            places = np.flatnonzero(at_least(row, levels[i]))[: stop.exceedances - hits[i]]
            hits[i] += len(places)
            turns = max(map(len, sources[i][1].values()), default=stop.replicates)
            carriers[i] += ((start + places) % turns).tolist()
            used[i] = start + places[-1] + 1 if hits[i] == stop.exceedances else end
        start, end = end, min(int(np.ceil(_GROWTH * end)), stop.replicates)
    squares = np.array([sum(n**2 for n in Counter(own).values()) for own in carriers])
    return Counts(hits, used, (hits == stop.exceedances).astype(int), squares)
