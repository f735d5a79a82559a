"""The period of a peak between the nodes of the grid, and its standard error."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import phasors
from threesd_bayes.statistics.detector import Detector

_REACH = 0.5
"""How far a peak may move, in cycles over the span: its own half-width."""
_NEIGHBOUR = 1.1
"""In cycles over the span. A grid with no other node this near does not search around the peak."""


def _bounds(searched: Array, peak: float, span: float) -> tuple[float, float]:
    """The range of a refined frequency: within the peak, and within what was searched."""
    near = searched[np.abs(searched - peak) <= _NEIGHBOUR / span]
    low, high = near.min(initial=peak), near.max(initial=peak)
    return max(low, peak - _REACH / span), min(high, peak + _REACH / span)


def _sinusoid(
    detector: Detector, optimum: Optimum, bounds: tuple[float, float]
) -> tuple[float, float, Array]:
    """The least-squares frequency under a fit's noise, its standard error, and the signal (N,)."""
    time, noise = detector.time, optimum.fit.covariance
    offset, columns = detector.problem.design(optimum.points)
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


def refined_period(detector: Detector, peak: float) -> tuple[float, float]:
    """The period in days of the data's peak at this frequency, and its standard error.

    A signal inflates the noise that was fitted without it, so the noise is fitted once more. A
    period that was not searched for stays as it is, and its error is NaN.
    """
    optimum = detector.optimum
    bounds = _bounds(detector.periodogram.searched_frequency, peak, detector.span)
    if bounds[0] == bounds[1]:
        return 1 / peak, np.nan
    signal = _sinusoid(detector, optimum, bounds)[2]
    beside = detector.fit(replace(detector.observed, series=(detector.data.rv - signal)[None]))
    if not np.isfinite(beside.fit.innovations).all():  # the sinusoid leaves no noise to fit
        beside = optimum
    frequency, error, _ = _sinusoid(detector, beside, bounds)
    return 1 / frequency, error / frequency**2
