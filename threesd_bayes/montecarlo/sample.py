"""The replicates of one mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.montecarlo.effort import Effort
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import Draws

_BETWEEN_LOOKS = 128  # replicates in a task, where the count may stop early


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


def simulated(
    label: str,
    experiment: Experiment,
    source: Source,
    draws: Draws,
    level: float,
    effort: Effort,
    loop: Loop,
) -> Sample:
    """Every replicate; or, once the count is settled or after Ctrl-C, the finished draws'."""
    replicates, early = effort.replicates, effort.threshold is not None
    tasks = experiment.tasks(draws, replicates, _BETWEEN_LOOKS if early else 1024)
    ends = np.cumsum([0, *(task.size for task in tasks)])

    def finished(results: list[Arrays]) -> int:
        return int(ends[len(results)]) // replicates

    def joined(results: list[Arrays], name: str) -> Array:
        values = np.concatenate([result[name] for result in results])
        return values[: finished(results) * replicates].reshape(-1, replicates)

    def settled(results: list[Arrays]) -> bool:
        above = pvalue.at_least(joined(results, "statistic"), level)
        return effort.settles(int(above.sum()), above.size)

    sizes, stop = np.diff(ends).tolist(), settled if early else None
    results = loop.map(label, experiment, tasks, sizes=sizes, stop=stop, keep=finished)
    rv = np.concatenate(
        [x["rv"] for x, at in zip(results, ends, strict=False) if not at % replicates]
    )
    arrays = joined(results, "statistic"), joined(results, "frequency"), rv[: finished(results)]
    return Sample(experiment, source, draws.first(finished(results)), level, *arrays)
