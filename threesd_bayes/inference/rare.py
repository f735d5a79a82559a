"""Importance sampling of p-values too small to count, and where each kind of it holds."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.bridge.graph import Values
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.linear import LeastSquares
from threesd_bayes.core.periodograms import Custom, Quadratic, Whitened
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tilting import Tilt
from threesd_bayes.core.union import Union
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.workers import completed

_LARGE = 2**22  # epochs times frequencies, past which setting up every draw would take too long
_FEWEST_EFFECTIVE = 100


def is_pivotal(experiment: Experiment) -> bool:
    """Whether the statistic has the same distribution for every value of the parameters."""
    detector = experiment.detector
    if experiment.generator is not None or not detector.estimator.is_pivotal:
        return False
    known = detector.estimator.problem.scale_range is None
    scale_free = detector.standardize or isinstance(detector.kind, Whitened)
    return known or (scale_free and not isinstance(detector.kind, Custom))


def obstacle(experiment: Experiment) -> str | None:
    """Why no importance sampling applies, or None if some does."""
    detector, null = experiment.detector, experiment.detector.null
    reasons = {
        "the test is not 'max'": detector.options.test != "max",
        "the periodogram is your own": isinstance(detector.kind, Custom),
        "series standardize the periodogram": detector.synthetic or detector.training_count,
        "another model is simulated": experiment.generator is not None,
        "the likelihood is not Gaussian": not null.gaussian,
        "a process is subtracted": null.subtracts_a_process,
        "each replicate has further series of its own": bool(null.carried),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def is_exact(experiment: Experiment) -> bool:
    """Whether `union_p_value` applies, given no `obstacle`: its weights are then bounded."""
    linear = experiment.detector.estimator.problem.varying is None
    return linear and (is_pivotal(experiment) or not experiment.refit_noise)


def is_validated(experiment: Experiment) -> bool:
    """Whether `tilted_p_value` may be quoted: whitened power, with one refitted white variance.

    With more parameters, a rare fit can reach the level by a route that the proposal never takes,
    and no diagnostic of the weights would show it.
    """
    detector, estimator = experiment.detector, experiment.detector.estimator
    simple = estimator.is_white and len(estimator.noise_index) == 1
    return simple and estimator.problem.varying is None and isinstance(detector.kind, Whitened)


def is_large(experiment: Experiment) -> bool:
    """Whether a float64 periodogram costs much more than a replicate."""
    return len(experiment.data) * len(experiment.detector.searched) > _LARGE


def _union(experiment: Experiment, values: Values, kind: Quadratic, spherical: bool) -> Union:
    detector = experiment.detector
    columns = detector.estimator.columns(values)
    solver = LeastSquares(detector.null.covariance(values), columns)
    return Union(kind, solver, detector.waves, detector.searched, detector.standardize, spherical)


def _mean_of(logs: Array, count: int, effective: float, method: str) -> PValue:
    """From the log weights (D, S) of D of ``count`` draws. The others are given the mean."""
    weights = np.exp(logs - logs.max())
    # Even if all weights are equal, a rarer kind of series may have been missed.
    error = max(pvalue.mean_error(weights.ravel(), weights.size), 0.5 / weights.size)
    error = max(error, pvalue.mean_error(weights.mean(axis=1), min(effective, len(logs))))
    per_draw = logsumexp(logs, axis=1) - np.log(logs.shape[1])
    found = pvalue.from_logarithms(per_draw, error / weights.mean(), method)
    return found if len(logs) == count else replace(found, per_draw=np.full(count, found.value))


def union_p_value(
    experiment: Experiment, draws: Draws, effective: float, level: float, samples: int, seeds: Seeds
) -> PValue:
    """By the union of one event per frequency. ``effective`` of the draws are independent."""
    kind, shared = experiment.detector.kind, is_pivotal(experiment)
    assert not isinstance(kind, Custom)
    scaled = experiment.detector.estimator.problem.scale_range is not None
    pieces = 2 if shared else len(draws)

    def log_weights(piece: int) -> Array:
        values = draws.one(0 if shared else piece, experiment.simulator.needs)
        union = _union(experiment, values, kind, experiment.refit_noise and scaled)
        return union.log_weights(level, max(-(-samples // pieces), 8), seeds.rng(piece))

    found = dict(completed(log_weights, range(pieces)))
    logs = np.array([found[piece] for piece in range(pieces)])
    method = f"importance sampling ({logs.size:,} series)"
    return _mean_of(logs.reshape(1, -1) if shared else logs, len(draws), effective, method)


def tilted_p_value(
    experiment: Experiment, draws: Draws, effective: float, level: float, samples: int, seeds: Seeds
) -> PValue | None:
    """By series with a peak, refitted like any replicate. None if the weights are unreliable."""
    detector = experiment.detector
    chosen = np.linspace(0, len(draws) - 1, min(12 if is_large(experiment) else 200, len(draws)))
    values = [draws.one(round(i), experiment.simulator.needs) for i in chosen]
    tilts = [Tilt(_union(experiment, each, Whitened(), True)) for each in values]
    guess = float(-tilts[0].union.log_survival(np.array(2 * level)))
    if not guess < 200 or not all(len(tilt.usable) for tilt in tilts):
        return None

    def sample(window: tuple[float, float], total: int, name: str) -> tuple[Array, Array]:
        """The log weights (D, S), -inf short of the level, and the highest surprises."""
        count, series, weighed = -(-total // len(tilts)), [], []
        for i, (tilt, each) in enumerate(zip(tilts, values, strict=True)):
            noise = tilt.draw(window, count, seeds.rng(name, i))
            series.append(noise + detector.null.mean(each))
            weighed.append(tilt.weigh(noise, window))
        if experiment.refit_noise:
            found = detector(Replicates(np.concatenate(series), {}, None))[0]
        else:
            pairs = zip(series, map(detector.held_noise, values), strict=True)
            found = np.array([detector(Replicates(x, {}, None), held)[0] for x, held in pairs])
        logs, surprise = np.array(weighed).transpose(1, 0, 2)
        return np.where(found.reshape(logs.shape) >= level, logs, -np.inf), surprise

    logs, surprise = sample((guess / 3, 1.5 * guess + 10), 300, "pilot")
    if np.isfinite(logs).sum() < 10:
        return None
    least = surprise[np.isfinite(logs)].min()
    usual = np.sort(surprise.ravel())[np.isinf(logs).sum()]  # where half of the series reach it
    window = (max(least - 5, 0), usual + 7)
    for total in (samples, 5 * samples):
        logs, surprise = sample(window, total, f"final {total}")
        reached = np.isfinite(logs)
        if not reached.any() or (window[0] > 0 and surprise[reached].min() < window[0] + 1):
            break
        size = np.exp(2 * logsumexp(logs) - logsumexp(2 * logs))  # Kish's effective sample size
        if size >= _FEWEST_EFFECTIVE:
            method = f"importance sampling with a refit ({logs.size:,} series)"
            return _mean_of(logs, len(draws), effective, method)
        if size < _FEWEST_EFFECTIVE / 4 or is_large(experiment):
            break
    return None
