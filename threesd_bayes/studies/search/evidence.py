"""What speaks for a signal or against it, beyond its p-value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.core.periodogram.window import window_peaks
from threesd_bayes.data import RVData
from threesd_bayes.data.names import mentions_velocity
from threesd_bayes.data.nights import count_nights
from threesd_bayes.nulls.star_rotation import as_series
from threesd_bayes.planets import coherence

_FEWEST = 12  # values of an indicator
_PARAMETERS = 6  # that its fit has, for Bartlett's correction of a gain from few values
_OFFSETS = np.array([-0.5, 0, 0.5])  # cycles over the span, at which an indicator is tried
_RED = 4.0  # a gain in log likelihood that white noise gives a random walk in under 1% of stars


@dataclass(frozen=True)
class Harmonic:
    """The nearest harmonic of the rotation, or copy of one by the window function."""

    rotation: float
    """In days."""
    order: int
    shift: float
    """The window's peak that copies it, in cycles per day; 0 for the harmonic itself."""
    distance: float
    """In units of the harmonic's width, so that it may be the signal if this is below 1."""


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Of one signal. What could not be fitted for want of points is None."""

    period: float
    rotations: tuple[float, ...]
    harmonic: Harmonic | None
    indicators: dict[str, float]
    """The chance that each one's own red noise shows so much of this period."""
    seasons: coherence.Subsets | None = None
    growth: tuple[Array, Array] | None = None
    """Numbers of first points, and the signal's gain in log likelihood from them."""
    red_gain: float | None = None
    """Its gain if a white null is allowed red noise, where the data ask for that."""
    instruments: coherence.Subsets | None = None


def nearest_harmonic(time: Array, period: float, rotations: Sequence[float]) -> Harmonic | None:
    """Spots at other latitudes, and their decay, spread a harmonic over a band."""
    if not len(rotations):
        return None
    span, options = float(np.ptp(time)), []
    shifts = window_peaks(time, 1 / period + HARMONICS / min(rotations))[0]
    for rotation in rotations:
        for order in range(1, HARMONICS + 1):
            width = max(max(0.1, 0.03 * order) / rotation, 1 / span)
            # The copies of the weak high harmonics would cover much of the axis for little cause.
            for shift in [0.0, *(shifts[shifts > 1 / rotation] if order <= 4 else ())]:
                copies = np.abs(shift + np.array([-order, order]) / rotation)
                distance = float(np.abs(1 / period - copies).min() / width)
                options.append(Harmonic(rotation, order, float(shift), distance))
    return min(options, key=lambda x: (x.distance > 1 or x.shift > 0, x.distance))


def indicator_series(data: RVData) -> dict[str, RedSeries]:
    """Every other column, by night: airmass can betray a signal too. Velocities cannot."""
    data = data.bin_nightly() if count_nights(data.time) >= 2 * _FEWEST else data
    names = [name for name in data.indicators if not mentions_velocity(name)]
    return {name: x for name in names if (x := as_series(data, name, _FEWEST))}


def in_indicators(series: dict[str, RedSeries], period: float) -> dict[str, float]:
    """For each, the chance of so large a gain anywhere on this peak (Baluev 2008)."""
    chances = {}
    for name, one in series.items():
        near = 1 / period + _OFFSETS / np.ptp(one.time)
        gain = max(map(one.gain, sinusoids(one.time - one.time[0], near[near > 0.5 / period])))
        gain = max(gain, 0) * (1 - _PARAMETERS / len(one.time))
        chances[name] = min(float((1 + np.sqrt(gain)) * np.exp(-gain)), 1.0)
    return chances


def steadiness(
    data: RVData, series: Array, others: Array, wave: Array, fit: LinearFit, period: float
) -> dict[str, Any]:
    """The last four fields of `Diagnostics`, for a signal's two columns (2, N) in a series (N,).

    ``others`` (P, N) are the other linear terms, and ``fit`` gives the noise.
    """
    deviation, red_gain = np.sqrt(fit.scale[0]), None
    if isinstance(fit.covariance, Diagonal):
        red = RedSeries(data.time, series, others, fit.covariance.variance[0])
        red_gain = red.gain(wave) if red.redness(wave) > _RED else None
    scaled = series / deviation, others, fit.covariance, wave / deviation
    return {
        "seasons": coherence.seasons(data.time, *scaled, period),
        "growth": coherence.growth(*scaled),
        "red_gain": red_gain,
        "instruments": coherence.instruments(data.time, *scaled, period, data.instrument),
    }
