"""What a star's indicators say of its activity: slopes on them, and a magnetic cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import orthonormalize
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.data import RVData
from threesd_bayes.data.activity import centred, copies_velocity
from threesd_bayes.data.names import activity_kind, key
from threesd_bayes.data.nights import Nights, count_nights
from threesd_bayes.model.nuisance.terms import Guess, Nuisance
from threesd_bayes.model.parts import Builder, slug

_MOST = 4  # kinds that are taken unasked: more repeat these, and each slope costs a point
_PREFERRED = ("calcium", "width", "asymmetry", "h-alpha", "chromatic", "temperature")


def kind_of(name: str) -> str | None:
    """What a column with this heading measures of the activity, if anything."""
    return activity_kind(name) or ("any" if key(name) in ("activity", "indicator") else None)


def recognised(data: RVData) -> list[str]:
    """For each instrument, one usable column of each kind of activity indicator.

    Numbers alone cannot tell an indicator from a second reduction of the velocities, on which a
    slope would take the planets away. So a column must have the heading of a known indicator.
    """
    known = {name: np.isfinite(centred(data, name)) for name in data.indicators if kind_of(name)}
    names = [n for n in known if known[n].any() and not copies_velocity(data, centred(data, n))]
    present = dict.fromkeys(map(kind_of, names))
    kinds = dict.fromkeys([*(kind for kind in _PREFERRED if kind in present), *present])
    chosen = []
    for kind in list(kinds)[:_MOST]:
        covered = np.zeros(len(data), dtype=bool)
        for name in sorted((n for n in names if kind_of(n) == kind), key=lambda n: -known[n].sum()):
            if (known[name] & ~covered).sum() > known[name].sum() / 2:
                chosen.append(name)
                covered |= known[name]
    return chosen


@dataclass(frozen=True, eq=False, repr=False)
class Slope(Nuisance):
    """A slope on one instrument's values of an indicator, with gaps interpolated in time.

    Spectrographs differ in resolution and in range, and so do their slopes.
    """

    name: str
    instrument: str | None = None
    """None if the data have only one."""

    def points(self, data: RVData) -> Array:
        """(N,): where the slope acts."""
        return data.instrument == (self.instrument or data.instruments[0])

    def columns(self, data: RVData) -> Array:
        values, own = centred(data, self.name), self.points(data)
        known = own & np.isfinite(values)
        filled = np.where(known, values, np.interp(data.time, data.time[known], values[known]))
        return (own * filled)[None]

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name = builder.unique(
            "_".join(map(slug, filter(None, ("slope", self.name, self.instrument))))
        )
        return guess.parameter(builder, name, None, 0) * self.columns(builder.data)[0]


def slopes_on(data: RVData, names: Sequence[str]) -> list[Slope]:
    """A slope for each indicator and each instrument that measured it."""
    several = len(data.instruments) > 1
    return [
        Slope(name, instrument if several else None)
        for name in names
        for instrument in data.instruments
        if np.isfinite(centred(data, name)[data.instrument == instrument]).any()
    ]


_SMOOTHING = 300.0
"""Days: the standard deviation of a Gaussian that averages over rotations, and keeps a cycle."""
SHORTEST_CYCLE = 3 * _SMOOTHING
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
    known, periods = np.isfinite(values), np.geomspace(SHORTEST_CYCLE, 2 * np.ptp(data.time), 60)
    offsets = np.array([instrument[known] == x for x in data.instruments], dtype=float)
    waves = sinusoids(time[known] - data.time[0], 1 / periods)
    basis = orthonormalize(np.hstack([np.tile(offsets, (len(periods), 1, 1)), waves]))[0]
    return float(periods[((basis @ values[known]) ** 2).sum(axis=1).argmax()])


def cycle_in(data: RVData, names: Sequence[str]) -> Cycle | None:
    """On the indicator that shows a cycle best, or None if none does."""
    if np.ptp(data.time) < SHORTEST_CYCLE:
        return None
    shown = {}
    for name in names:
        nightly = _Nightly(data, name)
        values, known, slow = nightly.values, nightly.known, nightly.smoothed()
        if count_nights(nightly.time[known]) >= _FEWEST_NIGHTS and slow[known].any():
            shown[name] = np.corrcoef(values[known], slow[known])[0, 1]
    best = max(sorted(shown), key=shown.__getitem__, default=None)
    return Cycle(best) if best is not None and shown[best] > _SHOWN else None
