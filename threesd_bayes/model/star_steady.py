"""Periods that keep their phase in a star's indicators, as those of a long-lived spot do.

One test, `chance_of`, serves the null model and a search's flag ``in_indicator``. The flag asks it
at a signal's period. The null may not look at the velocities, so it asks at every period, and
allows for their number.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.peaks import PeakFinder, sinusoids
from threesd_bayes.model.star_activity import SHORTEST_CYCLE
from threesd_bayes.model.star_rotation import MeasuredRotation

_OFFSETS = np.array([-0.5, 0, 0.5])
"""In cycles over the span: where a peak is tried."""
_PARAMETERS = 6
"""Of a fit with a sinusoid, for Bartlett's correction of a gain from few values."""
_HIGHEST_FREQUENCY, _OVERSAMPLING = 1.0, 4
"""Cycles per day, and trials to the width of a peak."""
_PEAKS = 3
"""The noise is refitted beside so many peaks, since that can raise one above its aliases."""
_FALSE_ALARM = 0.05
"""How often indicators that have no period may show one. That costs time, and hardly ever a planet,
which would need the very same period."""
_MOST = 2
"""One of the star and one of the calendar. Each slows every fit of the null."""


class SteadyPeriod(NamedTuple):
    """A sinusoid that keeps its phase over the whole span of an indicator."""

    period: float
    """In days."""
    source: str
    """The indicator that shows it best."""


def _waves(series: RedSeries, frequency: Array) -> Array:
    return sinusoids(series.time - series.time[0], frequency)


def chance_of(series: RedSeries, period: float) -> float:
    """That a series' own noise gives so strong a sinusoid anywhere on the peak at a period in days.

    It is ``(1 + sqrt(g)) exp(-g)`` for a gain g in log likelihood (Baluev 2008).
    """
    near = 1 / period + _OFFSETS / np.ptp(series.time)
    gain = max(map(series.gain, _waves(series, near[near > 0.5 / period])))
    gain = max(gain, 0) * (1 - _PARAMETERS / len(series.time))
    return min(float((1 + np.sqrt(gain)) * np.exp(-gain)), 1.0)


def _strongest(series: RedSeries) -> tuple[float, float]:
    """The chance of so strong a peak at any period, and that peak's period in days.

    Each octave of period gets an equal share of that chance, so a peak at frequency f stands for
    ``f span ln(highest / lowest)`` trials. The lowest has two cycles, or a trend would pass for it.
    """
    span, size = np.ptp(series.time), len(series.time)
    frequency = np.arange(2, span * _HIGHEST_FREQUENCY, 1 / _OVERSAMPLING) / span
    trials = frequency * span * np.log(frequency[-1] / frequency[0])
    waves, searched = TrigTable(series.time, frequency), np.ones(len(frequency), dtype=bool)
    finder = PeakFinder(waves, searched, np.ones(size), series.columns, -np.log(trials))
    (peaks,), _ = finder(series.best_fit(), _PEAKS)
    periods = (1 / frequency[peaks]).tolist()
    return min((n * chance_of(series, x), x) for n, x in zip(trials[peaks], periods, strict=True))


def steady_periods_in(
    indicators: Mapping[str, RedSeries], rotation: MeasuredRotation | None
) -> list[SteadyPeriod]:
    """What some indicators show beyond their red noise and the ``rotation``, the clearest first.

    Periods of years are left to the model of the magnetic cycle.
    """
    series, found = dict(indicators), list[SteadyPeriod]()
    if rotation is not None:
        spots = rotation.period[0], rotation.lifetime[0]
        series = {name: one.with_spots(*spots) for name, one in series.items()}
    while series and len(found) < _MOST:
        chance, period, name = min((*_strongest(one), name) for name, one in series.items())
        if chance * len(series) >= _FALSE_ALARM:
            break
        found.append(SteadyPeriod(period, name))
        frequency = np.array([1 / period])
        series = {n: one.with_terms(_waves(one, frequency)[0]) for n, one in series.items()}
    return [each for each in found if each.period < SHORTEST_CYCLE]
