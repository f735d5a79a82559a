"""A star's magnetic cycle, from its activity indicators. The velocities have no say in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import orthonormalize
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.data import RVData
from threesd_bayes.data.nights import Nights, count_nights
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.nulls.star_indicators import centred
from threesd_bayes.parts import Builder, slug

_SMOOTHING = 300.0
"""Days: the standard deviation of a Gaussian that averages over rotations, and keeps a cycle."""
_SHORTEST = 3 * _SMOOTHING
"""Days: the shortest cycle that is looked for, and the shortest span that can show one."""
_SHOWN = 0.4
"""The correlation between an indicator and the average of its other values that shows a cycle.
White noise reaches it in under 1% of series of 30 nights."""
_FEWEST_NIGHTS = 20


class _Nightly:
    """An indicator's mean in each of the M nights of each instrument; NaN where it has no value.

    The exposures of one night share its activity, so together they count as one measurement.
    """

    def __init__(self, data: RVData, name: str) -> None:
        nights = Nights(data.time, data.instrument)
        self.of_point, self.instrument = nights.group, np.array(nights.instrument)
        self.time, self.values = nights.mean(data.time), nights.mean(centred(data, name))
        self.known = np.isfinite(self.values)
        for instrument in np.unique(self.instrument[self.known]):
            own = self.instrument == instrument
            self.values[own] -= np.nanmean(self.values[own])  # a long night must not set the zero

    def smoothed(self) -> Array:
        """(M,): the average over the other nights of the same instrument, or else 0."""
        out = np.zeros(len(self.time))
        for instrument in np.unique(self.instrument):
            own = np.flatnonzero(self.instrument == instrument)
            others = own[self.known[own]]
            lag = self.time[own, None] - self.time[others]
            weights = np.exp(-((lag / _SMOOTHING) ** 2) / 2) * (own[:, None] != others)
            # Far from any value, the 0.1 makes it 0.
            out[own] = weights @ self.values[others] / (weights.sum(axis=1) + 0.1)
        return out


@dataclass(frozen=True, eq=False, repr=False)
class Cycle(Nuisance):
    """A slope on an indicator's slow part.

    The slope on the indicator itself is diluted by its noise and by the rotation, and so leaves
    much of a cycle in the velocities.
    """

    name: str

    def columns(self, data: RVData) -> Array:
        nightly = _Nightly(data, self.name)
        return nightly.smoothed()[None, nightly.of_point]

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name = builder.unique(f"cycle_slope_{slug(self.name)}")
        return guess.parameter(builder, name, None, 0) * self.columns(builder.data)[0]

    def period(self, data: RVData) -> float:
        """In days: that of the sinusoid which fits the indicator best, up to twice the span."""
        nightly = _Nightly(data, self.name)
        return best_period(data, nightly.time, nightly.instrument, nightly.values)


def best_period(data: RVData, time: Array, instrument: Array, values: Array) -> float:
    """Of a sinusoid through values (M,) that may be NaN, beside an offset for each instrument."""
    known, periods = np.isfinite(values), np.geomspace(_SHORTEST, 2 * np.ptp(data.time), 60)
    offsets = np.array([instrument[known] == x for x in data.instruments], dtype=float)
    waves = sinusoids(time[known] - data.time[0], 1 / periods)
    basis = orthonormalize(np.hstack([np.tile(offsets, (len(periods), 1, 1)), waves]))[0]
    return float(periods[((basis @ values[known]) ** 2).sum(axis=1).argmax()])


def cycle_in(data: RVData, names: Sequence[str]) -> Cycle | None:
    """On the indicator that shows a cycle best, or None if none does."""
    if np.ptp(data.time) < _SHORTEST:
        return None
    shown = {}
    for name in names:
        nightly = _Nightly(data, name)
        values, known, slow = nightly.values, nightly.known, nightly.smoothed()
        if count_nights(nightly.time[known]) >= _FEWEST_NIGHTS and slow[known].any():
            shown[name] = np.corrcoef(values[known], slow[known])[0, 1]
    best = max(sorted(shown), key=shown.__getitem__, default=None)
    return Cycle(best) if best is not None and shown[best] > _SHOWN else None
