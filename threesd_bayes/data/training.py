"""Null training samples: series of the noise alone (Sulis et al. 2022, Eq. 3)."""

from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from threesd_bayes.core.arrays import centred
from threesd_bayes.data.arrays import FloatArray, as_days, as_floats
from threesd_bayes.data.rvdata import RVData


def training_sample(data: RVData, training: Any) -> FloatArray:
    """The series (L, N) at the observed epochs, in m/s, from either accepted form."""
    times, series = _parse(training, len(data))
    if times is not None:
        series = series[:, _nearest(times, data.time)]
    return centred(_usable(series))


def regular_sample(data: RVData, training: Any) -> tuple[float | None, FloatArray]:
    """The step in days of a sample (None if it is at the epochs), and its series (L, M) in m/s."""
    times, series = _parse(training, len(data))
    if times is None:
        return None, _usable(series)
    gaps = np.diff(times)
    if not (gaps.size and (np.abs(gaps - gaps.mean()) < 0.05 * gaps.mean()).all()):
        raise ValueError(
            "The times of training=(times, series) must increase in equal steps. Pass series "
            "that are at the observed epochs as one array (L, N)."
        )
    return float(gaps.mean()), _usable(series)


def _parse(training: Any, size: int) -> tuple[FloatArray | None, FloatArray]:
    """The sample's own times (M,), if it has any, and its series (L, M)."""
    times = None
    if isinstance(training, tuple) and len(training) == 2:
        if np.shape(training[0]) == np.shape(training[1]) == (size,):
            raise ValueError(
                "training is a pair of arrays of N values, which could be two series or (times, "
                "series). Pass np.array([first, second]), or (times, series[None])."
            )
        times, training = as_days(training[0]), training[1]
        size = times.size
    series = np.atleast_2d(as_floats(training, "training", u.m / u.s))
    if series.shape[1:] != (size,) or not len(series):
        raise ValueError(
            f"training must have one row of {size} values per series, in shape (L, {size}); got "
            f"shape {series.shape}. Transpose it, or pass (times, series) for simulations with "
            "times of their own."
        )
    return times, series


def _usable(series: FloatArray) -> FloatArray:
    if not np.isfinite(series).all() or (np.ptp(series, axis=1) == 0).any():
        raise ValueError("A training series is constant or not finite. Remove or mend it.")
    return series


def _nearest(grid: FloatArray, time: FloatArray) -> NDArray[np.intp]:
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
