"""Monte Carlo p-values for many data sets, each simulated only as far as it needs.

A data set gets replicates until a set number of them reach its statistic (Besag and Clifford
1991). Its p-value then lies in a known cell, and a uniform draw from that cell is exactly uniform
if the replicates are distributed as the data set is: the resolution biases no false-alarm rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from threesd_bayes.bridge.graph import Values
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import at_least
from threesd_bayes.inference.experiment import Experiment, Task
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.studies.calibration.datasets import as_observed, blocks, simulate

_GROWTH = 1.5
_ENTRIES = 2**19  # simulated velocities held at once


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

    @property
    def p_value(self) -> Array:
        """The top of each cell: the p-value as one would quote it."""
        more = 1 - self.stopped
        return (self.exceedances + more) / (self.replicates + more)

    def smoothed(self, rng: np.random.Generator) -> Array:
        """A uniform draw from each cell."""
        floor = self.exceedances / (self.replicates + 1)
        return self.p_value - (self.p_value - floor) * rng.random(len(floor))

    @classmethod
    def join(cls, parts: "Sequence[Counts]") -> "Counts":
        """One record of several."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def among(pool: Array, levels: Array) -> Counts:
    """The counts of statistics (K,) in one null distribution that they all share."""
    hits = np.array([at_least(pool, level).sum() for level in levels])
    return Counts(hits, np.full(len(levels), len(pool)), np.zeros(len(levels), dtype=int))


def replicate_statistics(
    experiment: Experiment,
    sources: Sequence[tuple[Experiment, Values | None]],
    numbers: range,
    seeds: Seeds,
) -> Array:
    """The statistics (K, len(numbers)) of these replicates of each of K data sets.

    A source is a data set `as_observed`, with its draws; None shuffles its residuals. Replicate j
    comes from draw j, and the draws start over when they run out.
    """
    detector, found, waiting = experiment.detector, [], []
    size = max(_ENTRIES // len(detector.data) // (1 + detector.training_count), 1)
    for member, (own, draws) in enumerate(sources):
        for block in blocks(len(numbers), size):
            stream = seeds.below(member, numbers[block[0]])
            count = min((len(x) for x in (draws or {}).values()), default=1)
            index = (numbers.start + block) % count
            if draws is None:
                task = Task(stream, range(1), range(len(block)), None)
                found.append(own.run(task).statistic[0])
            elif not experiment.refit_noise:
                values = [{n: x[i : i + 1] for n, x in draws.items()} for i in index]
                found.append(
                    own.run(Task(stream, range(len(index)), range(1), values)).statistic[:, 0]
                )
            else:
                waiting.append(simulate(own, draws, index, stream.rng()))
            last = member == len(sources) - 1 and block[-1] == len(numbers) - 1
            if waiting and (last or sum(map(len, waiting)) >= size):
                found.append(detector(Replicates.join(waiting), None, stream.rng("divisor"))[0])
                waiting = []
    return np.concatenate(found).reshape(len(sources), len(numbers))


def sequential(
    experiment: Experiment,
    datasets: Replicates,
    draws: Sequence[Values | None],
    levels: Array,
    stop: Stop,
    seeds: Seeds,
) -> Counts:
    """Count, for K data sets with their own draws, the replicates that reach ``levels`` (K,)."""
    members = np.arange(len(datasets))
    views = (as_observed(experiment, datasets.take(slice(i, i + 1))) for i in members)
    sources = list(zip(views, draws, strict=True))
    hits, used = np.zeros((2, len(datasets)), dtype=int)
    start, end = 0, min(2 * stop.exceedances, stop.replicates)
    while start < end and len(live := members[hits < stop.exceedances]):
        own = [sources[i] for i in live]
        statistics = replicate_statistics(experiment, own, range(start, end), seeds)
        for i, row in zip(live, statistics, strict=True):
            places = np.flatnonzero(at_least(row, levels[i]))[: stop.exceedances - hits[i]]
            hits[i] += len(places)
            used[i] = start + places[-1] + 1 if hits[i] == stop.exceedances else end
        start, end = end, min(int(np.ceil(_GROWTH * end)), stop.replicates)
    return Counts(hits, used, (hits == stop.exceedances).astype(int))
