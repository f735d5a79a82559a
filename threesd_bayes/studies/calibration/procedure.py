"""Algorithm 2 for a block of data sets on one sampling, without rebuilding the model for any."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK, prior_values
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays
from threesd_bayes.sources.empirical import Empirical, Spread
from threesd_bayes.sources.shuffle import Shuffled
from threesd_bayes.studies.calibration import counting
from threesd_bayes.studies.calibration.counting import Counts, Stop
from threesd_bayes.studies.calibration.datasets import OwnDraws, each_observed
from threesd_bayes.studies.calibration.posteriors import weighted_posteriors

POSTERIOR_COLUMNS = ("posterior_method", "pareto_k", "effective_draws")


class DatasetBlock(NamedTuple):
    """K data sets, and their share of prior mode's replicates, which all data sets use."""

    datasets: Replicates
    levels: Array
    stop: Stop
    shared: int


@dataclass(frozen=True, eq=False)
class Procedure:
    """An experiment without a generator, and the options of `significance` to run it with."""

    experiment: Experiment
    modes: tuple[str, ...]
    draws: int
    spread: Spread = Spread()  # noqa: RUF009 (it is frozen)

    def __call__(self, block: DatasetBlock, seeds: Seeds) -> Arrays:
        """By mode: the prior's statistics, or else counts (K, 3), which are 0 where MCMC is due."""
        found = {}
        for mode in self.modes:
            if mode == "prior":
                found[mode] = self.prior_statistics(block.shared, seeds.below(mode))
                continue
            draws = self.own_draws(mode, block.datasets, seeds.below(mode, "draws"))
            counts = self.counts(
                mode, block.datasets, draws, block.levels, block.stop, seeds.below(mode)
            )
            found[mode] = np.column_stack(list(vars(counts).values()))
            if mode == "posterior":
                rows = [(x.method, x.pareto_k, x.effective_draws) for x in draws]
                columns = map(np.array, zip(*rows, strict=True))
                found |= dict(zip(POSTERIOR_COLUMNS, columns, strict=True))
        return found

    def prior_statistics(self, count: int, seeds: Seeds) -> Array:
        """The null distribution (count,) of prior mode, with a draw for each replicate."""
        experiment = self.experiment
        if not count:
            return np.empty(0)
        with RANDOM_STATE_LOCK:
            draws = prior_values(experiment.detector.null.model.free_RVs, count, seeds.integer())
        sources = [(experiment.generating, draws)]
        return counting.replicate_statistics(experiment, sources, range(count), seeds)[0]

    def own_draws(self, mode: str, datasets: Replicates, seeds: Seeds) -> list[OwnDraws]:
        """The draws that each data set would get in a mode other than "prior"."""
        generating, null = self.experiment.generating, self.experiment.detector.null
        if mode == "shuffle" or not null.model.free_RVs:
            return [OwnDraws({})] * len(datasets)
        if mode == "posterior" or not null.gaussian:
            with RANDOM_STATE_LOCK:
                _ = null.joint  # built here once, for every data set to share
        if mode == "posterior":
            return weighted_posteriors(generating, datasets, self.draws, seeds)
        sources = [Empirical(own, self.spread) for own in each_observed(generating, datasets)]
        pairs = enumerate(zip(sources, self._bootstraps(sources, seeds.rng()), strict=True))
        return [
            OwnDraws(own.around(self.draws, seeds.rng(i), boot).values) for i, (own, boot) in pairs
        ]

    def _bootstraps(self, sources: list[Empirical], rng: np.random.Generator) -> list[Array | None]:
        """Rows 3 and 4 for several data sets in one fit, which is much faster than one by one."""
        detector, parameterization = (
            self.experiment.detector,
            self.experiment.detector.parameterization,
        )
        together = detector.fit.batch // self.draws
        needed = not parameterization.is_white and len(parameterization.noise_index)
        if not needed or not together or detector.training is not None:
            return [None] * len(sources)
        points: list[Array | None] = []
        for block in blocks(len(sources), together):
            origins = (sources[i].generating for i in block)
            batch = Replicates.join([own.simulate(own.best, self.draws, rng) for own in origins])
            points += np.split(parameterization.points(detector.fit(batch)), len(block))
        return points

    def counts(
        self,
        mode: str,
        datasets: Replicates,
        draws: list[OwnDraws],
        levels: Array,
        stop: Stop,
        seeds: Seeds,
    ) -> Counts:
        """How many replicates of its own draws reach each data set's statistic."""
        experiment = self.experiment
        if mode == "shuffle":
            experiment = replace(experiment, generating=Shuffled(experiment.detector))
        return counting.sequential(
            experiment, datasets, [x.values for x in draws], levels, stop, seeds
        )
