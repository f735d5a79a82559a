"""The period of a peak between the nodes of the grid, and its standard error."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import phasors
from threesd_bayes.statistics.detector import Detector

_REACH = 0.5  # cycles over the span: a peak's own half-width
_NEIGHBOUR = 1.1  # the same; a grid with no node this near does not search around the peak


def _bounds(searched: Array, peak: float, span: float) -> tuple[float, float]:
    """As far as the peak reaches, and no further than the search did."""
    near = searched[np.abs(searched - peak) <= _NEIGHBOUR / span]
    low, high = near.min(initial=peak), near.max(initial=peak)
    return max(low, peak - _REACH / span), min(high, peak + _REACH / span)


def _sinusoid(
    detector: Detector, optimum: Optimum, noise: Covariance, bounds: tuple[float, float]
) -> tuple[float, float, Array]:
    """The least-squares frequency under a noise, its standard error, and the signal (N,)."""
    time = detector.periodogram.waves.time
    offset, columns = detector.parameterization.problem.design(optimum.points)
    series, (low, high) = detector.data.rv - offset, bounds

    def solver(*extra: Array) -> LeastSquares:
        return LeastSquares(noise, np.concatenate([columns, np.array(extra)[None]], axis=1))

    def misfit(share: float) -> float:
        wave = phasors(time, np.array(low + share * (high - low)))
        return float(chi_square(solver(wave.real, wave.imag)(series).innovations)[0])

    share = minimize_scalar(misfit, bounds=(0, 1), method="bounded").x
    wave = phasors(time, np.array(frequency := low + share * (high - low)))
    a, b = solver(wave.real, wave.imag)(series).coefficients[0, 0, -2:]
    linearized = solver(wave.real, wave.imag, 2 * np.pi * time * (b * wave.real - a * wave.imag))
    freedom = max(len(time) - linearized.basis.shape[1], 1)
    scatter = np.sqrt(chi_square(linearized(series).innovations)[0] / freedom)
    error = abs(linearized.inverse_r[0, -1, -1]) * scatter
    return float(frequency), float(error) or np.nan, a * wave.real + b * wave.imag


def refined_period(detector: Detector, optimum: Optimum, peak: float) -> tuple[float, float]:
    """In days, from the data's fit and the frequency of its peak.

    A signal inflates the noise that was fitted without it, so the noise is fitted once more. A
    period that was not searched for stays as it is, and its error is NaN.
    """
    periodogram = detector.periodogram
    searched = periodogram.frequency[periodogram.searched]
    bounds = _bounds(searched, peak, float(np.ptp(detector.data.time)))
    if bounds[0] == bounds[1]:
        return 1 / peak, np.nan
    signal = _sinusoid(detector, optimum, optimum.fit.covariance, bounds)[2]
    beside = detector.fit(replace(detector.observed, series=(detector.data.rv - signal)[None]))
    if not np.isfinite(beside.fit.innovations).all():  # the sinusoid leaves no noise to fit
        beside = optimum
    frequency, error, _ = _sinusoid(detector, beside, beside.fit.covariance, bounds)
    return 1 / frequency, error / frequency**2
