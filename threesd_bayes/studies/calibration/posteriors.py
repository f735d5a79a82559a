"""Posterior draws for each of many data sets, by the cheapest means that passes its checks.

First one pool of prior draws is reweighted. A data set that fails gets importance sampling around
its own fit, and one that fails again gets MCMC.
"""

from functools import lru_cache

import numpy as np

from threesd_bayes.bridge.density import in_batches, posterior_coordinates
from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.bridge.marginal import Marginal, is_integrable
from threesd_bayes.bridge.null import SAMPLE_SIZE
from threesd_bayes.bridge.priors import RANDOM_STATE_LOCK, prior_values
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.origin import Origin
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.calibration.datasets import OwnDraws, each_observed
from threesd_bayes.studies.calibration.weights import Weighted, adapted

REWEIGHTED, IMPORTANCE, MCMC = "reweighted", "importance sampling", "MCMC"

_LARGEST_POOL = 8192
_MOST_PARAMETERS = 40  # for importance sampling to have a chance


@lru_cache(maxsize=2)
def _marginal(detector: Detector) -> Marginal | None:
    """The marginal likelihood, if the model has one in closed form."""
    return Marginal(detector.estimator) if is_integrable(detector.null) else None


def _prior_pool(detector: Detector, seeds: Seeds) -> Array:
    """Prior draws (M, D) of the non-linear parameters."""
    coordinates, inputs = detector.estimator.coordinates, detector.null.inputs
    count = min(512 * 2 ** detector.estimator.problem.draws.shape[1], _LARGEST_POOL)
    with RANDOM_STATE_LOCK:
        values = prior_values([inputs[name] for name in coordinates.names], count, seeds.integer())
    return coordinates.points(values, count)


def _around_fit(origin: Origin, count: int, rng: np.random.Generator) -> OwnDraws:
    """Importance sampling of every parameter, for a model with no marginal likelihood."""
    detector, fitted = origin.detector, origin.fitted
    null, free = detector.null, detector.null.model.free_RVs
    size = sum(null.sample[variable.name][0].size for variable in free)
    if size > _MOST_PARAMETERS or any("int" in variable.dtype for variable in free):
        return OwnDraws(None, MCMC)
    coordinates = posterior_coordinates(null, detector.training)
    prior = coordinates.points(null.sample | null.observations, SAMPLE_SIZE)
    low, median, high = np.nanquantile(prior[:, :size], [0.16, 0.5, 0.84], axis=0)
    signs = np.array([[0.0], [1.0]])
    points, linear = (
        fitted.point + signs * fitted.point_error,
        fitted.linear + signs * fitted.linear_error,
    )
    values = {n: x[[0, 0]] for n, x in null.sample.items()} | origin.values_at(points, linear)
    centre, shifted = coordinates.points(values | null.observations, 2)[:, :size]
    error = np.abs(shifted - centre)
    seen = np.isfinite(error) & (error > 0)

    def whole(parameters: Array) -> Array:
        return np.hstack([parameters, np.repeat(prior[:1, size:], len(parameters), axis=0)])

    found = adapted(
        lambda parameters: in_batches(coordinates, whole(parameters), null.is_dense),
        np.where(seen, centre, median),
        np.where(seen, error, (high - low) / 2),
        rng,
    )
    if not found.reliable:
        return OwnDraws(None, MCMC)
    values = coordinates.values(whole(found.resampled(count, rng)))
    draws = {variable.name: values[variable.name] for variable in free}
    return OwnDraws(draws, IMPORTANCE, found.pareto_k, found.effective_draws)


def _marginal_around_fit(
    marginal: Marginal, dataset: Replicates, fitted: Estimates, rng: np.random.Generator
) -> Weighted:
    def log_density(points: Array) -> Array:
        prior = marginal.estimator.coordinates.log_density(points)
        return prior + marginal.log_likelihood(points, dataset)[:, 0]

    error = np.where(fitted.point_error > 0, fitted.point_error, marginal.estimator.problem.spread)
    return adapted(log_density, fitted.point, error, rng)


def weighted_posteriors(
    origin: Origin, datasets: Replicates, count: int, seeds: Seeds
) -> list[OwnDraws]:
    """``count`` draws for each data set, or the mark that it needs MCMC."""
    rng = seeds.rng()
    with RANDOM_STATE_LOCK:
        marginal = _marginal(origin.detector)
    if marginal is None:
        return [_around_fit(own, count, rng) for own in each_observed(origin, datasets)]

    pool = _prior_pool(origin.detector, seeds.below("pool"))
    found = [Weighted.of(pool, logs) for logs in marginal.log_likelihood(pool, datasets).T]
    failed = np.flatnonzero([not each.reliable for each in found])
    for i, own in zip(failed, each_observed(origin, datasets.take(failed)), strict=True):
        found[i] = _marginal_around_fit(marginal, datasets.take(slice(i, i + 1)), own.fitted, rng)

    draws = []
    for member, (each, series) in enumerate(zip(found, datasets.series, strict=True)):
        if not each.reliable:
            draws.append(OwnDraws(None, MCMC))
            continue
        values = marginal.values(each.resampled(count, rng), series, rng)
        method = IMPORTANCE if member in failed else REWEIGHTED
        draws.append(OwnDraws(values, method, each.pareto_k, each.effective_draws))
    return draws
