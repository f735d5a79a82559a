"""The periods that a sampling confuses with that of a peak. Every test weighs the same ones."""

from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.grid import SAME_PEAK, likeness, likeness_on_grid, summits

PEAK = 0.5
"""In cycles over the span: how far a peak reaches on each side."""
LOWEST = 0.2
"""In cycles over the span: periods go up to five spans, where an orbit is only a trend."""
LIKE = 0.3
"""A period counts as an alias if the sampling makes it this much like the peak's."""
DECISIVE = float(np.log(100))
"""The logarithm of the odds that settle between two periods."""
FAR_LONGER = 10
"""A period this many times another's has the ratio as prior odds, as if all octaves were alike."""

_APART = 0.7
"""In cycles over the span. A copy can lie within a clean peak's width; nearer, the fit decides."""
_MOST_COPIES = 80
"""One on each side of the window's 40 strongest peaks, which covers six days and their years."""
_TIE = 0.02
"""Statistics this close are equal, since that is the tolerance of a fit."""


class Alias(NamedTuple):
    """A period that the data cannot tell from the peak's."""

    period: float
    """In days."""
    behind: float
    """How far it trails the peak, in the test's own measure."""
    probability: float = np.nan
    """Its share of the evidence for a planet, if the test gives one."""


def reach_of_peak(frequency: Array | float, span: float) -> Array:
    """How far a planet's peak reaches on each side, in cycles per day: no other planet lies there.

    A long period has a sixth of its frequency, where the full width would span octaves.
    """
    return np.minimum(PEAK / span, frequency / 6)


def copies(waves: TrigTable, searched: Array, peak: float) -> Array:
    """The ``searched`` (F,) nodes of a grid to which the sampling copies a peak, the best first."""
    frequency, span = waves.frequency, float(np.ptp(waves.time))
    like = np.where(searched, likeness_on_grid(waves, peak), 0)
    tops = summits(frequency, like, SAME_PEAK / span)
    apart = np.abs(frequency[tops] - peak) > _APART / span
    return tops[(like[tops] >= LIKE) & apart][:_MOST_COPIES]


def likeness_near(time: Array, frequency: Array | float, peak: float) -> Array:
    """From 0 to 1: how well the sampling copies a peak to the top of each of some others (...)."""
    near = np.add.outer(frequency, np.linspace(-0.3, 0.3, 7) / np.ptp(time))
    return likeness(time, near, peak).max(axis=-1)


def preferred(period: float, aliases: list[Alias]) -> tuple[float, list[Alias]]:
    """Of aliases that the data cannot tell apart, the one to report, and the others.

    It is the best fit, with two exceptions. Of exact copies it is the longest. And every long
    period has a copy near one day, where planets are rare: if each octave is equally likely to
    hold one, the odds on the longer are the ratio of the periods.
    """
    peaks = [(period, 0.0), *(alias[:2] for alias in aliases)]
    least = min(trail for _, trail in peaks)
    best = max(peak for peak in peaks if peak[1] <= least + _TIE)
    longer = [peak for peak in peaks if peak[0] >= FAR_LONGER * best[0]]
    chosen = max([best, *longer], key=lambda peak: np.log(peak[0]) - peak[1])
    others = [Alias(other, trail - chosen[1]) for other, trail in peaks if other != chosen[0]]
    return chosen[0], sorted(others, key=lambda peak: peak[1])
