"""Small data sets, simulated with dense NumPy and nothing of the package's own engine."""

import numpy as np
from scipy import stats

import threesd_bayes as sd

QUIET = {"progressbar": False, "random_seed": 0}


def epochs(rng, count=60, nights=180, start=2_458_000.0):
    return start + np.sort(rng.choice(nights, count, replace=False)) + rng.normal(0, 0.05, count)


def exponential(time, sigma=2.0, timescale=8.0):
    return sigma**2 * np.exp(-np.abs(time[:, None] - time) / timescale)


def gaussian(rng, covariance, count=None):
    shape = (len(covariance),) if count is None else (count, len(covariance))
    return rng.standard_normal(shape) @ np.linalg.cholesky(covariance).T


def sinusoid(time, amplitude, period=5.3):
    return amplitude * np.sin(2 * np.pi * (time - time[0]) / period + 1)


def white_data(seed=0, amplitude=0.0, count=60):
    """Unequal error bars, with a jitter of 1 m/s."""
    rng = np.random.default_rng(seed)
    time, errors = epochs(rng, count, 3 * count), rng.uniform(0.5, 1.5, count)
    rv = 12 + rng.normal(0, np.hypot(errors, 1)) + sinusoid(time, amplitude)
    return sd.RVData(time, rv, errors)


def coloured_data(seed=0, amplitude=0.0, count=60):
    rng = np.random.default_rng(seed)
    time = epochs(rng, count, 3 * count)
    rv = gaussian(rng, exponential(time) + np.eye(count)) + sinusoid(time, amplitude)
    return sd.RVData(time, rv, 0.7)


def regular_data(seed=0, amplitude=0.0, count=65):
    """No error bars; gives the Fourier frequencies too."""
    time = np.arange(count, dtype=float)
    frequency = np.arange(1, (count + 1) // 2) / count
    rv = np.random.default_rng(seed).normal(3, 2, count)
    return sd.RVData(time, rv + sinusoid(time, amplitude, 1 / frequency[7])), frequency


GRID = np.linspace(0.004, 0.5, 250)


def assert_rate(hits, total, probability):
    """The count is inside the central 99.99% of its binomial distribution."""
    low, high = stats.binom.interval(0.9999, total, probability)
    assert low <= hits <= high, f"{hits} of {total}, where {probability:.3g} was expected"


def assert_same_distribution(first, second):
    assert stats.ks_2samp(np.ravel(first), np.ravel(second)).pvalue > 1e-4


def active_data(seed=0, amplitude=0.0, count=50):
    """A star that turns in 45 days, so that no harmonic is near 5.3 d, and an indicator."""
    rng = np.random.default_rng(seed)
    time = epochs(rng, count, 3 * count)
    wave = np.cos(2 * np.pi * (time[:, None] - time) / 45)
    spots = gaussian(rng, exponential(time, 2.0, 60.0) * wave)
    rv = spots + rng.normal(0, 1.2, count) + sinusoid(time, amplitude)
    return sd.RVData(time, rv, 1.0, indicators={"fwhm": spots + rng.normal(0, 1, count)})
