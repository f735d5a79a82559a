"""The values of an activity indicator that a model can use."""

import numpy as np
from scipy.special import ndtri

from threesd_bayes.core.arrays import Array
from threesd_bayes.data.rvdata import RVData

FEWEST = 8
"""Values that an instrument must have of an indicator, for a slope to be worth fitting."""

_WILD = 10  # robust standard deviations: a flare, or a pipeline's mark for no value
_COPY = 0.999  # a correlation with the velocities that no measure of activity reaches


def centred(data: RVData, name: str) -> Array:
    """An indicator (N,) less each instrument's mean; NaN where it is missing, wild or constant."""
    values, out = data.indicators[name], np.full(len(data), np.nan)
    for instrument in data.instruments:
        own = np.flatnonzero((data.instrument == instrument) & np.isfinite(values))
        if len(own) < FEWEST:
            continue
        distance = np.abs(values[own] - np.median(values[own]))
        spread = np.median(distance) / ndtri(0.75) or np.inf  # the standard deviation, if normal
        own = own[distance <= _WILD * spread]
        if np.ptp(values[own]) > 1e-12 * np.abs(values[own]).max():
            out[own] = values[own] - values[own].mean()
    return out


def copies_velocity(data: RVData, values: Array) -> bool:
    """Whether `centred` values (N,) are the velocities again, in any unit."""
    known, velocity = np.isfinite(values), data.rv.copy()
    for instrument in data.instruments:
        if (own := known & (data.instrument == instrument)).any():
            velocity[own] -= velocity[own].mean()
    x, y = values[known], velocity[known]
    return bool(abs(x @ y) >= _COPY * np.linalg.norm(x) * np.linalg.norm(y))
