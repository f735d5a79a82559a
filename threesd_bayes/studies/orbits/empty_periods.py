"""A check of the planets' error bars on the star itself.

A sinusoid is fitted to what the planets leave, at many periods where there is none. Its amplitudes
scatter about 0 by their true error, which is then compared with the one that the null model quotes.
"""

from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import project
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.statistics.detector import Detector

_WAVES = 1000
"""For each planet: several to every independent period that a few hundred points can have."""
_FACTOR, _FEWEST_CYCLES = 2.0, 10
"""The periods lie within this factor of the planet's, and cover at least so many cycles over the
span. In a narrower band, the scatter would be too uncertain to show a wrong error bar."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
"""From the phase of one wave to that of the next, which spreads any run of them evenly."""
_MEASURED = 0.25
"""A change of the orbits counts as fitted if its posterior variance is above this, in units of the
noise. That is 1 where the data alone decide, 0.36 for an amplitude at 0, and 0 if a prior does."""
_NOISE_FITS = 4
"""The noise is fitted beside so many draws of the orbits. The best orbits would take up part of
it, and leave the errors too small."""


class EmptyPeriods(NamedTuple):
    """Each field has a value for each of J planets; NaN if no period near it is empty."""

    error_ratio: Array
    """The rms of amplitude over error."""
    empty_amplitude: Array
    """The rms amplitude, in m/s."""
    independent_periods: Array
    """n: under a right null, ``error_ratio**2`` scatters as a chi-square of n degrees over n. A
    period counts twice, for its two phases."""


def waves_around(time: Array, period: float) -> Array:
    """Sinusoids (K, N) of unit amplitude, at periods in days around this one and at all phases."""
    low = 1 / (_FACTOR * period)
    frequency = np.geomspace(
        low, max(_FACTOR / period, low + _FEWEST_CYCLES / np.ptp(time)), _WAVES
    )
    phase = _GOLDEN_ANGLE * np.arange(_WAVES)
    return np.cos(2 * np.pi * frequency[:, None] * time + phase[:, None])


def _scatter(left: Residuals, orbits: Array, waves: Array) -> tuple[float, float, float]:
    """The mean squares of `EmptyPeriods`' first two fields, and its third, under one noise.

    A wave w has the amplitude ``w'r / w'w`` and the variance ``1 / w'w``, once it is whitened and
    clear of the mean's linear terms and of the ``orbits`` (Q, N). Its period is empty if that
    leaves half of ``w'w``. The planets' peaks and aliases are not, nor those of a drift.
    """
    whole = left.covariance.whiten(waves[None])[0] / left.deviation
    seen = project(orbits[None], left.seen(waves[None]))[1][0]
    weight = np.vecdot(seen, seen)
    if not (empty := weight > np.vecdot(whole, whole) / 2).any():
        return np.nan, np.nan, np.nan
    unit = seen[empty] / np.sqrt(weight[empty, None])
    squares = (unit @ left.series[0]) ** 2
    return squares.mean(), np.mean(squares / weight[empty]), 1 / np.mean((unit @ unit.T) ** 2)


def at_empty_periods(detector: Detector, signals: Array, periods: Array) -> EmptyPeriods:
    """For planets of these periods (J,), from posterior draws (M, N) of their summed velocities."""
    observed = detector.observed
    chosen = signals[:: len(signals) // _NOISE_FITS][:_NOISE_FITS]
    optimum = detector.fit(
        Replicates.join([Replicates(observed.series - x, {}, observed.training) for x in chosen])
    )
    slopes = detector.optimizer.mean_slopes(optimum.points, optimum.fit)
    residuals, each = Residuals.of(optimum.fit).clear_of(slopes), []
    changes = (signals - signals.mean(axis=0)) / np.sqrt(len(signals))
    for k in range(len(chosen)):
        left = residuals.take(np.array([k]))
        _, sizes, directions = np.linalg.svd(left.seen(changes[None])[0], full_matrices=False)
        orbits = directions[sizes**2 > _MEASURED]
        each.append([_scatter(left, orbits, waves_around(detector.time, x)) for x in periods])
    ratio, amplitude, count = np.mean(each, axis=0).T
    return EmptyPeriods(np.sqrt(ratio), np.sqrt(amplitude), count)
