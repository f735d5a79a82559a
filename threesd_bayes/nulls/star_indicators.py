"""Which columns of a file measure activity, and slopes on them that bear gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable
from scipy.stats import median_abs_deviation

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.data.names import activity_kind, key
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import Builder, slug

FEWEST = 8
"""Values that an instrument must have of an indicator, for a slope to be worth fitting."""

_WILD = 10  # robust standard deviations: a flare, or a pipeline's mark for no value
_COPY = 0.999  # a correlation with the velocities that no measure of activity reaches

_MOST = 4  # kinds that are taken unasked: more repeat these, and each slope costs a point
_PREFERRED = ("calcium", "width", "asymmetry", "h-alpha", "chromatic", "temperature")


def centred(data: RVData, name: str) -> Array:
    """An indicator (N,) less each instrument's mean; NaN where it is missing, wild or constant."""
    values, out = data.indicators[name], np.full(len(data), np.nan)
    for instrument in data.instruments:
        own = np.flatnonzero((data.instrument == instrument) & np.isfinite(values))
        if len(own) < FEWEST:
            continue
        spread = median_abs_deviation(values[own], scale="normal") or np.inf
        own = own[np.abs(values[own] - np.median(values[own])) <= _WILD * spread]
        if np.ptp(values[own]) > 1e-12 * np.abs(values[own]).max():
            out[own] = values[own] - values[own].mean()
    return out


def _copies_velocity(data: RVData, values: Array) -> bool:
    known, velocity = np.isfinite(values), data.rv.copy()
    for instrument in data.instruments:
        if (own := known & (data.instrument == instrument)).any():
            velocity[own] -= velocity[own].mean()
    x, y = values[known], velocity[known]
    return bool(abs(x @ y) >= _COPY * np.linalg.norm(x) * np.linalg.norm(y))


def kind_of(name: str) -> str | None:
    """What a column with this heading measures of the activity, if anything."""
    return activity_kind(name) or ("any" if key(name) in ("activity", "indicator") else None)


def recognised(data: RVData) -> list[str]:
    """For each instrument, one usable column of each kind of activity indicator.

    Numbers alone cannot tell an indicator from a second reduction of the velocities, on which a
    slope would take the planets away. So a column must have the heading of a known indicator.
    """
    known = {name: np.isfinite(centred(data, name)) for name in data.indicators if kind_of(name)}
    names = [n for n in known if known[n].any() and not _copies_velocity(data, centred(data, n))]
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
