"""The replicates of one mode."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import Draws

_BETWEEN_LOOKS = 128  # replicates, where the count may stop early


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

    @cached_property
    def count(self) -> PValue:
        """The share of replicates that reach the level."""
        above = pvalue.at_least(self.statistic, self.level)
        return pvalue.counted(above, self.effective(above.mean(axis=1)))

    def effective(self, per_draw: Array) -> float:
        """How many of these values (B,) count as independent."""
        return self.source.effective(per_draw, self.draws)


def _in_a_round(draws: int, sample_size: SampleSize) -> int:
    """Replicates of each draw between two looks at the count, so that every look sees all draws."""
    if sample_size.threshold is None:
        return sample_size.replicates
    most = max(_BETWEEN_LOOKS // draws, 1)
    return max(each for each in range(1, most + 1) if not sample_size.replicates % each)


def simulated(
    label: str,
    experiment: Experiment,
    source: Source,
    draws: Draws,
    level: float,
    sample_size: SampleSize,
    loop: Loop,
) -> Sample:
    """Every replicate; or the rounds that settle the count; or, after Ctrl-C, what is finished."""
    each = _in_a_round(len(draws), sample_size)
    rounds = sample_size.replicates // each
    tasks = experiment.tasks(draws, each, fewest=2 if rounds == 1 else 1) * rounds
    ends = np.cumsum([0, *(task.size for task in tasks)])

    def finished(results: list[Arrays]) -> int:
        return min(int(ends[len(results)]) // each, len(draws))

    def joined(results: list[Arrays], name: str) -> Array:
        values, count = np.concatenate([result[name] for result in results]), finished(results)
        values = values[: len(values) // (count * each) * count * each]
        return values.reshape(-1, count, each).swapaxes(0, 1).reshape(count, -1)

    def settled(results: list[Arrays]) -> bool:
        whole = not ends[len(results)] % (len(draws) * each)
        return whole and sample_size.settles(pvalue.at_least(joined(results, "statistic"), level))

    sizes, stop = np.diff(ends).tolist(), None if sample_size.threshold is None else settled
    results = loop.map(label, experiment, tasks, sizes=sizes, stop=stop, keep=finished)
    rv = np.concatenate([x["rv"] for x, at in zip(results, ends, strict=False) if not at % each])
    arrays = joined(results, "statistic"), joined(results, "frequency"), rv[: finished(results)]
    experiment = replace(experiment, level=None)  # a tail may need each statistic exactly
    return Sample(experiment, source, draws.first(finished(results)), level, *arrays)
