"""`detect`: Algorithm 1 of Sulis et al. (2022), on the observed data."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from threesd_bayes.bridge.estimates import Estimates, estimates
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.data import RVData
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.options import Options
from threesd_bayes.inference.seeds import Seeds


@dataclass(frozen=True, eq=False)
class Detection:
    """The outcome of Algorithm 1.

    Attributes
    ----------
    statistic : float
        The test statistic t.
    period : float
        The period of the highest peak, in days.
    peak_frequency : float
        Its frequency, in cycles per day.
    frequency : ndarray, shape (F,)
        The grid, in cycles per day.
    power, expected_power, standardized_power : ndarray, shape (F,)
        The periodogram, its divisor, and their ratio.
    searched : ndarray of bool, shape (F,)
        False where a frequency was excluded from the test.
    residuals : ndarray, shape (N,)
        The velocities less the fitted nuisance, in m/s.
    parameters, standard_errors : dict of str to ndarray
        The fitted parameters of the null model, by name.
    """

    statistic: float
    period: float
    peak_frequency: float
    frequency: Array = field(repr=False)
    power: Array = field(repr=False)
    expected_power: Array = field(repr=False)
    standardized_power: Array = field(repr=False)
    searched: Array = field(repr=False)
    residuals: Array = field(repr=False)
    parameters: dict[str, Array] = field(repr=False)
    standard_errors: dict[str, Array] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Observation:
    """A `Detection` with the fit behind it."""

    detection: Detection
    estimate: Estimate
    estimates: Estimates
    warnings: list[str]

    @property
    def whitened_residuals(self) -> Array:
        """(N,): independent and of unit variance if the fitted null model is right."""
        fit = self.estimate.fit
        return fit.innovations[0, 0] / np.sqrt(fit.scale[0])


def observe(detector: Detector, seeds: Seeds) -> Observation:
    """Algorithm 1."""
    data = detector.observed
    estimate = detector.fit(data)  # rows 1 to 3, 9 and 12
    power, expected = detector.periodogram(estimate.fit, data.training, seeds.rng("divisor"))
    standardized = power / expected  # row 15
    (statistic,), (index,) = detector.apply_test(standardized)  # row 16

    if not np.isfinite(statistic):
        raise ValueError(
            f"The test statistic of the data is {statistic}. Check that the model's covariance is "
            "positive definite, and any periodogram or test of your own."
        )
    if detector.options.test == "max" and statistic <= 1e-12 * np.abs(expected).min():
        raise ValueError(
            "The nuisance absorbs every frequency that is searched, so there is nothing to test. "
            "Search other frequencies, or remove the term that has this period."
        )
    fitted = estimates(detector.estimator, estimate, detector.training)
    frequency = detector.waves.frequency
    detection = Detection(
        float(statistic),
        float(1 / frequency[index]),
        float(frequency[index]),
        frequency,
        power[0],
        expected[0],
        standardized[0],
        detector.searched,
        estimate.fit.residuals[0, 0],
        *fitted.by_name(detector.estimator),
    )
    return Observation(detection, estimate, fitted, _doubts(detector, estimate))


def _doubts(detector: Detector, estimate: Estimate) -> list[str]:
    doubts = []
    if not estimate.converged.all():
        doubts.append(
            "The fit of the null model to the data did not converge. Replicates are fitted alike, "
            "but the test may lose power: narrow the priors, or fix a poorly known parameter."
        )
    if not all(scan.resolved for scan in detector.estimator.fitter.scans):
        doubts.append(
            "The prior of a non-linear nuisance parameter, such as a period, is too wide to scan "
            "finely, so the fit may miss its best value. Narrow that prior."
        )
    return doubts


def detect(
    data: RVData,
    model: pm.Model,
    *,
    frequency: ArrayLike | None = None,
    periodogram: str | Callable[[Array, Array, Array], Array] = "whitened",
    test: str | Callable[[Array], float] = "max",
    training: Any = None,
    standardize: str | int | None = "model",
    period: ArrayLike | None = None,
    exclude: Sequence[tuple[float, float]] | None = None,
    latent_noise: Sequence[str] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Detection:
    """Fit the null model, standardize the periodogram and apply the test (Algorithm 1).

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model
        The null hypothesis, from `null_model` or written by hand with ``observed=data.rv``.
    frequency : array_like or Quantity, shape (F,), optional
        The grid in cycles per day. By default from one cycle over the span to at least 2 per
        day, in steps of 0.2 over the span; on regular times, to the Nyquist frequency.
    periodogram : {"whitened", "lomb-scargle", "gls", "classical"} or callable
        "whitened" is half the drop in chi-square from a sinusoid fitted jointly with the linear
        nuisance, under the fitted noise. The others act on the residuals. Your own is a
        ``function(time (N,), series (R, N), frequency (F,))`` that returns power (R, F).
    test : {"max", "largest:N", "higher-criticism", "berk-jones"} or callable
        "largest:10" is the 10th largest value (the paper's T_C). Your own takes the standardized
        power (F,) and returns a number that is large when there is a signal.
    training : array_like of shape (L, N), or (times (M,), series (L, M)), optional
        A null training sample in m/s. Series with their own times, in days, are sampled at the
        nearest time to each epoch, after a shift to the first epoch if they do not cover the
        data. The noise is learned from them, and their mean periodogram is the divisor.
    standardize : "model", int or None
        Divide by the exact mean periodogram of the fitted noise, by the mean over that many
        synthetic series (the paper's L), or by nothing. Whitened power has an exact mean of 1.
    period : float or array_like, optional
        In days, in place of `frequency`: a period known beforehand pays no penalty for a search.
    exclude : list of (low, high), optional
        Ranges of frequency, in cycles per day, that the test leaves out.
    latent_noise : list of str, optional
        The free variables that stand for noise, and so are not fitted as nuisance. By default
        those of ``pm.gp`` and any with N/2 values or more.
    random_seed : int or Generator, optional
        For the synthetic series of ``standardize=L``; nothing else is random.

    Returns
    -------
    Detection
        With ``statistic``, ``period``, ``frequency`` and ``standardized_power``.
    """
    options = Options(
        frequency, periodogram, test, training, standardize, period, exclude, latent_noise
    )
    observation = observe(Detector(data, model, options), Seeds.of(random_seed))
    for message in observation.warnings:
        warnings.warn(message, stacklevel=2)
    return observation.detection
