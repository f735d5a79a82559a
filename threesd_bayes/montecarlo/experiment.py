"""The inner loop of Algorithm 2 (rows 5 to 16): simulate replicates, and test each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.periodogram.power import Custom
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.sources.base import Draws, Source
from threesd_bayes.montecarlo.sources.generating import GeneratingModel, MendedModel
from threesd_bayes.montecarlo.sources.simulated import Shuffled
from threesd_bayes.statistics.base import Peaks
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words.notice import OptionError

_TASK_ENTRIES = 2**21
"""Simulated velocities in a task, 16 MB of them."""
_TASK_FITS = 1024
"""The work of a task, in fits of the null model: little is lost if a run is stopped."""
_UNCUT = 4
"""A factor on that if each draw has one replicate. The task is then one batch, whose slowest fits
take the same number of steps however many series it has."""
_SMALLEST_TASK = 16
"""Replicates. With fewer, the cost of a call outweighs theirs."""
_SHARED_ENTRIES = 2**19
"""Simulated velocities that are held at once where many data sets share a task."""


class Task(NamedTuple):
    """Some replicates of each of some draws."""

    values: Values
    """Arrays (B, ...) by name."""
    draws: int
    replicates: int

    @property
    def size(self) -> int:
        """How many replicates the task holds."""
        return self.draws * self.replicates


@dataclass(frozen=True, eq=False)
class Experiment:
    """A detector, and the model that feeds it. It can be sent to another process."""

    detector: Detector
    generating: GeneratingModel
    refit_noise: bool = True
    level: float | None = None
    """The data's statistic, if all that matters of a replicate's is whether it reaches that."""

    def __post_init__(self) -> None:
        if not self.refit_noise and self.mismatched:
            raise OptionError(
                "refit_noise=False holds the noise at each draw's parameters, but with generator= "
                "those belong to another model. Remove one of the two.",
                "refit_noise",
                "generator",
            )
        if not self.refit_noise and self.detector.statistic.refits_noise:
            raise OptionError(
                "This test refits the noise beside each signal, so it cannot be held. Leave "
                "refit_noise=True.",
                "refit_noise",
            )
        if not self.refit_noise and self.null.likelihood.any_scale:
            raise OptionError(
                "refit_noise=False needs the variance of the likelihood, which is not known for "
                "this distribution. Leave refit_noise=True.",
                "refit_noise",
            )

    def __call__(self, task: Task, seeds: Seeds) -> dict[str, Array]:
        """The statistic and the peak of each replicate, and the first replicate of each draw."""
        if task.replicates == 1 and not self.generating.detector.optimizer.is_dense:
            batch = self.generating.simulate(task.values, task.size, seeds.rng())
            return self.test(batch, task.values)._asdict() | {"rv": batch.series}
        draws = [{n: x[i : i + 1] for n, x in task.values.items()} for i in range(task.draws)]
        batches = [
            self.generating.simulate(values, task.replicates, seeds.rng(number))
            for number, values in enumerate(draws)
        ]
        if self.holds_noise:
            found = Peaks.join(map(self.test, batches, draws))
        else:
            found = self.detector(Replicates.join(batches), level=self.level)
        return found._asdict() | {"rv": np.array([batch.series[0] for batch in batches])}

    def test(self, batch: Replicates, values: Values) -> Peaks:
        """Row 16, for replicates of one draw or of one draw each."""
        held = self.detector.fit.held(values) if self.holds_noise else None
        return self.detector(batch, held, self.level)

    def for_datasets(
        self,
        datasets: Sequence[tuple[GeneratingModel, Values]],
        numbers: range,
        seeds: Seeds,
        level: float | None = None,
    ) -> Array:
        """The statistics (K, len(numbers)) of these replicates of each of K data sets.

        Each data set comes as the model `observing` it, and its draws. Replicate j comes from draw
        j, and the draws start over when they run out. Data sets share batches, for speed. A
        statistic that is far below a ``level`` may be rough.
        """
        detector, needs, found = self.detector, self.generating.needs, []
        counting = replace(self, level=level)
        series = len(detector.data) * (1 + detector.periodogram.divisor.count)
        size = detector.fit.batch if self.holds_noise else max(_SHARED_ENTRIES // series, 1)
        for block in blocks(len(datasets) * len(numbers), size):
            members, places = np.divmod(block, len(numbers))
            batches, values = [], []
            for member in np.unique(members):
                generating, draws = datasets[member]
                own = numbers.start + places[members == member]
                values.append({name: draws[name][own % len(draws[name])] for name in needs})
                rng = seeds.rng(member, own[0])
                batches.append(generating.one_of_each(values[-1], np.arange(len(own)), rng))
            joined = {name: np.concatenate([each[name] for each in values]) for name in needs}
            found.append(counting.test(Replicates.join(batches), joined).statistic)
        return np.concatenate(found).reshape(len(datasets), len(numbers))

    def fed_by(self, source: Source) -> "Experiment":
        """The same experiment, on the replicates of one mode."""
        return replace(self, generating=source.generating)

    def tasks(self, draws: Draws, replicates: int, fewest: int = 2) -> list[Task]:
        """The work in order of draw, in ``fewest`` parts or more, whatever the workers."""
        detector = self.detector
        series = len(detector.data) * (1 + detector.training_count + detector.synthetic_count)
        fits = _TASK_FITS * (_UNCUT if replicates == 1 else 1)
        size = max(min(_TASK_ENTRIES // series, fits // detector.statistic.cost), _SMALLEST_TASK)
        if self.holds_noise and replicates == 1:  # each replicate then has a covariance of its own
            size = min(size, detector.fit.batch)
        together = max(min(size // replicates, -(-len(draws) // fewest)), 1)
        edges = np.linspace(0, replicates, -(-replicates // size) + 1).astype(int).tolist()
        values = {name: draws.values[name] for name in sorted(self.generating.needs)}
        return [
            Task({name: x[part] for name, x in values.items()}, len(part), stop - start)
            for part in blocks(len(draws), together)
            for start, stop in pairwise(edges)
        ]

    @property
    def null(self) -> Null:
        """The model that detects."""
        return self.detector.null

    @property
    def mismatched(self) -> bool:
        """Whether another model is simulated than the one that detects."""
        mended = isinstance(self.generating, MendedModel)
        return self.generating.detector is not self.detector and not mended

    @property
    def shuffles(self) -> bool:
        """Whether the replicates are the data in another order, and not the model's."""
        return isinstance(self.generating, Shuffled)

    @property
    def holds_noise(self) -> bool:
        """Whether replicates are fitted under their own draw's noise."""
        return not self.refit_noise and not self.shuffles

    @property
    def draws_are_alike(self) -> bool:
        """Whether every draw gives the statistic one distribution, for whatever reason."""
        return self.is_pivotal or not self.generating.needs

    @property
    def is_pivotal(self) -> bool:
        """Whether the statistic has the same distribution for every value of the parameters."""
        parameterization, periodogram = self.detector.parameterization, self.detector.periodogram
        if self.mismatched or self.shuffles or not parameterization.is_pivotal:
            return False
        known = self.detector.problem.scale_range is None
        return known or (periodogram.is_scale_free and not isinstance(periodogram.kind, Custom))
