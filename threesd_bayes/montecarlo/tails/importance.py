"""Importance sampling of p-values too small to count, where its weights are bounded."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.core import pvalue
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.periodogram.power import Custom
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.core.tails.importance import ImportanceSampler
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.statistics.of_power import Maximum

_SERIES, _MOST_SERIES = 1000, 200_000
"""The default gives an error of a few per cent, and the limit one of about 0.1%."""


def obstacle(experiment: Experiment) -> str | None:
    """Why no importance sampling applies, or None if some does."""
    detector, null = experiment.detector, experiment.null
    reasons = {
        "a shuffle is not Gaussian": experiment.shuffles,
        "the test is not 'max'": type(detector.statistic) is not Maximum,
        "the periodogram is your own": isinstance(detector.periodogram.kind, Custom),
        "series standardize the periodogram": detector.synthetic_count or detector.training_count,
        "another model is simulated": experiment.mismatched,
        "the likelihood is not Gaussian": not null.gaussian,
        "a process is subtracted": null.subtracts_a_process,
        "each replicate has further series of its own": bool(null.ancillary_series),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def is_exact(experiment: Experiment) -> bool:
    """Whether "the maximum exceeds the level" is a union of events of known probability."""
    detector, periodogram = experiment.detector, experiment.detector.periodogram
    # Raw power grows with the noise, so a draw that is too rare to be seen may carry its tail.
    held = not experiment.refit_noise and (periodogram.is_scale_free or experiment.draws_are_alike)
    linear = detector.problem.varying is None
    return obstacle(experiment) is None and linear and (experiment.is_pivotal or held)


def _log_weights(
    experiment: Experiment, level: float, count: int, values: Values, seeds: Seeds
) -> Arrays:
    detector = experiment.detector
    periodogram = detector.periodogram
    assert not isinstance(periodogram.kind, Custom)
    problem, covariance = detector.problem, detector.null.covariance(values)
    spherical = experiment.refit_noise and problem.scale_range is not None
    solver = LeastSquares(covariance, detector.parameterization.columns(values), problem.restricted)
    grid = periodogram.waves, periodogram.searched
    sampler = ImportanceSampler(
        periodogram.kind, solver, *grid, periodogram.divisor.standardizes, spherical
    )
    return {"logs": sampler.log_weights(level, count, seeds.rng())}


def _sampled(sample: Sample, series: int, loop: Loop) -> PValue:
    experiment, draws, shared = sample.experiment, sample.draws, sample.experiment.is_pivotal
    tasks = [
        draws.one(i, experiment.generating.needs) for i in ((0, 0) if shared else range(len(draws)))
    ]
    each = max(-(-series // len(tasks)), 8)
    work = partial(_log_weights, experiment, sample.level, each)
    results = loop.map("importance sampling", work, tasks, sizes=[each] * len(tasks))
    logs = np.reshape([result["logs"] for result in results], (1 if shared else len(draws), -1))

    weights, effective = np.exp(logs - logs.max()), sample.effective(sample.statistic.mean(axis=1))
    # Even if all weights are equal, a rarer kind of series may have been missed.
    error = max(pvalue.mean_error(weights.ravel(), weights.size), 0.5 / weights.size)
    error = max(error, pvalue.mean_error(weights.mean(axis=1), min(effective, len(logs))))
    per_draw = logsumexp(logs, axis=1) - np.log(logs.shape[1])
    found = pvalue.from_logarithms(per_draw, error / weights.mean(), "importance", logs.size)
    return replace(found, per_draw=np.broadcast_to(found.per_draw, len(draws)).copy())


def p_value(sample: Sample, sample_size: SampleSize, loop: Loop) -> PValue:
    """The probability of the union of one event per frequency. See `is_exact`."""
    found = _sampled(sample, _SERIES, loop)
    if sample_size.precision is None or sample_size.meets(found):
        return found
    more = int(1.3 * _SERIES * (found.mcse / found.value / sample_size.precision) ** 2)
    return _sampled(sample, min(more, _MOST_SERIES), loop.below("more"))
