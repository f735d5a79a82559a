"""Algorithm 2 for a block of data sets on one sampling, without rebuilding the model for any."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import DatasetDraws
from threesd_bayes.studies.calibration import counting
from threesd_bayes.studies.calibration.counting import Counts, Stop

POSTERIOR_COLUMNS = ("posterior_method", "pareto_k", "effective_draws")


class DatasetBlock(NamedTuple):
    """K data sets, and their share of prior mode's replicates, which all data sets use."""

    datasets: Replicates
    levels: Array
    stop: Stop
    shared: int


@dataclass(frozen=True, eq=False)
class Procedure:
    """The experiment and the sources of `significance`, applied to simulated data sets."""

    experiment: Experiment
    sources: dict[str, Source]
    draws: int

    def __call__(self, block: DatasetBlock, seeds: Seeds) -> Arrays:
        """By mode: shared statistics, or else counts (K, 4), which are 0 where MCMC is due."""
        datasets, levels, stop, shared = block
        found, mended = {}, self.experiment.detector.mended(datasets)
        for mode, source in self.sources.items():
            own = seeds.below(mode)
            if not source.depends_on_data:
                found[mode] = self.shared_statistics(mode, shared, own)
                continue
            draws = source.draws_of_each(mended, self.draws, own.below("draws"))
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
        return counting.sequential(experiment, datasets, values, levels, stop, seeds)
