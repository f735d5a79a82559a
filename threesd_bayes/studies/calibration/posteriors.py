"""Posterior draws for each of many data sets, by the cheapest means that passes its checks.

First one pool of prior draws is reweighted. A data set that fails gets importance sampling around
its own fit, and one that fails again gets MCMC.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from threesd_bayes.bridge.density import in_batches, posterior_coordinates
from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.bridge.marginal import Marginal, is_integrable
from threesd_bayes.bridge.null import SAMPLE_SIZE
from threesd_bayes.bridge.priors import prior_values
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.empirical import values_at
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.request import Request
from threesd_bayes.inference.run import Run
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.studies.calibration.datasets import OwnDraws, own_estimates, rebuilt
from threesd_bayes.studies.calibration.weights import Weighted, adapted

REWEIGHTED, IMPORTANCE, MCMC = "reweighted", "importance sampling", "MCMC"

_LARGEST_POOL = 8192
_MOST_PARAMETERS = 40  # for importance sampling to have a chance


@lru_cache(maxsize=2)
def marginal_of(experiment: Experiment) -> Marginal | None:
    """The experiment's marginal likelihood, if it has one in closed form."""
    detector = experiment.detector
    return Marginal(detector.estimator) if is_integrable(detector.null) else None


def prior_pool(experiment: Experiment, seeds: Seeds) -> Array | None:
    """Prior draws (M, D) of the non-linear parameters, if they can be reweighted."""
    if marginal_of(experiment) is None:
        return None
    coordinates, inputs = experiment.detector.estimator.coordinates, experiment.detector.null.inputs
    count = min(512 * 2 ** experiment.detector.estimator.problem.draws.shape[1], _LARGEST_POOL)
    values = prior_values([inputs[name] for name in coordinates.names], count, seeds.integer())
    return coordinates.points(values, count)


def _around_fit(
    detector: Detector, fitted: Estimates, count: int, rng: np.random.Generator
) -> OwnDraws:
    """Importance sampling of every parameter, for a model with no marginal likelihood."""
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
    values = {name: x[[0, 0]] for name, x in null.sample.items()} | values_at(
        detector, points, linear
    )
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
    experiment: Experiment, datasets: Replicates, pool: Array | None, count: int, seeds: Seeds
) -> list[OwnDraws]:
    """``count`` draws for each data set, or the mark that it needs MCMC."""
    marginal, rng = marginal_of(experiment), seeds.rng()
    if marginal is None:
        fits = own_estimates(experiment, datasets)
        return [_around_fit(own.detector, fitted, count, rng) for own, fitted in fits]

    assert pool is not None
    found = [Weighted.of(pool, logs) for logs in marginal.log_likelihood(pool, datasets).T]
    failed = np.flatnonzero([not each.reliable for each in found])
    for i, (_, fitted) in zip(
        failed, own_estimates(experiment, datasets.take(failed)), strict=True
    ):
        found[i] = _marginal_around_fit(marginal, datasets.take(slice(i, i + 1)), fitted, rng)

    draws = []
    for member, (each, series) in enumerate(zip(found, datasets.series, strict=True)):
        if not each.reliable:
            draws.append(OwnDraws(None, MCMC))
            continue
        values = marginal.values(each.resampled(count, rng), series, rng)
        method = IMPORTANCE if member in failed else REWEIGHTED
        draws.append(OwnDraws(values, method, each.pareto_k, each.effective_draws))
    return draws


def sampled_posterior(
    experiment: Experiment, dataset: Replicates, request: Request, seeds: Seeds
) -> OwnDraws:
    """MCMC on one data set, just as `significance` would run it."""
    run = Run(rebuilt(experiment, dataset), replace(request, progressbar=False), seeds)
    values = run.draws("posterior", request.draws, seeds).values
    order = seeds.rng("order").permutation(request.draws)
    draws = {name: values[name][order] for name in experiment.simulator.needs}
    return OwnDraws(draws, MCMC, doubts=tuple(run.warnings))
