"""A second test, for a signal that the fitted noise has absorbed.

The periodogram is taken under the noise that was fitted without the signal, and a flexible noise
can grow until it covers a strong one. Here the noise is fitted again with the sinusoid in the
model, and the statistic is the gain in log probability. Replicates go through the same steps.
"""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.core.linear import Fit, LeastSquares, misfit
from threesd_bayes.core.pvalue import at_least
from threesd_bayes.core.waves import phasors
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.options import Options
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.workers import completed, progress
from threesd_bayes.nulls.build import null_model

_TASK = 32  # replicates


@dataclass(frozen=True)
class JointTest:
    """The best candidate of the data, in days, and its highest p-value over the modes."""

    period: float
    p_value: float


def can_absorb(detector: Detector) -> bool:
    """Whether the noise has a shape, and not just a scale, that is fitted to the velocities."""
    return detector.training is None and len(detector.estimator.problem.noise_index) > 0


@lru_cache(maxsize=1)
def _white_detector(detector: Detector) -> Detector:
    options = Options(detector.waves.frequency, exclude=detector.options.exclude)
    return Detector(detector.data, null_model(detector.data), options)


def _with_columns(detector: Detector, estimate: Estimate, series: Array, extra: Array) -> Fit:
    """The linear fit of series (R, N) under an estimate's noise, with columns (R, K, N) more."""
    problem = detector.estimator.problem
    offset, columns = problem.design(estimate.points)
    columns = np.broadcast_to(columns, (len(series), *columns.shape[1:]))
    solver = LeastSquares(estimate.fit.covariance, np.concatenate([columns, extra], axis=1))
    return solver(series[:, None] - offset)


def _loss_with_sinusoid(
    detector: Detector, batch: Replicates, null: Estimate, frequency: Array
) -> Array:
    """The negative log probability (R,) of the model with a sinusoid near each frequency."""
    time = detector.waves.time
    wave = phasors(time, frequency[:, None])
    columns = np.stack([wave.real, wave.imag], axis=1)
    a, b = _with_columns(detector, null, batch.series, columns).coefficients[:, 0, -2:].T
    # The derivative by frequency lets the sinusoid settle between two nodes of the grid.
    drift = time * (b[:, None] * wave.real - a[:, None] * wave.imag)
    columns = np.concatenate([columns, drift[:, None]], axis=1)
    amplitudes = _with_columns(detector, null, batch.series, columns).coefficients[:, :, -3:]
    refit = detector.fit(replace(batch, series=batch.series - (amplitudes @ columns)[:, 0]))
    joint = _with_columns(detector, refit, batch.series, columns)
    return misfit(joint) - detector.estimator.problem.log_prior(refit.points)


def gains(detector: Detector, batch: Replicates, rng: np.random.Generator) -> tuple[Array, Array]:
    """The statistic (R,) of each series, and the frequency (R,) that gives it.

    The candidates are the highest peak under the fitted noise, and the highest under white noise.
    """
    null = detector.fit(batch)
    residuals = Replicates(null.fit.covariance.color(null.fit.innovations)[:, 0], {}, None)
    own = detector.waves.frequency[detector.statistics(null.fit, None, rng)[1]]
    candidates = np.array([own, _white_detector(detector)(residuals)[1]])
    losses = np.array([_loss_with_sinusoid(detector, batch, null, f) for f in candidates])
    without = misfit(null.fit) - detector.estimator.problem.log_prior(null.points)
    return without - losses.min(axis=0), np.choose(losses.argmin(axis=0), candidates)


def simulate_each(
    experiment: Experiment, draws: list[dict[str, Array]], rng: np.random.Generator
) -> Replicates:
    """One replicate of each draw."""
    training = experiment.detector.training_count
    return Replicates.join([experiment.simulator(values, 1, rng, training) for values in draws])


def _null_gains(experiment: Experiment, task: tuple[Seeds, list[dict[str, Array]]]) -> Array:
    rng, detector = task[0].rng(), experiment.detector
    batch, step = simulate_each(experiment, task[1], rng), detector.estimator.fitter.batch
    parts = (batch.take(slice(start, start + step)) for start in range(0, len(batch), step))
    return np.concatenate([gains(detector, part, rng)[0] for part in parts])


def _p_value(
    experiment: Experiment,
    draws: Draws,
    level: float,
    threshold: float,
    seeds: Seeds,
    options: Mapping[str, Any],
) -> float:
    """Count as `significance` does, but stop once the p-value is sure to be above the threshold.

    The p-value after such a stop is that of Besag & Clifford (1991, Biometrika 78, 301).
    """
    total = len(draws) * options["replicates"]
    enough = int(threshold * (total + 1)) + 1
    order = seeds.rng().permutation(total) % len(draws)
    values = [draws.one(i, experiment.simulator.needs) for i in range(len(draws))]
    above = np.zeros(total, dtype=bool)
    done, shown = 0, options.get("progressbar", True)
    with progress("noise refitted with the signal", total, shown) as advance:
        while done < total and above.sum() < enough:
            starts = range(done, min(2 * done + 2 * _TASK, total), _TASK)
            tasks = [(seeds.below(s), [values[i] for i in order[s : s + _TASK]]) for s in starts]
            work = completed(partial(_null_gains, experiment), tasks, options.get("executor"))
            with closing(work) as outcomes:
                for (own, _), statistics in outcomes:
                    start = own.path[-1]
                    above[start : start + _TASK] = at_least(statistics, level) | np.isnan(
                        statistics
                    )
                    advance(len(statistics))
            done = starts[-1] + _TASK
    hits = np.flatnonzero(above)
    return enough / (hits[enough - 1] + 1) if len(hits) >= enough else (len(hits) + 1) / (total + 1)


def joint_test(
    experiment: Experiment,
    draws: Mapping[str, Draws],
    threshold: float,
    seeds: Seeds,
    options: Mapping[str, Any],
) -> JointTest:
    """Test the data against replicates of each mode's draws, until a mode fails the threshold."""
    detector, highest = experiment.detector, 0.0
    (level,), (frequency,) = gains(detector, detector.observed, seeds.rng("data"))
    for mode, own in draws.items():
        if highest <= threshold:
            found = _p_value(experiment, own, level, threshold, seeds.below(mode), options)
            highest = max(highest, float(found))
    return JointTest(float(1 / frequency), highest)
