"""The replicates of one mode."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.core.tails.draws import TailDraws, quantiles
from threesd_bayes.montecarlo.experiment import Experiment, Task
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sources.base import Draws, Source
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.progress import Advance
from threesd_bayes.words import runs as words
from threesd_bayes.words.notice import Notice

_SHARED = 256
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

    stop: Stop | None = None
    """The rule of a count that chose its own length. Then b is 1."""
    further: Array = field(default_factory=lambda: np.empty(0))
    """(n,): the statistics with which that count went on, which may be rough far from the level."""
    further_draws: tuple[Draws, ...] = ()
    """In turn, a draw for each of those."""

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
        lost = int(self._lost.sum() + np.isinf(self.further).sum())
        extreme = self._extreme if self._lost.any() else ()
        return [words.TooExtreme(lost, self.count.samples, extreme)] if lost else []

    @cached_property
    def above(self) -> Array:
        """(B, b): which replicates reach the level."""
        return pvalue.at_least(self.statistic, self.level)

    @cached_property
    def count(self) -> PValue:
        """The share of replicates that reach the level."""
        alike = self.experiment.draws_are_alike
        if self.stop is None:
            return pvalue.counted(self.above, self.effective(self.above.mean(axis=1)), alike)
        above = np.append(self.above, pvalue.at_least(self.further, self.level))
        parts, sure = (self.draws, *self.further_draws), self.stop.confidence(above.sum())
        # The error is that of the draws that were seen. The bounds allow for a kind that was not.
        seen = self.source.effective_in_turn(1.0 * above, parts)
        effective = min(seen, self.source.independent)
        mcse = pvalue.counted(above[:, None], seen).mcse
        found = replace(pvalue.counted(above[:, None], effective, alike, sure), mcse=mcse)
        if not len(self.further):
            return found
        kept = np.flatnonzero(above | (np.arange(len(above)) < len(self.draws)))
        names = [name for name in self.draws.values if name in parts[1].values]
        values = {n: np.concatenate([part.values[n] for part in parts])[kept] for n in names}
        behind = TailDraws.of_count(values, above[kept], len(above), effective)
        return replace(found, per_draw=found.per_draw[: len(self.draws)], tail_draws=behind)

    @property
    def is_settled(self) -> bool:
        """Whether a count that could stop early is surely on one side of its threshold."""
        state = self.count.exceedances, self.count.samples
        independent = _independent(self.experiment, self.source)
        return self.stop is not None and self.stop.decides(*state, independent)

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


def _independent(experiment: Experiment, source: Source) -> float:
    """The most replicates, with a draw each, that count as independent."""
    return np.inf if experiment.draws_are_alike else source.independent


def only_statistics(experiment: Experiment, task: Task, seeds: Seeds) -> Arrays:
    """The work of a task whose replicates are counted, and not stored."""
    return {"statistic": experiment(task, seeds)["statistic"]}


@dataclass(eq=False)
class _Count:
    """One replicate of each of ever more fresh draws. Nothing is queued beyond the next look."""

    mode: str
    experiment: Experiment
    source: Source
    level: float
    stop: Stop
    loop: Loop
    stored: Sample | None = None
    """What it starts from. The further replicates are then only counted."""
    parts: list[Draws] = field(default_factory=list)
    results: list[Arrays] = field(default_factory=list)

    @property
    def _statistics(self) -> Array:
        first = np.empty(0) if self.stored is None else self.stored.statistic[:, 0]
        return np.concatenate([first, *(result["statistic"] for result in self.results)])

    @property
    def state(self) -> tuple[int, int, float]:
        """The exceedances, the replicates, and how many of those can be independent."""
        above = pvalue.at_least(self._statistics, self.level)
        return int(above.sum()), len(above), _independent(self.experiment, self.source)

    def extend(self, size: int, advance: Advance) -> None:
        """Simulate until it has so many replicates."""
        numbers, loop = range(self.state[1], size), self.loop
        counting = replace(self.experiment, level=self.level)
        draws = self.source.fresh(numbers, loop.seeds.below("draws"))
        tasks = counting.tasks(draws, 1, fewest=1 if len(numbers) < _SHARED else 2)
        work = counting if self.stored is None else partial(only_statistics, counting)
        label, sizes = f"{self.mode} {numbers.start}", [task.size for task in tasks]
        self.results += loop.map(label, work, tasks, sizes=sizes, advance=advance)
        self.parts.append(draws)

    def sample(self) -> Sample:
        """As far as the rule counts it."""
        statistics, stop = self._statistics, self.stop
        if self.stored is not None:
            length = stop.length(pvalue.at_least(statistics, self.level))
            further = statistics[len(self.stored.draws) : length]
            return replace(self.stored, stop=stop, further=further, further_draws=(*self.parts,))
        frequency, rv = (_joined(self.results, name) for name in ("frequency", "rv"))
        arrays = statistics[:, None], frequency[:, None], rv
        return Sample(
            self.experiment, self.source, Draws.join(self.parts), self.level, *arrays, stop
        )


def _in_step(counts: list[_Count], stop: Stop, loop: Loop) -> None:
    """Extend counts together, each until it ends, and all only until one rejects the peak."""
    label, left = ", ".join(x.mode for x in counts), sum(stop.most - x.state[1] for x in counts)
    with loop.progress(label, left) as advance:
        while live := [count for count in counts if not stop.ends(*count.state)]:
            size = min(stop.next_look(*count.state[:2]) for count in live)
            for count in live:
                count.extend(size, advance)
            if any(stop.rejects(*count.state) for count in live):
                return


def continued(mode: str, sample: Sample, stop: Stop, loop: Loop) -> Sample:
    """A sample of one replicate a draw, counted on until the rule ends it, or Ctrl-C does."""
    count = _Count(mode, sample.experiment, sample.source, sample.level, stop, loop, sample)
    with loop.catch_interrupt(sample.draws):
        if not stop.ends(*count.state):
            _in_step([count], stop, loop)
    return count.sample()


def until_decided(
    experiment: Experiment, sources: Mapping[str, Source], level: float, stop: Stop, loop: Loop
) -> dict[str, Sample]:
    """In each mode, as many replicates as it takes to tell whether all modes pass a threshold."""
    counts = [
        _Count(mode, experiment.fed_by(source), source, level, stop, loop.below(mode, 0))
        for mode, source in sources.items()
    ]
    _in_step(counts, stop, loop)
    return {count.mode: count.sample() for count in counts}


def _joined(results: list[Arrays], name: str) -> Array:
    return np.concatenate([result[name] for result in results])
