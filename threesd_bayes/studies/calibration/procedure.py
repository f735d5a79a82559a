"""Algorithm 2 for many data sets on one sampling, each simulated only as far as it needs.

A data set gets replicates until a set number of them reach its statistic (Besag and Clifford
1991). Its p-value then lies in a known cell, and a uniform draw from that cell is exactly uniform
if the replicates are distributed as the data set is: the resolution biases no false-alarm rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import at_least
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays
from threesd_bayes.montecarlo.sources.base import DatasetDraws, Source
from threesd_bayes.montecarlo.stopping import Stop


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
    above = [np.empty(0, bool)] * len(datasets)
    live, done = members.tolist(), 0
    while live:
        size = min(stop.next_look(int(above[i].sum()), done) for i in live)
        own = [sources[i] for i in live]
        statistics = experiment.for_datasets(own, range(done, size), seeds, levels[live].min())
        for i, row in zip(live, statistics, strict=True):
            above[i] = np.append(above[i], at_least(row, levels[i]))
        live, done = [i for i in live if not stop.ends(int(above[i].sum()), size)], size
    above = [own[: stop.length(own)] for own in above]
    hits, used = np.array([(own.sum(), len(own)) for own in above]).T
    turns = [max(map(len, (own or {}).values()), default=stop.most) for own in draws]
    each = (np.bincount(np.flatnonzero(own) % n) for own, n in zip(above, turns, strict=True))
    return Counts(
        hits, used, (hits == stop.exceedances).astype(int), np.array([x @ x for x in each])
    )


POSTERIOR_COLUMNS = ("posterior_method", "pareto_k", "effective_draws")


class DatasetBlock(NamedTuple):
    """K data sets, and their share of prior mode's replicates, which all data sets use."""

    datasets: Replicates
    levels: Array
    stop: Stop
    draws: int
    shared: int


@dataclass(frozen=True, eq=False)
class Procedure:
    """The experiment and the sources of `significance`, applied to simulated data sets."""

    experiment: Experiment
    sources: dict[str, Source]

    def __call__(self, block: DatasetBlock, seeds: Seeds) -> Arrays:
        """By mode: shared statistics, or else counts (K, 4), which are 0 where MCMC is due."""
        datasets, levels, stop, count, shared = block
        found, mended = {}, self.experiment.detector.mended(datasets)
        for mode, source in self.sources.items():
            own = seeds.below(mode)
            if not source.depends_on_data:
                found[mode] = self.shared_statistics(mode, shared, own)
                continue
            draws = source.draws_of_each(mended, count, own.below("draws"))
            counts = self.counts(mode, datasets, draws, levels, stop, own)
            found[mode] = np.column_stack(list(vars(counts).values()))
            if mode == "posterior":
                rows = [(x.method, x.pareto_k, x.effective_draws) for x in draws]
                columns = map(np.array, zip(*rows, strict=True))
                found |= dict(zip(POSTERIOR_COLUMNS, columns, strict=True))
        return found

    def shared_statistics(self, mode: str, count: int, seeds: Seeds) -> Array:
        """The null distribution (count,) of a mode that ignores the data, with a draw for each."""
        if not count:
            return np.empty(0)
        source, experiment = self.sources[mode], self.experiment
        (draws,) = source.draws_of_each(experiment.detector.observed, count, seeds)
        any_dataset = source.generating, draws.values or {}
        return experiment.for_datasets([any_dataset], range(count), seeds)[0]

    def counts(
        self,
        mode: str,
        datasets: Replicates,
        draws: list[DatasetDraws],
        levels: Array,
        stop: Stop,
        seeds: Seeds,
    ) -> Counts:
        """How many replicates of its own draws reach each data set's statistic."""
        experiment, values = self.experiment.fed_by(self.sources[mode]), [x.values for x in draws]
        return sequential(experiment, datasets, values, levels, stop, seeds)
