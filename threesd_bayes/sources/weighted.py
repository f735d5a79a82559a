"""Posterior draws for each of many data sets, by the cheapest means that passes its checks.

First one pool of prior draws is reweighted. A data set that fails gets importance sampling around
its own fit, and one that fails again, or whose fit has aliases, gets MCMC.
"""

import numpy as np

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK, prior_values
from threesd_bayes.compat import pareto_k
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.weights import Weighted
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.draws import DatasetDraws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.targets import Target, joint_target, marginal_of, marginal_target
from threesd_bayes.statistics.detector import Detector

REWEIGHTED, IMPORTANCE, MCMC = "reweighted", "importance sampling", "MCMC"

_SMALLEST_POOL, _LARGEST_POOL = 512, 8192
"""The pool doubles with each parameter, until fitting a proposal to each data set is cheaper."""
_ROUNDS = 14
"""Of adapting a proposal, before a data set is left to MCMC."""
_HIGHEST_K = 0.7
"""The Pareto shape above which importance sampling is unreliable (Vehtari et al. 2024)."""
_FEWEST_DRAWS = 50
"""The fewest effective draws to rely on: half of the 100 that `significance` takes by default."""


def is_reliable(found: Weighted) -> bool:
    """Whether the weighted points may stand for their target."""
    return found.effective_draws >= _FEWEST_DRAWS and pareto_k(found.weights) < _HIGHEST_K


def _prior_pool(detector: Detector, seeds: Seeds) -> Array:
    """Prior draws (M, D) of the non-linear parameters."""
    coordinates, inputs = detector.parameterization.coordinates, detector.null.inputs
    count = min(_SMALLEST_POOL * 2 ** detector.problem.draws.shape[1], _LARGEST_POOL)
    with RANDOM_STATE_LOCK:
        values = prior_values([inputs[name] for name in coordinates.names], count, seeds.integer())
    return coordinates.points(values, count)


def _around_fit(target: Target | None, count: int, rng: np.random.Generator) -> DatasetDraws:
    if target is None or target.has_rival_peaks():
        return DatasetDraws(None, MCMC)
    if not is_reliable(found := target.proposal().learn(is_reliable, _ROUNDS, rng)):
        return DatasetDraws(None, MCMC)
    values = target.values(found.resampled(count, rng), rng)
    return DatasetDraws(values, IMPORTANCE, pareto_k(found.weights), found.effective_draws)


def weighted_posteriors(
    generating: GeneratingModel, datasets: Replicates, count: int, seeds: Seeds
) -> list[DatasetDraws]:
    """``count`` draws for each data set, or the mark that it needs MCMC."""
    rng, marginal = seeds.rng(), marginal_of(generating.detector)
    if marginal is None:
        return [
            _around_fit(joint_target(x), count, rng) for x in generating.observing_each(datasets)
        ]

    pool, draws = _prior_pool(generating.detector, seeds.below("pool")), {}
    for i, logs in enumerate(marginal.log_likelihood(pool, datasets).T):
        if is_reliable(found := Weighted.of(pool, logs)):
            values = marginal.values(found.resampled(count, rng), datasets.series[i], rng)
            draws[i] = DatasetDraws(
                values, REWEIGHTED, pareto_k(found.weights), found.effective_draws
            )
    failed = np.setdiff1d(np.arange(len(datasets)), list(draws))
    for i, own in zip(
        failed.tolist(), generating.observing_each(datasets.take(failed)), strict=True
    ):
        draws[i] = _around_fit(marginal_target(marginal, own), count, rng)
    return [draws[i] for i in range(len(datasets))]
