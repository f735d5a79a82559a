"""Algorithm 2 for many data sets on one sampling, without rebuilding the model for any."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from threesd_bayes.bridge.priors import prior_values
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.request import Request
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.workers import completed, progress
from threesd_bayes.studies.calibration import counting, empirical, posteriors
from threesd_bayes.studies.calibration.counting import Counts, Stop
from threesd_bayes.studies.calibration.datasets import OwnDraws, blocks

_BLOCK = 50  # data sets in a task, and so on one pool of draws
_POOL_BLOCK = 1000
_MCMC_WITHOUT_NOTICE = 5


def _call(job: tuple[int, int, Callable[[], Any]]) -> Any:
    return job[2]()


def _pool(experiment: Experiment, draws: dict[str, Array], count: int, seeds: Seeds) -> Array:
    return counting.replicate_statistics(experiment, [(experiment, draws)], range(count), seeds)[0]


@dataclass(frozen=True, eq=False)
class Procedure:
    """An experiment without a generator, and the options of `significance` to run it with."""

    experiment: Experiment
    request: Request

    def _gathered(self, label: str, total: int, jobs: Iterable[tuple[int, Callable]]) -> list:
        """The results of some jobs in order; each comes with its share of the ``total``."""
        numbered, results = ((i, *job) for i, job in enumerate(jobs)), {}
        with (
            progress(label, total, self.request.progressbar) as advance,
            closing(completed(_call, numbered, self.request.executor)) as ended,
        ):
            for (number, size, _), result in ended:
                results[number] = result
                advance(size)
        return [results[number] for number in sorted(results)]

    def prior_statistics(self, count: int, seeds: Seeds) -> Array:
        """The null distribution (count,) of prior mode, with a draw for each replicate."""
        experiment, variables = self.experiment, self.experiment.model.free_RVs

        def job(block: Array) -> tuple[int, Callable]:
            own = seeds.below(block[0])
            draws = prior_values(variables, len(block), own.integer("draws"))
            needed = {name: draws[name] for name in experiment.simulator.needs}
            return len(block), partial(_pool, experiment, needed, len(block), own)

        return np.concatenate(self._gathered("prior", count, map(job, blocks(count, _POOL_BLOCK))))

    def draws(self, mode: str, datasets: Replicates, seeds: Seeds) -> list[OwnDraws]:
        """The draws that each data set would get in a mode other than "prior"."""
        experiment, request = self.experiment, self.request
        if mode == "shuffle" or not experiment.model.free_RVs:
            return [OwnDraws(None if mode == "shuffle" else {})] * len(datasets)
        null = experiment.detector.null
        laplace = mode == "empirical" and not null.gaussian and not null.latent
        if laplace or (mode == "posterior" and not posteriors.marginal_of(experiment)):
            _ = null.joint  # built here once, for every data set to share

        def job(block: Array) -> tuple[int, Callable]:
            own, part = seeds.below(block[0]), datasets.take(block)
            if mode == "empirical":
                work = partial(empirical.own_draws, experiment, part, request.spread)
            else:
                pool = posteriors.prior_pool(experiment, own.below("pool"))
                work = partial(posteriors.weighted_posteriors, experiment, part, pool)  # type: ignore[assignment]
            return len(block), partial(work, request.draws, own)

        jobs = map(job, blocks(len(datasets), _BLOCK))
        found = [x for part in self._gathered(f"{mode} draws", len(datasets), jobs) for x in part]
        return self._with_mcmc(found, datasets, seeds.below("mcmc"))

    def _with_mcmc(
        self, found: list[OwnDraws], datasets: Replicates, seeds: Seeds
    ) -> list[OwnDraws]:
        due = np.flatnonzero([each.method == posteriors.MCMC for each in found])
        if len(due) > _MCMC_WITHOUT_NOTICE:
            warnings.warn(
                f"Importance sampling cannot give the posterior of {len(due)} of the {len(found)} "
                "data sets, so each of those gets a run of pm.sample. If that is too slow, lower "
                "datasets, or leave 'posterior' out of modes.",
                stacklevel=2,
            )
        with progress("MCMC", len(due), self.request.progressbar and len(due) > 0) as advance:
            for i in due.tolist():
                arguments = datasets.take(slice(i, i + 1)), self.request, seeds.below(i)
                found[i] = posteriors.sampled_posterior(self.experiment, *arguments)
                advance(1)
        return found

    def counts(
        self,
        mode: str,
        datasets: Replicates,
        draws: Sequence[OwnDraws],
        levels: Array,
        stop: Stop,
        seeds: Seeds,
    ) -> Counts:
        """How many replicates of its own draws reach each data set's statistic."""

        def job(block: Array) -> tuple[int, Callable]:
            part = datasets.take(block), [draws[i].values for i in block], levels[block]
            own = seeds.below(block[0])
            return len(block), partial(counting.sequential, self.experiment, *part, stop, own)

        jobs = map(job, blocks(len(datasets), _BLOCK))
        return Counts.join(self._gathered(mode, len(datasets), jobs))
