"""The replicates of one mode."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.draws import TailDraws, quantiles
from threesd_bayes.montecarlo import sample_size
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample_size import EarlyStop
from threesd_bayes.montecarlo.sources.base import Draws, Source
from threesd_bayes.words import runs as words
from threesd_bayes.words.notice import Notice

_SHARED = 64
"""A batch of fewer replicates is one task: cutting it would cost more than a core gains."""
_MOST_LOST = 0.1
"""A model is at fault if this share of its replicates, from several draws, has no statistic."""


@dataclass(frozen=True, eq=False)
class Sample:
    """What B draws of b replicates gave, beside the data's statistic."""

    experiment: Experiment
    source: Source
    draws: Draws
    level: float
    statistic: Array
    """(B, b)"""
    frequency: Array
    """(B, b): of the highest peak, in cycles per day."""
    rv: Array
    """(B, N): the first replicate of each draw, in m/s."""

    stop: EarlyStop | None = None
    """The rule of a count that could stop early. Then b is 1."""

    def __post_init__(self) -> None:
        if (lost := self._lost).sum() > lost.shape[1] and lost.mean() > _MOST_LOST:
            raise ValueError(
                f"{lost.mean():.0%} of the replicates have no finite velocities or statistic"
                f"{words.extreme(self._extreme)}. Narrow the priors, so that every draw has a "
                "finite mean and a positive definite covariance, and check any test of your own."
            )

    @property
    def _lost(self) -> Array:
        return np.isinf(self.statistic)

    @property
    def _extreme(self) -> tuple[tuple[str, float], ...]:
        """The parameter that lies furthest out in the draws that lost replicates, and its value."""
        lost, values = self._lost.mean(axis=1), self.draws.values
        tail = TailDraws.of({}, lost, 0, len(lost))
        named = sorted(self.experiment.generating.needs)
        columns = [(name, x) for name in named for x in values[name].reshape(len(lost), -1).T]
        if not columns or lost.all():
            return ()
        name, x = max(columns, key=lambda column: tail.shift(column[1]).size)
        return ((name, float(quantiles(x, tail.tail, [0.5])[0])),)

    @property
    def notices(self) -> list[Notice]:
        """Whether replicates without a statistic were counted as reaching the data's."""
        lost = int(self._lost.sum())
        return [words.TooExtreme(lost, self.statistic.size, self._extreme)] if lost else []

    @cached_property
    def above(self) -> Array:
        """(B, b): which replicates reach the level."""
        return pvalue.at_least(self.statistic, self.level)

    @cached_property
    def count(self) -> PValue:
        """The share of replicates that reach the level."""
        above, alike = self.above, self.experiment.draws_are_alike
        sure = pvalue.CONFIDENCE if self.stop is None else sample_size.confidence(above.sum())
        return pvalue.counted(above, self.effective(above.mean(axis=1)), alike, sure)

    @property
    def is_settled(self) -> bool:
        """Whether a count that could stop early is surely on one side of its threshold."""
        independent = np.inf if self.experiment.draws_are_alike else self.source.independent
        return self.stop is not None and self.stop.settles(
            int(self.above.sum()), self.above.size, independent
        )

    def effective(self, per_draw: Array) -> float:
        """How many of these values (B,) count as independent."""
        return min(self.source.effective(per_draw, self.draws), self.source.independent)


def simulated(
    label: str,
    experiment: Experiment,
    source: Source,
    draws: Draws,
    level: float,
    replicates: int,
    loop: Loop,
) -> Sample:
    """So many replicates of every draw; after Ctrl-C, of the draws that were finished."""
    tasks = experiment.tasks(draws, replicates)
    ends = np.cumsum([0, *(task.size for task in tasks)])

    def finished(results: list[Arrays]) -> int:
        return int(ends[len(results)]) // replicates

    results = loop.map(label, experiment, tasks, sizes=np.diff(ends).tolist(), keep=finished)
    count = finished(results)
    statistic, frequency = (
        _joined(results, name)[: count * replicates].reshape(count, replicates)
        for name in ("statistic", "frequency")
    )
    # A draw may be cut into several tasks, of which only the first holds its first replicate.
    firsts = [x for x, start in zip(results, ends, strict=False) if not start % replicates]
    rv = _joined(firsts, "rv")[:count]
    return Sample(experiment, source, draws.first(count), level, statistic, frequency, rv)


def until_settled(
    label: str, experiment: Experiment, source: Source, level: float, stop: EarlyStop, loop: Loop
) -> Sample:
    """One replicate of each of as many fresh draws as it takes to decide against a threshold.

    Nothing is drawn or queued beyond the next look, so no work is wasted when the count stops.
    """
    counting, parts, results = replace(experiment, level=level), [], []
    independent = np.inf if experiment.draws_are_alike else source.independent
    hits = done = 0
    with loop.progress(label, stop.most) as advance:
        while done < stop.most and not (done and stop.settles(hits, done, independent)):
            numbers = range(done, stop.next_look(hits, done))
            parts.append(source.fresh(numbers, loop.seeds.below("draws")))
            tasks = counting.tasks(parts[-1], 1, fewest=1 if len(numbers) < _SHARED else 2)
            sizes = [task.size for task in tasks]
            results += loop.map(f"{label} {done}", counting, tasks, sizes=sizes, advance=advance)
            statistic = _joined(results, "statistic")
            hits, done = int(pvalue.at_least(statistic, level).sum()), numbers.stop
    arrays = statistic[:, None], _joined(results, "frequency")[:, None], _joined(results, "rv")
    return Sample(experiment, source, Draws.join(parts), level, *arrays, stop)


def _joined(results: list[Arrays], name: str) -> Array:
    return np.concatenate([result[name] for result in results])
