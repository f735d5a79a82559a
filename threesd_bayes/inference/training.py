"""Null training samples: series of the noise alone (Sulis et al. 2022, Eq. 3)."""

from typing import Any

import numpy as np
from astropy import units as u

from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.data import RVData
from threesd_bayes.data.arrays import as_days, as_floats


def training_sample(data: RVData, training: Any) -> Array:
    """The series (L, N) at the observed epochs, in m/s, from either accepted form."""
    timed = isinstance(training, tuple) and len(training) == 2
    if timed and np.shape(training[0]) == np.shape(training[1]) == (len(data),):
        raise ValueError(
            "training is a pair of arrays of N values, which could be two series or (times, "
            "series). Pass np.array([first, second]), or (times, series[None])."
        )
    series = np.atleast_2d(as_floats(training[1] if timed else training, "training", u.m / u.s))
    size = len(training[0]) if timed else len(data)
    if series.ndim != 2 or series.shape[1] != size or not len(series):
        raise ValueError(
            f"training must have one row of {size} values per series; got shape {series.shape}. "
            "Transpose it, or pass (times, series) for simulations with times of their own."
        )
    if timed:
        series = series[:, _nearest(as_days(training[0]), data.time)]
    if not np.isfinite(series).all() or (np.ptp(series, axis=1) == 0).any():
        raise ValueError("A training series is constant or not finite. Remove or mend it.")
    return centred(series)


def _nearest(grid: Array, time: Array) -> Array:
    """The simulated sample at each epoch. Interpolating would smooth the noise."""
    if len(grid) < 2 or not (np.diff(grid) > 0).all():
        raise ValueError("The training times must increase. Sort them, with their series.")
    step = float(np.median(np.diff(grid)))
    if time[0] < grid[0] - step or time[-1] > grid[-1] + step:
        time = time - time[0] + grid[0]  # stationary noise has no origin of time
    if time[-1] > grid[-1] + step:
        raise ValueError(
            f"The training series span {grid[-1] - grid[0]:.4g} days, and the data "
            f"{time[-1] - time[0]:.4g}. Give longer series, with their times in days."
        )
    index = np.searchsorted((grid[1:] + grid[:-1]) / 2, time)
    merged = (np.diff(index) == 0) & (np.diff(time) > 0)
    if np.abs(grid[index] - time).max() > 1.001 * step or merged.mean() > 0.05:
        raise ValueError(
            f"The training series, with steps of {step:.4g} days, are too coarse for these epochs "
            "or have gaps at them. Give finer series, with their times in days."
        )
    return index
